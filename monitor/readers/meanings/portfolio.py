"""Portfolios from tables. One bad row refuses the file, since a book without it would have another risk."""

import math
import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats
from monitor.domain.events import DEFAULT_RECOVERY
from monitor.domain.portfolio import LARGEST_EXPOSURE, MAIN, Portfolio
from monitor.domain.ratings import is_default_rating
from monitor.domain.times import DAY, format_instant, parse_term
from monitor.readers.account import some
from monitor.readers.fields import HOLDING_DATES, IDENTIFIERS
from monitor.readers.formats.cells import is_missing
from monitor.readers.meanings.holdings import drop_cash, exposure_column, in_one_currency, issuers
from monitor.readers.meanings.identity import check_texts, name_column, read_names
from monitor.readers.meanings.lookups import look_up, rating_table
from monitor.readers.meanings.ratings import read_pds
from monitor.readers.meanings.terms import read_terms, with_sides
from monitor.readers.meanings.timing import given_time, read_times, snapshot_column
from monitor.readers.meanings.totals import drop_totals
from monitor.readers.opening import Source, read_table
from monitor.readers.options import ReadOptions
from monitor.readers.tables.dates import MATURITY_PIVOT
from monitor.readers.tables.headers import parse_tenor
from monitor.readers.tables.numbers import round_to_15_digits
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import amounts, given_share, read_shares

_NO_MATURITY = re.compile(r"perp(etual)?|open|0", re.IGNORECASE)
_TERM = re.compile(r"\d{1,3}(\.\d+)? ?([a-z]{1,6})?", re.IGNORECASE)
_DATE_RANGE = re.compile(r"\d+/\d+/\d+ ?- ?(?=\d+/\d+/\d+$)")


class DatedPortfolio(NamedTuple):
    instant: int | None
    """None in a table that does not hold its books on several dates."""
    portfolio: Portfolio


def read_dated_portfolios(source: Source, options: ReadOptions | None = None) -> list[DatedPortfolio]:
    """A file's or a frame's portfolio on each of its dates, oldest first. Raises InputError for a bad row."""
    return read_table(source, options, "exposure", portfolios_in)


def read_portfolio(source: Source, options: ReadOptions | None = None) -> Portfolio:
    """The portfolio in a file or a frame; of several dates, each book's newest. Raises InputError for a bad row."""

    def newest(table: Table) -> Portfolio:
        if len(dated := portfolios_in(table)) == 1:
            return dated[0].portfolio
        table.note(f"this command takes only the newest holdings, of {format_instant(dated[-1].instant or 0)[:10]}")
        last = {book: portfolio for _, portfolio in dated for book in dict.fromkeys(portfolio.book)}
        return Portfolio.of(row for book in last for row in last[book].rows() if row.book == book)

    return read_table(source, options, "exposure", newest)


def portfolios_in(table: Table, *, needs_dates: bool = False) -> list[DatedPortfolio]:
    """The table's portfolio on each of its dates, without totals and cash. Raises InputError if any row is bad.

    With `needs_dates`, a table of one date has that date too.
    """
    portfolio = _portfolio(table) if table.headers else Portfolio.of([])
    column = snapshot_column(table)
    instants = read_times(table, column) if needs_dates or column is not None else []
    table.refuse_faults()
    if not len(table) and table.account.left_out:
        raise table.account.refusal(f"no row is left, so it is empty: {some(table.account.left_out)}")
    if not portfolio.exposure.any():
        table.note("the portfolio is empty: " + ("every exposure is 0" if len(table) else "it has no rows"))
    rows = defaultdict(list)
    for row, instant in enumerate(instants):
        rows[instant or 0].append(row)
    if len(rows) > 1:
        dates = f"{len(rows):,} dates, by column {table.account.columns['time']!r}"
        table.note(f"it holds the books on {dates}; each replaces the last, and --column time= adds them up")
    for at in table.candidates("time") if not rows else ():
        if table.keys[at] in ("date", *HOLDING_DATES) and len(set(table.texts(at))) > len(set(portfolio.book)):
            flag = f"--column 'time={table.label(at)}'"
            table.note(f"rows of several dates were added together; {flag} makes each date a whole book")
    dated = [DatedPortfolio(instant, portfolio.select(rows[instant])) for instant in sorted(rows)]
    return dated if dated or needs_dates else [DatedPortfolio(None, portfolio)]


