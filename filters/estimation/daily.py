"""A history as the estimators take it: each day's count of defaults, and the base hazard that was at risk."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from filters.evidence import DAYS_PER_YEAR, Day
from filters.numerics.arrays import Floats, Ints

SMALLEST_UNIVERSE = 1e-9
WEEKDAY_MEMORY = 100
"""Habits change, so the pattern of weekdays is learnt from about so many of the latest days with defaults."""
WEEKDAY_HELD = 91
"""The pattern is brought up to date every so many days."""
WEEKDAY_EVIDENCE = 5.0
"""The log-likelihood that the pattern must gain over the history to be believed."""


@dataclass(frozen=True, eq=False)
class DailyCounts:
    """The count of defaults on each of consecutive days from `start`."""

    start: int
    counts: Ints
    universe: Floats
    """Total base hazard as each day began; above 0."""

    @classmethod
    def of(cls, days: Sequence[Day]) -> Self:
        """Gather the counts from the evidence of consecutive days, of which there is at least one."""
        counts = np.array([len(day.defaults) for day in days], dtype=np.int64)
        universe = np.array([day.universe for day in days]).sum(axis=1)
        return cls(days[0].day, counts, np.maximum(universe, SMALLEST_UNIVERSE))

    def between(self, first: int, last: int) -> Self:
        """Give the part from `first` days after the start, up to but not including `last` days after it."""
        return type(self)(self.start + first, self.counts[first:last], self.universe[first:last])

    @cached_property
    def weekday_patterns(self) -> Floats:
        """Each weekday's share of the days with defaults, times 7; all 1 if the history shows no pattern.

        Row `k` knows the first `k * WEEKDAY_HELD` days, and the last row all. Column 0 is the weekday of the start.
        """
        seen = np.zeros(7)
        rows = [np.ones(7)]
        for first in range(0, len(self.counts), WEEKDAY_HELD):
            places = np.flatnonzero(self.counts[first : first + WEEKDAY_HELD])
            seen = seen * (1 - 1 / WEEKDAY_MEMORY) ** len(places) + np.bincount(places % 7, minlength=7)
            rows.append((1 + seen) / (1 + seen.mean()))
        patterns = np.array(rows)
        places = np.flatnonzero(self.counts)
        gain = np.log(patterns[places // WEEKDAY_HELD, places % 7]).sum()
        return patterns if gain > WEEKDAY_EVIDENCE else np.ones_like(patterns)

    @cached_property
    def speeds(self) -> Floats:
        """Each day's entry in `weekday_patterns` as known before it: how much likelier defaults are on its weekday."""
        places = np.arange(len(self.counts))
        return self.weekday_patterns[places // WEEKDAY_HELD, places % 7]

    @property
    def exposure(self) -> Floats:
        """Each day's expected defaults at factor 1."""
        return self.universe / DAYS_PER_YEAR

    @property
    def event_days(self) -> int:
        return int(np.count_nonzero(self.counts))

    @property
    def mean_factor(self) -> float:
        """The defaults that came, over those expected at factor 1."""
        return float(self.counts.sum() / self.exposure.sum())
