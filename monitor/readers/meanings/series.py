"""Which columns of a table hold quotes or closes, and whose: long, wide by tenor, or wide by name."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from filters.evidence import MAIN_INDEX
from monitor.readers.account import some
from monitor.readers.meanings.identity import has_names, name_column
from monitor.readers.meanings.timing import holds_dates, time_column
from monitor.readers.tables.headers import field_of, header_key, name_and_tenor, tenor_of, without_unit, words
from monitor.readers.tables.numbers import looks_like_number
from monitor.readers.tables.table import Table

_FRED_SPREAD = re.compile(r"(AAA|BAA)(10YM?|FFM?)|BAML[A-Z0-9]+(?<!EY)(?<!TRIV)(?<!SYTW)")
_FRED_RATE = re.compile(
    r"D?GS\d+(MO?)?|DTB\d+|TB\dMS|DFF|FEDFUNDS|SOFR|T10Y\w+|VIXCLS|UNRATE|TEDRATE|D?(AAA|BAA)|BAML\w+"
)
_EQUITY_INDEX = re.compile(r"sp500|spx|spxindex|gspc|djia|nasdaqcom|index")
SAYS_SPREAD = re.compile(r"(?<![a-z])(cds|cdx|itraxx|spreads?|oas|bps?)(?![a-z])", re.IGNORECASE)
_ALSO_TICKERS = ("BP", "EDF", "RR", "PD", "MV", "PAR", "SP", "OAS", "DAY", "LOW")
_DAILY_CHANGE = re.compile(r".*% ?(chg|change)|(chg|change|var|diff|fark|\+/-).*%.?", re.IGNORECASE)
_MEASURE = re.compile(
    r"\b(assets?|liabilit\w+|sales|revenues?|income|profits?|ebitda|employees|debt|loans|deposits|amount|count"
    r"|number|total|ratio|rate|returns?|yield|price|cost|gdp|cpi|inflation|unemployment|defaults|filings)s?\b"
)
_FIXED_COUPONS = {25, 100, 300, 500, 750, 1000}
_NOT_A_SERIES = ("open", "high", "low", "volume", "vol", "change", "id", "unnamed0", "")


class QuoteSeries(NamedTuple):
    """A column of quotes or closes, and what its header says about them."""

    column: int
    name: str | None = None
    """None where each row names its own. Likewise `tenor`."""
    tenor: str | None = None
    unit: str | None = None
    dates: int | None = None
    """A column of dates of its own, as in Bloomberg's exports of several securities side by side."""


def mark_ticker_columns(table: Table) -> None:
    """Stop headers such as BP, EDF and RR from matching fields, in a table that has a column for each name."""
    short = [at for at, header in enumerate(table.headers) if header in _ALSO_TICKERS]
    if not short or has_names(table) or time_column(table) is None:
        return
    if len(short) > 1 or any(
        field_of(table.headers[at]) is None and not tenor_of(table.headers[at]) for at in value_columns(table)
    ):
        for column in short:
            table.keys[column] = f"ticker {table.keys[column]}"


def text_columns(table: Table) -> list[int]:
    """The columns of no known field that hold several texts, and so might hold names."""
    found = []
    for column, header in enumerate(table.headers):
        texts = set(table.sample(column, 10_000)) if field_of(header) is None and not tenor_of(header) else set()
        if len(texts) > 1 and not any(map(looks_like_number, texts)) and not holds_dates(table, column):
            found.append(column)
    return found


def value_columns(table: Table) -> list[int]:
    """The columns that hold numbers, or nothing at all, and have no other meaning."""
    taken = {time_column(table), *(table.find(field) for field in ("recovery", "tenor", "year", "coupon"))}
    columns = []
    for column in range(len(table.headers)):
        texts = table.sample(column)
        numeric = sum(map(looks_like_number, texts)) >= len(texts) / 2
        unnamed = table.keys[column] in _NOT_A_SERIES and not _upper_label(table, column)
        if column not in taken and numeric and not (unnamed and (any(table.headers) or not texts)):
            columns.append(column)
    return [column for column in columns if field_of(table.headers[column]) != "time"]


