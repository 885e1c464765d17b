"""A book's risk at every horizon.

Each model gives a law of loss: from its Fourier transform where names default independently given a scenario, and
otherwise from simulated paths. The laws are mixed by the models' weights, and VaR and ES are read from the mixture.
They are not averages of the models' own figures.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats
from monitor.domain.books import Book
from monitor.domain.results import BookRisk, HorizonRisk, Measures
from monitor.domain.times import parse_term
from monitor.risk.inputs import Outlook
from monitor.risk.law import LossLaw, LossTail, Mixture
from monitor.risk.simulation import SimulatedLaw, needs_paths
from monitor.risk.transform.conditional import ConditionalBook
from monitor.risk.transform.layout import BookLayout
from monitor.risk.transform.nominal import NominalHazards
from monitor.risk.transform.refine import transform_laws
from monitor.risk.transform.sectors.book import SectorBook
from monitor.risk.transform.steps import LossSteps

LAYOUTS_KEPT_PER_HORIZON = 3
"""Enough to go back and forth between a snapshot, the one before it and a what-if."""
MOST_STEPS_KEPT = 100_000
"""Beyond this, about 25 MB, only the layouts of the book in hand are kept."""

WeightedLaws = list[tuple[float, LossLaw]]


class Assessor:
    """Computes the risk of one book, again and again, from one thread at a time.

    It keeps the book's recent layouts, which saves time and changes no result beyond rounding.
    """

    def __init__(self, give_way: Callable[[], None] = lambda: None) -> None:
        """`give_way` is called between stages, and may wait there while more urgent work has the processor."""
        self._give_way = give_way
        self._layouts: dict[tuple[object, ...], BookLayout] = {}

    def assess(self, book: Book, outlook: Outlook) -> BookRisk:
        """The book's risk under the outlook's models, at each horizon and level of the outlook's settings."""
        largest_loss = math.inf
        if outlook.settings.default_law == "bernoulli":
            largest_loss = float(np.maximum(book.exposure, 0.0) @ (book.maturity > outlook.today))
        return {
            horizon: _horizon_risk(self._laws(book, outlook, parse_term(horizon)), outlook, largest_loss)
            for horizon in outlook.settings.horizons
        }

    def _laws(self, book: Book, outlook: Outlook, horizon: float) -> dict[str, LossLaw]:
        """Each model's law of the book's loss over `horizon` years, by model name."""
        self._give_way()
        laws: dict[str, LossLaw] = {
            name: SimulatedLaw(model, book, outlook, horizon)
            for name, model in outlook.filters.items()
            if needs_paths(model, book, outlook)
        }
        names = [name for name in outlook.filters if name not in laws]
        nominals = NominalHazards(book, outlook, self._layout(book, outlook, horizon), horizon)
        conditional = SectorBook if nominals.sector.any() else ConditionalBook
        # A model without weight gets a grid of its own, so that it cannot move the mixture's figures.
        weighted = [name for name in names if outlook.weights[name]]
        for group in filter(None, [weighted, *([name] for name in names if name not in weighted)]):
            models = [conditional(nominals, outlook.filters[name]) for name in group]
            self._give_way()
            weights = [outlook.weights[name] or 1.0 for name in group]
            whole_mixture = group is not weighted or not any(outlook.weights[name] for name in laws)
            transformed = transform_laws(models, weights, outlook.settings.levels, whole_mixture)
            laws.update(zip(group, transformed, strict=True))
        return {name: laws[name] for name in outlook.filters}

    def _layout(self, book: Book, outlook: Outlook, horizon: float) -> BookLayout:
        """The book's layout for a horizon. A kept one serves until a row matures or comes within the horizon."""
        settings = outlook.settings
        last_day = outlook.today + horizon * DAYS_PER_YEAR
        matured = np.count_nonzero(book.maturity <= outlook.today)
        maturing = np.count_nonzero(book.maturity < last_day)
        key = (book, matured, maturing, settings)
        kept = self._layouts.pop(key, None)
        for old in [old for old in self._layouts if old[0] is not book]:
            if sum(len(layout.steps) for layout in self._layouts.values()) + len(book.obligors) > MOST_STEPS_KEPT:
                del self._layouts[old]
        self._layouts[key] = kept or BookLayout(LossSteps.of(book, outlook.today, last_day), settings)
        while len(self._layouts) > LAYOUTS_KEPT_PER_HORIZON * len(settings.horizons):
            del self._layouts[next(iter(self._layouts))]
        return self._layouts[key]


