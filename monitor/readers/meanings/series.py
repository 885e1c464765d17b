"""Which columns of a table hold quotes or closes, and whose: long, wide by tenor, or wide by name."""

import re
from typing import NamedTuple

from filters.evidence import MAIN_INDEX
from monitor.domain.issuers import issuer_key
from monitor.readers.account import some
from monitor.readers.meanings.identity import has_names, read_names
from monitor.readers.meanings.timing import holds_dates, time_column
from monitor.readers.meanings.upfronts import are_fixed_coupons
from monitor.readers.tables.headers import field_of, header_key, name_and_tenor, tenor_of, without_unit, words
from monitor.readers.tables.numbers import looks_like_number
from monitor.readers.tables.table import Table

_FRED_SPREAD = re.compile(r"(AAA|BAA)(10YM?|FFM?)|BAML[A-Z0-9]+(?<!EY)(?<!TRIV)(?<!SYTW)")
_FRED_RATE = re.compile(
    r"D?GS\d+(MO?)?|DTB\d+|TB\dMS|DFF|FEDFUNDS|SOFR|T10Y\w+|VIXCLS|UNRATE|TEDRATE|D?(AAA|BAA)|BAML\w+"
)
_EQUITY_INDEX = re.compile(r"sp500|spx|spxindex|gspc|djia|nasdaqcom|index")
_SAYS_RATES = re.compile(r"\b(yields?|rates|zero|discount|treasury|ois|sofr|swap.?curve)\b")
_SAYS_SPREAD = re.compile(r"(?<![a-z])(cds|cdx|itraxx|spreads?|oas|bps?)(?![a-z])", re.IGNORECASE)
_ALSO_TICKERS = ("BP", "EDF", "RR", "PD", "MV", "PAR", "SP", "OAS", "DAY", "LOW")
_DAILY_CHANGE = re.compile(r".*% ?(chg|change)|(chg|change|var|diff|fark|\+/-).*%.?", re.IGNORECASE)
_MEASURE = re.compile(
    r"\b(assets?|liabilit\w+|sales|revenues?|income|profits?|ebitda|employees|debt|loans|deposits|amount|count"
    r"|number|total|ratio|rate|returns?|yield|price|cost|gdp|cpi|inflation|unemployment|defaults|filings|chapter"
    r"|turnover|interest|volume|staff|equity|stock|share|balance|value|margin|population|case)s?\b"
)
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
    others = (table.headers[at] for at in value_columns(table))
    if len(short) > 1 or any(field_of(header) is None and not tenor_of(header) for header in others):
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
    """`spread`, `index` or `rates`, where the headers or the title tell which the table holds, or else None."""
    says_spread = bool(_SAYS_SPREAD.search(table.title())) or table.has("spread", "upfront")
    tenors = [series.tenor for series in _tenor_columns(table)]
    is_curve = "1m" in tenors or (len(tenors) > 1 and _SAYS_RATES.search(words(table.title())))  # No CDS is so short.
    if not (says_spread or has_names(table)) and (is_curve or (table.has("rate") and table.has("tenor", "maturity"))):
        return "rates"
    if table.has("spread", "upfront") or tenors or (table.has("bid") and table.has("ask")):
        return "spread"
    says_spread = says_spread or table.has("tenor")
    if table.has("price", "level", "value") and (coupon := table.find("coupon")) is not None:
        is_cds = says_spread or are_fixed_coupons(table.numbers(coupon).values)
        return "spread" if is_cds and not table.has("exposure") else None
    level = table.find("level")
    if level is not None and (table.keys[level] == "level" or "level" in table.options.column):
        return "index"
    if table.has("level", "value", "price"):
        titled = any(_EQUITY_INDEX.fullmatch(header_key(text)) for row in table.above for text in row)
        has_one_name = not _is_side_by_side(table) and (not has_names(table) or len(set(read_names(table) or ())) < 2)
        return "spread" if says_spread else "index" if (level is not None or titled) and has_one_name else None
    return None if has_names(table) else _wide_kind(table, says_spread or "spread" in table.options.unit)


