"""From a path to a table, or to lines of events: the format is told by the content, not by the name."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from monitor.readers.account import Account, some
from monitor.readers.formats.cells import Grid, filled
from monitor.readers.formats.delimited import delimited_grid
from monitor.readers.formats.encoding import as_utf8, decode_text, marked_encoding
from monitor.readers.formats.json_text import Chunk, first_lines, json_chunks, looks_like_json, parsed
from monitor.readers.formats.source import ZIP, read_blocks, read_whole
from monitor.readers.formats.typed_formats import (
    OLD_WORKBOOK,
    PARQUET,
    json_grid,
    parquet_grid,
    records_in,
    workbook_grids,
)
from monitor.readers.options import ReadOptions
from monitor.readers.tables.headers import field_of
from monitor.readers.tables.layout import find_header, find_separator, table_body
from monitor.readers.tables.table import Table


class OpenFile:
    """A file whose start has been read. Either `chunks` or `table` reads the rest, once."""

    def __init__(self, path: Path | str, options: ReadOptions | None = None) -> None:
        self.account = Account(str(path))
        self.options = options or ReadOptions()
        self._own = self.options.for_file(path)
        self._rest = read_blocks(path, self.account)
        self._head = next(self._rest, b"")
        self._is_binary = self._head.startswith((ZIP, OLD_WORKBOOK, PARQUET))
        self._json: Iterator[Chunk] | None = None
        self.holds_events = False
        """Whether it is JSON in the monitor's own form, which needs no conversion."""
        if not self._is_binary:
            self._look_at_text(Path(path))

    def _look_at_text(self, path: Path) -> None:
        encoding = marked_encoding(self._head, self._own.encoding, self.account)
        self._rest = as_utf8(chain([self._head], self._rest), encoding, self.account)
        self._head = next(self._rest, b"")
        named_json = bool({".jsonl", ".ndjson"} & set(path.suffixes))
        if named_json or not self._head.strip() or looks_like_json(self._head):
            chunks = json_chunks(self._head, self._rest)
            first = next(chunks, Chunk(1, b""))
            self._json = chain([first], chunks) if first.body else chunks
            values = map(parsed, first_lines(first.body))
            self.holds_events = not _is_table([value for value in values if value is not None])

    def chunks(self) -> Iterator[Chunk]:
        """The file's lines, unchanged. Only for a file that `holds_events`."""
        self.account.form["format"] = "JSON events"
        return self._json or iter(())

    def table(self, needing: str | None = None) -> Table:
        """The file's table. Of a workbook's sheets, it takes the one with a column for the field `needing`."""
        grid = self._choose(self._grids(), needing)
        if not any(map(filled, grid.rows)):
            raise self.account.refusal("it is empty")
        usual_mark = "point" if grid.separator == "," or grid.has_header else None
        return Table(table_body(grid, self.account), self._own, self.account, usual_mark=usual_mark)

    def send_notices(self) -> None:
        """Pass the account's notes to the `notify` of the options. Call it when the reading is done."""
        self.account.send_notices(self.options.notify)

    def _grids(self) -> list[Grid]:
        if self._json is not None:
            return [json_grid(self._json, self.account)]
        data = read_whole(chain([self._head], self._rest), self.account, text=not self._is_binary)
        if not self._is_binary:
            return [delimited_grid(decode_text(data, self.account), self.account, find_separator)]
        if data.startswith(PARQUET):
            return [parquet_grid(data, self.account)]
        return workbook_grids(data, self._own.sheet, self.account)

    def _choose(self, grids: list[Grid], needing: str | None) -> Grid:
        used = [grid for grid in grids if any(map(filled, grid.rows))] or [Grid([], [])]
        fitting = used
        if len(used) > 1:
            fields = {grid.sheet: _fields_named(grid) for grid in used}
            tables = [grid for grid in used if fields[grid.sheet] is not None]
            fitting = [grid for grid in tables if needing in (fields[grid.sheet] or ())] or tables or used
        if len(fitting) > 1:
            names = some((repr(grid.sheet) for grid in fitting), 20)
            raise self.account.refusal(f"sheets {names} each hold a table; choose one with --sheet NAME")
        if fitting[0].sheet:
            self.account.form["sheet"] = fitting[0].sheet
        if others := [repr(grid.sheet) for grid in used if grid is not fitting[0]]:
            self.account.note(f"read sheet {fitting[0].sheet!r}, not {some(others)}; --sheet chooses")
        return fitting[0]


def _fields_named(grid: Grid) -> set[str | None] | None:
    """The fields that the grid's header names, or None if it has no header of two or more columns."""
    header = find_header(grid.rows)
    texts = filled(grid.rows[header.row]) if header else []
    return set(map(field_of, texts)) if len(texts) > 1 else None


def _is_table(values: list[object]) -> bool:
    """Whether JSON values are a table's rows rather than events, which have a `type` and a `time`."""
    records = [record for value in values for record in records_in(value) if isinstance(record, dict)]
    if any(isinstance(value, dict) and records_in(value) != [value] for value in values[:1]):
        return True
    has_columns = any(len(record) > 1 for record in records)
    return has_columns and not any(
        "type" in record and ("time" in record or "date" not in record) for record in records
    )


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector. Rows hold no cycles, and searching millions would take longer than reading them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
