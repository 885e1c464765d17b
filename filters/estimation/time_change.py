"""Tests of fit by a change of time: Azizpour and Giesecke (2008), section 5, equations (12) and (13).

On the clock of a correct model's compensator, the gaps between events are independent standard exponentials. Dates
break that: no gap is shorter than a day, and the tests then reject a true model whose events are frequent. So each day
is a trial with the chance p that the model gave it. A quiet day runs the clock for -log(1 - p), and an event falls at a
random point of its day's stretch, which makes the gaps exponential exactly. The draws are seeded.

>>> rng = np.random.default_rng(1)
>>> happened = rng.random(3000) < 0.3
>>> check_gaps(changed_gaps(np.full(3000, 0.3), happened)).rejected
False
>>> check_gaps(changed_gaps(np.full(3000, 0.4), happened)).rejected
True
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import kolmogorov

from filters.numerics.arrays import Flags, Floats

LARGEST_CHANCE = 0.999
FEWEST_GAPS = 2


class GapCheck(NamedTuple):
    """The Kolmogorov-Smirnov test and Prahl's test of so many gaps."""

    gaps: int
    mean_gap: float
    """Above 1 if events were rarer than the model expected, below 1 if they were more frequent."""
    ks_statistic: float
    ks_p_value: float
    prahl: float
    prahl_deviations: float
    """Above 0 if events cluster more than the model allows, below 0 if they are too regular."""

    @property
    def rejected(self) -> bool:
        """Whether the model is rejected at 5%, shared between the two tests.

        The paper rejects only if both fail. Prahl's statistic is blind to scale, so that would pass a wrong rate.
        """
        return self.ks_p_value < 0.025 or abs(self.prahl_deviations) > 2.24


def clock_time(chance: float, part: float = 1.0) -> float:
    """Give the time on the model's clock that passes in a day to which it gave this chance of an event.

    For a day with an event, `part` is a uniform draw, and the result is the time until the event.
    """
    return -math.log1p(-min(max(chance, 0.0), LARGEST_CHANCE) * part)


def changed_gaps(chances: Floats, happened: Flags, seed: int = 0) -> Floats:
    """Give the gap before each event on the model's clock, from each day's chance of an event and whether one came.

    Slice both arrays alike to test out of sample.
    """
    parts = np.ones(len(chances))
    parts[happened] = np.random.default_rng(seed).random(np.count_nonzero(happened))
    times = np.array(list(map(clock_time, chances.tolist(), parts.tolist())))
    quiet_clock = np.cumsum(np.where(happened, 0.0, times))[happened]
    return np.diff(quiet_clock, prepend=0.0) + times[happened]


def prahl_statistic(gaps: Floats) -> float:
    """Give Prahl's statistic, equation (13): how far the gaps fall short of their mean, on average, as a share."""
    mean = gaps.mean()
    return float(np.maximum(1 - gaps / mean, 0.0).mean()) if mean > 0 else 1.0


def prahl_law(gaps: int) -> tuple[float, float]:
    """The statistic's mean and standard deviation over so many exponential gaps.

    >>> [round(moment, 4) for moment in prahl_law(909)]
    [0.3677, 0.008]
    """
    return math.exp(-1) - 0.189 / gaps, 0.2427 / math.sqrt(gaps)


def check_gaps(gaps: Floats, *, exact: bool = True) -> GapCheck:
    """Test whether the gaps, of which there must be at least `FEWEST_GAPS`, are standard exponentials.

    Unless `exact`, the Kolmogorov-Smirnov p-value is Stephens's (1970) approximation, which is quick enough to run at
    every default.
    """
    size = len(gaps)
    if size < FEWEST_GAPS:
        raise ValueError(f"a test of the time change needs at least {FEWEST_GAPS} events, not {size}")
    ordered = np.sort(gaps)
    distance = float(np.abs(-np.expm1(-ordered) - (np.arange(size) + 0.5) / size).max() + 0.5 / size)
    if exact:
        from scipy.stats import kstwo

        p_value = kstwo.sf(distance, size)
    else:
        p_value = kolmogorov(distance * (math.sqrt(size) + 0.12 + 0.11 / math.sqrt(size)))
    prahl = prahl_statistic(ordered)
    mean, deviation = prahl_law(size)
    return GapCheck(size, float(gaps.mean()), distance, float(p_value), prahl, (prahl - mean) / deviation)
