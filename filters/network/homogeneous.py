"""A pool of like names under the paper's own discount factor: Gouriéroux, Monfort and Renne (2013), sections 3 and 5.1.

The period is a month. A credit frailty F2 is the pool's expected count of defaults, a second frailty F1 drives the
risk-free rate, and the discount factor is exp(delta_0 + delta_F . (F1', F1, F2', F2) + delta_S defaults).
"""

import math
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from filters.base import Parameters, require, require_positive
from filters.network.affine import Affine, AutoregressiveGamma, Exponent, SegmentPool
from filters.numerics.arrays import Floats

MONTHS = 12
COMPLEX_STEP = 1e-30
"""The imaginary part of f(i step) over the step is f'(0), with no cancellation."""
CIRCLE_POINTS = 32


class PoolParameters(Parameters, frozen=True, kw_only=True):
    """The defaults are the paper's model M1 of BBB banks, from its Table 1."""

    names: int = 100
    persistence: float = 0.95
    rate_shape: float = 1.55
    rate_scale: float = 0.022
    credit_shape: float = 0.428
    credit_scale: float = 0.004
    frailty_prices: tuple[float, float, float, float] = (1.0, -0.974, 3.045, -5.063)
    surprise: float = 1.163
    constant: float = -0.044

    def __post_init__(self) -> None:
        require(1 <= self.names <= 1e9, "names", self.names, "from 1 to 1e9")
        require(0 <= self.persistence < 1, "persistence", self.persistence, "at least 0 and below 1")
        for key in ("rate_shape", "rate_scale", "credit_shape", "credit_scale"):
            require_positive(key, getattr(self, key))
        require(abs(self.surprise) <= 10, "surprise", self.surprise, "from -10 to 10")
        require(math.isfinite(self.constant), "constant", self.constant, "finite")
        require(all(map(math.isfinite, self.frailty_prices)), "frailty_prices", self.frailty_prices, "finite")

    @property
    def pool(self) -> SegmentPool:
        rate = AutoregressiveGamma(self.rate_shape, self.persistence, self.rate_scale)
        credit = AutoregressiveGamma(self.credit_shape, self.persistence, self.credit_scale)
        return SegmentPool(np.ones(1), np.zeros(1), np.array([[0.0, 1.0]]), (rate, credit), np.zeros((1, 1)), 0.0)

    @property
    def discount(self) -> Exponent:
        """Without delta_0, which cancels from every forward price."""
        prices = np.array(self.frailty_prices)
        return Exponent(counts=np.array([self.surprise]), frailties=prices[::2], last_frailties=prices[1::2])


class Moments(NamedTuple):
    """Long-run moments of yields and spreads, by tenor. A spread is the forward price of a name's default, a year."""

    yield_means: Floats
    yield_deviations: Floats
    spread_means: Floats
    spread_deviations: Floats
    correlations: Floats


def risk_neutral_intensity(intensity: float, surprise: float) -> float:
    """Give the risk-neutral intensity over one period, from the physical one and delta_S: Proposition 2."""
    return intensity + math.log1p(-math.expm1(-intensity) * math.expm1(surprise))


def projected(pool: SegmentPool, discount: Exponent) -> Exponent:
    """The standard approach's discount factor, with each count replaced by its prediction: equation (3.4)."""
    return discount._replace(counts=0.0, factors=discount.factors + pool.sizes * np.expm1(discount.counts))


def forward_counts(pool: SegmentPool, discount: Exponent, periods: int) -> Affine:
    """The forward price of each segment's count of defaults, as a function of the state: (4.1), differentiated."""
    logs = pool.transform(discount.plus(Exponent(counts=1j * COMPLEX_STEP * np.eye(len(pool.sizes)))), periods)
    return Affine(*(part.imag / COMPLEX_STEP for part in logs))


def joint_default_price(
    parameters: PoolParameters, discount: Exponent, frailties: Floats, months: int, count: int
) -> float:
    """The forward price of the default of `count` given names: Corollary 3, by Cauchy's integral."""
    pool = parameters.pool
    none = np.zeros(1)
    mean = float(forward_counts(pool, discount, months).at(frailties, none)[0])
    # A circle well inside the transform's domain, whose edge is about one over the count's scale away.
    radius = 0.1 * min(parameters.credit_shape, count) / max(mean, parameters.credit_scale * months, 0.2)
    radius = min(radius, 0.5)
    circle = np.append(1 + radius * np.exp(2j * np.pi * np.arange(CIRCLE_POINTS) / CIRCLE_POINTS), 1.0)
    logs = pool.transform(discount.plus(Exponent(counts=np.log(circle)[:, None])), months).at(frailties, none)
    coefficient = np.fft.fft(np.exp(logs[:-1] - logs[-1]))[count].real / CIRCLE_POINTS / radius**count
    return max(float(coefficient), 0.0) / math.comb(parameters.names, count)


def long_run_moments(parameters: PoolParameters, months: Sequence[int]) -> Moments:
    """Give the moments at tenors of so many months. Yields and spreads are linear in the frailties: (5.1)."""
    pool = parameters.pool
    years = np.array(months)[:, None] / MONTHS
    exponent = parameters.discount.plus(Exponent(counts=np.array([1j * COMPLEX_STEP])))
    with np.errstate(all="ignore"):
        every = list(islice(pool.transforms(exponent), max(months) + 1))
    logs = np.array([np.append(every[month].frailties, every[month].constant) for month in months])
    yields = -logs.real / years
    spreads = logs.imag / COMPLEX_STEP / years / parameters.names
    means = np.array([*(frailty.mean for frailty in pool.frailties), 1.0])
    variances = np.array([*(frailty.variance for frailty in pool.frailties), 0.0])
    yield_deviations = np.sqrt(yields**2 @ variances)
    spread_deviations = np.sqrt(spreads**2 @ variances)
    correlations = (yields * spreads) @ variances / np.maximum(yield_deviations * spread_deviations, 1e-300)
    yield_means = yields @ means - MONTHS * parameters.constant
    return Moments(yield_means, yield_deviations, spreads @ means, spread_deviations, correlations)
