"""Chances of default in every row, and sums over a sector's names that are weighted by them."""

from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import inner_kernel, kernel
from filters.numerics.elementary import default_chance
from monitor.risk.transform.sectors.rows import FactorRows


class RowChances(NamedTuple):
    """Of single steps that are sorted by sector."""

    first: Ints
    """Sector `k` has the steps from `first[k]` to `first[k + 1]`."""
    chance: Floats
    """By step, and by row from its sector's first."""


@kernel(fastmath={"contract"})
def step_chances(
    rows: FactorRows, first: Ints, hazard: Floats, average: Floats, joined: Flags, poisson: bool
) -> Floats:
    """The `chance` of `RowChances`, from each step's hazard up to its maturity, by scenario.

    A step's chances are scaled to their exact `average`, so that no rule, however short, moves a name's own.
    """
    chance = np.zeros((len(hazard), rows.widest))
    for k in range(len(first) - 1):
        starts = rows.local[k]
        factor = rows.factor[rows.first[k, 0] : rows.first[k, -1]]
        weight = rows.weight[rows.first[k, 0] : rows.first[k, -1]]
        for n in range(first[k], first[k + 1]):
            own = chance[n]
            for s in range(len(starts) - 1):
                for row in range(starts[s], starts[s + 1]):
                    own[row] = hazard[n, s] * factor[row]
            for row in range(0 if poisson else len(factor)):
                own[row] = default_chance(own[row])
        for n in range(first[k], first[k + 1]):
            own = chance[n]
            for row in range(len(factor) if joined[n] else 0):
                own[row] = max(own[row] - chance[n + 1, row], 0.0)
            for s in range(len(starts) - 1):
                total = 1e-300
                for row in range(starts[s], starts[s + 1]):
                    total += weight[row] * own[row]
                scale = average[n, s] / total
                for row in range(starts[s], starts[s + 1]):
                    own[row] = own[row] * scale if scale < 2 else average[n, s]
    return chance


@kernel(fastmath=True)
def any_losses(
    rows: FactorRows, node_first: Ints, totals: Floats, first: Ints, chance: Floats, joined: Flags, poisson: bool
) -> Floats:
    """By scenario, the chance of any default that costs or gains. `totals` is the pooled hazard at each node."""
    any_loss = np.zeros(len(totals))
    own = np.zeros(chance.shape[1])
    for k in range(len(first) - 1):
        start = rows.first[k, 0]
        hit = np.zeros(rows.first[k, -1] - start)
        for n in range(first[k], first[k + 1]):
            for row in range(len(hit)):
                own[row] += chance[n, row]
            for row in range(0 if joined[n] else len(hit)):
                hit[row] += (1 - hit[row]) * (default_chance(own[row]) if poisson else own[row])
                own[row] = 0.0
        for s in range(len(totals)):
            pooled = 0.0
            for node in range(node_first[k], node_first[k + 1]):
                pooled += totals[s, node]
            pooled = max(pooled, 0.0)
            mixed = 0.0
            for row in range(rows.first[k, s], rows.first[k, s + 1]):
                single = hit[row - start]
                mixed += rows.weight[row] * (single + (1 - single) * default_chance(pooled * rows.factor[row]))
            any_loss[s] += (1 - any_loss[s]) * mixed
    return any_loss


@kernel(fastmath={"contract", "reassoc"})
def node_sums(rows: FactorRows, first: Ints, hazard: Floats, figures: Floats, poisson: bool) -> Floats:
    """By figure and row: the sum over the sector's nodes of chance times the figure, given by scenario and node."""
    sums = np.zeros((len(figures), len(rows.factor)))
    chance = np.empty(hazard.shape[1])
    for k in range(len(first) - 1):
        for s in range(len(hazard)):
            hazards = hazard[s, first[k] : first[k + 1]]
            for row in range(rows.first[k, s], rows.first[k, s + 1]):
                fill_chances(chance, hazards, rows.factor[row], poisson)
                for which in range(len(figures)):
                    values = figures[which, s, first[k] : first[k + 1]]
                    total = 0.0
                    for h in range(len(values)):
                        total += chance[h] * values[h]
                    sums[which, row] = total
    return sums


@inner_kernel(fastmath={"contract"})
def fill_chances(chance: Floats, hazard: Floats, factor: float, poisson: bool) -> None:
    """Begin `chance` with the chances of default, or expected defaults, at these hazards times a sector's factor."""
    if poisson:
        for h in range(len(hazard)):
            chance[h] = hazard[h] * factor
    else:
        for h in range(len(hazard)):
            chance[h] = default_chance(hazard[h] * factor)


@kernel(fastmath=True)
def step_sums(rows: FactorRows, first: Ints, chance: Floats, figures: Floats) -> Floats:
    """As `node_sums` for single steps, whose figures are given by step and scenario."""
    sums = np.zeros((len(figures), len(rows.factor)))
    for which in range(len(figures)):
        for k in range(len(first) - 1):
            for n in range(first[k], first[k + 1]):
                for s in range(figures.shape[2]):
                    for row in range(rows.local[k, s], rows.local[k, s + 1]):
                        sums[which, rows.first[k, 0] + row] += chance[n, row] * figures[which, n, s]
    return sums
