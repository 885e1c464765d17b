"""Gauss rules for the sectors' gamma factors, each as short as its sector and scenario allow.

At one frequency a sector's transform is about exp(-z g), where g is its factor over the gamma law's scale. A rule of n
nodes misses the terms of degree n and up in its Laguerre series. Their squares add up to (1 + Re z)^-shape times the
chance that a negative binomial count, of that shape and of ratio |z / (2 + z)|^2, reaches n. The other sectors damp
that error. So one of many like sectors needs about five nodes, and a sector that is a whole large book some dozens.
"""

import math
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Floats, Ints
from filters.numerics.compiled import inner_kernel, kernel
from filters.numerics.elementary import exp, log1p
from filters.numerics.gamma_rule import SPACING, gamma_rule

ORDERS = np.array([1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 30, 40, *(np.rint(60 * 1.5 ** np.arange(19)))], np.int64)
LARGEST_GAUSS_RULE = 40
MOST_PROBES = 32
QUADRATURE = 1e-4
"""The share of the smallest tail probability that one sector's rule may misplace in one scenario."""
LOOSEST = 0.01
SATURATION = 0.7
"""A name with a chance p of default has a hazard of about p / (1 - this times p)."""
LIGHTEST = 1e-4
"""A node is left out if its weight is below this share of its scenario's tolerance."""


class FactorRows(NamedTuple):
    """The rows, sector by sector and within each scenario by scenario."""

    first: Ints
    """Sector `k` in scenario `s` has the rows from `first[k, s]` to `first[k, s + 1]`."""
    factor: Floats
    weight: Floats
    """Given the scenario."""
    local: Ints
    """As `first`, counted from the sector's first row."""
    widest: int
    """The most rows in one sector."""


class Terms(NamedTuple):
    """A rough picture of a book: groups of like names, each in one sector, by term and scenario."""

    sector: Ints
    hazard: Floats
    """About how many defaults the term would have if its names could default again."""
    spread: Floats
    """The variance of its number of defaults."""
    loss: Floats
    """From one default."""


@kernel(fastmath=True)
def step_terms(first: Ints, chance: Floats, loss: Floats, poisson: bool) -> tuple[Ints, Floats, Floats, Floats]:
    """The arrays of `Terms` for single steps that are sorted by sector, from their chances and mean losses."""
    once = 0.0 if poisson else 1.0
    sector = np.empty(len(chance), np.int64)
    hazard = np.empty(chance.shape)
    spread = np.empty(chance.shape)
    for k in range(len(first) - 1):
        for n in range(first[k], first[k + 1]):
            sector[n] = k
            for s in range(chance.shape[1]):
                hazard[n, s] = chance[n, s] / (1 - SATURATION * once * chance[n, s])
                spread[n, s] = chance[n, s] * (1 - once * chance[n, s])
    return sector, hazard, spread, loss


def rule_tolerance(weights: Floats, level: float) -> Floats:
    """The `tolerance` of `choose_rows` for scenarios of these weights, up to a confidence level."""
    return np.minimum(QUADRATURE * (1 - level) / np.maximum(weights, 1e-300), LOOSEST)


def choose_rows(terms: Terms, shape: Floats, scale: Floats, tolerance: Floats) -> FactorRows:
    """Rows for sectors with these gamma laws, whose error in each scenario's probabilities is about its `tolerance`."""
    rungs = _rungs(*terms, shape, tolerance, int(tolerance.argmin()))
    keys = rungs + len(ORDERS) * np.arange(len(shape))[:, None]
    used = np.bincount(keys.ravel()).nonzero()[0]
    shapes = shape.tolist()
    rules = [_rule(shapes[key // len(ORDERS)], key % len(ORDERS)) for key in used.tolist()]
    starts = np.array([0, *accumulate(rule.shape[1] for rule in rules)])
    laws = (np.concatenate(rules, axis=1), np.where(shape > 0, scale, 1.0))
    first, factor, weight = _laid_out(used.searchsorted(keys), starts, *laws, tolerance * LIGHTEST)
    local = first - first[:, :1]
    return FactorRows(first, factor, weight, local, int(local.max()))


@lru_cache(maxsize=4096)
def _rule(shape: float, rung: int) -> Floats:
    """Nodes and weights, as two rows, for the gamma law of scale 1. The shape 0 stands for a factor of 1."""
    order = int(ORDERS[rung])
    if not shape:
        return np.ones((2, 1))
    if order > LARGEST_GAUSS_RULE:  # The same spacing, without the many nodes that carry no weight.
        return np.array(gamma_rule(shape, 1.0, order * (SPACING / math.pi) ** 2))
    degrees = np.arange(order)
    diagonal = 2 * degrees + shape
    beside = np.sqrt(degrees * np.maximum(degrees + shape - 1, 0.0))
    nodes = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:], -1))
    return np.array([nodes, _christoffel_weights(nodes, diagonal.astype(np.float64), beside)])


@kernel
def _christoffel_weights(nodes: Floats, diagonal: Floats, beside: Floats) -> Floats:
    """A Gauss rule's weights, from its Jacobi matrix. Unlike eigenvectors, this keeps the digits of the smallest."""
    weights = np.empty(len(nodes))
    for node in range(len(nodes)):
        before = 0.0
        value = 1.0
        total = 1.0
        for j in range(len(nodes) - 1):
            following = ((nodes[node] - diagonal[j]) * value - beside[j] * before) / beside[j + 1]
            before = value
            value = following
            total += value * value
        weights[node] = 1 / total
    return weights


