"""A market at one moment, and how it follows from the facts."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import TypeVar

import numpy as np

from filters.base import Filter
from filters.ensemble import Ensemble
from filters.numerics.arrays import Floats, Ints
from filters.paths import PathModel
from filters.tail import Tail, WidenedModel
from monitor.domain.books import Book
from monitor.domain.errors import InputError
from monitor.domain.times import DAY, to_datetime
from monitor.engine.book_fold import BookFold, fold_books
from monitor.engine.book_spreads import BookSpreads
from monitor.engine.counted_defaults import CountedDefault
from monitor.engine.evidence_notices import evidence_notices
from monitor.engine.facts import Counts, Facts
from monitor.engine.fold import FilterState, Fold, begin, refold
from monitor.engine.headline_notices import headline_notices
from monitor.engine.holdings import Holdings, KeyedLink, hold, keyed_links
from monitor.engine.notices import DataNotice, data_notices
from monitor.engine.quoted_curves import QuotedCurves, match_quotes
from monitor.engine.spread_market import SpreadMarket
from monitor.engine.start import start_of, stray_notices
from monitor.engine.timeline import NEVER, Timeline, lay_out
from monitor.risk.inputs import Links, Outlook
from monitor.settings.core import RiskSettings
from monitor.settings.setup import Setup

SEED = 20080915

Model = TypeVar("Model", bound=Filter)


@dataclass(frozen=True, eq=False)
class MarketState:
    """Never written to, so any thread may read it."""

    setup: Setup
    market: str
    facts: Facts
    as_of: int
    holdings: Holdings
    timeline: Timeline
    fold: Fold
    quote_number: Ints
    stressed_market: SpreadMarket | None = None
    """Under a stress: the spreads before it, with what it does to them."""

    @property
    def moment(self) -> datetime | None:
        """`as_of`, or None until an event or the `start` setting has given the market a time."""
        undated = self.facts.latest is None and self.setup.settings.start is None
        return None if undated else to_datetime(self.as_of)

    @property
    def today(self) -> float:
        """`as_of` in days since 1970-01-01."""
        return self.as_of / DAY

    def book(self, name: str) -> Book:
        if name not in self.books:
            raise InputError(f"there is no book {name[:200]!r}; the books are {', '.join(self.books) or 'none'}")
        return self.books[name]

    def name_key(self, name: str) -> str:
        """The key of a name in any spelling, or by an alias or an identifier."""
        return self.holdings.fold.key_of(name)

    def obligor(self, name: str) -> int | None:
        """The number of a name in any spelling, or None if no book has ever listed it."""
        return self.holdings.numbers.get(self.name_key(name))

    def defaults_of(self, name: str) -> list[CountedDefault]:
        """The name's defaults that stand, oldest first."""
        found = self.holdings.by_name.get(self.name_key(name))
        return found.defaults if found else []

    def is_in_default(self, name: str) -> bool:
        return self.name_key(name) in self.holdings.in_default

    def model(self, name: str, kind: type[Model]) -> Model:
        """The running model of this name. Raises `InputError` if the settings leave it out."""
        if not isinstance(model := self.ensemble.filters.get(name), kind):
            running = ", ".join(self.ensemble.filters)
            raise InputError(f"the {name} model is not running; the settings' models are {running}")
        return model

    @property
    def books(self) -> Mapping[str, Book]:
        return self.holdings.books

    @property
    def defaults(self) -> list[CountedDefault]:
        return self.holdings.defaults

    @property
    def ensemble(self) -> Ensemble:
        return self.fold.now.ensemble

    @property
    def counts(self) -> Counts:
        """Which reports of a default are repeats can change with a late event, so that is settled here."""
        counts = self.facts.counts
        repeats = self.holdings.repeats
        return counts._replace(accepted=counts.accepted - repeats, duplicate=counts.duplicate + repeats)

    @cached_property
    def notices(self) -> list[DataNotice]:
        return [
            *headline_notices(self.setup, self.holdings, self.facts.quotes, self.as_of),
            *data_notices(self.setup, self.facts, self.holdings),
            *evidence_notices(self.timeline, self.fold.now),
            *stray_notices(self.setup, self.facts, self.holdings),
        ]

    @cached_property
    def curves(self) -> QuotedCurves:
        spreads = self.setup.settings.spreads
        quotes = self.facts.quotes
        return QuotedCurves(
            spreads,
            self.as_of,
            self.holdings,
            quotes,
            self.quote_number,
            self.timeline,
            self.fold,
            self.setup.rules > 1,
        )

    @cached_property
    def spread_market(self) -> SpreadMarket:
        return self.stressed_market or SpreadMarket(self.curves, self.setup.indices)

    @cached_property
    def book_spreads(self) -> dict[tuple[Book, int], BookSpreads]:
        """What has been valued so far, by book and by the instant from which P&L is counted."""
        return {}

    @cached_property
    def hazard(self) -> Floats:
        """Physical and instantaneous, by obligor."""
        hazard = self.holdings.base_hazard * self.ensemble.mean_factor(0.0)[self.holdings.segment]
        quoted = np.flatnonzero(self.curves.follows_quotes)
        hazard[quoted] = self.curves.short_hazard(quoted)
        return hazard

    @cached_property
    def outlook(self) -> Outlook:
        risk = self.setup.settings.risk
        return Outlook(
            today=self.today,
            settings=risk,
            filters=with_tail(self.ensemble.filters, self.setup.tails.get(self.market), risk),
            weights=self.ensemble.weights,
            universe=self.fold.now.universe,
            quoted=self.curves.follows_quotes,
            quoted_hazard=self.curves.physical_hazard,
            links=_live_links(keyed_links(self.setup, self.holdings.fold), self.holdings),
            seed=SEED,
            sectors=self.ensemble.sectors,
            rules=self.setup.rules,
        )


