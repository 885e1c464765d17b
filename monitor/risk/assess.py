"""A book's risk at every horizon: each model's loss law, and their mixture."""

import math
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats
from monitor.domain.books import Book
from monitor.domain.times import parse_term
from monitor.risk.inputs import Outlook
from monitor.risk.law import LossLaw, Mixture, Tail
from monitor.risk.results import BookRisk, HorizonRisk, Measures
from monitor.risk.simulation import SimulatedLaw, needs_paths
from monitor.risk.transform.conditional import Conditional, Levels
from monitor.risk.transform.layout import Layout
from monitor.risk.transform.refine import transform_laws
from monitor.risk.transform.steps import LossSteps

LAYOUTS_KEPT_PER_HORIZON = 3
"""Enough to go back and forth between a snapshot, the one before it and a what-if."""
MOST_STEPS_KEPT = 100_000
"""Beyond this, about 25 MB, only the layouts of the book in hand are kept."""

Weighted = list[tuple[float, LossLaw]]


class Assessor:
    """Serves one book, from one thread at a time. What it keeps saves time and changes no result beyond rounding."""

    def __init__(self, give_way: Callable[[], None] = lambda: None) -> None:
        """`give_way` is called between stages, and may wait there while more urgent work has the processor."""
        self._give_way = give_way
        self._layouts: dict[tuple[object, ...], Layout] = {}

    def assess(self, book: Book, outlook: Outlook) -> BookRisk:
        most = math.inf
        if outlook.settings.default_law == "bernoulli":
            most = float(book.exposure @ (book.maturity > outlook.today))
        return {
            horizon: _mixed(self._laws(book, outlook, parse_term(horizon)), outlook, most)
            for horizon in outlook.settings.horizons
        }

    def _laws(self, book: Book, outlook: Outlook, horizon: float) -> dict[str, LossLaw]:
        self._give_way()
        laws: dict[str, LossLaw] = {
            name: SimulatedLaw(model, book, outlook, horizon)
            for name, model in outlook.filters.items()
            if needs_paths(model, book, outlook)
        }
        names = [name for name in outlook.filters if name not in laws]
        levels = Levels(book, outlook, self._layout(book, outlook, horizon), horizon)
        # A model without weight gets a grid of its own, so that it cannot move the mixture's figures.
        weighted = [name for name in names if outlook.weights[name]]
        for group in filter(None, [weighted, *([name] for name in names if name not in weighted)]):
            models = [Conditional(levels, outlook.filters[name]) for name in group]
            self._give_way()
            weights = [outlook.weights[name] or 1.0 for name in group]
            whole = group is not weighted or not any(outlook.weights[name] for name in laws)
            laws.update(zip(group, transform_laws(models, weights, outlook.settings.levels, whole), strict=True))
        return {name: laws[name] for name in outlook.filters}

    def _layout(self, book: Book, outlook: Outlook, horizon: float) -> Layout:
        settings = outlook.settings
        days = (outlook.today, outlook.today + horizon * DAYS_PER_YEAR)
        passed = (np.count_nonzero(book.maturity <= days[0]), np.count_nonzero(book.maturity < days[1]))
        key = (book, *passed, settings)
        kept = self._layouts.pop(key, None)
        for old in [old for old in self._layouts if old[0] is not book]:
            if sum(len(layout.steps) for layout in self._layouts.values()) + len(book.obligors) > MOST_STEPS_KEPT:
                del self._layouts[old]
        self._layouts[key] = kept or Layout(LossSteps.of(book, *days), settings)
        while len(self._layouts) > LAYOUTS_KEPT_PER_HORIZON * len(settings.horizons):
            del self._layouts[next(iter(self._layouts))]
        return self._layouts[key]


def _tail(laws: Weighted, level: float) -> Tail:
    tail = Mixture([(weight, law.distribution(level)) for weight, law in laws]).tail(level)
    if tail.var:
        return tail
    return Tail(0.0, sum(weight * law.expected_loss for weight, law in laws) / (1 - level), 0.0)


def _measures(laws: Weighted, tails: Mapping[float, Tail], most: float) -> Measures:
    """Smoothing may put a figure just above the most that the book can lose."""
    return Measures(
        sum(weight * law.expected_loss for weight, law in laws),
        {level: min(tail.var, most) for level, tail in tails.items()},
        {level: min(tail.es, most) for level, tail in tails.items()},
    )


def _mixed(by_model: Mapping[str, LossLaw], outlook: Outlook, most: float) -> HorizonRisk:
    levels = outlook.settings.levels
    laws = [(outlook.weights[name], law) for name, law in by_model.items() if outlook.weights[name]]
    tails = {level: _tail(laws, level) for level in levels}
    measures = _measures(laws, tails, most)

    def alone(law: LossLaw) -> Measures:
        if laws == [(1.0, law)]:
            return measures
        return _measures([(1.0, law)], {level: _tail([(1.0, law)], level) for level in levels}, most)

    def average(figure: Callable[[LossLaw], Floats]) -> Floats:
        return np.maximum(sum(weight * figure(law) for weight, law in laws), 0.0)

    @cache
    def expected_losses() -> Floats:
        return average(lambda law: law.expected_losses())

    @cache
    def es_contributions(level: float) -> Floats:
        var, _, share = tails[level]
        parts = average(lambda law: law.tail_losses(level, var, share)) if var else expected_losses()
        return parts * (measures.es[level] / total) if (total := parts.sum()) else parts

    error: dict[str, float] = {}
    for _, law in laws:
        error |= {source: max(value, error.get(source, 0.0)) for source, value in law.error.items()}
    whole = Mixture([(weight, law.distribution(max(levels))) for weight, law in laws])
    return HorizonRisk(
        measures,
        {name: alone(law) for name, law in by_model.items()},
        error,
        whole.losses,
        whole.probabilities(),
        cache(lambda: np.minimum(average(lambda law: law.default_probability()), 1.0)),
        expected_losses,
        es_contributions,
        lambda loss: sum(weight * law.distribution(max(levels)).stop_loss(loss) for weight, law in laws),
    )
