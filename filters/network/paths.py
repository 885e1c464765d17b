"""Simulated default counts of a network, day by day.

A day without a default costs a few multiplications: the total intensity runs down one exponential clock, and sectors
are visited only when it runs out. The frailty is drawn exactly about once a month, and joined up by straight lines.
"""

import math

import numpy as np

from filters.network.affine import AutoregressiveGamma
from filters.network.structure import NetworkStructure
from filters.numerics.arrays import Floats
from filters.numerics.compiled import kernel
from filters.numerics.streams import Key, branch, exponential, log_gamma, normal, poisson, uniform
from filters.paths import EventPaths, PathSource

LARGEST_EXCITEMENT = 1e12
"""An explosive path is held here, long after every name has defaulted."""


def network_paths(
    network: NetworkStructure, nodes: Floats, beliefs: Floats, excitement: Floats, horizon: float, seed: int
) -> PathSource:
    """Give a source of paths over the horizon, from the beliefs on the frailty's nodes and today's excitement."""
    pool, periods = network.over(horizon)
    parameters = network.parameters
    knots = min(max(8, math.ceil(horizon * max(12, 10 * parameters.reversion))), periods)
    step = AutoregressiveGamma.with_mean(1.0, parameters.shape, math.exp(-parameters.reversion * horizon / knots))
    worse = np.cumsum(beliefs[::-1])[:-1]
    root = Key(seed % 2**64)

    def paths(first: int, ranks: Floats) -> EventPaths:
        counts, factors = np.zeros((2, len(ranks), len(excitement)))
        frailty = (nodes[::-1][np.searchsorted(worse, ranks)], knots, *step)
        sectors = (pool.sizes, network.baseline, network.loading, pool.jumps, pool.kept)
        _simulate(root, first, periods, frailty, sectors, excitement, counts, factors)
        return EventPaths(counts, factors, factors @ network.mix, network.sizes * horizon)

    return paths


_Frailty = tuple[Floats, int, float, float, float]
_Sectors = tuple[Floats, Floats, Floats, Floats, float]


@kernel
def _simulate(
    root: Key,
    first: int,
    periods: int,
    frailty: _Frailty,
    sectors: _Sectors,
    start: Floats,
    counts: Floats,
    factors: Floats,
) -> None:
    frailties = np.empty(periods)
    excitement = np.empty(len(start))
    today = np.empty(len(start))
    for row in range(len(counts)):
        key = branch(branch(root, 0), first + row)
        _draw_frailty(branch(key, 0), row, frailty, frailties)
        for j in range(len(start)):
            excitement[j] = start[j]
        _draw_counts(branch(key, 1), frailties, sectors, excitement, today, counts[row], factors[row])


@kernel
def _draw_frailty(key: Key, row: int, frailty: _Frailty, frailties: Floats) -> None:
    """Fill `frailties` with one path's frailty on each day."""
    starts, knots, shape, persistence, scale = frailty
    before = starts[row]
    day = 0
    width = len(frailties) / knots
    for knot in range(1, knots + 1):
        draw = branch(key, knot)
        centre = persistence * before / scale
        if shape > 0.5:  # This form of the noncentral gamma law moves smoothly with its centre.
            shifted = normal(branch(draw, 0)) * math.sqrt(0.5) + math.sqrt(centre)
            after = scale * (shifted * shifted + math.exp(log_gamma(branch(draw, 1), shape - 0.5)))
        else:
            after = scale * math.exp(log_gamma(branch(draw, 1), shape + poisson(branch(draw, 0), centre)))
        slope = (after - before) / width
        while day < len(frailties) and day + 1 <= knot * width + 1e-6:
            day += 1
            frailties[day - 1] = max(after - slope * (knot * width - day), 0.0)
        before = after


@kernel
def _draw_counts(
    key: Key, frailties: Floats, sectors: _Sectors, excitement: Floats, today: Floats, counts: Floats, factors: Floats
) -> None:
    """Fill `counts` and `factors` with one path's defaults and average factor, by sector.

    Between defaults, the excitement is the array's times `faded`, and `faded_sum` adds up that multiplier.
    """
    sizes, baseline, loading, jumps, kept = sectors
    steady = _dot(sizes, baseline)
    loaded = _dot(sizes, loading)
    excited = _dot(sizes, excitement)
    faded = 1.0
    faded_sum = 0.0
    frailty_sum = 0.0
    arrivals = 0
    clock = exponential(key, 0)
    for day in range(len(frailties)):
        frailty = frailties[day]
        total = steady + loaded * frailty + excited * faded
        frailty_sum += frailty
        faded_sum += faded
        busy = total > 4 * len(sizes)  # Then one draw a sector is cheaper than one a default, and the clock stands.
        if total < clock and not busy:
            clock -= total
            faded = faded * kept if faded > 1e-100 else 0.0
            continue
        for j in range(len(sizes)):
            today[j] = sizes[j] * (baseline[j] + loading[j] * frailty + excitement[j] * faded)
            factors[j] += excitement[j] * faded_sum
            excitement[j] *= faded * kept
        if busy:
            for j in range(len(sizes)):
                _add_defaults(j, poisson(branch(branch(key, -2 - day), j), today[j]), jumps, excitement, counts)
        else:
            while clock <= total:
                _add_defaults(_pick(today, total * uniform(key, 2 * arrivals + 1)), 1.0, jumps, excitement, counts)
                arrivals += 1
                clock += exponential(key, 2 * arrivals)
            clock -= total
        excited = _dot(sizes, excitement)
        faded = 1.0
        faded_sum = 0.0
    for j in range(len(sizes)):
        factors[j] += excitement[j] * faded_sum + loading[j] * frailty_sum
        factors[j] = baseline[j] + factors[j] / len(frailties)


@kernel
def _add_defaults(sector: int, number: float, jumps: Floats, excitement: Floats, counts: Floats) -> None:
    counts[sector] += number
    for j in range(len(excitement)):
        excitement[j] = min(excitement[j] + number * jumps[sector, j], LARGEST_EXCITEMENT)


@kernel
def _pick(means: Floats, point: float) -> int:
    for j in range(len(means) - 1):
        point -= means[j]
        if point < 0:
            return j
    return len(means) - 1


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total
