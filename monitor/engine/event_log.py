"""The log of a market's book events, and of any other event that has an id.

Entries are numbered as they arrive, and never change. Once they are in the database they leave memory, and are read
back only for a late event, a revision or a restart.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

import msgspec

from monitor.domain.events import RareEvent
from monitor.domain.times import DAY

Subject = Literal["positions", "ratings", "defaults", "other"]
Action = Literal["add", "void", "restore"]
END_OF_TIME = 2**62

_DECODE = msgspec.json.Decoder(RareEvent).decode


class LogEntry(NamedTuple):
    """An event, or the word that an earlier one has been replaced (`void`) or stands again (`restore`)."""

    number: int
    """From 1."""
    time: int
    """Of the event that it is or refers to."""
    subject: Subject
    action: Action
    id: str | None
    refers_to: int | None
    """The entry that it voids or restores. For holdings, the one that its rows are compressed against. For a trade, the
    last position of the same instant, name and book that came before it."""
    event_json: bytes
    rows: bytes = b""
    """The compressed rows of holdings, whose `event_json` has none."""

    @property
    def event(self) -> RareEvent:
        return _DECODE(self.event_json)


class LogSource(Protocol):
    """Reads entries that are numbered up to `length`, in the order of their numbers."""

    def days(self, first: int) -> list[int]:
        """The days from `first` on that have entries, of any number."""

    def of_day(self, day: int, length: int) -> list[LogEntry]: ...

    def with_ids(self, ids: Collection[str], length: int) -> list[LogEntry]: ...

    def after(self, number: int, length: int) -> list[LogEntry]: ...


class MemoryLog:
    """The entries that follow the first `older_length` of an older source. One thread appends, and any may read."""

    def __init__(self, older: LogSource | None = None, older_length: int = 0) -> None:
        self._older = older
        self._older_length = older_length
        self._entries: list[LogEntry] = []
        self._by_day: dict[int, list[LogEntry]] = defaultdict(list)
        self._by_id: dict[str, list[LogEntry]] = defaultdict(list)

    def __len__(self) -> int:
        return self._older_length + len(self._entries)

    def append(self, entry: LogEntry) -> None:
        self._entries.append(entry)
        self._by_day[entry.time // DAY].append(entry)
        if entry.id is not None:
            self._by_id[entry.id].append(entry)

    def days(self, first: int) -> list[int]:
        older = self._older.days(first) if self._older_length and self._older is not None else []
        return sorted({*older, *(day for day in list(self._by_day) if day >= first)})

    def of_day(self, day: int, length: int) -> list[LogEntry]:
        older = (
            self._older.of_day(day, min(length, self._older_length))
            if self._older_length and self._older is not None
            else []
        )
        return older + _up_to(self._by_day.get(day, ()), length)

    def with_ids(self, ids: Collection[str], length: int) -> list[LogEntry]:
        older = (
            self._older.with_ids(ids, min(length, self._older_length))
            if self._older_length and self._older is not None
            else []
        )
        return older + sorted(entry for one in ids for entry in _up_to(self._by_id.get(one, ()), length))

    def after(self, number: int, length: int) -> list[LogEntry]:
        older = (
            self._older.after(number, min(length, self._older_length))
            if self._older is not None and number < self._older_length
            else []
        )
        return older + self._entries[max(number - self._older_length, 0) : max(length - self._older_length, 0)]


class MigratedLog(MemoryLog):
    """The events of a checkpoint of format 1. It kept them by name, so no other checkpoint numbers them alike."""


@dataclass(frozen=True)
class EventLog:
    """The log as one state of a market knows it. Logs that are compared must be of one market's history."""

    source: LogSource = field(default_factory=MemoryLog, compare=False)
    length: int = 0
    before: int = END_OF_TIME
    """Later events are left out, and so are defaults at this very time. A backtest looks at the past this way."""
    hidden: frozenset[Subject] = frozenset()
    hidden_after: int = 0
    """Entries on the `hidden` subjects are left out after this number. An explanation brings them in one by one."""

    def days(self, first: int) -> list[int]:
        return [day for day in self.source.days(first) if day * DAY <= self.before] if self.length else []

    def standing(self, day: int) -> list[LogEntry]:
        """The day's events that no revision has replaced."""
        return standing(entry for entry in self.source.of_day(day, self.length) if self._shows(entry))

    def entry(self, number: int) -> LogEntry:
        return self.source.after(number - 1, number)[0]

    def differences(self, other: "EventLog") -> tuple[list[LogEntry], list[LogEntry]]:
        """The entries that only this log shows, and those that only the other does."""
        if self == other:
            return [], []
        if self.source is not other.source and any(isinstance(log.source, MigratedLog) for log in (self, other)):
            return self._lacking_in(other), other._lacking_in(self)
        longer = self if self.length >= other.length else other
        common = min(log.hidden_after if log.hidden else log.length for log in (self, other))
        candidates = longer.source.after(common, longer.length)
        if self.before != other.before:
            days = longer.source.days(min(self.before, other.before) // DAY)
            days = [day for day in days if day * DAY <= max(self.before, other.before)]
            candidates = sorted(entry for day in days for entry in longer.source.of_day(day, common)) + candidates
        return (
            [entry for entry in candidates if self._shows(entry) and not other._shows(entry)],
            [entry for entry in candidates if other._shows(entry) and not self._shows(entry)],
        )

    def _lacking_in(self, other: "EventLog") -> list[LogEntry]:
        known = {entry.event_json for entry in other.source.after(0, other.length) if other._shows(entry)}
        return [one for one in self.source.after(0, self.length) if self._shows(one) and one.event_json not in known]

    def _shows(self, entry: LogEntry) -> bool:
        is_hidden = entry.subject in self.hidden and entry.number > self.hidden_after
        is_past = entry.time < self.before or (entry.time == self.before and entry.subject != "defaults")
        return entry.number <= self.length and is_past and not is_hidden


def standing(entries: Iterable[LogEntry]) -> list[LogEntry]:
    """The events among these entries, without those that the entries leave void."""
    added = []
    is_void = {}
    for entry in entries:
        if entry.action == "add":
            added.append(entry)
        else:
            is_void[entry.refers_to] = entry.action == "void"
    return [entry for entry in added if not is_void.get(entry.number)] if is_void else added


def _up_to(entries: Iterable[LogEntry], length: int) -> list[LogEntry]:
    return [entry for entry in entries if entry.number <= length]
