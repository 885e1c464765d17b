"""Taking every kind of event but quotes into the facts."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import msgspec

from monitor.domain.events import (
    BookHoldings,
    Cancel,
    Clock,
    CreditEvent,
    Default,
    Emergence,
    Index,
    PositionChange,
    RareEvent,
    RatingChange,
    Retraction,
    Shock,
)
from monitor.domain.names import identified
from monitor.domain.times import DAY, format_instant
from monitor.engine.event_log import LogSource
from monitor.engine.facts import ChainEnd, Conflict, Conflicts, Facts, Identifier, IndexClose
from monitor.engine.holdings_columns import LONGEST_CHAIN, digest_of, encode_rows, store_rows
from monitor.engine.journal import Journal, Outcome
from monitor.settings.setup import Setup

CONFLICTS_KEPT = 50
LOADS_KEPT = 128
OPEN_LOADS_KEPT = 64


class RefusedEventError(Exception):
    """The event is well formed, but the market cannot take it."""


class EventIntake:
    def __init__(self, setup: Setup, market: str, facts: Facts, books: Iterable[str]) -> None:
        self._setup = setup
        self._market = market
        self._facts = facts
        self._books = set(books) - setup.totals.keys()
        self._journal = Journal(setup, facts.log)
        self._new_credit_events: dict[str, tuple[CreditEvent | Cancel, ...]] = {}
        self._new_closes: dict[int, Mapping[str, IndexClose]] = {}

    def facts(self) -> Facts:
        """Its parts of the facts are up to date. The others are as they were given."""
        facts = self._facts
        if self._new_credit_events:
            merged = {**facts.credit_events, **self._new_credit_events}
            facts = replace(facts, credit_events={key: events for key, events in merged.items() if events})
            self._new_credit_events = {}
        if self._new_closes:
            facts = replace(
                facts, closes={day: one for day, one in {**facts.closes, **self._new_closes}.items() if one}
            )
            self._new_closes = {}
        self._facts = replace(facts, log=self._journal.log())
        return self._facts

    def read_log_from(self, source: LogSource) -> None:
        self._journal.read_from(source)

    def prepare(self, events: Iterable[RareEvent]) -> None:
        """Call it with each batch's events before taking them."""
        self._journal.prepare(events)

    def is_copy(self, event: RareEvent) -> bool:
        """Whether the event is another market's, and is here only in case this one holds the name too."""
        return event.market not in (None, self._market) and isinstance(event, CreditEvent | RatingChange)

    def take(self, event: RareEvent) -> bool:
        """Returns whether the event is new. Raises `RefusedEventError` for one that the market cannot take."""
        if isinstance(event, Clock):
            return True
        event = event.replace(time=format_instant(event.instant), market=event.market if self.is_copy(event) else None)
        if isinstance(event, PositionChange | BookHoldings):
            self._admit_book(event.book)
        if isinstance(event, BookHoldings):
            outcome = self._take_holdings(event)
        elif isinstance(event, CreditEvent) and self._repeats_credit_event(event):
            return False
        elif event.id is not None or isinstance(event, PositionChange | RatingChange):
            outcome = self._journal.known(event) or self._journal.record(event)
        else:
            return self._start(event)
        if outcome.conflict is not None:
            self._note_conflict(str(event.id), event, outcome.conflict)
        for stopped in outcome.stopped:
            self._stop(stopped)
        for started in outcome.started:
            self._start(started)
        return outcome.is_new

    def _admit_book(self, book: str) -> None:
        if book not in self._books and len(self._books) >= (limit := self._setup.settings.input_limits.books):
            raise RefusedEventError(f"a new book, past input_limits.books = {limit:,}")
        self._books.add(book)

    def _start(self, event: RareEvent) -> bool:
        """Puts an event into effect, where the log alone does not. Returns whether that changed anything."""
        if isinstance(event, Index):
            return self._take_close(event)
        if isinstance(event, Shock):
            if event in self._facts.shocks:
                return False
            shocks = sorted([*self._facts.shocks, event], key=lambda shock: (shock.instant, shock.kind))
            self._facts = replace(self._facts, shocks=tuple(shocks))
        elif isinstance(event, CreditEvent | Cancel):
            self._new_credit_events[self._key(event)] = (*self._credit_events(event), event)
        return True

    def _stop(self, event: RareEvent) -> None:
        if isinstance(event, Index):
            self._withdraw_close(event)
        elif isinstance(event, Shock):
            self._facts = replace(self._facts, shocks=tuple(one for one in self._facts.shocks if one != event))
        elif isinstance(event, CreditEvent | Cancel):
            self._new_credit_events[self._key(event)] = tuple(one for one in self._credit_events(event) if one != event)

    def _key(self, event: CreditEvent | Cancel) -> str:
        return credit_key(self._setup, event)

    def _credit_events(self, event: CreditEvent | Cancel) -> tuple[CreditEvent | Cancel, ...]:
        key = self._key(event)
        return self._new_credit_events.get(key, self._facts.credit_events.get(key, ()))

    def _repeats_credit_event(self, event: CreditEvent) -> bool:
        """The name and time tell a repeat, and not the id: one that is used again must not hide a default."""
        known = self._credit_events(event)
        if any(isinstance(one, type(event)) and one.replace(id=None) == event.replace(id=None) for one in known):
            return True
        if not isinstance(event, Emergence) and (rival := next((one for one in known if _outranks(one, event)), None)):
            self._note_conflict(event.name, event, rival)
        return False

    def _note_conflict(self, shared_id: str, ignored: RareEvent, standing: RareEvent) -> None:
        shown = (one.replace(rows=()) if isinstance(one, BookHoldings) else one for one in (ignored, standing))
        conflict = Conflict(shared_id, *(msgspec.json.encode(one).decode() for one in shown))
        total, latest = self._facts.conflicts
        self._facts = replace(self._facts, conflicts=Conflicts(total + 1, (*latest, conflict)[-CONFLICTS_KEPT:]))

    def _closes(self, day: int) -> Mapping[str, IndexClose]:
        return self._new_closes.get(day, self._facts.closes.get(day, {}))

    def _take_close(self, event: Index) -> bool:
        close = IndexClose(event.instant, event.level)
        closes = self._closes(close.time // DAY)
        last = closes.get(event.series)
        if last is None or last.time <= close.time:
            self._new_closes[close.time // DAY] = {**closes, event.series: close}
        return last != close

    def _withdraw_close(self, event: Index) -> None:
        """The day's close falls back on its other values that have ids. Those without are not kept."""
        day = event.instant // DAY
        if self._closes(day).get(event.series) == IndexClose(event.instant, event.level):
            self._new_closes[day] = {series: one for series, one in self._closes(day).items() if series != event.series}
            for entry in self._journal.log().standing(day):
                if (
                    entry.subject == "other"
                    and isinstance(other := entry.event, Index)
                    and other.series == event.series
                ):
                    self._take_close(other)

    def _take_holdings(self, event: BookHoldings) -> Outcome:
        if event.parts == 1:
            return self._record_holdings(event)
        load = str(event.load)
        parts = self._facts.loads.get(load)
        if parts is not None and (not parts or any(one.part == event.part for one in parts)):
            return Outcome(False)
        if parts and _without_rows(parts[0]) != _without_rows(event):
            raise RefusedEventError(f"load {load!r}: its parts differ in their book, time, id or revision")
        if parts and parts[0].parts != event.parts:
            raise RefusedEventError(f"load {load!r}: its parts differ in how many there are")
        parts = tuple(sorted([*(parts or ()), event], key=lambda one: one.part))
        is_whole = len(parts) == event.parts
        self._facts = replace(self._facts, loads=_pruned({**self._facts.loads, load: () if is_whole else parts}))
        if not is_whole:
            return Outcome(True)
        return self._record_holdings(event.replace(rows=tuple(row for one in parts for row in one.rows)))

    def _record_holdings(self, event: BookHoldings) -> Outcome:
        limit = self._setup.settings.input_limits.names
        if len(event.rows) > limit and len({row.name for row in event.rows}) > limit:
            raise RefusedEventError(f"more names than input_limits.names = {limit:,}")
        header = _without_rows(event)
        encoded = encode_rows(event.rows)
        self._take_identifiers(event)
        if repeat := self._journal.known(header, digest_of(encoded)):
            return repeat
        log = self._journal.log()
        end = self._facts.chain_ends.get(event.book)
        base = end if end and end.depth < LONGEST_CHAIN else None
        number = base.number if base else None
        ends = {**self._facts.chain_ends, event.book: ChainEnd(log.length + 1, base.depth + 1 if base else 0)}
        outcome = self._journal.record(header, store_rows(encoded, log, number), number)
        self._facts = replace(self._facts, chain_ends=ends)
        return outcome

    def _take_identifiers(self, event: BookHoldings) -> None:
        codes = [row.all_identifiers() for row in event.rows]
        if not any(codes):
            return
        time = event.instant
        known = {one.code: one for one in self._facts.identifiers}
        new = [
            Identifier(code, name, time)
            for code, name in identified((row.name for row in event.rows), codes).items()
            if code not in known or (known[code].name != name and known[code].time <= time)
        ]
        if new:
            self._facts = replace(self._facts, identifiers=(*self._facts.identifiers, *new))


def credit_key(setup: Setup, event: CreditEvent | Cancel) -> str:
    """Where the event goes in `Facts.credit_events`."""
    return setup.name_key(str(event.id) if isinstance(event, Cancel) else event.name)


def _outranks(known: CreditEvent | Cancel, event: Default | Retraction) -> bool:
    """Whether the event looks like a correction, which the known one keeps from taking effect."""
    if isinstance(known, Default) and known.revision > event.revision:
        return isinstance(event, Retraction) or known.time < event.time
    if isinstance(known, Default) and isinstance(event, Default) and known.recovery is not None:
        same = (known.time, known.revision) == (event.time, event.revision)
        return same and event.recovery is not None and event.recovery > known.recovery
    return False


def _without_rows(event: BookHoldings) -> BookHoldings:
    return event.replace(rows=(), load=None, part=1, parts=1)


def _pruned(loads: dict[str, tuple[BookHoldings, ...]]) -> dict[str, tuple[BookHoldings, ...]]:
    """Without the oldest loads, so that senders who never finish cannot fill the memory."""
    dropped = {*list(loads)[:-LOADS_KEPT], *[load for load, parts in loads.items() if parts][:-OPEN_LOADS_KEPT]}
    return {load: parts for load, parts in loads.items() if load not in dropped}
