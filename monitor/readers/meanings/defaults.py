"""Lists of defaults, and the defaults in a panel of names that mostly did not default."""

import re
from collections import Counter

import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.events import Event
from monitor.domain.names import name_key
from monitor.domain.ratings import is_default_rating
from monitor.domain.times import are_whole_months
from monitor.readers.account import some
from monitor.readers.fields import DEFAULT_DATES
from monitor.readers.meanings.identity import read_names
from monitor.readers.meanings.listed_events import listed_events
from monitor.readers.meanings.ratings import read_ratings
from monitor.readers.meanings.timing import time_column
from monitor.readers.tables.numbers import round_to_15_digits
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import read_numbers, read_shares

SAYS_DEFAULTS = re.compile(r"default(s|ed)|fail(ed|ures)|bankruptc|credit.?events", re.IGNORECASE)
_FLAG = re.compile(r"[01](\.0+)?|y|yes|n|no|t|true|f|false|x|ja|nein|oui|non|s[ií]|d|nd", re.IGNORECASE)
_OUTCOME = r"^(?!no).*(default|defaut|dflt|bankrupt|fail|ausfall|chargeoff|creditevent)|^def(flag|ind|\d.*)?$"
_HEALTHY = re.compile(r"current|performing|active|a?live|open|normal|(fully |re)?paid.*|matured|non?.?default\w*", re.I)
_DEFAULTED = re.compile(
    r"1(\.0+)?|y|yes|t|true|x|ja|oui|s[ií]|d|(in )?default.*|bankrupt.*|\w+.off|failed|non.?performing|npl", re.I
)


def has_default_dates(table: Table) -> bool:
    """Whether the dates are those of defaults. Loans close too, and firms file more than for bankruptcy."""
    key = "" if (column := time_column(table)) is None else table.keys[column]
    if key in ("closingdate", "dateclosed"):
        is_of_failures = SAYS_DEFAULTS.search(table.title()) or table.has("cert", "recovery")
        is_of_deals = table.has("maturity") or table.columns_like("branch|commitment|facility|tranche|deal")
        return bool(is_of_failures or table.find("name") in table.columns_like("^bank")) and not is_of_deals
    return key in DEFAULT_DATES and not ("fil" in key and table.columns_like("^form(type)?$|filingtype|accession"))


def outcome_column(table: Table) -> int | None:
    """The column that says of each row whether it defaulted, as a flag or as a status, or None."""
    for column in table.columns_like(_OUTCOME):
        if (texts := table.distinct(column)) and all(map(_FLAG.fullmatch, texts)):
            table.keys[column] = table.keys[column].removesuffix("flag") + "flag"  # `defaulted` is otherwise a date.
            return column
    statuses = table.columns_like("default|status|state$|outcome|performance|stage|event|label|class")
    return next((column for column in statuses if any(map(_HEALTHY.fullmatch, table.distinct(column)))), None)


def has_outcomes(table: Table) -> bool:
    """Whether a flag or a status says that some row defaulted."""
    return (column := outcome_column(table)) is not None and any(map(_DEFAULTED.fullmatch, table.distinct(column)))


def read_defaults(table: Table) -> list[Event]:
    """A default event for each good row that is one, sorted by time."""
    _keep_defaults(table)
    if (names := read_names(table)) is None:
        raise table.missing("name")
    counts = Counter(map(name_key, names))
    if repeated := {name_key(name): repr(name) for name in names if name and counts[name_key(name)] > 1}:
        way = "so if these are different obligors, choose a column that tells them apart with --column name=..."
        table.note(f"listed more than once: {some(repeated.values(), 3)}; a name defaults once, {way}")
    fields = {"name": names, "recovery": table.optional(lambda: _recoveries(table)), "sector": table.labels("sector")}
    events = listed_events(table, ["default"] * len(table), fields)
    if are_whole_months([event.instant for event in events]):
        harm = "the models take those of one day for a burst, so fits and forecasts overstate how defaults cluster"
        table.note(f"its defaults seem to be dated only by month, quarter or year; {harm}")
    return events


def _keep_defaults(table: Table) -> None:
    """Drop the rows that say that they are no default. Refuses a table with a flag that might say so."""
    filtered = {table.column_called(rule.subject) for rule in table.options.where}
    for at in set(table.columns_like("^restype$")) - filtered:
        rows = [row for row, text in enumerate(table.texts(at)) if text.upper() == "ASSISTANCE"]
        table.drop(rows, "RESTYPE is ASSISTANCE, so the bank did not fail")
    column = outcome_column(table)
    if has_default_dates(table):  # Another flag, such as `prepackaged bankruptcy`, is about the kind of default.
        column = column if column in table.columns_like("^(is|in)?default(ed|ind.*)?flag$") else None
        undated = [row for row, text in enumerate(table.texts(time_column(table) or 0)) if not text]
        table.drop(undated if table.has("exposure") and 2 * len(undated) > len(table) else (), "no date of default")
    is_doubtful = column is None and not has_default_dates(table) and not filtered - {None}
    if column is not None and column not in filtered:
        rows = [row for row, text in enumerate(table.texts(column)) if not _DEFAULTED.fullmatch(text)]
        table.drop(rows, f"column {table.label(column)!r} does not say default; --where chooses otherwise")
    elif is_doubtful and any(defaulted := list(map(is_default_rating, read_ratings(table)))):
        table.drop((row for row, is_so in enumerate(defaulted) if not is_so), "the rating is not D, SD or RD")
    for at, header in enumerate(table.headers if is_doubtful else ()):
        texts = sorted(table.distinct(at))
        is_code = len(texts) < len(table) or table.columns_like("stage|stat|event").count(at)
        if len(texts) > 1 and (all(map(_FLAG.fullmatch, texts)) or (is_code and set(texts) <= set("0123"))):
            way = f"if so, pass --where '{header}=VALUE' with the one of {some(texts)} that means default"
            way += f"; if all are, pass --where '{header}!='"
            raise table.account.refusal(f"column {header!r} may say which rows are defaults; {way}")


def _recoveries(table: Table) -> Floats:
    if table.has("recovery") or not (table.has("lgd") or (table.has("loss") and table.has("assets"))):
        return read_shares(table, "recovery")
    if table.has("lgd"):
        return round_to_15_digits(1 - read_shares(table, "lgd", fill=False))
    assets = read_numbers(table, "assets")
    rates = read_numbers(table, "loss") / np.where(assets > 0, assets, np.nan)
    outside = some(table.lines[row] for row in np.flatnonzero((rates < 0) | (rates > 1)).tolist())
    ratio = f"{table.account.columns['loss']} / {table.account.columns['assets']}"
    table.note(f"recovery is 1 - {ratio}" + (outside and f", held to between 0 and 1 on line {outside}"))
    return 1 - np.clip(rates, 0, 1)
