"""Records in, batches out. Nothing that a record holds can raise here: a bad one becomes a reject."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import msgspec
import numpy as np

from filters.numerics.arrays import Flags, Ints, Records
from monitor.domain.events import (
    BookHoldings,
    CreditEvent,
    Event,
    PositionChange,
    RareEvent,
    RatingChange,
    Spread,
    Unreadable,
    Withdrawal,
)
from monitor.domain.portfolio import MAIN
from monitor.domain.times import DAY, SECOND, parse_instant, wall_clock
from monitor.ingest.batch import Batch, Numbered, RejectedRecord
from monitor.ingest.mapping import FeedMap
from monitor.ingest.parsing import OWN_DIALECT, Dialect, Document, Fault, as_json, documents_in, event_in
from monitor.ingest.quote_columns import QuoteColumns
from monitor.ingest.scanner import scan, text_hash
from monitor.settings.setup import Setup

EARLIEST = parse_instant("1900-01-01")
FUTURE_DAYS_UNDER_WALL_CLOCK = 1.0
FUTURE_DAYS = 366.0
LIVE_QUOTES_AHEAD = 300 * SECOND
LEFT_OUT_FOR = 50 * 366 * DAY
"""An event up to this long after `until` is left out in silence. A later one is rejected as a mistake."""

_BAD_BYTE = re.compile("[\udc80-\udcff]")


@dataclass
class _DecodedRecords:
    """What has been decoded of some records, before it is divided among the markets."""

    names: list[str]
    quotes: Records
    quote_markets: Ints
    """Each quote's place among the markets, or -1 if it names none."""
    events: dict[str, list[Numbered]] = field(default_factory=lambda: defaultdict(list))
    rejects: list[RejectedRecord] = field(default_factory=list)

    def add_quotes(self, columns: QuoteColumns) -> None:
        """Merge in the quotes that the scanner left, by offset."""
        added = columns.quotes[columns.is_quote]
        added["name"] = len(self.names) + np.arange(len(added))
        self.names += compress(columns.names, columns.is_quote.tolist())
        quotes = np.concatenate([self.quotes, added])
        order = np.argsort(quotes["offset"], kind="stable")
        self.quotes = quotes[order]
        self.quote_markets = np.append(self.quote_markets, columns.market_places[columns.is_quote])[order]


