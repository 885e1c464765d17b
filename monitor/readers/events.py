"""Events from files, as JSON Lines. Files in that form pass through; tables are converted and sorted by time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import msgspec

from monitor.domain.holdings_events import holdings_events
from monitor.readers.formats.cells import filled
from monitor.readers.formats.json_text import Chunk, unreadable
from monitor.readers.meanings.defaults import read_defaults
from monitor.readers.meanings.kinds import event_kind, unknown_kind
from monitor.readers.meanings.listed_events import read_rating_changes, read_typed
from monitor.readers.meanings.lookups import rating_table
from monitor.readers.meanings.portfolio import portfolios_in
from monitor.readers.meanings.quotes import read_closes, read_quotes
from monitor.readers.meanings.rates import read_rates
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
        chunks = table_chunks(file.table(needing="time"))
    file.account.send_notices(file.options.notify)
    yield from chunks


def table_chunks(table: Table) -> Iterator[Chunk]:
    """A table's events, in chunks of JSON Lines. Errors are raised and notes made at the call, before any chunk."""
    table.apply_filters()
    if event_kind(table) == "holdings":
        return encoded(holdings_events(one, instant or 0) for instant, one in portfolios_in(table, needs_dates=True))
    _drop_summaries(table)
    rejects: list[Any] = []
    parts: Iterable[Sequence[Any]] = ()
    if not len(table):
        table.note("it is empty: it has no rows of events")
    elif (kind := event_kind(table)) is None:
        raise unknown_kind(table)
    elif kind in ("spread", "index"):
        parts = (read_quotes if kind == "spread" else read_closes)(table, rejects)
    elif kind == "rating":
        parts = _in_parts(read_rating_changes(table, rating_table(table.options.shared)))
    else:
        parts = _in_parts({"default": read_defaults, "rates": read_rates}.get(kind, read_typed)(table))
    faults = [(table.faults[line], row) for row, line in enumerate(table.lines) if line in table.faults]
    rejects += [unreadable(cause, table.record(row)) for cause, row in faults]
    if rejects:
        table.note(f"{len(rejects):,} rejected, the first at {rejects[0]['cause']}")
    return encoded(chain(_in_parts(rejects), parts))


def _drop_summaries(table: Table) -> None:
    """Drop rows such as Total and Average, which have no date."""
    if (column := time_column(table)) is not None:
        undated = (i for i, text in enumerate(table.texts(column)) if not text[-1:].isdigit() and ":" not in text[:-1])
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
