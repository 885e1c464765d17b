"""Hazards and chances of default under a forecast, without links, for names of mixed groups."""

import numpy as np

from filters.forecast import Forecast
from filters.numerics.arrays import Floats, Ints

NAMES_AT_ONCE = 4096


def name_chunks(count: int) -> list[Ints]:
    """The indices below `count`, in chunks small enough for an array by scenario and name."""
    return [np.arange(first, min(first + NAMES_AT_ONCE, count)) for first in range(0, count, NAMES_AT_ONCE)]


def scenario_hazards(forecast: Forecast, base: Floats, group: Ints) -> Floats:
    """The integrated hazard of names with these bases and groups; shape (scenarios, names)."""
    hazard = np.empty((len(forecast.weights), len(base)))
    for each in np.unique(group).tolist():
        hazard[:, group == each] = forecast.integrated_hazard(base[group == each], each)
    return hazard


def marginal_probability(forecast: Forecast, base: Floats, group: Ints) -> Floats:
    """The chance of default of names with these bases and groups, averaged over the scenarios."""
    probability = np.empty(len(base))
    for part in name_chunks(len(base)):
        probability[part] = forecast.weights @ -np.expm1(-scenario_hazards(forecast, base[part], group[part]))
    return probability
