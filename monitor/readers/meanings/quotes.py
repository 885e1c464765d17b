"""Spread quotes and index closes from a table, as events sorted by time."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from filters.evidence import MAIN_INDEX
from filters.numerics.arrays import Flags, Floats, Ints, Records
from monitor.domain.events import DEFAULT_RECOVERY, LARGEST_SPREAD, Event, Index, Spread
from monitor.domain.names import name_key
from monitor.domain.times import DAY, format_instant
from monitor.readers.account import some
from monitor.readers.fields import SPELLINGS
from monitor.readers.formats.json_text import unreadable
from monitor.readers.meanings.identity import has_names, read_names
from monitor.readers.meanings.listed_events import read_typed
from monitor.readers.meanings.series import QuoteSeries, has_repeated_dates, index_series, spread_series, text_columns
from monitor.readers.meanings.timing import mark_maturities, read_tenors, read_times
from monitor.readers.meanings.upfronts import holds_upfronts
from monitor.readers.tables.numbers import Numbers
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import read_shares, spreads_in_bp

_CONTRACT_TERMS = (*SPELLINGS["tier"], "ccy", "currency", "docclause", "restructuring")
_SENIOR = re.compile(r"(SNRFOR|SNR|SR|SEN(IOR)?)(?!.*(SUB|NON|LAC|\bSEC)).*", re.IGNORECASE)
_CELL = np.dtype([("row", "i8"), ("instant", "i8"), ("name", "i8"), ("tenor", "i8"), ("value", "f8")])
_SLICE = 10_000


class SeriesValues(NamedTuple):
    """A table's values, one of the `cells` each. A cell's `name` and `tenor` are positions in `labels`."""

    cells: Records
    labels: list[str]

    def slices(self) -> Iterator[list[tuple[int, str, str, str, float]]]:
        """The cells in slices of limited size, each cell as its row, time, name, tenor and value."""
        labels = self.labels
        for start in range(0, len(self.cells), _SLICE):
            part = self.cells[start : start + _SLICE]
            times = {at: format_instant(at).removesuffix("T00:00:00Z") for at in np.unique(part["instant"]).tolist()}
            yield [(row, times[at], labels[name], labels[tenor], x) for row, at, name, tenor, x in part.tolist()]


def read_quotes(table: Table, rejects: list[Any]) -> Iterator[list[Event]]:
    """The table's spread events, in lists of limited size.

    Each bad cell is appended to `rejects`, and the rest of its row still counts. A quote that is frozen is left out.
    """
    _keep_one_contract(table)
    mark_maturities(table)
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
        bid, ask = values.values()
        series = series[:1]
        values[sides[0]] = np.where((bid == 0) | (ask == 0), 0.0, (bid + ask) / 2)
        table.fault_all(sides[1], numbers[sides[1]].bad)
        table.note("spreads are the middle of bid and ask")
    recoveries = table.optional(lambda: _recoveries(table), DEFAULT_RECOVERY).tolist()
    tiers = [tier or None for tier in table.labels("tier")]
    names = _quoted_names(table, series)
    in_bp = {each: Numbers(values[each.column], numbers[each.column].bad) for each in series}
    entries = _gather(table, in_bp, names, read_tenors(table), rejects)
    entries = _without(table, entries, entries.cells["value"] == 0, "a spread of 0 stands for a missing quote")
    if days := table.options.shared.frozen:
        cause = f"frozen: unchanged for more than {days} quoted days; --frozen 0 keeps them"
        entries = _without(table, entries, _frozen(table, entries, days), cause)

    def quote(row: int, time: str, name: str, tenor: str, bp: float) -> Event:
        if "-" in tenor:
            return Spread(time=time, name=name, bp=bp, maturity=tenor, recovery=recoveries[row], tier=tiers[row])
        return Spread(time=time, name=name, bp=bp, tenor=tenor, recovery=recoveries[row], tier=tiers[row])

    return (list(starmap(quote, part)) for part in entries.slices())


def read_closes(table: Table, rejects: list[Any]) -> Iterator[list[Event]]:
    """The table's index events, in lists of limited size. Each bad cell is appended to `rejects`."""
    series = index_series(table)
    if len(series) == 1 and "series" in table.options.set:
        series = [series[0]._replace(name=None)]
    names = table.labels("series", MAIN_INDEX)
    if not table.has("series") and len(set(own := read_names(table) or [])) > 1:
        names = own
    closes = {each: table.numbers(each.column) for each in series}
    for each, numbers in closes.items():
        rows = (row for row in np.flatnonzero(numbers.values < 0).tolist() if (each.name or names[row]) == MAIN_INDEX)
        numbers.bad |= {row: f"the market index must be above 0, not {numbers.values[row]:g}" for row in rows}
    entries = _gather(table, closes, names, [""] * len(table), rejects)
    read = [entries.labels[name] for name in np.unique(entries.cells["name"]).tolist()]
    if table.keys[series[0].column] != "level" and "series" not in table.options.set:
        shown = some("the market index" if name == MAIN_INDEX else f"series {name!r}" for name in read)
        table.note(f"read as levels of {shown}; --set series=... or --set type=spread says otherwise")
    is_zero = (np.array(entries.labels)[entries.cells["name"]] == MAIN_INDEX) & (entries.cells["value"] == 0)
    parts = _without(table, entries, is_zero, "a level of 0 stands for a missing one").slices()
    return ([Index(time=time, level=level, series=name) for _, time, name, _, level in part] for part in parts)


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
        table.note(f"it has no name column, so the name is {given!r}; --set name=... gives another")
    return [given] * len(table)


