"""The Poisson and negative binomial laws of a count. Arguments that are arrays broadcast against each other."""

import math

import numpy as np
from scipy.special import gammaln, xlogy

from filters.numerics.arrays import Floats, Ints
from filters.numerics.compiled import kernel


def poisson_probabilities(counts: Ints, mean: Floats | float) -> Floats:
    """Give the probability of each count under the Poisson law with this mean, which may be 0.

    >>> poisson_probabilities(np.arange(3), 2.0).round(4)
    array([0.1353, 0.2707, 0.2707])
    """
    return np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))


def poisson_weights(mean: float, at_least: int = 0) -> Floats:
    """Give the probabilities of 0, 1, 2, ... up to a count beyond `at_least` that leaves out less than 1e-15."""
    return poisson_probabilities(np.arange(int(max(mean, at_least) + 8 * math.sqrt(mean)) + 16), mean)


@kernel
def poisson_tails(thresholds: Ints, means: Floats) -> Floats:
    """The chance of at least each threshold (rows, ascending) at each mean (columns)."""
    tails = np.zeros((len(thresholds), len(means)))
    for column, mean in enumerate(means):
        if mean < 1e-15:
            continue
        reach = 8 * math.sqrt(mean)
        top = int(mean + reach) + 14
        row = len(thresholds) - 1
        total = 0.0
        chance = math.exp(top * math.log(mean) - mean - math.lgamma(top + 1.0))
        for count in range(top, max(int(mean - reach), 1) - 1, -1):
            total += chance
            chance *= count / mean
            while row >= 0 and thresholds[row] >= count:
                tails[row, column] = total if thresholds[row] == count else 0.0
                row -= 1
        for below in range(row + 1):
            tails[below, column] = total
    return tails


def negative_binomial_logs(counts: Ints | Floats, shape: Floats | float, odds: Floats | float) -> Floats:
    """Give the log probability of each count under the negative binomial law with the mean `shape * odds`.

    That is the law of a Poisson count whose own mean is gamma, with this shape and the scale `odds`, which is above 0.

    >>> np.exp(negative_binomial_logs(np.arange(3), 1.0, 1.0))
    array([0.5  , 0.25 , 0.125])
    """
    ways = gammaln(shape + counts) - gammaln(shape) - gammaln(counts + 1)
    return ways + counts * np.log(odds) - (shape + counts) * np.log1p(odds)
