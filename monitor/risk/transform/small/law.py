"""Each model's law of a small book's loss, and their mixture's, from as few frequencies as will do."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from filters.base import Filter
from filters.numerics.arrays import Floats
from filters.numerics.compiled import kernel
from monitor.risk.law import Distribution, LossTail
from monitor.risk.transform import errors
from monitor.risk.transform.grids import SmoothedGrid, smoothing
from monitor.risk.transform.nominal import NominalHazards
from monitor.risk.transform.small import inversion
from monitor.risk.transform.small.book import SmallBook
from monitor.risk.transform.small.inversion import LossRange, LossSeries

FREQUENCIES = (64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096)
"""The numbers that are tried."""
MOST_WORK = 10**6
"""Steps times frequencies. A book that needs more does better with pools and caps."""
PERIOD_SHARES = (0.5, 0.75, 1.25)
"""Of a bound on the loss, in the order in which they are tried."""
TOP = 0.8
"""The share of the period's losses that are read. Smoothing spills the smallest ones into the rest."""
WRAPPED = 2e-4
"""The share of a tail's probability that may lie more than a period beyond its VaR."""
DIED_OUT = 3e-6
"""In the same units: a scenario whose weighted transform ends a block below this is left out of the next."""


class _Solution:
    """The transform of a book on one period. The laws are the rows of `mixes`, which weigh its scenarios."""

    def __init__(self, book: SmallBook, mixes: Floats, loss_range: LossRange) -> None:
        self.book = book
        self.mixes = mixes
        self.loss_range = loss_range
        self.levels = np.array(book.nominals.outlook.settings.levels)
        self.series = LossSeries(mixes @ book.moments.by_scenario.T, np.zeros((len(mixes), 0), np.complex128))
        self.spacing = 2 * math.pi / loss_range.period
        self.ends = np.full(len(book.weights), FREQUENCIES[-1])
        """By scenario: the frequency at which it has died out."""

    def settle(self) -> bool:
        """Add frequencies until leaving out half of them moves no figure. Returns whether that came about."""
        for frequencies in FREQUENCIES:
            if frequencies * len(self.book.nominals.layout.steps) > MOST_WORK:
                break
            self._extend(frequencies)
            self.smoothing = smoothing(frequencies)
            self.tails = inversion.tails(self.series, self.loss_range, self.smoothing, self.levels)
            # Two results may agree by chance: in a very rough law, or near the kink where a short's gains end.
            shares = (3, 4, 2) if frequencies > 256 or self.book.can_gain else (3, 4)
            rough = (
                inversion.tails(self.series, self.loss_range, smoothing(frequencies * one // 6), self.levels)
                for one in shares
            )
            self.grid_error = max(_largest_gap(self.tails, each) for each in rough)
            if self.grid_error <= errors.TOLERANCE:
                return True
        return False

    def _extend(self, end: int) -> None:
        known = self.series.transform
        least = DIED_OUT * (1 - self.levels.max()) / self.book.weights
        more = self.book.transform(self.spacing, (known.shape[1], end), self.ends, least)
        self.series = LossSeries(self.series.moments, np.concatenate([known, self.mixes @ more], axis=1))

    @cached_property
    def wrapped(self) -> float:
        """The largest share of a tail that lies a period beyond its VaR, if it goes on falling as it does at the top.

        The survival there counts all that lies beyond, so a far lump shows as a tail that does not fall.
        """
        period, _, top = self.loss_range
        if not top:
            return 0.0
        inner = 0.7 * top
        before, last = inversion.readings(self.series, period, self.smoothing, np.array([inner, top]))[0].T
        var = self.tails[:, :, 0]
        fall = np.clip(np.abs(last) / np.maximum(before, 1e-300), 1e-300, 1.0)
        beyond = np.abs(last[:, None]) * fall[:, None] ** ((var + period - top) / (top - inner))
        return math.inf if var.max() > inner else float((beyond / (1 - self.levels)).max())


@kernel
def _largest_gap(fine: Floats, rough: Floats) -> float:
    """The largest relative difference between two results of `inversion.tails`. It is infinite if either has a NaN."""
    largest = 0.0
    for law in range(fine.shape[0]):
        for level in range(fine.shape[1]):
            var = fine[law, level, 0]
            es = fine[law, level, 1]
            gap = abs(var - rough[law, level, 0]) / max(abs(var), 1e-300)
            gap += max(abs(es - rough[law, level, 1]) / max(abs(es), es - var, 1e-300) - gap, 0.0)
            largest = max(largest, gap) if gap >= 0 else math.inf
    return largest


class SmallBookLaw:
    """The `LossLaw` of one model, or of a mixture of models, whose `shares` sum to one."""

    def __init__(self, solution: _Solution, place: int, shares: Sequence[float]) -> None:
        self._solution = solution
        self._book = solution.book
        self._weights = solution.mixes[place]
        self._forecasts = [pair for pair in zip(shares, self._book.forecasts, strict=True) if pair[0]]
        self._place = place
        self._tails = {
            level: LossTail(var, es, 0.0)
            for level, (var, es) in zip(solution.levels.tolist(), solution.tails[place].tolist(), strict=True)
        }
        self.expected_loss = float(self._weights @ self._book.moments.by_scenario[1])
        self.can_gain = self._book.can_gain

    def tail(self, level: float) -> LossTail:
        return self._tails[level]

    @property
    def error(self) -> dict[str, float]:
        residual = max(forecast.residual for _, forecast in self._forecasts)
        sensitivity = errors.sensitivity(self._tails.values())
        return {
            "grid": self._solution.grid_error,
            "lgd": errors.LGD_ERROR + errors.TABLE_ROUNDING / (1 - max(self._tails)),
            "truncation": errors.WRAPPED + self._solution.wrapped * sensitivity,
            "pooling": 0.0,
            "scenarios": (residual + errors.RULE_ERROR) * sensitivity,
        }

    def distribution(self, level: float) -> Distribution:
        return self._distribution

    @cached_property
    def _distribution(self) -> Distribution:
        """What lies beyond the top is spread evenly, as far as keeps its mean."""
        solution = self._solution
        series = LossSeries(solution.series.moments[[self._place]], solution.series.transform[[self._place]])
        period, floor, top = solution.loss_range
        grid = SmoothedGrid(period, len(solution.smoothing), 0.0, not top).with_floor(floor)
        within = grid.distribution(series.transform[0], series.moments[0, 0], 0.0)
        if not top:
            return within
        losses = within.losses[within.losses <= top]
        beyond, excess = inversion.readings(series, period, solution.smoothing, losses[-1:])[:, 0, 0].clip(1e-300)
        survival = within.survival[: len(losses)] + (beyond - within.survival[len(losses) - 1])
        survival[0] = survival[0] if floor else within.survival[0]
        end = losses[-1] + min(max(2 * excess / beyond, period / grid.cells), 2 * period)
        return Distribution(np.append(losses, end), np.append(survival, 0.0), True)

    def default_probability(self) -> Floats:
        nominals = self._book.nominals
        return np.sum([share * nominals.default_probability(forecast) for share, forecast in self._forecasts], axis=0)

    def expected_losses(self) -> Floats:
        return self._book.expected_losses(self._weights)

    def tail_losses(self, tails: Mapping[float, LossTail]) -> dict[float, Floats]:
        """Half of the frequencies moved no figure, so they serve unless the book can gain."""
        solution = self._solution
        period = solution.loss_range.period
        frequencies = len(solution.smoothing) // (1 if self.can_gain else 2)
        var = np.array([tail.var for tail in tails.values()])
        coefficients = inversion.survival_coefficients(period, smoothing(frequencies), var)
        parts = self._book.name_parts(solution.spacing, solution.ends, self._weights, coefficients)
        parts += self._book.products_with_total(self._weights) / period
        return dict(zip(tails, parts, strict=True))


def small_book_laws(
    nominals: NominalHazards, models: Sequence[Filter], weights: Sequence[float]
) -> list[SmallBookLaw] | None:
    """The law of each model and then of their mixture by `weights`, or None if they do not settle."""
    book = SmallBook(nominals, models)
    shares = np.vstack([np.eye(len(models)), np.divide(weights, sum(weights))])
    mixes = shares.repeat([len(forecast.weights) for forecast in book.forecasts], axis=1) * book.weights
    loss, gain = book.reach(errors.WRAPPED * (1 - max(nominals.outlook.settings.levels)))
    for share in PERIOD_SHARES:
        period = max(share * loss + gain, (TOP * share * loss + gain) / 0.85)
        solution = _Solution(book, mixes, LossRange(period, -gain, TOP * share * loss))
        if not solution.settle():
            break
        if solution.wrapped <= WRAPPED:
            return [SmallBookLaw(solution, place, own) for place, own in enumerate(shares.tolist())]
    return None
