"""The compiled loops: the product of the names' transforms in each scenario, and that product with one name left out.

A name that defaults with probability p, and then has a loss with the transform 1 + u, has the transform 1 + p u. Large
and likely names are multiplied in one by one. For the pooled ones the logarithm is added up instead,

    sum over names of log(1 + p u) = sum over r of (-1)^(r + 1) (sum over names of p^r) u^r / r,

so that a class of names costs a few power sums, whatever their number. Under the Poisson law the first term is exact.

Name i's part in the tail is E[L_i g(L)] for the tail's indicator g. Its transform is the whole product with the name's
factor replaced by p x, where x is the transform of the loss times itself. For pooled names,
p / (1 + p u) is a series too.

Complex rows are held as two real ones, along a last axis but one, so that the loops over frequencies vectorise.
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from filters.numerics.arrays import Floats, Ints
from filters.numerics.compiled import kernel
from monitor.risk.transform.arguments import Frequencies, LogSeries, Scratch, Severities, Singles, Span
from monitor.risk.transform.beta import BLOCK, CELLS, SAMPLES, TAYLOR_TERMS, BetaTables
from monitor.risk.transform.crossed import SHARES, SLICES

TAYLOR_REACH = 2.0
"""Below this angle a Beta's transform comes from its moments, which keeps u accurate however small it is."""

# Without reference counts, which cost more than a short loop does. These loops therefore cannot allocate.
_loop = kernel(fastmath=True, _nrt=False)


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


@_loop
def _outer(t: float) -> float:
    """This and the next two are the pieces of the quintic B-spline."""
    return t * t * t * t * t / 120


@_loop
def _middle(t: float) -> float:
    return (1 + t * (5 + t * (10 + t * (10 + t * (5 - 5 * t))))) / 120


@_loop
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


