"""Estimating the market model: Gaspar and Slinko (2005), section 4.

The trend is the least-squares line through the log of the index. Given the trend, the volatility comes from the index's
own moves, equation (35), and the sensitivity from the daily counts of defaults, which are Poisson with a mean in
proportion to `m ** sensitivity` at the previous close. The two likelihoods have no parameter in common.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.estimation.daily import DailyCounts
from filters.estimation.likelihood import Estimate, Unknown, maximise
from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats, Ints

UNKNOWNS = {"volatility": Unknown(0.2, 1e-4, 5.0), "sensitivity": Unknown(0.5, 0.0, 1.0)}


class Trend(NamedTuple):
    """A straight line in the log of the index, which rises by `growth` a year."""

    log_intercept: float
    """On day 0, 1970-01-01."""
    growth: float

    def logs(self, days: Floats | Ints | int) -> Floats:
        """Give the log of the trend on these days."""
        return np.asarray(self.log_intercept + self.growth * days / DAYS_PER_YEAR)


def fit_trend(days: Ints, closes: Floats) -> Trend:
    """Fit the trend to the index's closes on these days, by least squares in logs."""
    years = days / DAYS_PER_YEAR
    logs = np.log(closes)
    growth = float(np.clip(np.polyfit(years - years.mean(), logs, 1)[0], -1.0, 1.0))
    return Trend(float(np.mean(logs - growth * years)), growth)


def fit_market(daily: DailyCounts, days: Ints, closes: Floats, trend: Trend) -> Estimate:
    """Estimate `volatility` and `sensitivity` from the counts, and the index's closes on ascending days among them."""
    log_depressions = trend.logs(days) - np.log(closes)
    spans = np.diff(days) / DAYS_PER_YEAR
    moves = np.diff(log_depressions)
    clocks = np.exp(log_depressions[:-1]) * spans
    watched = daily.between(days[0] + 1 - daily.start, len(daily.counts))
    mornings = watched.start + np.arange(len(watched.counts))
    known = trend.logs(mornings) - np.log(closes[np.searchsorted(days, mornings) - 1])
    defaults = int(watched.counts.sum())
    exposure = watched.exposure

    def log_likelihood(values: dict[str, float]) -> float:
        variances = values["volatility"] ** 2 * clocks
        of_index = -np.sum((moves - variances / 2) ** 2 / variances + np.log(2 * math.pi * variances)) / 2
        # The mean default rate is left free, so that only its moves are put down to the index.
        logs = values["sensitivity"] * known
        return float(of_index + watched.counts @ logs - defaults * math.log(exposure @ np.exp(logs)))

    return maximise(log_likelihood, UNKNOWNS, watched.event_days)
