"""A portfolio file as holdings to send, checked whole before any is sent."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import msgspec

from monitor.domain.errors import InputError
from monitor.domain.events import BookHoldings, HoldingsRow
from monitor.domain.holdings_events import holdings_events
from monitor.domain.money import format_money
from monitor.domain.times import format_instant
from monitor.engine.given_books import GivenBooks
from monitor.engine.holdings_columns import digest_of, encode_rows
from monitor.ingest.decoder import FUTURE_DAYS_UNDER_WALL_CLOCK, Decoder
from monitor.readers.events import Chunk


class Load(NamedTuple):
    events: list[BookHoldings]
    chunk: Chunk
    """The events as JSON Lines."""


class LoadSummary(NamedTuple):
    """The newest holdings that a load gives one book."""

    book: str
    instant: int
    rows: int
    exposure: float
    digest: str

    def __str__(self) -> str:
        return (
            f"Book {self.book}: {self.rows:,} rows with an exposure of {format_money(self.exposure)}, "
            f"as of {format_instant(self.instant)}"
        )


def holdings_to_load(path: Path, books: GivenBooks, as_of: int | None, present: int) -> Load:
    """Returns a file's holdings, dated `as_of`, or else as the file dates them, or else `present`.

    Raises `InputError` if the monitor would reject any of them.
    """
    dated = books.dated
    if as_of is not None and len(dated) > 1:
        raise InputError(f"{path} holds the books on {len(dated):,} dates, so it takes no --as-of")
    events = [
        event
        for instant, portfolio in dated
        for event in holdings_events(portfolio, next(one for one in (as_of, instant, present) if one is not None))
    ]
    if not events:
        raise InputError(f"{path} has no rows, so it names no book. To empty a book, give it one row with exposure 0")
    chunk = Chunk(1, msgspec.json.Encoder().encode_lines(events))
    for batch in Decoder(books.setup, FUTURE_DAYS_UNDER_WALL_CLOCK).lines(str(path), chunk.body):
        for reject in batch.rejects:
            raise InputError(f"{path}: book {events[reject.offset - 1].book}: {reject.cause}. Nothing was sent")
    return Load(events, chunk)


def summaries(events: list[BookHoldings]) -> list[LoadSummary]:
    """Describes each book's newest holdings among events that are in order of time."""
    newest = {event.book: event.instant for event in events}
    rows: dict[str, list[HoldingsRow]] = defaultdict(list)
    for event in events:
        if event.instant == newest[event.book]:
            rows[event.book] += event.rows
    return [
        LoadSummary(book, newest[book], len(own), sum(row.exposure for row in own), digest_of(encode_rows(own)).hex())
        for book, own in rows.items()
    ]
