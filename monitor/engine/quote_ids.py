"""Which quotes have come before, been revised or been cancelled, as far as recent ids tell."""

from typing import NamedTuple, TypeVar

import numpy as np

from filters.numerics.arrays import Flags, Ints, Records

REMEMBERED_IDS = 65_536
REMEMBERED_REVISIONS = 4096

Item = TypeVar("Item")


class CancelledId(NamedTuple):
    revision: int
    found_quote: bool


class SeenIds(NamedTuple):
    """A mark is an id's hash, mixed with the name and tenor: feeds give one id to a whole curve."""

    marks: Ints = np.empty(0, np.int64)
    revisions: dict[int, int] = {}
    """By mark: the highest, if it is above 0."""
    cancels: dict[int, CancelledId] = {}
    """By the hash of the id."""

    def has_cancelled(self, hashed: int) -> bool:
        """Whether a cancel with this id has found a quote."""
        return hashed in self.cancels and self.cancels[hashed].found_quote


class QuoteIds:
    def __init__(self, seen: SeenIds) -> None:
        self._marks = dict.fromkeys(seen.marks.tolist())
        self._revisions = seen.revisions
        self._cancels = seen.cancels

    def __contains__(self, mark: int) -> bool:
        return mark in self._marks

    def seen(self) -> SeenIds:
        return SeenIds(np.fromiter(self._marks, np.int64, len(self._marks)), self._revisions, self._cancels)

    def are_new(self, quotes: Records) -> Flags:
        """Which of these quotes are neither repeats, nor outranked by a revision or a cancel. They are remembered."""
        keep = np.ones(len(quotes), dtype=np.bool_)
        places = np.flatnonzero(quotes["id"])
        columns = (places, _marks(quotes["id"], quotes)[places], quotes["id"][places], quotes["revision"][places])
        for place, mark, hashed, revision in zip(*(column.tolist() for column in columns), strict=True):
            is_new = self.is_first(mark)
            if revision or mark in self._revisions:
                is_new = revision > self._revisions.get(mark, 0)
                self._revisions = _with(self._revisions, mark, revision) if is_new else self._revisions
            if (cancel := self._cancels.get(hashed)) and cancel.revision >= revision:
                self._cancels = _with(self._cancels, hashed, cancel._replace(found_quote=True))
                is_new = False
            keep[place] = is_new
        return keep

    def is_first(self, mark: int) -> bool:
        """Whether the mark is new. It is remembered."""
        is_new = mark not in self._marks
        self._marks[mark] = None
        if len(self._marks) == 2 * REMEMBERED_IDS:
            self._marks = dict.fromkeys(list(self._marks)[REMEMBERED_IDS:])
        return is_new

    def cancel(self, hashed: int, revision: int, series: Records) -> Ints:
        """Remember a cancel. Returns the series whose newest quote it takes away."""
        marks = _marks(hashed, series)
        found = bool(self._marks) and not self._marks.keys().isdisjoint(marks.tolist())
        if (known := self._cancels.get(hashed)) is None or known.revision < revision:
            self._cancels = _with(self._cancels, hashed, CancelledId(revision, found))
        newest = np.flatnonzero(series["id"] == hashed)
        return newest[[self._revisions.get(mark, 0) <= revision for mark in marks[newest].tolist()]]


def _marks(hashes: Ints | int, quotes: Records) -> Ints:
    return hashes ^ (quotes["name"].astype(np.int64) << 20) ^ quotes["tenor"].view(np.int64)


def _with(known: dict[int, Item], key: int, item: Item) -> dict[int, Item]:
    """A copy with one more entry, and without the oldest if it is full. States share the original."""
    extended = {**known, key: item}
    if len(extended) > REMEMBERED_REVISIONS:
        del extended[next(iter(extended))]
    return extended
