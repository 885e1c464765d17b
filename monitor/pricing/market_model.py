"""Prices when one index drives both default and loss: Gaspar and Slinko (2005), section 4.3.

With `m = trend / index`, the intensity is `hazard * m ** sensitivity` and the odds of the mean loss are `m` times those
of `lgd`; at 0.5 that is the mean of their Beta(2m, 2), equation (36). A bond loses that share of its value at each
default, so it is discounted at the short spread of equation (14), intensity times mean loss. Each building block of
section 4.3.2 is an expectation over the index's path, here from a differential equation and not from simulation.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filters.market import MarketFilter
from filters.market.diffusion import GRID, TODAY, expectations, rise, running_integral
from filters.numerics.arrays import Floats
from monitor.domain.errors import InputError
from monitor.pricing.bounds import LONGEST_MATURITY, require_within

MOST_INTEGRATED_HAZARD = 50.0
TIME_GRID = np.linspace(0.0, 1.0, 201) ** 2


class IndexDependence(NamedTuple):
    """Which of the three follow the index. The others stay at their values at trend."""

    intensity: bool
    recovery: bool
    volatility: bool


DEPENDENCE = {n + 1: IndexDependence(bool(n & 4), bool(n & 2), bool(n & 1)) for n in range(8)}
"""By the number of the "scenario" in the paper's table 2: in 1 nothing follows the index, and in 8 everything."""


@dataclass(frozen=True)
class MarketModelPrice:
    maturity: float
    short_spread: float
    forward_spread: float
    """Instantaneous, at the maturity: equation (15)."""
    bond: float
    zero_recovery_bond: float
    survival: float
    digital: float
    """The price of 1 paid at a default before the maturity."""


def market_prices(
    model: MarketFilter,
    maturities: Iterable[float],
    hazard: float = 0.05,
    lgd: float = 0.5,
    rate: float = 0.05,
    scenario: int = 8,
) -> list[MarketModelPrice]:
    """Give a name's spreads and prices at each maturity, in years, at a constant risk-free `rate`.

    `hazard` and `lgd` are the name's when the index is at its trend. `scenario` is a key of `DEPENDENCE`.
    """
    if scenario not in DEPENDENCE:
        raise InputError(f"scenario must be a whole number from 1 to 8, not {scenario!r}")
    require_within("hazard", hazard, 0, 1e4)
    require_within("lgd", lgd, 0, 1)
    require_within("rate", rate, -1, 1)
    follows = DEPENDENCE[scenario]
    parameters = model.parameters
    factor = model.factor * rise(GRID, parameters.sensitivity) if follows.intensity else np.ones_like(GRID)
    depression = model.depression / GRID
    loss = lgd * depression / (lgd * depression + 1 - lgd) if follows.recovery else lgd
    variance = (parameters.volatility * GRID) ** 2 * (depression if follows.volatility else 1.0)
    return [_price(maturity, variance, hazard * factor, hazard * factor * loss, rate) for maturity in maturities]


def _price(maturity: float, variance: Floats, intensity: Floats, spread: Floats, rate: float) -> MarketModelPrice:
    """Price one maturity, from the index's variance, the intensity and the short spread at each point of `GRID`."""
    require_within("maturity", maturity, 0, LONGEST_MATURITY)
    if intensity[TODAY] * maturity > MOST_INTEGRATED_HAZARD:
        raise InputError(f"maturity {maturity:g}: at a hazard of {intensity[TODAY]:g} the name cannot last so long")
    times = TIME_GRID * maturity
    kept, losing = expectations(np.column_stack([np.ones_like(GRID), spread]), variance, spread, times).T
    alive = expectations(np.ones((len(GRID), 1)), variance, intensity, times)[:, 0]
    discount = math.exp(-rate * maturity)
    # The digital by parts: 1 paid at the maturity after a default, plus interest from the default until then.
    interest = rate * running_integral(np.exp(-rate * times) * (1 - alive), times)[-1]
    return MarketModelPrice(
        maturity=maturity,
        short_spread=float(losing[0]),
        forward_spread=float(losing[-1] / kept[-1]),
        bond=float(discount * kept[-1]),
        zero_recovery_bond=float(discount * alive[-1]),
        survival=float(alive[-1]),
        digital=float(discount * (1 - alive[-1]) + interest),
    )
