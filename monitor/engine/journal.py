"""Writing the event log: repeats are dropped, and a revision or a cancel voids what it replaces.

An id belongs to one event, whose highest revision stands. Some feeds give one id to many events, such as a whole day's
positions. That shows when two events about different things have the same id and revision, and each is then revised on
its own.
"""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from monitor.domain.events import (
    BookHoldings,
    Cancel,
    Default,
    Emergence,
    Index,
    Position,
    PositionChange,
    RareEvent,
    RatingChange,
    Retraction,
    Trade,
)
from monitor.domain.ratings import is_default_rating
from monitor.domain.times import DAY
from monitor.engine.event_log import Action, EventLog, LogEntry, LogSource, MemoryLog, Subject
from monitor.engine.holdings_columns import DIGEST_BYTES
from monitor.settings.setup import Setup

DAYS_KEPT = 3
IDS_KEPT = 30_000


class Outcome(NamedTuple):
    is_new: bool
    conflict: RareEvent | None = None
    """For a repeat with other content: the event that came first, and stands."""
    started: tuple[RareEvent, ...] = ()
    """The events that stand now and did not before."""
    stopped: tuple[RareEvent, ...] = ()


class _Logged(NamedTuple):
    entry: LogEntry
    event: RareEvent


@dataclass
class _Versions:
    """The events that share an id."""

    by_scope: dict[Hashable, dict[int, _Logged]] = field(default_factory=dict)
    """By what they are about, and then by revision."""
    is_revised: bool = False

    def add(self, scope: Hashable, logged: _Logged) -> None:
        self.by_scope.setdefault(scope, {})[logged.event.revision] = logged
        self.is_revised |= logged.event.revision > 0 or isinstance(logged.event, Cancel)

    def standing(self) -> dict[int, _Logged]:
        """By entry number. A cancel stands only while it has found nothing to cancel."""
        newest = [revisions[max(revisions)] for revisions in self.by_scope.values()]
        cancelled = max((one.event.revision for one in newest if isinstance(one.event, Cancel)), default=-1)
        others = [one for one in newest if not isinstance(one.event, Cancel)]
        # A default is revised by its name, so that an id that is used again can never hide one.
        revisable = [
            scope for scope, revisions in self.by_scope.items() if _is_revised_by_id(revisions[max(revisions)])
        ]
        uses = Counter(revision for scope in revisable for revision in self.by_scope[scope])
        highest = max(uses, default=0) if set(uses.values()) == {1} else 0
        kept = [one for one in others if one.event.revision > cancelled]
        kept = [one for one in kept if one.event.revision >= highest or not _is_revised_by_id(one)]
        return {one.entry.number: one for one in (kept if others else newest)}


