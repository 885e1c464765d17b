"""Gathering facts from batches."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from filters.numerics.arrays import Records
from filters.spreads.series import copied
from monitor.domain.events import Clock, Index, Spread
from monitor.domain.times import format_instant, format_term
from monitor.engine.event_log import LogSource
from monitor.engine.facts import Counts, Facts
from monitor.engine.intake import EventIntake, RefusedEventError
from monitor.engine.quotes import QuoteBook
from monitor.engine.state import MarketState, derive
from monitor.ingest.batch import OWN_CLOCK, Batch, RejectedRecord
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
        self._earliest = facts.earliest
        self._latest = facts.latest
        self._newest = dict(facts.newest)
        self._events = EventIntake(
            setup, market, facts, state.books if state else setup.listings[market].portfolio.book
        )
        self._quotes = QuoteBook(facts.quotes, setup.settings.spreads, setup.name_key)
        self._counts = Counter(facts.counts._asdict())

    def apply(self, batch: Batch) -> Applied:
        self._events.prepare(item.event for item in batch.events)
        self._changed = True
        rejects = batch.rejects + self._take_quotes(batch)
        urgent = False
        for item in batch.events:
            event = item.event
            try:
                is_new = self._events.take(event)
            except RefusedEventError as error:
                rejects.append(
                    RejectedRecord(batch.source, item.offset, str(error), msgspec.json.encode(event).decode())
                )
                continue
            urgent |= is_new and not isinstance(event, Clock | Index)
            if self._events.is_copy(event):
                continue
            if is_new:
                self._note_times(str(event.__struct_config__.tag), time := event.instant, time)
            if batch.source != OWN_CLOCK:
                self._counts["accepted" if is_new else "duplicate"] += 1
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
            earliest=self._earliest,
            latest=self._latest,
            quotes=self._quotes.table(),
            newest=dict(self._newest),
            counts=Counts(**self._counts),
        )

    def read_log_from(self, source: LogSource) -> None:
        """Frees the memory of the event log so far, all of which `source` has."""
        self._events.read_log_from(source)

    @property
    def latest(self) -> int | None:
        """The time of the newest event, without running the filters."""
        return self._latest

    def _note_times(self, kind: str, earliest: int, latest: int) -> None:
        self._earliest = earliest if self._earliest is None else min(self._earliest, earliest)
        self._latest = latest if self._latest is None else max(self._latest, latest)
        self._newest[kind] = max(self._newest.get(kind, latest), latest)

    def _take_quotes(self, batch: Batch) -> list[RejectedRecord]:
        if not len(batch.quotes):
            return []
        quotes = copied(batch.quotes)
        limit = self.setup.settings.input_limits.names
        whole = np.array_equal(quotes["name"], np.arange(len(batch.names)))
        names = batch.names if whole else [batch.names[name] for name in quotes["name"].tolist()]
        quotes["name"] = numbers = self._quotes.number(names, limit)
        rejects = []
        if numbers.min() < 0:
            cause = f"a new name, past input_limits.names = {limit:,}"
            rejects = [_quote_reject(batch, quote, cause) for quote in batch.quotes[numbers < 0]]
            quotes = quotes[numbers >= 0]
        if len(quotes):
            counts = self._quotes.apply(quotes)
            self._counts.update(accepted=len(quotes) - counts.repeated, duplicate=counts.repeated)
            self._counts.update(late_quotes=counts.late)
            self._note_times("spread", int(quotes["time"].min()), int(quotes["time"].max()))
        return rejects


def _quote_reject(batch: Batch, quote: Records, cause: str) -> RejectedRecord:
    event = Spread(
        time=format_instant(int(quote["time"])),
        name=batch.names[quote["name"]],
        bp=float(quote["bp"]),
        tenor=format_term(float(quote["tenor"])),
        recovery=float(quote["recovery"]),
    )
    return RejectedRecord(batch.source, int(quote["offset"]), cause, msgspec.json.encode(event).decode())
