"""Portfolios from tables. One bad row refuses the file, since a book without it would have another risk."""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats
from monitor.domain.events import DEFAULT_RECOVERY
from monitor.domain.portfolio import LARGEST_EXPOSURE, MAIN, Portfolio
from monitor.domain.ratings import DEFAULT_TABLE, RatingTable, is_unrated, rating_pd
from monitor.domain.times import DAY, parse_term
from monitor.readers.account import Account, some
from monitor.readers.formats.typed_formats import records_grid
from monitor.readers.meanings.holdings import drop_cash, drop_totals, in_one_currency, issuers
from monitor.readers.meanings.identity import NAME_HINT, check_texts, name_column, read_names
from monitor.readers.meanings.lookups import read_rating_table
from monitor.readers.opening import OpenFile, collector_paused
from monitor.readers.options import ReadOptions
from monitor.readers.tables.dates import MATURITY_PIVOT, parse_date
from monitor.readers.tables.headers import parse_tenor
from monitor.readers.tables.layout import table_body
from monitor.readers.tables.numbers import round_to_15_digits
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import amounts, given_share, read_shares

_NO_MATURITY = re.compile(r"perp(etual)?|open|0", re.IGNORECASE)
_TERM = re.compile(r"\d{1,3}(\.\d+)? ?([a-z]{1,6})?", re.IGNORECASE)
_DATE_RANGE = re.compile(r"\d+/\d+/\d+ ?- ?(?=\d+/\d+/\d+$)")


def read_portfolio(path: Path | str, options: ReadOptions | None = None) -> Portfolio:
    """The portfolio in a file of any supported format. Raises InputError, naming the place, for a bad one."""
    with collector_paused():
        file = OpenFile(path, options)
        portfolio = portfolio_in(file.table(needing="exposure"), file.options)
    file.send_notices()
    return portfolio


def portfolio_from_records(records: Iterable[Mapping[str, Any]], options: ReadOptions | None = None) -> Portfolio:
    """A portfolio from mappings, with the same columns and checks as a file. Errors number the rows from 1."""
    options = options or ReadOptions()
    account = Account("portfolio", position_word="row")
    grid = records_grid(records)
    if len(grid.rows) == 1:
        return Portfolio.of([])
    table = Table(table_body(grid, account), options.for_file(account.file), account, usual_mark="point")
    portfolio = portfolio_in(table, options)
    account.send_notices(options.notify)
    return portfolio


def portfolio_in(table: Table, options: ReadOptions) -> Portfolio:
    """The portfolio in a table, without its totals and cash. Raises InputError if any row is bad."""
    exposure = table.use("exposure")
    name = next((column for column in (name_column(table), table.find("cert")) if column is not None), None)
    if name is None:
        raise table.missing("name", NAME_HINT)
    if exposure is None:
        raise table.missing("exposure")
    # In our own layout `name` is the obligor; in a holdings export it is the bond, and `issuer` is better.
    own_name = table.keys.index("name") if {"name", "exposure"} <= set(table.keys) else None
    drop_totals(table, name, exposure)
    table.apply_filters()
    drop_cash(table, name)
    names = issuers(table, read_names(table, own_name) or [], merge=options.merge_bonds)
    exposures = _exposures(table, exposure, names)
    pds, ratings = _pds(table, read_rating_table(options.ratings) if options.ratings else DEFAULT_TABLE)
    books = table.labels("book", MAIN)
    sectors = table.labels("sector")
    for field, texts in (("book", books), ("sector", sectors), ("rating", ratings)):
        check_texts(table, field, texts, table.find(field))
    portfolio = Portfolio.of_columns(
        name=names,
        exposure=exposures,
        pd=pds,
        lgd=_lgds(table),
        book=books,
        sector=sectors,
        rating=ratings,
        maturity=_maturities(table),
    )
    table.refuse_faults()
    _check_whole(table, portfolio)
    return portfolio


def _exposures(table: Table, column: int, names: list[str]) -> Floats:
    numbers = table.numbers(column)
    values = in_one_currency(table, column, numbers, amounts(table, column, numbers))
    table.fault_all(column, numbers.bad)
    for row in np.flatnonzero(~((values >= 0) & (values <= LARGEST_EXPOSURE))).tolist():
        if values[row] < 0:
            cause = f"{names[row]!r} is short {-values[row]:,.15g}, and short positions are not supported; "
            cause += "--where 'exposure>=0' leaves them out"
        elif values[row] > 0:
            cause = f"exposure must be at most {LARGEST_EXPOSURE:g}, not {values[row]:g}"
        else:
            cause = "the exposure is missing; --where 'exposure>=0' leaves such rows out"
        table.fault(row, column, cause)
    return values + 0.0  # No negative zero.


