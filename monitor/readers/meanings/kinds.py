"""What a table holds. Where that is unclear, the refusal says what the table looks like and what is missing."""

import re

from monitor.domain.errors import InputError
from monitor.domain.ratings import SCALE, rating_key
from monitor.readers.account import some
from monitor.readers.fields import DEFAULT_DATES, HOLDING_DATES
from monitor.readers.meanings.identity import has_names
from monitor.readers.meanings.listed_events import EVENT_TYPES, outcome_column
from monitor.readers.meanings.series import mark_ticker_columns, series_kind, value_columns
from monitor.readers.meanings.timing import snapshot_column, time_column
from monitor.readers.tables.headers import field_of
from monitor.readers.tables.table import Table

MIXED = "mixed"
_SAYS_DEFAULTS = re.compile(r"default(s|ed)|fail(ed|ures)|bankruptc|credit.?events|restype", re.IGNORECASE)
_OF_CLOSED_BANKS = re.compile(r"\b(cert|bankname|acquiring)|default|fail|bankrupt|recover|receiver", re.IGNORECASE)
_OF_OTHER_FILINGS = re.compile(r"\b(form(type)?|filingtype|accession\w*|maturity\w*)\b")
_EARLIER = re.compile(r"last|prev|prior|old|from|before|initial")


def event_kind(table: Table) -> str | None:
    """The type of the table's events, `mixed` where a column gives each row's, or None where nothing tells."""
    mark_ticker_columns(table)
    outcome = outcome_column(table)
    types = (
        [] if (column := table.find("type")) is None else [text.lower() in EVENT_TYPES for text in table.sample(column)]
    )
    if any(types) and (sum(types) > 0.9 * len(types) or table.keys[column or 0] == "type" or not table.has("rating")):
        return MIXED
    if given := table.options.set.get("type"):
        if given not in EVENT_TYPES:
            raise table.account.refusal(f"--set type={given}: choose from {', '.join(EVENT_TYPES)}")
        if given == "default" and not has_default_dates(table) and table.has("spread"):
            raise table.account.refusal("it has spreads, but --set type=default applies; write --set FILE:type=default")
        _mark_rating_column(table)
        return given
    if has_default_dates(table):
        return "default"
    if table.has("exposure") and (table.has("pd") or not (table.has("spread", "upfront") or outcome is not None)):
        as_of = [at for at, key in enumerate(table.keys) if key in HOLDING_DATES.split()]
        is_dated = snapshot_column(table) is not None or any(
            len(set(table.sample(at, len(table)))) == 1 for at in as_of
        )
        if table.has("pd") or (has_names(table) and is_dated):
            return "holdings" if is_dated else None
    if kind := series_kind(table):
        return kind
    if time_column(table) is None and "time" not in table.options.set:
        return None
    if (outcome is not None and has_names(table)) or _lists_defaults(table):
        return "default"
    _mark_rating_column(table)
    return "rating" if table.has("rating") and not table.has("exposure") else None


def has_default_dates(table: Table) -> bool:
    """Whether the dates are those of defaults. Loans close too, and firms file more than for bankruptcy."""
    key = "" if (column := time_column(table)) is None else table.keys[column]
    headers = " ".join(table.keys)
    if key in ("closingdate", "dateclosed"):
        return bool(_OF_CLOSED_BANKS.search(f"{headers} {table.title()}")) and not table.has("maturity")
    if key in ("filingdate", "datefiled"):
        return bool(_SAYS_DEFAULTS.search(table.title())) or not _OF_OTHER_FILINGS.search(headers)
    return key in DEFAULT_DATES.split()


def _lists_defaults(table: Table) -> bool:
    """Whether a table of names and dates says that they are defaults: by its title, or by what was recovered."""
    if not has_names(table):
        return False
    unknown = [at for at in value_columns(table) if field_of(table.headers[at]) not in ("name", "cert", "lgd")]
    says_so = _SAYS_DEFAULTS.search(table.title()) or "restype" in table.keys
    return bool(says_so) or (not unknown and table.has("recovery", "lgd") and not table.has("exposure", "rating"))


def _mark_rating_column(table: Table) -> None:
    """Where no header names the rating, take the one column of agencies' ratings that is not the earlier rating."""
    if not table.has("rating") and "rating" not in table.options.column:
        samples = {
            at: table.sample(at) for at, key in enumerate(table.keys) if not (field_of(key) or _EARLIER.search(key))
        }
        found = [
            at
            for at, texts in samples.items()
            if sum(len(text) > 1 and rating_key(text) in SCALE for text in texts) > len(texts) / 4
        ]
        if len(found) == 1:
            table.keys[found[0]] = "rating"


def holds_portfolio(table: Table) -> bool:
    """Whether a table is a portfolio rather than events, for a file whose kind the user did not give."""
    mark_ticker_columns(table)
    if not table.has("exposure"):
        return table.has("pd") and time_column(table) is None
    kind = event_kind(table)
    if kind in (None, "holdings"):
        return "type" not in table.options.set
    return kind != MIXED and "type" not in table.options.set and time_column(table) is None


def unknown_kind(table: Table) -> InputError:
    """The refusal of a table whose kind nothing tells."""
    if holds_portfolio(table) and (has_names(table) or table.has("pd")):
        return table.account.refusal(
            "it looks like a portfolio, not events; pass it with --portfolio, or, if it is all that a book held on "
            "its date, with --set type=holdings"
        )
    if time_column(table) is None and "time" not in table.options.set:
        return table.missing("time", "give every row one with --set time=2024-01-31")
    if not has_names(table):
        looks = "dated figures with no column of names; --column name=... names one. If each column is one name's "
        looks += "spread, pass --set type=spread, or --set type=index if it is an index"
    elif value_columns(table):
        looks = "names and dates beside unknown figures. If a column holds spreads, pass --set type=spread and "
        looks += "--column spread=...; only if every row is a default, pass --set type=default"
    else:
        looks = "names and dates, but not what happened. If a column holds ratings, pass --column rating=...; "
        looks += "only if every row is a default, pass --set type=default"
    return table.account.refusal(f"columns {some(map(repr, table.headers), 30)} look like {looks}")
