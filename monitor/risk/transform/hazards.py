"""From nominal hazards and kinds to hazards and chances of default in each scenario of a forecast.

Under sector factors, every sector's quoted names need a calibration of their own. So the forecast is tabulated once,
for all books, and a compiled loop reads the table.
"""

import math
import weakref
from typing import NamedTuple

import numpy as np

from filters.forecast import Forecast
from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import inner_kernel, kernel
from filters.numerics.elementary import default_chance, exp, log1p
from monitor.risk.forecasts import SectorGammas
from monitor.risk.margins import LARGEST_TARGET, calibrated_base

LOWEST_LOG = -24.0
HIGHEST_LOG = 10.0
LOG_SPACING = 0.125
"""Of the table, in the log of base hazard times years. Beyond its ends, hazard is in proportion to that."""
STENCIL = 6
LARGEST_COUNT = 1e6
LARGEST_HAZARD = 1e100

_STENCIL_SCALES = 1 / np.prod(np.subtract.outer(np.arange(STENCIL), np.arange(STENCIL)) + np.eye(STENCIL), axis=1)
_TABLES: dict[int, Floats] = {}
"""By the identity of a forecast, for as long as it lives."""


class ScenarioHazards(NamedTuple):
    """Both have the shape (scenarios, hazards)."""

    hazard: Floats
    """Integrated over the time at risk, before any sector's factor multiplies it."""
    chance: Floats
    """The chance of default, or the expected number of defaults, averaged over the sector's factor."""


def scenario_hazards(
    forecast: Forecast, gammas: SectorGammas | None, nominal: Floats, kind: Ints, *, counted: bool
) -> ScenarioHazards:
    """The hazards and chances for these nominal hazards and kinds. If `counted`, a name can default many times."""
    if gammas is not None:
        laws = (gammas.shape, gammas.scale, gammas.mean)
        return ScenarioHazards(*_from_table(_table(forecast), forecast.weights, nominal, kind, *laws, counted))
    hazard = np.empty((len(forecast.weights), len(nominal)))
    kinds = np.bincount(kind).nonzero()[0].tolist()
    for each in kinds:
        chosen = kind == each if len(kinds) > 1 else slice(None)
        group = each // 2
        base = calibrated_base(forecast, nominal[chosen], group) if each % 2 else nominal[chosen]
        hazard[:, chosen] = forecast.integrated_hazard(base, group)
    hazard = np.minimum(hazard, LARGEST_COUNT)
    return ScenarioHazards(hazard, hazard if counted else -np.expm1(-hazard))


def step_probabilities(by_maturity: Floats, joined: Flags) -> Floats:
    """By step and scenario, the chance of default within the step, from that of default before its maturity."""
    probability = np.array(by_maturity, order="C")
    if len(earlier := joined.nonzero()[0]):
        probability[earlier] = np.maximum(probability[earlier] - probability[earlier + 1], 0.0)
    return probability


def _table(forecast: Forecast) -> Floats:
    """The log of hazard over base, by group, base and scenario. One base serves where they are in proportion."""
    if (table := _TABLES.get(id(forecast))) is None:
        bases = np.ones(1)
        if type(forecast).integrated_hazard is not Forecast.integrated_hazard:
            bases = np.exp(np.arange(LOWEST_LOG, HIGHEST_LOG, LOG_SPACING))
        ratios = [forecast.integrated_hazard(bases, group) / bases for group in range(forecast.factors.shape[1])]
        table = np.ascontiguousarray(np.log(np.maximum(ratios, 1e-300)).transpose(0, 2, 1))
        _TABLES[id(forecast)] = table
        weakref.finalize(forecast, _TABLES.pop, id(forecast), None)
    return table


@inner_kernel(fastmath={"contract", "reassoc"})
def _read(table: Floats, log_base: float, shape: float, scale: float, hazard: Floats, chance: Floats) -> None:
    """Fill `hazard` and `chance` by scenario, for one base, from one group's table and one sector's gamma law."""
    points = min(len(table), STENCIL)
    place = min(max((log_base - LOWEST_LOG) / LOG_SPACING, 0.0), len(table) - 1.0)
    first = min(max(int(place) - STENCIL // 2 + 1, 0), len(table) - points)
    for s in range(len(hazard)):
        hazard[s] = log_base
    for j in range(points):
        weight = _STENCIL_SCALES[j] if points > 1 else 1.0
        for other in range(points):
            weight *= place - first - other if other != j else 1.0
        row = table[first + j]
        for s in range(len(hazard)):
            hazard[s] += weight * row[s]
    for s in range(len(hazard)):
        value = exp(hazard[s])
        hazard[s] = value if value < LARGEST_HAZARD else LARGEST_HAZARD
    if shape:
        for s in range(len(hazard)):
            chance[s] = shape * log1p(scale * hazard[s])
    else:
        for s in range(len(hazard)):
            chance[s] = hazard[s]
    for s in range(len(hazard)):
        chance[s] = default_chance(chance[s])


@inner_kernel()
def _calibrate(
    table: Floats, weights: Floats, target: float, guess: float, shape: float, scale: float, out: Floats
) -> float:
    """Solve for the log base whose chance of default, over all scenarios, is `1 - exp(-target)`, and return it.

    It is the secant method within a bracket. The two rows of `out` are left as `_read` fills them at the solution.
    """
    wanted = math.log(min(max(target, 1e-20), LARGEST_TARGET))
    low = -100.0
    high = 200.0
    slope = 1.0
    last = guess
    last_miss = 0.0
    for turn in range(100):
        _read(table, guess, shape, scale, out[0], out[1])
        probability = 0.0
        for s in range(len(weights)):
            probability += weights[s] * out[1, s]
        miss = math.log(-math.log1p(-min(max(probability, 1e-300), 1 - 1e-15))) - wanted
        if abs(miss) < min(1e-11 / max(1 - probability, 1e-15), 0.1) or high - low < 1e-9:
            break
        low = guess if miss < 0 else low
        high = high if miss < 0 else guess
        if turn and miss != last_miss:
            slope = max((miss - last_miss) / (guess - last), 1e-3)
        last = guess
        last_miss = miss
        guess -= miss / slope
        if not low < guess < high or turn > 30:
            guess = (low + high) / 2
    return guess


@kernel
def _from_table(
    table: Floats,
    weights: Floats,
    nominal: Floats,
    kind: Ints,
    shape: Floats,
    scale: Floats,
    mean: Floats,
    counted: bool,
) -> tuple[Floats, Floats]:
    """The arrays of `ScenarioHazards`. Each calibration starts from the one before, which is often its neighbour."""
    hazard = np.zeros((len(weights), len(nominal)))
    chance = np.zeros((len(weights), len(nominal)))
    one = np.empty((2, len(weights)))
    shift = 0.0
    for n in range(len(nominal)):
        if nominal[n] <= 0:
            continue
        sector, group = divmod(kind[n] // 2, len(table))
        log_base = math.log(nominal[n])
        if kind[n] % 2:
            solved = _calibrate(table[group], weights, nominal[n], log_base + shift, shape[sector], scale[sector], one)
            shift = min(max(solved - log_base, -5.0), 5.0)
        else:
            _read(table[group], log_base, shape[sector], scale[sector], one[0], one[1])
        for s in range(len(weights)):
            hazard[s, n] = min(one[0, s], LARGEST_COUNT) if counted else one[0, s]
            chance[s, n] = hazard[s, n] * mean[sector] if counted else one[1, s]
    return hazard, chance