def _pds(table: Table, scale: RatingTable) -> tuple[Floats, list[str]]:
    """Each row's pd and rating. Its own pd comes first, then its own rating, then `--set pd`, then `--set rating`."""
    column = table.find("pd")
    given = table.options.set.get("rating", "")
    pds = read_shares(table, "pd", fill=False)
    ratings = _ratings(table)
    rating_column = table.find("rating")
    fallback = given_share(table, "pd")
    if pds is None and rating_column is None and fallback is None and not given:
        raise table.missing("pd", "give every row one with --set pd=0.01 or --set rating=BBB")
    if given and fallback is None:
        try:
            fallback = rating_pd(given, scale)
        except ValueError as error:
            raise table.account.refusal(f"--set rating={given}: {error}") from None
    pds = np.full(len(table), np.nan) if pds is None else pds
    _fill_from_ratings(table, pds, ratings, scale)
    for row in np.flatnonzero(np.isnan(pds)).tolist():
        if fallback is None:
            cause = "the row has neither a pd nor a rating; --set pd=... or --set rating=... gives such rows one"
            table.fault(row, rating_column if column is None else column, cause)
        pds[row] = fallback or 0.0
        ratings[row] = ratings[row] or given
    for row in np.flatnonzero(pds == 1).tolist():
        table.fault(row, column, "pd must be below 1; report a name in default with a default event")
    return pds, ratings


def _ratings(table: Table) -> list[str]:
    """Each row's rating, or an empty text. With several agencies' columns, it takes the first that rates it."""
    ratings = [""] * len(table)
    table.use("rating")
    for column in table.candidates("rating"):
        texts = table.texts(column)
        rated = {text: "" if is_unrated(text) else text for text in set(texts)}
        ratings = [rating or rated[text] for rating, text in zip(ratings, texts, strict=True)]
    return ratings


def _fill_from_ratings(table: Table, pds: Floats, ratings: list[str], scale: RatingTable) -> None:
    rows = [row for row in np.flatnonzero(np.isnan(pds)).tolist() if ratings[row]]
    known: dict[str, float] = {}
    column = table.find("rating")
    for row in rows:
        try:
            if ratings[row] not in known:
                known[ratings[row]] = rating_pd(ratings[row], scale)
            pds[row] = known[ratings[row]]
        except ValueError as error:
            table.fault(row, column, str(error))
    if rows and scale is DEFAULT_TABLE:
        table.account.note(
            f"pd comes from the built-in rating table in {len(rows):,} of {len(table):,} rows; --ratings replaces it"
        )


def _lgds(table: Table) -> Floats:
    by_recovery = table.find("lgd") is None and table.find("recovery") is not None
    field = "recovery" if by_recovery else "lgd"
    shares = read_shares(table, field, fill=not by_recovery)
    if shares is None:
        table.account.note(f"it has no lgd column, so lgd is {1 - DEFAULT_RECOVERY:g}; --set lgd=... gives another")
        return np.full(len(table), 1 - DEFAULT_RECOVERY)
    lgds = round_to_15_digits(1 - shares) if by_recovery else shares
    if (given := given_share(table, "lgd")) is not None:
        lgds[np.isnan(lgds)] = given
    for row in np.flatnonzero(np.isnan(lgds)).tolist():
        table.fault(row, table.find(field), f"the {field} is missing; --set lgd=... gives such rows one")
    return lgds


def _maturities(table: Table) -> Floats:
    """Each row's maturity in days since 1970, or infinity. Of a mortgage pool's range of dates, the last counts."""
    column = table.use("maturity")
    if column is None:
        return np.full(len(table), math.inf)
    texts = table.texts(column)
    tidy = {text: "" if _NO_MATURITY.fullmatch(text) else _DATE_RANGE.sub("", text) for text in set(texts)}
    terms = {text for text, kept in tidy.items() if _TERM.fullmatch(kept)}
    instants = table.instants(column, ["" if text in terms else tidy[text] for text in texts], MATURITY_PIVOT)
    days = np.array([math.inf if instant is None else instant / DAY for instant in instants], dtype=np.float64)
    for row in (row for row, text in enumerate(texts) if text in terms):
        try:
            days[row] = _end_of_term(texts[row], table.options.set.get("time"))
        except ValueError as error:
            table.fault(row, column, str(error))
    return days


def _end_of_term(term: str, start: str | None) -> float:
    if start is None:
        raise ValueError(
            f"{term!r} is not a date; if it is a term, --set time=DATE says from when, "
            "and --column maturity= ignores the column"
        )
    return parse_date(start) / DAY + parse_term(parse_tenor(term)) * DAYS_PER_YEAR


def _check_whole(table: Table, portfolio: Portfolio) -> None:
    """Refuse a table whose rows were all left out, and note one that seems to hold the book on several dates."""
    if not len(table) and table.account.left_out:
        raise table.account.refusal(f"no row is left: {some(table.account.left_out)}")
    column = table.find("time")
    if column is not None and len(dates := set(table.texts(column))) > 1 and len(set(portfolio.name)) < len(portfolio):
        header = table.label(column)
        table.account.note(f"rows of {len(dates):,} dates were added together; --where '{header}=...' keeps one")
