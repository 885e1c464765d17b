"""Estimating the gamma frailty's shape and forgetting.

The belief before each day is a gamma law whose shape and rate are the prior's plus fading sums of the defaults and of
the hazard survived, so the whole history is two linear filters. The likelihood is that of each block of 30 days' count
under the negative binomial law that the live filter forecasts for it. Day by day it would be sharper for true
Poisson days, but would mistake every batch for a frailty that is forgotten within the week.
"""

import math

import numpy as np

from filters.estimation.daily import DailyCounts
from filters.estimation.likelihood import Estimate, Unknown
from filters.estimation.penalty import distance, maximise_penalised
from filters.evidence import DAYS_PER_YEAR
from filters.numerics.count_laws import negative_binomial_logs

BLOCK = 30
USUAL_SHAPE = 2.0
USUAL_FORGETTING = 0.5
UNKNOWNS = {"shape": Unknown(USUAL_SHAPE, 0.01, 1e4), "forgetting": Unknown(USUAL_FORGETTING, 0.005, 50.0)}


def log_likelihood(daily: DailyCounts, shape: float, forgetting: float) -> float:
    """Give the log-likelihood of the history's counts, in blocks of `BLOCK` days, at these parameters."""
    from scipy.signal import lfilter

    kept = math.exp(-forgetting / DAYS_PER_YEAR)
    evidence = np.array([daily.counts, daily.exposure])
    firsts = np.arange(0, len(daily.counts), BLOCK)
    fading = forgetting * np.diff(firsts, append=len(daily.counts)) / DAYS_PER_YEAR
    shapes, rates = shape - np.expm1(-fading) / fading * lfilter([0.0, kept], [1.0, -kept], evidence)[:, firsts]
    counts, exposure = np.add.reduceat(evidence, firsts, axis=1)
    return float(negative_binomial_logs(counts, shapes, exposure / rates).sum())


def fit_gamma_frailty(daily: DailyCounts) -> Estimate:
    """Estimate `shape` and `forgetting` from daily counts, with a weak pull towards their usual values."""
    return maximise_penalised(
        lambda values: log_likelihood(daily, **values),
        lambda values: distance(values["shape"] / USUAL_SHAPE, values["forgetting"] / USUAL_FORGETTING),
        UNKNOWNS,
        math.ceil(len(daily.counts) / BLOCK),
    )
