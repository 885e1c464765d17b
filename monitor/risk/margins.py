"""Each name's marginal chance of default under one model.

A quoted name must default as often as its quotes imply, in every model. So its base hazard is solved for, and the model
supplies only the dependence. A row that matures within the horizon is at risk for less time, but a forecast describes
the whole horizon. So its time is rescaled to keep the hazard that the model expects before it matures.
"""

import numpy as np
from numpy.polynomial import chebyshev

from filters.base import Filter
from filters.forecast import Forecast
from filters.numerics.arrays import Floats, Ints

LARGEST_TARGET = 30.0
"""A quoted hazard above this is a sure default to 13 digits."""

_LOG_BASES = np.concatenate([np.arange(-60.0, -8.0, 4.0), np.arange(-8.0, 8.0, 0.5), np.arange(8.0, 61.0, 2.0)])
_TIME_NODES = chebyshev.chebpts1(12)
_TIME_FIT = np.linalg.inv(chebyshev.chebvander(_TIME_NODES, len(_TIME_NODES) - 1))


def intensity_of(base_hazard: Floats, default_law: str) -> Floats:
    """The yearly rate that the factor multiplies: the base hazard, or under the Poisson law the pd itself."""
    return -np.expm1(-base_hazard) if default_law == "poisson" else base_hazard


def effective_years(model: Filter, horizon: float, years: Floats, segments: Ints) -> Floats:
    """Rescale each of `years`, for a name in the matching one of `segments`, to a forecast over `horizon`.

    The result is the time that, at the horizon's average factor, gathers the hazard that the model expects within
    `years`. The model's mean factor is interpolated in the square root of time.
    """

    def factors(time: float) -> Floats:
        return np.atleast_1d(model.mean_factor(time))

    whole = factors(horizon)
    by_node = np.array([factors(horizon * ((node + 1) / 2) ** 2) for node in _TIME_NODES])
    coefficients = _TIME_FIT @ np.divide(by_node, whole, out=np.ones_like(by_node), where=whole > 0)
    chosen = coefficients[:, segments] if len(whole) > 1 else coefficients[:, 0]
    ratio = chebyshev.chebval(2 * np.sqrt(years / horizon) - 1, chosen, tensor=False)
    return np.where(years < horizon, np.clip(years * ratio, 0.0, horizon), horizon)


def calibrated_base(forecast: Forecast, target: Floats, group: int = 0) -> Floats:
    """The base hazards times years for which the forecast's marginal chance of default is `1 - exp(-target)`.

    Where scenarios without any hazard put a target out of reach, the name defaults in all the others.

    >>> two_states = Forecast(1.0, np.array([0.8, 0.2]), np.array([[0.5], [3.0]]), np.array([0.5, 3.0]))
    >>> two_states.default_probability(calibrated_base(two_states, -np.log([0.99, 0.001]))).round(10)
    array([0.01 , 0.999])
    """
    wanted = np.log(np.clip(target, 1e-20, LARGEST_TARGET))
    table = np.maximum.accumulate(_log_marginal_hazard(forecast, _LOG_BASES, group))
    upper = np.clip(np.searchsorted(table, wanted), 1, len(table) - 1)
    old = _LOG_BASES[upper - 1]
    new = _LOG_BASES[upper]
    old_miss = table[upper - 1] - wanted
    miss = table[upper] - wanted
    active = np.flatnonzero((old_miss < 0) & (miss > 0))
    for _ in range(40):  # False position, with Anderson and Bjorck's scaling of the end that stays.
        if not len(active):
            break
        last = new[active]
        last_miss = miss[active]
        far = old[active]
        far_miss = old_miss[active]
        guess = last - last_miss * (last - far) / (last_miss - far_miss)
        guess_miss = _log_marginal_hazard(forecast, guess, group) - wanted[active]
        crossed = guess_miss * last_miss < 0
        scale = 1 - guess_miss / last_miss
        old[active] = np.where(crossed, last, far)
        old_miss[active] = np.where(crossed, last_miss, far_miss * np.where(scale > 0, scale, 0.5))
        new[active] = guess
        miss[active] = guess_miss
        active = active[np.abs(guess_miss) > 1e-11]
    return np.where(target > 0, np.exp(new), 0.0)


def _log_marginal_hazard(forecast: Forecast, log_base: Floats, group: int) -> Floats:
    """The log of -log(survival probability), averaged over scenarios, for each log of base hazard times years."""
    hazards = forecast.integrated_hazard(np.exp(log_base), group)
    probability = forecast.weights @ -np.expm1(-hazards)
    marginal = -np.log1p(-np.minimum(probability, 0.99))
    if (likely := probability > 0.99).any():
        marginal[likely] = -np.log(np.maximum(forecast.weights @ np.exp(-hazards[:, likely]), 1e-300))
    return np.log(np.maximum(marginal, 1e-300))
