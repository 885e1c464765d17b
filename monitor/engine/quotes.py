"""Every name's quotes: a `QuoteBook` that the engine writes to, and the frozen `QuoteTable` that states share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Floats, Ints, Records
from filters.spreads import bootstrap as curves
from filters.spreads.index import DaySums
from filters.spreads.series import MEMBERS, SERIES, copied, filter_quotes
from monitor.domain.times import DAY, format_term
from monitor.settings.core import SpreadSettings

REMEMBERED_IDS = 65_536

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
    recent_ids: Ints = field(default_factory=_no_numbers)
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
        places = []
        at = int(self.first[name])
        while at >= 0:
            places.append(at)
            at = int(self.series[at]["next"])
        return self.series[places]

    def faults(self) -> dict[int, str]:
        """By name: the quotes that are left out of its curve, and why."""
        faults: dict[int, list[str]] = {}
        bad = np.flatnonzero(self.hazards <= curves.TOO_LOW)
        for at in bad[np.argsort(self.series["tenor"][bad], kind="stable")]:
            one = self.series[at]
            fault = f"the {format_term(one['tenor'])} quote of {one['bp']:g} bp {_FAULTS[self.hazards[at]]}"
            faults.setdefault(int(one["name"]), []).append(fault)
        return {name: "; ".join(texts) for name, texts in faults.items()}


class QuoteCounts(NamedTuple):
    repeated: int
    late: int


class QuoteBook:
    def __init__(self, table: QuoteTable, settings: SpreadSettings, key_of: Callable[[str], str]) -> None:
        self._settings = settings
        self._key_of = key_of
        self._table: QuoteTable | None = None
        self._names = list(table.names)
        self._numbers = dict(table.numbers) or {key_of(name): number for number, name in enumerate(table.names)}
        self._spellings: dict[str, int] = {}
        self._shared = table.names, table.numbers or dict(self._numbers)
        self._series = copied(table.series)
        self._size = len(table.series)
        self._sums = table.sums
        self._widenings = table.widenings
        self._ids = dict.fromkeys(table.recent_ids.tolist())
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

    def apply(self, quotes: Records) -> QuoteCounts:
        """Take quotes whose `name` is a number from `number`, which has been given only names that are quoted."""
        self._table = None
        fresh = self._unseen(quotes)
        self._make_room(len(fresh))
        settings = self._settings
        self._size, repeated, late, sums, events = filter_quotes(
            self._series,
            self._first,
            self._size,
            self._touched,
            fresh,
            settings.wild_ratio,
            settings.credit_event_bp or math.inf,
        )
        self._add_sums(sums)
        if len(events):
            self._widenings |= {Widening(time, self._names[name]) for name, time in events.tolist()}
        return QuoteCounts(repeated + len(quotes) - len(fresh), late)

    def _unseen(self, quotes: Records) -> Records:
        if not quotes["id"].any():
            return quotes
        # An id counts for its name and tenor only, as feeds give one id to a whole curve.
        marks = quotes["id"] ^ (quotes["name"] << 20) ^ quotes["tenor"].view(np.int64)
        keep = np.ones(len(quotes), dtype=np.bool_)
        for place in np.flatnonzero(quotes["id"]).tolist():
            keep[place] = (mark := int(marks[place])) not in self._ids
            self._ids[mark] = None
            if len(self._ids) == 2 * REMEMBERED_IDS:
                self._ids = dict.fromkeys(list(self._ids)[REMEMBERED_IDS:])
        return quotes[keep]

    def _make_room(self, quotes: int) -> None:
        if (new := len(self._names) - len(self._first)) > 0:
            self._first = np.pad(self._first, (0, new), constant_values=-1)
            self._touched = np.pad(self._touched, (0, new))
        if self._size + quotes > len(self._series):
            self._series = np.concatenate([self._series, np.zeros(quotes + self._size // 2, SERIES)])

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
        if self._table is None:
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
            ids = np.fromiter(self._ids, np.int64, len(self._ids))
            self._table = QuoteTable(
                self._shared[0],
                series,
                self._sums,
                self._widenings,
                ids,
                self._shared[1],
                first,
                self._hazards,
                self._quoted_at,
            )
        return self._table


def _heads(table: QuoteTable) -> Ints:
    is_head = np.ones(len(table.series), dtype=np.bool_)
    is_head[table.series["next"][table.series["next"] >= 0]] = False
    first = np.full(len(table.names), -1)
    first[table.series["name"][is_head]] = np.flatnonzero(is_head)
    return first
