"""Tables with one event a row: rating histories, and tables whose `type` column says what each row is."""

import re
from collections.abc import Mapping
from typing import Any, get_args

import msgspec
import numpy as np

from monitor.domain.events import AnyEvent, Event
from monitor.domain.instruments import instrument_named
from monitor.domain.ratings import DEFAULT_TABLE, RatingTable
from monitor.domain.times import format_instant
from monitor.readers.meanings.identity import read_names
from monitor.readers.meanings.ratings import rate
from monitor.readers.meanings.terms import with_sides
from monitor.readers.meanings.timing import read_tenors, read_times
from monitor.readers.tables import units
from monitor.readers.tables.dates import MATURITY_PIVOT
from monitor.readers.tables.table import Table

EVENT_TYPES: dict[str, type[Event]] = {kind.__struct_config__.tag: kind for kind in get_args(AnyEvent)}


def read_rating_changes(table: Table, scale: RatingTable) -> list[Event]:
    """A rating event for each good row, sorted by time. A withdrawal, such as WR, is sent as NR."""
    for at in table.columns_like("type|term|scale"):
        rows = (row for row, text in enumerate(table.texts(at)) if re.search(r"\b(ST|(?i:short.?term))\b", text))
        table.drop(rows, "a short-term rating")
    texts = table.texts(table.require("rating"))
    if (names := read_names(table)) is None:
        raise table.missing("name")
    own = table.optional(lambda: units.read_shares(table, "pd", fill=False))
    pds = own.copy()
    ratings = [rating or (text and "NR") for rating, text in zip(rate(table, pds, scale), texts, strict=True)]
    fields = {"name": names, "rating": ratings, "pd": own if scale is DEFAULT_TABLE else pds}
    return listed_events(table, ["rating"] * len(table), fields | {"sector": table.labels("sector")})


def read_typed(table: Table, event_type: str = "") -> list[Event]:
    """An event of `event_type`, or else of the row's own, for each good row. It takes the columns that it can use."""
    types = [event_type] * len(table) if event_type else [text.lower() for text in table.labels("type")]
    fields: dict[str, Any] = {field: table.labels(field) for field in ("series", "book", "sector", "rating", "tier")}
    fields |= {field: units.read_shares(table, field) for field in ("pd", "lgd")}
    fields |= {field: units.read_numbers(table, field) for field in ("level", "price", "spread_duration")}
    fields["name"] = read_names(table, required=False) or table.labels("name")
    fields["instrument"] = [instrument_named(text) or text for text in table.labels("instrument")]
    fields["recovery"] = table.optional(lambda: units.read_shares(table, "recovery"))
    fields |= {"upfront": units.read_upfronts(table), "coupon_bp": units.read_coupons(table)}
    if (column := table.use("exposure")) is not None:
        fields["exposure"] = with_sides(table, units.amounts(table, column, numbers := table.numbers(column)))
        table.fault_all(column, numbers.bad)
    if (column := table.use("spread")) is not None:
        fields["bp"] = units.spreads_in_bp(table, {column: (numbers := table.numbers(column))}, {})[column]
        table.fault_all(column, numbers.bad)
    terms = read_tenors(table) if set(types) == {"spread"} else table.labels("tenor")
    fields["tenor"] = [term * ("-" not in term) for term in terms]
    fields["maturity"] = [term * ("-" in term) for term in terms]
    if set(types) != {"spread"} and (column := table.use("maturity")) is not None:
        fields["maturity"] = [at and format_instant(at) for at in table.instants(column, pivot=MATURITY_PIVOT)]
    return listed_events(table, types, fields, has_ids=not event_type)


def listed_events(table: Table, types: list[str], fields: Mapping[str, Any], *, has_ids: bool = False) -> list[Event]:
    """Events sorted by time, from each row's type and its value in each field. An invalid row is marked as bad.

    In a vendor's list, `id` may be the issuer's, so it counts only if the table `has_ids` or revisions.
    """
    own = table.columns_like("^(id|revision|market|kind)$") if has_ids or "revision" in table.keys else []
    columns = {field: np.asarray(values, dtype=object).tolist() for field, values in fields.items()}
    columns |= {table.keys[at]: table.texts(at) for at in own}
    given = {field: values for field, values in columns.items() if any(map(_is_given, values))}
    dated = []
    for row, instant in enumerate(read_times(table)):
        if instant is None or table.lines[row] in table.faults:
            continue
        record = {field: values[row] for field, values in given.items() if _is_given(values[row])}
        record["time"] = format_instant(instant).removesuffix("T00:00:00Z")
        if types[row] == "spread":  # A row may state its quote in several ways, of which the event takes one.
            for key in ("upfront", "price", "coupon_bp") if "bp" in record else ("price",) * ("upfront" in record):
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


def _is_given(value: object) -> bool:
    return value is not None and value == value != ""
