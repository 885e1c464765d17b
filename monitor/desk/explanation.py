"""Why a book's figures changed between two states.

A state is a pure function of its facts, so there are states in between that have some facts of the later one and the
rest of the earlier. Causes are substituted one at a time, in the order of `CAUSES`, and each is charged with the change
that it makes. Risk is not additive, so what two causes do only together goes to the later one. Time comes before the
events because they are dated within it.

Two steps are not states. `realized_defaults` takes the defaulted names out of the book under the beliefs of before,
which leaves the rest of their effect to `contagion_and_learning`. And every step keeps the earlier model weights, so
that a late default which rescores a month shows that under `model_weights`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from monitor.desk.attribution import Attribution, BookChanges, Cause, Figures, explained_results
from monitor.desk.headline import Headline, headline
from monitor.domain.books import Book
from monitor.domain.events import Cancel, CreditEvent, Emergence
from monitor.domain.times import format_instant
from monitor.engine import checkpoint
from monitor.engine.assessment import assess_book
from monitor.engine.event_log import EventLog, Subject
from monitor.engine.quotes import QuoteTable
from monitor.engine.report import Document, Timestamp
from monitor.engine.state import MarketState, derive
from monitor.risk.assess import Assessor
from monitor.settings.setup import Setup

EventsByName = Mapping[str, tuple[CreditEvent | Cancel, ...]]


class Explanation(BookChanges):
    """`realized_loss` is the loss from defaults between the two times."""

    book: str
    since: Timestamp | None
    as_of: Timestamp | None
    realized_loss: float
    headline: Headline


class _WaterfallStep(NamedTuple):
    """A state to assess, with the model weights to use, and the cause that is charged with reaching it."""

    cause: Cause
    state: MarketState
    weights: Mapping[str, float]
    survivors: MarketState | None = None
    """The later state whose positions are assessed in place of `state`'s, to take defaulted names out."""

    def book(self, name: str) -> Book | None:
        """The book to assess at this step, or None if it does not exist yet."""
        book = (self.survivors or self.state).books.get(name)
        if book is None or self.survivors is None:
            return book
        holdings = self.state.holdings
        hazard = holdings.base_hazard[book.obligors]
        segment = holdings.segment[book.obligors]
        if np.array_equal(hazard, book.base_hazard) and np.array_equal(segment, book.segment):
            return book
        return replace(book, base_hazard=hazard, segment=segment)


