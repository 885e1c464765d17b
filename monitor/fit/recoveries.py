"""Estimating how LGD moves with the cycle, and how widely it scatters, from recoveries.

A default's LGD is Beta with `alpha + beta = lgd_concentration`, and the odds of its mean are those of `lgd` times
`H ** lgd_cycle`, where H is the average factor over the year around it. This is a Beta regression (Ferrari and
Cribari-Neto, 2004). Recoveries of 0 and 1, which a Beta law never gives, count as lying within `EDGE` of them.
"""

import numpy as np
from scipy.special import betainc, betaln, expit, logit

from filters.estimation.likelihood import Estimate, Unknown, maximise
from filters.numerics.arrays import Floats

EDGE = 0.005
HALF_YEAR = 183


def yearly_average(factors: Floats) -> Floats:
    """For each day, the average of the daily factors within half a year of it."""
    sums = np.append(0.0, np.cumsum(factors))
    days = np.arange(len(factors))
    first = np.maximum(days - HALF_YEAR, 0)
    last = np.minimum(days + HALF_YEAR + 1, len(factors))
    return (sums[last] - sums[first]) / (last - first)


def fit_recoveries(losses: Floats, cycles: Floats, listed_lgd: Floats) -> Estimate:
    """Estimate `lgd`, `lgd_cycle` and `lgd_concentration` from each default's LGD and the factor around it.

    `listed_lgd` is the portfolio's LGD of each, or NaN. Only its differences between names are used.
    """
    offsets = np.zeros(len(losses))
    known = ~np.isnan(listed_lgd)
    if known.any():
        logits = logit(np.clip(listed_lgd[known], EDGE, 1 - EDGE))
        offsets[known] = logits - logits.mean()
    low = losses <= EDGE
    high = losses >= 1 - EDGE
    inner = ~(low | high)
    log_cycles = np.log(cycles)
    log_losses = np.log(losses[inner])
    log_recoveries = np.log1p(-losses[inner])

    def log_likelihood(values: dict[str, float]) -> float:
        mean = expit(logit(values["lgd"]) + offsets + values["lgd_cycle"] * log_cycles)
        alpha = values["lgd_concentration"] * mean
        beta = values["lgd_concentration"] * (1 - mean)
        edges = np.append(betainc(alpha[low], beta[low], EDGE), betainc(beta[high], alpha[high], EDGE))
        alpha = alpha[inner]
        beta = beta[inner]
        densities = (alpha - 1) @ log_losses + (beta - 1) @ log_recoveries - betaln(alpha, beta).sum()
        return float(densities + np.log(np.maximum(edges, 1e-300)).sum())

    unknowns = {
        "lgd": Unknown(float(np.clip(losses.mean(), 0.05, 0.95)), 1e-3, 1 - 1e-3),
        "lgd_cycle": Unknown(0.0, -5.0, 5.0),
        "lgd_concentration": Unknown(4.0, 0.05, 1e4),
    }
    return maximise(log_likelihood, unknowns, len(losses))