def _wide_kind(table: Table, says_spread: bool) -> str | None:
    """The kind of a table that has a column for each series. Headers such as `Sales` are not names."""
    headers = [table.headers[column] for column in value_columns(table)]
    spreads = sum(bool(_FRED_SPREAD.fullmatch(header)) for header in headers)
    rates = sum(bool(_FRED_RATE.fullmatch(header)) and not _FRED_SPREAD.fullmatch(header) for header in headers)
    is_index = 0 < rates == len(headers) or any(_EQUITY_INDEX.fullmatch(header_key(header)) for header in headers)
    if is_index or (spreads and rates) or not headers:
        return "index" if is_index and not spreads else None
    if spreads == len(headers) or says_spread or _SAYS_SPREAD.search(" ".join(headers)):
        return "spread"
    measures = sum(bool(_MEASURE.search(words(header))) for header in headers)
    held = table.options.shared.held if len(headers) < 10 else ()  # So many columns are names, held or not.
    is_foreign = held and not set(map(issuer_key, held)) & {issuer_key(name_and_tenor(one)[0]) for one in headers}
    is_other = 4 * measures > len(headers) or _MEASURE.search(words(table.title())) or is_foreign
    if len(headers) < 2 or is_other or text_columns(table) or has_repeated_dates(table):
        return None
    table.note("each column was read as one name's spreads, though nothing says so; --set type=... settles it")
    return "spread"


def has_repeated_dates(table: Table) -> bool:
    return (column := time_column(table)) is None or len(set(table.texts(column))) < len(table)


def _long_column(table: Table, fields: tuple[str, ...]) -> int | None:
    """The one column of values in a long table, for the first of `fields` that has a column, or None."""
    return None if _is_side_by_side(table) else next(map(table.use, filter(table.has, fields)), None)


def spread_series(table: Table) -> list[QuoteSeries]:
    """The table's columns of spreads. Refuses a table that has none."""
    if "spread" not in table.options.column and (tenors := _tenor_columns(table)):
        table.account.columns["spread"] = some((table.label(series.column) for series in tenors), 12)
        return tenors
    if (column := _long_column(table, ("spread", "value", "level", "price"))) is not None:
        return [QuoteSeries(column, tenor=tenor_of(table.headers[column]))]
    if has_names(table):
        raise table.missing("spread")
    found = []
    for series in _wide(table, "spread"):
        label = series.name or ""
        name, tenor = name_and_tenor(label)
        if _FRED_SPREAD.fullmatch(label):
            table.note(f"{label} was read as the FRED series of that name: a spread in percent")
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
    return [one._replace(name=MAIN_INDEX if name == main else name) for one, name in zip(found, names, strict=True)]


def _wide(table: Table, field: str) -> list[QuoteSeries]:
    """A series for each column of numbers, named by its header."""
    columns = value_columns(table)
    # A daily change marks one security's open, high, low and close, in whatever language, and not several names.
    if not columns or any(map(_DAILY_CHANGE.fullmatch, table.headers)):
        raise table.missing(field)
    labelled = {*table.columns_like(r"^(dates?|unnamed)?\d*$"), time_column(table)}
    dates = [column for column in range(len(table.headers)) if column in labelled and holds_dates(table, column)]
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
    unused = set(range(len(table.headers))) - {*columns, *dates, time_column(table)}
    if passed := [at for at in sorted(unused) if table.keys[at] and not field_of(table.keys[at]) and table.sample(at)]:
        table.note(f"not read, as no series of numbers: column {some(repr(table.label(at)) for at in passed)}")
    table.account.columns[field] = some(labels, 3)
    return found


def _upper_label(table: Table, column: int) -> str:
    """The name over a column, or over the dates to its left, in a header of two rows; or an empty text."""
    if not (table.above and _is_side_by_side(table)):
        return ""
    row = max(reversed(table.above), key=lambda texts: len(set(texts) - {""}))
    places = [column, column - 1] if column and field_of(table.headers[column - 1]) == "time" else [column]
    return next((row[place] for place in places if place < len(row) and row[place]), "")
