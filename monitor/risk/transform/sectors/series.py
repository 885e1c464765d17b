"""The pooled names' part in the log of every row's transform, and in the tail.

It is the power series of `products`. But here the rows of a scenario share their classes' transforms, so it is two
products of matrices: from powers of chances to a class's coefficients, and from powers of u to the log. Both are laid
out cell by cell, and within a cell power by power.
"""

from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import kernel
from filters.numerics.elementary import exp, log1p
from monitor.risk.transform.arguments import Frequencies, Scratch, Severities
from monitor.risk.transform.beta import BetaTables
from monitor.risk.transform.pools import HAZARD_NODES
from monitor.risk.transform.products import transform
from monitor.risk.transform.sectors.book import fill_chances
from monitor.risk.transform.sectors.rows import Rows

MOST_POWERS = 32
SERIES_REACH = 0.7
"""The largest p |u| that is left to the series."""
DEAD = 4.0
"""A row is dead where the log of its modulus is this far below that of its tolerance."""

_loop = kernel(fastmath=True, _nrt=False)


class PooledNames(NamedTuple):
    """A book's histogram, with its nodes sorted by sector."""

    weights: Floats
    """By class and node."""
    counts: Floats
    """By cell and node."""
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


@_loop
def _dots(
    out: Floats,
    steps: tuple[int, int],
    left: Floats,
    lefts: tuple[int, int],
    right: Floats,
    rights: tuple[int, int],
    span: tuple[int, int, int],
) -> None:
    """Add the dot products of a range of rows of `left`, an even number, with a range of rows of `right`, to `out`.

    `steps` are the distances in `out` between rows of each. `span` is where the products begin in a row of each, and
    their length. Eight at a time stay in registers.
    """
    last = rights[1] - 1
    for j in range(rights[0], rights[1], 4):
        b0 = right[j, span[1] :]
        b1 = right[min(j + 1, last), span[1] :]
        b2 = right[min(j + 2, last), span[1] :]
        b3 = right[min(j + 3, last), span[1] :]
        for i in range(lefts[0], lefts[1], 2):
            a0 = left[i, span[0] :]
            a1 = left[i + 1, span[0] :]
            s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = 0.0
            for k in range(span[2]):
                s00 += a0[k] * b0[k]
                s01 += a0[k] * b1[k]
                s02 += a0[k] * b2[k]
                s03 += a0[k] * b3[k]
                s10 += a1[k] * b0[k]
                s11 += a1[k] * b1[k]
                s12 += a1[k] * b2[k]
                s13 += a1[k] * b3[k]
            at = np.uint64(i * steps[0] + (j - rights[0]) * steps[1])
            down = np.uint64(steps[0])
            across = np.uint64(steps[1])
            out[at] += s00
            out[at + down] += s10
            if j + 1 <= last:
                out[at + across] += s01
                out[at + across + down] += s11
            if j + 2 <= last:
                out[at + across + across] += s02
                out[at + across + across + down] += s12
            if j + 3 <= last:
                out[at + across + across + across] += s03
                out[at + across + across + across + down] += s13


@kernel(fastmath=True)
def class_transforms(scratch: Scratch, tables: BetaTables, at: Frequencies, losses: Severities, width: int) -> Floats:
    """What `products.transform` gives, by scenario, by real and then imaginary part at each frequency, and by class."""
    values = np.zeros((len(at.live), 2 * width, len(losses.table)))
    for c in range(len(losses.table)):
        for s in range(len(at.live)):
            if at.live[s]:
                transform(scratch, tables, at, losses, c, s)
                for q in range(width):
                    values[s, q, c] = scratch.value[0, q]
                    values[s, width + q, c] = scratch.value[1, q]
    return values


