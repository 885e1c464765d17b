"""The books as they stand: the portfolio file with every name's story played over it."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from filters.evidence import Segment
from filters.numerics.arrays import Flags, Floats, Ints
from monitor.domain.books import Book, make_book
from monitor.domain.events import NamedEvent
from monitor.domain.listing import Listing
from monitor.domain.portfolio import Row
from monitor.engine.obligor_history import CountedDefault, ObligorHistory, play_events


class KeyedLink(NamedTuple):
    source: str
    target: str
    multiplier: float


class FiredLink(NamedTuple):
    """A link whose source has defaulted."""

    time: int
    target: int
    multiplier: float


class _Override(NamedTuple):
    """How an obligor's part of a book differs from the file."""

    obligor: int
    base_hazard: float
    segment: int
    rows: list[Row] | None
    """None: the rows are still those of the file."""


@dataclass(frozen=True, eq=False)
class Holdings:
    """Obligors keep their numbers in the listing, and those that events brought in follow, sorted by key."""

    named: Mapping[str, tuple[NamedEvent, ...]]
    start: int
    histories: dict[str, ObligorHistory]
    numbers: Mapping[str, int]
    names: list[str]
    segments: tuple[Segment, ...]
    segment: Ints
    base_hazard: Floats
    """With the multipliers of fired links."""
    alive: Flags
    fired: list[FiredLink]
    books: dict[str, Book]
    overrides: dict[str, list[_Override]]

    @cached_property
    def defaults(self) -> list[CountedDefault]:
        every = (default for history in self.histories.values() for default in history.defaults)
        return sorted(every, key=lambda default: (default.time, default.name))

    @cached_property
    def realized_losses(self) -> dict[str, float]:
        losses = defaultdict(list)
        for default in self.defaults:
            for book, loss in default.losses.items():
                losses[book].append(loss)
        return {book: math.fsum(losses[book]) for book in self.books}

    @cached_property
    def repeats(self) -> int:
        return sum(history.repeats for history in self.histories.values())


def hold(
    listing: Listing,
    named: Mapping[str, tuple[NamedEvent, ...]],
    links: list[KeyedLink],
    start: int,
    previous: Holdings | None,
) -> Holdings:
    """`previous` must come from the same listing and links. Books that have not changed stay the same objects."""
    if previous and previous.start == start and previous.named is named:
        return previous
    known = previous.histories if previous and previous.start == start else {}
    histories = {key: _history(listing, key, events, start, known.get(key)) for key, events in sorted(named.items())}
    added = [key for key, history in histories.items() if history.pd is not None and key not in listing.numbers]
    numbers: Mapping[str, int] = listing.numbers
    names = listing.names
    if added:
        numbers = listing.numbers | {key: len(names) + place for place, key in enumerate(added)}
        names = names + [histories[key].name for key in added]
    listed = {numbers[key]: history for key, history in histories.items() if key in numbers}
    used = {change.segment for history in listed.values() for change in history.changes}
    segments = listing.segments + tuple(sorted((used | {s.segment for s in listed.values()}) - set(listing.segments)))
    position = {segment: number for number, segment in enumerate(segments)}

    segment = np.pad(listing.segment, (0, len(added)))
    hazard = np.pad(listing.base_hazard, (0, len(added)))
    alive = np.ones(len(names), dtype=np.bool_)
    for obligor, history in listed.items():
        segment[obligor] = position[history.segment]
        hazard[obligor] = history.base_hazard
        alive[obligor] = history.alive
    fired = [
        FiredLink(source.defaults[-1].time, numbers[link.target], link.multiplier)
        for link in links
        if (source := histories.get(link.source)) and not source.alive and link.target in numbers
    ]
    for link in fired:
        hazard[link.target] *= link.multiplier

    overrides = _overrides(listing, listed, {link.target for link in fired}, hazard, segment)
    books = {}
    for book in sorted({*listing.books, *overrides}):
        if previous and book in previous.books and previous.overrides.get(book) == overrides.get(book):
            books[book] = previous.books[book]
        else:
            books[book] = _book(book, listing.books.get(book), overrides.get(book, []), hazard, segment)
    return Holdings(named, start, histories, numbers, names, segments, segment, hazard, alive, fired, books, overrides)


def _history(
    listing: Listing, key: str, events: tuple[NamedEvent, ...], start: int, known: ObligorHistory | None
) -> ObligorHistory:
    if known is not None and known.events == events:
        return known
    return play_events(events, listing.rows_of(listing.numbers[key]) if key in listing.numbers else [], start)


def _overrides(
    listing: Listing, histories: dict[int, ObligorHistory], linked: set[int], hazard: Floats, segment: Ints
) -> dict[str, list[_Override]]:
    overrides = defaultdict(list)
    for obligor in sorted({*histories, *linked}):
        history = histories.get(obligor)
        books = {row.book for row in listing.rows_of(obligor)} if history is None else history.books
        for book in books:
            rows = None if history is None else [row for row in history.rows if history.alive and row.book == book]
            overrides[book].append(_Override(obligor, float(hazard[obligor]), int(segment[obligor]), rows))
    return dict(overrides)


def _book(name: str, listed: Book | None, overrides: list[_Override], hazard: Floats, segment: Ints) -> Book:
    if listed is not None and not overrides:
        return listed
    new = [(item.obligor, row.exposure, row.lgd, row.maturity) for item in overrides for row in item.rows or ()]
    columns = list(np.array(new, dtype=np.float64).reshape(-1, 4).T)
    if listed is not None:
        replaced = np.zeros(len(hazard), dtype=np.bool_)
        replaced[[item.obligor for item in overrides if item.rows is not None]] = True
        row_obligor = np.repeat(listed.obligors, np.diff(listed.first_row))
        kept = ~replaced[row_obligor]
        old = (row_obligor, listed.exposure, listed.lgd, listed.maturity)
        columns = [np.concatenate([before[kept], after]) for before, after in zip(old, columns, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    obligor, exposure, lgd, maturity = (column[order] for column in columns)
    return make_book(name, obligor.astype(np.int64), exposure, lgd, maturity, hazard, segment)
