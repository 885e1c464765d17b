"""Spread quotes and index closes from a table, as events sorted by time."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from filters.evidence import MAIN_INDEX
from filters.numerics.arrays import Flags, Floats, Ints
from monitor.domain.events import DEFAULT_RECOVERY, LARGEST_SPREAD, Event, Index, Spread
from monitor.domain.names import name_key
from monitor.domain.times import DAY, format_instant
from monitor.readers.account import some
from monitor.readers.fields import SPELLINGS
from monitor.readers.formats.json_text import unreadable
from monitor.readers.meanings.identity import has_names, read_names
from monitor.readers.meanings.listed_events import read_typed
from monitor.readers.meanings.series import QuoteSeries, has_repeated_dates, index_series, spread_series, text_columns
from monitor.readers.meanings.timing import read_tenors, read_times
from monitor.readers.meanings.upfronts import holds_upfronts
from monitor.readers.tables.numbers import Numbers
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import read_shares, spreads_in_bp

_CONTRACT_TERMS = (*SPELLINGS["tier"], "ccy", "currency", "docclause", "restructuring")
_SENIOR = re.compile(r"(SNRFOR|SNR|SR|SEN(IOR)?)(?!.*(SUB|NON|LAC|\bSEC)).*", re.IGNORECASE)
_SLICE = 10_000


@dataclass
class SeriesValues:
    """A table's values, one entry a cell. `name` and `tenor` are positions in `labels`."""

    row: Ints
    instant: Ints
    name: Ints
    tenor: Ints
    value: Floats
    labels: list[str]

    def take(self, chosen: Ints | Flags | slice) -> "SeriesValues":
        return SeriesValues(
            self.row[chosen],
            self.instant[chosen],
            self.name[chosen],
            self.tenor[chosen],
            self.value[chosen],
            self.labels,
        )

    def slices(self) -> Iterator[Iterator[tuple[int, str, str, str, float]]]:
        """The entries in slices of limited size, each entry as its row, time, name, tenor and value."""
        for start in range(0, len(self.row), _SLICE):
            part = self.take(slice(start, start + _SLICE))
            instants = part.instant.tolist()
            times = {instant: format_instant(instant).removesuffix("T00:00:00Z") for instant in set(instants)}
            names = map(self.labels.__getitem__, part.name.tolist())
            tenors = map(self.labels.__getitem__, part.tenor.tolist())
            yield zip(
                part.row.tolist(), map(times.__getitem__, instants), names, tenors, part.value.tolist(), strict=True
            )


def read_quotes(table: Table, frozen_days: int, rejects: list[Any]) -> Iterator[list[Event]]:
    """The table's spread events, in lists of limited size.

    Each bad cell is appended to `rejects`, and the rest of its row still counts. A quote that has not changed for more
    than `frozen_days` quoted days is left out; 0 keeps all.
    """
    _keep_one_contract(table)
    if holds_upfronts(table):
        return iter([read_typed(table, "spread")])
    has_mid = table.has("spread", "value")
    sides = [] if has_mid else [column for side in ("bid", "ask") if (column := table.use(side)) is not None]
    series = [QuoteSeries(column) for column in sides] if len(sides) == 2 else spread_series(table)
    numbers = {each.column: table.numbers(each.column) for each in series}
    values = spreads_in_bp(table, numbers, {each.column: each.unit for each in series if each.unit})
    for column, spreads in values.items():
        for row in np.flatnonzero((spreads < 0) | (spreads > LARGEST_SPREAD)).tolist():
            numbers[column].bad[row] = f"a spread must be from 0 to {LARGEST_SPREAD:,.0f} bp, not {spreads[row]:g}"
    if len(sides) == 2:
        bid = values[sides[0]]
        ask = values[sides[1]]
        series = series[:1]
        values[sides[0]] = np.where((bid == 0) | (ask == 0), 0.0, (bid + ask) / 2)
        table.fault_all(sides[1], numbers[sides[1]].bad)
        table.account.note("spreads are the middle of bid and ask")
    recoveries = _recoveries(table)
    entries = _gather(table, series, numbers, values, _quoted_names(table, series), read_tenors(table), rejects)
    entries = _without(table, entries, entries.value == 0, "a spread of 0 stands for a missing quote")
    order = np.lexsort((entries.tenor, entries.name, entries.instant))
    repeats = ~np.any([np.diff(column[order]) for column in (entries.instant, entries.name, entries.tenor)], axis=0)
    if repeats.sum() > 0.3 * len(order):
        cause = "many quotes share their name, time and tenor, and only the last of each counts"
        table.account.note(f"{cause}; if a column tells them apart, pass --column tenor=... or --where")
    if frozen_days:
        cause = f"frozen: unchanged for more than {frozen_days} quoted days; --frozen 0 keeps them"
        entries = _without(table, entries, _frozen(entries, frozen_days), cause)
    return (
        [
            Spread(time=time, name=name, bp=bp, tenor=tenor, recovery=recoveries[row])
            for row, time, name, tenor, bp in part
        ]
        for part in entries.slices()
    )


