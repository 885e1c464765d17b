"""Prices with default surprise under a live network: Gouriéroux, Monfort and Renne (2013), (2.11) and (4.1).

The discount factor grows as exp(surprise * defaults) and with the frailty, and is scaled each day to leave the
risk-free rate alone, as in their footnote 7. The risk-neutral law is then a network too: its frailty is tilted, and
each intensity is exp(surprise) times the physical one, so more defaults breed more contagion. The standard approach
keeps the tilt and drops the rest. Prices are forward prices, paid at the horizon.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filters.network import LARGEST_FACTOR, NetworkFilter
from filters.network.affine import SegmentPool
from filters.numerics.arrays import Floats, Ints


class PriceSplit(NamedTuple):
    """The price of defaults by sector, which is the sum of the last three. `physical` is the plain expectation."""

    physical: Floats
    standard: Floats
    causality: Floats
    """What is added because priced defaults move later intensities."""
    surprise: Floats
    """The price of defaults less their intensity."""

    @property
    def price(self) -> Floats:
        return self.standard + self.causality + self.surprise


class _PricingPools(NamedTuple):
    physical: SegmentPool
    standard: SegmentPool
    risk_neutral: SegmentPool
    premium: Floats
    periods: int


def _pricing_pools(model: NetworkFilter, horizon: float) -> _PricingPools:
    pool, periods = model.network.over(horizon)
    premium = np.exp(model.sectors.values(model.parameters.surprise, 0.0))
    standard = replace(pool, frailties=(pool.frailties[0].tilted(model.parameters.frailty_price),))
    return _PricingPools(pool, standard, replace(standard, sizes=pool.sizes * premium), premium, periods)


def split_prices(model: NetworkFilter, horizon: float) -> PriceSplit:
    """Give the price of each sector's defaults within the horizon, for each unit of base hazard and each year."""
    pools = _pricing_pools(model, horizon)
    state = (np.array([model.frailty]), model.excitement)
    physical, standard, caused = (
        np.minimum(pool.mean_factors(pools.periods).at(*state), LARGEST_FACTOR) for pool in pools[:3]
    )
    return PriceSplit(physical, standard, caused - standard, (pools.premium - 1) * caused)


def joint_default(model: NetworkFilter, hazards: Floats, sectors: Ints, horizon: float) -> tuple[float, float, float]:
    """Give the probability, the standard price and the price of the default of all these names within the horizon.

    Corollary 3 differentiates the transform. Taking differences instead, over the subsets of names that survive, lets
    the names differ and default only once.
    """
    pools = _pricing_pools(model, horizon)
    chosen = np.arange(1, 2 ** len(hazards))[:, None] >> np.arange(len(hazards)) & 1
    by_sector = (chosen * hazards) @ np.eye(len(model.sectors.names))[sectors]
    no_hit = model.network.no_hit(by_sector, horizon / pools.periods)
    signs = (-1) ** chosen.sum(axis=1)

    def chance(pool: SegmentPool, premium: Floats | float = 1.0) -> float:
        logs = pool.transform(no_hit._replace(factors=no_hit.factors * premium), pools.periods)
        return float(np.clip(signs @ np.expm1(model.log_mean(logs)), 0.0, 1.0))

    return chance(pools.physical), chance(pools.standard), chance(pools.risk_neutral, pools.premium)