class Waterfall:
    """The steps from one state of a market to a later one. They are derived once and serve all its books."""

    def __init__(self, before: MarketState, after: MarketState) -> None:
        self.before = before
        self.after = after

    def attribute(self, book: str, before: Figures, after: Figures, assessor: Assessor) -> Attribution:
        """Splits the change in a book's figures by cause.

        `before` and `after` are its figures in the two states. Only the steps between them are assessed, so a change
        with one cause needs no assessment.
        """
        attribution = Attribution(before, before)
        steps = self._steps
        for step in steps[:-1]:
            held = step.book(book)
            if step.survivors is None or not _same_rows(held, step.state.books.get(book)):
                results = assess_book(step.state, held, assessor, step.weights) if held else None
                attribution = attribution.then(step.cause, explained_results(results))
        # With the same facts and settings, only another release can give other figures.
        return attribution.then(steps[-1].cause if steps else "settings", after)

    @cached_property
    def _steps(self) -> list[_WaterfallStep]:
        if self.before.market != self.after.market:
            return []
        steps = list(self._setup_steps())
        start = steps[-1].state if steps else self.before
        steps += self._fact_steps(start)
        if start.ensemble.weights != (weights := self.after.ensemble.weights):
            steps.append(_WaterfallStep("model_weights", self.after, weights))
        return steps

    def _setup_steps(self) -> Iterator[_WaterfallStep]:
        """The earlier facts under the later settings, and then under the later portfolio file."""
        old = self.before.setup
        new = self.after.setup
        other_portfolio = old is not new and old.portfolio.version != new.portfolio.version
        setups: list[tuple[Cause, Setup]] = [("positions", new)] if other_portfolio else []
        if (old.settings_version, old.rules) != (new.settings_version, new.rules):
            setups.insert(0, ("settings", Setup(new.settings, old.portfolio) if other_portfolio else new))
        for cause, setup in setups:
            parts = checkpoint.encode(self.before, with_log=False)
            state = checkpoint.decode(parts, setup, self.after.market, self.before.facts.log.source, refilter=True)
            yield _WaterfallStep(cause, state, state.ensemble.weights)

    def _fact_steps(self, state: MarketState) -> Iterator[_WaterfallStep]:
        """Replaces the facts of `state` by the later state's, with a step for each kind of fact that differs."""
        old = state.facts
        new = self.after.facts
        weights = state.ensemble.weights
        before_defaults = _without_new_defaults(old.credit_events, new.credit_events)
        subjects = {entry.subject for entry in chain(*new.log.differences(old.log))}
        defaults_changed = (
            before_defaults is not new.credit_events or old.shocks != new.shocks or "defaults" in subjects
        )

        def log_without(*hidden: Subject) -> EventLog:
            return replace(new.log, hidden=frozenset(hidden) & subjects, hidden_after=old.log.length)

        changes: list[tuple[Cause, bool, Document]] = [
            (
                "time",
                (state.as_of, state.holdings.start) != (self.after.as_of, self.after.holdings.start),
                {"first_days": new.first_days, "latest": new.latest},
            ),
            (
                "positions",
                "positions" in subjects
                or (before_defaults is not old.credit_events and before_defaults != old.credit_events),
                {
                    "credit_events": before_defaults,
                    "identifiers": new.identifiers,
                    "log": log_without("ratings", "defaults"),
                },
            ),
            ("ratings", "ratings" in subjects, {"log": log_without("defaults")}),
            (
                "contagion_and_learning",
                defaults_changed,
                {"credit_events": new.credit_events, "shocks": new.shocks, "log": new.log},
            ),
            ("market_index", old.closes is not new.closes and old.closes != new.closes, {"closes": new.closes}),
            ("spreads", not _same_quotes(old.quotes, new.quotes), {"quotes": new.quotes}),
        ]
        due = [(cause, facts) for cause, changed, facts in changes if changed]
        for cause, facts in due:
            earlier = state
            is_last = cause == due[-1][0]
            state = self.after if is_last else derive(state.setup, state.market, replace(state.facts, **facts), state)
            if cause == "contagion_and_learning":
                yield _WaterfallStep("realized_defaults", earlier, weights, survivors=state)
            yield _WaterfallStep(cause, state, weights)


def explanation(book: str, before: MarketState, after: MarketState, attribution: Attribution) -> Explanation:
    """The document that explains a book's change between two states, given its attribution to causes."""
    lost_before = before.holdings.realized_losses.get(book, 0.0)
    lost_after = after.holdings.realized_losses.get(book, 0.0)
    return {
        "book": book,
        "since": format_instant(before.as_of) if before.moment else None,
        "as_of": format_instant(after.as_of) if after.moment else None,
        **attribution.changes(),
        "realized_loss": lost_after - lost_before,
        "headline": headline(book, before, after),
    }


def _without_new_defaults(old: EventsByName, new: EventsByName) -> EventsByName:
    """The credit events of `old`, with the emergences of `new`. `new` itself if nothing else has changed."""
    if old is new:
        return new
    held_back = {}
    for key in old.keys() | new.keys():
        if (known := old.get(key, ())) is not (events := new.get(key, ())):
            kept = [one for one in known if not isinstance(one, Emergence)]
            if set(kept) != {one for one in events if not isinstance(one, Emergence)}:
                emergences = [one for one in events if isinstance(one, Emergence)]
                held_back[key] = known if set(known) == {*kept, *emergences} else (*kept, *emergences)
    return {key: events for key, events in {**new, **held_back}.items() if events} if held_back else new


def _same_quotes(one: QuoteTable, other: QuoteTable) -> bool:
    return one is other or (
        one.series.tobytes() == other.series.tobytes()
        and (one.sums, one.widenings, one.rates) == (other.sums, other.widenings, other.rates)
    )


def _same_rows(one: Book | None, other: Book | None) -> bool:
    if one is None or other is None or one is other:
        return one is other
    return one.has_rows_of(other)
