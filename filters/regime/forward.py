"""The regime filter on its gamma clock, over a whole history at once: the forward pass of a hidden Markov model."""

import math
from typing import NamedTuple

import numpy as np

from filters.estimation.daily import DailyCounts
from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats, Ints
from filters.numerics.compiled import kernel
from filters.regime.bursts import NO_BURSTS
from filters.regime.chain import exponential
from filters.regime.ladder import Ladder

DAY = 1 / DAYS_PER_YEAR
TINY = 1e-100
"""No belief falls below this, so that any state can come back and no product underflows."""


class ForwardPass(NamedTuple):
    log_likelihood: float
    """Of the daily counts, each given all that came before it."""
    factors: Floats
    """The filtered factor at the end of each day."""
    beliefs: Floats
    """At the end of the last day."""


def forward(ladder: Ladder, burstiness: Floats, daily: DailyCounts, readings: Floats | None = None) -> ForwardPass:
    """Filter the daily counts, starting from the ladder's long-run law. `burstiness` is by state.

    `readings` has further log evidence by day and state, which is learnt but not scored.
    """
    moves = exponential(ladder.generator * DAY)
    moves[moves < 1e-30] = 0.0
    beliefs = ladder.long_run
    burstiness = np.maximum(burstiness, NO_BURSTS)
    readings = np.zeros((0, len(beliefs))) if readings is None else readings
    days = daily.counts, daily.universe, daily.speeds
    return ForwardPass(*_filter(beliefs, moves, ladder.values, burstiness, *days, readings), beliefs)


@kernel(fastmath=True)
def _filter(
    beliefs: Floats,
    moves: Floats,
    values: Floats,
    burstiness: Floats,
    counts: Ints,
    universe: Floats,
    speeds: Floats,
    readings: Floats,
) -> tuple[float, Floats]:
    """Give the log-likelihood and each day's filtered factor, and leave the last beliefs in `beliefs`.

    A quiet day's odds are kept for the same weekday, while they hold.
    """
    size = len(beliefs)
    total = 0.0
    slowing = np.empty(size)
    each = np.empty(size)
    odds = np.empty(size)
    moved = np.empty(size)
    quiet = np.empty((7, size))
    quiet_shift = np.empty(7)
    quiet_speed = np.zeros(7)
    factors = np.empty(len(counts))
    for day in range(len(counts)):
        years = DAY * speeds[day]
        place = day % 7
        if day == 0 or universe[day] != universe[day - 1]:
            quiet_speed[:] = 0.0
            for i in range(size):
                slowed = math.log1p(burstiness[i] * universe[day] * values[i])
                slowing[i] = slowed / burstiness[i]
                each[i] = math.log(universe[day] * values[i]) - slowed
        if counts[day]:
            for i in range(size):
                odds[i] = counts[day] * each[i] - years * slowing[i] + _log_ways(counts[day], burstiness[i] / years)
            total += _exponentiate(odds) + counts[day] * math.log(years) - math.lgamma(counts[day] + 1)
        else:
            if quiet_speed[place] != speeds[day]:
                for i in range(size):
                    quiet[place, i] = -years * slowing[i]
                quiet_shift[place] = _exponentiate(quiet[place])
                quiet_speed[place] = speeds[day]
            total += quiet_shift[place]
            for i in range(size):
                odds[i] = quiet[place, i]
        total += math.log(_correct(beliefs, odds))
        factors[day] = _predict(beliefs, moves, values, moved)
        if len(readings):
            for i in range(size):
                odds[i] = readings[day, i]
            _exponentiate(odds)
            _correct(beliefs, odds)
    return total, factors


@kernel(fastmath=True, inline="always")
def _log_ways(count: int, spread: float) -> float:
    """The sum of `log(1 + j * spread)` for j below the count. One logarithm serves many terms."""
    logs = 0.0
    product = 1.0
    for j in range(1, count):
        product *= 1 + j * spread
        if product > 1e250:
            logs += math.log(product)
            product = 1.0
    return logs + math.log(product) if count > 1 else 0.0


@kernel(fastmath=True, inline="always")
def _predict(beliefs: Floats, moves: Floats, values: Floats, scratch: Floats) -> float:
    """A day of the chain, in place. Returns the mean factor."""
    size = len(beliefs)
    factor = 0.0
    for j in range(size):
        scratch[j] = 0.0
    for i in range(size):
        belief = beliefs[i]
        for j in range(size):
            scratch[j] += belief * moves[i, j]
    for j in range(size):
        beliefs[j] = scratch[j]
        factor += scratch[j] * values[j]
    return factor


@kernel(fastmath=True)
def _exponentiate(logs: Floats) -> float:
    """Replace logs by their exponentials over the largest one, and give the largest log."""
    top = logs[0]
    for i in range(len(logs)):
        top = max(top, logs[i])
    for i in range(len(logs)):
        logs[i] = math.exp(max(logs[i] - top, -300.0))
    return top


@kernel(fastmath=True, inline="always")
def _correct(beliefs: Floats, odds: Floats) -> float:
    """Bayes's rule, in place. Returns the normalising sum."""
    total = 0.0
    for i in range(len(beliefs)):
        beliefs[i] *= odds[i]
        total += beliefs[i]
    inverse = 1 / total
    for i in range(len(beliefs)):
        beliefs[i] = beliefs[i] * inverse + TINY
    return total