def _tail(laws: WeightedLaws, level: float) -> LossTail:
    """VaR and ES of the mixture at a level. Where VaR is 0 and nothing gains, expected loss gives ES exactly."""
    parts = [(weight, law.distribution(level)) for weight, law in laws]
    tail = (parts[0][1] if len(parts) == 1 else Mixture(parts)).tail(level)
    if tail.var or laws[0][1].can_gain:
        return tail
    return LossTail(0.0, sum(weight * law.expected_loss for weight, law in laws) / (1 - level), 0.0)


def _measures(laws: WeightedLaws, tails: Mapping[float, LossTail], largest_loss: float) -> Measures:
    """Expected loss, VaR and ES. The last two are held to `largest_loss`, which smoothing may just pass."""
    return Measures(
        sum(weight * law.expected_loss for weight, law in laws),
        {level: min(tail.var, largest_loss) for level, tail in tails.items()},
        {level: min(tail.es, largest_loss) for level, tail in tails.items()},
    )


def _summing_to(parts: Floats, total: float) -> Floats:
    """The parts, with what their sum lacks of `total` shared out among them by size."""
    gross = np.abs(parts).sum()
    return parts + np.abs(parts) * ((total - parts.sum()) / gross) if gross else parts


def _horizon_risk(by_model: Mapping[str, LossLaw], outlook: Outlook, largest_loss: float) -> HorizonRisk:
    """Mix the models' laws by the outlook's weights. Figures by name are left until they are asked for."""
    levels = outlook.settings.levels
    laws = [(outlook.weights[name], law) for name, law in by_model.items() if outlook.weights[name]]
    tails = {level: _tail(laws, level) for level in levels}
    measures = _measures(laws, tails, largest_loss)

    def alone(law: LossLaw) -> Measures:
        if laws == [(1.0, law)]:
            return measures
        return _measures([(1.0, law)], {level: _tail([(1.0, law)], level) for level in levels}, largest_loss)

    can_gain = laws[0][1].can_gain

    def average(figure: Callable[[LossLaw], Floats]) -> Floats:
        return np.maximum(sum(weight * figure(law) for weight, law in laws), -math.inf if can_gain else 0.0)

    @cache
    def expected_losses() -> Floats:
        return average(lambda law: law.expected_losses())

    # Where VaR is 0 and nothing gains, the tail holds every loss.
    proper = {level: tail for level, tail in tails.items() if tail.var or (can_gain and measures.es[level])}

    @cache
    def tail_losses(law: LossLaw) -> dict[float, Floats]:
        """All levels take hardly longer than one."""
        return law.tail_losses(proper)

    @cache
    def es_contributions(level: float) -> Floats:
        if level in proper:
            parts = average(lambda law: tail_losses(law)[level])
        else:
            parts = np.zeros_like(expected_losses()) if can_gain else expected_losses()
        return _summing_to(parts / (1 - level), measures.es[level])

    error: dict[str, float] = {}
    for _, law in laws:
        error |= {source: max(value, error.get(source, 0.0)) for source, value in law.error.items()}
    mixture = Mixture([(weight, law.distribution(max(levels))) for weight, law in laws])
    return HorizonRisk(
        measures,
        {name: alone(law) for name, law in by_model.items()},
        error,
        mixture.losses,
        mixture.probabilities(),
        cache(lambda: np.minimum(average(lambda law: law.default_probability()), 1.0)),
        expected_losses,
        es_contributions,
        lambda loss: sum(weight * law.distribution(max(levels)).stop_loss(loss) for weight, law in laws),
    )
