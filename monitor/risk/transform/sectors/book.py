"""A book in the scenarios of one model, with its chances of default in every row."""

import math
from typing import NamedTuple

import numpy as np

from filters.base import Filter
from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import inner_kernel, kernel
from filters.numerics.elementary import default_chance, exp
from monitor.risk.transform.conditional import ConditionalBook, SingleSteps
from monitor.risk.transform.layout import BookLayout
from monitor.risk.transform.nominal import NominalHazards
from monitor.risk.transform.pools import panel_nodes
from monitor.risk.transform.sectors.rows import FactorRows, Terms, choose_rows

QUADRATURE = 5e-4
"""The share of the smallest tail probability that one sector's rule may misplace in one scenario."""
LOOSEST = 0.01
GOLDEN = (math.sqrt(5) - 1) / 2


class RowChances(NamedTuple):
    """Of single steps that are sorted by sector."""

    first: Ints
    """Sector `k` has the steps from `first[k]` to `first[k + 1]`."""
    chance: Floats
    """By step, and by row from its sector's first."""


class SectorBook(ConditionalBook):
    """A `ConditionalBook` whose chances are averages over its sectors' factors, with the rows behind them.

    Only the sectors that the book holds are counted here.
    """

    def __init__(self, nominals: NominalHazards, model: Filter, layout: BookLayout | None = None) -> None:
        super().__init__(nominals, model, layout)
        gammas = nominals.gammas
        assert gammas is not None
        self._held = np.flatnonzero(np.bincount(nominals.sector))
        self.node_first = self._firsts(self._node_kind)
        single_first = self._firsts(self._kind[self.uncapped.steps])
        shape = gammas.shape[self._held]
        beyond = 1 - max(nominals.outlook.settings.levels)
        tolerance = np.minimum(QUADRATURE * beyond / np.maximum(self.weights, 1e-300), LOOSEST)
        terms = self._terms(single_first)
        self.rows = choose_rows(terms, shape, gammas.scale[self._held], tolerance)
        self.single_chances = self._row_chances(self.uncapped, self._single_hazard.T, single_first)
        self.stretch = self._stretch()

        totals = self.cell_counts.sum(axis=0) * self.node_hazard
        by_scenario = _any_loss(
            self.rows, self.node_first, totals, *self.single_chances, self.uncapped.joined, self.poisson
        )
        self.any_loss = float(self.weights @ by_scenario)
        by_sector = np.zeros((len(shape), len(self.weights)))
        np.add.at(by_sector, terms.sector, terms.spread * terms.loss)
        mean, variance = self._uncapped_moments
        self._uncapped_moments = (mean, variance + np.divide(1, shape, where=shape > 0, out=0 * shape) @ by_sector**2)

    def _firsts(self, kind: Ints) -> Ints:
        """Where each sector begins among kinds that are sorted by sector, and where the last ends."""
        sector = kind // (2 * self.forecast.factors.shape[1])
        return np.append(np.searchsorted(sector, self._held), len(kind))

    def _terms(self, single_first: Ints) -> Terms:
        """One term for each single step, and for each cell in each sector."""
        pools = self.layout.pools
        firsts = pools.cell_shape[:, 0]
        loss = np.zeros((0, len(self.weights)))
        if len(firsts):
            defaults = np.add.reduceat(self.class_defaults, firsts)
            loss = np.add.reduceat(self.class_defaults * self.classes.expected, firsts) / np.maximum(defaults, 1e-300)
        pooled = (self.node_first, self.cell_counts, self.node_probability, loss)
        singles = (single_first, self.uncapped.probability, self.uncapped.losses.expected)
        return Terms(*_terms(*pooled, *singles, self.poisson))

    def _row_chances(self, singles: SingleSteps, hazard: Floats, first: Ints) -> RowChances:
        own = (np.ascontiguousarray(hazard), singles.probability, singles.joined)
        return RowChances(first, _step_chances(self.rows, first, *own, self.poisson))

    def refused(self, members: Ints, in_scenario: Flags) -> tuple[SingleSteps, RowChances]:
        """These members of the pools as single steps, which default only `in_scenario`, by member and scenario."""
        histogram = self.histogram
        order = np.argsort(histogram.kind[members], kind="stable")
        members = members[order]
        hazard, chance = self._hazards(histogram.nominal[members], histogram.kind[members])
        singles = self.unpooled(members, np.ascontiguousarray(chance.T) * in_scenario[order])
        first = self._firsts(histogram.kind[members])
        chances = self._row_chances(singles, hazard.T, first)
        for k in range(len(self._held) if len(self.layout.proxied) else 0):
            stretch = self.stretch[self.rows.first[k, 0] : self.rows.first[k, -1]]
            cell = self.layout.pools.cell[members[first[k] : first[k + 1]]]
            chances.chance[first[k] : first[k + 1], : len(stretch)] *= stretch[:, cell].T
        return singles, chances

    def _stretch(self) -> Floats:
        """By row and cell: what chances are multiplied by, so that proxies have their names' mean loss in every row."""
        pools = self.layout.pools
        stretch = np.ones((len(self.rows.factor), len(pools.cell_shape)))
        if not len(self.layout.proxied):
            return stretch
        true = self._proxied_moments
        nominal, kind = panel_nodes(true.keys)
        hazard = self._hazards(nominal, kind).hazard
        wanted = _node_sums(self.rows, self._firsts(kind), hazard, true.by_node[None], self.poisson)[0]
        loss = self.classes.expected * pools.is_proxy[pools.class_cell, None]
        net, gross = self._by_row(np.array([loss, np.abs(loss)]))
        missing = np.divide(wanted - net, gross, out=np.zeros_like(net), where=gross > 0)
        stretch[:, pools.is_proxy] += np.outer(np.clip(missing, -1.0, 1.0), pools.sign[pools.is_proxy])
        return stretch

    def _by_row(self, by_class: Floats) -> Floats:
        """Each row's sum of chance times each of several figures, which are given by class and scenario."""
        by_node = by_class.transpose(0, 2, 1) @ self.class_weights
        return _node_sums(self.rows, self.node_first, self.node_hazard, by_node, self.poisson)

    def _bound(self, singles: SingleSteps, figures: Floats, largest: Floats, exponent: Floats) -> Floats:
        """Chernoff's bound on the mixture, from Bennett's on the moment generating function in each row."""
        classes = len(self.class_weights)
        by_row = _step_sums(self.rows, *self.single_chances, np.ascontiguousarray(figures[:, classes:]))
        if classes:
            by_row += self._by_row(figures[:, :classes])
        return _chernoff(self.rows, by_row[0], by_row[1], largest, exponent)


