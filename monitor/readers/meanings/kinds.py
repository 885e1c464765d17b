"""What a table holds. Where that is unclear, the refusal says what the table looks like and what is missing."""

from monitor.domain.errors import InputError
from monitor.domain.ratings import SCALE, is_default_rating, rating_key
from monitor.readers.account import some
from monitor.readers.fields import HOLDING_DATES
from monitor.readers.meanings.defaults import SAYS_DEFAULTS, has_default_dates, has_outcomes
from monitor.readers.meanings.identity import has_names
from monitor.readers.meanings.listed_events import EVENT_TYPES
from monitor.readers.meanings.series import mark_ticker_columns, series_kind, value_columns
from monitor.readers.meanings.timing import snapshot_column, time_column
from monitor.readers.tables.headers import field_of
from monitor.readers.tables.table import Table


def event_kind(table: Table) -> str | None:
    """The type of the table's events, `mixed` where a column gives each row's, or None where nothing tells."""
    mark_ticker_columns(table)
    _mark_rating_column(table)
    is_panel = has_outcomes(table)
    for column in table.candidates("type")[:1]:
        types = [text.lower() in EVENT_TYPES for text in table.sample(column)]
        if any(types) and (all(types) or table.keys[column] == "type" or not table.has("rating")):
            return "mixed"
    if given := table.options.set.get("type"):
        if given not in EVENT_TYPES:
            raise table.account.refusal(f"--set type={given}: choose from {', '.join(EVENT_TYPES)}")
        if given == "default" and not has_default_dates(table) and table.has("spread"):
            raise table.account.refusal("it has spreads, but --set type=default applies; write --set FILE:type=default")
        return given
    if has_default_dates(table):
        return "default"
    if table.has("exposure") and (table.has("pd") or not (table.has("spread", "upfront") or is_panel)):
        has_one_date = any(len(table.distinct(at)) == 1 for at, key in enumerate(table.keys) if key in HOLDING_DATES)
        is_dated = has_names(table) and (has_one_date or snapshot_column(table) is not None)
        if is_dated or table.has("pd"):
            return "holdings" if is_dated else None
    if table.find("time") in table.columns_like("^closingdate$") and table.has("spread", "rating"):
        return None  # A list of deals: the margin at which one closed is no quote.
    if (kind := series_kind(table)) or (time_column(table) is None and "time" not in table.options.set):
        return kind
    unknown = [at for at in value_columns(table) if field_of(table.headers[at]) not in ("name", "cert", "lgd")]
    has_recoveries = table.has("recovery", "lgd") and not unknown and not table.has("exposure", "rating")
    says_so = SAYS_DEFAULTS.search(table.title()) or "restype" in table.keys
    is_history = any(is_default_rating(text) for at in table.candidates("rating") for text in table.distinct(at))
    if has_names(table) and (is_panel or has_recoveries or says_so) and (table.has("exposure") or not is_history):
        table.note("read as a list of defaults; --set type=... says otherwise")
        return "default"
    return "rating" if table.has("rating") and not table.has("exposure") else None


def _mark_rating_column(table: Table) -> None:
    """Where no header names the rating, take the one column of agencies' ratings that is not the earlier rating."""
    if not table.has("rating", "exposure") and "rating" not in table.options.column and has_names(table):
        samples = {at: table.sample(at) for at in table.columns_like("^(?!.*(last|prev|prior|old|from|before|alt))")}
        rated = {at: sum(len(text) > 1 and rating_key(text) in SCALE for text in samples[at]) for at in samples}
        found = [at for at in samples if rated[at] > len(samples[at]) / 4 and not field_of(table.headers[at])]
        if len(found) == 1:
            table.keys[found[0]] = "rating"


def holds_portfolio(table: Table) -> bool:
    """Whether a table is a portfolio rather than events, for a file whose kind the user did not give."""
    mark_ticker_columns(table)
    if not table.has("exposure"):
        return table.has("pd") and time_column(table) is None
    is_undated = (kind := event_kind(table)) != "mixed" and time_column(table) is None
    return "type" not in table.options.set and (kind in (None, "holdings") or is_undated)


def unknown_kind(table: Table) -> InputError:
    """The refusal of a table whose kind nothing tells."""
    if holds_portfolio(table) and (has_names(table) or table.has("pd")):
        way = "pass it with --portfolio or, if it is all that a book held on its date, with --set type=holdings"
        way += ". If each row is a rating action, pass --set type=rating" * table.has("rating")
        return table.account.refusal(f"it looks like a portfolio, not events; {way}")
    if time_column(table) is None and "time" not in table.options.set:
        return table.missing("time", "give every row one with --set time=2024-01-31")
    if not has_names(table):
        looks = "figures with no column of names (--column name=...); if each column is one name's spread or an index"
        way = "--set type=spread or --set type=index"
    elif value_columns(table):
        looks = "names and dates beside unknown figures; if a column holds quotes of CDS"
        way = "--set type=spread and --column spread=, upfront= or price="
    else:
        looks = "names and dates, but not what happened; if a column holds ratings"
        way = "--column rating=..."
    way += "; only if every row is a default, --set type=default" * has_names(table)
    return table.account.refusal(f"columns {some(map(repr, table.headers), 30)} look like {looks}, pass {way}")
