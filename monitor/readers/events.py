"""Events from files, as JSON Lines. Files in that form pass through; tables are converted and sorted by time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec

from monitor.readers.account import some
from monitor.readers.fields import DEFAULT_DATES
from monitor.readers.formats.cells import filled
from monitor.readers.formats.json_text import Chunk, unreadable
from monitor.readers.meanings.listed_events import EVENT_TYPES, read_defaults, read_typed
from monitor.readers.meanings.quotes import read_closes, read_quotes
from monitor.readers.meanings.series import has_names, mark_ticker_columns, series_kind, value_columns
from monitor.readers.meanings.timing import sample, time_column
from monitor.readers.opening import OpenFile, collector_paused
from monitor.readers.options import ReadOptions
from monitor.readers.tables.headers import field_of
from monitor.readers.tables.table import Table

__all__ = ["Chunk", "holds_portfolio", "read_event_lines", "table_chunks"]

MIXED = "mixed"
_SUMMARY = re.compile(r"((grand|sub) ?)?totals?|sum|average|mean|median|min(imum)?|max(imum)?|count", re.IGNORECASE)
_SAYS_DEFAULTS = re.compile(r"default(s|ed)|fail(ed|ures)|bankruptc|credit.?events", re.IGNORECASE)
_LINES_A_CHUNK = 10_000


def read_event_lines(path: Path | str, options: ReadOptions | None = None) -> Iterator[Chunk]:
    """A file's events, in chunks of JSON Lines. A table's bad rows come first, as `unreadable` lines."""
    file = OpenFile(path, options)
    if file.holds_events:
        yield from file.chunks()
        return
    with collector_paused():
        chunks = table_chunks(file.table(needing="time"), file.options)
    file.send_notices()
    yield from chunks


def event_kind(table: Table) -> str | None:
    """The type of the table's events, `mixed` where a column gives each row's, or None where nothing tells."""
    mark_ticker_columns(table)
    column = table.find("type")
    if column is not None and any(text.lower() in EVENT_TYPES for text in sample(table, column)):
        return MIXED
    if given := table.options.set.get("type"):
        if given not in EVENT_TYPES:
            raise table.account.refusal(f"--set type={given}: choose from {', '.join(EVENT_TYPES)}")
        if given == "default" and not _has_default_dates(table) and table.find("spread") is not None:
            raise table.account.refusal("it has spreads, but --set type=default applies; write --set FILE:type=default")
        return given
    if _has_default_dates(table) and has_names(table):
        return "default"
    if table.find("exposure") is not None and table.find("pd") is not None:
        return None
    return series_kind(table) or ("default" if time_column(table) is not None and _lists_defaults(table) else None)


def _has_default_dates(table: Table) -> bool:
    return (column := time_column(table)) is not None and table.keys[column] in DEFAULT_DATES.split()


def holds_portfolio(table: Table) -> bool:
    """Whether a table is a portfolio rather than events, for a file whose kind the user did not give."""
    mark_ticker_columns(table)
    if table.find("exposure") is None:
        return table.find("pd") is not None and time_column(table) is None
    kind = event_kind(table)
    return kind is None or (kind != MIXED and "type" not in table.options.set and time_column(table) is None)


def _lists_defaults(table: Table) -> bool:
    """Whether a dated table lists defaults. Names beside unknown numbers could as well be quotes, so they do not."""
    if not has_names(table):
        return False
    unknown = [at for at in value_columns(table) if field_of(table.headers[at]) not in ("name", "cert", "lgd")]
    described = all(field_of(key) in ("time", "name", "cert", "recovery", "lgd", "sector") for key in table.keys if key)
    if _SAYS_DEFAULTS.search(Path(table.account.file).name) or "restype" in table.keys:
        return True
    return described or (not unknown and table.find("recovery") is not None)


def table_chunks(table: Table, options: ReadOptions) -> Iterator[Chunk]:
    """A table's events, in chunks of JSON Lines. Errors are raised and notes made at the call, before any chunk."""
    table.apply_filters()
    _drop_summaries(table)
    kind = event_kind(table)
    rejects: list[Any] = []
    parts: Iterable[Sequence[Any]]
    if kind is None:
        raise _unknown_kind(table)
    if kind == "spread":
        parts = read_quotes(table, options.frozen, rejects)
    elif kind == "index":
        parts = read_closes(table, rejects)
    else:
        if kind != MIXED and "type" not in table.options.set and not _has_default_dates(table):
            table.account.note("read as a list of defaults; --set type=... says otherwise")
        parts = _in_parts(read_defaults(table) if kind == "default" else read_typed(table))
    faults = [(table.faults[line], row) for row, line in enumerate(table.lines) if line in table.faults]
    rejects += [unreadable(cause, table.record(row)) for cause, row in faults]
    if rejects:
        table.account.note(f"{len(rejects):,} rejected, the first at {rejects[0]['cause']}")
    return _encoded(chain(_in_parts(rejects), parts))


def _unknown_kind(table: Table) -> Exception:
    if holds_portfolio(table):
        return table.account.refusal(
            "it looks like a portfolio, not events; pass it with --portfolio, or --set type=..."
        )
    if time_column(table) is None and "time" not in table.options.set:
        return table.missing("time", "give every row one with --set time=2024-01-31")
    return table.account.refusal(
        f"columns {some(map(repr, table.headers), 30)} do not tell what the rows are; "
        "pass --set type=spread, --set type=index or --set type=default"
    )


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


def _encoded(parts: Iterable[Sequence[Any]]) -> Iterator[Chunk]:
    encoder = msgspec.json.Encoder()
    line = 1
    for part in parts:
        yield Chunk(line, encoder.encode_lines(part))
        line += len(part)
