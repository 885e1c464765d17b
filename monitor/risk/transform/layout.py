"""What is kept from one recompute of a book to the next."""

import math
from functools import cached_property

import numpy as np

from filters.numerics.arrays import Floats, Ints
from monitor.domain.times import parse_term
from monitor.risk.transform import stand_ins
from monitor.risk.transform.pools import Histogram, Pools
from monitor.risk.transform.steps import LossSteps
from monitor.settings.core import RiskSettings

SMALL_SHARE = 1 / 64
"""Names smaller than this share of the exposure expected to default can all go in one cell."""
SMALL_BOOK = 64
"""Up to so many steps, pooling saves nothing and nothing is interpolated."""


class Layout:
    """A book's steps, split into pooled and single ones, and the last histogram built for each use of them."""

    def __init__(
        self,
        steps: LossSteps,
        settings: RiskSettings,
        *,
        largest_pooled: float = math.inf,
        small: float | None = None,
        exact: bool = False,
    ) -> None:
        """Steps below `small`, by default a size set by the book's pds, share a cell. If `exact`, none stands in."""
        self.steps = steps
        self._settings = settings
        self.concentration = math.inf if steps.all_or_nothing else settings.lgd_concentration
        self.size, self.mean = steps.neutral
        if math.isinf(self.concentration) and not settings.lgd_cycle:
            self.size = self.size * self.mean
            self.mean = np.ones(len(steps))
        plain = steps.plain(bool(settings.lgd_cycle))
        stands_in = stand_ins.choose(steps, ~plain & (not exact))
        eligible = plain & (self.size <= largest_pooled) & (len(steps) > SMALL_BOOK)
        self._small = small if small is not None else self._small_size(steps.base_hazard * _shortest(settings))
        self.pools = Pools.of(self.size, self.mean, eligible | stands_in, stands_in, self._small)
        self.stood_in = np.flatnonzero(stands_in)
        single = np.ones(len(steps), np.bool_)
        single[self.pools.members] = False
        self.singles = np.flatnonzero(single)
        self._histograms: dict[object, Histogram] = {}

    def _small_size(self, level: Floats) -> float:
        return float(self.size @ np.minimum(level, 0.05)) * SMALL_SHARE

    def suited_to(self, level: Floats) -> "Layout":
        """Where far fewer defaults are expected than the pds say, the small steps need finer cells."""
        return self if 4 * self._small_size(level) >= self._small else self._fine

    @cached_property
    def _fine(self) -> "Layout":
        return Layout(self.steps, self._settings, small=0.0)

    @cached_property
    def has_spikes(self) -> bool:
        """Whether a name's loss is likely to lie very near one value: its mean, or its whole exposure."""
        return not 1.5 <= self.concentration <= 12 or bool((self.steps.lgd > 0.8).mean() > 0.5)

    @cached_property
    def exact(self) -> "Layout":
        return Layout(self.steps, self._settings, small=self._small, exact=True)

    def pooling_below(self, largest: float) -> "Layout":
        return Layout(self.steps, self._settings, largest_pooled=largest, small=0.0, exact=True)

    def histogram(self, use: object, level: Floats, kind: Ints) -> Histogram:
        """From every step's level and kind. Changes apply to one that was built afresh, so rounding never adds up."""
        if len(earlier := self.stood_in[self.steps.joined[self.stood_in]]):
            level = level.copy()
            level[earlier] = np.maximum(level[earlier] - level[earlier + 1], 0.0)
        level = level[self.pools.members]
        kind = kind[self.pools.members]
        built = self._histograms.get(use)
        if built is None or (moved := built.moved(level, kind)) is None:
            moved = self._histograms[use] = Histogram.of(self.pools, level, kind)
        return moved


def _shortest(settings: RiskSettings) -> float:
    return min(map(parse_term, settings.horizons))