class Decoder:
    """Decodes records into a batch for each market that they concern. It keeps no state, so threads may share one."""

    def __init__(
        self,
        setup: Setup,
        future_days: float | None = None,
        until: int | None = None,
        record_bytes: int = 0,
        live: bool = False,
    ) -> None:
        """Events more than `future_days` ahead of the wall clock are rejected, unless the settings give a limit.

        If the records are `live`, a quote may be only `LIVE_QUOTES_AHEAD`, as its name ignores earlier ones after it.
        With `until`, events after that instant are left out, and only those `LEFT_OUT_FOR` later still are rejected.
        """
        self._setup = setup
        limits = setup.settings.input_limits
        self._limits = msgspec.structs.replace(limits, record_bytes=max(limits.record_bytes, record_bytes))
        self._until = until
        self._future_days = self._limits.future_days or future_days or FUTURE_DAYS
        self._live = live and self._limits.future_days is None
        self._market_hashes = np.array([text_hash(market) for market in setup.markets])

    def lines(self, source: str, body: bytes, first_line: int = 1) -> list[Batch]:
        """The batches in JSON Lines from `source`. Offsets are line numbers, and blank lines are skipped."""
        text = body.removeprefix(b"\xef\xbb\xbf")
        text = text if text.endswith(b"\n") else text + b"\n"
        ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
        return self._batches(source, text, ends, np.arange(first_line, first_line + len(ends)), None)

    def records(
        self,
        source: str,
        offsets: Sequence[int] | Ints,
        values: Sequence[bytes | None],
        exactly_once: bool = False,
        dialect: Dialect = OWN_DIALECT,
    ) -> list[Batch]:
        """The batches in messages from `source`, given the offset and value of each. See `Batch.exactly_once`."""
        if not len(values):
            return []
        present = [value or b"" for value in values] if dialect.feed is None else [b""] * len(values)
        ends = np.cumsum(np.fromiter(map(len, present), np.int64, len(present)) + 1) - 1
        text = b"\n".join([*present, b""])
        return self._batches(source, text, ends, np.array(offsets, dtype=np.int64), values, exactly_once, dialect)

    def _batches(
        self,
        source: str,
        text: bytes,
        ends: Ints,
        offsets: Ints,
        values: Sequence[bytes | None] | None,
        exactly_once: bool = False,
        dialect: Dialect = OWN_DIALECT,
    ) -> list[Batch]:
        """Decode the records in `text`, which end at `ends`. `values` holds them as they came; None for lines."""
        latest = wall_clock() + round(min(self._future_days, 1e6) * DAY)
        if self._until is not None:
            latest = max(latest, self._until) + LEFT_OUT_FOR
        scanned, decoded = self._scan(text, ends, offsets, latest)
        items = []
        left = np.flatnonzero(~scanned)
        for place, offset in zip(left.tolist(), offsets[left].tolist(), strict=True):
            record = values[place] if values is not None else text[ends[place - 1] + 1 if place else 0 : ends[place]]
            if values is not None or (record and record.strip()):
                for raw, document in documents_in(record, self._limits, dialect):
                    items.append((offset, raw, document))
        if items:
            self._parse_into(decoded, source, items, latest, dialect.feed)
        quotes = self._quotes_by_market(decoded)
        batches = [
            Batch(
                market,
                source,
                int(offsets[-1]),
                exactly_once,
                decoded.names,
                quotes[market],
                decoded.events[market],
                decoded.rejects if market == MAIN else [],
            )
            for market in self._setup.markets
        ]
        return [batch for batch in batches if len(batch)]

    def _scan(self, text: bytes, ends: Ints, offsets: Ints, latest: int) -> tuple[Flags, _DecodedRecords]:
        """Which records the fast scanner could read, and their quotes."""
        valid_text = _without_bad_utf8(text)
        scanned, quotes, markets, names = scan(
            np.frombuffer(valid_text, np.uint8),
            ends,
            offsets,
            self._market_hashes,
            EARLIEST,
            self._latest_quote(latest),
            self._limits.record_bytes,
        )
        listed = msgspec.json.decode(b'["' + names.tobytes().replace(b"\n", b'","') + b'"]')
        return scanned, _DecodedRecords(listed[:-1], quotes, markets)

    def _parse_into(
        self,
        decoded: _DecodedRecords,
        source: str,
        items: Sequence[tuple[int, bytes, Document]],
        latest: int,
        feed: FeedMap | None,
    ) -> None:
        """Add to `decoded` the events and rejects in what the scanner left: each item's offset, JSON and document."""
        columns = QuoteColumns(len(items), self._setup.markets)
        done = columns.read([item[2] for item in items], feed, range(EARLIEST, self._latest_quote(latest) + 1))
        for place in np.flatnonzero(~done).tolist():
            offset, raw, document = items[place]
            found = event_in(document, feed)
            if isinstance(found, Unreadable):
                raw = found.record.encode() if isinstance(found.record, str) else raw
            elif found is None:
                continue
            elif not isinstance(found, Fault):
                try:
                    if not self._is_due(found, latest):
                        continue
                    if isinstance(found, Spread):
                        columns.put(place, found)
                    else:
                        self._add(decoded, offset, found)
                    continue
                except Exception as error:
                    found = Fault.of(error)
            shown = as_json(document) if not raw and isinstance(document, dict) else raw
            kept = shown[: self._limits.record_bytes].decode(errors="backslashreplace")
            decoded.rejects.append(RejectedRecord(source, offset, _storable(found.cause[:1000]), _storable(kept)))
        columns.quotes["offset"] = [item[0] for item in items]
        decoded.add_quotes(columns)

    def _add(self, decoded: _DecodedRecords, offset: int, event: RareEvent) -> None:
        """Add an event to `decoded`. Whatever could fail about it on its way to the engine fails here."""
        msgspec.msgpack.encode(event)
        for market, routed in self._routed(event).items():
            decoded.events[market].append(Numbered(offset, routed))

    def _latest_quote(self, latest: int) -> int:
        """The latest time that a quote may have, given that for other events."""
        return min(latest, wall_clock() + LIVE_QUOTES_AHEAD) if self._live else latest

    def _is_due(self, event: Event, latest: int) -> bool:
        """Whether to keep the event: False for one after `until`. Raises ValueError for a bad one."""
        try:
            time = event.instant
        except ValueError as error:
            raise ValueError(f"time: {error}") from None
        if time > (self._latest_quote(latest) if isinstance(event, Spread) else latest):
            raise ValueError(f"time: {event.time} is too far in the future (see input_limits.future_days)")
        if time < EARLIEST:
            raise ValueError(f"time: {event.time} is before 1900")
        if self._until is not None and time > self._until:
            return False
        event.check()
        if event.market is not None and event.market not in self._setup.markets:
            raise ValueError(f"market: {event.market!r} is not one of {', '.join(self._setup.markets)}")
        self._setup.check_event(event)
        return True

    def _routed(self, event: RareEvent) -> dict[str, RareEvent]:
        """The event for each market that gets it.

        A market whose file lacks a name may have bought it since. So it gets a copy of the name's defaults and ratings,
        marked with the market that they belong to, and ignores the copy unless it holds the name.
        """
        setup = self._setup
        if isinstance(event, PositionChange | BookHoldings):
            return {setup.market_of_book(event.book): event}
        if event.market is not None:
            return {event.market: event}
        if isinstance(event, Withdrawal):
            return dict.fromkeys(setup.markets_of_name(event.name), event)
        if len(setup.markets) == 1 or not isinstance(event, CreditEvent | RatingChange):
            return dict.fromkeys(setup.markets, event)
        own = setup.markets_of_name(event.name)
        return {market: event if market in own else event.replace(market=own[0]) for market in setup.markets}

    def _quotes_by_market(self, decoded: _DecodedRecords) -> dict[str, Records]:
        markets = self._setup.markets
        quotes = decoded.quotes
        given = decoded.quote_markets
        if self._until is not None and not (due := quotes["time"] <= self._until).all():
            quotes = quotes[due]
            given = given[due]
        if len(markets) == 1:
            return {MAIN: quotes}
        routes = [
            self._setup.markets_of_name(decoded.names[name]) if place < 0 else markets[place : place + 1]
            for name, place in zip(quotes["name"].tolist(), given.tolist(), strict=True)
        ]
        return {market: quotes[np.array([market in route for route in routes], dtype=np.bool_)] for market in markets}


def _without_bad_utf8(text: bytes) -> bytes:
    """The text with a control character for each bad byte, so that the scanner leaves that record to the parser."""
    return text if text.isascii() else _BAD_BYTE.sub("\x00", text.decode(errors="surrogateescape")).encode()


def _storable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode().replace("\x00", "\\x00")
