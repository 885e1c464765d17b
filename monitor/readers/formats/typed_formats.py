"""Rows from formats that type their cells: workbooks, Parquet and JSON. Each library is imported on first use."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from xml.etree import ElementTree

from monitor.readers.account import Account, some
from monitor.readers.formats.cells import Cell, Grid, PercentCell, to_cell
from monitor.readers.formats.json_text import Chunk, parsed
from monitor.readers.formats.source import READ_ERRORS, ZIP, check_size

OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
PARQUET = b"PAR1"
OTHER_WORKBOOK = "workbook (not xlsx)"
"""The formats whose cells do not tell whether they are shown as percentages."""

_BUILT_IN_PERCENT_FORMATS = {"9", "10"}


def workbook_grids(data: bytes, sheet: str | None, account: Account) -> list[Grid]:
    """A grid for the sheet that is named, or else for every visible one."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        percents = _percent_cells(zipfile.ZipFile(io.BytesIO(data)), account) if data.startswith(ZIP) else {}
        account.form["format"] = "workbook" if percents else OTHER_WORKBOOK
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [each.name for each in workbook.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
        if sheet is not None:
            names = [name for name in workbook.sheet_names if name.casefold() == sheet.casefold()]
            if not names:
                raise account.refusal(f"it has no sheet {sheet!r}; it has {some(map(repr, workbook.sheet_names), 20)}")
        return [_sheet_grid(workbook.get_sheet_by_name(name), percents.get(name, []), account) for name in names]
    except (CalamineError, ElementTree.ParseError, KeyError, *READ_ERRORS) as error:
        raise account.refusal(f"the workbook is damaged, or protected by a password: {error}") from None


def _sheet_grid(sheet: Any, percents: list[tuple[int, int]], account: Account) -> Grid:
    check_size(account, rows=sheet.total_height, cells=sheet.total_height * sheet.total_width)
    rows = [list(map(to_cell, row)) for row in sheet.to_python(skip_empty_area=False)]
    for row, column in percents:
        cell = rows[row][column] if row < len(rows) and column < len(rows[row]) else ""
        if isinstance(cell, float):
            rows[row][column] = PercentCell(cell)
        elif re.fullmatch(r"0[.,]\d+", cell):
            account.note("some cells are formatted as percentages but hold text, which was read as it stands")
    return Grid(rows, list(range(1, len(rows) + 1)), sheet=sheet.name)


def _percent_cells(archive: zipfile.ZipFile, account: Account) -> dict[str, list[tuple[int, int]]]:
    """By sheet, the row and column of each cell shown as a percentage. Refuses an xlsx file that is too large."""
    check_size(account, size=sum(member.file_size for member in archive.infolist()))
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    styles = _percent_styles(archive)
    percents = {}
    for name, member in _sheet_members(archive):
        xml = archive.read(member)
        _check_extent(xml, account)
        pattern = rb'<c r="([A-Z]+)(\d+)"[^>]*? s="(?:' + "|".join(styles).encode() + rb')"'
        percents[name] = [(int(row) - 1, _column(at)) for at, row in re.findall(pattern, xml)] if styles else []
    return percents


def _check_extent(xml: bytes, account: Account) -> None:
    """Refuse a sheet of too many cells: one value in a far corner makes it the whole rectangle up to there."""
    if far := set(re.findall(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>', xml)):
        height = max(map(int, re.findall(rb'<c r="[A-Z]+(\d+)"[^>/]*>', xml)))
        check_size(account, cells=height * max(map(_column, far)))


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _sheet_members(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Each sheet's name, and the path of its XML in the archive."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next((targets[value] for key, value in sheet.items() if key.endswith("}id")), "")
        if target:
            yield sheet.get("name", ""), target[1:] if target.startswith("/") else f"xl/{target}"


def _percent_styles(archive: zipfile.ZipFile) -> list[str]:
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = _BUILT_IN_PERCENT_FORMATS | {
        each.get("numFmtId")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|\\.', "", each.get("formatCode", ""))  # A quoted sign does not scale the number.
    }
    return [str(at) for at, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if style.get("numFmtId") in formats]


def parquet_grid(data: bytes, account: Account) -> Grid:
    import pyarrow
    import pyarrow.parquet

    account.form["format"] = "Parquet"
    account.position_word = "row"
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        metadata = file.metadata
        size = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        check_size(account, size=size, rows=metadata.num_rows, cells=metadata.num_rows * metadata.num_columns)
        table = file.read()
        columns = [list(map(to_cell, _arrow_values(column))) for column in table.columns]
    except (pyarrow.ArrowException, OSError) as error:
        raise account.refusal(f"the Parquet file is damaged: {error}") from None
    header = [
        "date" if name == "__index_level_0__" and pyarrow.types.is_temporal(kind) else name
        for name, kind in zip(table.column_names, table.schema.types, strict=True)
    ]
    return Grid([header, *map(list, zip(*columns, strict=True))], list(range(len(table) + 1)), has_header=True)


def _arrow_values(column: Any) -> list[Any]:
    import pyarrow

    if pyarrow.types.is_timestamp(column.type):
        return column.cast(pyarrow.timestamp("us"), safe=False).to_pylist()
    if pyarrow.types.is_float32(column.type):  # By way of text, 0.4 stays 0.4.
        return column.cast(pyarrow.string()).cast(pyarrow.float64()).to_pylist()
    return column.to_pylist()


def records_in(value: Any) -> list[Any]:
    """The records in a JSON value: itself, its items, or the one list of objects that a web service wrapped in it."""
    if isinstance(value, dict) and "type" not in value:
        lists = [item for item in value.values() if isinstance(item, list) and item and isinstance(item[0], dict)]
        if len(lists) == 1:
            return lists[0]
    return value if isinstance(value, list) else [value]


def json_grid(chunks: Iterable[Chunk], account: Account) -> Grid:
    """JSON objects as rows, under a header of all their keys."""
    account.form["format"] = "JSON"
    places: dict[str, int] = {}
    grid = Grid([[]], [0], has_header=True)
    size = 0
    for chunk in chunks:
        for line, text in enumerate(chunk.body.split(b"\n"), chunk.first_line):
            for record in records_in(parsed(text)) if text.strip() else ():
                if not isinstance(record, dict):
                    grid.broken[line] = "it is not a JSON object"
                grid.rows.append(_record_row(record, places) if isinstance(record, dict) else [to_cell(text)])
                grid.lines.append(line)
        size += len(chunk.body)
        check_size(account, size=size, rows=len(grid.rows) - 1, cells=len(grid.rows) * len(places))
    grid.rows[0] = list(places)
    return grid


def records_grid(records: Any) -> Grid:
    """The rows of mappings, or of a DataFrame. A frame may have come from a file, with its titles and footers."""
    is_frame = hasattr(records, "to_dict")
    if hasattr(records, "reset_index") and (any(records.index.names) or records.index.dtype.kind not in "iu"):
        records = records.rename_axis([name or "" for name in records.index.names]).reset_index()
    places: dict[str, int] = {}
    rows = [_record_row(record, places) for record in (records.to_dict("records") if is_frame else records)]
    return Grid([list(map(to_cell, places)), *rows], list(range(len(rows) + 1)), separator=",", has_header=not is_frame)


def _record_row(record: Mapping[str, Any], places: dict[str, int]) -> list[Cell]:
    """A record's values in the order of `places`, the column of each key, to which its new keys are added."""
    if isinstance(record.get("data"), dict):
        record = record["data"]
    for key in record:
        places.setdefault(key, len(places))
    return [to_cell(record.get(key)) for key in places]
