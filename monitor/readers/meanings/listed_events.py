"""Tables with one event a row: defaults, ratings, and tables whose `type` column says what each row is."""

import math
import re
from collections import Counter
from typing import Any, get_args

import msgspec
import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.events import AnyEvent, Event
from monitor.domain.names import name_key
from monitor.domain.ratings import DEFAULT_TABLE, RatingTable, is_default_rating
from monitor.domain.times import DAY, format_instant, to_datetime
from monitor.readers.account import some
from monitor.readers.meanings.identity import read_names
from monitor.readers.meanings.ratings import rate, read_ratings
from monitor.readers.meanings.terms import instrument_named, with_sides
from monitor.readers.meanings.timing import read_tenors, read_times
from monitor.readers.options import SHARE_UNITS
from monitor.readers.tables.dates import MATURITY_PIVOT
from monitor.readers.tables.numbers import round_to_15_digits
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import (
    amounts,
    read_coupons,
    read_numbers,
    read_shares,
    read_upfronts,
    scaled,
    spreads_in_bp,
)

EVENT_TYPES: dict[str, type[Event]] = {kind.__struct_config__.tag: kind for kind in get_args(AnyEvent)}

_FLAG_HEADER = re.compile(r"default|dflt|^def(flag|ind)?$|bankrupt|fail|chargeoff|creditevent")
_FLAG = re.compile(r"[01](\.0+)?|y|yes|n|no|t|true|f|false|x", re.IGNORECASE)
_STATUS_HEADER = re.compile(r"status|state$|outcome|performance|stage|event|label|class")
_HEALTHY = re.compile(
    r"current|performing|active|alive|healthy|(fully |pre|re)?paid.*|matured|non?[ -]?default\w*", re.I
)
_DEFAULTED = re.compile(
    r"1(\.0+)?|y|yes|t|true|x|(in )?default\w*|bankrupt\w*|(charged|written).?off|failed|non.?performing|npl", re.I
)


def outcome_column(table: Table) -> int | None:
    """The column that says of each row whether it defaulted, as a flag or as a status, or None."""
    for column, key in enumerate(table.keys):
        if _FLAG_HEADER.search(key) or _STATUS_HEADER.search(key):
            texts = set(table.sample(column, 100_000))
            is_flag = bool(texts) and _FLAG_HEADER.search(key) and all(map(_FLAG.fullmatch, texts))
            if is_flag or any(map(_HEALTHY.fullmatch, texts)):
                table.keys[column] = "defaultflag" if is_flag else "status"  # `defaulted` is otherwise a date.
                return column
    return None


def read_defaults(table: Table, *, are_default_dates: bool) -> list[Event]:
    """A default event for each good row that is one, sorted by time. The flag is what the dates' header says."""
    _keep_defaults(table, are_default_dates)
    names = read_names(table)
    if names is None:
        raise table.missing("name")
    if repeated := [name for name, count in Counter(map(name_key, names)).items() if count > 1 and name]:
        spelled = {name_key(name): name for name in names}
        table.account.note(
            f"listed more than once: {some((repr(spelled[key]) for key in repeated), 3)}; a name defaults once, "
            "so if these are different obligors, choose a column that tells them apart with --column name=..."
        )
    recoveries = _listed(table.optional(lambda: _default_recoveries(table)))
    fields: dict[str, list[Any]] = {"name": names, "recovery": recoveries, "sector": table.labels("sector")}
    events = _events(table, ["default"] * len(table), fields)
    _note_whole_months(table, [event.instant for event in events])
    return events


