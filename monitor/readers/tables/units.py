"""Percent, fraction or basis points: settled by the cell, a flag, the header or the whole column, in that order."""

from collections.abc import Callable, Sequence

import numpy as np

from filters.numerics.arrays import Floats
from monitor.readers.account import shorten
from monitor.readers.formats.cells import cell_text
from monitor.readers.formats.typed_formats import OTHER_WORKBOOK
from monitor.readers.options import AMOUNT_UNITS, SHARE_UNITS
from monitor.readers.tables.headers import unit_in
from monitor.readers.tables.numbers import Numbers, parse_numbers, round_to_15_digits
from monitor.readers.tables.table import Table

LEAST_MEDIAN_BP = 15
"""As a percentage, a median this high would be a name in default throughout."""
LARGEST_MEDIAN_FRACTION = 0.05
"""As a percentage, a median this low would be under 5 bp."""
LARGEST_MEDIAN_PD = 0.125
"""As a fraction, a median above this would be a book of CCC names."""
Bounds = tuple[float, float]
_ANY = (-np.inf, np.inf)


def stated_unit(table: Table, field: str, column: int, units: Sequence[str]) -> str | None:
    """Which of `units` the `--unit` flag, the header or a row beside the header gives a column, or None."""
    beside = (row[column] for row in table.above if column < len(row) and len(row[column]) < 14)
    found = (unit_in(text, units) for text in (table.headers[column], *beside))
    flagged = table.options.unit.get(field)
    shown = next(filter(None, found), None)
    if flagged and shown and flagged != shown:
        table.note(f"--unit {field}={flagged} overrules the header, which says {shown}")
    if shown == "percent" and not flagged and table.account.form.get("format") == OTHER_WORKBOOK:
        sizes = {row: abs(cell) for row, cell in enumerate(table.cells(column)) if isinstance(cell, float) and cell}
        if sizes and max(sizes.values()) <= 1:
            raise _ambiguous_unit(table, field, min(sizes), column, "could be a fraction that is shown as a percentage")
    return flagged or shown


def scaled(numbers: Numbers, unit: str, units: dict[str, float], into: float = 1.0) -> Floats:
    """The numbers in multiples of `into`. Each is in `unit`, unless its cell carries a unit of its own.

    `units` gives the size of each unit. A cell whose unit is not among them is added to `numbers.bad`.
    """
    factors = np.full(len(numbers.values), units[unit] / into)
    for row, own in numbers.units.items():
        factors[row] = units.get(own, np.nan) / into
        if own not in units:
            numbers.bad[row] = f"the value is in {own}, which does not fit this column"
    changed = factors != 1
    values = numbers.values.copy()
    with np.errstate(over="ignore"):  # The caller refuses infinity as out of range.
        values[changed] = round_to_15_digits(values[changed] * factors[changed])
    return values


def _unitless(numbers: Numbers) -> Floats:
    """The values whose meaning depends on the column's unit, with NaN for the others."""
    bare = np.where(numbers.values == 0, np.nan, numbers.values)
    bare[list(numbers.units)] = np.nan
    return bare


def _ambiguous_unit(table: Table, field: str, row: int, column: int, doubt: str) -> Exception:
    flags = f"--unit {field}=percent" + (f", --unit {field}=bp" * (field in ("pd", "spread")))
    value = shorten(cell_text(table.rows[row][column]))
    return table.refusal(row, column, f"{value!r} {doubt}; mend it, or pass {flags} or --unit {field}=fraction")


def read_shares(table: Table, field: str, *, fill: bool = True) -> Floats:
    """Each row's pd, lgd or recovery as a fraction. Gaps take `--set` if `fill`, or are NaN."""
    column = table.use(field)
    given = given_share(table, field) if fill else None
    if column is None:
        return np.full(len(table), np.nan if given is None else given)
    numbers = table.numbers(column)
    values = scaled(numbers, _share_unit(table, field, column, numbers), SHARE_UNITS)
    table.fault_all(column, numbers.bad)
    for row in np.flatnonzero((values < 0) | (values > 1)).tolist():
        table.fault(row, column, f"{field} must be from 0 to 1 (100%), not {values[row]:g}")
    return values if given is None else np.where(np.isnan(values), given, values)


def given_share(table: Table, field: str) -> float | None:
    """The fraction that `--set` gives the field, or None."""
    if (text := table.options.set.get(field)) is None:
        return None
    value = scaled(parse_numbers([text], "point", lambda: None, None), "fraction", SHARE_UNITS)[0]
    if not 0 <= value <= 1:
        raise table.account.refusal(f"--set {field}={text}: give a fraction from 0 to 1, or a percentage such as 40%")
    return float(value)


def _share_unit(table: Table, field: str, column: int, numbers: Numbers) -> str:
    bare = _unitless(numbers)
    rows = np.flatnonzero((bare >= 0) & (bare <= 100) if field == "recovery" else ~np.isnan(bare))
    stated = stated_unit(table, field, column, tuple(SHARE_UNITS))
    if not len(rows) or field in table.options.unit:
        return stated or "fraction"
    large = rows[bare[rows] > 1]
    if stated == "percent" and field != "pd" and not len(large):
        raise _ambiguous_unit(table, field, rows[0], column, "is under a header that says percent, but all are under 1")
    if stated:
        return stated
    if set(numbers.units.values()) & {"percent", "bp"}:
        raise _ambiguous_unit(table, field, rows[0], column, "has no unit, though other values in the column have")
    if field == "pd" and _has_bare_percents(table):
        raise _ambiguous_unit(table, field, rows[0], column, "could be in percent, as the losses beside it are")
    if field != "pd" and len(large) == len(rows) and np.median(bare[rows]) >= 5 and bare[rows].max() <= 100:
        table.note(f"column {table.label(column)!r} was read as percent: all its values are above 1")
        return "percent"
    # A lone stray recovery is a bad row; anything more puts the unit of the other rows in doubt.
    if (bare[large] > 1.5).sum() > len(rows) // 4 if field == "recovery" else len(large):
        raise _ambiguous_unit(table, field, large[0], column, "is above 1, so it is not a fraction")
    if field == "pd" and (median := np.median(bare[rows])) > LARGEST_MEDIAN_PD:
        table.note(f"pds were read as fractions, with a median of {median:.0%}; if in percent, pass --unit pd=percent")
    return "fraction"


