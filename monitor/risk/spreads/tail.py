"""VaR and ES of a book's loss in value, from spreads and defaults together.

Over the horizon, a name's spreads move with the market and by a part of their own. Those own parts reach the book
through one variable: their sum, weighted by the book's sensitivities. Each name takes the move that is to be expected
of it given that sum. The market's move and the sum have a joint Student's law, so the loss from spreads is a function
on a plane, exact for one name and for convexity to the market. It is evaluated on a small grid and interpolated to a
fixed lattice of points that is dense in the tail. Nothing is drawn at random, so the figures do not jitter.

Defaults are independent of those moves and of each other, and each costs its jump to default and its contagion. Their
law comes from the series for the log of its transform, as in `monitor.risk.transform`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Floats, Ints
from filters.numerics.compiled import kernel

DEGREES_OF_FREEDOM = 4.0
WIDENING_SKEW = 1.08
"""Spreads widen faster than they tighten: a move upward is this much larger."""
LARGEST_MOVE = math.log(10.0)
"""Of the market, and of a name's own part. Without a cap, Student's tails in logs would make ES infinite."""
LARGEST_CHANCE = 0.45
"""Of a default within the horizon. The transform's series needs one below a half."""

_SIDE = np.array([1.2, 2.4, 3.8, 6.0, 9.5, 16.0, 32.0])
NODES = np.concatenate([-_SIDE[::-1], [0.0], _SIDE])
"""In standard deviations."""
POINTS = 4096
CELLS = 1024
_ORDER = 4


class Sensitivities(NamedTuple):
    """By position. When its name's spreads grow by a share `u`, it loses `slope * u / (1 + bend * u)`."""

    name: Ints
    slope: Floats
    bend: Floats


class HorizonMoves(NamedTuple):
    """The law of log spreads over one horizon. Arrays are by name."""

    market_mean: float
    market_deviation: float
    beta: Floats
    """The share of the market's relative move that the name takes."""
    own_move: Floats
    """The name's own log move for each standard deviation of the book's sum of them."""


class _Spiral(NamedTuple):
    weights: Floats
    corners: Ints
    """Shape (points, 2): the first of the nodes that a point is interpolated from, on each axis."""
    shares: Floats
    """Shape (points, 2, order): those nodes' weights."""


@cache
def _lattice() -> _Spiral:
    """A golden spiral whose radii are quantiles of the bivariate law, closer together in the tail."""
    beyond = (np.arange(POINTS + 1) / POINTS) ** 3
    radius = np.sqrt((DEGREES_OF_FREEDOM - 2) * (((beyond[1:] + beyond[:-1]) / 2) ** (-2 / DEGREES_OF_FREEDOM) - 1))
    angle = np.arange(POINTS) * math.pi * (3 - math.sqrt(5))
    points = np.clip(radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]), NODES[0], NODES[-1])
    # The skew puts a kink at 0, so a point takes its nodes from its own side.
    middle = len(_SIDE)
    corners = np.searchsorted(NODES, points) - _ORDER // 2
    corners = np.where(
        points > 0, np.clip(corners, middle, len(NODES) - _ORDER), np.clip(corners, 0, middle + 1 - _ORDER)
    )
    nodes = NODES[corners[..., None] + np.arange(_ORDER)]
    shares = np.ones_like(nodes)
    for one in range(_ORDER):
        for other in set(range(_ORDER)) - {one}:
            shares[..., one] *= (points - nodes[..., other]) / (nodes[..., one] - nodes[..., other])
    return _Spiral(np.diff(beyond), corners, shares)


def _ratios(moves: Floats, mean: float = 0.0) -> Floats:
    """Log moves as ratios, with the skew and the cap."""
    return np.exp(np.clip(np.maximum(moves, moves * WIDENING_SKEW) + mean, -LARGEST_MOVE, LARGEST_MOVE))


@kernel(fastmath={"reassoc", "contract"})
def _grid_losses(slope: Floats, bend: Floats, beta: Floats, market: Floats, own: Floats) -> Floats:
    """The book's loss at each pair of nodes. `market` is its ratio by node, and `own` by node and position."""
    losses = np.empty((len(market), len(own)))
    for across in range(len(own)):
        ratios = own[across]
        for along in range(len(market)):
            move = market[along] - 1
            total = 0.0
            for row in range(len(slope)):
                growth = (1 + beta[row] * move) * ratios[row] - 1
                total += slope[row] * growth / (1 + bend[row] * growth)
            losses[along, across] = total
    return losses