@_loop
def _raise(out: Floats, start: Floats, u: Floats, low: int, high: int, powers: int) -> None:
    """Fill one cell's part of `out`, which holds classes `low` to `high`, with start times each power of -u."""
    width = len(u) // 2
    classes = high - low
    for q in range(width):
        real = out[q, low * MOST_POWERS :]
        imaginary = out[width + q, low * MOST_POWERS :]
        x = u[q, low:high]
        y = u[width + q, low:high]
        for c in range(classes):
            real[c] = start[q, low + c]
            imaginary[c] = start[width + q, low + c]
        for r in range(1, powers):
            a = real[(r - 1) * classes :]
            b = imaginary[(r - 1) * classes :]
            next_a = real[r * classes :]
            next_b = imaginary[r * classes :]
            for c in range(classes):
                next_a[c] = b[c] * y[c] - a[c] * x[c]
            for c in range(classes):
                next_b[c] = -a[c] * y[c] - b[c] * x[c]


@_loop
def _chance_powers(out: Floats, chance: Floats, nodes: int, powers: int) -> None:
    """Row r of `out` becomes the chances to the power r + 1, over r + 1."""
    for h in range(nodes):
        out[0, h] = chance[h]
    for r in range(1, powers):
        shrink = r / (r + 1)
        before = out[r - 1]
        now = out[r]
        for h in range(nodes):
            now[h] = before[h] * chance[h] * shrink


@_loop
def _coefficients(
    out: Floats,
    chances: Floats,
    weights: Floats,
    classes: tuple[int, int],
    nodes: tuple[int, int],
    powers: tuple[int, int],
) -> None:
    """Set a range of powers of one cell's coefficients in a row, from `_chance_powers` at a sector's nodes."""
    count = classes[1] - classes[0]
    own = out[classes[0] * MOST_POWERS :]
    for place in range(powers[0] * count, powers[1] * count):
        own[place] = 0.0
    _dots(own, (count, 1), chances, powers, weights, classes, (0, nodes[0], nodes[1] - nodes[0]))


