"""Rows from delimited text."""

import csv
import io
import re
from collections.abc import Callable
from typing import Any

from monitor.readers.account import Account
from monitor.readers.formats.cells import Grid
from monitor.readers.formats.source import MOST_BYTES, check_size

SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}


def delimited_grid(text: str, account: Account, find_separator: Callable[[str], str]) -> Grid:
    """Split text into rows. Unless a `sep=` line names the separator, `find_separator` finds it in the first part."""
    if re.match(r"\s*<[?!a-zA-Z][^>]*>\s*<", text[:2000]):
        raise account.refusal("it is HTML or XML, not a table; open it in a spreadsheet and save it as xlsx or CSV")
    csv.field_size_limit(MOST_BYTES)
    text = text.rstrip("\x1a")
    if hint := re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', text):
        text = text[hint.end() :]
    separator = hint[1] if hint else find_separator(text[:200_000])
    check_size(account, cells=text.count(separator) if separator != " " else 0)
    account.form |= {"format": "delimited text", "separator": SEPARATORS.get(separator, separator)}
    grid = Grid([], [], separator=separator)
    reader = csv_reader(text, separator)
    line = 1
    for row in reader:
        grid.rows.append(row)
        grid.lines.append(line)
        if reader.line_num > line and _swallows_rows(row, grid):
            raise account.refusal(f"line {line}: a quotation mark opens a cell and is not closed on its line")
        line = reader.line_num + 1
    return grid


def csv_reader(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)


def _swallows_rows(row: list[str], grid: Grid) -> bool:
    """Whether a cell of several lines holds what look like rows of the table, rather than prose."""
    widths = {len(earlier) for earlier in grid.rows[-4:-1] if len(earlier) > 1}
    for cell in row:
        inner = cell.splitlines()[1:]
        alike = sum(line.count(grid.separator) + 1 in widths and bool(re.search(r"\d", line)) for line in inner)
        if alike > len(inner) / 2:
            return True
    return False