@_loop
def _tabulated(
    scratch: Scratch, tables: BetaTables, table: int, angle: float, first: int, count: int, mean: float
) -> None:
    means = tables.means
    rows = scratch.rows
    filled = scratch.filled
    state = scratch.state
    gains = angle < 0
    angle = abs(angle)
    if abs(state[0] - angle) > 1e-12 * angle or state[1] != table:
        state[0] = angle
        state[1] = table
        for row in range(len(filled)):
            filled[row] = scratch.interpolated[2 * row // BLOCK] = 0
    low = min(max(int(math.asin(math.sqrt(mean)) * (2 / math.pi) * (len(means) - 1)) - 1, 0), len(means) - 4)
    for row in range(low, low + 4):
        if filled[row] < count:
            _resample(scratch, tables, table, row, angle, first, count)
    a = means[low]
    b = means[low + 1]
    c = means[low + 2]
    d = means[low + 3]
    w0 = (mean - b) * (mean - c) * (mean - d) / ((a - b) * (a - c) * (a - d))
    w1 = (mean - a) * (mean - c) * (mean - d) / ((b - a) * (b - c) * (b - d))
    w2 = (mean - a) * (mean - b) * (mean - d) / ((c - a) * (c - b) * (c - d))
    w3 = (mean - a) * (mean - b) * (mean - c) / ((d - a) * (d - b) * (d - c))
    for part in range(2):
        out = scratch.value[part]
        r0 = rows[low, part]
        r1 = rows[low + 1, part]
        r2 = rows[low + 2, part]
        r3 = rows[low + 3, part]
        for k in range(count):
            out[k] = w0 * r0[k] + w1 * r1[k] + w2 * r2[k] + w3 * r3[k]
    for k in range(count if gains else 0):
        scratch.value[1, k] = -scratch.value[1, k]


@_loop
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


@_loop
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


@_loop
def add_scaled(total: Floats, scale: float, value: Floats, count: int) -> None:
    for part in range(2):
        for k in range(count):
            total[part, k] += scale * value[part, k]


@_loop
def times(total: Floats, constant: float, scale: float, value: Floats, count: int) -> None:
    """total *= constant + scale * value."""
    real = total[0]
    imaginary = total[1]
    for k in range(count):
        a = constant + scale * value[0, k]
        b = scale * value[1, k]
        x = real[k]
        y = imaginary[k]
        real[k] = x * a - y * b
        imaginary[k] = x * b + y * a


@_loop
def fill(total: Floats, real: float, count: int) -> None:
    for k in range(count):
        total[0, k] = real
        total[1, k] = 0.0


@_loop
def _real_product(left: Floats, right: Floats, scale: float, shift: float, count: int) -> float:
    """The real part of the sum of left * (shift + scale * right)."""
    total = 0.0
    for k in range(count):
        total += left[0, k] * (shift + scale * right[0, k]) - left[1, k] * scale * right[1, k]
    return total


@_loop
def _power_sums(sums: Floats, terms: Floats, weights: Floats, probability: Floats, top: Floats, limit: float) -> None:
    """The coefficients of u, u^2, ... for one class in one scenario, two at a time."""
    for h in range(len(terms)):
        terms[h] = weights[h] * (top[h] <= limit)
    for r in range(0, len(sums), 2):
        odd = 0.0
        even = 0.0
        for h in range(len(terms)):
            term = terms[h] * probability[h]
            terms[h] = term * probability[h]
            odd += term
            even += terms[h]
        sums[r] = odd / (r + 1)
        sums[r + 1] = -even / (r + 2)


@_loop
def _add_series(total: Floats, sums: Floats, u: Floats, work: Floats, count: int) -> None:
    """Add sums[0] u + sums[1] u^2 + ... by Goertzel's recurrence, which needs only real products."""
    near = work[0]
    far = work[1]
    for k in range(count):
        near[k] = sums[-2] + 2 * u[0, k] * sums[-1]
        far[k] = sums[-1]
    for r in range(len(sums) - 3, 0, -2):
        higher = sums[r]
        lower = sums[r - 1]
        for k in range(count):
            twice = 2 * u[0, k]
            square = u[0, k] * u[0, k] + u[1, k] * u[1, k]
            middle = higher + twice * near[k] - square * far[k]
            near[k] = lower + twice * middle - square * near[k]
            far[k] = middle
    real = total[0]
    imaginary = total[1]
    for k in range(count):
        real[k] += near[k] * u[0, k] - far[k] * (u[0, k] * u[0, k] + u[1, k] * u[1, k])
        imaginary[k] += near[k] * u[1, k]


@_loop
def add_pools(
    logs: Floats, scratch: Scratch, tables: BetaTables, at: Frequencies, losses: Severities, series: LogSeries
) -> None:
    """Add the pooled names to the logs of the transforms, of shape (scenarios, 2, frequencies)."""
    sums = scratch.sums
    terms = scratch.terms
    work = scratch.work
    for c in range(len(series.cell)):
        for s in range(len(logs)):
            powers = series.powers[series.cell[c], s]
            limit = series.limit[series.cell[c], s]
            if at.live[s] and powers:
                needed = sums[: powers + powers % 2]
                _power_sums(needed, terms, series.weights[c], series.probability[s], series.panel_top[s], limit)
                needed[1] *= powers > 1
                transform(scratch, tables, at, losses, c, s)
                _add_series(logs[s], needed, scratch.value, work, at.live[s])


@_loop
def add_names(
    logs: Floats, scratch: Scratch, tables: BetaTables, at: Frequencies, singles: Singles, first: Ints, span: Span
) -> None:
    """Add a span of steps that follow the Poisson law to the logs of the transforms.

    Here and below, scenario `s` has the rows from `first[s]` to `first[s + 1]`: several under sector factors, else one.
    """
    probability = singles.probability
    for n in range(span[0], span[1]):
        for s in range(len(at.live)):
            if at.live[s] and probability[n, first[s]]:
                transform(scratch, tables, at, singles.losses, n, s)
                for row in range(first[s], first[s + 1]):
                    add_scaled(logs[row], probability[n, row], scratch.value, at.live[s])


@_loop
def _sum_steps(
    sums: Floats, scratch: Scratch, tables: BetaTables, at: Frequencies, singles: Singles, first: Ints, start: int
) -> int:
    """Leave in `sums` the sum of p u over the steps of the name that begins at `start`; return where it ends."""
    for s in range(len(at.live)):
        for row in range(first[s], first[s + 1]):
            fill(sums[row], 0.0, at.live[s])
    end = start + 1
    while singles.joined[end - 1]:
        end += 1
    add_names(sums, scratch, tables, at, singles, first, (start, end))
    return end


@_loop
def multiply_names(
    product: Floats,
    sums: Floats,
    scratch: Scratch,
    tables: BetaTables,
    at: Frequencies,
    singles: Singles,
    first: Ints,
    span: Span,
) -> None:
    """Multiply in a span of steps whose names default at most once. `sums` is room of the product's shape."""
    probability = singles.probability
    n = span[0]
    while n < span[1]:
        if singles.joined[n]:
            n = _sum_steps(sums, scratch, tables, at, singles, first, n)
            for s in range(len(at.live)):
                for row in range(first[s], first[s + 1]):
                    times(product[row], 1.0, 1.0, sums[row], at.live[s])
        else:
            for s in range(len(at.live)):
                if at.live[s] and probability[n, first[s]]:
                    transform(scratch, tables, at, singles.losses, n, s)
                    for row in range(first[s], first[s + 1]):
                        times(product[row], 1.0, probability[n, row], scratch.value, at.live[s])
            n += 1


@_loop
def _leave_out(sums: Floats, product: Floats, count: int) -> None:
    """sums = product / (1 + sums)."""
    real = sums[0]
    imaginary = sums[1]
    for k in range(count):
        a = 1 + real[k]
        b = imaginary[k]
        scale = 1 / max(a * a + b * b, 1e-200)
        real[k] = (product[0, k] * a + product[1, k] * b) * scale
        imaginary[k] = (product[1, k] * a - product[0, k] * b) * scale


@_loop
def name_parts(
    parts: Floats,
    product: Floats,
    others: Floats,
    scratch: Scratch,
    tables: BetaTables,
    second: Scratch,
    weighted: BetaTables,
    at: Frequencies,
    singles: Singles,
    first: Ints,
    span: Span,
    poisson: bool,
) -> None:
    """Add each step's part in the tail. `others` starts as a copy of `product`.

    The product has been multiplied by the rows' weights and by the tail's coefficients.
    """
    losses = singles.losses
    end = span[0]
    for n in range(span[0], span[1]):
        if n == end and not poisson:
            end = _sum_steps(others, scratch, tables, at, singles, first, n)
            for s in range(len(at.live)):
                for row in range(first[s], first[s + 1]):
                    _leave_out(others[row], product[row], at.live[s])
        for s in range(len(at.live)):
            if at.live[s] and singles.probability[n, first[s]]:
                transform(second, weighted, at, losses, n, s)
                for row in range(first[s], first[s + 1]):
                    part = _real_product(
                        others[row], second.value, losses.size[n, s], losses.expected[n, s], at.live[s]
                    )
                    parts[n] += singles.probability[n, row] * part


@_loop
def class_parts(
    parts: Floats,
    product: Floats,
    scratch: Scratch,
    tables: BetaTables,
    second: Scratch,
    weighted: BetaTables,
    at: Frequencies,
    losses: Severities,
    series: LogSeries,
) -> None:
    """Like `name_parts`, for one name at each class and node."""
    others = scratch.work
    terms = scratch.terms
    for c in range(len(parts)):
        for s in range(len(product)):
            count = at.live[s]
            powers = series.powers[series.cell[c], s]
            if not (count and powers):
                continue
            transform(scratch, tables, at, losses, c, s)
            transform(second, weighted, at, losses, c, s)
            fill(others, 0.0, count)
            add_scaled(others, 1.0, product[s], count)
            for h in range(len(terms)):
                terms[h] = series.panel_top[s, h] <= series.limit[series.cell[c], s]
            for _ in range(powers):
                part = _real_product(others, second.value, losses.size[c, s], losses.expected[c, s], count)
                for h in range(len(terms)):
                    terms[h] *= series.probability[s, h]
                    parts[c, h] += part * terms[h]
                times(others, 0.0, -1.0, scratch.value, count)
