"""Simulated histories of the `regime` model, for checking estimators against known parameters."""

from typing import NamedTuple

import numpy as np

from filters.evidence import UNLISTED
from filters.numerics.arrays import Floats, Ints
from filters.regime.chain import Chain
from filters.regime.parameters import RegimeParameters


class SimulatedHistory(NamedTuple):
    """Times are years from the start."""

    entered: Floats
    """When each spell began."""
    states: Ints
    """Each spell's state, by its place in `states`."""
    defaults: Floats


def simulate(parameters: RegimeParameters, defaults_per_year: float, years: float, seed: int) -> SimulatedHistory:
    """A path from the prior, and the defaults of unlisted names that expect so many a year at factor 1."""
    if parameters.cir is not None:
        raise ValueError("cir cannot be simulated without names")
    chain = Chain(parameters, (UNLISTED,))
    random = np.random.default_rng(seed)
    rates = np.maximum(chain.generator, 0.0)
    entered = [0.0]
    states = [random.choice(len(rates), p=chain.prior)]
    while (leaving := rates[states[-1]].sum()) and (time := entered[-1] + random.exponential(1 / leaving)) < years:
        entered.append(time)
        states.append(random.choice(len(rates), p=rates[states[-1]] / leaving))
    lengths = np.diff([*entered, years])
    spells = np.repeat(np.arange(len(states)), random.poisson(defaults_per_year * chain.values[states] * lengths))
    defaults = np.array(entered)[spells] + random.random(len(spells)) * lengths[spells]
    return SimulatedHistory(np.array(entered), np.array(states), np.sort(defaults))
