"""The transform of one loss given default, less 1, at a band of frequencies. The other modules call it u."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from filters.numerics.arrays import Floats
from filters.numerics.compiled import inner_kernel, kernel
from monitor.risk.transform.arguments import Frequencies, Scratch, Severities
from monitor.risk.transform.beta import BLOCK, CELLS, SAMPLES, TAYLOR_TERMS, BetaTables
from monitor.risk.transform.complex_rows import fill
from monitor.risk.transform.crossed import SHARES, SLICES

TAYLOR_REACH = 2.0
"""Below this angle a Beta's transform comes from its moments, which keeps u accurate however small it is."""

_loop = inner_kernel(fastmath=True)
_inline = inner_kernel(fastmath=True, forceinline=True)


@_loop
def _fixed(out: Floats, angle: float, first: int, count: int, scale: float) -> None:
    """scale * (exp(-i k angle) - 1), each half of the row turned from the half before."""
    out[0, 0] = scale * math.cos(first * angle)
    out[1, 0] = -scale * math.sin(first * angle)
    cosine = math.cos(angle)
    sine = -math.sin(angle)
    done = 1
    while done < count:
        real = out[0]
        imaginary = out[1]
        next_real = out[0, done:]
        next_imaginary = out[1, done:]
        for k in range(min(done, count - done)):
            next_real[k] = real[k] * cosine - imaginary[k] * sine
            next_imaginary[k] = real[k] * sine + imaginary[k] * cosine
        doubled_cosine = cosine * cosine - sine * sine
        sine = 2 * cosine * sine
        cosine = doubled_cosine
        done *= 2
    for k in range(count):
        out[0, k] -= scale


@_loop
def _gamma(
    out: Floats, angle: float, first: int, count: int, mean: float, concentration: float, weighted: bool
) -> None:
    """The shifted gamma with a narrow Beta's first three moments."""
    scale = (1 - 2 * mean) / (concentration + 2)
    scale = math.copysign(max(abs(scale), 1e-3 / concentration), scale)
    reach = mean * (1 - mean) / (concentration + 1) / scale
    for k in range(count):
        theta = (first + k) * angle
        bent = theta * scale
        modulus = -reach / scale * math.log1p(bent * bent) / 2
        value = cmath.exp(complex(modulus, -reach / scale * math.atan(bent) - theta * (mean - reach)))
        value = value * (mean - reach + reach / complex(1, bent)) - mean if weighted else value - 1
        out[0, k] = value.real
        out[1, k] = value.imag


@_loop
def _sliced(scratch: Scratch, slices: Floats, at: Frequencies, count: int, size: float, weighted: bool) -> None:
    """A crossed step: the sum over its slices of exp(-i w centre) sinc(w half_width), less the sum's value at 0."""
    out = scratch.value
    turned = scratch.turns[0]
    waved = scratch.turns[1]
    scratch.state[1] = -1.0
    fill(out, 0.0, count)
    for j in range(SLICES):
        share = SHARES[j] * (slices[0, j] / size if weighted else 1.0)
        angle = max(at.spacing * slices[1, j], 1e-30)
        _fixed(turned, at.spacing * slices[0, j], at.first, count, 1.0)
        _fixed(waved, angle, at.first, count, 1.0)
        for k in range(0 if at.first else 1, count):
            sinc = -waved[1, k] / (np.int32(at.first + k) * angle)
            out[0, k] += share * ((1 + turned[0, k]) * sinc - 1)
            out[1, k] += share * turned[1, k] * sinc


@_inline
def _outer(t: float) -> float:
    """This and the next two are the pieces of the quintic B-spline."""
    return t * t * t * t * t / 120


@_inline
def _middle(t: float) -> float:
    return (1 + t * (5 + t * (10 + t * (10 + t * (5 - 5 * t))))) / 120


@_inline
def _central(t: float) -> float:
    return (66 + t * t * (-60 + t * t * (30 - 10 * t))) / 120


@_loop
def _interpolate(
    out: NDArray[np.float32], samples: NDArray[np.float32], angle: float, first: int, start: int, end: int
) -> None:
    """A block of a Beta table's rows, side by side, at the angles (first + k) * angle for k from start to end."""
    stride = angle * (SAMPLES / (2 * math.pi * CELLS))
    for k in range(start, end):
        place = (first + k) * stride
        at = (int(place) & (SAMPLES - 1)) * BLOCK
        t = place - int(place)
        w0 = np.float32(_outer(1 - t))
        w1 = np.float32(_middle(1 - t))
        w2 = np.float32(_central(t))
        w3 = np.float32(_central(1 - t))
        w4 = np.float32(_middle(t))
        w5 = np.float32(_outer(t))
        near = samples[at:]
        value = out[k]
        for j in range(BLOCK):
            low = w0 * near[j] + w1 * near[j + BLOCK] + w2 * near[j + 2 * BLOCK]
            value[j] = low + w3 * near[j + 3 * BLOCK] + w4 * near[j + 4 * BLOCK] + w5 * near[j + 5 * BLOCK]


