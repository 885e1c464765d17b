"""A portfolio file as holdings to send, checked whole before any is sent."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import msgspec

from monitor.domain.errors import InputError
from monitor.domain.events import BookHoldings, HoldingsRow
from monitor.domain.money import format_money
from monitor.domain.times import format_instant
from monitor.engine.given_books import GivenBooks
from monitor.engine.holdings_columns import digest_of, encode_rows
from monitor.ingest.decoder import FUTURE_DAYS_UNDER_WALL_CLOCK, Decoder
from monitor.ingest.loads import load_events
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
    """Returns what `load_events` makes of a file. Raises `InputError` if the monitor would reject any of it."""
    events = load_events(str(path), books.dated, as_of, present)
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