@kernel(fastmath={"reassoc", "contract"})
def _weighted_losses(slope: Floats, bend: Floats, beta: Floats, market: Floats, own: Floats, weights: Floats) -> Floats:
    """Each position's losses at the nodes of `_grid_losses`, weighted and summed."""
    totals = np.zeros(len(slope))
    for across in range(len(own)):
        ratios = own[across]
        for along in range(len(market)):
            move = market[along] - 1
            weight = weights[along, across]
            for row in range(len(slope) if weight else 0):
                growth = (1 + beta[row] * move) * ratios[row] - 1
                totals[row] += weight * slope[row] * growth / (1 + bend[row] * growth)
    return totals


@kernel
def _interpolated(grid: Floats, corners: Ints, shares: Floats) -> Floats:
    values = np.empty(len(corners))
    for point in range(len(corners)):
        total = 0.0
        for along in range(_ORDER):
            line = 0.0
            for across in range(_ORDER):
                line += shares[point, 1, across] * grid[corners[point, 0] + along, corners[point, 1] + across]
            total += shares[point, 0, along] * line
        values[point] = total
    return values


@kernel
def _node_weights(weights: Floats, corners: Ints, shares: Floats) -> Floats:
    """The weights on the grid that give the same sum as these weights on interpolated points."""
    grid = np.zeros((len(NODES), len(NODES)))
    for point in range(len(corners)):
        for along in range(_ORDER):
            for across in range(_ORDER):
                share = shares[point, 0, along] * shares[point, 1, across]
                grid[corners[point, 0] + along, corners[point, 1] + across] += weights[point] * share
    return grid


class _DefaultLaw(NamedTuple):
    """The loss from defaults, on a circle of cells whose upper part stands for gains."""

    losses: Floats
    probabilities: Floats
    steps: Ints
    """Each name's loss, in cells."""
    odds: Floats
    cell: float


def _default_law(loss: Floats, chance: Floats) -> _DefaultLaw:
    """The law of the sum of independent losses. Each is rounded to cells, and its chance scaled to keep its mean."""
    gains = np.maximum(-loss, 0.0) * (chance > 0)
    costs = np.maximum(loss, 0.0) * (chance > 0)
    below, above = (
        chance @ side + 10 * math.sqrt(chance @ side**2) + 4 * side.max(initial=0.0) for side in (gains, costs)
    )
    cell = (below + above) / (CELLS - 8) or 1.0
    if (largest := costs.max(initial=0.0)) > cell:
        cell = largest / math.floor(largest / cell)
    steps = (np.sign(loss) * np.maximum(np.rint(np.abs(loss) / cell), 1)).astype(np.int64)
    chance = np.minimum(chance * np.abs(loss) / (np.maximum(np.abs(steps), 1) * cell), LARGEST_CHANCE)
    odds = chance / (1 - chance)
    transform = np.fft.rfft(_log_terms(steps, odds))
    probabilities = np.fft.irfft(np.exp(transform - transform[0]), CELLS)
    cells = np.arange(CELLS)
    losses = np.where(cells < CELLS - math.ceil(below / cell), cells, cells - CELLS) * cell
    return _DefaultLaw(losses, np.where(probabilities > 1e-15, probabilities, 0.0), steps, odds, cell)


@kernel
def _log_terms(steps: Ints, odds: Floats) -> Floats:
    terms = np.zeros(CELLS)
    for name in range(len(steps)):
        power = odds[name]
        order = 1
        while abs(power) > 1e-16:
            terms[order * steps[name] % CELLS] += power / order
            power *= -odds[name]
            order += 1
    return terms


@kernel
def _chances_in_tail(steps: Ints, odds: Floats, shifted: Floats) -> Floats:
    """Each name's chance of defaulting in the tail. `shifted[n]` is the tail's chance were the loss n cells higher."""
    chances = np.zeros(len(steps))
    for name in range(len(steps)):
        power = odds[name]
        order = 1
        while abs(power) > 1e-16:
            chances[name] += power * shifted[order * steps[name] % CELLS]
            power *= -odds[name]
            order += 1
    return chances


