"""The books as they stand, in the form that risk takes: living names only, with indices shared out and totals added."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from filters.evidence import Segment
from filters.numerics.arrays import Flags, Floats, Ints, Records
from monitor.domain.books import Book
from monitor.domain.instruments import LOAN, TERMS
from monitor.engine.book_fold import BookFold
from monitor.engine.counted_defaults import CountedDefault, NameDefaults, defaults_by_name
from monitor.engine.lots import LOT, Origin
from monitor.engine.universe_changes import renumbered
from monitor.settings.setup import Setup


class KeyedLink(NamedTuple):
    source: str
    target: str
    multiplier: float


class FiredLink(NamedTuple):
    """A link whose source has defaulted."""

    time: int
    target: int
    multiplier: float


class _Numbering(NamedTuple):
    """The file's names in its order, and then those that events brought in, sorted by key."""

    numbers: Mapping[str, int]
    names: list[str]
    sources: Ints
    """Each one's number in the `BookState`."""
    places: Ints
    """The other way round, with -1 for a name that is in no book or has no pd."""


@dataclass(frozen=True, eq=False)
class Holdings:
    """Arrays are by obligor: each name that has a pd and that a book lists, or once did."""

    fold: BookFold
    numbering: _Numbering
    segments: tuple[Segment, ...]
    segment_numbers: Ints
    """From the `BookState`'s numbers to places in `segments`."""
    segment: Ints
    base_hazard: Floats
    """With the multipliers of fired links."""
    alive: Flags
    fired: list[FiredLink]
    books: dict[str, Book]
    by_name: Mapping[str, NameDefaults]
    """By name key."""
    changes: Mapping[int, bytes]
    """By day: the `CHANGE` records of the universe. Those of the portfolio file come first."""

    @property
    def start(self) -> int:
        return self.fold.start

    @property
    def numbers(self) -> Mapping[str, int]:
        """By name key."""
        return self.numbering.numbers

    @property
    def names(self) -> list[str]:
        return self.numbering.names

    @cached_property
    def own_pd(self) -> Floats:
        """The one-year pd that the portfolio, an event or a rating gave, without links and the models' factor."""
        return self.fold.state.obligors["pd"][self.numbering.sources]

    @cached_property
    def defaults(self) -> list[CountedDefault]:
        every = (default for one in self.by_name.values() for default in one.defaults)
        return sorted(every, key=lambda default: (default.time, default.name))

    @cached_property
    def in_default(self) -> frozenset[str]:
        """The keys of the names that have defaulted and not emerged, in a book or not."""
        state = self.fold.state
        alive = state.obligors["alive"]
        return frozenset(key for key, one in self.by_name.items() if one.defaults and not alive[state.numbers[key]])

    @cached_property
    def realized_losses(self) -> dict[str, float]:
        losses = defaultdict(list)
        for default in self.defaults:
            for book, loss in default.losses.items():
                losses[book].append(loss)
        return {book: math.fsum(losses[book]) for book in self.books}

    @cached_property
    def repeats(self) -> int:
        return sum(one.repeats for one in self.by_name.values())


def hold(setup: Setup, market: str, fold: BookFold, previous: Holdings | None) -> Holdings:
    """`previous` must have the same setup. Books that have not changed stay the same objects."""
    if previous and previous.fold is fold:
        return previous
    state = fold.state
    numbering = _numbering(fold, previous)
    in_file = sorted(state.segments[number] for number in fold.first.used_segments)
    segments = (*in_file, *sorted(state.segments[number] for number in state.used_segments - fold.first.used_segments))
    position = {segment: place for place, segment in enumerate(segments)}
    segment_numbers = np.array([position.get(segment, 0) for segment in state.segments], dtype=np.int64)
    obligors = state.obligors[numbering.sources]
    segment = segment_numbers[obligors["segment"]]
    hazard = -np.log1p(-obligors["pd"])
    totals = {total: books for total, books in setup.totals.items() if setup.market_of_book(total) == market}
    by_name = defaults_by_name(fold, totals, previous.by_name if previous else {})
    fired = [
        FiredLink(by_name[link.source].defaults[-1].time, numbering.numbers[link.target], link.multiplier)
        for link in keyed_links(setup, fold)
        if link.source in state.numbers
        and not state.obligors["alive"][state.numbers[link.source]]
        and link.target in numbering.numbers
    ]
    for link in fired:
        hazard[link.target] *= link.multiplier
    changes = _changes(fold, segment_numbers, previous)
    alive = obligors["alive"].copy()
    holdings = Holdings(fold, numbering, segments, segment_numbers, segment, hazard, alive, fired, {}, by_name, changes)
    holdings.books.update(sorted(_books(setup, holdings, totals, previous).items()))
    return holdings


def keyed_links(setup: Setup, fold: BookFold) -> list[KeyedLink]:
    return [KeyedLink(fold.key_of(one.source), fold.key_of(one.target), one.multiplier) for one in setup.settings.links]


