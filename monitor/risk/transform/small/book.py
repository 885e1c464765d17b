"""A book in the scenarios of several models at once, with every step multiplied in on its own."""

from collections.abc import Sequence

import numpy as np

from filters.base import Filter
from filters.numerics.arrays import Floats, Ints
from filters.numerics.compiled import kernel
from monitor.risk.transform import beta
from monitor.risk.transform.grids import Complexes
from monitor.risk.transform.hazards import scenario_hazards, step_probabilities
from monitor.risk.transform.nominal import NominalHazards
from monitor.risk.transform.sectors.bounds import chernoff, exponents
from monitor.risk.transform.sectors.chances import RowChances, step_chances
from monitor.risk.transform.sectors.rows import FactorRows, Terms, choose_rows, rule_tolerance, step_terms
from monitor.risk.transform.small import products
from monitor.risk.transform.small.moments import BookMoments, book_moments, products_with_total
from monitor.risk.transform.small.products import BlockSteps, TableReader
from monitor.risk.transform.steps import cycle_odds

MOST_STEPS = 2500
"""In a larger book, pooling saves more than a short period does."""


def is_small(nominals: NominalHazards) -> bool:
    """Whether a book can be a `SmallBook`. Its law must be smooth, and the moments of its steps known exactly."""
    layout = nominals.layout
    steps = layout.steps
    if nominals.gammas is None or nominals.outlook.settings.default_law != "bernoulli":
        return False
    return 0 < len(steps) <= MOST_STEPS and not (layout.has_spikes or steps.crossed.any())


class SmallBook:
    """The scenarios of all `models` stand side by side, so that a step's Beta tables are read once for all."""

    def __init__(self, nominals: NominalHazards, models: Sequence[Filter]) -> None:
        gammas = nominals.gammas
        assert gammas is not None
        self.nominals = nominals
        settings = nominals.outlook.settings
        steps = nominals.layout.steps
        self.can_gain = steps.can_gain
        self.forecasts = [nominals.forecast(model) for model in models]
        self.weights = np.concatenate([forecast.weights for forecast in self.forecasts])
        """Each scenario's, in its own model."""
        self._concentration = settings.lgd_concentration

        order = np.argsort(nominals.sector[steps.name], kind="stable")
        self._names = steps.name[order]
        joined = steps.joined[order]
        each = [
            scenario_hazards(
                forecast, gammas, nominals.by_step(model)[order], nominals.kinds(forecast)[self._names], counted=False
            )
            for model, forecast in zip(models, self.forecasts, strict=True)
        ]
        hazard, chance = np.concatenate(each, axis=1).transpose(0, 2, 1).copy()
        self._probability = step_probabilities(chance, joined)
        self._probability[steps.void[order]] = 0.0
        odds = cycle_odds(np.concatenate([forecast.cycle for forecast in self.forecasts]), settings.lgd_cycle)
        size, mean = steps.severities(order, odds)

        counts = np.bincount(nominals.sector[self._names])
        held = counts.nonzero()[0]
        first = np.append(0, counts[held].cumsum())
        terms = Terms(*step_terms(first, self._probability, size * mean, False))
        tolerance = rule_tolerance(self.weights, max(settings.levels))
        rows = choose_rows(terms, gammas.shape[held], gammas.scale[held], tolerance)
        chances = RowChances(first, step_chances(rows, first, hazard, self._probability, joined, False))
        self._tables = beta.tables(self._concentration, [0])
        self._steps = BlockSteps(rows, chances, joined, size, mean, *products.table_places(self._tables.means, mean))
        self.moments = book_moments(self._steps, self._concentration)

    def reach(self, chance: float) -> tuple[float, float]:
        """A loss, and a gain, that no model passes with more than about this chance."""
        return _reach(self._steps.rows, self.moments, exponents(self.weights, chance))

    def transform(self, spacing: float, span: tuple[int, int], ends: Ints, least: Floats) -> Complexes:
        """As `products.transform`."""
        return products.transform(TableReader.of(self._tables), self._steps, spacing, span, ends, least)

    def expected_losses(self, weights: Floats) -> Floats:
        """By name, with the scenarios mixed by `weights`."""
        return self._by_name((self._probability * self._steps.size * self._steps.mean) @ weights)

    def products_with_total(self, weights: Floats) -> Floats:
        """By name: the mean of its loss times the book's."""
        return self._by_name(products_with_total(self._steps, self._concentration, self.moments, weights))

    def name_parts(self, spacing: float, ends: Ints, weights: Floats, coefficients: Complexes) -> Floats:
        """As `products.step_parts`, by name."""
        plain = TableReader.of(self._tables)
        weighted = TableReader.of(beta.tables(self._concentration, [0], weighted=True))
        parts = products.step_parts(plain, weighted, self._steps, spacing, ends, weights, coefficients)
        return np.array([self._by_name(by_step) for by_step in parts])

    def _by_name(self, by_step: Floats) -> Floats:
        return np.bincount(self._names, by_step, len(self.nominals.by_name)).astype(np.float64)


@kernel
def _reach(rows: FactorRows, moments: BookMoments, exponent: Floats) -> tuple[float, float]:
    """On each side, the least of three bounds: on the whole book, on that side's names alone, and their total."""
    by_row = moments.by_row
    reach = np.zeros(2)
    for side in range(2):
        largest = moments.largest[side]
        if not largest.max():
            continue
        least = np.minimum(chernoff(rows, by_row[side, 0], by_row[side, 1], largest, exponent), moments.total[side])
        if moments.largest[1 - side].max():
            mean = by_row[side, 0] - by_row[1 - side, 0]
            least = np.minimum(least, chernoff(rows, mean, by_row[0, 1] + by_row[1, 1], largest, exponent))
        reach[side] = max(least.max(), 1e-6 * largest.max())
    return reach[0], reach[1]
