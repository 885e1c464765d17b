"""Cells, and the rows that a file gives before its header is known."""

from dataclasses import dataclass, field
from datetime import date, time

Cell = str | float
"""A float comes from a format that types its numbers, so its decimal mark is not in doubt."""

_MISSING = {"", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "n.a", "nan", "nat"}
_MISSING |= {"null", "none", "nil", "nd", "n/d", "<na>", "\\n", "missing", "not available", "#na"}


class PercentCell(float):
    """A number that a workbook shows as a percentage, and so stores as a fraction."""


@dataclass
class Grid:
    """All the rows of a file or a sheet, titles and footers included, with the line number of each."""

    rows: list[list[Cell]]
    lines: list[int]
    sheet: str = ""
    separator: str = ""
    has_header: bool = False
    """Whether the format itself makes the first row the header."""
    broken: dict[int, str] = field(default_factory=dict)
    """Why a line is no row, by line."""


def to_cell(value: object) -> Cell:
    """A value from a workbook, Parquet, JSON or pandas as a cell: a float for a number, and text for anything else."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return float(value) if value == value else ""
    if value is None or type(value).__name__ in ("NaTType", "NAType"):
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    # Decimals count as numbers. A whole number too long for a float is an identifier.
    if hasattr(value, "as_integer_ratio") and not isinstance(value, bool) and len(str(value).partition(".")[0]) < 16:
        return float(str(value))
    return str(value)


def cell_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell.strip()
    return "" if cell != cell else repr(float(cell)).removesuffix(".0")


def is_missing(text: str) -> bool:
    """Whether a text stands for no value, as Bloomberg's `#N/A ...` do. Other spreadsheet errors are bad values."""
    return text.casefold() in _MISSING or text.startswith("#N/A")


def filled(row: list[Cell]) -> list[str]:
    """The texts of a row's cells that are not blank."""
    return [text for text in map(cell_text, row) if text]