@kernel(fastmath=True)
def _terms(
    node_first: Ints,
    counts: Floats,
    node_chance: Floats,
    cell_loss: Floats,
    step_first: Ints,
    step_chance: Floats,
    step_loss: Floats,
    poisson: bool,
) -> tuple[Ints, Floats, Floats, Floats]:
    """The arrays of `Terms`."""
    sectors = len(node_first) - 1
    steps = len(step_chance)
    saturation = 0.0 if poisson else 1.0
    sector = np.empty(steps + sectors * len(counts), np.int64)
    hazard = np.empty((len(sector), len(node_chance)))
    spread = np.empty(hazard.shape)
    loss = np.empty(hazard.shape)
    for k in range(sectors):
        for n in range(step_first[k], step_first[k + 1]):
            sector[n] = k
            for s in range(len(node_chance)):
                p = step_chance[n, s]
                hazard[n, s] = p / (1 - 0.7 * saturation * p)
                spread[n, s] = p * (1 - saturation * p)
                loss[n, s] = step_loss[n, s]
        for c in range(len(counts)):
            n = steps + k * len(counts) + c
            sector[n] = k
            names = counts[c, node_first[k] : node_first[k + 1]]
            for s in range(len(node_chance)):
                chances = node_chance[s, node_first[k] : node_first[k + 1]]
                first = 0.0
                second = 0.0
                for h in range(len(names)):
                    first += names[h] * chances[h] / (1 - 0.7 * saturation * chances[h])
                    second += names[h] * chances[h] * (1 - saturation * chances[h])
                hazard[n, s] = max(first, 0.0)
                spread[n, s] = max(second, 0.0)
                loss[n, s] = cell_loss[c, s]
    return sector, hazard, spread, loss


