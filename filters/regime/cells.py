"""Scenarios for sectors and ratings that have factors of their own, when three or more states switch.

The groups' averages over the horizon then fill a polytope, not a line. Paths that never switch are kept exactly. The
rest are a fixed Sobol sample from each state, cut into cells along principal axes. A cell's scenario is the mean of its
paths under today's beliefs, so it moves smoothly with them.
"""

import heapq
from functools import lru_cache

import numpy as np

from filters.numerics.arrays import Floats, Ints
from filters.regime.chain import Chain
from filters.regime.occupation import uniformised

CELLS = 192
PATHS = 2**16
SOBOL_SWITCHES = 8
MOST_TICKS = 200.0


@lru_cache(maxsize=64)
def cell_moments(chain: Chain, horizon: float) -> tuple[Floats, Floats]:
    """From each state, each cell's mass and its mass times its factors; (states, cells) and (states, cells, groups)."""
    ticks, step = uniformised(chain.generator * horizon, MOST_TICKS)
    rates = ticks * (step - np.diag(step.diagonal()))
    leaving = rates.sum(axis=1)
    movers = np.flatnonzero(leaving)
    each = PATHS >> (len(movers) - 1).bit_length()
    starts = np.repeat(movers, each)
    averages = _switching_paths(rates, chain.by_group, starts)
    chances = -np.expm1(-leaving[starts]) / each
    cells = _cut(np.sqrt(averages))
    size = len(leaving)
    masses = np.hstack([np.diag(np.exp(-leaving)), np.zeros((size, cells.max() + 1))])
    moments = np.zeros((*masses.shape, chain.by_group.shape[1]))
    moments[:, :size] = masses[:, :size, None] * chain.by_group
    np.add.at(masses, (starts, size + cells), chances)
    np.add.at(moments, (starts, size + cells), chances[:, None] * averages)
    return masses, moments


def _switching_paths(rates: Floats, factors: Floats, starts: Ints) -> Floats:
    """The average factors over one unit of time, on paths that switch at least once."""
    from scipy.stats import qmc

    sobol = qmc.Sobol(2 * SOBOL_SWITCHES, rng=0).random(PATHS)[: len(starts)]
    generator = np.random.default_rng(0)
    thresholds = rates.cumsum(axis=1)
    leaving = thresholds[:, -1]
    sobol[:, 0] *= -np.expm1(-leaving[starts])
    averages = np.zeros((len(starts), factors.shape[1]))
    paths = np.arange(len(starts))
    states = starts
    left = np.ones(len(starts))
    switch = 0
    while len(paths):
        wait, choice = (
            sobol[paths, 2 * switch : 2 * switch + 2].T
            if switch < SOBOL_SWITCHES
            else generator.random((2, len(paths)))
        )
        stay = np.minimum(-np.log1p(-wait) / np.maximum(leaving[states], 1e-300), left)
        averages[paths] += stay[:, None] * factors[states]
        states = (thresholds[states] <= (choice * leaving[states])[:, None]).sum(axis=1)
        going = stay < left
        paths = paths[going]
        states = states[going]
        left = (left - stay)[going]
        switch += 1
    return averages


def _cut(points: Floats) -> Ints:
    """Halve the cell that most needs it, until there are `CELLS`."""

    def entry(members: Ints) -> tuple[float, int, Ints, Floats]:
        centred = points[members] - points[members].mean(axis=0)
        variances, axes = np.linalg.eigh(centred.T @ centred / len(members))
        # Weighting by less than the count keeps cells small in the thin tails too.
        return -variances[-1] * len(members) ** 0.5, int(members[0]), members, centred @ axes[:, -1]

    heap = [entry(np.arange(len(points)))]
    while len(heap) < CELLS and heap[0][0] < -1e-16:
        _, _, members, offsets = heapq.heappop(heap)
        heapq.heappush(heap, entry(members[offsets > 0]))
        heapq.heappush(heap, entry(members[offsets <= 0]))
    cells = np.empty(len(points), dtype=np.int64)
    for cell, (_, _, members, _) in enumerate(heap):
        cells[members] = cell
    return cells
