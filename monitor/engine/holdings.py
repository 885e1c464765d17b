"""The books as they stand: the portfolio file with every name's story played over it."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from filters.compiled import Flags, Floats, Ints
from filters.evidence import Segment
from monitor.engine.listing import Listing, make_book
from monitor.engine.story import CountedDefault, Story, tell
from monitor.events import NamedEvent
from monitor.portfolio import Row
from monitor.risk.inputs import Book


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
    stories: dict[str, Story]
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
        every = (default for story in self.stories.values() for default in story.defaults)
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
        return sum(story.repeats for story in self.stories.values())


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
    known = previous.stories if previous and previous.start == start else {}
    stories = {key: _story(listing, key, events, start, known.get(key)) for key, events in sorted(named.items())}
    added = [key for key, story in stories.items() if story.pd is not None and key not in listing.numbers]
    numbers: Mapping[str, int] = listing.numbers
    names = listing.names
    if added:
        numbers = listing.numbers | {key: len(names) + place for place, key in enumerate(added)}
        names = names + [stories[key].name for key in added]
    listed = {numbers[key]: story for key, story in stories.items() if key in numbers}
    used = {change.segment for story in listed.values() for change in story.changes}
    segments = listing.segments + tuple(sorted((used | {s.segment for s in listed.values()}) - set(listing.segments)))
    position = {segment: number for number, segment in enumerate(segments)}

    segment, hazard = np.pad(listing.segment, (0, len(added))), np.pad(listing.base_hazard, (0, len(added)))
    alive = np.ones(len(names), dtype=np.bool_)
    for obligor, story in listed.items():
        segment[obligor], hazard[obligor], alive[obligor] = position[story.segment], story.base_hazard, story.alive
    fired = [
        FiredLink(source.defaults[-1].time, numbers[link.target], link.multiplier)
        for link in links
        if (source := stories.get(link.source)) and not source.alive and link.target in numbers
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
    return Holdings(named, start, stories, numbers, names, segments, segment, hazard, alive, fired, books, overrides)


def _story(listing: Listing, key: str, events: tuple[NamedEvent, ...], start: int, known: Story | None) -> Story:
    if known is not None and known.events == events:
        return known
    return tell(events, listing.rows_of(listing.numbers[key]) if key in listing.numbers else [], start)


def _overrides(
    listing: Listing, stories: dict[int, Story], linked: set[int], hazard: Floats, segment: Ints
) -> dict[str, list[_Override]]:
    overrides = defaultdict(list)
    for obligor in sorted({*stories, *linked}):
        story = stories.get(obligor)
        books = {row.book for row in listing.rows_of(obligor)} if story is None else story.books
        for book in books:
            rows = None if story is None else [row for row in story.rows if story.alive and row.book == book]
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
        kept, old = ~replaced[row_obligor], (row_obligor, listed.exposure, listed.lgd, listed.maturity)
        columns = [np.concatenate([before[kept], after]) for before, after in zip(old, columns, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    obligor, exposure, lgd, maturity = (column[order] for column in columns)
    return make_book(name, obligor.astype(np.int64), exposure, lgd, maturity, hazard, segment)
