"""Why a book's figures changed between two states.

A state is a pure function of its facts, so there are states in between that have some facts of the later one and the
rest of the earlier. Causes are substituted one at a time, in the order of `CAUSES`, and each is charged with the change
that it makes. Risk is not additive, so what two causes do only together goes to the later one. Time comes before the
events because they are dated within it.

Two stops are not states. `realized_defaults` takes the defaulted names out of the book under the beliefs of before,
which leaves the rest of their effect to `contagion_and_learning`. And every stop keeps the earlier model weights, so
that a late default which rescores a month shows that under `model_weights`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitor.desk.attribution import BookChanges, Cause, Figures, Split, explained_results
from monitor.desk.headline import Headline, headline
from monitor.domain.books import Book
from monitor.domain.events import Default, NamedEvent, Retraction
from monitor.domain.times import format_instant
from monitor.engine import checkpoint
from monitor.engine.assessment import assess_book
from monitor.engine.quotes import QuoteTable
from monitor.engine.report import Document, Timestamp
from monitor.engine.state import MarketState, derive
from monitor.risk.assess import Assessor
from monitor.settings.setup import Setup

Named = Mapping[str, tuple[NamedEvent, ...]]


class Explanation(BookChanges):
    """`realized_loss` is the loss from defaults between the two times."""

    book: str
    since: Timestamp | None
    as_of: Timestamp | None
    realized_loss: float
    headline: Headline


class _Stop(NamedTuple):
    cause: Cause
    state: MarketState
    weights: Mapping[str, float]
    survivors: MarketState | None = None
    """The state whose rows are held, where that is another one."""

    def book(self, name: str) -> Book | None:
        book = (self.survivors or self.state).books.get(name)
        if book is None or self.survivors is None:
            return book
        holdings = self.state.holdings
        hazard = holdings.base_hazard[book.obligors]
        segment = holdings.segment[book.obligors]
        if np.array_equal(hazard, book.base_hazard) and np.array_equal(segment, book.segment):
            return book
        return replace(book, base_hazard=hazard, segment=segment)


class Walk:
    """The stops between two states of a market. They are derived once, and serve all its books."""

    def __init__(self, before: MarketState, after: MarketState) -> None:
        self.before = before
        self.after = after

    def split(self, book: str, before: Figures, after: Figures, assessor: Assessor) -> Split:
        """`before` and `after` are the two states' own figures, so a lone cause needs no assessment at all."""
        split = Split(before, before)
        stops = self._stops
        for stop in stops[:-1]:
            held = stop.book(book)
            if stop.survivors is None or not _same_rows(held, stop.state.books.get(book)):
                results = assess_book(stop.state, held, assessor, stop.weights) if held else None
                split = split.then(stop.cause, explained_results(results))
        # With the same facts and settings, only another release can give other figures.
        return split.then(stops[-1].cause if stops else "settings", after)

    @cached_property
    def _stops(self) -> list[_Stop]:
        if self.before.market != self.after.market:
            return []
        stops = list(self._restarted())
        start = stops[-1].state if stops else self.before
        stops += self._substituted(start)
        if start.ensemble.weights != (weights := self.after.ensemble.weights):
            stops.append(_Stop("model_weights", self.after, weights))
        return stops

    def _restarted(self) -> Iterator[_Stop]:
        """The earlier facts under the later settings, and then under the later portfolio file."""
        old = self.before.setup
        new = self.after.setup
        other_portfolio = old is not new and old.portfolio.version != new.portfolio.version
        setups: list[tuple[Cause, Setup]] = [("positions", new)] if other_portfolio else []
        if old.settings_version != new.settings_version:
            setups.insert(0, ("settings", Setup(new.settings, old.portfolio) if other_portfolio else new))
        for cause, setup in setups:
            state = checkpoint.decode(checkpoint.encode(self.before), setup, self.after.market, refilter=True)
            yield _Stop(cause, state, state.ensemble.weights)

    def _substituted(self, state: MarketState) -> Iterator[_Stop]:
        old = state.facts
        new = self.after.facts
        weights = state.ensemble.weights
        dealt = _with_dealings(old.named, new.named)
        news = dealt is not new.named or old.shocks != new.shocks
        changes: list[tuple[Cause, bool, Document]] = [
            (
                "time",
                (state.as_of, state.holdings.start) != (self.after.as_of, self.after.holdings.start),
                {"earliest": new.earliest, "latest": new.latest},
            ),
            ("positions", dealt is not old.named and dealt != old.named, {"named": dealt}),
            ("contagion_and_learning", news, {"named": new.named, "shocks": new.shocks}),
            ("market_index", old.closes is not new.closes and old.closes != new.closes, {"closes": new.closes}),
            ("spreads", not _same_quotes(old.quotes, new.quotes), {"quotes": new.quotes}),
        ]
        due = [(cause, facts) for cause, changed, facts in changes if changed]
        for cause, facts in due:
            earlier = state
            is_last = cause == due[-1][0]
            state = self.after if is_last else derive(state.setup, state.market, replace(state.facts, **facts), state)
            if cause == "contagion_and_learning":
                yield _Stop("realized_defaults", earlier, weights, survivors=state)
            yield _Stop(cause, state, weights)


def explanation(book: str, before: MarketState, after: MarketState, split: Split) -> Explanation:
    """The document that explains a book's change between two states, given its attribution to causes."""
    lost = [state.holdings.realized_losses.get(book, 0.0) for state in (before, after)]
    return {
        "book": book,
        "since": format_instant(before.as_of) if before.moment else None,
        "as_of": format_instant(after.as_of) if after.moment else None,
        **split.changes(),
        "realized_loss": lost[1] - lost[0],
        "headline": headline(book, before, after),
    }


def _with_dealings(old: Named, new: Named) -> Named:
    """The later events, without the defaults and retractions that are new. `new` itself if there are none."""
    if old is new:
        return new
    held_back = {}
    for key, events in new.items():
        if (known := old.get(key, ())) is not events:
            kept = tuple(one for one in events if not isinstance(one, Default | Retraction) or one in known)
            if len(kept) < len(events):
                held_back[key] = kept
    return {key: events for key, events in {**new, **held_back}.items() if events} if held_back else new


def _same_quotes(one: QuoteTable, other: QuoteTable) -> bool:
    return one is other or (
        one.series.tobytes() == other.series.tobytes() and one.sums == other.sums and one.widenings == other.widenings
    )


def _same_rows(one: Book | None, other: Book | None) -> bool:
    if one is None or other is None or one is other:
        return one is other
    columns = ("obligors", "first_row", "exposure", "lgd", "maturity")
    return all(np.array_equal(getattr(one, column), getattr(other, column)) for column in columns)
