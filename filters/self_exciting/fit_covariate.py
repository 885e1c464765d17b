"""A covariate's own parameters, by maximum likelihood: Azizpour and Giesecke (2008), equations (17) to (19)."""

import math

import msgspec
import numpy as np

from filters.estimation.likelihood import Estimate, Unknown, maximise
from filters.evidence import DAYS_PER_YEAR
from filters.self_exciting.covariate import Covariate, IndexCovariate
from filters.self_exciting.history import CovariateSeries

INDEX_UNKNOWNS = {"drift": Unknown(0.05, scale=0.1), "volatility": Unknown(0.2, 1e-4, 10.0)}
RATE_UNKNOWNS = {
    "reversion": Unknown(0.2, 1e-3, 50.0),
    "level": Unknown(0.05, 1e-4, 1.0),
    "volatility": Unknown(0.06, 1e-4, 10.0),
}


def fit_covariate(covariate: Covariate, series: CovariateSeries) -> tuple[Covariate, Estimate]:
    """The covariate with its dynamics estimated. A rate's price of risk is kept: one yield cannot tell it."""
    usable = covariate.accepts(series.closes)
    closes = series.closes[usable]
    spans = np.diff(series.days[usable]) / DAYS_PER_YEAR
    if len(spans) < 2:
        raise ValueError(f"the series {covariate.series!r} needs at least three levels, not {len(closes)}")

    def log_likelihood(values: dict[str, float]) -> float:
        trial = msgspec.structs.replace(covariate, **values)
        increments = trial.increment(closes[:-1], closes[1:], spans)
        scales = trial.sensitivity(closes[:-1], closes[1:]) * np.sqrt(2 * math.pi * spans)
        return float(-np.sum(increments**2 / spans / 2 + np.log(scales)))

    estimate = maximise(
        log_likelihood, INDEX_UNKNOWNS if isinstance(covariate, IndexCovariate) else RATE_UNKNOWNS, len(spans)
    )
    return msgspec.structs.replace(covariate, **estimate.values), estimate