def read_closes(table: Table, rejects: list[Any]) -> Iterator[list[Event]]:
    """The table's index events, in lists of limited size. Each bad cell is appended to `rejects`."""
    series = index_series(table)
    if len(series) == 1 and "series" in table.options.set:
        series = [series[0]._replace(name=None)]
    names = table.labels("series", MAIN_INDEX)
    if not table.has("series") and len(set(own := read_names(table) or [])) > 1:
        names = own
    numbers = {each.column: table.numbers(each.column) for each in series}
    values = {column: each.values for column, each in numbers.items()}
    for each in series:
        for row in np.flatnonzero(values[each.column] < 0).tolist():
            if (each.name or names[row]) == MAIN_INDEX:
                numbers[each.column].bad[row] = f"the market index must be above 0, not {values[each.column][row]:g}"
    entries = _gather(table, series, numbers, values, names, [""] * len(table), rejects)
    is_main_index = np.array([label == MAIN_INDEX for label in entries.labels], dtype=bool)[entries.name]
    if table.keys[series[0].column] != "level" and "series" not in table.options.set:
        read = (
            "the market index" if name == MAIN_INDEX else f"series {name!r}"
            for name in map(entries.labels.__getitem__, np.unique(entries.name).tolist())
        )
        table.account.note(f"read as levels of {some(read)}; --set series=... or --set type=spread says otherwise")
    entries = _without(table, entries, is_main_index & (entries.value == 0), "a level of 0 stands for a missing one")
    return (
        [Index(time=time, level=level, series=name) for _, time, name, _, level in part] for part in entries.slices()
    )


def _quoted_names(table: Table, series: list[QuoteSeries]) -> list[str]:
    """Each row's name, for the series that have none. With `--set name`, a lone series loses its own, in place."""
    given = table.options.set.get("name")
    if not given and not has_names(table) and text_columns(table) and has_repeated_dates(table):
        raise table.missing("name", "give every row one with --set name=...")
    if len(series) == 1 and given:
        series[0] = series[0]._replace(name=None)
    if all(each.name for each in series):
        return [""] * len(table)
    if (names := read_names(table)) is not None:
        return names
    if not given:
        titled = (row[1] for row in table.above if len(row) > 1 and row[0].lower() in ("security", "ticker"))
        given = next(titled, None) or Path(table.account.file).name.partition(".")[0]
        table.account.note(f"it has no name column, so the name is {given!r}; --set name=... gives another")
    return [given] * len(table)


def _recoveries(table: Table) -> list[float]:
    def read() -> Floats:
        shares = read_shares(table, "recovery")
        for row in np.flatnonzero(shares == 1).tolist():
            table.fault(row, table.find("recovery"), "a quote's recovery must be below 1")
        return shares

    return np.nan_to_num(table.optional(read), nan=DEFAULT_RECOVERY).tolist()


