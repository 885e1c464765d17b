"""The compiled loops of `transform.products`, for blocks of frequencies whose width is known when they are compiled.

A block's rows stay in the processor's caches, its loops need no checks, and a scenario can stop after any block.
Here a *block* of one row is a flat array: `WIDTH` real parts, and then as many imaginary ones.
"""

from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import inner_kernel, kernel
from monitor.risk.transform.arguments import Scratch
from monitor.risk.transform.beta import BetaTables
from monitor.risk.transform.grids import Complexes
from monitor.risk.transform.sectors.chances import RowChances
from monitor.risk.transform.sectors.mixing import rows_live, times_others
from monitor.risk.transform.sectors.rows import FactorRows
from monitor.risk.transform.severity import fill_rows, row_weights

WIDTH = 32
BOTH = 2 * WIDTH

_inline = inner_kernel(fastmath=True, forceinline=True)
_loop = inner_kernel(fastmath=True)


class BlockSteps(NamedTuple):
    """A book's steps, sorted by sector."""

    rows: FactorRows
    chances: RowChances
    joined: Flags
    size: Floats
    """This and the rest are by step and scenario."""
    mean: Floats
    table_row: Ints
    """The first of the four rows of the Beta table around the mean, and their weights."""
    table_weights: Floats


class Block(NamedTuple):
    """`WIDTH` multiples of `spacing`, from the multiple `first` on, in the scenarios that are `live`."""

    spacing: float
    first: int
    live: Flags


class TableReader(NamedTuple):
    """A Beta table and room to read it in. `rows` and `value` are those of the scratch, as blocks."""

    tables: BetaTables
    scratch: Scratch
    rows: Floats
    value: Floats

    @classmethod
    def of(cls, tables: BetaTables) -> "TableReader":
        scratch = Scratch.of(tables, WIDTH)
        return cls(tables, scratch, scratch.rows.ravel(), scratch.value.ravel())


@kernel(fastmath=True)
def table_places(means: Floats, mean: Floats) -> tuple[Ints, Floats]:
    """`table_row` and `table_weights` of `BlockSteps`, for a table with rows at these `means`."""
    row = np.empty(mean.shape, np.int64)
    weights = np.empty((*mean.shape, 4))
    for n in range(mean.shape[0]):
        for s in range(mean.shape[1]):
            row[n, s], weights[n, s, 0], weights[n, s, 1], weights[n, s, 2], weights[n, s, 3] = row_weights(
                means, mean[n, s]
            )
    return row, weights


@_inline
def _read(reader: TableReader, at: Block, steps: BlockSteps, n: int, s: int) -> None:
    """Leave in `reader.value` what `severity.transform` gives."""
    angle = at.spacing * steps.size[n, s]
    low = steps.table_row[n, s]
    fill_rows(reader.scratch, reader.tables, 0, abs(angle), at.first, WIDTH, low)
    out = reader.value
    rows = reader.rows[low * BOTH :]
    w0 = steps.table_weights[n, s, 0]
    w1 = steps.table_weights[n, s, 1]
    w2 = steps.table_weights[n, s, 2]
    w3 = steps.table_weights[n, s, 3]
    for k in range(BOTH):
        out[k] = w0 * rows[k] + w1 * rows[k + BOTH] + w2 * rows[k + 2 * BOTH] + w3 * rows[k + 3 * BOTH]
    for k in range(WIDTH if angle < 0 else 0):
        out[WIDTH + k] = -out[WIDTH + k]


@_inline
def _fill(total: Floats, real: float) -> None:
    for k in range(WIDTH):
        total[k] = real
        total[WIDTH + k] = 0.0


@_inline
def _add(total: Floats, scale: float, value: Floats) -> None:
    for k in range(BOTH):
        total[k] += scale * value[k]


@_inline
def _times(total: Floats, constant: float, scale: float, value: Floats) -> None:
    """total *= constant + scale * value."""
    for k in range(WIDTH):
        a = constant + scale * value[k]
        b = scale * value[WIDTH + k]
        x = total[k]
        y = total[WIDTH + k]
        total[k] = x * a - y * b
        total[WIDTH + k] = x * b + y * a


@_inline
def _add_quotient(total: Floats, scale: float, top: Floats, bend: float, u: Floats) -> None:
    """total += scale * top / (1 + bend * u)."""
    for k in range(WIDTH):
        a = 1 + bend * u[k]
        b = bend * u[WIDTH + k]
        ratio = scale / (a * a + b * b + 1e-200)
        x = top[k]
        y = top[WIDTH + k]
        total[k] += (x * a + y * b) * ratio
        total[WIDTH + k] += (y * a - x * b) * ratio


@_loop
def _sum_steps(sums: Floats, reader: TableReader, at: Block, steps: BlockSteps, k: int, n: int) -> int:
    """Leave in `sums` the sum of p u over the steps of sector `k`'s name that begins at `n`; return where it ends."""
    local = steps.rows.local[k]
    for row in range(local[-1]):
        _fill(sums[row], 0.0)
    while True:
        for s in range(len(at.live)):
            if at.live[s] and steps.size[n, s]:
                _read(reader, at, steps, n, s)
                for row in range(local[s], local[s + 1]):
                    _add(sums[row], steps.chances.chance[n, row], reader.value)
        n += 1
        if not steps.joined[n - 1]:
            return n


