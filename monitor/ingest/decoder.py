"""Records in, batches out. Nothing that a record holds can raise here: a bad one becomes a reject."""

from collections import defaultdict
from collections.abc import Sequence

import msgspec
import numpy as np

from filters.compiled import Ints
from filters.spreads.series import Records
from monitor.events import Dealing, Event, Spread, Unreadable
from monitor.ingest.batch import QUOTE, Batch, Numbered, Reject
from monitor.ingest.columns import pack
from monitor.ingest.parsing import Fault, Parsed, parse
from monitor.portfolio import MAIN
from monitor.setup import Setup
from monitor.times import DAY, parse_instant, wall_clock

EARLIEST = parse_instant("1900-01-01")
FUTURE_DAYS_UNDER_WALL_CLOCK = 1.0
FUTURE_DAYS = 366.0
LEFT_OUT_FOR = 50 * 366 * DAY
"""After `until`, events are just later, and left out, for this long. Beyond it they are mistakes."""


class Decoder:
    """It keeps no state, so threads may share one."""

    def __init__(self, setup: Setup, future_days: float | None = None, until: int | None = None) -> None:
        """`future_days` holds where the settings give none."""
        self._setup, self._limits, self._until = setup, setup.settings.input_limits, until
        self._future_days = self._limits.future_days or future_days or FUTURE_DAYS

    def lines(self, source: str, body: bytes, first_line: int = 1) -> list[Batch]:
        """JSON Lines. Offsets are line numbers, and blank lines are skipped."""
        lines = body.removeprefix(b"\xef\xbb\xbf").split(b"\n")
        if not lines[-1]:
            lines.pop()
        offsets = np.arange(first_line, first_line + len(lines))
        if not all(map(bytes.strip, lines)):
            offsets = offsets[[bool(line.strip()) for line in lines]]
            lines = [line for line in lines if line.strip()]
        return self.records(source, offsets, lines)

    def records(
        self, source: str, offsets: Sequence[int] | Ints, values: Sequence[bytes | None], exactly_once: bool = False
    ) -> list[Batch]:
        """One batch for each market that gets anything. Rejects go to the main market."""
        if not len(values):
            return []
        parsed = parse(np.asarray(offsets, dtype=np.int64), values, self._limits)
        latest = wall_clock() + round(self._future_days * DAY)
        if self._until is not None:
            latest = max(latest, self._until) + LEFT_OUT_FOR
        faults: dict[int, str] = {}
        events = self._rare_events(parsed, latest, faults)
        names, quotes = self._quotes(parsed, latest, faults)
        rejects = [self._reject(source, parsed, place, cause) for place, cause in sorted(faults.items())]
        batches = [
            Batch(market, source, int(offsets[-1]), exactly_once, names, quotes.get(market, np.empty(0, QUOTE)),
                  events.get(market, []), rejects if market == MAIN else [])
            for market in self._setup.markets
        ]  # fmt: skip
        return [batch for batch in batches if len(batch)]

    def _rare_events(self, parsed: Parsed, latest: int, faults: dict[int, str]) -> dict[str, list[Numbered]]:
        events = defaultdict(list)
        for place, item in enumerate(() if parsed.only_quotes else parsed.items):
            if type(item) is Spread:
                continue
            if isinstance(item, Fault | Unreadable):
                faults[place] = item.cause
                continue
            try:
                if self._is_due(item, latest):
                    for market in self._markets(item):
                        events[market].append(Numbered(int(parsed.offsets[place]), item))
            except ValueError as error:
                faults[place] = str(error)
        return events

    def _quotes(self, parsed: Parsed, latest: int, faults: dict[int, str]) -> tuple[list[str], dict[str, Records]]:
        places, quotes = np.arange(len(parsed.items)), parsed.items
        if not parsed.only_quotes:
            places = places[[type(item) is Spread for item in quotes]]
            quotes = [item for item in quotes if type(item) is Spread]
        if not quotes:
            return [], {}
        packed, names, bad = pack(quotes, parsed.offsets[places])
        bad |= (packed["time"] < EARLIEST) | (packed["time"] > latest)
        named_markets = {quote.market for quote in quotes}
        if not named_markets <= {None, *self._setup.markets}:
            bad |= [quote.market not in (None, *self._setup.markets) for quote in quotes]
        for at in np.flatnonzero(bad).tolist():
            try:
                self._is_due(quotes[at], latest)
            except ValueError as error:
                faults[int(places[at])] = str(error)
        kept = ~bad if self._until is None else ~bad & (packed["time"] <= self._until)
        if len(self._setup.markets) == 1:
            return names, {MAIN: packed if kept.all() else packed[kept]}
        routes = [self._markets(quote) for quote in quotes]
        return names, {market: packed[kept & [market in route for route in routes]] for market in self._setup.markets}

    def _is_due(self, event: Event, latest: int) -> bool:
        """False for an event after `until`; raises ValueError for a bad one."""
        try:
            time = event.instant
        except ValueError as error:
            raise ValueError(f"time: {error}") from None
        if time > latest:
            raise ValueError(f"time: {event.time} is too far in the future (see input_limits.future_days)")
        if time < EARLIEST:
            raise ValueError(f"time: {event.time} is before 1900")
        if self._until is not None and time > self._until:
            return False
        event.check()
        if event.market is not None and event.market not in self._setup.markets:
            raise ValueError(f"market: {event.market!r} is not one of {', '.join(self._setup.markets)}")
        return True

    def _markets(self, event: Event) -> tuple[str, ...]:
        if isinstance(event, Dealing):
            return (self._setup.market_of_book(event.book),)
        if event.market is not None:
            return (event.market,)
        name = getattr(event, "name", None)
        return self._setup.markets if name is None else self._setup.markets_of_name(name)

    def _reject(self, source: str, parsed: Parsed, place: int, cause: str) -> Reject:
        item, raw = parsed.items[place], parsed.raw[place] or b""
        if isinstance(item, Unreadable):
            raw = item.record.encode() if isinstance(item.record, str) else msgspec.json.encode(item.record)
        record = raw[: self._limits.record_bytes].decode(errors="backslashreplace")
        return Reject(source, int(parsed.offsets[place]), _storable(cause[:1000]), _storable(record))


def _storable(text: str) -> str:
    return text.replace("\x00", "\\x00")