class Journal:
    """Appends to a log without changing it: the new entries are this journal's own."""

    def __init__(self, setup: Setup, log: EventLog) -> None:
        self._setup = setup
        self._entries = MemoryLog(log.source, log.length)
        self._by_id: dict[str, _Versions] = {}
        self._by_day: dict[int, dict[Hashable, LogEntry]] = {}

    def log(self) -> EventLog:
        return EventLog(self._entries, len(self._entries))

    def read_from(self, source: LogSource) -> None:
        """Frees the memory of the entries so far, all of which `source` has."""
        self._entries = MemoryLog(source, len(self._entries))

    def prepare(self, events: Iterable[RareEvent]) -> None:
        """Looks up the ids of these events together. It must come before they are recorded."""
        if len(self._by_id) > IDS_KEPT:
            self._by_id = {}
        if ids := {str(event.id) for event in events if event.id is not None} - self._by_id.keys():
            entries = self._entries.with_ids(ids, len(self._entries))
            self._by_id |= {one: _Versions() for one in ids}
            for entry in entries:
                self._by_id[str(entry.id)].add(self._scope(event := entry.event), _Logged(entry, event))

    def known(self, event: RareEvent, digest: bytes = b"") -> Outcome | None:
        """The outcome of an event that is a repeat, or None for a new one. `digest` is that of the rows of holdings."""
        content = msgspec.json.encode(event) + digest
        if event.id is None:
            last = self._day(event.instant // DAY).get(self._slot(event))
            return Outcome(False) if last and _content(last) == content else None
        first = self._by_id[str(event.id)].by_scope.get(self._scope(event), {}).get(event.revision)
        if first is None:
            return None
        same = _content(first.entry) == content or isinstance(event, Cancel)
        return Outcome(False, None if same else first.event)

    def record(self, event: RareEvent, rows: bytes = b"", base: int | None = None) -> Outcome:
        """Adds an event, even a repeat. For holdings, `rows` are compressed against those of the entry `base`."""
        time = event.instant
        given_id = None if event.id is None else str(event.id)
        if isinstance(event, Trade):
            position = self._day(time // DAY).get(
                ((Position, event.book, self._setup.name_key(event.name)), event.time)
            )
            base = position.number if position else None
        number = len(self._entries) + 1
        entry = LogEntry(number, time, _subject(event), "add", given_id, base, msgspec.json.encode(event), rows)
        self._entries.append(entry)
        if (day := self._by_day.get(time // DAY)) is not None:
            day[self._slot(event)] = entry
        if given_id is None:
            return Outcome(True, started=(event,))
        return self._revise(self._by_id[given_id], _Logged(entry, event))

    def _revise(self, versions: _Versions, new: _Logged) -> Outcome:
        if not (versions.is_revised or new.event.revision or isinstance(new.event, Cancel)):
            versions.add(self._scope(new.event), new)
            return Outcome(True, started=(new.event,))
        before = versions.standing()
        versions.add(self._scope(new.event), new)
        after = versions.standing()
        started = [one for number, one in after.items() if number not in before]
        stopped = [one for number, one in before.items() if number not in after]
        for one in stopped if new.entry.number in after else [*stopped, new]:
            self._mark(one.entry, "void")
        for one in started:
            if one is not new:
                self._mark(one.entry, "restore")
        return Outcome(True, None, tuple(one.event for one in started), tuple(one.event for one in stopped))

    def _mark(self, entry: LogEntry, action: Action) -> None:
        self._entries.append(
            LogEntry(len(self._entries) + 1, entry.time, entry.subject, action, None, entry.number, b"")
        )

    def _day(self, day: int) -> dict[Hashable, LogEntry]:
        """The day's last event in each slot."""
        if day not in self._by_day:
            if len(self._by_day) >= DAYS_KEPT:
                del self._by_day[next(iter(self._by_day))]
            entries = (entry for entry in self._entries.of_day(day, len(self._entries)) if entry.action == "add")
            self._by_day[day] = {self._slot(entry.event): entry for entry in entries}
        return self._by_day[day]

    def _slot(self, event: RareEvent) -> Hashable:
        """With bare dates, a position or a book can go back to what it was earlier that day, and that is no repeat."""
        return (self._scope(event), event.time) if isinstance(event, Position | BookHoldings) else event

    def _scope(self, event: RareEvent) -> Hashable:
        """What an event is about. Two with the same id, revision and scope are one event."""
        if isinstance(event, Default | Retraction | Emergence | Index):
            return event.replace(revision=0)
        name = self._setup.name_key(event.name) if isinstance(event, PositionChange | RatingChange) else None
        return type(event), getattr(event, "book", None), name


def _content(entry: LogEntry) -> bytes:
    return entry.event_json + entry.rows[:DIGEST_BYTES]


def _is_revised_by_id(logged: _Logged) -> bool:
    return not isinstance(logged.event, Default | Retraction | Cancel)


def _subject(event: RareEvent) -> Subject:
    if isinstance(event, RatingChange):
        return "defaults" if is_default_rating(event.rating) else "ratings"
    return "positions" if isinstance(event, PositionChange | BookHoldings) else "other"