def _tenor_columns(table: Table) -> list[QuoteSeries]:
    """A series for each header that is a tenor. 3M is also a company, so it counts only beside names or tenors."""
    tenors = {column: tenor for column, header in enumerate(table.headers) if (tenor := tenor_of(header))}
    if tenors and (has_names(table) or len(tenors) > 1 or set(value_columns(table)) <= set(tenors)):
        return [QuoteSeries(column, tenor=tenor) for column, tenor in tenors.items()]
    return []


def _is_side_by_side(table: Table) -> bool:
    """Whether one header of values repeats, as in an export of several securities side by side."""
    keys = [key for key in table.keys if field_of(key) in ("spread", "level", "value")]
    return len(keys) > len(set(keys)) and not has_names(table)


def series_kind(table: Table) -> str | None:
    """`spread` or `index`, where the headers or the file's name tell which the table holds, or else None."""
    if table.has("spread", "upfront") or _tenor_columns(table) or (table.has("bid") and table.has("ask")):
        return "spread"
    says_spread = bool(SAYS_SPREAD.search(table.title())) or table.has("tenor")
    if (
        table.has("price", "level", "value")
        and table.has("coupon")
        and (says_spread or has_fixed_coupons(table, "coupon"))
    ):
        return "spread"
    level = table.find("level")
    if level is not None and (table.keys[level] == "level" or "level" in table.options.column):
        return "index"
    if level is not None or table.has("value"):
        titled = any(_EQUITY_INDEX.fullmatch(header_key(text)) for row in table.above for text in row)
        is_index = (level is not None or titled) and _has_one_name(table) and not table.has("coupon")
        return "spread" if says_spread else "index" if is_index else None
    headers = [] if has_names(table) else [table.headers[column] for column in value_columns(table)]
    if headers and all(map(_FRED_SPREAD.fullmatch, headers)):
        return "spread"
    if any(_EQUITY_INDEX.fullmatch(header_key(header)) for header in headers) or (
        headers and all(map(_is_rate, headers))
    ):
        return None if any(map(_FRED_SPREAD.fullmatch, headers)) else "index"
    if any(map(_FRED_SPREAD.fullmatch, headers)) and any(map(_is_rate, headers)):
        return None
    says_spread = says_spread or "spread" in table.options.unit or bool(SAYS_SPREAD.search(" ".join(headers)))
    if says_spread or len(headers) < 2:
        return "spread" if headers and says_spread else None
    if (
        text_columns(table)
        or has_repeated_dates(table)
        or sum(bool(_MEASURE.search(words(header))) for header in headers) * 4 > len(headers)
    ):
        return None
    table.account.note("each column was read as one name's spreads, though nothing says so; --set type=... settles it")
    return "spread"


def has_repeated_dates(table: Table) -> bool:
    column = time_column(table)
    return column is None or len(set(table.texts(column))) < len(table)


def has_fixed_coupons(table: Table, field: str, rows: Iterable[int] | None = None) -> bool:
    """Whether the field's column holds only the standard coupons of CDS, in any unit; in `rows`, or else in all."""
    if (column := table.find(field)) is None:
        return False
    values = table.numbers(column).values[slice(None) if rows is None else list(rows)]
    given = set(values[~np.isnan(values)].tolist())
    return bool(given) and any({round(value * unit, 6) for value in given} <= _FIXED_COUPONS for unit in (1, 100, 1e4))


def _is_rate(header: str) -> bool:
    return bool(_FRED_RATE.fullmatch(header)) and not _FRED_SPREAD.fullmatch(header)


def _has_one_name(table: Table) -> bool:
    column = name_column(table)
    return not _is_side_by_side(table) and (column is None or len(set(table.texts(column))) <= 1)


