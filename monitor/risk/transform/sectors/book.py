"""A book in the scenarios of one model, with its chances of default in every row."""

import numpy as np

from filters.base import Filter
from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import kernel
from monitor.risk.transform.conditional import ConditionalBook, SingleSteps
from monitor.risk.transform.layout import BookLayout
from monitor.risk.transform.nominal import NominalHazards
from monitor.risk.transform.pools import panel_nodes
from monitor.risk.transform.sectors.bounds import chernoff, exponents
from monitor.risk.transform.sectors.chances import RowChances, any_losses, node_sums, step_chances, step_sums
from monitor.risk.transform.sectors.rows import SATURATION, Terms, choose_rows, rule_tolerance, step_terms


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
        tolerance = rule_tolerance(self.weights, max(nominals.outlook.settings.levels))
        terms = self._terms(single_first)
        self.rows = choose_rows(terms, shape, gammas.scale[self._held], tolerance)
        self.single_chances = self._row_chances(self.uncapped, self._single_hazard.T, single_first)
        self.stretch = self._stretch()

        totals = self.cell_counts.sum(axis=0) * self.node_hazard
        by_scenario = any_losses(
            self.rows, self.node_first, totals, *self.single_chances, self.uncapped.joined, self.poisson
        )
        self.any_loss = float(self.weights @ by_scenario)
        by_sector = (terms.sector == np.arange(len(shape))[:, None]) @ (terms.spread * terms.loss)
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
        singles = step_terms(single_first, self.uncapped.probability, self.uncapped.losses.expected, self.poisson)
        pooled = _cell_terms(self.node_first, self.cell_counts, self.node_probability, loss, self.poisson)
        return Terms._make(map(np.concatenate, zip(singles, pooled, strict=True)))

    def _row_chances(self, singles: SingleSteps, hazard: Floats, first: Ints) -> RowChances:
        own = (np.ascontiguousarray(hazard), singles.probability, singles.joined)
        return RowChances(first, step_chances(self.rows, first, *own, self.poisson))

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
        wanted = node_sums(self.rows, self._firsts(kind), hazard, true.by_node[None], self.poisson)[0]
        loss = self.classes.expected * pools.is_proxy[pools.class_cell, None]
        net, gross = self._by_row(np.array([loss, np.abs(loss)]))
        missing = np.divide(wanted - net, gross, out=np.zeros_like(net), where=gross > 0)
        stretch[:, pools.is_proxy] += np.outer(np.clip(missing, -1.0, 1.0), pools.sign[pools.is_proxy])
        return stretch

    def _by_row(self, by_class: Floats) -> Floats:
        """Each row's sum of chance times each of several figures, which are given by class and scenario."""
        by_node = by_class.transpose(0, 2, 1) @ self.class_weights
        return node_sums(self.rows, self.node_first, self.node_hazard, by_node, self.poisson)

    def _exponents(self, chance: float) -> Floats:
        return exponents(self.weights, chance)

    def _bound(self, singles: SingleSteps, figures: Floats, largest: Floats, exponent: Floats) -> Floats:
        """Chernoff's bound on the mixture, from Bennett's on the moment generating function in each row."""
        classes = len(self.class_weights)
        by_row = step_sums(self.rows, *self.single_chances, np.ascontiguousarray(figures[:, classes:]))
        if classes:
            by_row += self._by_row(figures[:, :classes])
        return chernoff(self.rows, by_row[0], by_row[1], largest, exponent)


@kernel(fastmath=True)
def _cell_terms(
    first: Ints, counts: Floats, chance: Floats, cell_loss: Floats, poisson: bool
) -> tuple[Ints, Floats, Floats, Floats]:
    """The arrays of `Terms` for each cell in each sector, from the counts and chances at the histogram's nodes."""
    once = 0.0 if poisson else 1.0
    sector = np.empty((len(first) - 1) * len(counts), np.int64)
    hazard = np.empty((len(sector), len(chance)))
    spread = np.empty(hazard.shape)
    loss = np.empty(hazard.shape)
    for n in range(len(sector)):
        k, cell = divmod(n, len(counts))
        sector[n] = k
        names = counts[cell, first[k] : first[k + 1]]
        for s in range(len(chance)):
            chances = chance[s, first[k] : first[k + 1]]
            repeated = 0.0
            variance = 0.0
            for h in range(len(names)):
                repeated += names[h] * chances[h] / (1 - SATURATION * once * chances[h])
                variance += names[h] * chances[h] * (1 - once * chances[h])
            hazard[n, s] = max(repeated, 0.0)
            spread[n, s] = max(variance, 0.0)
            loss[n, s] = cell_loss[cell, s]
    return sector, hazard, spread, loss
