"""Gathering facts from batches, each event exactly once."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import msgspec
import numpy as np

from filters.numerics.arrays import Records
from filters.spreads.series import copied
from monitor.domain.events import Clock, Index, NamedEvent, Position, PositionChange, RareEvent, Shock, Spread
from monitor.domain.times import DAY, format_instant, format_term
from monitor.engine.facts import Counts, Facts, IndexClose
from monitor.engine.quotes import QuoteBook
from monitor.engine.state import MarketState, derive
from monitor.ingest.batch import OWN_CLOCK, Batch, RejectedRecord
from monitor.settings.setup import Setup


class Applied(NamedTuple):
    rejects: list[RejectedRecord]
    urgent: bool
    """Something came that risk should not wait for: a default, a retraction, a position, a shock."""


class _RefusedError(Exception):
    pass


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
        self._named = facts.named
        self._closes = facts.closes
        self._shocks = facts.shocks
        self._new_named: dict[str, tuple[NamedEvent, ...]] = {}
        self._new_closes: dict[int, Mapping[str, IndexClose]] = {}
        self._quotes = QuoteBook(facts.quotes, setup.settings.spreads, setup.name_key)
        self._counts = Counter(facts.counts._asdict())
        self._books = set(state.books if state else setup.listings[market].books)
        self.sources = dict(facts.sources)

    def apply(self, batch: Batch) -> Applied:
        if batch.exactly_once:
            if batch.last_offset <= (seen := self.sources.get(batch.source, -1)):
                return Applied([], False)
            batch = batch.between(seen, batch.last_offset)
            self.sources[batch.source] = batch.last_offset
        self._changed = True
        rejects = batch.rejects + self._take_quotes(batch)
        urgent = False
        for item in batch.events:
            try:
                is_new = self._take(item.event)
            except _RefusedError as error:
                rejects.append(
                    RejectedRecord(batch.source, item.offset, str(error), msgspec.json.encode(item.event).decode())
                )
                continue
            if batch.source != OWN_CLOCK:
                self._counts["accepted" if is_new else "duplicate"] += 1
            urgent |= is_new and not isinstance(item.event, Clock | Index)
        self._counts["rejected"] += len(rejects)
        return Applied(rejects, urgent)

    def state(self) -> MarketState:
        if self._changed or self._state is None:
            self._state = derive(self.setup, self.market, self.facts(), self._state)
            self._changed = False
        return self._state

    def facts(self) -> Facts:
        if self._new_named:
            self._named = {**self._named, **self._new_named}
            self._new_named = {}
        if self._new_closes:
            self._closes = {**self._closes, **self._new_closes}
            self._new_closes = {}
        return Facts(
            self._earliest,
            self._latest,
            self._named,
            self._closes,
            self._shocks,
            self._quotes.table(),
            dict(self._newest),
            Counts(**self._counts),
            dict(self.sources),
        )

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

    def _take(self, event: RareEvent) -> bool:
        """Whether the event is new."""
        time = event.instant
        event = event.replace(time=format_instant(time), market=None)
        if isinstance(event, Index):
            is_new = self._take_close(event, time)
        elif isinstance(event, Shock):
            if is_new := not any(_same(event, shock) for shock in self._shocks):
                self._shocks = tuple(sorted([*self._shocks, event], key=lambda shock: (shock.instant, shock.kind)))
        else:
            is_new = isinstance(event, Clock) or self._take_named(event)
        if is_new:
            self._note_times(str(event.__struct_config__.tag), time, time)
        return is_new

    def _take_close(self, event: Index, time: int) -> bool:
        day = time // DAY
        level = IndexClose(time, event.level)
        closes = self._new_closes.get(day) or self._closes.get(day, {})
        last = closes.get(event.series)
        if last is None or last.time <= time:
            self._new_closes[day] = {**closes, event.series: level}
        return last != level

    def _take_named(self, event: NamedEvent) -> bool:
        key = self.setup.name_key(event.name)
        known = self._new_named.get(key) or self._named.get(key, ())
        if isinstance(event, PositionChange):
            self._check_dealing(event, key, known)
        else:
            event = event.replace(id=None)  # The name and time tell a repeat; a reused id must not hide a default.
        if _is_repeat(event, known):
            return False
        self._new_named[key] = (*known, event)
        return True

    def _check_dealing(self, event: PositionChange, key: str, known: tuple[NamedEvent, ...]) -> None:
        listed = key in self.setup.listings[self.market].numbers or any(
            isinstance(one, PositionChange) for one in known
        )
        if event.pd is None and not listed:
            raise _RefusedError(f"pd is missing, and {event.name!r} is a new name")
        if event.book not in self._books and len(self._books) >= (limit := self.setup.settings.input_limits.books):
            raise _RefusedError(f"a new book, past input_limits.books = {limit:,}")
        self._books.add(event.book)


def _same(one: RareEvent, other: RareEvent) -> bool:
    return one == other if one.id is None else one.id == other.id and type(one) is type(other)


def _is_repeat(event: NamedEvent, known: tuple[NamedEvent, ...]) -> bool:
    if isinstance(event, PositionChange):
        known = tuple(one for one in known if isinstance(one, type(event)) and one.book == event.book)
    if isinstance(event, Position) and event.id is None:
        # With bare dates, a position can go back to what it was earlier that day.
        known = tuple(one for one in known if one.time == event.time)[-1:]
    return any(_same(event, one) for one in known)


def _quote_reject(batch: Batch, quote: Records, cause: str) -> RejectedRecord:
    event = Spread(
        time=format_instant(int(quote["time"])),
        name=batch.names[quote["name"]],
        bp=float(quote["bp"]),
        tenor=format_term(float(quote["tenor"])),
        recovery=float(quote["recovery"]),
    )
    return RejectedRecord(batch.source, int(quote["offset"]), cause, msgspec.json.encode(event).decode())
