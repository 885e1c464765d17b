"""Calibration to the moments of spread history: Gouriéroux, Monfort and Renne (2013), section 5.1.2.

It matches the means and deviations of spreads and yields, and their correlations, by weighted least squares with the
weights of the paper's Table 2. The physical default rate is imposed, and the persistence is fixed.

The unknowns are not the paper's deltas, which nearly cancel, but what they add up to: the price of each frailty, and
the short rate's mean and slopes. Without yields the short rate is constant. One tenor cannot tell the price of the
frailty from that of the surprise, so it is all put on the surprise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filters.base import require
from filters.network.affine import AutoregressiveGamma
from filters.network.homogeneous import MONTHS, Moments, PoolParameters, long_run_moments
from filters.numerics.arrays import Floats

NAMES = 100
PERSISTENCE = 0.95
FEWEST_OBSERVATIONS = 12
WEIGHTS = Moments(*map(np.array, (50.0, 50.0, 100.0, 100.0, 0.05)))
"""On squared gaps in percent."""

# By unknown: its lower and upper bound. A tilt is a frailty's price times its scale.
_BOUNDS = {
    "log_shape": (math.log(0.05), math.log(1e3)),
    "surprise": (-5.0, 5.0),
    "credit_tilt": (-0.2, 0.06),
    "credit_slope": (-5.0, 5.0),
    "log_rate_shape": (math.log(0.05), math.log(1e3)),
    "rate_tilt": (1e-4, 0.06),
    "rate_slope": (-0.1, 0.1),
    "short_rate": (-0.1, 1.0),
}


@dataclass(frozen=True)
class Calibration:
    """A pool's fitted parameters, with the sample's moments and its own, by tenor."""

    parameters: PoolParameters
    tenors: tuple[float, ...]
    sample: Moments
    """Not a number where a tenor has no data."""
    fitted: Moments
    converged: bool
    warnings: tuple[str, ...]

    @property
    def table(self) -> dict[str, float]:
        """The keys of `[models.network]` that the calibration decides."""
        fit = self.parameters
        price = fit.pool.frailties[1].mean * (fit.frailty_prices[2] + math.expm1(fit.surprise))
        return {
            "shape": fit.credit_shape,
            "reversion": -MONTHS * math.log(fit.persistence),
            "surprise": fit.surprise,
            "frailty_price": float(np.clip(price, -20, 20)),
        }


def calibrate_moments(spreads: Floats, tenors: Sequence[float], default_rate: float) -> Calibration:
    """Fit a history of spreads, with a row for each date and a column for each tenor in years; NaN is a gap.

    A spread here is a risk-neutral default rate a year: a CDS spread over its loss given default. `default_rate` is
    the physical one. Raises ValueError for history that cannot be used.
    """
    require(spreads.shape[1:] == (len(tenors),), "spreads", spreads.shape, "a column for each tenor")
    ascending = sorted(set(tenors))
    sample = Moments(*np.full((len(Moments._fields), len(ascending)), np.nan))
    for place, tenor in enumerate(ascending):
        column = spreads[:, list(tenors).index(tenor)]
        quoted = column[np.isfinite(column)]
        if len(quoted) >= FEWEST_OBSERVATIONS:
            sample.spread_means[place] = quoted.mean()
            sample.spread_deviations[place] = quoted.std(ddof=1)
    return match_moments(sample, tuple(ascending), default_rate)


def match_moments(sample: Moments, tenors: Sequence[float], default_rate: float) -> Calibration:
    """Fit a pool to the moments by tenor that are not NaN, given the physical default rate a year."""
    from scipy.optimize import least_squares

    require(0 < default_rate < 1, "default_rate", default_rate, "above 0 and below 1")
    require(all(0 < tenor <= 50 for tenor in tenors), "tenors", tenors, "above 0 and at most 50 years")
    if not (sample.spread_means > 0).any():
        raise ValueError(f"the moment calibration needs a tenor with at least {FEWEST_OBSERVATIONS} positive spreads")
    months = [max(round(tenor * MONTHS), 1) for tenor in tenors]
    start = _start(sample, default_rate)
    known = np.isfinite(sample)
    scale = 100 * np.sqrt(WEIGHTS)[:, None]

    def parameters(values: Floats) -> PoolParameters:
        return _parameters(dict(zip(start, values.tolist(), strict=True)), default_rate)

    def gaps(values: Floats) -> Floats:
        gap = scale * (np.array(long_run_moments(parameters(values), months)) - sample)
        return np.clip(np.nan_to_num(gap[known], nan=1e6), -1e6, 1e6)

    low, high = np.array([_BOUNDS[name] for name in start]).T
    first = np.clip(list(start.values()), low + 1e-9, high - 1e-9)
    found = least_squares(gaps, first, bounds=(low, high), x_scale="jac", ftol=1e-6, max_nfev=200)
    fitted = long_run_moments(parameters(found.x), months)
    warnings = [
        f"{name} is at the edge of its range" for name, edge in zip(start, found.active_mask, strict=True) if edge
    ]
    if (miss := np.nanmax(np.abs(fitted.spread_means / sample.spread_means - 1))) > 0.25:
        warnings.append(f"a tenor's mean spread is missed by {miss:.0%}")
    return Calibration(parameters(found.x), tuple(tenors), sample, fitted, bool(found.success), tuple(warnings))


def _start(sample: Moments, default_rate: float) -> dict[str, float]:
    """The unknowns that these moments can determine, each with a first guess."""
    quoted = np.flatnonzero(sample.spread_means > 0)
    mean = sample.spread_means[quoted[0]]
    deviation = max(sample.spread_deviations[quoted[0]], 1e-9)
    start = {"log_shape": 2 * math.log(mean / deviation), "surprise": math.log(mean / default_rate)}
    if len(quoted) > 1:
        start["credit_tilt"] = 0.005
    if np.isfinite(sample.yield_means).any():
        start |= {"credit_slope": 0.0, "log_rate_shape": 0.5, "rate_tilt": 0.02, "rate_slope": 0.002}
        start["short_rate"] = float(np.nanmin(sample.yield_means))
    return start


def _parameters(unknown: dict[str, float], default_rate: float) -> PoolParameters:
    credit = AutoregressiveGamma.with_mean(default_rate * NAMES / MONTHS, math.exp(unknown["log_shape"]), PERSISTENCE)
    # The rate's frailty has a price of 1, which fixes its unit.
    rate = AutoregressiveGamma(
        math.exp(unknown.get("log_rate_shape", 0.0)), PERSISTENCE, unknown.get("rate_tilt", 0.01)
    )
    credit_price = unknown.get("credit_tilt", 0.0) / credit.scale
    surprise = unknown["surprise"]
    constant = -unknown.get("short_rate", 0.0) / MONTHS
    lagged = []
    for frailty, price, key in ((rate, 1.0, "rate_slope"), (credit, credit_price, "credit_slope")):
        a, b = frailty.transform(np.array(price))
        lagged.append(-float(a) - unknown.get(key, 0.0))
        constant += unknown.get(key, 0.0) * frailty.mean - float(b)
    return PoolParameters(
        names=NAMES,
        persistence=PERSISTENCE,
        rate_shape=rate.shape,
        rate_scale=rate.scale,
        credit_shape=credit.shape,
        credit_scale=credit.scale,
        frailty_prices=(1.0, lagged[0], credit_price - math.expm1(surprise), lagged[1]),
        surprise=surprise,
        constant=constant,
    )
