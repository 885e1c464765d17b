"""The one-factor Gaussian copula (Vasicek, 2002): the static benchmark, which learns nothing.

A name defaults within the horizon when `sqrt(correlation) Z + sqrt(1 - correlation) E` exceeds the normal quantile of
its survival probability. `Z` is common and `E` its own, so each value of `Z` is a scenario.

Gauss-Hermite nodes are thinnest where a large book needs them most, in the bad tail. This uses the trapezoid rule
instead, in a coordinate that stretches where the count of defaults is sensitive to `Z`. For a smooth integrand it
converges as fast.

>>> from filters.evidence import Context
>>> forecast = GaussianFilter(GaussianParameters(correlation=0.2), Context(start=0)).forecast(1.0)
>>> forecast.default_probability(-np.log1p(-np.array([0.01]))).round(6)
array([0.01])
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit, log_ndtr, ndtri, ndtri_exp

from filters.base import Filter, Parameters, PlainData, require
from filters.evidence import Day
from filters.forecast import Forecast
from filters.numerics.arrays import Floats
from filters.numerics.quadrature import MOST_NODES, WIDEST_GAP

TYPICAL_HAZARD = 0.01
"""The factor of a scenario, which moves LGD, is the hazard of such a name there over its average hazard."""
DESIGN_PD = 0.005
"""Nodes are placed for a book of such names. Safer names are more sensitive to `Z`, default for default."""
SMALLEST_BOOK = 32.0
"""In expected defaults. A book that expects fewer may be a large one of much safer names."""
LOWEST = -6.0
HIGHEST = 7.5
FAR_TAIL = 4.3
"""One chance in 100,000. Beyond it the nodes thin out again."""
SMALLEST_FACTOR = 1e-12


class GaussianParameters(Parameters, frozen=True, kw_only=True):
    """The `[models.gaussian]` table."""

    correlation: float = 0.2

    def __post_init__(self) -> None:
        require(0 <= self.correlation <= 0.99, "correlation", self.correlation, "from 0 to 0.99")


@dataclass(frozen=True, kw_only=True)
class CopulaForecast(Forecast):
    """Scenarios of `Z`, in which a name's hazard is not in proportion to its base hazard."""

    correlation: float
    common: Floats
    """`Z` in each scenario; high is bad."""

    def integrated_hazard(self, base: Floats, group: int = 0) -> Floats:
        return _given_common(self.common, self.correlation, base)


class GaussianFilter(Filter):
    """The copula behind the filters' interface. It has no state, and its mean factor is always 1."""

    parameters_type = GaussianParameters
    parameters: GaussianParameters
    benchmark = True

    def advance(self, day: Day) -> None:
        """The copula is static."""

    def read(self, day: Day) -> None:
        """The copula is static."""

    def mean_factor(self, horizon: float) -> Floats:
        return np.ones(1)

    def forecast(self, horizon: float, expected_defaults: float = 100.0) -> Forecast:
        # Books of about the same size share their nodes, so that scenarios do not move with every quote.
        size = 2 ** (math.ceil(2 * math.log2(max(expected_defaults, SMALLEST_BOOK))) / 2)
        return _scenarios(self.parameters.correlation, horizon, size)

    def summary(self) -> PlainData:
        return {"factor": 1.0}

    def save(self) -> PlainData:
        return {}

    def restore(self, saved: PlainData) -> None:
        """There is no state."""


def _given_common(common: Floats, correlation: float, base: Floats) -> Floats:
    """Minus the log of survival for each `Z` (rows) and each base hazard times years at risk (columns)."""
    return -log_ndtr(np.add.outer(-math.sqrt(correlation) * common, ndtri_exp(-base)) / math.sqrt(1 - correlation))


@lru_cache(maxsize=128)
def _scenarios(correlation: float, horizon: float, expected_defaults: float) -> Forecast:
    common, weights = _nodes(correlation, expected_defaults)
    typical = _given_common(common, correlation, np.array([max(TYPICAL_HAZARD * horizon, 1e-9)]))
    factors = np.maximum(typical / (weights @ typical), SMALLEST_FACTOR)
    return CopulaForecast(horizon, weights, factors, factors[:, 0], correlation=correlation, common=common)


def _nodes(correlation: float, expected_defaults: float) -> tuple[Floats, Floats]:
    if correlation == 0:
        return np.zeros(1), np.ones(1)
    common = np.linspace(LOWEST, HIGHEST, 20_001)
    density = _node_density(common, correlation, expected_defaults)
    stretched = np.concatenate([[0.0], np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(common))])
    nodes = np.interp(np.arange(stretched[-1]), stretched, common)
    weights = np.exp(-(nodes**2) / 2) / np.interp(nodes, common, density)
    return nodes, weights / weights.sum()


def _node_density(common: Floats, correlation: float, expected_defaults: float) -> Floats:
    """Nodes for each unit of `Z`: enough for any one name's default probability, and for the book's count."""
    slope = math.sqrt(correlation / (1 - correlation))
    score = ndtri(DESIGN_PD) / math.sqrt(1 - correlation) + slope * common
    # By how many of its own deviations the binomial count moves when Z moves by 1.
    per_name = np.exp(-(score**2 + math.log(2 * math.pi) + log_ndtr(score) + log_ndtr(-score)) / 2)
    for_count = math.sqrt(expected_defaults / DESIGN_PD) * slope * per_name / WIDEST_GAP
    for_count *= expit(3 * (FAR_TAIL - common))
    for_count *= min(1.0, 2 * MOST_NODES / (for_count.mean() * (HIGHEST - LOWEST)))
    return np.hypot(1.2 * math.hypot(1.0, slope), for_count)
