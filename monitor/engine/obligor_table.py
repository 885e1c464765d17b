"""What is known of each name while events are played: its number, pd, sector and rating."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from filters.evidence import Segment
from filters.numerics.arrays import Flags, Floats, Ints, Records
from monitor.domain.ratings import is_default_rating, is_unrated
from monitor.engine.book_state import OBLIGOR, BookState
from monitor.engine.holdings_columns import HoldingsColumns
from monitor.engine.lots import ASSUMED_LGD
from monitor.settings.setup import Setup


class ObligorTable:
    """Starts from a state, and leaves that as it was."""

    def __init__(self, setup: Setup, state: BookState, key_of: Callable[[str], str]) -> None:
        self._setup = setup
        self._key_of = key_of
        self._shared = state.numbers
        self.numbers = state.numbers
        self.names = state.names
        self._records = state.obligors.copy()
        self._spellings: dict[str, int] = {}
        self.segments = list(state.segments)
        self._segment_numbers: dict[tuple[str, str], int] = {one: place for place, one in enumerate(self.segments)}
        self.used_segments = set(state.used_segments)
        self._stated: tuple[int, Floats] | None = None
        """The time of the last holdings, and the pds that holdings of that time gave."""

    @property
    def records(self) -> Records:
        """Valid until the next new name."""
        return self._records[: len(self.names)]

    def freeze(self) -> None:
        """Makes later changes leave the present `numbers` and `names` alone."""
        self._shared = self.numbers

    def number(self, name: str) -> int:
        if (number := self._spellings.get(name)) is None:
            key = self._key_of(name)
            number = self._spellings[name] = self.numbers[key] if key in self.numbers else self._add(key, name)
        return number

    def numbers_of(self, names: Iterable[str]) -> Ints:
        return np.fromiter(map(self.number, names), np.int64)

    def members(self, index: int) -> Ints:
        return self.numbers_of(self._setup.indices[self._key_of(self.names[index])])

    def indices_of(self, obligor: int) -> list[tuple[int, int]]:
        """Each index that has come up and has this name: its obligor, and how many names it has."""
        key = self._key_of(self.names[obligor])
        return [
            (self.numbers[index], len(names))
            for index, names in self._setup.indices.items()
            if index in self.numbers and key in map(self._key_of, names)
        ]

    def describe(self, obligor: int, pd: float | None, sector: str | None, rating: str | None) -> None:
        """Takes what an event says of a name. A rating without a pd gives it from the table."""
        record = self._records[obligor]
        if pd is None and rating and self._setup.rules > 1:
            pd = self._setup.rating_pd(rating)
            record["unknown_rating"] = pd is None and not is_unrated(rating)
        elif pd is not None:
            record["unknown_rating"] = False
        if pd is not None:
            record["pd"] = pd
            record["pd_from_index"] = False
        if sector or rating:
            known = self.segments[record["segment"]]
            record["segment"] = self._segment((sector or known.sector, rating or known.rating))
        if record["listed"] and not math.isnan(record["pd"]):
            self.used_segments.add(int(record["segment"]))

    def describe_all(self, time: int, obligors: Ints, columns: HoldingsColumns, *, is_file: bool) -> Flags:
        """Takes what the rows of holdings say of their names, and returns which rows are rated as in default.

        A name takes the highest pd of its rows, in all holdings of one time, and the first sector and rating given.
        """
        records = self.records
        grades = set(columns.rating) - {""}
        in_default = set() if is_file else set(filter(is_default_rating, grades))
        ratings = np.array(columns.rating, dtype=object)
        defaulted = np.array(
            [one in in_default for one in columns.rating] if in_default else [False] * len(ratings), bool
        )
        ratings[defaulted] = ""
        pd = np.where(defaulted, np.nan, columns.pd)
        for row in np.flatnonzero(np.isnan(pd) & ~defaulted).tolist():
            pd[row] = np.nan if (found := self._setup.rating_pd(ratings[row])) is None else found
        earlier = self._stated[1] if self._stated and self._stated[0] == time else np.empty(0)
        stated = np.pad(earlier, (0, len(records) - len(earlier)), constant_values=np.nan)
        np.fmax.at(stated, obligors, pd)
        self._stated = time, stated
        names = np.unique(obligors)
        with_pd = names[~np.isnan(stated[names])]
        records["pd"][with_pd] = stated[with_pd]
        records["pd_from_index"][with_pd] = False
        records["unknown_rating"][np.unique(obligors[~defaulted])] = True
        records["unknown_rating"][with_pd] = False
        sectors = self._labels(0, obligors, np.array(columns.sector, dtype=object))[names]
        labels = zip(sectors, self._labels(1, obligors, ratings)[names], strict=True)
        records["segment"][names] = list(map(self._segment, labels))
        self.used_segments.update(np.unique(records["segment"][with_pd]).tolist())
        return defaulted

    def enlist(self, obligors: Ints | int) -> None:
        """Puts names in the universe, and the names of any index among them."""
        records = self.records
        records["listed"][obligors] = True
        records["ever_listed"][obligors] = True
        records["tracked"][obligors] |= records["alive"][obligors]
        if self._setup.indices:
            for index in np.atleast_1d(obligors)[np.atleast_1d(records["is_index"][obligors])].tolist():
                self._enlist_members(index)

    def delist(self, obligors: Ints) -> None:
        self.records["listed"][obligors] = False

    def _enlist_members(self, index: int) -> None:
        """A name that has no pd of its own takes that of the index."""
        members = self.members(index)
        self.enlist(members)
        records = self.records
        borrowing = members[np.isnan(records["pd"][members]) | records["pd_from_index"][members]]
        if not math.isnan(records["pd"][index]):
            records["pd"][borrowing] = records["pd"][index]
            records["pd_from_index"][borrowing] = True
        self.used_segments.update(records["segment"][members].tolist())

    def _add(self, key: str, name: str) -> int:
        if self.numbers is self._shared:
            self.numbers = dict(self.numbers)
            self.names = list(self.names)
        number = self.numbers[key] = len(self.names)
        self.names.append(name)
        if number >= len(self._records):
            room = np.zeros(number // 2 + 16, OBLIGOR)
            room["pd"] = np.nan
            room["lgd"] = ASSUMED_LGD
            room["alive"] = True
            self._records = np.concatenate([self._records, room])
        if key in self._setup.indices:
            self._records["is_index"][number] = True
        return number

    def _segment(self, labels: tuple[str, str]) -> int:
        if (number := self._segment_numbers.get(labels)) is None:
            number = self._segment_numbers[labels] = len(self.segments)
            self.segments.append(Segment(*labels))
        return number

    def _labels(self, field: int, obligors: Ints, given: NDArray[np.object_]) -> NDArray[np.object_]:
        """By obligor: the first sector or rating that its rows give, or else the one that it had."""
        labels = np.array([segment[field] for segment in self.segments], dtype=object)[self.records["segment"]]
        rows = np.flatnonzero(given != "")[::-1]
        labels[obligors[rows]] = given[rows]
        return labels
