"""A book's risk at every horizon.

Each model gives a law of loss: from its Fourier transform where names default independently given a scenario, and
otherwise from simulated paths. The laws are mixed by the models' weights, and VaR and ES are read from the mixture.
They are not averages of the models' own figures.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats
from filters.numerics.cores import on_cores
from monitor.domain.books import Book
from monitor.domain.results import BookRisk, HorizonRisk, Measures
from monitor.domain.times import parse_term
from monitor.risk.inputs import Outlook
from monitor.risk.law import LossLaw, LossTail, MixedLaw
from monitor.risk.simulation import SimulatedLaw, needs_paths
from monitor.risk.transform.conditional import ConditionalBook
from monitor.risk.transform.layout import BookLayout
from monitor.risk.transform.nominal import NominalHazards
from monitor.risk.transform.refine import transform_laws
from monitor.risk.transform.sectors.book import SectorBook
from monitor.risk.transform.small.book import is_small
from monitor.risk.transform.small.law import small_book_laws
from monitor.risk.transform.steps import LossSteps

LAYOUTS_KEPT_PER_HORIZON = 3
"""Enough to go back and forth between a snapshot, the one before it and a what-if."""
SHARED_ABOVE = 150
"""With more names, horizons take long enough to be worth a thread each."""
MOST_STEPS_KEPT = 100_000
"""Beyond this, about 25 MB, only the layouts of the book in hand are kept."""


class Assessor:
    """Computes the risk of one book, again and again, from one thread at a time.

    It keeps the book's recent layouts, which saves time and changes no result beyond rounding.
    """

    def __init__(self, give_way: Callable[[], None] | None = None) -> None:
        """Background work keeps to one core, and has a `give_way`, which is called between stages and may wait."""
        self._give_way = give_way
        self._layouts: dict[tuple[object, ...], BookLayout] = {}

    def assess(self, book: Book, outlook: Outlook) -> BookRisk:
        """The book's risk under the outlook's models, at each horizon and level of the outlook's settings."""
        largest_loss = math.inf
        if outlook.settings.default_law == "bernoulli":
            largest_loss = float(np.maximum(book.exposure, 0.0) @ (book.maturity > outlook.today))
        layouts = {horizon: self._layout(book, outlook, parse_term(horizon)) for horizon in outlook.settings.horizons}

        def at(horizon: str) -> HorizonRisk:
            laws = self._laws(book, outlook, layouts[horizon], parse_term(horizon))
            return _horizon_risk(*laws, outlook.settings.levels, largest_loss)

        # Paths are shared among the cores themselves.
        is_simulated = any(needs_paths(model, book, outlook) for model in outlook.filters.values())
        is_shared = self._give_way is None and len(book.obligors) > SHARED_ABOVE and not is_simulated
        return dict(zip(layouts, on_cores(at, list(layouts)) if is_shared else map(at, layouts), strict=True))

    def _laws(
        self, book: Book, outlook: Outlook, layout: BookLayout, horizon: float
    ) -> tuple[dict[str, LossLaw], LossLaw]:
        """Each model's law of the book's loss over `horizon` years, by model name; and their mixture's."""
        give_way = self._give_way or (lambda: None)
        give_way()
        laws: dict[str, LossLaw] = {
            name: SimulatedLaw(model, book, outlook, horizon)
            for name, model in outlook.filters.items()
            if needs_paths(model, book, outlook)
        }
        names = [name for name in outlook.filters if name not in laws]
        nominals = NominalHazards(book, outlook, layout, horizon)
        # A model without weight gets a grid of its own, so that it cannot move the mixture's figures.
        weighted = [name for name in names if outlook.weights[name]]
        mixed = None
        for group in filter(None, [weighted, *([name] for name in names if name not in weighted)]):
            give_way()
            models = [outlook.filters[name] for name in group]
            weights = [outlook.weights[name] or 1.0 for name in group]
            whole_mixture = group is not weighted or not any(outlook.weights[name] for name in laws)
            if whole_mixture and is_small(nominals) and (small := small_book_laws(nominals, models, weights)):
                laws.update(zip(group, small, strict=False))
                mixed = small[-1] if group is weighted else mixed
                continue
            conditional = SectorBook if nominals.gammas is not None and len(layout.steps) else ConditionalBook
            books = [conditional(nominals, model) for model in models]
            laws.update(zip(group, transform_laws(books, weights, outlook.settings.levels, whole_mixture), strict=True))
        by_model = {name: laws[name] for name in outlook.filters}
        parts = [(outlook.weights[name], law) for name, law in by_model.items() if outlook.weights[name]]
        return by_model, parts[0][1] if len(parts) == 1 else mixed or MixedLaw(parts)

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


def _tail(law: LossLaw, level: float) -> LossTail:
    """VaR and ES at a level. Where VaR is 0 and nothing gains, expected loss gives ES exactly."""
    tail = law.tail(level)
    return tail if tail.var or law.can_gain else LossTail(0.0, law.expected_loss / (1 - level), 0.0)


def _measures(law: LossLaw, tails: Mapping[float, LossTail], largest_loss: float) -> Measures:
    """Expected loss, VaR and ES. The last two are held to `largest_loss`, which smoothing may just pass."""
    return Measures(
        law.expected_loss,
        {level: min(tail.var, largest_loss) for level, tail in tails.items()},
        {level: min(tail.es, largest_loss) for level, tail in tails.items()},
    )


def summing_to(parts: Floats, total: float) -> Floats:
    """The parts, with what their sum lacks of `total` shared out by size: scaling would blow hedged ones up."""
    gross = np.abs(parts).sum()
    return parts + np.abs(parts) * ((total - parts.sum()) / gross) if gross else parts


def _horizon_risk(
    by_model: Mapping[str, LossLaw], mixed: LossLaw, levels: Sequence[float], largest_loss: float
) -> HorizonRisk:
    """The figures of the models and of their mixture. Those by name are left until they are asked for."""
    tails = {level: _tail(mixed, level) for level in levels}
    measures = _measures(mixed, tails, largest_loss)
    least = -math.inf if mixed.can_gain else 0.0
    # Where VaR is 0 and nothing gains, the tail holds every loss.
    proper = {level: tail for level, tail in tails.items() if tail.var or (mixed.can_gain and measures.es[level])}

    def alone(law: LossLaw) -> Measures:
        return (
            measures if law is mixed else _measures(law, {level: _tail(law, level) for level in levels}, largest_loss)
        )

    @cache
    def expected_losses() -> Floats:
        return np.maximum(mixed.expected_losses(), least)

    @cache
    def es_contributions() -> dict[float, Floats]:
        """All levels take hardly longer than one."""
        parts = {level: np.maximum(own, least) for level, own in (mixed.tail_losses(proper) if proper else {}).items()}
        parts |= {
            level: np.maximum(expected_losses(), 0.0) * (not mixed.can_gain) for level in levels if level not in parts
        }
        return {level: summing_to(parts[level] / (1 - level), measures.es[level]) for level in levels}

    return HorizonRisk(
        measures,
        {name: alone(law) for name, law in by_model.items()},
        mixed.error,
        cache(lambda: mixed.distribution(max(levels))),
        cache(lambda: np.clip(mixed.default_probability(), 0.0, 1.0)),
        expected_losses,
        lambda level: es_contributions()[level],
    )