def _portfolio(table: Table) -> Portfolio:
    name = table.find("cert") if (at := name_column(table)) is None else at
    if name is None:
        raise table.missing("name", "make each row an obligor with --column 'name=#row' (FDIC: --column cert=...)")
    exposure = exposure_column(table)
    # In our own layout `name` is the obligor; in a holdings export it is the bond, and `issuer` is better.
    own_name = table.keys.index("name") if {"name", "exposure"} <= set(table.keys) else None
    is_export = own_name is None or not table.has("pd")
    drop_totals(table, name, exposure, has_headings=is_export or "pd" in table.options.set)
    table.apply_filters()
    drop_cash(table, name)
    names = issuers(table, read_names(table, own_name) or [], is_export=is_export)
    if (options := table.options.shared).lookup:
        read_table(options.lookup, options, "name", lambda other: look_up(table, names, other))
    columns: dict[str, Any] = {"name": names, "exposure": _exposures(table, exposure)}
    columns["pd"], ratings = read_pds(table, rating_table(options))
    if in_default := {repr(name) for name, rating in zip(names, ratings, strict=True) if is_default_rating(rating)}:
        table.note(f"rated as in default: {some(sorted(in_default))}; for a scale of your own, pass --ratings")
    for field, texts in (("book", table.labels("book", MAIN)), ("sector", table.labels("sector")), ("rating", ratings)):
        columns[field] = check_texts(table, field, texts, table.find(field))
    columns |= {"lgd": _lgds(table), "maturity": table.optional(lambda: _maturities(table), math.inf)}
    if codes := [table.texts(column) for column in table.candidates(*IDENTIFIERS) if column != name]:
        columns["identifiers"] = [tuple(filter(_is_identifier, row)) for row in zip(*codes, strict=True)]
    return Portfolio.of_columns(**columns, **read_terms(table, exposure, columns["maturity"]))


def _is_identifier(text: str) -> bool:
    return len(text) <= 40 and text.isprintable() and not is_missing(text.strip("0"))


def _exposures(table: Table, column: int) -> Floats:
    numbers = table.numbers(column)
    values = in_one_currency(table, column, numbers, amounts(table, column, numbers))
    table.fault_all(column, numbers.bad)
    table.fault_where(np.abs(values) > LARGEST_EXPOSURE, column, f"exposure must be at most {LARGEST_EXPOSURE:g}")
    table.fault_where(np.isnan(values), column, "the exposure is missing; --where 'exposure!=' leaves empty ones out")
    return with_sides(table, values) + 0.0  # No negative zero.


def _lgds(table: Table) -> Floats:
    if not table.has("lgd", "recovery") and "lgd" not in table.options.set:
        table.note(f"it has no lgd column, so lgd is {1 - DEFAULT_RECOVERY:g}; --set lgd=... gives another")
        return np.full(len(table), 1 - DEFAULT_RECOVERY)
    field = "lgd" if table.has("lgd") else "recovery"
    shares = read_shares(table, field, fill=False)
    lgds = shares if field == "lgd" else round_to_15_digits(1 - shares)
    if (given := given_share(table, "lgd")) is not None:
        lgds[np.isnan(lgds)] = given
    table.fault_where(np.isnan(lgds), table.find(field), f"the {field} is missing; --set lgd=... gives such rows one")
    return lgds


def _maturities(table: Table) -> Floats:
    """Each row's maturity in days since 1970, or infinity. Of a mortgage pool's range of dates, the last counts."""
    if (column := table.use("maturity")) is None:
        return np.full(len(table), math.inf)
    texts = table.texts(column)
    tidy = {text: "" if _NO_MATURITY.fullmatch(text) else _DATE_RANGE.sub("", text) for text in set(texts)}
    terms = {text for text, kept in tidy.items() if _TERM.fullmatch(kept)}
    instants = table.instants(column, ["" if text in terms else tidy[text] for text in texts], MATURITY_PIVOT)
    days = np.array([math.inf if instant is None else instant / DAY for instant in instants], dtype=np.float64)
    start = given_time(table)
    for row in (row for row, text in enumerate(texts) if text in terms):
        if start is None:
            cause = "if it is a term, --set time=DATE says from when, and --column maturity= ignores the column"
            raise table.refusal(row, column, f"{texts[row]!r} is not a date; {cause}")
        try:
            days[row] = start / DAY + parse_term(parse_tenor(texts[row])) * DAYS_PER_YEAR
        except ValueError as error:
            table.fault(row, column, str(error))
    return days
