"""Every name's quotes: a `QuoteBook` that the engine writes to, and the frozen `QuoteTable` that states share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from filters.base import SPREAD_TENOR
from filters.numerics.arrays import Floats, Ints, Records
from filters.spreads import bootstrap as curves
from filters.spreads.index import DaySums
from filters.spreads.series import MEMBERS, SERIES, copied, filter_quotes, roll_back
from monitor.domain.discount import DiscountCurve
from monitor.domain.events import Rates
from monitor.domain.times import DAY, format_term
from monitor.engine.quote_ids import QuoteIds, SeenIds
from monitor.engine.quote_leaps import HeldQuote
from monitor.risk.spreads.pillars import PAST_QUOTE
from monitor.settings.core import SpreadSettings

_FAULTS = {curves.TOO_LOW: "implies a negative hazard", curves.TOO_HIGH: "is too high for any hazard"}


class Widening(NamedTuple):
    time: int
    name: str


def _no_numbers() -> Ints:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class QuoteTable:
    """Names are numbered as they first came, and spelled as they first came."""

    names: tuple[str, ...] = ()
    series: Records = field(default_factory=lambda: np.empty(0, SERIES))
    sums: Mapping[int, DaySums] = field(default_factory=dict)
    widenings: frozenset[Widening] = frozenset()
    ids: SeenIds = field(default_factory=SeenIds)
    held: tuple[HeldQuote, ...] = ()
    rates: Rates | None = None
    price_quotes: Records = field(default_factory=lambda: np.empty(0, PAST_QUOTE))
    """The quotes that stood when events priced the books' rows, by that time and then by name."""
    file_priced_at: int | None = None
    """When a restart brought the present portfolio file, and with it new prices. None: at the start."""
    # The rest follows from the above and the settings, and is not stored.
    numbers: Mapping[str, int] = field(default_factory=dict)
    first: Ints = field(default_factory=_no_numbers)
    """Each name's shortest tenor in `series`."""
    hazards: Floats = field(default_factory=lambda: np.empty(0))
    quoted_at: Ints = field(default_factory=_no_numbers)

    def cumulative_hazard(self, names: Ints, years: Floats | float) -> Floats:
        """Risk-neutral, as last quoted."""
        horizons = np.array(np.broadcast_to(years, len(names)), dtype=np.float64)
        return curves.cumulative_hazard(self.series, self.first, self.hazards, names, horizons)

    def curve(self, name: int) -> Records:
        """The name's series, by tenor."""
        return self.series[_linked(self.series, self.first[name])]

    @cached_property
    def leading(self) -> Ints:
        """For each name: its series nearest to five years, among those quoted on its latest day."""
        series = self.series
        if len(series) == len(self.first):
            return self.first
        name = series["name"]
        distance = np.abs(series["tenor"] - SPREAD_TENOR) + 1e3 * (self.quoted_at[name] // DAY - series["time"] // DAY)
        least = np.full(len(self.first), np.inf)
        np.minimum.at(least, name, distance)
        leading = self.first.copy()
        nearest = np.flatnonzero(distance == least[name])
        leading[name[nearest]] = nearest
        return leading

    def repriced(self, instant: int) -> "QuoteTable":
        """The table for a new portfolio file, whose prices go with the quotes that stand at this instant."""
        series = copied(self.series)
        series["priced_bp"] = series["bp"]
        series["priced_time"] = series["time"]
        return replace(self, series=series, file_priced_at=instant)

    def faults(self) -> dict[int, str]:
        """By name: the quotes that are left out of its curve, and why."""
        faults: dict[int, list[str]] = {}
        bad = np.flatnonzero(self.hazards <= curves.TOO_LOW)
        for at in bad[np.argsort(self.series["tenor"][bad], kind="stable")]:
            one = self.series[at]
            fault = f"the {format_term(one['tenor'])} quote of {one['bp']:g} bp {_FAULTS[self.hazards[at]]}"
            faults.setdefault(int(one["name"]), []).append(fault)
        return {name: "; ".join(texts) for name, texts in faults.items()}


def discount_curve(rates: Rates | None, settings: SpreadSettings) -> DiscountCurve:
    return DiscountCurve.flat(settings.discount_rate) if rates is None else rates.curve()


class QuoteCounts(NamedTuple):
    repeated: int
    late: int


class QuoteBook:
    def __init__(self, table: QuoteTable, settings: SpreadSettings, key_of: Callable[[str], str]) -> None:
        self._settings = settings
        self._key_of = key_of
        self._ids = QuoteIds(table.ids)
        self._file_priced_at = table.file_priced_at
        self.held = table.held
        self.rates = table.rates
        self.price_quotes = table.price_quotes
        self._open(table)

    def __len__(self) -> int:
        """How many names are quoted."""
        return len(self._names)

    def _open(self, table: QuoteTable) -> None:
        key_of = self._key_of
        self._table: QuoteTable | None = None
        self._names = list(table.names)
        self._numbers = dict(table.numbers) or {key_of(name): number for number, name in enumerate(table.names)}
        self._spellings: dict[str, int] = {}
        self._shared = table.names, table.numbers or dict(self._numbers)
        self._series = copied(table.series)
        self._size = len(table.series)
        self._sums = table.sums
        self._widenings = table.widenings
        self._has_tiers = bool(table.series["tier"].any())
        self._touched = np.zeros(len(self._names), dtype=np.bool_)
        if len(table.first) == len(table.names):
            self._table = table
            self._first = table.first.copy()
            self._hazards = table.hazards
            self._quoted_at = table.quoted_at
        else:  # As stored: the curves are still to be built.
            self._first = _heads(table)
            self._hazards = np.empty(0)
            self._quoted_at = _no_numbers()
            self._touched[:] = True

    def number(self, names: list[str], limit: int) -> Ints:
        """Each name's number, or -1 for a new name past the limit."""
        try:
            return np.fromiter(map(self._spellings.__getitem__, names), np.int64, len(names))
        except KeyError:
            return np.fromiter((self._number(name, limit) for name in names), np.int64, len(names))

    def _number(self, name: str, limit: int) -> int:
        if (number := self._spellings.get(name)) is not None:
            return number
        key = self._key_of(name)
        if key not in self._numbers:
            if len(self._names) >= limit:
                return -1
            self._numbers[key] = len(self._names)
            self._names.append(name)
        if len(self._spellings) < 2 * limit:
            self._spellings[name] = self._numbers[key]
        return self._numbers[key]

    def apply(self, quotes: Records, priced_until: int) -> QuoteCounts:
        """Take quotes whose `name` is a number from `number`, which has been given only names that are quoted.

        The portfolio file's prices go with the quotes up to the instant `priced_until`.
        """
        self._table = None
        self._make_room(len(quotes))
        fresh = quotes[self._ids.are_new(quotes)] if quotes["id"].any() else quotes
        repeated = len(quotes) - len(fresh)
        late = 0
        self._has_tiers |= bool(fresh["tier"].any())
        if self._has_tiers:
            fresh = self._of_best_tiers(fresh)
        for run in np.split(fresh, np.flatnonzero(fresh["revision"])):
            if len(run) and run["revision"][0] and run["id"][0]:
                places = _linked(self._series, self._first[run["name"][0]])
                own = self._series[places]
                self._take_back(places[(own["id"] == run["id"][0]) & (own["tenor"] == run["tenor"][0])])
            counts = self._filter(run, priced_until)
            repeated += counts.repeated
            late += counts.late
        return QuoteCounts(repeated, late)

    def series_of(self, key: str, tenor: float | None, since: int) -> Ints:
        """The series of the name with this key that have seen a quote dated `since` or later. None is any tenor."""
        places = _linked(self._series, self._first[self._numbers[key]] if key in self._numbers else -1)
        own = self._series[places]
        return places[(own["seen"] >= since) & (tenor is None or own["tenor"] == tenor)]

    def has_seen(self, mark: int) -> bool:
        return mark in self._ids

    def withdraw(self, places: Ints, since: int, mark: int) -> bool:
        """Take out these series' quotes from `since` on, unless the mark has come before. Returns whether it is new."""
        self._table = None
        if is_new := self._ids.is_first(mark):
            self._roll_back(places, since)
        return is_new

    def cancel(self, hashed_id: int, revision: int) -> bool:
        """Take out the quotes with this id that are their series' newest. Returns whether there were any."""
        self._table = None
        if len(places := self._ids.cancel(hashed_id, revision, self._series[: self._size])):
            self._take_back(places)
        return bool(len(places))

    def _filter(self, quotes: Records, priced_until: int) -> QuoteCounts:
        settings = self._settings
        self._size, repeated, late, sums, events = filter_quotes(
            self._series,
            self._first,
            self._size,
            self._touched,
            quotes,
            settings.wild_ratio,
            settings.credit_event_bp or math.inf,
            priced_until,
        )
        self._add_sums(sums)
        if len(events):
            self._widenings |= {Widening(time, self._names[name]) for name, time in events.tolist()}
        return QuoteCounts(repeated, late)

    def _of_best_tiers(self, quotes: Records) -> Records:
        """The quotes of each name's best tier so far. A name that gets a better one starts its curve again."""
        known = np.where(self._first >= 0, self._series["tier"][self._first], np.iinfo(np.int32).max)
        best = known.copy()
        np.minimum.at(best, quotes["name"], quotes["tier"])
        for name in np.flatnonzero((best < known) & (self._first >= 0)).tolist():
            places = _linked(self._series, self._first[name])
            self._roll_back(places, int(self._series["time"][places].max()) // DAY * DAY)
            self._series["bp"][places] = 0
            self._first[name] = -1
        return quotes[quotes["tier"] == best[quotes["name"]]]

    def _take_back(self, places: Ints) -> None:
        """Take out the newest quote of each of these series."""
        for place in places.tolist():
            self._roll_back(np.array([place]), int(self._series["seen"][place]))

    def _roll_back(self, places: Ints, since: int) -> None:
        self._add_sums(roll_back(self._series, self._first, places, since))
        numbers = self._series["name"][places]
        self._touched[numbers] = True
        names = {self._names[number] for number in numbers.tolist()}
        if wrong := {one for one in self._widenings if one.name in names and one.time >= since}:
            self._widenings -= wrong

    def _compact(self) -> None:
        """Drop the series that have no quote left, and the names that have no series."""
        series = self._series[: self._size]
        kept = series["bp"] > 0
        named = self._first >= 0
        if kept.all() and named.all():
            return
        numbers = np.cumsum(named) - 1
        series = series[kept]
        series["name"] = numbers[series["name"]]
        series["next"] = np.where(series["next"] >= 0, (np.cumsum(kept) - 1)[series["next"]], -1)
        self.price_quotes = self.price_quotes[named[self.price_quotes["name"]]]
        self.price_quotes["name"] = numbers[self.price_quotes["name"]]
        names = tuple(name for name, is_kept in zip(self._names, named.tolist(), strict=True) if is_kept)
        self._open(QuoteTable(names, series, self._sums, self._widenings))
        self._table = None

    def _make_room(self, quotes: int) -> None:
        if (new := len(self._names) - len(self._first)) > 0:
            self._first = np.pad(self._first, (0, new), constant_values=-1)
            self._touched = np.pad(self._touched, (0, new))
        if self._size + quotes > len(self._series):
            room = np.zeros(self._size * 3 // 2 + quotes, SERIES)  # What is never written to takes no memory.
            room[: self._size].view(np.uint8)[:] = self._series[: self._size].view(np.uint8)
            self._series = room

    def _add_sums(self, changes: Ints) -> None:
        sums = dict(self._sums)
        for day, before, *change in changes[changes[:, 2:].any(axis=1)].tolist():
            rows = dict(sums.get(day, {}))
            rows[before] = tuple(map(sum, zip(rows.get(before, [0] * len(change)), change, strict=True)))
            if rows[before][MEMBERS] == 0:
                del rows[before]
            sums[day] = rows
            if not rows:
                del sums[day]
        self._sums = sums

    def table(self) -> QuoteTable:
        """The table as it stands. It is the same object as before if nothing has changed."""
        if self._table is None:
            self._compact()
        table = self._table or self._built()
        if table.held != self.held or table.rates is not self.rates or table.price_quotes is not self.price_quotes:
            table = replace(table, held=self.held, rates=self.rates, price_quotes=self.price_quotes)
        self._table = table
        return table

    def _built(self) -> QuoteTable:
        series = copied(self._series[: self._size])
        self._hazards = np.pad(self._hazards, (0, self._size - len(self._hazards)))
        self._quoted_at = np.pad(self._quoted_at, (0, len(self._first) - len(self._quoted_at)))
        first = self._first.copy()
        settings = self._settings
        curves.bootstrap(
            series,
            first,
            np.flatnonzero(self._touched),
            settings.discount_rate,
            round(min(settings.stale_days, 1e5) * DAY),
            self._hazards,
            self._quoted_at,
        )
        self._touched[:] = False
        if len(self._shared[0]) != len(self._names):
            self._shared = tuple(self._names), dict(self._numbers)
        return QuoteTable(
            self._shared[0],
            series,
            self._sums,
            self._widenings,
            self._ids.seen(),
            self.held,
            self.rates,
            self.price_quotes,
            self._file_priced_at,
            self._shared[1],
            first,
            self._hazards,
            self._quoted_at,
        )


def _linked(series: Records, first: int) -> Ints:
    """The series that follow from one, itself included. -1 gives none."""
    places = []
    at = int(first)
    while at >= 0:
        places.append(at)
        at = int(series[at]["next"])
    return np.array(places, dtype=np.int64)


def _heads(table: QuoteTable) -> Ints:
    is_head = np.ones(len(table.series), dtype=np.bool_)
    is_head[table.series["next"][table.series["next"] >= 0]] = False
    first = np.full(len(table.names), -1)
    first[table.series["name"][is_head]] = np.flatnonzero(is_head)
    return first
