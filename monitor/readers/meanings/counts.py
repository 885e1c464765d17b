"""Yearly counts, for fitting: obligors and defaults by rating, and the size of a universe."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monitor.readers.meanings.timing import time_column
from monitor.readers.opening import OpenFile, read_table
from monitor.readers.options import ReadOptions
from monitor.readers.tables.table import Table

_OBLIGORS = "obligors|issuers|firms|companies"
_COUNT_HEADER = re.compile(rf"(.*?)[ _.]*({_OBLIGORS}|defaults)[ _.]*(.*)", re.IGNORECASE)
ALL = "all"


class Cohort(NamedTuple):
    year: int
    rating: str
    """`all` in a table without ratings."""
    obligors: int
    defaults: int


def read_cohorts(path: Path | str, options: ReadOptions | None = None) -> list[Cohort]:
    """A file's cohorts by year. It has a row for each year and rating, or a pair of columns for each rating."""
    return read_table(path, options, "year", cohorts_in)


def read_universe_sizes(path: Path | str, options: ReadOptions | None = None) -> dict[int, int]:
    """The number of obligors in each year, in order of year."""
    return read_table(path, options, "year", universe_sizes_in)


def yearly_kind(path: Path | str, options: ReadOptions | None = None) -> str | None:
    """`cohorts` or `universe` for a file of yearly counts, and None for any other file."""
    file = OpenFile(path, options)
    return None if file.holds_events else counts_kind(file.table())


def counts_kind(table: Table) -> str | None:
    """`cohorts`, `universe`, or None for any other table."""
    if table.find("year") is None or time_column(table) is not None or table.find("name") is not None:
        return None
    return "cohorts" if _pairs(table) else "universe" if table.find("count") is not None else None


def _pairs(table: Table) -> dict[str, tuple[int, int]]:
    """By rating, the columns of its obligors and of its defaults. The rating is empty where the headers name none."""
    obligors: dict[str, int] = {}
    defaults: dict[str, int] = {}
    for column, header in enumerate(table.headers):
        if match := _COUNT_HEADER.fullmatch(header):
            (defaults if match[2].lower() == "defaults" else obligors)[match[1] + match[3]] = column
    return {rating: (column, defaults[rating]) for rating, column in obligors.items() if rating in defaults}


def cohorts_in(table: Table) -> list[Cohort]:
    table.apply_filters()
    years = _whole_numbers(table, table.require("year"))
    pairs = _pairs(table)
    if not pairs:
        raise table.account.refusal("it needs the columns obligors and defaults, or pairs such as Bobligors, Bdefaults")
    ratings = table.labels("rating", ALL)
    cohorts = {}
    for rating, columns in pairs.items():
        table.account.columns[rating or "counts"] = " and ".join(map(table.label, columns))
        for row, (obligors, defaults) in enumerate(zip(*(_whole_numbers(table, at) for at in columns), strict=True)):
            cohort = Cohort(years[row], rating or ratings[row], obligors, defaults)
            if defaults > obligors:
                table.fault(row, columns[1], f"{defaults} defaults are more than the {obligors} obligors")
            if cohort[:2] in cohorts:
                table.fault(row, None, f"{cohort.year} is listed twice for {cohort.rating!r}")
            cohorts[cohort[:2]] = cohort
    table.refuse_faults()
    return sorted(cohorts.values(), key=lambda cohort: cohort.year)


def universe_sizes_in(table: Table) -> dict[int, int]:
    table.apply_filters()
    years = _whole_numbers(table, table.require("year"))
    counts = _whole_numbers(table, table.require("count"))
    sizes: dict[int, int] = {}
    for row, (year, count) in enumerate(zip(years, counts, strict=True)):
        if year in sizes:
            table.fault(row, None, f"{year} is listed twice; keep one row a year with --where")
        sizes[year] = count
    table.refuse_faults()
    return dict(sorted(sizes.items()))


def _whole_numbers(table: Table, column: int) -> list[int]:
    numbers = table.numbers(column)
    table.fault_all(column, numbers.bad)
    whole = (numbers.values >= 0) & (numbers.values < 1e15) & (numbers.values == np.floor(numbers.values))
    table.fault_where(~whole, column, "it must be a whole number, 0 or more")
    return np.where(whole, numbers.values, 0).astype(np.int64).tolist()
