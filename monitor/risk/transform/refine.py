"""Adds frequencies, or shortens the range, until VaR and ES settle at every level.

A pass works out all models on one grid. Its error at a level is how far VaR or ES moves, in any model or in their
mixture, when half of the frequencies are left out. Levels whose VaR is lost in a range set by a few huge names get a
further pass, with every name's loss cut off a little above that VaR.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from filters.compiled import Floats
from monitor.risk.law import Distribution, Mixture, Tail
from monitor.risk.transform.bands import Spectrum
from monitor.risk.transform.conditional import Conditional
from monitor.risk.transform.grids import Lattice, Smoothed

TOLERANCE = 5e-4
FEWEST_FREQUENCIES, MOST_FREQUENCIES = 128, 32768
SMALL_LATTICE = 8192
"""A lattice of up to so many cells is always used; a larger one only where smoothing would cost about as much."""
MOST_PASSES = 16
WRAPPED, NEGLECTED = 1e-5, 1e-7
"""As shares of the smallest tail probability asked for: what may lie beyond the period, and what a scenario may drop."""
POOLING_ERROR = 1e-4
"""Allowed for interpolating in size and LGD: more than it comes to against the same books with no name pooled."""


class _Result(NamedTuple):
    grid: Lattice | Smoothed
    spectrum: Spectrum
    distribution: Distribution
    error: float


class TransformLaw:
    """A `LossLaw`."""

    def __init__(self, model: Conditional, results: Mapping[float, _Result]) -> None:
        self._model, self._results = model, results
        self.expected_loss = model.expected_loss
        self.default_probability = model.default_probability
        self.expected_losses = model.expected_losses

    @property
    def error(self) -> dict[str, float]:
        model, pools = self._model, self._model.layout.pools
        interpolated = bool(pools.size_range.any() or pools.odds_range.any())
        return {
            "grid": max(result.error for result in self._results.values()),
            "truncation": WRAPPED + NEGLECTED * len(model.weights),
            "pooling": model.hazard_error() + POOLING_ERROR * interpolated,
            "scenarios": model.forecast.residual,
        }

    def distribution(self, level: float) -> Distribution:
        return self._results[level].distribution

    def tail_losses(self, level: float, var: float, share: float) -> Floats:
        result = self._results[level]
        return result.spectrum.tail_losses(result.grid.tail_coefficients(var, share))


class _Pass:
    def __init__(self, models: Sequence[Conditional], weights: Sequence[float], levels: Sequence[float], cap: float):
        self._models, self._weights, self.levels = models, weights, levels
        self._unit = None
        if math.isinf(models[0].concentration) and not any(model.cyclical for model in models):
            self._unit = models[0].layout.steps.lattice if len(models[0].layout.steps) else (1.0, 1.0)
        if self._unit and math.isfinite(cap):
            cap = math.ceil(cap * self._unit[1] / self._unit[0]) * self._unit[0] / self._unit[1]
        self._singles = [model.capped(cap) for model in models]
        self._beyond = 1 - max(levels)
        self.ceiling = max(
            max(model.ceiling(singles, WRAPPED * self._beyond), 1e-100)
            for model, singles in zip(models, self._singles, strict=True)
        )
        self.errors = dict.fromkeys(levels, 0.0)
        self._tails: dict[float, list[Tail]] = {}

    def run(self, may_zoom: bool) -> "_Pass | None":
        """Refine until every level has settled, or until a further pass, which is returned, would do better."""
        lattice = Lattice.covering(self._unit, self.ceiling) if self._unit else None
        if lattice and lattice.cells <= SMALL_LATTICE:
            self._work_out(lattice)
            return None
        frequencies, needed = FEWEST_FREQUENCIES, {}
        while True:
            self._work_out(Smoothed.covering(self.ceiling, frequencies))
            self._measure()
            needed = needed or {level: self._frequencies_for_spikes(level) for level in self.levels}
            open_levels = [
                level for level in self.levels if self.errors[level] > TOLERANCE or needed[level] > frequencies
            ]
            if not open_levels:
                return None
            if may_zoom and (closer := self._zoomed(open_levels)):
                return closer
            if frequencies >= MOST_FREQUENCIES:
                return None
            frequencies = max(2 * frequencies, min(needed[level] for level in open_levels))
            if lattice and lattice.frequencies <= min(4 * frequencies, MOST_FREQUENCIES):
                self._work_out(lattice)
                self.errors = dict.fromkeys(self.levels, 0.0)
                return None

    def _work_out(self, grid: Lattice | Smoothed) -> None:
        if isinstance(grid, Lattice) or not self._tails:
            spacing, widest = 2 * math.pi / grid.period, 1.0 if isinstance(grid, Lattice) else 3.0
            self._spectra = [
                Spectrum(model, singles, spacing, NEGLECTED * self._beyond, widest)
                for model, singles in zip(self._models, self._singles, strict=True)
            ]
        for spectrum in self._spectra:
            spectrum.extend(grid.frequencies)
        self._grid = grid
        self._distributions = self._inverted(grid.frequencies)

    def _inverted(self, frequencies: int) -> list[Distribution]:
        return [
            self._grid.distribution(each.values[:frequencies], each.model.any_loss, float(each.singles.excess.sum()))
            for each in self._spectra
        ]

    def _tails_of(self, distributions: list[Distribution]) -> dict[float, list[Tail]]:
        mixtures = [Mixture([(1.0, distribution)]) for distribution in distributions]
        if len(mixtures) > 1:
            mixtures.append(Mixture(list(zip(self._weights, distributions, strict=True))))
        return {level: [mixture.tail(level) for mixture in mixtures] for level in self.levels}

    def _measure(self) -> None:
        coarse = self._tails_of(self._inverted(self._grid.frequencies // 2))
        self._tails = self._tails_of(self._distributions)
        cell = self._grid.period / self._grid.cells
        for level, tails in self._tails.items():
            self.errors[level] = max(_gap(fine, rough, cell) for fine, rough in zip(tails, coarse[level], strict=True))

    def _frequencies_for_spikes(self, level: float) -> int:
        """Losses of nearly equal sizes make a staircase, which low frequencies do not show and so cannot warn of."""
        needed = 0
        for spectrum, tail in zip(self._spectra, self._tails[level], strict=False):
            model = spectrum.model
            if not tail.var or (1.5 <= model.concentration <= 12 and not model.layout.steps.mostly_total):
                continue
            mean, variance = model.moments(spectrum.singles)
            distance = np.abs(tail.var - mean) / np.sqrt(variance + 1e-300)
            scenario = int(np.argmax(np.log(model.weights + 1e-300) - 1.5 * distance))
            finest = min(int(self._grid.period / tail.var / (2 * TOLERANCE)), MOST_FREQUENCIES // 2)
            needed = max(needed, 2 * spectrum.last_revival(scenario, finest + 1))
        return min(1 << needed.bit_length(), MOST_FREQUENCIES)

    def _zoomed(self, levels: list[float]) -> "_Pass | None":
        highest = max(tail.var for level in levels for tail in self._tails[level])
        cap = 1.25 * highest + 6 * self._grid.period / self._grid.frequencies
        if cap > self.ceiling / 6:
            return None
        closer = _Pass(self._models, self._weights, levels, cap)
        return closer if closer.ceiling < self.ceiling / 2.5 else None

    def results(self, level: float) -> list[_Result]:
        parts = zip(self._spectra, self._distributions, strict=True)
        return [_Result(self._grid, spectrum, distribution, self.errors[level]) for spectrum, distribution in parts]


def _gap(fine: Tail, rough: Tail, cell: float) -> float:
    if not fine.var:
        return 0.0
    scale = max(fine.var, 1e-7 * fine.es)
    # Within a few cells of no loss, both results mostly show the grid.
    return max(abs(fine.var - rough.var) / scale, abs(fine.es - rough.es) / fine.es, min((cell / scale) ** 2, 1.0))


def transform_laws(
    models: Sequence[Conditional], weights: Sequence[float], levels: Sequence[float]
) -> list[TransformLaw]:
    """The laws of models that will be mixed in these proportions."""
    results: dict[float, list[_Result]] = {}
    current: _Pass | None = _Pass(models, [weight / sum(weights) for weight in weights], levels, math.inf)
    passes = 0
    while current is not None:
        passes += 1
        following = current.run(may_zoom=passes < MOST_PASSES)
        results |= {level: current.results(level) for level in current.levels}
        current = following
    return [TransformLaw(model, {level: results[level][i] for level in levels}) for i, model in enumerate(models)]
