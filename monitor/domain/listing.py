"""One market's part of the portfolio file, grouped by obligor and by book."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from filters.evidence import UNLISTED, Segment
from filters.numerics.arrays import Floats, Ints
from monitor.domain.books import Book, make_book
from monitor.domain.portfolio import Portfolio, Row


@dataclass(frozen=True, eq=False)
class Listing:
    """Obligors are numbered in the order of the file."""

    portfolio: Portfolio
    numbers: dict[str, int]
    """By name key."""
    names: list[str]
    pd: Floats
    segments: tuple[Segment, ...]
    segment: Ints
    rows: Ints
    """The portfolio's rows, sorted by obligor."""
    row_obligor: Ints

    @classmethod
    def of(cls, portfolio: Portfolio, rows: list[int], key_of: Callable[[str], str]) -> Self:
        numbers: dict[str, int] = {}
        names: list[str] = []
        labels: list[tuple[str, str]] = []
        row_obligor = []
        for row in rows:
            number = numbers.setdefault(key_of(portfolio.name[row]), len(numbers))
            if number == len(names):
                names.append(portfolio.name[row])
                labels.append((portfolio.sector[row], portfolio.rating[row]))
            elif not all(labels[number]):
                labels[number] = labels[number][0] or portfolio.sector[row], labels[number][1] or portfolio.rating[row]
            row_obligor.append(number)
        obligors = np.array(row_obligor, dtype=np.int64)
        taken = np.array(rows, dtype=np.int64)
        pd = np.zeros(len(names))
        np.maximum.at(pd, obligors, portfolio.pd[taken])
        segments = tuple(Segment(*label) for label in sorted({UNLISTED, *labels}))
        position: dict[tuple[str, str], int] = {segment: number for number, segment in enumerate(segments)}
        segment = np.array([position[label] for label in labels], dtype=np.int64)
        order = np.argsort(obligors, kind="stable")
        return cls(portfolio, numbers, names, pd, segments, segment, taken[order], obligors[order])

    @cached_property
    def base_hazard(self) -> Floats:
        return -np.log1p(-self.pd)

    def rows_of(self, obligor: int) -> list[Row]:
        low, high = np.searchsorted(self.row_obligor, [obligor, obligor + 1])
        table = self.portfolio
        pd = float(self.pd[obligor])
        segment = self.segments[self.segment[obligor]]
        return [
            Row(
                self.names[obligor],
                float(table.exposure[row]),
                pd,
                float(table.lgd[row]),
                table.book[row],
                segment.sector,
                segment.rating,
                float(table.maturity[row]),
            )
            for row in self.rows[low:high]
        ]

    @cached_property
    def books(self) -> dict[str, Book]:
        """As the file has them, before any event."""
        places: dict[str, list[int]] = {}
        for place, row in enumerate(self.rows.tolist()):
            places.setdefault(self.portfolio.book[row], []).append(place)
        table = self.portfolio
        books = {}
        for name, held in sorted(places.items()):
            rows = self.rows[held]
            columns = self.row_obligor[held], table.exposure[rows], table.lgd[rows], table.maturity[rows]
            books[name] = make_book(name, *columns, self.base_hazard, self.segment)
        return books