@kernel(fastmath=True)
def pooled_part(u: Floats, live: Ints, rows: Rows, names: PooledNames) -> PooledPart:
    """The series in every row of the `live` scenarios, given their classes' transforms."""
    sectors = len(rows.first)
    cells = len(names.counts)
    classes = len(names.weights)
    width = u.shape[1] // 2
    part = PooledPart(
        np.zeros((len(rows.factor), 2 * width)),
        np.zeros((len(rows.factor), width), np.bool_),
        np.zeros((len(rows.factor), cells), np.int64),
        np.zeros((cells, names.hazard.shape[1] // HAZARD_NODES, len(live)), np.bool_),
    )
    most_rows = (rows.first[:, 1:] - rows.first[:, :-1]).sum(axis=0).max()
    most_nodes = (names.first_node[1:] - names.first_node[:-1]).max()
    weights = names.weights.copy()
    occupied = names.counts.reshape(cells, -1, HAZARD_NODES).sum(axis=2) > 1e-11
    members = np.empty(most_rows, np.int64)
    sector_of = np.empty(most_rows, np.int64)
    chance = np.empty((most_rows, most_nodes))
    chances = np.empty((MOST_POWERS, most_nodes))
    coefficients = np.empty((most_rows, MOST_POWERS * classes + 8))
    raised = np.empty((2 * width, MOST_POWERS * classes + 8))
    spread = np.empty((most_rows, classes))
    for s in np.flatnonzero(live):
        count = 0
        for k in range(sectors):
            nodes = (names.first_node[k], names.first_node[k + 1])
            for row in range(rows.first[k, s], rows.first[k, s + 1]):
                members[count] = row
                sector_of[count] = k
                fill_chances(chance[count], names.hazard[s, nodes[0] : nodes[1]], rows.factor[row], names.poisson)
                _chance_powers(chances, chance[count], nodes[1] - nodes[0], 2)
                for cell in range(cells):
                    low = names.first_class[cell]
                    size = names.first_class[cell + 1] - low
                    _coefficients(coefficients[count], chances, weights, (low, low + size), nodes, (0, 2))
                    own = coefficients[count, low * MOST_POWERS :]
                    share = min(names.stretch[row, cell], 1.0) * names.valid[cell, s]
                    for c in range(size):
                        own[size + c] *= not names.poisson
                        spread[count, low + c] = share * (own[c] - 2 * own[size + c])
                count += 1
        room = _room(u[s], spread[:count], members[:count], sector_of[:count], rows.weight, names.needed)
        _plan(part, s, u[s], room, members[:count], sector_of[:count], chance, occupied, names)  # type: ignore[arg-type]
        _mask(weights, names, part.refused[:, :, s], 0.0)
        for m in range(count):
            nodes = (names.first_node[sector_of[m]], names.first_node[sector_of[m] + 1])
            _complete(coefficients[m], chances, chance[m], weights, nodes, members[m], s, part, names)  # type: ignore[arg-type]
        _mask(weights, names, part.refused[:, :, s], 1.0)
        _add_series(part, u[s], raised, coefficients, members[:count], names.first_class)
    return part


@kernel(fastmath=True)
def _room(u: Floats, spread: Floats, members: Ints, sector_of: Ints, weight: Floats, needed: Floats) -> Floats:
    """For a scenario's rows, by frequency: the log of how far a bound on their modulus is above their tolerance.

    The bound is that of `bands`, for the row, times the other sectors' mixtures of it.
    """
    width = len(u) // 2
    even = width + width % 2
    room = np.zeros((len(members), even))
    _dots(room.reshape(-1), (1, even), u, (0, even), spread, (0, len(members)), (0, 0, spread.shape[1]))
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


@kernel(fastmath=True)
def _plan(
    part: PooledPart,
    s: int,
    u: Floats,
    room: Floats,
    members: Ints,
    sector_of: Ints,
    chance: Floats,
    occupied: Flags,
    names: PooledNames,
) -> None:
    """Decide for one scenario where its rows are alive, which names are refused, and how many powers the rest need."""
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


@_loop
def _mask(weights: Floats, names: PooledNames, refused: Flags, kept: float) -> None:
    """Set `weights` to `kept` times the histogram's own, wherever names are `refused`, by cell and panel."""
    for cell in range(refused.shape[0]):
        for panel in range(refused.shape[1]):
            for c in range(names.first_class[cell], names.first_class[cell + 1] if refused[cell, panel] else 0):
                for h in range(panel * HAZARD_NODES, (panel + 1) * HAZARD_NODES):
                    weights[c, h] = kept * names.weights[c, h]


@_loop
def _complete(
    out: Floats,
    chances: Floats,
    chance: Floats,
    weights: Floats,
    nodes: tuple[int, int],
    row: int,
    s: int,
    part: PooledPart,
    names: PooledNames,
) -> None:
    """Add the higher powers to a row's coefficients. The first two are worked out again if names were refused."""
    most = 2
    for cell in range(len(names.counts)):
        most = max(most, part.powers[row, cell])
    _chance_powers(chances, chance, nodes[1] - nodes[0], most)
    for cell in range(len(names.counts)):
        low = names.first_class[cell]
        size = names.first_class[cell + 1] - low
        powers = part.powers[row, cell]
        done = 2
        for panel in range(nodes[0] // HAZARD_NODES, nodes[1] // HAZARD_NODES):
            done *= not part.refused[cell, panel, s]
        if powers > done:
            _coefficients(out, chances, weights, (low, low + size), nodes, (done, powers))
            for c in range(size * names.poisson):
                out[low * MOST_POWERS + size + c] = 0.0
        scale = 1.0
        for r in range(powers if names.stretch[row, cell] != 1 else 0):
            scale *= names.stretch[row, cell]
            for c in range(size):
                out[low * MOST_POWERS + r * size + c] *= scale


@kernel(fastmath=True)
def _add_series(part: PooledPart, u: Floats, raised: Floats, coefficients: Floats, members: Ints, first: Ints) -> None:
    """Set the logs of one scenario's rows from their coefficients."""
    logs = np.zeros((len(members), len(u)))
    flat = logs.reshape(-1)
    for cell in range(len(first) - 1):
        size = first[cell + 1] - first[cell]
        start = first[cell] * MOST_POWERS
        most = 0
        for row in members:
            most = max(most, part.powers[row, cell])
        _raise(raised, u, u, first[cell], first[cell + 1], most)
        for block in range(0, len(members) if most else 0, 4):
            end = min(block + 4, len(members))
            powers = 0
            for m in range(block, end):
                powers = max(powers, part.powers[members[m], cell])
            for m in range(block, end):
                for place in range(start + part.powers[members[m], cell] * size, start + powers * size):
                    coefficients[m, place] = 0.0
            span = (start, start, powers * size)
            _dots(flat[block * len(u) :], (1, len(u)), raised, (0, len(u)), coefficients, (block, end), span)
    for m in range(len(members)):
        for q in range(len(u)):
            part.logs[members[m], q] = logs[m, q]


@kernel(fastmath=True)
def class_parts(
    parts: Floats, product: Floats, u: Floats, x: Floats, live: Ints, rows: Rows, names: PooledNames, part: PooledPart
) -> None:
    """Add the part in the tail of one name at each class and node, as `products.class_parts` does.

    `product` is laid out like the logs, and has its imaginary parts negated. `x` is laid out like `u`.
    """
    classes = len(names.weights)
    raised = np.empty((u.shape[1], MOST_POWERS * classes + 8))
    most_nodes = (names.first_node[1:] - names.first_node[:-1]).max()
    chance = np.empty(most_nodes)
    power = np.empty((2, most_nodes))
    sums = np.empty(MOST_POWERS * classes)
    for s in np.flatnonzero(live):
        for cell in range(len(names.counts)):
            most = 0
            for k in range(len(rows.first)):
                most = max(most, part.powers[rows.first[k, s] : rows.first[k, s + 1], cell].max())
            _raise(raised, x[s], u[s], names.first_class[cell], names.first_class[cell + 1], most)
        for k in range(len(rows.first)):
            first = names.first_node[k]
            nodes = names.first_node[k + 1] - first
            for row in range(rows.first[k, s], rows.first[k, s + 1]):
                fill_chances(chance, names.hazard[s, first : first + nodes], rows.factor[row], names.poisson)
                for cell in range(len(names.counts)):
                    low = names.first_class[cell]
                    size = names.first_class[cell + 1] - low
                    powers = part.powers[row, cell]
                    _row_times(sums[: powers * size], product[row], raised, low * MOST_POWERS)
                    stretch = names.stretch[row, cell]
                    for h in range(nodes):
                        power[1, h] = not part.refused[cell, (first + h) // HAZARD_NODES, s]
                    for r in range(0, powers, 2):
                        for h in range(nodes):
                            power[0, h] = power[1, h] * chance[h] * stretch
                            power[1, h] = power[0, h] * chance[h] * stretch
                        for c in range(size):
                            odd = sums[r * size + c]
                            even = sums[(r + 1) * size + c] * (not names.poisson)
                            into = parts[low + c, first:]
                            for h in range(nodes):
                                into[h] += odd * power[0, h] + even * power[1, h]


@_loop
def _row_times(out: Floats, row: Floats, matrix: Floats, start: int) -> None:
    """Set `out` to a row, of even length, times the columns of a matrix from `start` on."""
    for k in range(len(out)):
        out[k] = 0.0
    for q in range(0, len(row), 2):
        upper = matrix[q, start:]
        lower = matrix[q + 1, start:]
        first = row[q]
        second = row[q + 1]
        for k in range(len(out)):
            out[k] += first * upper[k] + second * lower[k]