@_loop
def _sector_product(product: Floats, sums: Floats, reader: TableReader, at: Block, steps: BlockSteps, k: int) -> None:
    """Begin `product` with the transform of each of sector `k`'s rows."""
    local = steps.rows.local[k]
    chance = steps.chances.chance
    for row in range(local[-1]):
        _fill(product[row], 1.0)
    n = steps.chances.first[k]
    while n < steps.chances.first[k + 1]:
        if steps.joined[n]:
            n = _sum_steps(sums, reader, at, steps, k, n)
            for s in range(len(at.live)):
                for row in range(local[s], local[s + 1] if at.live[s] else 0):
                    _times(product[row], 1.0, 1.0, sums[row])
            continue
        for s in range(len(at.live)):
            if at.live[s] and steps.size[n, s]:
                _read(reader, at, steps, n, s)
                for row in range(local[s], local[s + 1]):
                    _times(product[row], 1.0, chance[n, row], reader.value)
        n += 1


@kernel(fastmath=True)
def transform(
    reader: TableReader,
    steps: BlockSteps,
    spacing: float,
    span: tuple[int, int],
    ends: Ints,
    least: Floats,
) -> Complexes:
    """The transform by scenario, over a span of frequencies that is whole blocks.

    A scenario is worked out below its frequency in `ends`, which is lowered where the modulus has fallen below `least`.
    """
    rows = steps.rows
    values = np.zeros((len(ends), span[1] - span[0]), np.complex128)
    product = np.empty((rows.widest, BOTH))
    sums = np.empty((rows.widest, BOTH))
    total = np.empty((len(ends), BOTH))
    mixed = np.empty(BOTH)
    live = np.empty(len(ends), np.bool_)
    for first in range(span[0], span[1], WIDTH):
        for s in range(len(ends)):
            live[s] = ends[s] > first
            _fill(total[s], 1.0)
        reader.scratch.state[0] = -1.0
        for k in range(len(rows.first)):
            _sector_product(product, sums, reader, Block(spacing, first, live), steps, k)
            for s in range(len(ends)):
                _fill(mixed, 0.0)
                for row in range(rows.local[k, s], rows.local[k, s + 1] if live[s] else 0):
                    _add(mixed, rows.weight[rows.first[k, 0] + row], product[row])
                _times(total[s], 0.0, 1.0, mixed)
        for s in range(len(ends)):
            highest = 0.0
            for at in range(WIDTH):
                values[s, first - span[0] + at] = complex(total[s, at], total[s, WIDTH + at])
                highest = max(highest, (abs(total[s, at]) + abs(total[s, WIDTH + at])) * (4 * at >= 3 * WIDTH))
            if live[s] and highest < least[s]:
                ends[s] = first + WIDTH
    return values


@kernel(fastmath=True)
def step_parts(
    plain: TableReader,
    weighted: TableReader,
    steps: BlockSteps,
    spacing: float,
    ends: Ints,
    weights: Floats,
    coefficients: Complexes,
) -> Floats:
    """By row of `coefficients` and by step: the real part of their sum with E[the step's loss times exp(-i w L)].

    Scenarios are mixed by `weights`, each up to its end.
    """
    rows = steps.rows
    parts = np.zeros((len(coefficients), len(steps.joined)))
    product = np.empty((len(rows.factor), BOTH))
    sums = np.empty((rows.widest, BOTH))
    others = np.empty(BOTH)
    total = np.empty(BOTH)
    live = np.empty(len(ends), np.bool_)
    counts = np.empty(len(ends), np.int64)
    for first in range(0, coefficients.shape[1], WIDTH):
        for s in range(len(ends)):
            live[s] = ends[s] > first and weights[s] > 0
            counts[s] = WIDTH * live[s]
        at = Block(spacing, first, live)
        plain.scratch.state[0] = -1.0
        weighted.scratch.state[0] = -1.0
        for k in range(len(rows.first)):
            _sector_product(product[rows.first[k, 0] :], sums, plain, at, steps, k)
        times_others(product.reshape(-1, 2, WIDTH), rows, rows_live(rows, counts), counts, weights)
        for k in range(len(rows.first)):
            end = 0
            for n in range(steps.chances.first[k], steps.chances.first[k + 1]):
                if n >= end and steps.joined[n]:
                    end = _sum_steps(sums, plain, at, steps, k, n)
                _step_part(total, others, product, sums, plain, weighted, at, steps, k, n, n < end)
                for level in range(len(coefficients)):
                    own = coefficients[level, first : first + WIDTH]
                    for place in range(len(own)):
                        parts[level, n] += total[place] * own[place].real - total[WIDTH + place] * own[place].imag
    return parts


@_loop
def _step_part(
    total: Floats,
    others: Floats,
    product: Floats,
    sums: Floats,
    plain: TableReader,
    weighted: TableReader,
    at: Block,
    steps: BlockSteps,
    k: int,
    n: int,
    is_summed: bool,
) -> None:
    """Set `total` to the product with the factor of step `n`'s name, which may be in `sums`, replaced by p x."""
    local = steps.rows.local[k]
    start = steps.rows.first[k, 0]
    _fill(total, 0.0)
    for s in range(len(at.live)):
        if not (at.live[s] and steps.size[n, s]):
            continue
        if not is_summed:
            _read(plain, at, steps, n, s)
        _fill(others, 0.0)
        for row in range(local[s], local[s + 1]):
            p = steps.chances.chance[n, row]
            u = sums[row] if is_summed else plain.value
            _add_quotient(others, p, product[start + row], 1.0 if is_summed else p, u)
        _read(weighted, at, steps, n, s)
        _times(others, steps.mean[n, s], 1.0, weighted.value)
        _add(total, steps.size[n, s], others)
