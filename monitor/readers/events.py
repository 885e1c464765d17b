"""Events from files, as JSON Lines. Files in that form pass through; tables are converted and sorted by time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import msgspec

from monitor.domain.holdings_events import holdings_events
from monitor.readers.formats.cells import filled
from monitor.readers.formats.json_text import Chunk, unreadable
from monitor.readers.meanings.kinds import event_kind, has_default_dates, unknown_kind
from monitor.readers.meanings.listed_events import read_defaults, read_rating_changes, read_typed
from monitor.readers.meanings.lookups import rating_table
from monitor.readers.meanings.portfolio import portfolios_in
from monitor.readers.meanings.quotes import read_closes, read_quotes
from monitor.readers.meanings.timing import time_column
from monitor.readers.opening import OpenFile, Source, collector_paused
from monitor.readers.options import ReadOptions
from monitor.readers.tables.table import Table

__all__ = ["Chunk", "encoded", "read_event_lines", "table_chunks"]

_SUMMARY = re.compile(r"((grand|sub) ?)?totals?( \w+)?|sum|average|mean|median|min(imum)?|max(imum)?|count", re.I)
_LINES_A_CHUNK = 10_000


def read_event_lines(source: Source, options: ReadOptions | None = None) -> Iterator[Chunk]:
    """A file's or a frame's events, in chunks of JSON Lines. A table's bad rows come first, as `unreadable` lines."""
    file = OpenFile(source, options)
    if file.holds_events:
        yield from file.chunks()
        return
    with collector_paused():
        chunks = table_chunks(file.table(needing="time"), file.options)
    file.account.send_notices(file.options.notify)
    yield from chunks


def table_chunks(table: Table, options: ReadOptions) -> Iterator[Chunk]:
    """A table's events, in chunks of JSON Lines. Errors are raised and notes made at the call, before any chunk."""
    table.apply_filters()
    if event_kind(table) == "holdings":
        dated = portfolios_in(table, options, needs_dates=True)
        return encoded(holdings_events(portfolio, instant or 0) for instant, portfolio in dated)
    _drop_summaries(table)
    if not len(table):
        table.account.note("it is empty: it has no rows of events")
        return iter(())
    rejects: list[Any] = []
    parts = _events(table, options, rejects)
    faults = [(table.faults[line], row) for row, line in enumerate(table.lines) if line in table.faults]
    rejects += [unreadable(cause, table.record(row)) for cause, row in faults]
    if rejects:
        table.account.note(f"{len(rejects):,} rejected, the first at {rejects[0]['cause']}")
    return encoded(chain(_in_parts(rejects), parts))


def _events(table: Table, options: ReadOptions, rejects: list[Any]) -> Iterable[Sequence[Any]]:
    """The table's events, in parts of limited size. Each bad cell of a table of series is appended to `rejects`."""
    match event_kind(table):
        case None:
            raise unknown_kind(table)
        case "spread":
            return read_quotes(table, options.frozen, rejects)
        case "index":
            return read_closes(table, rejects)
        case "rating":
            return _in_parts(read_rating_changes(table, rating_table(options)))
        case "default":
            if "type" not in table.options.set and not has_default_dates(table):
                table.account.note("read as a list of defaults; --set type=... says otherwise")
            return _in_parts(read_defaults(table, are_default_dates=has_default_dates(table)))
    return _in_parts(read_typed(table))


def _drop_summaries(table: Table) -> None:
    """Drop rows such as Total and Average, which have no date."""
    if (column := time_column(table)) is not None:
        undated = (
            row for row, text in enumerate(table.texts(column)) if not text[-1:].isdigit() and ":" not in text[:-1]
        )
        rows = [row for row in undated if _SUMMARY.fullmatch("".join(filled(table.rows[row])[:1]).rstrip(":"))]
        table.drop(rows, "a total")


def _in_parts(items: Sequence[Any]) -> Iterator[Sequence[Any]]:
    return (items[start : start + _LINES_A_CHUNK] for start in range(0, len(items), _LINES_A_CHUNK))


def encoded(parts: Iterable[Sequence[Any]]) -> Iterator[Chunk]:
    """A chunk of JSON Lines for each list of events."""
    encoder = msgspec.json.Encoder()
    line = 1
    for part in parts:
        yield Chunk(line, encoder.encode_lines(part))
        line += len(part)
