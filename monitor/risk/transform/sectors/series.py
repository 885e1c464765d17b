"""The pooled names' part in the log of every row's transform, and in the tail.

It is the power series of `products`. But here the rows of a scenario share their classes' transforms, so it is two
products of matrices: from powers of chances to a class's coefficients, and from powers of u to the log. Both are laid
out cell by cell, and within a cell power by power.
"""

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import inner_kernel, kernel
from monitor.risk.transform.arguments import Frequencies, Scratch, Severities, Span
from monitor.risk.transform.beta import BetaTables
from monitor.risk.transform.pools import HAZARD_NODES
from monitor.risk.transform.sectors.chances import fill_chances
from monitor.risk.transform.sectors.dots import add_dots
from monitor.risk.transform.sectors.plan import MOST_POWERS, PooledNames, PooledPart, headroom, plan
from monitor.risk.transform.sectors.rows import FactorRows
from monitor.risk.transform.severity import transform

_loop = inner_kernel(fastmath=True)


@kernel(fastmath=True)
def class_transforms(scratch: Scratch, tables: BetaTables, at: Frequencies, losses: Severities, width: int) -> Floats:
    """What `severity.transform` gives, by scenario, by real and then imaginary part at each frequency, and by class."""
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
def _chance_powers(out: Floats, chance: Floats, powers: int) -> None:
    """Row r of `out` becomes the chances to the power r + 1, over r + 1."""
    for h in range(len(chance)):
        out[0, h] = chance[h]
    for r in range(1, powers):
        shrink = r / (r + 1)
        before = out[r - 1]
        now = out[r]
        for h in range(len(chance)):
            now[h] = before[h] * chance[h] * shrink


@_loop
def _coefficients(
    out: Floats,
    chances: Floats,
    weights: Floats,
    classes: Span,
    nodes: Span,
    powers: Span,
) -> None:
    """Set a range of powers of one cell's coefficients in a row, from `_chance_powers` at a sector's nodes."""
    count = classes[1] - classes[0]
    own = out[classes[0] * MOST_POWERS :]
    for place in range(powers[0] * count, powers[1] * count):
        own[place] = 0.0
    add_dots(own, (count, 1), chances, powers, weights, classes, (0, nodes[0], nodes[1] - nodes[0]))


@kernel(fastmath=True)
def pooled_part(u: Floats, live: Ints, rows: FactorRows, names: PooledNames, weights: Floats) -> PooledPart:
    """The series in every row of the `live` scenarios, given their classes' transforms.

    `weights` is a copy of the names' own, to work in.
    """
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
    most_rows = names.most_rows
    most_nodes = names.most_nodes
    members = np.empty(most_rows, np.int64)
    sector_of = np.empty(most_rows, np.int64)
    chance = np.empty((most_rows, most_nodes))
    chances = np.empty((MOST_POWERS, most_nodes))
    coefficients = np.empty((most_rows, MOST_POWERS * classes + 8))
    raised = np.empty((2 * width, MOST_POWERS * classes + 8))
    spread = np.empty((most_rows, classes))
    for s in range(len(live)):
        if not live[s]:
            continue
        count = 0
        for k in range(sectors):
            nodes = (names.first_node[k], names.first_node[k + 1])
            for row in range(rows.first[k, s], rows.first[k, s + 1]):
                members[count] = row
                sector_of[count] = k
                fill_chances(chance[count], names.hazard[s, nodes[0] : nodes[1]], rows.factor[row], names.poisson)
                _chance_powers(chances, chance[count, : nodes[1] - nodes[0]], 2)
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
        room = headroom(u[s], spread[:count], members[:count], sector_of[:count], rows.weight, names.needed)
        plan(part, s, u[s], room, members[:count], sector_of[:count], chance, names)
        _mask(weights, names, part.refused[:, :, s], 0.0)
        for m in range(count):
            nodes = (names.first_node[sector_of[m]], names.first_node[sector_of[m] + 1])
            _complete(coefficients[m], chances, chance[m], weights, nodes, members[m], s, part, names)
        _mask(weights, names, part.refused[:, :, s], 1.0)
        _add_series(part, u[s], raised, coefficients, members[:count], names.first_class)
    return part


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
    nodes: Span,
    row: int,
    s: int,
    part: PooledPart,
    names: PooledNames,
) -> None:
    """Add the higher powers to a row's coefficients. The first two are worked out again if names were refused."""
    most = 2
    for cell in range(len(names.counts)):
        most = max(most, part.powers[row, cell])
    _chance_powers(chances, chance[: nodes[1] - nodes[0]], most)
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


@kernel(fastmath=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _add_series(part: PooledPart, u: Floats, raised: Floats, coefficients: Floats, members: Ints, first: Ints) -> None:
    """Set the logs of one scenario's rows from their coefficients."""
    logs = np.zeros(len(members) * len(u))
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
            add_dots(logs[block * len(u) :], (1, len(u)), raised, (0, len(u)), coefficients, (block, end), span)
    for m in range(len(members)):
        for q in range(len(u)):
            part.logs[members[m], q] = logs[m * len(u) + q]


@kernel(fastmath=True)
def class_parts(
    parts: Floats,
    product: Floats,
    u: Floats,
    x: Floats,
    live: Ints,
    rows: FactorRows,
    names: PooledNames,
    part: PooledPart,
) -> None:
    """Add the part in the tail of one name at each class and node, as `products.class_parts` does.

    `product` is laid out like the logs, and has its imaginary parts negated. `x` is laid out like `u`.
    """
    classes = len(names.weights)
    raised = np.empty((u.shape[1], MOST_POWERS * classes + 8))
    most_nodes = names.most_nodes
    chance = np.empty(most_nodes)
    power = np.empty((2, most_nodes))
    sums = np.empty(MOST_POWERS * classes)
    for s in range(len(live)):
        if not live[s]:
            continue
        for cell in range(len(names.counts)):
            most = 0
            for k in range(len(rows.first)):
                for row in range(rows.first[k, s], rows.first[k, s + 1]):
                    most = max(most, part.powers[row, cell])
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
