"""What is kept from one recompute of a book to the next."""

import math

import numpy as np

from filters.compiled import Floats, Ints
from monitor.risk.transform.pools import Histogram, Pools
from monitor.risk.transform.steps import Steps
from monitor.settings.core import RiskSettings

SMALL_BOOK = 64
"""Up to so many steps, pooling saves nothing and nothing is interpolated."""


class Layout:
    """A book's steps, split into pooled and single ones, and the last histogram built for each use of them."""

    def __init__(self, steps: Steps, settings: RiskSettings, largest_pooled: float = math.inf) -> None:
        self.steps = steps
        self.concentration = math.inf if steps.all_or_nothing else settings.lgd_concentration
        size, mean = steps.neutral
        if math.isinf(self.concentration) and not settings.lgd_cycle:
            size, mean = size * mean, np.ones(len(steps))
        eligible = steps.plain(bool(settings.lgd_cycle)) & (size <= largest_pooled) & (len(steps) > SMALL_BOOK)
        self.pools = Pools.of(size, mean, eligible)
        single = np.ones(len(steps), np.bool_)
        single[self.pools.members] = False
        self.singles = np.flatnonzero(single)
        self._histograms: dict[object, Histogram] = {}

    def histogram(self, use: object, level: Floats, kind: Ints) -> Histogram:
        """Changes are always applied to a histogram that was built afresh, so that rounding errors never add up."""
        built = self._histograms.get(use)
        if built is None or (moved := built.moved(level, kind)) is None:
            moved = self._histograms[use] = Histogram.of(self.pools, level, kind)
        return moved