def _long_column(table: Table, fields: tuple[str, ...]) -> int | None:
    """The one column of values in a long table, for the first of `fields` that has a column, or None."""
    if _is_side_by_side(table):
        return None
    return next((table.use(field) for field in fields if table.find(field) is not None), None)


def spread_series(table: Table) -> list[QuoteSeries]:
    """The table's columns of spreads. Refuses a table that has none."""
    if "spread" not in table.options.column and (tenors := _tenor_columns(table)):
        table.account.columns["spread"] = some((table.label(series.column) for series in tenors), 12)
        return tenors
    if (column := _long_column(table, ("spread", "value", "level"))) is not None:
        return [QuoteSeries(column, tenor=tenor_of(table.headers[column]))]
    if has_names(table):
        raise table.missing("spread")
    found = []
    for series in _wide(table, "spread"):
        label = series.name or ""
        name, tenor = name_and_tenor(label)
        if _FRED_SPREAD.fullmatch(label):
            table.account.note(f"{label} was read as the FRED series of that name: a spread in percent")
            series = series._replace(unit="percent")
            tenor = "10y" if "10Y" in label else None
        found.append(series._replace(name=name or None, tenor=tenor))
    return found


def index_series(table: Table) -> list[QuoteSeries]:
    """The table's columns of closes. The first well-known equity index among them becomes the main index."""
    if (column := _long_column(table, ("level", "value"))) is not None:
        return [QuoteSeries(column)]
    if has_names(table):
        raise table.missing("level")
    found = _wide(table, "level")
    names = [without_unit(series.name or MAIN_INDEX) for series in found]
    main = next((name for name in names if _EQUITY_INDEX.fullmatch(header_key(name))), None)
    return [
        series._replace(name=MAIN_INDEX if name == main else name) for series, name in zip(found, names, strict=True)
    ]


def _wide(table: Table, field: str) -> list[QuoteSeries]:
    """A series for each column of numbers, named by its header."""
    columns = value_columns(table)
    # A daily change marks one security's open, high, low and close, in whatever language, and not several names.
    if not columns or any(map(_DAILY_CHANGE.fullmatch, table.headers)):
        raise table.missing(field)
    dates = [column for column in range(len(table.headers)) if _is_date_column(table, column)]
    side_by_side = _is_side_by_side(table)
    found = []
    for column in columns:
        label = _upper_label(table, column) if side_by_side or not table.headers[column] else table.headers[column]
        if not label and len(columns) > 1:
            raise table.account.refusal(f"column #{column + 1} holds numbers, but no header says whose")
        own_dates = max((each for each in dates if each < column), default=None) if len(dates) > 1 else None
        found.append(QuoteSeries(column, label or None, dates=own_dates))
    labels = [series.name for series in found if table.sample(series.column, 1)]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise table.account.refusal(f"several columns are called {twice!r}; rename or remove all but one")
    if passed := [at for at in range(len(table.headers)) if _is_passed_over(table, at, columns, dates)]:
        table.account.note(f"not read, as no series of numbers: column {some(repr(table.label(at)) for at in passed)}")
    table.account.columns[field] = some(labels, 3)
    return found


def _is_date_column(table: Table, column: int) -> bool:
    labelled = column == time_column(table) or re.fullmatch(r"(dates?|unnamed)?\d*", table.keys[column])
    return bool(labelled) and holds_dates(table, column)


def _is_passed_over(table: Table, column: int, values: list[int], dates: list[int]) -> bool:
    used = column in values or column in dates or column == time_column(table) or field_of(table.headers[column])
    return not used and bool(table.headers[column]) and bool(table.sample(column, 1))


def _upper_label(table: Table, column: int) -> str:
    """The name over a column, or over the dates to its left, in a header of two rows; or an empty text."""
    if not (table.above and _is_side_by_side(table)):
        return ""
    row = max(reversed(table.above), key=lambda texts: len(set(texts) - {""}))
    places = [column, column - 1] if column and field_of(table.headers[column - 1]) == "time" else [column]
    return next((row[place] for place in places if place < len(row) and row[place]), "")
