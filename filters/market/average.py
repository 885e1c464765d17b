"""The law of the factor's average over a horizon, as a multiple of today's factor.

By scaling, it depends on the horizon, the volatility and the index only through the `clock`, `volatility^2 horizon
trend / index`. So one table serves every day. The mean comes from the diffusion's equation. The quantiles come from a
fixed lattice of paths, are cached at clocks 10% apart, and are interpolated between them.
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from filters.market.diffusion import GRID, expectations, rise, running_integral
from filters.numerics.arrays import Floats
from filters.numerics.quadrature import thinned

SHORTEST_CLOCK = 1e-8
LONGEST_CLOCK = 1e5
CLOCK_SPACING = 0.1
PATHS = 2**14
STEPS = 32

_SCORES = np.linspace(-6.0, 4.5, 768)
_EDGES = np.concatenate([[0.0], ndtr(_SCORES), [1.0]])
"""The chances of exceeding the edges of the cells into which a law is cut, from its top down."""
_MASSES = np.diff(_EDGES)[::-1]
_TAIL = int((_EDGES < 5e-4).sum())


def mean_rise(sensitivity: float, clock: float) -> float:
    """Give the mean of the factor's average up to this clock, as a multiple of today's factor."""
    log_clocks, means = _mean_table(sensitivity)
    return float(np.interp(math.log(clock), log_clocks, means)) if clock > SHORTEST_CLOCK else 1.0


def rise_scenarios(sensitivity: float, clock: float, expected_defaults: float) -> tuple[Floats, Floats]:
    """Give nodes and weights for that average, with the mean `mean_rise`, for a book that expects so many defaults."""
    if clock <= SHORTEST_CLOCK or sensitivity == 0:
        return np.ones(1), np.ones(1)
    row, beyond = divmod(math.log(min(clock, LONGEST_CLOCK)) / CLOCK_SPACING, 1)
    lower = _log_quantiles(sensitivity, int(row))
    upper = _log_quantiles(sensitivity, int(row) + 1)
    points = np.exp(lower + beyond * (upper - lower))
    mean = mean_rise(sensitivity, clock)
    masses = _reweighted_to_mean(mean, points, _MASSES)
    # A crash stretches the tail so far that one rule for the whole law would leave too few nodes for its body.
    body = slice(None, -_TAIL)
    tail = slice(-_TAIL, None)
    body_nodes, body_weights = thinned(points[body], masses[body], expected_defaults)
    tail_nodes, tail_weights = thinned(points[tail], masses[tail], expected_defaults / points[-1])
    nodes = np.concatenate([body_nodes, tail_nodes])
    weights = np.concatenate([body_weights * masses[body].sum(), tail_weights * masses[tail].sum()])
    return nodes * (mean / (weights @ nodes)), weights


def _reweighted_to_mean(mean: float, points: Floats, masses: Floats) -> Floats:
    """Use the known mean as a control variate: the paths' error lies in the tail, and so does this correction."""
    offsets = points - masses @ points
    slope = (mean - masses @ points) / max(float(masses @ offsets**2), 1e-300)
    reweighted = masses * np.clip(1 + slope * offsets, 0.5, 2.0)
    return reweighted / reweighted.sum()


@lru_cache(maxsize=64)
def _mean_table(sensitivity: float) -> tuple[Floats, Floats]:
    clocks = np.concatenate([[0.0], np.geomspace(SHORTEST_CLOCK, LONGEST_CLOCK, 800)])
    at_clock = expectations(rise(GRID, sensitivity)[:, None] - 1, GRID, np.zeros_like(GRID), clocks)[:, 0]
    return np.log(clocks[1:]), 1 + running_integral(at_clock, clocks)[1:] / clocks[1:]


@lru_cache(maxsize=1024)
def _log_quantiles(sensitivity: float, row: int) -> Floats:
    """The log of the mean of each cell, ascending."""
    shocks, weights = _lattice()
    averages = _average_rises(shocks, sensitivity, math.exp(row * CLOCK_SPACING))
    order = np.argsort(-averages)
    exceeding = np.concatenate([[0.0], np.cumsum(weights[order])])
    partial_means = np.concatenate([[0.0], np.cumsum((weights * averages)[order])])
    cells = np.diff(np.interp(_EDGES, exceeding, partial_means))[::-1] / _MASSES
    return np.log(np.maximum.accumulate(cells))


def _average_rises(shocks: Floats, sensitivity: float, clock: float) -> Floats:
    """Give the average on each path, from standard normal shocks of shape (steps, paths).

    `2 sqrt(z)` has unit noise, and a drift that lowers `z` at the constant rate 1/4. Each step takes them in turn.
    """
    steps = np.diff(np.expm1(np.linspace(0, math.log1p(clock), STEPS + 1)))
    z = np.ones(shocks.shape[1])
    before = np.ones_like(z)
    total = np.zeros_like(z)
    for step, shock in zip(steps, shocks, strict=True):
        root = np.sqrt(np.maximum(z - step / 8, 0.0))
        root = np.where(root > 0, np.maximum(root + math.sqrt(step) / 2 * shock, 0.0), 0.0)
        z = root**2 - step / 8
        after = rise(z, sensitivity)
        total += (before + after) * (step / 2)
        before = after
    return total / clock


@cache
def _lattice() -> tuple[Floats, Floats]:
    """Standard normal shocks, shape (steps, paths), and the paths' weights.

    The path's slowest wave decides most of the average, so it is laid out evenly, far into both tails, and weighted.
    The faster waves follow a Kronecker sequence, in pairs of opposite sign.
    """
    pairs = np.arange(PATHS // 2)
    primes = [n for n in range(2, 8 * STEPS) if all(n % k for k in range(2, n))][: STEPS - 1]
    faster = ndtri(np.multiply.outer(np.sqrt(primes), pairs + 1.0) % 1)
    slowest = np.tile(np.linspace(-6.5, 5.0, len(pairs)), 2)
    waves = np.vstack([slowest, np.hstack([faster, -faster])])
    middles = np.arange(STEPS) + 0.5
    basis = math.sqrt(2 / STEPS) * np.cos(math.pi / STEPS * np.outer(middles, middles))
    weights = np.exp(-(slowest**2) / 2)
    return basis @ waves, weights / weights.sum()
