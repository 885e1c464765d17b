"""A forecast's view of names of any groups, without links."""

import numpy as np

from filters.forecast import Forecast
from filters.numerics.arrays import Floats, Ints

NAMES_AT_ONCE = 4096


def parts(count: int) -> list[Ints]:
    return [np.arange(first, min(first + NAMES_AT_ONCE, count)) for first in range(0, count, NAMES_AT_ONCE)]


def scenario_hazards(forecast: Forecast, base: Floats, group: Ints) -> Floats:
    """Shape (scenarios, names)."""
    hazard = np.empty((len(forecast.weights), len(base)))
    for each in np.unique(group).tolist():
        hazard[:, group == each] = forecast.integrated_hazard(base[group == each], each)
    return hazard


def marginal_probability(forecast: Forecast, base: Floats, group: Ints) -> Floats:
    probability = np.empty(len(base))
    for part in parts(len(base)):
        probability[part] = forecast.weights @ -np.expm1(-scenario_hazards(forecast, base[part], group[part]))
    return probability