@kernel
def _laid_out(
    rule_of: Ints, starts: Ints, rules: Floats, scale: Floats, lightest: Floats
) -> tuple[Ints, Floats, Floats]:
    """`first`, `factor` and `weight` of the rows, given the rule of each sector and scenario."""
    sectors, scenarios = rule_of.shape
    most = 0
    for rule in rule_of.flat:
        most += starts[rule + 1] - starts[rule]
    first = np.empty((sectors, scenarios + 1), np.int64)
    factor = np.empty(most)
    weight = np.empty(most)
    row = 0
    for k in range(sectors):
        for s in range(scenarios):
            first[k, s] = row
            total = 0.0
            for node in range(starts[rule_of[k, s]], starts[rule_of[k, s] + 1]):
                if rules[1, node] > min(lightest[s], 1e-6):
                    factor[row] = rules[0, node] * scale[k]
                    weight[row] = rules[1, node]
                    total += weight[row]
                    row += 1
            for each in range(first[k, s], row):
                weight[each] /= total
        first[k, scenarios] = row
    return first, factor[:row], weight[:row]


@kernel(fastmath=True)
def _rungs(
    sector: Ints, hazard: Floats, spread: Floats, loss: Floats, shape: Floats, tolerance: Floats, usual: int
) -> Ints:
    """By sector and scenario, the place in `ORDERS` of the shortest rule that will do at all the probes."""
    sectors = len(shape)
    rungs = np.zeros((sectors, len(tolerance)), np.int64)
    highest, probes = _probes(hazard, loss, usual)
    damping = np.empty((sectors, len(tolerance)))
    room = np.empty((3, len(tolerance)))
    for probe in range(probes):
        frequency = highest / (1 << probe)
        sums = np.zeros((4, sectors, len(tolerance)))
        for n in range(len(sector)):
            own_real = sums[0, sector[n]]
            own_imaginary = sums[1, sector[n]]
            real = sums[2, sector[n]]
            imaginary = sums[3, sector[n]]
            for s in range(len(tolerance)):
                angle = frequency * loss[n, s]
                turned = angle / (1 + angle * angle / 2)  # With half the angle times this, roughly 1 - exp(-i angle).
                own_real[s] += hazard[n, s] * turned * angle / 2
                own_imaginary[s] += hazard[n, s] * turned
                real[s] += spread[n, s] * turned * angle / 2
                imaginary[s] += spread[n, s] * turned
        for k in range(sectors):
            scale = 1 / max(shape[k], 1e-100) if shape[k] else 1e-9
            for s in range(len(tolerance)):
                x = sums[2, k, s] * scale
                y = sums[3, k, s] * scale * (shape[k] > 0)
                damping[k, s] = log1p(x * (2 + x) + y * y) / (2 * scale)
        total = np.log(tolerance) + damping.sum(axis=0)
        for k in range(sectors):
            if shape[k]:
                _raise_rungs(rungs[k], sums[0, k], sums[1, k], shape[k], total, damping[k], room)
    for k in range(sectors):
        for s in range(len(tolerance)):
            rungs[k, s] = max(rungs[k, s], shape[k] > 0)
    return rungs


@inner_kernel(fastmath=True)
def _probes(hazard: Floats, loss: Floats, usual: int) -> tuple[float, int]:
    """The highest of some frequencies an octave apart, and their number.

    They run from where one loss in the `usual` scenario has turned, down to where the worst total only begins to.
    """
    count = 0.0
    logs = 0.0
    for n in range(len(hazard)):
        if loss[n, usual]:
            count += hazard[n, usual]
            logs += hazard[n, usual] * math.log(abs(loss[n, usual]))
    if count <= 0:
        return 0.0, 0
    typical = math.exp(logs / count)
    largest = typical
    for s in range(hazard.shape[1]):
        total = 0.0
        for n in range(len(hazard)):
            total += hazard[n, s] * abs(loss[n, s])
        largest = max(largest, total)
    return 4 / typical, min(int(math.log2(8 * largest / typical)) + 1, MOST_PROBES)


@inner_kernel(fastmath=True)
def _raise_rungs(
    rungs: Ints, real: Floats, imaginary: Floats, shape: float, total: Floats, own: Floats, room: Floats
) -> None:
    """By scenario, see that the log of the rule's error for exp(-z g) is below `total` less `own`.

    `real` and `imaginary` are the parts of z times the shape.
    """
    ratio = room[0]
    limit = room[1]
    first = room[2]
    for s in range(len(rungs)):
        square = (real[s] * real[s] + imaginary[s] * imaginary[s]) / (shape * shape)
        ratio[s] = square / (square + 4 * (1 + real[s] / shape))
    for s in range(len(rungs)):
        limit[s] = exp(total[s] - own[s] + shape * log1p(real[s] / shape))
    for s in range(len(rungs)):
        first[s] = exp(shape * log1p(-ratio[s]))
    for s in range(len(rungs)):
        if limit[s] < 1 and ratio[s] > 0:
            rungs[s] = _rung(ratio[s], shape, first[s], limit[s], rungs[s])


@inner_kernel(fastmath=True)
def _rung(ratio: float, shape: float, term: float, limit: float, rung: int) -> int:
    """The first place in `ORDERS`, from `rung` on, that a negative binomial count reaches with at most `limit`.

    `term` is the chance that the count is 0.
    """
    left = 1.0
    for n in range(LARGEST_GAUSS_RULE if term > 1e-260 else 0):
        left -= term
        term *= ratio * (n + shape) / (n + 1)
        if n + 1 == ORDERS[rung]:
            if left <= limit + 1e-15:
                return rung
            rung += 1
    while rung < len(ORDERS) - 1:  # Chernoff's bound on the count.
        order = ORDERS[rung]
        share = order / (order + shape)
        bound = order * math.log(ratio / share) + shape * math.log((1 - ratio) / (1 - share))
        if share > ratio and bound < math.log(limit) + 2:
            break
        rung += 1
    return rung
