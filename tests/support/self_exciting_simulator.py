"""Simulated histories of Azizpour and Giesecke's (2008) equation (1), as the monitor would see them.

The intensity is the rate of days with defaults, so a day has defaults with probability intensity / 365.25, and always
beyond that. Its defaults carry its date and do not excite each other.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats, Ints
from filters.self_exciting.covariate import Covariate, IndexCovariate, Rate
from filters.self_exciting.history import CovariateSeries, EventDays
from filters.self_exciting.parameters import SelfExcitingParameters
from filters.self_exciting.posterior import driven

DAY = 1 / DAYS_PER_YEAR
HIGHEST_INTENSITY = 1e9


class SimulatedPath(NamedTuple):
    history: EventDays
    """With the covariate's daily closes, if the parameters name one."""
    intensity: Floats
    """The true intensity as each day began."""
    counts: Ints
    """The number of defaults on each day."""


def simulate(parameters: SelfExcitingParameters, days: int, seed: int, start: int = 0) -> SimulatedPath:
    """So many days from `start`. The frailty's daily step is exact, unless a covariate has to reveal it."""
    rng = np.random.default_rng(seed)
    dynamics = parameters.dynamics
    covariate = parameters.covariate
    kappa, c, sigma = dynamics[:3]
    kept = math.exp(-kappa * DAY)
    scale = sigma**2 / 2 * ((1 - kept) / kappa if kappa else DAY)
    batches = rng.choice(dynamics.sizes, days, p=dynamics.shares)
    thresholds = rng.random(days) * DAYS_PER_YEAR
    shocks = rng.standard_normal(days)
    intensity = np.empty(days)
    now = parameters.initial_intensity
    for day, (batch, threshold) in enumerate(zip(batches.tolist(), thresholds.tolist(), strict=True)):
        intensity[day] = now
        carried = kept * min(now + (parameters.jump(batch) if threshold < now else 0.0), HIGHEST_INTENSITY)
        if covariate is None and scale > 1e-15 * carried:
            now = rng.gamma(c * (1 - kept) / scale + rng.poisson(carried / scale), scale)
        else:
            now = carried + c * (1 - kept)
            if covariate is not None and day:
                now = driven(now, shocks[day], DAY, kappa, c, sigma)
    counts = np.where(thresholds < intensity, batches, 0)
    event_days = np.flatnonzero(counts)
    series = None if covariate is None else _series(covariate, shocks, start)
    history = EventDays(start, float(start + days), (start + event_days).astype(float), counts[event_days], series)
    return SimulatedPath(history, intensity, counts)


def _series(covariate: Covariate, shocks: Floats, start: int) -> CovariateSeries:
    increments = covariate.sign * shocks[1:] * math.sqrt(DAY)
    closes = (
        _rate_closes(covariate, increments) if isinstance(covariate, Rate) else _index_closes(covariate, increments)
    )
    return CovariateSeries(start + np.arange(len(shocks)), closes[: len(shocks)])


def _index_closes(index: IndexCovariate, increments: Floats) -> Floats:
    growth = (index.drift - index.volatility**2 / 2) * DAY + index.volatility * increments
    return 100 * np.exp(np.concatenate([[0.0], np.cumsum(growth)]))


def _rate_closes(rate: Rate, increments: Floats) -> Floats:
    short_rates = [rate.level]
    for increment in increments:
        expected, volatility = rate.step(short_rates[-1], DAY)
        short_rates.append(expected + volatility * increment)
    intercept, slope = rate.yield_line()
    return intercept + slope * np.array(short_rates)
