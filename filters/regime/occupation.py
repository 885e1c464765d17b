"""The exact law of the factor's average over a horizon in which states switch (Sericola, 2000).

The law has an atom at each state's value, for the paths that never leave it. Between two neighbouring values, given `n`
ticks of the uniformising clock, the chance of exceeding a bound is a polynomial of degree `n`, whose Bernstein
coefficients are convex combinations of those for `n - 1`. So there the law is a mixture of Beta laws, which
Gauss-Legendre points integrate. None of this depends on beliefs, so it is done once for each horizon.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import betaln, roots_legendre

from filters.numerics.arrays import Floats
from filters.numerics.compiled import kernel
from filters.numerics.count_laws import poisson_weights
from filters.numerics.quadrature import MOST_NODES
from filters.regime.chain import Chain, exponential

MOST_WORK = 1e9
"""Multiplications, about a second."""
MOST_TICKS = 2000.0


@lru_cache(maxsize=64)
def average_factor_law(chain: Chain, horizon: float) -> tuple[Floats, Floats]:
    """Ascending points, and their masses from each starting state; shapes (points,) and (states, points)."""
    edges = np.unique(chain.values)
    size = len(chain.values)
    if len(edges) == 1:
        return edges, np.ones((size, 1))
    affordable = min(math.sqrt(2 * MOST_WORK / (len(edges) * size**2)), MOST_TICKS)
    ticks, step = uniformised(chain.generator * horizon, affordable)
    exceeding = _bernstein_coefficients(step, chain.values, edges, poisson_weights(ticks))
    roots = np.sqrt(edges)
    points = [edges[:1]]
    masses = [1 - exceeding[0, :1]]
    for piece, coefficients in enumerate(exceeding):
        share = (roots[piece + 1] - roots[piece]) / (roots[-1] - roots[0])
        places, beta_masses = _beta_laws(len(coefficients) - 1, math.ceil(2 * MOST_NODES * share))
        above = exceeding[piece + 1, 0] if piece + 1 < len(exceeding) else 0.0
        points += [edges[piece] + places * (edges[piece + 1] - edges[piece]), edges[piece + 1 : piece + 2]]
        masses += [beta_masses @ -np.diff(coefficients, axis=0), coefficients[-1:] - above]
    return np.concatenate(points), np.maximum(np.vstack(masses).T, 0.0)


def uniformised(generator: Floats, most_ticks: float) -> tuple[float, Floats]:
    """The expected ticks in one unit of time, and the transition matrix of a tick.

    A chain that needs more ticks than allowed is looked at only so often. That keeps its long-run shares and its slow
    moves, and overstates the little variance that its fastest moves add.
    """
    ticks = float(-generator.diagonal().min())
    if ticks <= most_ticks:
        return ticks, np.eye(len(generator)) + generator / ticks
    return most_ticks, np.maximum(exponential(generator / most_ticks), 0.0)


def _beta_laws(degree: int, extra_points: int) -> tuple[Floats, Floats]:
    """Points in (0, 1), and on them each Beta(k + 1, degree - k) law as a column."""
    places, weights = roots_legendre(degree // 2 + 1 + extra_points)
    places = (places[:, None] + 1) / 2
    k = np.arange(degree)
    density = np.exp(k * np.log(places) + (degree - 1 - k) * np.log1p(-places) - betaln(k + 1, degree - k))
    return places[:, 0], density * weights[:, None] / 2


@kernel
def _bernstein_coefficients(step: Floats, values: Floats, edges: Floats, chances: Floats) -> Floats:
    """Of the chance to exceed a bound, over all counts of ticks; shape (pieces, degree + 1, starting states)."""
    shape = (len(edges) - 1, len(chances), len(values))
    given = np.zeros(shape)
    stepped = np.zeros(shape)
    total = np.zeros(shape)
    for n in range(len(chances)):
        for state in range(len(values)):
            _recur(given, stepped, n, state, values[state], edges)
        for piece in range(shape[0]):
            for k in range(n, -1, -1):
                for i in range(len(values)):
                    if k > 0:  # Write the sum so far as a polynomial of one degree more.
                        total[piece, k, i] += k / n * (total[piece, k - 1, i] - total[piece, k, i])
                    total[piece, k, i] += chances[n] * given[piece, k, i]
                    expected = 0.0
                    for j in range(len(values)):
                        expected += step[i, j] * given[piece, k, j]
                    stepped[piece, k, i] = expected
    return total


@kernel
def _recur(given: Floats, stepped: Floats, n: int, state: int, value: float, edges: Floats) -> None:
    """Fill in `n` ticks: upwards through the pieces below the state's value, and downwards through those above."""
    carried = 1.0
    for piece in range(len(edges) - 1):
        if edges[piece + 1] <= value:
            share = (edges[piece + 1] - edges[piece]) / (value - edges[piece])
            given[piece, 0, state] = carried
            for k in range(1, n + 1):
                carried += share * (stepped[piece, k - 1, state] - carried)
                given[piece, k, state] = carried
    carried = 0.0
    for piece in range(len(edges) - 2, -1, -1):
        if edges[piece] >= value:
            share = (edges[piece + 1] - edges[piece]) / (edges[piece + 1] - value)
            given[piece, n, state] = carried
            for k in range(n - 1, -1, -1):
                carried += share * (stepped[piece, k, state] - carried)
                given[piece, k, state] = carried
