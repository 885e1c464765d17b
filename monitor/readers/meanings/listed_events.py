"""Tables with one event a row: lists of defaults, and tables whose `type` column says what each row is."""

import math
from collections import Counter
from typing import Any, get_args

import msgspec
import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.events import AnyEvent, Event
from monitor.domain.names import name_key
from monitor.domain.times import format_instant
from monitor.readers.account import some
from monitor.readers.meanings.identity import read_names
from monitor.readers.meanings.timing import read_times
from monitor.readers.options import SHARE_UNITS
from monitor.readers.tables.dates import MATURITY_PIVOT
from monitor.readers.tables.numbers import round_to_15_digits
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import amounts, read_shares, scaled, spreads_in_bp

EVENT_TYPES: dict[str, type[Event]] = {kind.__struct_config__.tag: kind for kind in get_args(AnyEvent)}


def read_defaults(table: Table) -> list[Event]:
    """A default event for each good row, sorted by time."""
    _keep_failures(table)
    names = read_names(table)
    if names is None:
        raise table.missing("name")
    if repeated := [name for name, count in Counter(map(name_key, names)).items() if count > 1 and name]:
        spelled = {name_key(name): name for name in names}
        table.account.note(
            f"listed more than once: {some((repr(spelled[key]) for key in repeated), 3)}; a name defaults once, "
            "so if these are different obligors, choose a column that tells them apart with --column name=..."
        )
    recoveries = _listed(_default_recoveries(table))
    sectors = table.labels("sector")
    return _events(table, ["default"] * len(table), {"name": names, "recovery": recoveries, "sector": sectors})


def _keep_failures(table: Table) -> None:
    """Drop the banks that the FDIC kept open, which it lists beside those that failed."""
    filtered = {table.column_called(rule.subject) for rule in table.options.where}
    if "restype" in table.keys and (column := table.keys.index("restype")) not in filtered:
        rows = [row for row, text in enumerate(table.texts(column)) if text.upper() == "ASSISTANCE"]
        table.drop(rows, "RESTYPE is ASSISTANCE, so the bank did not fail")


def _default_recoveries(table: Table) -> Floats | None:
    if table.find("recovery") is None:
        if table.find("lgd") is not None and (lgds := read_shares(table, "lgd", fill=False)) is not None:
            return round_to_15_digits(1 - lgds)
        if table.find("loss") is not None and table.find("assets") is not None:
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


def read_typed(table: Table) -> list[Event]:
    """An event for each good row, sorted by time. Each takes the columns that its `type` has a field for."""
    types = [text.lower() for text in table.labels("type")]
    fields: dict[str, list[Any]] = {field: _listed(read_shares(table, field)) for field in ("recovery", "pd", "lgd")}
    fields |= {field: table.labels(field) for field in ("tenor", "series", "book", "sector", "rating")}
    if (column := table.use("name")) is not None:
        fields["name"] = table.texts(column)
    fields |= {key: table.texts(table.keys.index(key)) for key in ("id", "market", "kind") if key in table.keys}
    for field, key in (("spread", "bp"), ("level", "level"), ("exposure", "exposure")):
        if (column := table.use(field)) is not None:
            fields[key] = _listed(_quantity(table, field, column))
    if (column := table.use("maturity")) is not None:
        fields["maturity"] = [at and format_instant(at) for at in table.instants(column, pivot=MATURITY_PIVOT)]
    return _events(table, types, fields)


def _quantity(table: Table, field: str, column: int) -> Floats:
    numbers = table.numbers(column)
    if field == "spread":
        values = spreads_in_bp(table, {column: numbers}, {})[column]
    else:
        values = amounts(table, column, numbers) if field == "exposure" else scaled(numbers, "fraction", SHARE_UNITS)
    table.fault_all(column, numbers.bad)
    return values


def _listed(values: Floats | None) -> list[float | None]:
    return [] if values is None else [None if math.isnan(value) else value for value in values.tolist()]


def _events(table: Table, types: list[str], fields: dict[str, list[Any]]) -> list[Event]:
    """Events sorted by time, from each row's type and its value in each field. An invalid row is marked as bad."""
    given = {field: values for field, values in fields.items() if any(value not in (None, "") for value in values)}
    dated = []
    for row, instant in enumerate(read_times(table)):
        if instant is None or table.lines[row] in table.faults:
            continue
        record = {field: values[row] for field, values in given.items() if values[row] not in (None, "")}
        record["time"] = format_instant(instant).removesuffix("T00:00:00Z")
        try:
            if types[row] not in EVENT_TYPES:
                raise ValueError(f"type {types[row][:40]!r} is not one of {', '.join(EVENT_TYPES)}")
            event = msgspec.convert(record, EVENT_TYPES[types[row]])
            event.check()
            dated.append((instant, event))
        except (ValueError, msgspec.ValidationError) as error:
            table.fault(row, None, str(error).replace("Object missing required field", "there is no"))
    return [event for _, event in sorted(dated, key=lambda pair: pair[0])]