def with_tail(models: Mapping[str, Filter], tail: Tail | None, risk: RiskSettings) -> Mapping[str, Filter]:
    """The models as the loss kernel takes them. A benchmark stays as it is, and so does a model that is simulated."""
    if tail is None or not tail.sudden_hazard:
        return models
    poisson = risk.default_law == "poisson"
    return {
        name: model
        if model.benchmark or isinstance(model, PathModel)
        else WidenedModel(model, tail, max(risk.levels), poisson=poisson)
        for name, model in models.items()
    }


def derive(setup: Setup, market: str, facts: Facts, previous: MarketState | None = None) -> MarketState:
    """The state that follows from the facts. Any `previous` state of the market only saves work."""
    if previous is not None and previous.setup is not setup:
        previous = None
    holdings, timeline, as_of = arrange(setup, market, facts, previous)
    changed = timeline.first_difference(previous.timeline) if previous else -NEVER
    if previous is None or min(changed, as_of // DAY) < previous.fold.saved[0].day:
        fold = refold(begin(first_saved(setup, market, timeline)), timeline, changed, as_of)
    elif changed == NEVER and as_of == previous.as_of:
        fold = previous.fold
    else:
        fold = refold(previous.fold, timeline, changed, as_of)
    return MarketState(setup, market, facts, as_of, holdings, timeline, fold, timeline.quote_number)


def arrange(
    setup: Setup, market: str, facts: Facts, previous: MarketState | None, books: BookFold | None = None
) -> tuple[Holdings, Timeline, int]:
    """All but the filtering: the books, the evidence table and the time. Give `books` if they are at hand."""
    known = previous.holdings if previous else None
    start = (
        previous.holdings.start if previous and _same_start(previous.facts, facts) else start_of(setup, market, facts)
    )
    holdings = hold(
        setup, market, books or fold_books(setup, market, facts, start, known.fold if known else None), known
    )
    if previous and _same_names(previous, holdings, facts):
        quote_number = previous.quote_number
    else:
        quote_number = match_quotes(holdings, facts.quotes)
    earlier = (previous.facts, previous.holdings, previous.timeline) if previous else None
    as_of = start if facts.latest is None else max(facts.latest, start)
    return holdings, lay_out(setup, market, facts, holdings, quote_number, earlier), as_of


def first_saved(setup: Setup, market: str, timeline: Timeline) -> FilterState:
    context = timeline.context
    averaging = setup.averaging._replace(steady_only=timeline.adaptive)
    ensemble = Ensemble(setup.models[market], context, averaging, setup.sectors[market])
    return FilterState(context.start, ensemble, np.zeros(len(context.segments)))


def _same_start(old: Facts, new: Facts) -> bool:
    return old.credit_events is new.credit_events and old.first_days == new.first_days != ()


def _same_names(previous: MarketState, holdings: Holdings, facts: Facts) -> bool:
    old = previous.holdings
    same_keys = old.numbers is holdings.numbers and old.fold.key_of is holdings.fold.key_of
    return same_keys and previous.facts.quotes.names is facts.quotes.names


def _live_links(links: list[KeyedLink], holdings: Holdings) -> Links | None:
    numbered = [(holdings.numbers.get(link.source), holdings.numbers.get(link.target), link) for link in links]
    live = [
        (source, target, link.multiplier)
        for source, target, link in numbered
        if source is not None and target is not None and holdings.alive[source] and holdings.alive[target]
    ]
    if not live:
        return None
    obligors, places = np.unique([ends[:2] for ends in live], return_inverse=True)
    source, target = places.reshape(-1, 2).T.copy()
    multiplier = np.array([ends[2] for ends in live])
    return Links(source, target, multiplier, obligors, holdings.base_hazard[obligors], holdings.segment[obligors])
