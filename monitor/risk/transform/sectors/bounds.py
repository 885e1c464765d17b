"""How far the loss reaches under sector factors."""

import math

import numpy as np

from filters.numerics.arrays import Floats
from filters.numerics.compiled import inner_kernel, kernel
from filters.numerics.elementary import exp
from monitor.risk.transform.sectors.rows import FactorRows

GOLDEN = (math.sqrt(5) - 1) / 2
SLACK = 30.0
"""The bounds of all scenarios together overstate the chance by more than this, since only a few come near their own."""


def exponents(weights: Floats, chance: float) -> Floats:
    """What `chernoff` takes for a mixture to pass its bound with this chance. A scenario that is less likely gets 0."""
    exponent = np.log(np.maximum(weights * (len(weights) / chance), 1.0))
    return np.maximum(exponent - math.log(SLACK), np.minimum(exponent, 0.5))


@kernel(fastmath={"contract"})
def chernoff(rows: FactorRows, mean: Floats, square: Floats, largest: Floats, exponent: Floats) -> Floats:
    """By scenario, a loss passed with a chance below exp(-exponent), by golden section over the log of the tilt.

    `mean` and `square` are each row's sums of its names' mean and mean squared losses, none of which passes `largest`.
    """
    bounds = np.zeros(len(largest))
    logs = np.empty(len(mean))
    for s in range(len(exponent)):
        if not exponent[s]:
            continue
        variance = 0.0
        for k in range(len(rows.first)):
            top = rows.first[k, s + 1] - 1
            variance += max(square[top], 0.0) / largest[s] / largest[s]
        # The tilt that suits the worst rows alone is too small, but seldom by more than this.
        low = math.log(math.log1p(math.sqrt(exponent[s] / min(max(variance, 1e-30), 1e200)))) - 4
        width = 6.0
        terms = (rows, mean, square, s, largest[s], exponent[s], logs)
        left = _tilted_bound(math.exp(low + (1 - GOLDEN) * width), *terms)
        right = _tilted_bound(math.exp(low + GOLDEN * width), *terms)
        for _ in range(6):
            width *= GOLDEN
            if left <= right:
                right = left
                left = _tilted_bound(math.exp(low + (1 - GOLDEN) * width), *terms)
            else:
                low += width * (1 - GOLDEN) / GOLDEN
                left = right
                right = _tilted_bound(math.exp(low + GOLDEN * width), *terms)
        bounds[s] = min(left, right) * largest[s]
    return bounds


@inner_kernel(fastmath={"contract"})
def _tilted_bound(
    tilt: float, rows: FactorRows, mean: Floats, square: Floats, s: int, largest: float, exponent: float, logs: Floats
) -> float:
    """Chernoff's bound at one tilt; both are in units of the largest loss."""
    bend = tilt * tilt * (0.5 + tilt / 5) if tilt < 0.01 else exp(tilt) - 1 - tilt
    total = exponent
    product = 1.0
    for k in range(len(rows.first)):
        highest = -math.inf
        for row in range(rows.first[k, s], rows.first[k, s + 1]):
            logs[row] = (tilt * mean[row] + bend / largest * max(square[row], 0.0)) / largest
            highest = max(highest, logs[row])
        mixed = 0.0
        for row in range(rows.first[k, s], rows.first[k, s + 1]):
            mixed += rows.weight[row] * exp(logs[row] - highest)
        total += highest
        product *= mixed
        if product < 1e-200:
            total += math.log(product)
            product = 1.0
    return (total + math.log(product)) / tilt
