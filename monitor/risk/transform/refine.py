"""Adds frequencies, or shortens the range, until VaR and ES settle at every level.

A refinement works out all models over one range of losses. Its error at a level is how far VaR or ES moves, in any
model or in their mixture, when half of the frequencies are left out. Levels whose VaR is lost in a range set by a few
huge names get a further refinement, with every name's loss cut off a little above that VaR.
Other names' gains can offset a loss, so it is cut that much higher; and a gain is cut where no losses can offset it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Floats
from monitor.risk.law import Distribution, LossTail, Mixture
from monitor.risk.transform import beta
from monitor.risk.transform.bands import Spectrum
from monitor.risk.transform.conditional import Caps, ConditionalBook
from monitor.risk.transform.errors import (
    LGD_ERROR,
    NEGLECTED,
    POOLING_ERROR,
    RULE_ERROR,
    SLICE_ERROR,
    TABLE_ROUNDING,
    TOLERANCE,
    WRAPPED,
    sensitivity,
)
from monitor.risk.transform.grids import Complexes, Lattice, SmoothedGrid
from monitor.risk.transform.sectors.book import SectorBook
from monitor.risk.transform.sectors.spectrum import BAND, SectorSpectrum

SMALLEST_SCALE = 0.01
"""The published error of a VaR below this share of ES is relative to that share."""
FEWEST_FREQUENCIES = 128
MOST_FREQUENCIES = 32768
SMALL_LATTICE = 8192
"""A lattice of up to so many cells is always used; a larger one only where smoothing would cost about as much."""
MOST_WORK = 10**9
"""Factors in one refinement, about a second's worth. It stops short, and the error says how far it got."""
MOST_REFINEMENTS = 16
MOST_UNPOOLED = 4096
WIDEST_PHASE = 10.0
WIDEST_SPIKY_PHASE = 5.0
WIDEST_LATTICE_PHASE = 1.0
"""Smoothing leaves only the lowest third of the frequencies to matter, and a lattice is meant to be exact."""


