"""A history as the estimators take it: each day's count of defaults, and the base hazard that was at risk."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from filters.compiled import Floats, Ints
from filters.evidence import DAYS_PER_YEAR, Day

SMALLEST_UNIVERSE = 1e-9


@dataclass(frozen=True, eq=False)
class DailyCounts:
    start: int
    counts: Ints
    universe: Floats
    """Total base hazard as each day began; above 0."""

    @classmethod
    def of(cls, days: Sequence[Day]) -> Self:
        counts = np.array([len(day.defaults) for day in days], dtype=np.int64)
        universe = np.array([day.universe for day in days]).sum(axis=1)
        return cls(days[0].day, counts, np.maximum(universe, SMALLEST_UNIVERSE))

    def between(self, first: int, last: int) -> Self:
        """From the day at place `first`, up to that at `last`."""
        return type(self)(self.start + first, self.counts[first:last], self.universe[first:last])

    @property
    def exposure(self) -> Floats:
        """Each day's expected defaults at factor 1."""
        return self.universe / DAYS_PER_YEAR

    @property
    def event_days(self) -> int:
        return int(np.count_nonzero(self.counts))

    @property
    def mean_factor(self) -> float:
        return float(self.counts.sum() / self.exposure.sum())