def _keep_one_contract(table: Table) -> None:
    """Keep one of the tiers, currencies and clauses that Markit quotes for a name a day: senior, then commonest."""
    terms = [table.texts(column) for column, key in enumerate(table.keys) if key in _CONTRACT_TERMS]
    name = table.find("name")
    time = table.find("time")
    if name is None or len(set(contracts := list(zip(*terms, strict=True)))) < 2:
        return
    names = table.texts(name)
    days = [""] * len(table) if time is None else table.texts(time)
    of_name = Counter(zip(names, contracts, strict=True))
    of_all = Counter(contracts)
    senior = {contract: any(_SENIOR.fullmatch(term) for term in contract) for contract in of_all}
    best: dict[tuple[str, str], tuple[bool, int, int, tuple[str, ...]]] = {}
    for name_text, day, contract in zip(names, days, contracts, strict=True):
        score = (senior[contract], of_name[name_text, contract], of_all[contract], contract)
        best[name_text, day] = max(best.get((name_text, day), score), score)
    others = [row for row, contract in enumerate(contracts) if best[names[row], days[row]][-1] != contract]
    table.drop(others, "another tier, currency or clause than the name's usual senior one; --where chooses")


def _gather(
    table: Table,
    series: list[QuoteSeries],
    numbers: dict[int, Numbers],
    values: dict[int, Floats],
    names: list[str],
    tenors: list[str],
    rejects: list[Any],
) -> SeriesValues:
    """The usable cells of all the series, sorted by time. Each bad cell is appended to `rejects`.

    `numbers` and `values` are by column, before and after scaling. `names` and `tenors` are by row.
    """
    codes: dict[str, int] = {}

    def coded(texts: list[str]) -> Ints:
        return np.array([codes.setdefault(text, len(codes)) for text in texts], dtype=np.int64)

    times = {at: read_times(table) if at is None else table.instants(at) for at in {each.dates for each in series}}
    dated = {at: np.array([instant is not None for instant in each], dtype=bool) for at, each in times.items()}
    instants = {at: np.array([instant or 0 for instant in each], dtype=np.int64) for at, each in times.items()}
    valid = np.array([line not in table.faults for line in table.lines], dtype=bool)
    row_names = coded(names)
    row_tenors = coded(tenors)
    lines = np.array(table.lines, dtype=np.int64)
    parts = []
    for each in series:
        bad = numbers[each.column].bad
        present = ~np.isnan(values[each.column])
        bad |= dict.fromkeys(np.flatnonzero(present & ~dated[each.dates]).tolist(), "the date is missing")
        usable = valid.copy()
        usable[list(bad)] = False
        for row in (row for row in bad if valid[row]):
            rejects.append(unreadable(f"{table.place(row, each.column)}: {bad[row]}", table.record(row)))
        table.account.leave_out("missing", lines[usable & ~present & dated[each.dates]].tolist(), what="values")
        rows = np.flatnonzero(usable & present)
        name = coded([each.name]).repeat(len(rows)) if each.name else row_names[rows]
        tenor = coded([each.tenor]).repeat(len(rows)) if each.tenor else row_tenors[rows]
        parts.append((rows, instants[each.dates][rows], name, tenor, values[each.column][rows]))
    rows, instant, name, tenor, value = map(np.concatenate, zip(*parts, strict=True))
    return SeriesValues(rows, instant, name, tenor, value, list(codes)).take(np.lexsort((rows, instant)))


def _without(table: Table, entries: SeriesValues, dropped: Flags, cause: str) -> SeriesValues:
    if not dropped.any():
        return entries
    lines = [table.lines[row] for row in entries.row[dropped].tolist()]
    table.account.leave_out(cause, lines, entries.labels[entries.name[dropped][0]], what="values")
    return entries.take(~dropped)


def _frozen(entries: SeriesValues, most_days: int) -> Flags:
    """Which quotes repeat one value for over `most_days`. Only earlier ones count, so any replay sees the same."""
    keys: dict[str, int] = {}
    key_of_label = np.array([keys.setdefault(name_key(label), len(keys)) for label in entries.labels], dtype=np.int64)
    name = key_of_label[entries.name]
    order = np.lexsort((entries.tenor, name))
    name = name[order]
    tenor = entries.tenor[order]
    value = entries.value[order]
    day = entries.instant[order] // DAY
    starts_run = np.ones(len(order), dtype=bool)
    starts_run[1:] = (name[1:] != name[:-1]) | (tenor[1:] != tenor[:-1]) | (value[1:] != value[:-1])
    days_so_far = np.cumsum(np.diff(day, prepend=day[:1]) != 0)
    frozen = np.empty(len(order), dtype=bool)
    frozen[order] = days_so_far - np.maximum.accumulate(np.where(starts_run, days_so_far, 0)) >= most_days
    return frozen
