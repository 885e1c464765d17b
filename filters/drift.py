"""Whether a running model still fits. Two checks, both on what the model said beforehand.

Each month's count has a place in its forecast, which a right model makes uniform (the probability integral transform).
As a normal score it has mean 0 and variance at most 1. `drift` is the fading sum of these scores, scaled to the same
variance: above 0 when there are more defaults than the model forecasts, and below 0 when there are fewer.

The other check is that of `filters.estimation.time_change`, on the latest gaps between days with defaults. It also
notices that defaults keep to working days, which no model here knows, so it is reported and not alerted on.
"""

import math
import random
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np
from scipy.special import kolmogorov

from filters.base import PlainData
from filters.estimation.time_change import LARGEST_CHANCE, prahl_law, prahl_statistic

DRIFT_LIMIT = 3.0
"""A right model's drift is this far from 0 in at most about one month of 370."""
KEPT = 0.85
"""The share of a month's score that is left a month later."""
LATEST_GAPS = 100
FEWEST_GAPS = 10
_NORMAL = NormalDist()


def normal_score(below: float, probability: float) -> float:
    """The mean of a standard normal variable between the quantiles that a count spans.

    >>> round(normal_score(0.5, 0.5), 4), round(normal_score(0.975, 1e-9), 4)
    (0.7979, 1.96)
    """
    low, high = (_NORMAL.inv_cdf(min(max(edge, 1e-12), 1 - 1e-12)) for edge in (below, below + probability))
    if high - low < 1e-4:
        return (low + high) / 2
    return (_NORMAL.pdf(low) - _NORMAL.pdf(high)) / (_NORMAL.cdf(high) - _NORMAL.cdf(low))


class Drift(NamedTuple):
    figure: float = 0.0
    clock: float = 0.0
    """The model's time since the last day with defaults."""
    gaps: tuple[float, ...] = ()
    ks_p_value: float = 1.0
    prahl_deviations: float = 0.0

    def after_month(self, below: float, probability: float) -> Self:
        return self._replace(figure=KEPT * self.figure + math.sqrt(1 - KEPT**2) * normal_score(below, probability))

    def after_day(self, day: int, chance: float, happened: bool) -> "Drift":
        """`chance` is the one that the model gave, as the day began, to its having any default."""
        chance = min(chance, LARGEST_CHANCE)
        if not happened:
            return Drift(self.figure, self.clock - math.log1p(-chance), *self[2:])
        gaps = (*self.gaps[1 - LATEST_GAPS :], self.clock - math.log1p(-chance * random.Random(day).random()))
        return (
            Drift(self.figure, 0.0, gaps, *_tests(gaps)) if len(gaps) >= FEWEST_GAPS else Drift(self.figure, 0.0, gaps)
        )

    def summary(self) -> PlainData:
        return {
            "drift": self.figure,
            "time_change": {"ks_p_value": self.ks_p_value, "prahl_deviations": self.prahl_deviations},
        }


def _tests(gaps: tuple[float, ...]) -> tuple[float, float]:
    """With Stephens's (1970) form of the Kolmogorov-Smirnov law, which is quick enough to run at every default."""
    ordered = np.sort(gaps)
    size = len(gaps)
    distance = np.abs(-np.expm1(-ordered) - (np.arange(size) + 0.5) / size).max() + 0.5 / size
    mean, deviation = prahl_law(size)
    p_value = kolmogorov(distance * (math.sqrt(size) + 0.12 + 0.11 / math.sqrt(size)))
    return float(p_value), (prahl_statistic(ordered) - mean) / deviation
