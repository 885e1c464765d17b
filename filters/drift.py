"""Whether a running model still fits. Two checks, both on what the model said beforehand.

Each month's count has a place in its forecast, which a right model makes uniform (the probability integral transform).
As a normal score it has mean 0 and variance at most 1. `drift` is the fading sum of these scores, scaled to the same
variance: above 0 when there are more defaults than the model forecasts, and below 0 when there are fewer.

The other check is that of `filters.estimation.time_change`, on the latest gaps between days with defaults. It also
notices that defaults keep to working days, which only `regime` with `weekdays` knows, so it is reported and not
alerted on.
"""

import math
import random
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np

from filters.base import PlainData
from filters.estimation.time_change import check_gaps, clock_time

DRIFT_LIMIT = 3.0
"""A right model's drift is this far from 0 in at most about one month of 370."""
KEPT = 0.85
"""The share of a month's score that is left a month later."""
LATEST_GAPS = 100
FEWEST_TESTED_GAPS = 10
_NORMAL = NormalDist()


def normal_score(below: float, probability: float) -> float:
    """Give a count's normal score, from the forecast probabilities of smaller counts and of the count itself.

    The score is the mean of a standard normal variable between the quantiles that the count spans.

    >>> round(normal_score(0.5, 0.5), 4), round(normal_score(0.975, 1e-9), 4)
    (0.7979, 1.96)
    """
    low, high = (_NORMAL.inv_cdf(min(max(edge, 1e-12), 1 - 1e-12)) for edge in (below, below + probability))
    if high - low < 1e-4:
        return (low + high) / 2
    return (_NORMAL.pdf(low) - _NORMAL.pdf(high)) / (_NORMAL.cdf(high) - _NORMAL.cdf(low))


class Drift(NamedTuple):
    """Both checks of one model, as they stand. `figure` is the drift."""

    figure: float = 0.0
    clock: float = 0.0
    """The model's time since the last day with defaults."""
    gaps: tuple[float, ...] = ()
    ks_p_value: float = 1.0
    prahl_deviations: float = 0.0

    def after_month(self, below: float, probability: float) -> Self:
        """Take in a month: the probabilities that the model gave to smaller counts, and to the count that came."""
        return self._replace(figure=KEPT * self.figure + math.sqrt(1 - KEPT**2) * normal_score(below, probability))

    def after_day(self, day: int, chance: float, happened: bool) -> "Drift":
        """Take in a day: the chance of any default that the model gave as it began, and whether one came."""
        if not happened:
            return Drift(
                self.figure, self.clock + clock_time(chance), self.gaps, self.ks_p_value, self.prahl_deviations
            )
        gap = self.clock + clock_time(chance, random.Random(day).random())
        gaps = (*self.gaps[1 - LATEST_GAPS :], gap)
        if len(gaps) < FEWEST_TESTED_GAPS:
            return Drift(self.figure, 0.0, gaps)
        check = check_gaps(np.array(gaps), exact=False)
        return Drift(self.figure, 0.0, gaps, check.ks_p_value, check.prahl_deviations)

    def summary(self) -> PlainData:
        """Give the checks' part of the model's entry in the report."""
        return {
            "drift": self.figure,
            "time_change": {"ks_p_value": self.ks_p_value, "prahl_deviations": self.prahl_deviations},
        }