def _keep_defaults(table: Table, are_default_dates: bool) -> None:
    """Drop the rows that say that they are no default. Refuses a table that looks like a panel, and does not say."""
    filtered = {table.column_called(rule.subject) for rule in table.options.where}
    if "restype" in table.keys and (at := table.keys.index("restype")) not in filtered:
        rows = [row for row, text in enumerate(table.texts(at)) if text.upper() == "ASSISTANCE"]
        table.drop(rows, "RESTYPE is ASSISTANCE, so the bank did not fail")
    column = outcome_column(table)
    is_doubtful = not are_default_dates and not filtered - {None}
    if column is not None and column not in filtered and (not are_default_dates or _is_plain_flag(table, column)):
        rows = [row for row, text in enumerate(table.texts(column)) if not _DEFAULTED.fullmatch(text)]
        table.drop(rows, f"column {table.label(column)!r} does not say default; --where chooses otherwise")
    elif is_doubtful and any(defaulted := list(map(is_default_rating, read_ratings(table)))):
        table.drop((row for row, is_so in enumerate(defaulted) if not is_so), "the rating is not D, SD or RD")
    elif is_doubtful and (flags := [at for at in range(len(table.keys)) if set(table.texts(at)) == {"0", "1"}]):
        header = table.label(flags[0])
        cause = f"column {header!r} may say which rows are defaults; if so, pass --where '{header}=1'"
        raise table.account.refusal(f"{cause}; if all are, pass --where '{header}>=0'")


def _is_plain_flag(table: Table, column: int) -> bool:
    """Whether a column is about the default itself, and not its kind, as `Prepackaged bankruptcy` is."""
    return bool(re.fullmatch(r"(is.?|in.?)?default(ed)?.?(flag|ind\w*)?", table.headers[column], re.IGNORECASE))


def _note_whole_months(table: Table, instants: list[int]) -> None:
    days = Counter(1 if to_datetime(instant + DAY).day == 1 else to_datetime(instant).day for instant in instants)
    if len(instants) >= 10 and max(days.values()) >= 0.7 * len(instants) and len(set(instants)) > 2:
        table.account.note(
            "its defaults seem to be dated only by month, or by quarter or year; the models take those of one day "
            "for a burst, so fits and forecasts will overstate how defaults cluster"
        )


def _default_recoveries(table: Table) -> Floats:
    if not table.has("recovery") and table.has("lgd"):
        return round_to_15_digits(1 - read_shares(table, "lgd", fill=False))
    if not table.has("recovery") and table.has("loss") and table.has("assets"):
        return _recoveries_from_losses(table)
    return read_shares(table, "recovery")


def _recoveries_from_losses(table: Table) -> Floats:
    columns = [column for field in ("loss", "assets") if (column := table.use(field)) is not None]
    loss, assets = map(table.numbers, columns)
    table.fault_all(columns[0], loss.bad)
    table.fault_all(columns[1], assets.bad)
    rates = loss.values / np.where(assets.values > 0, assets.values, np.nan)
    note = f"recovery is 1 - {table.label(columns[0])} / {table.label(columns[1])}"
    if outside := [table.lines[row] for row in np.flatnonzero((rates < 0) | (rates > 1)).tolist()]:
        note += f", held to between 0 and 1 on line{'s' * (len(outside) > 1)} {some(outside)}"
    table.account.note(note)
    return 1 - np.clip(rates, 0, 1)


def read_rating_changes(table: Table, scale: RatingTable) -> list[Event]:
    """A rating event for each good row, sorted by time. A rating such as WR is a withdrawal, and is sent as NR."""
    if (names := read_names(table)) is None or (column := table.find("rating")) is None:
        raise table.missing("name" if names is None else "rating")
    texts = [rating or (text and "NR") for rating, text in zip(read_ratings(table), table.texts(column), strict=True)]
    own = table.optional(lambda: read_shares(table, "pd", fill=False))
    pds = own.copy()
    ratings, _ = rate(table, [text * (text != "NR") for text in texts], pds, scale)
    # The monitor's own table serves, unless another was given.
    fields: dict[str, list[Any]] = {
        "name": names,
        "pd": _listed(own if scale is DEFAULT_TABLE else pds),
        "sector": table.labels("sector"),
    }
    return _events(
        table, ["rating"] * len(table), fields | {"rating": [a or b for a, b in zip(ratings, texts, strict=True)]}
    )


