"""Scenarios for a network: each name's default probability is exact, and their dependence is approximate.

Under contagion no scenarios make defaults independent, so losses are simulated. Whatever needs only a name's own
probability uses these: one gamma factor, with the dispersion of the total count, behind each name's exact survival.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from filters.forecast import Forecast
from filters.network.affine import Affine, Numbers
from filters.network.structure import PROBED_HAZARDS, NetworkStructure
from filters.numerics.arrays import Floats
from filters.numerics.gamma_rule import gamma_rule

LogMean = Callable[[Affine], Numbers]
"""The log of the mean of the exponential, under today's beliefs."""

LEAST_SHAPE = 0.5
"""A wilder factor could not give a risky name its probability with a quadrature's smallest node."""


@dataclass(frozen=True, kw_only=True)
class NetworkForecast(Forecast):
    shape: float
    common: Floats
    """The gamma factor of each scenario, with mean 1."""
    own_hazard: Callable[[int], Callable[[Floats], Floats]]
    """For a sector: from base hazards times years at risk to minus the log of survival."""

    def integrated_hazard(self, base: Floats, group: int = 0) -> Floats:
        # Inverts the gamma law's Laplace transform, (1 + x / shape) ** -shape.
        growth = np.minimum(self.own_hazard(group)(base) / self.shape, 100.0)
        return np.multiply.outer(self.common, self.shape * np.expm1(growth))


def network_forecast(
    network: NetworkStructure,
    log_mean: LogMean,
    means: Floats,
    groups: tuple[int, ...],
    horizon: float,
    expected_defaults: float,
) -> NetworkForecast:
    """Give the scenarios, from each sector's mean factor over the horizon and each segment's sector (`groups`)."""
    mean = float(network.mix @ means)
    shape = _dispersion_shape(network, log_mean, mean, horizon)
    common, weights = gamma_rule(shape, shape, max(expected_defaults * min(mean, 10.0), 50.0))
    own_hazard = cache(lambda sector: _hazard_curve(-log_mean(network.survival(horizon, sector)), horizon))
    factors = np.multiply.outer(common, means)
    return NetworkForecast(
        horizon, weights, factors, mean * common, groups, shape=shape, common=common, own_hazard=own_hazard
    )


def _dispersion_shape(network: NetworkStructure, log_mean: LogMean, mean: float, horizon: float) -> float:
    """The shape of the gamma law that gives a thin slice of the universe its first two factorial moments."""
    thin = 1e-4 * min(1 / max(mean * horizon, 1e-9), float(network.sizes.sum()) or 1.0)
    once, twice = log_mean(network.joint_survival(np.outer([thin, 2 * thin], network.mix), horizon))
    return float(np.clip(once**2 / max(twice - 2 * once, 1e-300), LEAST_SHAPE, 1e6))


def _hazard_curve(integrated: Floats, horizon: float) -> Callable[[Floats], Floats]:
    from scipy.interpolate import CubicSpline

    probed = PROBED_HAZARDS * horizon
    log_ratio = CubicSpline(np.log(probed), np.log(np.maximum(integrated / probed, 1e-300)))
    return lambda base: base * np.exp(log_ratio(np.log(np.clip(base, probed[0], probed[-1]))))
