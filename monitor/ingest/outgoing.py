"""Events on their way to a monitor: taken from JSON Lines, merged by time, and cut into lots to send."""

import heapq
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import msgspec

from monitor.domain.events import Event, Unreadable
from monitor.domain.times import DAY, parse_instant
from monitor.ingest.batch import RejectedRecord
from monitor.ingest.parsing import Fault, documents_in, event_in
from monitor.readers.events import Chunk
from monitor.settings.limits import InputLimits

NO_TIME = -(2**62)
LOT_BYTES = 4_000_000
LONGEST_SHOWN = 1000


class OutgoingEvent(NamedTuple):
    """One event as it was written, or a line that is none."""

    reached: int
    """The latest event time so far in its source, by which sources are merged."""
    type: str
    """Empty for a line that is no event."""
    subject: str | None
    """The name that it is about; for holdings the book, and for a cancel the id."""
    value: bytes
    source: str
    line: int

    def rejected(self, cause: str) -> RejectedRecord:
        return RejectedRecord(self.source, self.line, cause, _shown(self.value))


class _Heading(msgspec.Struct, gc=False):
    type: str = ""
    time: str = ""
    name: str | None = None


_DECODE = msgspec.json.Decoder(_Heading | list[msgspec.Raw]).decode


def outgoing_events(source: str, chunks: Iterable[Chunk], limits: InputLimits) -> Iterator[OutgoingEvent]:
    """Yields each event in the JSON Lines. A line that is no event is passed on, to be kept as a reject."""
    reached = NO_TIME
    for first_line, body in chunks:
        for number, line in enumerate(body.removeprefix(b"\xef\xbb\xbf").split(b"\n"), first_line):
            for heading, value in _items(line, limits):
                reached = max(reached, _instant(heading.time))
                yield OutgoingEvent(reached, heading.type, heading.name, value, source, number)


def in_lots(sources: Iterable[Iterable[OutgoingEvent]], days: int) -> Iterator[list[OutgoingEvent]]:
    """Merges the sources by time, each in its own order, into lots that each lie within one period of `days`."""
    lot: list[OutgoingEvent] = []
    size = 0
    period = days * DAY
    for event in heapq.merge(*sources, key=lambda event: event.reached):
        if lot and (size + len(event.value) > LOT_BYTES or event.reached // period != lot[0].reached // period):
            yield lot
            lot = []
            size = 0
        lot.append(event)
        size += len(event.value) + 1
    if lot:
        yield lot


def stand_in(value: bytes, cause: str) -> bytes:
    """What travels in the place of a record that cannot. The monitor rejects it with this cause."""
    return msgspec.json.encode(Unreadable(cause, _shown(value)))


def _shown(value: bytes) -> str:
    return value[:LONGEST_SHOWN].decode(errors="backslashreplace")


def _items(line: bytes, limits: InputLimits) -> list[tuple[_Heading, bytes]]:
    if len(line) > limits.record_bytes:
        faults = (one for _, one in documents_in(line, limits) if isinstance(one, Fault))
        return [(_Heading(), stand_in(line, fault.cause)) for fault in faults]
    found = _heading(line, limits)
    if isinstance(found, _Heading):
        return [(found, line)] if found.type or line.strip() else []
    # An array is taken apart, because its names may belong in different partitions.
    items = [(_heading(item, limits), item) for item in map(bytes, found)]
    return [(one, item) if isinstance(one, _Heading) else (_Heading(), b"[" + item + b"]") for one, item in items]


def _heading(raw: bytes, limits: InputLimits) -> _Heading | list[msgspec.Raw]:
    """The type, time and subject of an event, or the items of an array. Only a plain quote is not parsed in full."""
    try:
        found = _DECODE(raw)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        found = _Heading()
    if isinstance(found, list) or (found.type == "spread" and found.name and _instant(found.time) != NO_TIME):
        return found
    event = next(filter(None, (event_in(document) for _, document in documents_in(raw, limits))), None)
    if not isinstance(event, Event):
        return found
    subject = getattr(event, "name", None) or getattr(event, "book", None)
    kind = str(event.__struct_config__.tag)
    return _Heading(kind, event.time, str(event.id) if kind == "cancel" and subject is None else subject)


@lru_cache(maxsize=4096)
def _instant(text: str) -> int:
    try:
        return parse_instant(text)
    except ValueError:
        return NO_TIME