@kernel(fastmath={"contract"})
def _step_chances(
    rows: FactorRows, first: Ints, hazard: Floats, average: Floats, joined: Flags, poisson: bool
) -> Floats:
    """The `chance` of `RowChances`, from each step's hazard up to its maturity, by scenario.

    A step's chances are scaled to their exact `average`, so that no rule, however short, moves a name's own.
    """
    chance = np.zeros((len(hazard), rows.widest))
    for k in range(len(first) - 1):
        starts = rows.local[k]
        factor = rows.factor[rows.first[k, 0] : rows.first[k, -1]]
        weight = rows.weight[rows.first[k, 0] : rows.first[k, -1]]
        for n in range(first[k], first[k + 1]):
            own = chance[n]
            for s in range(len(starts) - 1):
                for row in range(starts[s], starts[s + 1]):
                    own[row] = hazard[n, s] * factor[row]
            for row in range(0 if poisson else len(factor)):
                own[row] = default_chance(own[row])
        for n in range(first[k], first[k + 1]):
            own = chance[n]
            for row in range(len(factor) if joined[n] else 0):
                own[row] = max(own[row] - chance[n + 1, row], 0.0)
            for s in range(len(starts) - 1):
                total = 1e-300
                for row in range(starts[s], starts[s + 1]):
                    total += weight[row] * own[row]
                scale = average[n, s] / total
                for row in range(starts[s], starts[s + 1]):
                    own[row] = own[row] * scale if scale < 2 else average[n, s]
    return chance


@kernel(fastmath=True)
def _any_loss(
    rows: FactorRows, node_first: Ints, totals: Floats, first: Ints, chance: Floats, joined: Flags, poisson: bool
) -> Floats:
    """By scenario, the chance of any default that costs or gains. `totals` is the pooled hazard at each node."""
    any_loss = np.zeros(len(totals))
    own = np.zeros(chance.shape[1])
    for k in range(len(first) - 1):
        start = rows.first[k, 0]
        hit = np.zeros(rows.first[k, -1] - start)
        for n in range(first[k], first[k + 1]):
            for row in range(len(hit)):
                own[row] += chance[n, row]
            for row in range(0 if joined[n] else len(hit)):
                hit[row] += (1 - hit[row]) * (default_chance(own[row]) if poisson else own[row])
                own[row] = 0.0
        for s in range(len(totals)):
            pooled = 0.0
            for node in range(node_first[k], node_first[k + 1]):
                pooled += totals[s, node]
            pooled = max(pooled, 0.0)
            mixed = 0.0
            for row in range(rows.first[k, s], rows.first[k, s + 1]):
                single = hit[row - start]
                mixed += rows.weight[row] * (single + (1 - single) * default_chance(pooled * rows.factor[row]))
            any_loss[s] += (1 - any_loss[s]) * mixed
    return any_loss


@kernel(fastmath={"contract", "reassoc"})
def _node_sums(rows: FactorRows, first: Ints, hazard: Floats, figures: Floats, poisson: bool) -> Floats:
    """By figure and row: the sum over the sector's nodes of chance times the figure, given by scenario and node."""
    sums = np.zeros((len(figures), len(rows.factor)))
    chance = np.empty(hazard.shape[1])
    for k in range(len(first) - 1):
        for s in range(len(hazard)):
            hazards = hazard[s, first[k] : first[k + 1]]
            for row in range(rows.first[k, s], rows.first[k, s + 1]):
                fill_chances(chance, hazards, rows.factor[row], poisson)
                for which in range(len(figures)):
                    values = figures[which, s, first[k] : first[k + 1]]
                    total = 0.0
                    for h in range(len(values)):
                        total += chance[h] * values[h]
                    sums[which, row] = total
    return sums


@inner_kernel(fastmath={"contract"})
def fill_chances(chance: Floats, hazard: Floats, factor: float, poisson: bool) -> None:
    """Begin `chance` with the chances of default, or expected defaults, at these hazards times a sector's factor."""
    if poisson:
        for h in range(len(hazard)):
            chance[h] = hazard[h] * factor
    else:
        for h in range(len(hazard)):
            chance[h] = default_chance(hazard[h] * factor)


@kernel(fastmath=True)
def _step_sums(rows: FactorRows, first: Ints, chance: Floats, figures: Floats) -> Floats:
    """As `_node_sums` for single steps, whose figures are given by step and scenario."""
    sums = np.zeros((len(figures), len(rows.factor)))
    for which in range(len(figures)):
        for k in range(len(first) - 1):
            for n in range(first[k], first[k + 1]):
                for s in range(figures.shape[2]):
                    for row in range(rows.local[k, s], rows.local[k, s + 1]):
                        sums[which, rows.first[k, 0] + row] += chance[n, row] * figures[which, n, s]
    return sums


@kernel(fastmath={"contract"})
def _chernoff(rows: FactorRows, mean: Floats, square: Floats, largest: Floats, exponent: Floats) -> Floats:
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
