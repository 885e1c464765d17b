"""From a path to a table, or to lines of events: the format is told by the content, not by the name."""

import gc
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from monitor.readers.account import Account, some
from monitor.readers.fields import IDENTIFIERS
from monitor.readers.formats import typed_formats as typed
from monitor.readers.formats.cells import Grid, filled
from monitor.readers.formats.delimited import delimited_grid
from monitor.readers.formats.encoding import as_utf8, decode_text, marked_encoding
from monitor.readers.formats.json_text import Chunk, first_lines, json_chunks, looks_like_json, parsed
from monitor.readers.formats.source import ZIP, read_blocks, read_whole
from monitor.readers.options import ReadOptions
from monitor.readers.tables.headers import field_of
from monitor.readers.tables.layout import find_header, find_separator, table_body
from monitor.readers.tables.numbers import looks_like_number
from monitor.readers.tables.table import Table

Source = Path | str | Iterable[Mapping[str, Any]]
"""A file's path, or rows: a DataFrame or mappings."""
Meaning = TypeVar("Meaning")


def source_name(source: Source, name_of_rows: str = "table") -> str:
    return str(source) if isinstance(source, Path | str) else name_of_rows


def read_table(source: Source, options: ReadOptions | None, needing: str, read: Callable[[Table], Meaning]) -> Meaning:
    """What `read` makes of a source's table, whose notices are then sent. `needing` is as for `OpenFile.table`."""
    with collector_paused():
        file = OpenFile(source, options, "portfolio")
        result = read(file.table(needing))
    file.account.send_notices(file.options.notify)
    return result


class OpenFile:
    """A file whose start has been read, or rows in memory. Either `chunks` or `table` reads the rest, once."""

    def __init__(self, source: Source, options: ReadOptions | None = None, name_of_rows: str = "table") -> None:
        self.account = Account(source_name(source, name_of_rows))
        self.options = options or ReadOptions()
        self._own = self.options.for_file(self.account.file)
        self._json: Iterator[Chunk] | None = None
        self._rows = None if isinstance(source, Path | str) else typed.records_grid(source)
        self.holds_events = False
        """Whether it is JSON in the monitor's own form, which needs no conversion."""
        if self._rows is not None:
            self.account.position_word = "row"
            return
        self._rest = read_blocks(self.account.file, self.account)
        self._head = next(self._rest, b"")
        self._is_binary = self._head.startswith((ZIP, typed.OLD_WORKBOOK, typed.PARQUET))
        if not self._is_binary:
            self._look_at_text(Path(self.account.file))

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
        if self._rows is None and not any(map(filled, grid.rows)):
            raise self.account.refusal("it is empty")
        usual_mark = "point" if grid.separator == "," or grid.has_header else None
        return Table(table_body(grid, self.account), self._own, self.account, usual_mark=usual_mark)

    def _grids(self) -> list[Grid]:
        if self._rows is not None:
            return [self._rows]
        if self._json is not None:
            return [typed.json_grid(self._json, self.account)]
        data = read_whole(chain([self._head], self._rest), self.account, text=not self._is_binary)
        if not self._is_binary:
            return [delimited_grid(decode_text(data, self.account), self.account, find_separator)]
        if data.startswith(typed.PARQUET):
            return [typed.parquet_grid(data, self.account)]
        return typed.workbook_grids(data, self._own.sheet, self.account)

    def _choose(self, grids: list[Grid], needing: str | None) -> Grid:
        used = [grid for grid in grids if any(map(filled, grid.rows))] or [Grid([], [])]
        fitting = used
        if len(used) > 1:
            fields = {grid.sheet: _fields_named(grid) for grid in used}
            tables = [grid for grid in used if fields[grid.sheet] is not None]
            fitting = [grid for grid in tables if needing in (fields[grid.sheet] or ())] or tables or used
            if needing == "exposure" and len(fitting) == 1:
                fitting = [grid for grid in used if grid is fitting[0] or _could_be_holdings(grid, fitting[0])]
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


def _could_be_holdings(grid: Grid, chosen: Grid) -> bool:
    """Whether a sheet may be the book under unknown headers: it has figures, and names or more rows than `chosen`."""
    fields = _fields_named(grid)
    if not fields or not any(looks_like_number(text) for row in grid.rows[:200] for text in filled(row)):
        return False
    is_events = "time" in fields and bool(fields & {"spread", "level", "recovery"})
    is_called_so = re.search("portf|holding|position", grid.sheet, re.I) or re.search("deriv|summ", chosen.sheet, re.I)
    return not is_events and bool(fields & {"name", *IDENTIFIERS} or is_called_so or len(grid.rows) > len(chosen.rows))


def _is_table(values: list[object]) -> bool:
    """Whether JSON values are a table's rows rather than events, which have a `type` and a `time`."""
    records = [record for value in values for record in typed.records_in(value) if isinstance(record, dict)]
    if any(isinstance(value, dict) and typed.records_in(value) != [value] for value in values[:1]):
        return True
    has_events = any("type" in record and ("time" in record or "date" not in record) for record in records)
    return not has_events and any(len(record) > 1 for record in records)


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
