"""The regime filter with `burstiness`, over a whole history at once: the forward pass of a hidden Markov model."""

import math
from typing import NamedTuple

import numpy as np

from filters.compiled import Floats, Ints, kernel
from filters.daily import DailyCounts
from filters.evidence import DAYS_PER_YEAR
from filters.regime.bursts import NO_BURSTS, log_ways
from filters.regime.chain import exponential
from filters.regime.ladder import Ladder

DAY = 1 / DAYS_PER_YEAR
TINY = 1e-100
"""No belief falls below this, so that any state can come back and no product underflows."""


class Pass(NamedTuple):
    log_likelihood: float
    """Of the daily counts, each given all that came before it."""
    factors: Floats
    """The filtered factor at the end of each day."""
    beliefs: Floats
    """At the end of the last day."""


def forward(ladder: Ladder, burstiness: float, daily: DailyCounts, readings: Floats | None = None) -> Pass:
    """From the long-run law. `readings` has further log evidence by day and state, which is learnt but not scored."""
    moves = exponential(ladder.generator * DAY)
    moves[moves < 1e-30] = 0.0
    beliefs, burstiness = ladder.long_run, max(burstiness, NO_BURSTS)
    readings = np.zeros((0, len(beliefs))) if readings is None else readings
    total, factors = _filter(beliefs, moves, ladder.values, burstiness, daily.counts, daily.universe, readings)
    days = np.bincount(daily.counts)
    return Pass(total + float(days @ log_ways(np.arange(len(days)), DAY, burstiness)), factors, beliefs)


@kernel(fastmath=True)
def _filter(
    beliefs: Floats, moves: Floats, values: Floats, burstiness: float, counts: Ints, universe: Floats, readings: Floats
) -> tuple[float, Floats]:
    """Writes into `beliefs`."""
    size, total, shift = len(beliefs), 0.0, 0.0
    quiet, each, odds, moved = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    factors = np.empty(len(counts))
    for day in range(len(counts)):
        resized = day == 0 or universe[day] != universe[day - 1]
        if resized:
            for i in range(size):
                slowing = math.log1p(burstiness * universe[day] * values[i])
                quiet[i], each[i] = -DAY / burstiness * slowing, math.log(universe[day] * values[i]) - slowing
        if resized or counts[day] != counts[day - 1]:
            for i in range(size):
                odds[i] = quiet[i] + counts[day] * each[i]
            shift = _exponentiate(odds)
        total += shift + math.log(_weigh(beliefs, odds))
        for j in range(size):
            moved[j] = 0.0
        for i in range(size):
            belief = beliefs[i]
            for j in range(size):
                moved[j] += belief * moves[i, j]
        for j in range(size):
            beliefs[j] = moved[j]
        if len(readings):
            for j in range(size):
                moved[j] = readings[day, j]
            _exponentiate(moved)
            _weigh(beliefs, moved)
        factor = 0.0
        for j in range(size):
            factor += beliefs[j] * values[j]
        factors[day] = factor
    return total, factors


@kernel(fastmath=True)
def _exponentiate(logs: Floats) -> float:
    """In place, over the largest, whose log is returned."""
    top = logs[0]
    for i in range(len(logs)):
        top = max(top, logs[i])
    for i in range(len(logs)):
        logs[i] = math.exp(max(logs[i] - top, -300.0))
    return top


@kernel(fastmath=True, inline="always")
def _weigh(beliefs: Floats, odds: Floats) -> float:
    """Bayes's rule, in place. Returns the normalising sum."""
    total = 0.0
    for i in range(len(beliefs)):
        beliefs[i] *= odds[i]
        total += beliefs[i]
    inverse = 1 / total
    for i in range(len(beliefs)):
        beliefs[i] = beliefs[i] * inverse + TINY
    return total
