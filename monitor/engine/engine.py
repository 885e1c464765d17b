"""Gathering facts from batches."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from filters.numerics.arrays import Records
from monitor.domain.events import Cancel, Clock, CreditEvent, Index, RareEvent, Rates, Withdrawal
from monitor.domain.times import DAY
from monitor.engine.event_log import LogSource
from monitor.engine.facts import Counts, Facts
from monitor.engine.intake import EventIntake, RefusedEventError
from monitor.engine.quote_intake import QuoteIntake
from monitor.engine.spread_records import SpreadRecords
from monitor.engine.start import first_days
from monitor.engine.state import MarketState, derive
from monitor.ingest.batch import OWN_CLOCK, Batch, RejectedRecord
from monitor.ingest.periods import merged
from monitor.settings.setup import Setup


class Applied(NamedTuple):
    rejects: list[RejectedRecord]
    urgent: bool
    """Something came that risk should not wait for: a default, a retraction, a position, a shock."""


class Engine:
    """One market. Starting one from a state forks it: the state is left as it was."""

    def __init__(self, setup: Setup, market: str, state: MarketState | None = None) -> None:
        self.setup = setup
        self.market = market
        self._state = state
        self._changed = state is None
        facts = state.facts if state else Facts()
        self._first_days = facts.first_days
        self._latest = facts.latest
        self._newest = dict(facts.newest)
        self._events = EventIntake(
            setup, market, facts, state.books if state else setup.listings[market].portfolio.book
        )
        self._quotes = QuoteIntake(setup, facts.quotes)
        self._missed = facts.missed
        self._counts = Counter(facts.counts._asdict())
        self._records = SpreadRecords(setup, market, state)

    def apply(self, batch: Batch) -> Applied:
        if not self._records.are_needed(batch):
            return self._apply(batch)
        outcomes = []
        for _, part in merged([[batch]], days=1):
            if self._latest is not None and self._records.are_due(part, self._latest, self._newest.get("spread")):
                self._quotes.book.price_quotes = self._records.note(self.state(), part)
            outcomes.append(self._apply(part))
            self._records.follow(part)
        return Applied([reject for one in outcomes for reject in one.rejects], any(one.urgent for one in outcomes))

    def _apply(self, batch: Batch) -> Applied:
        self._events.prepare(item.event for item in batch.events)
        self._changed = True
        self._missed += (batch.missed,) if batch.missed else ()
        rejects = list(batch.rejects)
        urgent = False
        # Quotes go first, except where an event about quotes must fall between them.
        stops = [item.offset - isinstance(item.event, Rates) for item in batch.events if _is_about_quotes(item.event)]
        runs = iter(np.split(batch.quotes, np.searchsorted(batch.quotes["offset"], stops, side="right")))
        rejects += self._take_quotes(batch, next(runs))
        for item in batch.events:
            try:
                urgent |= self._take_event(item.event, counted=batch.source != OWN_CLOCK)
            except RefusedEventError as error:
                record = msgspec.json.encode(item.event).decode()
                rejects.append(RejectedRecord(batch.source, item.offset, str(error), record))
            if _is_about_quotes(item.event):
                rejects += self._take_quotes(batch, next(runs))
        rejects += self._take_quotes(batch, batch.quotes[:0])
        self._counts["rejected"] += len(rejects)
        return Applied(rejects, urgent)

    def state(self) -> MarketState:
        if self._changed or self._state is None:
            self._state = derive(self.setup, self.market, self.facts(), self._state)
            self._changed = False
        return self._state

    def facts(self) -> Facts:
        return replace(
            self._events.facts(),
            first_days=self._first_days,
            latest=self._latest,
            quotes=self._quotes.book.table(),
            newest=dict(self._newest),
            counts=Counts(**self._counts),
            closings=self._records.closings,
            missed=self._missed,
        )

    def read_log_from(self, source: LogSource) -> None:
        """Frees the memory of the event log so far, all of which `source` has."""
        self._events.read_log_from(source)

    @property
    def latest(self) -> int | None:
        """The time of the newest event, without running the filters."""
        return self._latest

    def _note_times(self, kind: str, days: Iterable[int], latest: int) -> None:
        self._first_days = first_days([*self._first_days, *days])
        self._latest = latest if self._latest is None else max(self._latest, latest)
        self._newest[kind] = max(self._newest.get(kind, latest), latest)

    def _take_event(self, event: RareEvent, counted: bool) -> bool:
        """Returns whether it is urgent. Raises `RefusedEventError` for one that the market cannot take."""
        if isinstance(event, Rates):
            is_new = self._quotes.take_rates(event)
        elif isinstance(event, Withdrawal):
            if is_new := self._quotes.withdraw(event):
                self._forget_withdrawn_times()
        else:
            is_new = self._events.take(event)
            if is_new and isinstance(event, Cancel) and self._quotes.cancel(event):
                self._forget_withdrawn_times()
        if not self._events.is_copy(event):
            # A withdrawal has the time of a quote that was wrong, perhaps in its time.
            if is_new and not isinstance(event, Withdrawal):
                days = () if isinstance(event, CreditEvent | Cancel) else (event.instant // DAY,)
                self._note_times(str(event.__struct_config__.tag), days, event.instant)
            self._counts["accepted" if is_new else "duplicate"] += counted
        return is_new and not isinstance(event, Clock | Index | Rates)

    def _take_quotes(self, batch: Batch, quotes: Records) -> list[RejectedRecord]:
        """Takes some of a batch's quotes, and any that were held back and are now due."""
        if not len(quotes) and not self._quotes.has_due(self._latest):
            return []
        taken = self._quotes.take(batch, quotes, self._latest)
        accepted = len(quotes) - len(taken.rejects) - taken.repeated
        self._counts.update(accepted=accepted, duplicate=taken.repeated, late_quotes=taken.late)
        if taken.times:
            self._note_times("spread", _quote_days(quotes, *taken.times), taken.times[1])
        return taken.rejects

    def _forget_withdrawn_times(self) -> None:
        """Sets the clock back, if quotes that are now withdrawn had moved it."""
        seen = self._quotes.book.table().series["seen"]
        self._newest.pop("spread", None)
        if len(seen):
            self._newest["spread"] = int(seen.max())
        self._latest = max(self._newest.values(), default=None)
        self._first_days = () if self._latest is None else self._first_days


def _quote_days(quotes: Records, earliest: int, latest: int) -> list[int]:
    """The days of the quotes that were applied, given the earliest and the latest of their times."""
    if earliest // DAY == latest // DAY:
        return [latest // DAY]
    return [earliest // DAY, latest // DAY, *np.unique(quotes["time"].clip(earliest, latest) // DAY).tolist()]


def _is_about_quotes(event: RareEvent) -> bool:
    return isinstance(event, Rates | Withdrawal | Cancel)
