"""Where the pooled names' series matters in each row, which names it cannot take, and how many powers it needs."""

from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import kernel
from filters.numerics.elementary import exp, log1p
from monitor.risk.transform.bands import SERIES_REACH
from monitor.risk.transform.pools import HAZARD_NODES
from monitor.risk.transform.sectors.dots import add_dots

MOST_POWERS = 32
DEAD = 4.0
"""A row is dead where the log of its modulus is this far below that of its tolerance."""

_allocating = kernel(fastmath=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


class PooledNames(NamedTuple):
    """A book's histogram, with its nodes sorted by sector."""

    weights: Floats
    """By class and node."""
    counts: Floats
    """By cell and node."""
    occupied: Flags
    """By cell and panel."""
    first_class: Ints
    first_node: Ints
    """Where each cell's classes, and each sector's nodes, begin; and where the last end."""
    hazard: Floats
    """By scenario and node."""
    stretch: Floats
    """By row and cell."""
    valid: Flags
    """By cell and scenario: whether the cell may be pooled at all."""
    margin: Floats
    """By cell: how much |u| can grow between the frequencies that are worked out."""
    needed: Floats
    """By row: minus the log of the error that its transform may have."""
    most_rows: int
    most_nodes: int
    """In one scenario, and in one sector."""
    poisson: bool


class PooledPart(NamedTuple):
    """The series at some frequencies, and what was decided on the way."""

    logs: Floats
    """By row: the real parts, and then the imaginary ones."""
    alive: Flags
    """By row and frequency. Elsewhere the transform is negligible, and the series may be far from it."""
    powers: Ints
    """By row and cell."""
    refused: Flags
    """By cell, panel and scenario: whether the names there are left out of the series."""


@_allocating
def headroom(u: Floats, spread: Floats, members: Ints, sector_of: Ints, weight: Floats, needed: Floats) -> Floats:
    """For a scenario's rows, by frequency: the log of how far a bound on their modulus is above their tolerance.

    The bound is that of `bands`, for the row, times the other sectors' mixtures of it.
    """
    width = len(u) // 2
    even = width + width % 2
    room = np.zeros((len(members), even))
    add_dots(room.reshape(room.size), (1, even), u, (0, even), spread, (0, len(members)), (0, 0, spread.shape[1]))
    mixed = np.zeros((sector_of[-1] + 1, width))
    for m in range(len(members)):
        own = room[m]
        into = mixed[sector_of[m]]
        for q in range(width):
            own[q] = own[q] if own[q] < 0.0 else 0.0
            into[q] += weight[members[m]] * exp(own[q])
    total = np.zeros(width)
    for k in range(len(mixed)):
        for q in range(width):
            mixed[k, q] = log1p(mixed[k, q] - (1 - 1e-15))
            total[q] += mixed[k, q]
    for m in range(len(members)):
        for q in range(width):
            room[m, q] += needed[members[m]] + total[q] - mixed[sector_of[m], q]
    return room


@_allocating
def plan(
    part: PooledPart,
    s: int,
    u: Floats,
    room: Floats,
    members: Ints,
    sector_of: Ints,
    chance: Floats,
    names: PooledNames,
) -> None:
    """Decide for one scenario where its rows are alive, which names are refused, and how many powers the rest need."""
    occupied = names.occupied
    width = len(u) // 2
    log_modulus = np.empty(width)
    for m in range(len(members)):
        for q in range(width):
            part.alive[members[m], q] = room[m, q] > -DEAD
    for cell in range(len(occupied)):
        for q in range(width):
            square = 0.0
            for c in range(names.first_class[cell], names.first_class[cell + 1]):
                square = max(square, u[q, c] ** 2 + u[width + q, c] ** 2)
            log_modulus[q] = np.log(np.sqrt(square) + names.margin[cell] + 1e-100)
        for m in range(len(members)):
            reach = -230.0
            for q in range(width):
                reach = max(reach, log_modulus[q] if room[m, q] > -DEAD else -230.0)
            limit = 1e300 if names.poisson else SERIES_REACH * exp(-reach)
            first = names.first_node[sector_of[m]] // HAZARD_NODES
            for panel in range(first, names.first_node[sector_of[m] + 1] // HAZARD_NODES):
                top = chance[m, (panel - first + 1) * HAZARD_NODES - 1]
                if occupied[cell, panel] and (top > limit or not names.valid[cell, s]):
                    part.refused[cell, panel, s] = True
        for m in range(len(members) if names.valid[cell, s] else 0):
            first = names.first_node[sector_of[m]] // HAZARD_NODES
            highest = 1e-100
            cubes = 1e-300
            for panel in range(first, names.first_node[sector_of[m] + 1] // HAZARD_NODES):
                if occupied[cell, panel] and not part.refused[cell, panel, s]:
                    for h in range(HAZARD_NODES):
                        p = chance[m, (panel - first) * HAZARD_NODES + h]
                        cubes += names.counts[cell, panel * HAZARD_NODES + h] * p * p * p
                    highest = max(highest, p)
            # After the third power, each term is at most `highest` times |u| of the one before.
            log_cubes = np.log(max(cubes, 1e-300) / 3)
            log_highest = np.log(highest)
            more = 0.0
            for q in range(0 if names.poisson else width):
                step = min(log_highest + log_modulus[q], -0.1)
                more = max(more, (room[m, q] + log_cubes + 3 * log_modulus[q]) / -step if room[m, q] > -DEAD else 0.0)
            part.powers[members[m], cell] = min(2 + 2 * int(np.ceil(more / 2)), MOST_POWERS)