@_loop
def _resample(scratch: Scratch, tables: BetaTables, table: int, row: int, angle: float, first: int, end: int) -> None:
    """Extend one row of a Beta table, at the angles (first + k) * angle, to k = end."""
    out = scratch.rows[row]
    taylor = tables.taylor[table, row]
    start = scratch.filled[row]
    reach = max(int(min(TAYLOR_REACH / angle, 1e9)) + 1 - first, 0)
    split = min(max(reach, start), end)
    real = out[0, start:split]
    imaginary = out[1, start:split]
    for k in range(split - start):
        theta = np.int32(first + start + k) * angle
        square = theta * theta
        odd = 0.0
        even = 0.0
        for n in range(TAYLOR_TERMS // 2):
            odd = odd * square + taylor[TAYLOR_TERMS - 2 - 2 * n]
            even = even * square + taylor[TAYLOR_TERMS - 1 - 2 * n]
        real[k] = even * square
        imaginary[k] = odd * theta
    block = 2 * row // BLOCK
    column = 2 * row % BLOCK
    if split < end and scratch.interpolated[block] < end:
        begin = max(scratch.interpolated[block], reach)
        _interpolate(scratch.blocks[block], tables.samples[table, block], angle, first, begin, end)
        scratch.interpolated[block] = end
    real = out[0, split:end]
    imaginary = out[1, split:end]
    values = scratch.blocks[block, split:]
    for k in range(end - split):
        real[k] = values[k, np.uint64(column)]
        imaginary[k] = values[k, np.uint64(column + 1)]
    scratch.filled[row] = end


@_inline
def row_weights(means: Floats, mean: float) -> tuple[int, float, float, float, float]:
    """The first of the four rows around a mean, in a table with rows at these `means`; and Lagrange's weights."""
    low = min(max(int(math.asin(math.sqrt(mean)) * (2 / math.pi) * (len(means) - 1)) - 1, 0), len(means) - 4)
    a = means[low]
    b = means[low + 1]
    c = means[low + 2]
    d = means[low + 3]
    w0 = (mean - b) * (mean - c) * (mean - d) / ((a - b) * (a - c) * (a - d))
    w1 = (mean - a) * (mean - c) * (mean - d) / ((b - a) * (b - c) * (b - d))
    w2 = (mean - a) * (mean - b) * (mean - d) / ((c - a) * (c - b) * (c - d))
    w3 = (mean - a) * (mean - b) * (mean - c) / ((d - a) * (d - b) * (d - c))
    return low, w0, w1, w2, w3


@_inline
def fill_rows(scratch: Scratch, tables: BetaTables, table: int, angle: float, first: int, count: int, low: int) -> None:
    """See that `scratch.rows` has four rows of a table from `low` on, at `count` multiples of a positive angle."""
    filled = scratch.filled
    state = scratch.state
    if abs(state[0] - angle) > 1e-12 * angle or state[1] != table:
        state[0] = angle
        state[1] = table
        for row in range(len(filled)):
            filled[row] = scratch.interpolated[2 * row // BLOCK] = 0
    for row in range(low, low + 4):
        if filled[row] < count:
            _resample(scratch, tables, table, row, angle, first, count)


@_inline
def _tabulated(
    scratch: Scratch, tables: BetaTables, table: int, angle: float, first: int, count: int, mean: float
) -> None:
    rows = scratch.rows
    gains = angle < 0
    low, w0, w1, w2, w3 = row_weights(tables.means, mean)
    fill_rows(scratch, tables, table, abs(angle), first, count, low)
    for part in range(2):
        sign = -1.0 if part and gains else 1.0
        out = scratch.value[part]
        r0 = rows[low, part]
        r1 = rows[low + 1, part]
        r2 = rows[low + 2, part]
        r3 = rows[low + 3, part]
        for k in range(count):
            out[k] = sign * (w0 * r0[k] + w1 * r1[k] + w2 * r2[k] + w3 * r3[k])


@_inline
def transform(scratch: Scratch, tables: BetaTables, at: Frequencies, losses: Severities, n: int, s: int) -> None:
    """Leave u in `scratch.value`, or from weighted tables, (x - the expected loss) / size."""
    angle = at.spacing * losses.size[n, s]
    mean = losses.mean[n, s]
    count = at.live[s]
    state = scratch.state
    if not angle:
        state[1] = -1.0
        fill(scratch.value, 0.0, count)
    elif losses.table[n] < 0:
        _sliced(scratch, losses.slices[-1 - losses.table[n], s], at, count, losses.size[n, s], tables.weighted)
    elif len(tables.means):
        _tabulated(scratch, tables, losses.table[n], angle, at.first, count, mean)
    elif tables.concentration < 1e12:
        _gamma(scratch.value, angle, at.first, count, mean, tables.concentration, tables.weighted)
    elif tables.weighted or state[0] != angle * mean or state[1] < count:
        state[0] = angle * mean
        state[1] = count
        _fixed(scratch.value, angle * mean, at.first, count, mean if tables.weighted else 1.0)


@kernel(fastmath=True, _nrt=False)
def decays(parts: Floats, scratch: Scratch, tables: BetaTables, at: Frequencies, losses: Severities, s: int) -> None:
    """For every term in one scenario: the real part of u, and if `parts` has rows enough, |1 + u|^2 - 1 below those."""
    terms = len(losses.table)
    u = scratch.value
    for n in range(terms):
        transform(scratch, tables, at, losses, n, s)
        for k in range(at.live[s]):
            parts[n, k] = u[0, k]
        for k in range(at.live[s] if len(parts) > terms else 0):
            parts[terms + n, k] = u[0, k] * (2 + u[0, k]) + u[1, k] * u[1, k]
