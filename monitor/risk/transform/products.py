"""The compiled loops: the product of the names' transforms in each scenario, and that product with one name left out.

A name that defaults with probability p, and then has a loss with the transform 1 + u, has the transform 1 + p u. Large
and likely names are multiplied in one by one. For the pooled ones the logarithm is added up instead,

    sum over names of log(1 + p u) = sum over r of (-1)^(r + 1) (sum over names of p^r) u^r / r,

so that a class of names costs a few power sums, whatever their number. Under the Poisson law the first term is exact.

Name i's part in the tail is E[L_i g(L)] for the tail's indicator g. Its transform is the whole product with the name's
factor replaced by p x, where x is the transform of the loss times itself. For pooled names,
p / (1 + p u) is a series too.
"""

from filters.numerics.arrays import Floats
from filters.numerics.compiled import inner_kernel, kernel
from monitor.risk.transform.arguments import (
    Frequencies,
    LogSeries,
    PartsRoom,
    ProductRows,
    Scratch,
    Severities,
    Singles,
    Span,
)
from monitor.risk.transform.beta import BetaTables
from monitor.risk.transform.complex_rows import add_quotient, add_scaled, fill, real_product, times
from monitor.risk.transform.severity import transform

_loop = kernel(fastmath=True, _nrt=False)
_inner = inner_kernel(fastmath=True)


@_inner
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


@_inner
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
    logs: Floats, scratch: Scratch, tables: BetaTables, at: Frequencies, singles: Singles, rows: ProductRows, span: Span
) -> None:
    """Add p u of a span of steps to each row. Under the Poisson law, that is their part in the log of the transform."""
    probability = singles.probability
    for n in range(span[0], span[1]):
        for s in range(len(at.live)):
            if at.live[s] and probability[n, rows.first[s]]:
                transform(scratch, tables, at, singles.losses, n, s)
                for row in range(rows.first[s], rows.first[s + 1]):
                    add_scaled(logs[row], probability[n, row], scratch.value, rows.live[row])


@_inner
def _sum_steps(
    sums: Floats, scratch: Scratch, tables: BetaTables, at: Frequencies, singles: Singles, rows: ProductRows, start: int
) -> int:
    """Leave in `sums` the sum of p u over the steps of the name that begins at `start`; return where it ends."""
    for row in range(len(rows.live)):
        fill(sums[row], 0.0, rows.live[row])
    end = start + 1
    while singles.joined[end - 1]:
        end += 1
    add_names(sums, scratch, tables, at, singles, rows, (start, end))
    return end


@_loop
def multiply_names(
    product: Floats,
    sums: Floats,
    scratch: Scratch,
    tables: BetaTables,
    at: Frequencies,
    singles: Singles,
    rows: ProductRows,
    span: Span,
) -> None:
    """Multiply in a span of steps whose names default at most once. `sums` is room of the product's shape."""
    probability = singles.probability
    end = span[0]
    for n in range(span[0], span[1]):
        if n < end:
            continue
        if singles.joined[n]:
            end = _sum_steps(sums, scratch, tables, at, singles, rows, n)
            for row in range(len(rows.live)):
                times(product[row], 1.0, 1.0, sums[row], rows.live[row])
            continue
        for s in range(len(at.live)):
            if at.live[s] and probability[n, rows.first[s]]:
                transform(scratch, tables, at, singles.losses, n, s)
                for row in range(rows.first[s], rows.first[s + 1]):
                    times(product[row], 1.0, probability[n, row], scratch.value, rows.live[row])


@_loop
def name_parts(
    parts: Floats,
    product: Floats,
    coefficients: Floats,
    room: PartsRoom,
    at: Frequencies,
    singles: Singles,
    rows: ProductRows,
    span: Span,
    poisson: bool,
) -> None:
    """Add each step's part in the tail to `parts`, by level. `product` has been multiplied by the rows' weights.

    The tail's `coefficients` are by level, part and frequency. A step's transform is added up over all scenarios before
    it meets them, so a further level costs next to nothing.
    """
    losses = singles.losses
    width = product.shape[2]
    others = room.running[0]
    total = room.running[1]
    end = span[0]
    for n in range(span[0], span[1]):
        if n >= end and singles.joined[n] and not poisson:
            end = _sum_steps(room.sums, room.scratch, room.tables, at, singles, rows, n)
        fill(total, 0.0, width)
        for s in range(len(at.live)):
            if not (at.live[s] and singles.probability[n, rows.first[s]]):
                continue
            transform(room.scratch, room.tables, at, losses, n, s)
            fill(others, 0.0, at.live[s])
            for row in range(rows.first[s], rows.first[s + 1]):
                p = singles.probability[n, row]
                bend = 1.0 if n < end else 0.0 if poisson else p
                add_quotient(
                    others, p, product[row], bend, room.sums[row] if n < end else room.scratch.value, rows.live[row]
                )
            transform(room.second, room.weighted, at, losses, n, s)
            times(others, losses.expected[n, s], losses.size[n, s], room.second.value, at.live[s])
            add_scaled(total, 1.0, others, at.live[s])
        for level in range(len(coefficients)):
            parts[level, n] += real_product(total, coefficients[level], 1.0, 0.0, width)


@_loop
def class_parts(
    parts: Floats,
    product: Floats,
    room: PartsRoom,
    at: Frequencies,
    losses: Severities,
    series: LogSeries,
) -> None:
    """Like `name_parts`, for one name at each class and node, and one level, whose coefficients are in `product`."""
    scratch, tables, second, weighted, _, _ = room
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
                part = real_product(others, second.value, losses.size[c, s], losses.expected[c, s], count)
                for h in range(len(terms)):
                    terms[h] *= series.probability[s, h]
                    parts[c, h] += part * terms[h]
                times(others, 0.0, -1.0, scratch.value, count)