def _recoveries(table: Table) -> Floats:
    shares = read_shares(table, "recovery")
    table.fault_where(shares == 1, table.find("recovery"), "a quote's recovery must be below 1")
    return np.nan_to_num(shares, nan=DEFAULT_RECOVERY)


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
    table: Table, series: dict[QuoteSeries, Numbers], names: list[str], tenors: list[str], rejects: list[Any]
) -> SeriesValues:
    """The usable cells of the series, sorted by time, given each row's name and tenor. Bad ones go in `rejects`."""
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
    for each, numbers in series.items():
        bad = numbers.bad
        present = ~np.isnan(numbers.values)
        bad |= dict.fromkeys(np.flatnonzero(present & ~dated[each.dates]).tolist(), "the date is missing")
        usable = valid.copy()
        usable[list(bad)] = False
        for row in (row for row in bad if valid[row]):
            rejects.append(unreadable(f"{table.place(row, each.column)}: {bad[row]}", table.record(row)))
        table.account.leave_out("missing", lines[usable & ~present & dated[each.dates]].tolist(), what="values")
        rows = np.flatnonzero(usable & present)
        name = coded([each.name]).repeat(len(rows)) if each.name else row_names[rows]
        tenor = coded([each.tenor]).repeat(len(rows)) if each.tenor else row_tenors[rows]
        parts.append((rows, instants[each.dates][rows], name, tenor, numbers.values[rows]))
    cells = np.asarray(np.rec.fromarrays(list(map(np.concatenate, zip(*parts, strict=True))), _CELL))
    return SeriesValues(cells[np.lexsort((cells["row"], cells["instant"]))], list(codes))


def _without(table: Table, entries: SeriesValues, dropped: Flags, cause: str) -> SeriesValues:
    if len(cells := entries.cells[dropped]):
        lines = [table.lines[row] for row in cells["row"].tolist()]
        table.account.leave_out(cause, lines, entries.labels[cells["name"][0]], what="values")
    return entries._replace(cells=entries.cells[~dropped]) if len(cells) else entries


def _frozen(table: Table, entries: SeriesValues, most_days: int) -> Flags:
    """Which quotes repeat one value for over `most_days`. Only earlier ones count, so any replay sees the same."""
    name = np.unique(list(map(name_key, entries.labels)), return_inverse=True)[1][entries.cells["name"]]
    order = np.lexsort((entries.cells["tenor"], name))
    cells = entries.cells[order]
    is_same_series = (np.diff(name[order], prepend=-1) == 0) & (np.diff(cells["tenor"], prepend=-1) == 0)
    if (is_same_series & (np.diff(cells["instant"], prepend=-1) == 0)).sum() > 0.3 * len(cells):
        table.note("many quotes share name, time and tenor, and only the last counts; see --column tenor= and --where")
    goes_on = is_same_series & (np.diff(cells["value"], prepend=np.nan) == 0)
    days_so_far = np.cumsum(np.diff(cells["instant"] // DAY, prepend=-1) != 0)
    frozen = np.empty(len(order), dtype=bool)
    frozen[order] = days_so_far - np.maximum.accumulate(np.where(goes_on, 0, days_so_far)) >= most_days
    return frozen