def _numbering(fold: BookFold, previous: Holdings | None) -> _Numbering:
    state = fold.state
    counted = state.obligors["ever_listed"] & ~state.obligors["is_index"] & ~np.isnan(state.obligors["pd"])
    known = previous.numbering if previous else None
    if (
        known
        and previous
        and previous.fold.state.numbers is state.numbers
        and np.array_equal(known.places >= 0, counted)
    ):
        return known
    keys = list(state.numbers)
    chosen = np.flatnonzero(counted)
    in_file = int(np.searchsorted(chosen, len(fold.first.names)))
    order = [*chosen[:in_file].tolist(), *sorted(chosen[in_file:].tolist(), key=keys.__getitem__)]
    places = np.full(len(keys), -1)
    places[order] = np.arange(len(order))
    names = list(map(state.names.__getitem__, order))
    if known and known.names == names:
        return known._replace(sources=np.array(order, dtype=np.int64), places=places)
    numbers = dict(zip(map(keys.__getitem__, order), range(len(order)), strict=True))
    return _Numbering(numbers, names, np.array(order, dtype=np.int64), places)


def _changes(fold: BookFold, numbers: Ints, previous: Holdings | None) -> Mapping[int, bytes]:
    if previous is None or not np.array_equal(numbers[: len(previous.segment_numbers)], previous.segment_numbers):
        return {day: renumbered(one, numbers) for day, one in fold.changes.items() if one}
    known = previous.fold.changes
    if known is fold.changes:
        return previous.changes
    return {
        day: previous.changes[day] if known.get(day) == one else renumbered(one, numbers)
        for day, one in fold.changes.items()
        if one
    }


def _books(
    setup: Setup, holdings: Holdings, totals: Mapping[str, tuple[str, ...]], previous: Holdings | None
) -> dict[str, Book]:
    tables = holdings.fold.state.tables
    untouched = _untouched_books(holdings, previous) if previous else set()
    untouched |= {total for total, books in totals.items() if previous and untouched >= {*books} & tables.keys()}
    if previous and previous.fold.state.tables.keys() != tables.keys():
        untouched -= totals.keys()
    books = {}
    for name in {*tables, *totals}:
        known = previous.books.get(name) if previous else None
        if known and name in untouched:
            books[name] = known
        else:
            own = [tables[book] for book in totals.get(name, (name,)) if book in tables]
            book = _book(name, _shared_out(setup, holdings.fold, own), holdings)
            books[name] = known if known and _same(known, book) else book
    return books


def _untouched_books(holdings: Holdings, previous: Holdings) -> set[str]:
    """Those whose lots and names are as they were, as far as a quick look can tell."""
    old = previous.fold.state
    new = holdings.fold.state
    places = holdings.numbering.places
    if holdings.names is not previous.names or not np.array_equal(
        holdings.numbering.sources, previous.numbering.sources
    ):
        return set()
    changed = (holdings.alive != previous.alive) | (holdings.segment != previous.segment)
    changed = np.append(changed | (holdings.base_hazard != previous.base_hazard), False)[places]
    changed |= new.obligors["is_index"]
    return {
        book
        for book, table in new.tables.items()
        if table is old.tables.get(book) and not changed[table["obligor"]].any()
    }


def _shared_out(setup: Setup, fold: BookFold, tables: Sequence[Records]) -> Records:
    """The open lots, with each lot in an index as one in each of its names that has never defaulted."""
    state = fold.state
    lots = np.concatenate([np.empty(0, LOT), *tables])
    lots = lots[lots["origin"] != Origin.CLOSED]
    in_index = state.obligors["is_index"][lots["obligor"]]
    parts = [lots[~in_index]]
    for lot in lots[in_index]:
        names = setup.indices[fold.key_of(state.names[lot["obligor"]])]
        members = np.setdiff1d(
            [state.numbers[fold.key_of(name)] for name in names], [one.obligor for one in state.defaults]
        )
        shares = np.full(len(members), lot, LOT)
        shares["obligor"] = members
        shares["exposure"] /= len(names)
        parts.append(shares)
    return np.concatenate(parts)


def _book(name: str, lots: Records, holdings: Holdings) -> Book:
    places = holdings.numbering.places[lots["obligor"]]
    rows = np.flatnonzero(np.append(holdings.alive, False)[places])
    rows = rows[np.argsort(places[rows], kind="stable")]
    starts = np.flatnonzero(np.diff(places[rows], prepend=-1))
    obligors = places[rows[starts]]
    exposure, lgd, maturity = (lots[field][rows] for field in ("exposure", "lgd", "maturity"))
    terms = None
    if (lots["instrument"][rows] > LOAN).any() or not np.isnan(lots["spread_duration"][rows]).all():
        terms = np.empty(len(rows), TERMS)
        for field in TERMS.names or ():
            terms[field] = lots[field][rows]
        terms["instrument"] = np.maximum(terms["instrument"], LOAN)
    hazard = holdings.base_hazard[obligors]
    first_row = np.append(starts, len(rows))
    return Book(name, obligors, hazard, holdings.segment[obligors], first_row, exposure, lgd, maturity, terms)


def _same(one: Book, other: Book) -> bool:
    same_names = np.array_equal(one.base_hazard, other.base_hazard) and np.array_equal(one.segment, other.segment)
    return same_names and one.has_rows_of(other)