class _Inversion(NamedTuple):
    """One model's distribution on one grid, with the transform it came from and its relative error."""

    grid: Lattice | SmoothedGrid
    spectrum: Spectrum
    distribution: Distribution
    error: float

    def tail_coefficients(self, tail: LossTail) -> Complexes:
        """Under sector factors, a smooth law that has settled takes half of its frequencies, which moved nothing."""
        grid = self.grid
        model = self.spectrum.model
        settled = self.error <= TOLERANCE and not (model.layout.has_spikes or model.can_gain)
        if settled and isinstance(model, SectorBook) and isinstance(grid, SmoothedGrid) and grid.frequencies > BAND:
            grid = replace(grid, frequencies=grid.frequencies // 2)
        return grid.tail_coefficients(tail.var, tail.share)


class _Spikes(NamedTuple):
    """What is known of narrow peaks in the law near one VaR."""

    frequencies: int
    """How many it takes to see them."""
    sharp: bool
    """Whether they are narrower than the tolerance."""


class TransformLaw:
    """The `LossLaw` of one model, from the inversion that settled at each level."""

    def __init__(self, model: ConditionalBook, results: Mapping[float, _Inversion]) -> None:
        self._model = model
        self._results = results
        self.expected_loss = model.expected_loss
        self.can_gain = model.can_gain
        self.expected_losses = model.expected_losses

    @cached_property
    def _tails(self) -> list[LossTail]:
        return [result.distribution.tail(level) for level, result in self._results.items()]

    @cached_property
    def proxy_error(self) -> float:
        return max(map(self._model.proxy_error, self._tails)) if len(self._model.layout.proxied) else 0.0

    def _hazard_error(self) -> float:
        """Relative to expected loss; or to ES where gains, which can cancel the first, may leave it the smaller."""
        if not (error := self._model.hazard_error()):
            return 0.0
        scale = min(tail.size for tail in self._tails) if self.can_gain else self.expected_loss
        return error / scale if scale else 0.0

    def _slice_error(self) -> float:
        """A name that is small beside the distance from VaR to ES matters only through its first moments."""
        errors = [0.0]
        if self._model.layout.sliced.any():
            for result, tail in zip(self._results.values(), self._tails, strict=True):
                losses = result.spectrum.singles.losses
                largest = (losses.size[losses.table < 0] @ self._model.weights).max(initial=0.0)
                if largest and tail.size:
                    moved = SLICE_ERROR * largest * largest / max(largest, tail.es - tail.var)
                    errors.append(float(moved) / (_var_scale(tail, SMALLEST_SCALE) if tail.var else tail.size))
        return max(errors)

    @property
    def error(self) -> dict[str, float]:
        model = self._model
        interpolated = model.layout.pools.interpolated
        halvings = max(result.spectrum.singles.cuts[-1] for result in self._results.values())
        rounding = TABLE_ROUNDING / (1 - max(self._results))
        return {
            "grid": max(result.error for result in self._results.values()),
            "lgd": (LGD_ERROR * (1 + halvings) + rounding) * math.isfinite(model.concentration) + self._slice_error(),
            "truncation": WRAPPED + NEGLECTED * len(model.weights),
            "pooling": self._hazard_error() + POOLING_ERROR * interpolated + self.proxy_error,
            "scenarios": (model.forecast.residual + RULE_ERROR * isinstance(model, SectorBook))
            * sensitivity(self._tails),
        }

    def distribution(self, level: float) -> Distribution:
        return self._results[level].distribution

    def tail(self, level: float) -> LossTail:
        return self.distribution(level).tail(level)

    def default_probability(self) -> Floats:
        return self._model.nominals.default_probability(self._model.forecast)

    def tail_losses(self, tails: Mapping[float, LossTail]) -> dict[float, Floats]:
        found: dict[float, Floats] = {}
        for spectrum in {self._results[level].spectrum: None for level in tails}:
            levels = [level for level in tails if self._results[level].spectrum is spectrum]
            rows = [self._results[level].tail_coefficients(tails[level]) for level in levels]
            coefficients = np.zeros((len(rows), max(map(len, rows))), np.complex128)
            for place, row in enumerate(rows):
                coefficients[place, : len(row)] = row
            found.update(zip(levels, spectrum.tail_losses(coefficients), strict=True))
        return found


class _Refinement:
    """All models on one period, with losses and gains cut at the same caps."""

    def __init__(
        self, models: Sequence[ConditionalBook], weights: Sequence[float], levels: Sequence[float], caps: Caps
    ) -> None:
        self._models = models
        self._weights = weights
        self._unsettled = sorted(levels)
        self._unit = _common_unit(models)
        if unit := self._unit:
            caps = Caps(*(float(np.ceil(cap * unit[1] / unit[0])) * unit[0] / unit[1] for cap in caps))
        self._caps = caps
        self._singles = [model.capped(caps) for model in models]
        self._beyond = 1 - max(levels)
        self._floor = -self._reach(-1.0)
        self._ceiling = self._reach(1.0) if self._floor else max(self._reach(1.0), 1e-100)
        self.range = self._ceiling - self._floor
        self.results: dict[float, list[_Inversion]] = {}
        self._spikes: dict[float, _Spikes] = {}
        self._last_tails: dict[tuple[Spectrum, int, int], dict[float, list[LossTail]]] = {}

    def _reach(self, side: float) -> float:
        pairs = zip(self._models, self._singles, strict=True)
        return max(model.reach(singles, WRAPPED * self._beyond, side) for model, singles in pairs)

    @property
    def has_staircase(self) -> bool:
        return any(spikes.frequencies > FEWEST_FREQUENCIES for spikes in self._spikes.values())

    def run(self, may_cap: bool) -> "_Refinement | None":
        """Refine until every level has settled. If `may_cap` and a lower cap would do better, return its refinement."""
        lattice = Lattice.covering(self._unit, self._floor, self._ceiling) if self._unit else None
        if lattice and lattice.cells <= SMALL_LATTICE:
            self._invert_on_lattice(lattice)
            return None
        fewest = BAND if isinstance(self._models[0], SectorBook) else FEWEST_FREQUENCIES
        grid = SmoothedGrid.covering(self._floor, self._ceiling, fewest)
        widest = WIDEST_SPIKY_PHASE if self._models[0].layout.has_spikes else WIDEST_PHASE
        spectra = self._spectra(grid, widest)
        while unsettled := self._invert_smoothed(grid, spectra):
            self._unsettled = list(unsettled)
            if may_cap and (capped := self._capped(grid, [var for each in unsettled.values() for var in each])):
                return capped
            most = _most_frequencies(grid, spectra)
            if grid.frequencies >= most:
                break
            grid = replace(grid, frequencies=min(self._next_frequencies(grid), most))
            if not all(each.can_extend(grid.frequencies) for each in spectra):
                spectra = self._spectra(grid, widest)
            if lattice and lattice.frequencies <= min(4 * grid.frequencies, most):
                self._invert_on_lattice(lattice)
                break
        return None

    def _next_frequencies(self, grid: SmoothedGrid) -> int:
        far_off = grid.frequencies > FEWEST_FREQUENCIES and all(self.results[x][0].error > 0.1 for x in self._unsettled)
        return max(grid.frequencies * (4 if far_off else 2), min(self._spikes[x].frequencies for x in self._unsettled))

    def _spectra(self, grid: Lattice | SmoothedGrid, widest: float) -> list[Spectrum]:
        terms = (2 * math.pi / grid.period, NEGLECTED * self._beyond, widest)
        return [
            SectorSpectrum(model, singles, *terms)
            if isinstance(model, SectorBook)
            else Spectrum(model, singles, *terms)
            for model, singles in zip(self._models, self._singles, strict=True)
        ]

    def _invert_on_lattice(self, grid: Lattice) -> None:
        spectra = self._spectra(grid, WIDEST_LATTICE_PHASE)
        results = [_Inversion(grid, each, _inverted(grid, each, grid.frequencies), 0.0) for each in spectra]
        self.results |= dict.fromkeys(self._unsettled, results)

    def _invert_smoothed(self, grid: SmoothedGrid, spectra: list[Spectrum]) -> dict[float, list[float]]:
        """Record the results on this grid. Return the unsettled levels, each with every model's VaR."""
        fine = [_inverted(grid, each, grid.frequencies) for each in spectra]
        tails = self._tails(fine)
        unsettled = {}
        # Two results may agree by chance: in a very rough law, or near the kink where a short's gains end.
        shares = (2, 3) if grid.frequencies > 1024 or grid.gains else (2,)
        rough = [self._rough_tails(grid, spectra, grid.frequencies // share) for share in shares]
        self._last_tails = {(spectra[0], grid.cells, grid.frequencies): tails}
        self._spikes = self._spikes or _spikes_by_level(spectra, tails)
        for level in self._unsettled:
            pairs = [pair for each in rough for pair in zip(tails[level], each[level], strict=True)]
            unseen = self._spikes[level].frequencies > grid.frequencies
            zeros = [each for each, tail in zip(fine, tails[level], strict=False) if not tail.var]
            doubt = grid.resolution * any(_may_miss_zero(grid, each, level) for each in zeros)
            if unseen or max(_relative_gap(grid, *pair, 1e-7, doubt) for pair in pairs) > TOLERANCE:
                unsettled[level] = [tail.var for tail in tails[level]]
            blur = _blur(grid, spectra) if self._spikes[level].sharp else doubt
            error = max(_relative_gap(grid, *pair, SMALLEST_SCALE, blur) for pair in pairs)
            self.results[level] = [_Inversion(grid, *parts, error) for parts in zip(spectra, fine, strict=True)]
        return unsettled

    def _rough_tails(
        self, grid: SmoothedGrid, spectra: list[Spectrum], frequencies: int
    ) -> dict[float, list[LossTail]]:
        """`_tails` from fewer frequencies than the grid has, which the round before has often worked out."""
        known = self._last_tails.get((spectra[0], grid.cells, frequencies))
        return known or self._tails([_inverted(grid, each, frequencies) for each in spectra])

    def _tails(self, distributions: list[Distribution]) -> dict[float, list[LossTail]]:
        """By unsettled level: the tail of each distribution, and then of their mixture if there are several."""
        mixtures: list[Distribution | Mixture] = [*distributions]
        if len(mixtures) > 1:
            mixtures.append(Mixture(list(zip(self._weights, distributions, strict=True))))
        return {level: [mixture.tail(level) for mixture in mixtures] for level in self._unsettled}

    def _capped(self, grid: SmoothedGrid, near: list[float]) -> "_Refinement | None":
        """A refinement of the unsettled levels, whose VaRs are `near`; None unless caps shorten the range enough."""
        highest = 1.25 * max(*near, 0.0) + 6 * grid.resolution
        lowest = 1.25 * min(*near, 0.0) - 6 * grid.resolution
        caps = Caps(highest - self._floor, self._ceiling - lowest if self._floor else math.inf)
        if min(caps) > self.range / 6:
            return None
        # Each cap rests on the other side's reach, so a book has only one side cut.
        caps = Caps(loss=caps.loss) if caps.loss < caps.gain else Caps(gain=caps.gain)
        if self._caps != Caps() and math.isinf(caps.loss) != math.isinf(self._caps.loss):
            return None
        models = self._models
        layout = models[0].layout
        if 0 < layout.pools.names[layout.pools.largest > 4 * min(caps)].sum() <= MOST_UNPOOLED:  # Only singles are cut.
            layout = layout.pooling_below(min(caps))
            models = [model.with_layout(layout) for model in models]
        capped = _Refinement(models, self._weights, self._unsettled, caps)
        return capped if capped.range < self.range / 2.5 else None


def _common_unit(models: Sequence[ConditionalBook]) -> tuple[float, float] | None:
    """The unit of the lattice on which all losses lie in all scenarios, if there is one."""
    steps = models[0].layout.steps
    if not len(steps):
        return 1.0, 1.0
    moving = any(math.isfinite(model.concentration) or model.cyclical for model in models)
    return None if moving or len(models[0].layout.proxied) else steps.lattice


def _most_frequencies(grid: SmoothedGrid, spectra: list[Spectrum]) -> int:
    """The most frequencies that `MOST_WORK` pays for, judging by the work so far."""
    affordable = grid.frequencies * MOST_WORK // max(sum(each.work for each in spectra), 1)
    return min(2 ** max(affordable.bit_length() - 1, 0), MOST_FREQUENCIES)


def _inverted(grid: Lattice | SmoothedGrid, spectrum: Spectrum, frequencies: int) -> Distribution:
    """The distribution from the first so many frequencies of a spectrum, which is extended if need be."""
    spectrum.extend(frequencies)
    excess = float(spectrum.singles.excess.sum())
    return grid.distribution(spectrum.values[:frequencies], spectrum.model.any_loss, excess)


def _var_scale(tail: LossTail, smallest_scale: float) -> float:
    """What an error in VaR is measured against: VaR, or `smallest_scale` times ES if that is more."""
    return max(abs(tail.var), smallest_scale * tail.size)


def _relative_gap(
    grid: SmoothedGrid, fine: LossTail, rough: LossTail, smallest_scale: float, blur: float = 0.0
) -> float:
    """The relative error of `fine`, whose VaR may be out by `blur` more than `rough` shows."""
    if not fine.var and (not grid.gains or grid.only_gains or not fine.size):
        return 0.0
    cell = grid.period / grid.cells
    straightening = fine.var and cell * min(cell / abs(fine.var), 1.0)  # Of survival, between the grid's losses.
    var_gap = (abs(fine.var - rough.var) + straightening + blur) / _var_scale(fine, smallest_scale)
    return max(var_gap, abs(fine.es - rough.es) / (fine.size or abs(fine.var)))


def _may_miss_zero(grid: SmoothedGrid, distribution: Distribution, level: float) -> bool:
    """Whether a VaR of 0 depends on which side of 0 smoothing has put the smallest gains and losses."""
    if not grid.gains or grid.only_gains:
        return False
    below, above = distribution.above(np.array([-grid.resolution, grid.resolution]))
    atom = distribution.atom(0.0)
    return not below - atom <= 1 - level <= above + atom


def _blur(grid: SmoothedGrid, spectra: list[Spectrum]) -> float:
    """By how much a spike may be out of place, however little halving the frequencies moves it."""
    blur = grid.resolution
    model = spectra[0].model
    if model.concentration > beta.LARGEST_TABULATED:
        return blur
    largest = max(np.abs(spectra[0].singles.losses.size).max(initial=0.0), model.layout.pools.largest.max(initial=0.0))
    return max(blur, float(largest) / beta.CELLS / 2)


def _spikes_by_level(spectra: list[Spectrum], tails: dict[float, list[LossTail]]) -> dict[float, _Spikes]:
    """The spikes at each of the ascending levels. A law that is smooth at one is smoother still at the next."""
    found = dict.fromkeys(tails, _Spikes(1, False))
    for level, each in tails.items():
        found[level] = _spikes(spectra, each)
        if found[level].frequencies == 1 and all(tail.var for tail in each):
            break
    return found


def _spikes(spectra: list[Spectrum], tails: list[LossTail]) -> _Spikes:
    """Look for spikes near each model's VaR.

    Losses of nearly equal sizes make a staircase, which low frequencies do not show and so cannot warn of.
    """
    needed = 0
    sharp = False
    for spectrum, tail in zip(spectra, tails, strict=False):
        model = spectrum.model
        if tail.var and model.layout.has_spikes:
            finest = min(int(math.pi / spectrum.spacing / abs(tail.var) / TOLERANCE), MOST_FREQUENCIES // 2)
            last = spectrum.last_revival(model.scenario_near(tail.var), finest + 1)
            needed = max(needed, 2 * last)
            sharp = sharp or 2 * last > finest
    return _Spikes(min(1 << needed.bit_length(), MOST_FREQUENCIES), sharp)


def transform_laws(
    models: Sequence[ConditionalBook], weights: Sequence[float], levels: Sequence[float], whole_mixture: bool
) -> list[TransformLaw]:
    """The law of each of `models`, accurate at these confidence levels alone and when mixed by `weights`.

    Unless they are the `whole_mixture`, its VaR could lie anywhere, so no loss is cut.
    """
    results: dict[float, list[_Inversion]] = {}
    current = _Refinement(models, [weight / sum(weights) for weight in weights], levels, Caps())
    for remaining in reversed(range(MOST_REFINEMENTS)):
        capped = current.run(may_cap=whole_mixture and remaining > 0)
        results |= current.results
        if capped is None:
            break
        current = capped
    laws = [TransformLaw(model, {level: results[level][i] for level in levels}) for i, model in enumerate(models)]
    layout = models[0].layout
    if len(layout.proxied) and (current.has_staircase or max(law.proxy_error for law in laws) > TOLERANCE):
        return transform_laws([model.with_layout(layout.exact) for model in models], weights, levels, whole_mixture)
    return laws