def read_typed(table: Table, event_type: str = "") -> list[Event]:
    """An event for each good row, sorted by time. Each takes the columns that its type has a field for.

    The type is `event_type`, or else what the row's `type` column says.
    """
    types = [event_type] * len(table) if event_type else [text.lower() for text in table.labels("type")]
    fields: dict[str, list[Any]] = {field: _listed(read_shares(table, field)) for field in ("pd", "lgd")}
    fields |= {field: table.labels(field) for field in ("series", "book", "sector", "rating", "tier", "instrument")}
    fields["instrument"] = [text and (instrument_named(text) or text) for text in fields["instrument"]]
    fields["name"] = read_names(table, required=False) or table.labels("name")
    fields["recovery"] = _listed(table.optional(lambda: read_shares(table, "recovery")))
    fields["coupon_bp"] = _listed(read_coupons(table))
    fields["upfront"] = _listed(read_upfronts(table))
    fields |= {field: _listed(read_numbers(table, field)) for field in ("price", "spread_duration")}
    for field, key in (("spread", "bp"), ("level", "level"), ("exposure", "exposure")):
        if (column := table.use(field)) is not None:
            fields[key] = _listed(_quantity(table, field, column))
    if set(types) == {"spread"}:
        terms = read_tenors(table)
        fields["tenor"] = [None if "-" in term else term for term in terms]
        fields["maturity"] = [term if "-" in term else None for term in terms]
    elif (column := table.use("maturity")) is not None:
        fields["maturity"] = [at and format_instant(at) for at in table.instants(column, pivot=MATURITY_PIVOT)]
    fields.setdefault("tenor", table.labels("tenor"))
    return _events(table, types, fields if event_type else fields | _own_fields(table))


def _own_fields(table: Table) -> dict[str, list[Any]]:
    return {
        key: table.texts(table.keys.index(key)) for key in ("id", "revision", "market", "kind") if key in table.keys
    }


def _quantity(table: Table, field: str, column: int) -> Floats:
    numbers = table.numbers(column)
    if field == "spread":
        values = spreads_in_bp(table, {column: numbers}, {})[column]
    elif field == "exposure":
        values = with_sides(table, amounts(table, column, numbers))
    else:
        values = scaled(numbers, "fraction", SHARE_UNITS)
    table.fault_all(column, numbers.bad)
    return values


def _listed(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _events(table: Table, types: list[str], fields: dict[str, list[Any]]) -> list[Event]:
    """Events sorted by time, from each row's type and its value in each field. An invalid row is marked as bad."""
    # In a vendor's list, `id` is a row's number or the issuer's, which must not make two events one.
    if "revision" in table.keys:
        fields |= _own_fields(table)
    given = {field: values for field, values in fields.items() if any(value not in (None, "") for value in values)}
    dated = []
    for row, instant in enumerate(read_times(table)):
        if instant is None or table.lines[row] in table.faults:
            continue
        record = {field: values[row] for field, values in given.items() if values[row] not in (None, "")}
        record["time"] = format_instant(instant).removesuffix("T00:00:00Z")
        if types[row] == "spread" and (quoted := [key for key in ("bp", "upfront", "price") if key in record]):
            # A row may state one quote in several ways, of which the event takes one.
            for key in [*quoted[1:], *["coupon_bp"] * (quoted[0] == "bp")]:
                record.pop(key, None)
        try:
            if types[row] not in EVENT_TYPES:
                raise ValueError(f"type {types[row][:40]!r} is not one of {', '.join(EVENT_TYPES)}")
            event = msgspec.convert(record, EVENT_TYPES[types[row]], strict=False)
            event.check()
            dated.append((instant, event))
        except (ValueError, msgspec.ValidationError) as error:
            table.fault(row, None, str(error).replace("Object missing required field", "there is no"))
    return [event for _, event in sorted(dated, key=lambda pair: pair[0])]
