"""The compiled loops that take a band from rows to scenarios."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import inner_kernel, kernel
from monitor.risk.transform.arguments import Frequencies, ProductRows, Scratch, Singles, Span
from monitor.risk.transform.beta import BetaTables
from monitor.risk.transform.complex_rows import add_scaled, exponentiate, fill, times
from monitor.risk.transform.products import add_names, multiply_names
from monitor.risk.transform.sectors.rows import FactorRows

STENCIL = 12
BLOCK = 64
"""Frequencies that are interpolated from the same few points."""
LANES = 16


class Interpolation(NamedTuple):
    """From every few frequencies to a band."""

    first: int
    """The lowest of those frequencies, in strides."""
    weights: Floats
    """By real or imaginary part, and by frequency of each kind. It is empty for a stride of 1."""
    nearest: Ints


class SectorSteps(NamedTuple):
    """Single steps that are sorted by sector, with their chances by row, and where each sector's begin."""

    singles: Singles
    first: Ints


@lru_cache(maxsize=256)
def interpolation(first: int, width: int, stride: int) -> Interpolation:
    """Lagrange's weights for a band. Below 0, the real part of a transform is even and the imaginary part odd."""
    if stride == 1:
        return Interpolation(first, np.zeros((2, width, 0)), np.arange(width))
    below, part = np.divmod(first + np.arange(width), stride)
    offsets = np.arange(1 - STENCIL // 2, 1 + STENCIL // 2)
    lowest = max(int(below[0] + offsets[0]), 0)
    weights = np.zeros((2, below[-1] + offsets[-1] + 1 - lowest, width))
    for offset in offsets:
        others = offsets[offsets != offset]
        lagrange = np.prod((part[:, None] / stride - others) / (offset - others), axis=1)
        place = below + offset
        weights[:, np.abs(place) - lowest, np.arange(width)] += lagrange * np.where(place < 0, [[1], [-1]], 1)
    return Interpolation(lowest, weights, below + (2 * part > stride) - lowest)


@kernel
def live_counts(rows: FactorRows, alive: Flags, nearest: Ints, live: Ints) -> Ints:
    """By row, how many frequencies it takes to reach the last at which it is alive, and so is every other sector.

    `live` is that by scenario, and is lowered to fit.
    """
    counts = np.zeros(len(alive), np.int64)
    reach = np.zeros(alive.shape[1], np.int64)
    for k in range(len(nearest)):
        reach[nearest[k]] = min((k // LANES + 1) * LANES, len(nearest))
    for s in range(len(live)):
        for k in range(len(rows.first)):
            longest = 0
            for row in range(rows.first[k, s], rows.first[k, s + 1]):
                for q in range(len(reach)):
                    counts[row] = max(counts[row], reach[q] * alive[row, q])
                longest = max(longest, counts[row])
            live[s] = min(live[s], longest)
        for k in range(len(rows.first)):
            for row in range(rows.first[k, s], rows.first[k, s + 1]):
                counts[row] = min(counts[row], live[s])
    return counts


@inner_kernel(fastmath=True)
def _interpolate(out: Floats, logs: Floats, alive: Flags, weights: Floats, nearest: Ints, count: int) -> None:
    """Begin a row with its pooled names' log, which is far below 0 wherever it is dead."""
    points = len(alive)
    stride_one = not weights.shape[2]
    for part in range(2):
        own = logs[part * points :]
        for k in range(count):
            out[part, k] = own[k] if stride_one else 0.0
        for start in range(0, 0 if stride_one else count, BLOCK):
            end = min(start + BLOCK, count)
            into = out[part, start:end]
            last = min(nearest[end - 1] + STENCIL // 2, points - 1)
            for q in range(max(nearest[start] - STENCIL // 2, 0), last + 1, 3):
                first = weights[part, q, start:]
                second = weights[part, min(q + 1, last), start:]
                third = weights[part, min(q + 2, last), start:]
                a = own[q]
                b = own[q + 1] if q + 1 <= last else 0.0
                c = own[q + 2] if q + 2 <= last else 0.0
                for k in range(len(into)):
                    into[k] += a * first[k] + b * second[k] + c * third[k]
    first_dead = 0
    while first_dead < points and alive[first_dead]:
        first_dead += 1
    for k in range(count - 1, -1, -1):
        if nearest[k] < first_dead:
            break
        if not alive[nearest[k]]:
            out[0, k] = -100.0


@inner_kernel(fastmath=True)
def _mix_rows(mixed: Floats, product: Floats, weight: Floats, live: Ints, span: Span, count: int) -> None:
    """Begin `mixed` with the sum of a span of rows by weight. Each is 0 beyond its `live` frequencies."""
    fill(mixed, 0.0, count)
    for row in range(span[0], span[1]):
        add_scaled(mixed, weight[row], product[row], live[row])


@kernel(fastmath=True)
def mix(
    room: Floats,
    keep: bool,
    scratch: Scratch,
    tables: BetaTables,
    at: Frequencies,
    rows: FactorRows,
    row_live: Ints,
    logs: Floats,
    alive: Flags,
    between: Interpolation,
    singles: SectorSteps,
    refused: SectorSteps,
    sets: int,
    poisson: bool,
) -> Floats:
    """The transform by scenario, part and frequency: the product over sectors of the mixture of each one's rows.

    `room` is for one sector's rows, or to `keep` all. `refused` counts only if there are two `sets` of steps.
    """
    width = room.shape[2]
    total = np.zeros((len(at.live), 2, width))
    for s in range(len(at.live)):
        fill(total[s], 1.0, at.live[s])
    sums = np.empty((rows.widest, 2, width))
    mixed = np.empty((2, width))
    for k in range(len(rows.first)):
        start = rows.first[k, 0]
        product = room[start * keep :]
        own = ProductRows(rows.local[k], row_live[start : rows.first[k, -1]])
        for row in range(len(own.live)):
            if len(logs):
                _interpolate(
                    product[row], logs[start + row], alive[start + row], between.weights, between.nearest, own.live[row]
                )
            else:
                fill(product[row], 0.0 if poisson else 1.0, own.live[row])
        for which in range(sets if poisson else 0):
            steps = refused if which else singles
            add_names(product, scratch, tables, at, steps.singles, own, (steps.first[k], steps.first[k + 1]))
        if len(logs) or poisson:
            exponentiate(product, own.live, own.live)
        for which in range(0 if poisson else sets):
            steps = refused if which else singles
            multiply_names(product, sums, scratch, tables, at, steps.singles, own, (steps.first[k], steps.first[k + 1]))
        for s in range(len(at.live)):
            _mix_rows(mixed, product, rows.weight[start:], own.live, (own.first[s], own.first[s + 1]), at.live[s])
            times(total[s], 0.0, 1.0, mixed, at.live[s])
    return total


@kernel
def rows_live(rows: FactorRows, live: Ints) -> Ints:
    """By row, its scenario's count of `live` frequencies."""
    counts = np.empty(len(rows.factor), np.int64)
    for k in range(len(rows.first)):
        for s in range(len(live)):
            counts[rows.first[k, s] : rows.first[k, s + 1]] = live[s]
    return counts


@kernel(fastmath=True)
def times_others(product: Floats, rows: FactorRows, row_live: Ints, live: Ints, weights: Floats) -> None:
    """Multiply each row by its weight, by its scenario's, and by the other sectors' mixtures. Clear its dead end."""
    sectors = len(rows.first)
    width = product.shape[2]
    mixed = np.empty((sectors, 2, width))
    running = np.empty((2, width))
    others = np.empty((sectors, 2, width))
    for s in range(len(weights)):
        fill(running, weights[s], live[s])
        for k in range(sectors):
            _mix_rows(mixed[k], product, rows.weight, row_live, (rows.first[k, s], rows.first[k, s + 1]), live[s])
            fill(others[k], 0.0, live[s])
            add_scaled(others[k], 1.0, running, live[s])
            times(running, 0.0, 1.0, mixed[k], live[s])
        fill(running, 1.0, live[s])
        for k in range(sectors - 1, -1, -1):
            times(others[k], 0.0, 1.0, running, live[s])
            times(running, 0.0, 1.0, mixed[k], live[s])
            for row in range(rows.first[k, s], rows.first[k, s + 1]):
                times(product[row], 0.0, rows.weight[row], others[k], row_live[row])
                for dead in range(row_live[row], width):
                    product[row, 0, dead] = product[row, 1, dead] = 0.0