@kernel
def _quantile(
    spreads: Floats, beyond: Floats, defaults: Floats, chances: Floats, tail: float
) -> tuple[float, Ints, Ints, float]:
    """The lower quantile of a sum of two discrete losses, by bisection.

    `spreads` ascends, and `beyond[k]` is the chance of its k-th value or a later one. Also returns, for each value of
    `defaults`, where the tail starts in `spreads` with and without the sums that equal the quantile, and the share of
    those sums that the tail needs.
    """
    high = spreads[-1] + defaults.max()
    low = spreads[0] + defaults.min()
    low -= 1e-9 * max(abs(low), abs(high)) + 1e-300
    wide = np.zeros(len(defaults), np.int64)
    narrow = np.full(len(defaults), len(spreads))
    starts = np.empty(len(defaults), np.int64)
    most = chances.sum() * beyond[0]
    least = 0.0
    for _ in range(64):
        middle = (low + high) / 2
        chance = 0.0
        for cell in range(len(defaults)):
            start = wide[cell]
            end = narrow[cell]
            while start < end:
                half = (start + end) // 2
                if spreads[half] + defaults[cell] > middle:
                    end = half
                else:
                    start = half + 1
            starts[cell] = start
            chance += chances[cell] * beyond[start]
        if chance > tail:
            low = middle
            most = chance
            wide, starts = starts, wide
        else:
            high = middle
            least = chance
            narrow, starts = starts, narrow
    quantile = low
    for cell in range(len(defaults)):
        if wide[cell] < narrow[cell]:
            quantile = max(quantile, spreads[narrow[cell] - 1] + defaults[cell])
    return quantile, wide, narrow, (tail - least) / (most - least)


@dataclass(frozen=True, eq=False)
class _LevelTail:
    var: float
    es: float
    starts: tuple[Ints, Ints]
    shares: tuple[float, float]
    """The tail is a mixture of the two sets that begin at `starts`."""


class ValueLoss:
    """The law of a book's loss in value over one horizon, with its `var` and `es` by level."""

    def __init__(
        self,
        positions: Sensitivities,
        moves: HorizonMoves,
        default_loss: Floats,
        default_chance: Floats,
        levels: Sequence[float],
    ) -> None:
        """`default_loss` and `default_chance` are by name."""
        lattice = _lattice()
        self._positions = positions
        self._moves = moves
        losses = _interpolated(_grid_losses(*self._grid()), lattice.corners, lattice.shares)
        self._order = np.argsort(losses)
        self._losses = losses[self._order]
        self._weights = lattice.weights[self._order]
        self._beyond = _sums_from(self._weights)
        self._losses_beyond = _sums_from(self._weights * self._losses)
        self._defaults = _default_law(default_loss, default_chance)
        self._cells = np.flatnonzero(self._defaults.probabilities)
        self._tails = {level: self._tail(level) for level in levels}
        self.var = {level: tail.var for level, tail in self._tails.items()}
        self.es = {level: tail.es for level, tail in self._tails.items()}

    def es_contributions(self, level: float) -> Floats:
        """Euler's contributions by name, which sum to the ES. Contagion counts for the name that defaults."""
        lattice = _lattice()
        tail = self._tails[level]
        defaults = self._defaults
        entering = np.zeros(POINTS + 1)
        given_cell = np.zeros(CELLS)
        for starts, share in zip(tail.starts, tail.shares, strict=True):
            entering += share * np.bincount(starts, defaults.probabilities[self._cells], POINTS + 1)
            given_cell[self._cells] += share * self._beyond[starts]
        weights = np.empty(POINTS)
        weights[self._order] = self._weights * np.cumsum(entering[:-1])
        by_position = _weighted_losses(*self._grid(), _node_weights(weights, lattice.corners, lattice.shares))
        shifted = np.fft.irfft(np.fft.rfft(given_cell) * np.fft.rfft(defaults.probabilities).conj(), CELLS)
        by_default = defaults.steps * defaults.cell * _chances_in_tail(defaults.steps, defaults.odds, shifted)
        return (np.bincount(self._positions.name, by_position, len(by_default)) + by_default) / (1 - level)

    def _grid(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The arguments of `_grid_losses`."""
        name, slope, bend = self._positions
        moves = self._moves
        market = _ratios(NODES * moves.market_deviation, moves.market_mean)
        own = moves.own_move[name]
        exponents = np.multiply.outer(_SIDE, own)
        return slope, bend, moves.beta[name], market, _ratios(np.vstack([-exponents[::-1], 0 * own, exponents]))

    def _tail(self, level: float) -> _LevelTail:
        losses = self._defaults.losses[self._cells]
        chances = self._defaults.probabilities[self._cells]
        var, wide, narrow, share = _quantile(self._losses, self._beyond, losses, chances, 1 - level)
        excess = chances @ (self._losses_beyond[narrow] + (losses - var) * self._beyond[narrow])
        return _LevelTail(var, var + float(excess) / (1 - level), (wide, narrow), (share, 1 - share))


def _sums_from(terms: Floats) -> Floats:
    """The sum of the terms from each place on, and then 0."""
    return np.append(np.cumsum(terms[::-1])[::-1], 0.0)