def _has_bare_percents(table: Table) -> bool:
    """Whether lgd or recovery is in percent with no sign. A file that writes 45 may well write a pd of 0.5% as 0.5."""
    field = "lgd" if table.find("lgd") is not None else "recovery"
    column = table.find(field)
    if column is None or unit_in(table.headers[column], ("percent",)):
        return False
    first = [row[column] for row in table.rows[:100]]
    bare = _unitless(parse_numbers(first, "point", lambda: None, None))
    return bool((bare >= 5).any() and not (bare <= 1).any())


def spreads_in_bp(table: Table, columns: dict[int, Numbers], known: dict[int, str]) -> dict[int, Floats]:
    """Spreads in basis points, by column. `known` gives some columns' units; those with none share an inferred one."""
    units = {at: stated_unit(table, "spread", at, tuple(SHARE_UNITS)) or known.get(at) for at in columns}
    bare = {column: _unitless(columns[column]) for column, unit in units.items() if unit is None}
    bare = {column: values for column, values in bare.items() if not np.isnan(values).all()}
    common = _spread_unit(table, bare, columns) if bare else "bp"
    return {at: scaled(columns[at], units[at] or common, SHARE_UNITS, SHARE_UNITS["bp"]) for at in columns}


def _spread_unit(table: Table, bare: dict[int, Floats], columns: dict[int, Numbers]) -> str:
    column = next(iter(bare))
    row = int(np.flatnonzero(~np.isnan(bare[column]))[0])
    if any(columns[each].units for each in bare):
        raise _ambiguous_unit(table, "spread", row, column, "has no unit, though other spreads have")
    in_title = unit_in(" ".join(" ".join(title) for title in table.above), ("bp",))
    median = float(np.nanmedian(np.abs(np.concatenate(list(bare.values())))))
    if in_title or median >= LEAST_MEDIAN_BP:
        unit = "bp"
    elif median < LARGEST_MEDIAN_FRACTION:
        unit = "fraction"
    else:
        raise _ambiguous_unit(table, "spread", row, column, f"could be in several units (the median is {median:g})")
    why = "the title says so" if in_title else f"their median is {median:g}"
    table.note(f"spreads were read as {'fractions' if unit == 'fraction' else unit}: {why}; --unit chooses")
    return unit


def read_numbers(
    table: Table, field: str, within: Bounds = _ANY, unit_of: Callable[[Floats], str] | None = None, column: int = -1
) -> Floats:
    """Each row's number for a field, from its own column or from `column`, or NaN. Marks the bad rows.

    With `unit_of` it is a share, as a fraction. Where nothing states the unit, that gives it from the values' sizes.
    """
    if column < 0 and not table.has(field):
        return np.full(len(table), np.nan)
    column = table.require(field) if column < 0 else column
    numbers = table.numbers(column)
    unit = stated_unit(table, field, column, tuple(SHARE_UNITS)) if unit_of else "fraction"
    if unit_of and not unit and (given := ~np.isnan(_unitless(numbers))).any():
        unit = unit_of(np.abs(numbers.values[given]))
    values = scaled(numbers, unit or "fraction", SHARE_UNITS) if unit_of else numbers.values
    table.fault_all(column, numbers.bad)
    low, high = within
    table.fault_where((values < low) | (values > high), column, f"{field} must be from {low:g} to {high:g}")
    return values


def read_coupons(table: Table) -> Floats:
    """Each row's coupon in basis points, or NaN. A coupon of 5% is written as 500, 5 or 0.05, which are far apart."""

    def unit_of(sizes: Floats) -> str:
        return "bp" if np.median(sizes) >= 25 else "percent" if sizes.max() > 0.2 else "fraction"

    if "coupon" in table.options.set and not table.has("coupon"):
        table.add_column("coupon", [table.options.set["coupon"]] * len(table))
    return round_to_15_digits(read_numbers(table, "coupon", (-1, 1), unit_of) * 1e4)


def read_upfronts(table: Table) -> Floats:
    """Each row's upfront as a share of notional, or NaN. Beside `coupon_bp`, `upfront` is a share as in an event."""

    def unit_of(sizes: Floats) -> str:
        if sizes.max() <= 1 and not {"upfront", "coupon_bp"} <= set(table.headers):
            raise _ambiguous_unit(table, "upfront", 0, table.require("upfront"), "could be points or a share")
        return "percent" if sizes.max() > 1 else "fraction"

    return read_numbers(table, "upfront", (-1, 1), unit_of)


def amounts(table: Table, column: int, numbers: Numbers) -> Floats:
    """A column of exposures, multiplied out if it is in thousands, millions or billions."""
    unit = stated_unit(table, "exposure", column, tuple(AMOUNT_UNITS))
    if unit and "exposure" not in table.options.unit:
        table.note(f"column {table.label(column)!r} was read as {unit}; --unit exposure=ones keeps its figures")
    return scaled(numbers, unit or "ones", AMOUNT_UNITS)
