"""Numbers as people write them. The decimal mark is settled for a whole column, never cell by cell."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from filters.numerics.arrays import Floats
from monitor.readers.account import shorten
from monitor.readers.formats.cells import Cell, PercentCell, is_missing
from monitor.readers.tables.headers import CURRENCIES

_SIGNS = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR", "C$": "CAD", "A$": "AUD"}
_SUFFIXES = {"%": "percent", "bp": "bp", "bps": "bp", "k": "thousands", "b": "billions", "bn": "billions"}
_SUFFIXES |= dict.fromkeys(("m", "mm", "mn"), "millions")
_MONEY = "|".join([*map(re.escape, _SIGNS), *CURRENCIES])
_NUMBER = re.compile(
    rf"(?P<before>[-+(]?) ?(?P<money>{_MONEY})? ?(?P<sign>[-+(]?)"
    r"(?P<digits>\d(?:[\d.,' ]*\d)?\.?|[.,]\d+)(?P<power>[eE][-+]?\d+)?"
    rf" ?(?P<unit>(?i:%|bps?|k|m[mn]?|bn?))? ?(?P<money_after>{_MONEY})?(?P<after>[-)]?)"
)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WELL_FORMED = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?P<group>[{group}' ])\d{{3}}((?P=group)\d{{3}})*"
        rf"|[1-9]\d?({group}\d\d)+{group}\d{{3}})({decimal}\d*)?"  # India groups by hundreds above a thousand.
    )
    for mark, decimal, group in (("point", r"\.", ","), ("comma", ",", r"\."))
}
_TO_PLAIN = {"point": str.maketrans("", "", ",' "), "comma": str.maketrans(",", ".", ".' ")}


class AmbiguousColumnError(ValueError):
    """A column can be read in two ways. `row` is that of a cell which shows it."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


@dataclass
class Numbers:
    """A parsed column of numbers. `bad` gives the cause for each row that could not be read."""

    values: Floats
    """NaN where the cell is missing or bad."""
    bad: dict[int, str] = field(default_factory=dict)
    units: dict[int, str] = field(default_factory=dict)
    """By row, the unit that the cell itself carries. Likewise `currencies`."""
    currencies: dict[int, str] = field(default_factory=dict)


def _match(text: str) -> re.Match[str] | None:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    return _NUMBER.fullmatch(text.strip()) if len(text) < 100 else None


def looks_like_number(text: str) -> bool:
    return _match(text) is not None


def _mark_in(digits: str) -> str | None:
    """The decimal mark that these digits prove, if only one reading of them is well formed."""
    fits = [mark for mark, pattern in _WELL_FORMED.items() if pattern.fullmatch(digits)]
    return fits[0] if len(fits) == 1 else None


def shown_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark, `point` or `comma`, that most cells prove, or None. The first to a thousand wins."""
    votes = {"point": 0, "comma": 0}
    for cell in cells:
        match = _match(cell) if isinstance(cell, str) and ("." in cell or "," in cell) else None
        if match and (mark := _mark_in(match["digits"])):
            votes[mark] += 1
            if votes[mark] == 1000:
                break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def parse_numbers(
    cells: list[Cell], chosen: str | None, around: Callable[[], str | None], usual: str | None
) -> Numbers:
    """Parse a column of numbers. Raises `AmbiguousColumnError` if nothing tells its decimal mark.

    Where its own cells leave that open, `chosen` is the user's `--decimal`, `around` finds the mark of the table's
    other columns, and `usual` is that of the file's format.
    """
    own = shown_mark(cells)
    mark = (own or chosen) if chosen else _settle_mark(cells, own, around, usual)
    if mark == "point" and (values := _plain_values(cells)) is not None:
        shares = {row: "fraction" for row, cell in enumerate(cells) if type(cell) is PercentCell}
        return Numbers(values, units=shares)
    numbers = Numbers(np.full(len(cells), np.nan))
    parse = lru_cache(maxsize=None, typed=True)(partial(_parse, mark=mark))
    for row, cell in enumerate(cells):
        try:
            value, unit, currency = parse(cell)
            if math.isinf(value):
                raise ValueError("the number is too large")
        except ValueError as error:
            numbers.bad[row] = str(error)
            continue
        numbers.values[row] = value
        if unit:
            numbers.units[row] = unit
        if currency:
            numbers.currencies[row] = currency
    return numbers


def parse_number(text: str) -> float:
    """A lone number, or NaN. A mark that could be either is a decimal point."""
    return float(parse_numbers([text], "point", lambda: None, None).values[0])


def _settle_mark(cells: list[Cell], own: str | None, around: Callable[[], str | None], usual: str | None) -> str:
    if own == "point" == usual:
        return "point"
    row = next((row for row, cell in enumerate(cells) if _could_be_either(cell)), None)
    if row is None:
        return own or "point"
    marks = {own, around()} - {None}
    if not marks and not any("," in cell for cell in cells if isinstance(cell, str)):
        marks = {usual} - {None}
    if len(marks) != 1:
        cause = f"the mark in {cells[row]!r} could divide thousands or decimals"
        raise AmbiguousColumnError(row, f"{cause}; pass --decimal point or --decimal comma")
    return str(marks.pop())


def _could_be_either(cell: Cell) -> bool:
    match = _match(cell) if isinstance(cell, str) and ("." in cell or "," in cell) else None
    return bool(match and not match["power"] and _EITHER.fullmatch(match["digits"]))


def _plain_values(cells: list[Cell]) -> Floats | None:
    """The cells as floats if all are plain numbers or empty, or else None. This is the fast path."""
    try:
        values = np.array([math.nan if cell == "" else float(cell) for cell in cells], dtype=np.float64)
    except ValueError:
        return None
    return None if np.isinf(values).any() or any("_" in cell for cell in cells if isinstance(cell, str)) else values


def _parse(text: Cell, mark: str) -> tuple[float, str | None, str | None]:
    """A cell's value, unit and currency. Raises ValueError if it is not a number with this decimal mark."""
    if not isinstance(text, str):
        return text, "fraction" if isinstance(text, PercentCell) else None, None
    if is_missing(text.strip()):
        return math.nan, None, None
    match = _match(text)
    signs = match["before"] + match["sign"] + match["after"] if match else ""
    if not match or signs not in ("", "+", "-", "()"):
        raise ValueError(f"{shorten(text)!r} is not a number")
    if not _WELL_FORMED[mark].fullmatch(match["digits"]):
        raise ValueError(f"{text!r} is not a number with a decimal {mark}, which this column has")
    value = float(match["digits"].translate(_TO_PLAIN[mark]) + (match["power"] or ""))
    money = match["money"] or match["money_after"]
    unit = _SUFFIXES[match["unit"].lower()] if match["unit"] else None
    return -value if signs in ("-", "()") else value, unit, _SIGNS.get(money, money)


def round_to_15_digits(values: Floats) -> Floats:
    """The values rounded to 15 digits, so that 1.1% is exactly the 0.011 that another file would spell out."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([float(f"{value:.15g}") for value in distinct.tolist()], dtype=np.float64)[places]
