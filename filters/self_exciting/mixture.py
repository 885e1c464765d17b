"""Scenarios for a model with contagion.

Given the path of the intensity, defaults are not independent: they made that path. So the integrated intensity is
the wrong scenario, and understates the tail. What the loss needs is the law of the number of hits on the book, as
each default hits it with some probability q. If X is such that E[exp(s X)] = E[(1 + s)^D], then for every q the hits
are Poisson with mean q X, and given X the names are hit independently. The scenarios are a law for X: non-negative
weights on a grid, fitted by least squares to the hits' tail probabilities in relative terms.

Batches make D lumpier than any Poisson mixture, the more so the shorter the horizon and the larger the book's share
of the universe. The fit is then only close, and its residual says how close.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Floats, Ints
from filters.numerics.count_laws import poisson_tails
from filters.self_exciting.transform import FALLING, LADDER, RISING, CountTransform

NEGLECTED = 1e-10
"""The probability that lies beyond the grid, at most."""
FAR_TAIL = 1e-5
"""The residual covers tail probabilities down to this. Smaller ones count for less and less in the fit."""
MOST_HITS = 1024
"""A book that could be hit more often is fitted through a thinned copy, which has the same X."""
FEWEST_NODES = 32
MOST_NODES = 96
NODE_SPACING = 0.6
"""In the square root of the hits, where a Poisson law's standard deviation is 0.5."""
THRESHOLDS = 96


class PoissonMixture(NamedTuple):
    """A law of X, and the largest relative error of the tail probabilities that it gives."""

    defaults: Floats
    """The values of X."""
    weights: Floats
    residual: float


def fit_mixture(counts: CountTransform, book_share: float) -> PoissonMixture:
    """The law of X, made accurate for a book that each default hits with probability `book_share`."""
    mean = counts.mean
    logs = counts.log_on_ladder()
    budget = logs - math.log(NEGLECTED * min(mean, 1.0))
    lowest, highest = _support(mean, logs, budget)
    share, most = _fitted_share(book_share, max(counts.dynamics.sizes), budget[: len(RISING)])
    law = counts.thinned_law(share, max(32, 1 << most.bit_length()))
    tails = np.cumsum(law[::-1])[::-1]

    nodes = _grid(lowest, highest, max(book_share, share))
    thresholds = _thresholds(share * lowest, most)
    poisson = poisson_tails(thresholds, share * nodes)
    wanted = tails[thresholds]
    importance = 1 / (np.abs(wanted) + FAR_TAIL / 10) + 1 / (np.abs(1 - wanted) + 0.01)
    roughness = _roughness(np.interp(share * nodes, np.arange(len(law)), law) * np.gradient(nodes))
    blocks = [
        (poisson * importance[:, None], wanted * importance),
        (1e5 * np.stack([np.ones_like(nodes), nodes / mean]), np.full(2, 1e5)),
        _default_probability_rows(nodes, logs[len(RISING) :], book_share),
        (_smoothing(book_share / share) * roughness, np.zeros(len(roughness))),
    ]
    weights = _non_negative_fit(np.vstack([rows for rows, _ in blocks]), np.concatenate([to for _, to in blocks]))
    errors = np.abs(poisson @ weights - wanted) / np.maximum(wanted, FAR_TAIL)
    residual = float(errors.max()) + _ripple(book_share * nodes, weights)
    kept = weights > 0
    return PoissonMixture(nodes[kept] * (mean / (nodes @ weights)), weights[kept], residual)


def _support(mean: float, logs: Floats, budget: Floats) -> tuple[float, float]:
    """Where X lies. By Chernoff's bound, P(X > x) < E[exp(s X)] / exp(s x) for all s above 0; likewise on the left."""
    bounds = budget / LADDER
    # The ladder stops short of -1, so it cannot show that X is nearly constant. The slack in Jensen's inequality can.
    slack = max(logs[-1] - LADDER[-1] * mean, 0.0)
    lowest = max(bounds[len(RISING) :].max(), mean - 20 * (math.sqrt(2 * slack) + slack), 0.0)
    return min(lowest, mean), max(bounds[: len(RISING)].min(), mean)


def _fitted_share(book_share: float, largest_batch: int, budget: Floats) -> tuple[float, int]:
    """The share at which to fit, and the most hits to allow for there.

    Shares come from a fixed ladder, so that the transform is found in the cache as the book drifts. A very small
    book would say little about X, whose whole law still matters to the LGD.
    """
    rung = min(math.ceil(8 * math.log2(max(book_share, 0.125 / largest_batch))), 0)
    largest = (RISING / np.expm1(np.minimum(budget / (MOST_HITS - 2), 500.0))).max()
    if 2 ** (rung / 8) > largest:
        rung = 4 * math.floor(2 * math.log2(largest))
    share = 2 ** (rung / 8)
    return share, math.ceil((budget / np.log1p(RISING / share)).min())


def _grid(lowest: float, highest: float, share: float) -> Floats:
    low = math.sqrt(lowest)
    high = math.sqrt(highest)
    wanted = 8 * math.ceil((high - low) * math.sqrt(share) / NODE_SPACING / 8)
    return np.linspace(low, high, min(max(wanted, FEWEST_NODES), MOST_NODES)) ** 2


def _thresholds(fewest_expected: float, most: int) -> Ints:
    low = max(math.sqrt(fewest_expected) - 3, 1.0)
    if most - low**2 < THRESHOLDS:
        return np.arange(int(low**2), most + 1)
    return np.unique(np.rint(np.linspace(low, math.sqrt(most), THRESHOLDS) ** 2).astype(np.int64))


def _default_probability_rows(nodes: Floats, log_survival: Floats, book_share: float) -> tuple[Floats, Floats]:
    """Rows that hold the default probability of names of every size, up to the whole book or a quarter of all hits."""
    sizes = -FALLING[::2]
    chances = -np.expm1(log_survival[::2])
    telling = (sizes <= min(2 * book_share, 0.25)) & (sizes * nodes[-1] > 0.05) & (chances > 1e-9)
    rows = -np.expm1(-np.multiply.outer(sizes[telling], nodes)) / chances[telling, None]
    importance = 2 / np.maximum(sizes[telling], 0.01) ** 2
    return rows * importance[:, None], importance


def _roughness(guess: Floats) -> Floats:
    """Second differences of the weights, relative to a rough guess at them."""
    return np.diff(np.diag(1 / (np.abs(guess) / np.abs(guess).sum() + 1e-9)), 2, axis=0)


def _smoothing(oversize: float) -> float:
    """A little makes the fit unique, and so continuous in the state.

    A book larger than the one fitted would show gaps between scenarios, and needs more.
    """
    return min(1e-5 * max(oversize, 1.0) ** 6, 1e-2)


def _ripple(hits: Floats, weights: Floats) -> float:
    """The relative error in tails where a very large book tells neighbouring scenarios apart.

    The weights make the tail a staircase, and Poisson's noise damps the first harmonic of its steps.
    """
    spacing = max(math.sqrt(hits[1]) - math.sqrt(hits[0]), 1e-3)
    steepest = (weights / np.maximum(np.cumsum(weights[::-1])[::-1], FAR_TAIL))[hits >= weights @ hits].max(initial=0.0)
    return float(steepest) / math.pi * math.exp(-((math.pi / spacing) ** 2) / 2)


def _non_negative_fit(rows: Floats, targets: Floats) -> Floats:
    from scipy.optimize import nnls

    norms = np.linalg.norm(rows, axis=0)
    weights = nnls(rows / norms, targets, maxiter=100 * len(norms))[0] / norms
    return weights / weights.sum()
