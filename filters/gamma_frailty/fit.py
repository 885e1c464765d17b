"""Estimating the gamma frailty's shape and forgetting by the live filter's own likelihood.

The belief before each day is a gamma law whose shape and rate are the prior's plus fading sums of the defaults and of
the hazard survived. So each day's count is negative binomial, and the whole history is two linear filters.
"""

import math

import numpy as np
from scipy.special import gammaln

from filters.daily import DailyCounts
from filters.estimation import Estimate, Unknown
from filters.evidence import DAYS_PER_YEAR
from filters.penalty import distance, maximise_penalised

USUAL_SHAPE, USUAL_FORGETTING = 2.0, 0.5
UNKNOWNS = {"shape": Unknown(USUAL_SHAPE, 0.01, 1e4), "forgetting": Unknown(USUAL_FORGETTING, 0.005, 50.0)}


def log_likelihood(daily: DailyCounts, shape: float, forgetting: float) -> float:
    """Of the daily counts."""
    from scipy.signal import lfilter

    kept, exposure = math.exp(-forgetting / DAYS_PER_YEAR), daily.exposure
    shapes, rates = shape + lfilter([0.0, kept], [1.0, -kept], [daily.counts, exposure])
    days = np.flatnonzero(daily.counts)
    counts, odds = daily.counts[days], exposure / rates
    ways = gammaln(shapes[days] + counts) - gammaln(shapes[days]) - gammaln(counts + 1)
    return float(ways.sum() + counts @ np.log(odds[days]) - (shapes + daily.counts) @ np.log1p(odds))


def fit_gamma_frailty(daily: DailyCounts) -> Estimate:
    return maximise_penalised(
        lambda values: log_likelihood(daily, **values),
        lambda values: distance(values["shape"] / USUAL_SHAPE, values["forgetting"] / USUAL_FORGETTING),
        UNKNOWNS,
        daily.event_days,
    )
