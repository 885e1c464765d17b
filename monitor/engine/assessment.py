"""A state together with the results of its books."""

import threading
from collections.abc import Mapping
from dataclasses import replace

from filters.numerics.cores import on_cores
from monitor.domain.books import Book
from monitor.domain.results import BookResults
from monitor.engine.long_run import LongRunRisk
from monitor.engine.spread_results import spread_results
from monitor.engine.state import MarketState
from monitor.risk.assess import Assessor


def assess_book(
    state: MarketState, book: Book, assessor: Assessor, weights: Mapping[str, float] | None = None
) -> BookResults:
    """The results of any rows under a state's beliefs. `weights` replace those that the models have earned."""
    outlook = state.outlook if weights is None else replace(state.outlook, weights=weights)
    realized_loss = state.holdings.realized_losses.get(book.name, 0.0)
    risk = assessor.assess(book, outlook)
    return BookResults(book, state.today, realized_loss, risk, LongRunRisk(state, book), spread_results(state, book))


class Assessors:
    """An assessor for each book, which reuses its work from one state to the next. Threads take turns at each."""

    def __init__(self) -> None:
        self._by_book: dict[str, tuple[threading.Lock, Assessor]] = {}

    def of(self, book: str) -> tuple[threading.Lock, Assessor]:
        return self._by_book.setdefault(book, (threading.Lock(), Assessor()))


class AssessedState:
    """Each book is assessed once, when it is first asked for. Any thread may ask."""

    def __init__(self, state: MarketState, assessors: Assessors | None = None) -> None:
        self.state = state
        self._assessors = assessors or Assessors()
        self._results: dict[str, BookResults] = {}

    def results(self, book: str) -> BookResults:
        """Raises `InputError` for a book that the market does not have."""
        if book not in self._results:
            held = self.state.book(book)
            turn, assessor = self._assessors.of(book)
            with turn:
                if book not in self._results:
                    self._results[book] = assess_book(self.state, held, assessor)
        return self._results[book]

    def all_results(self) -> dict[str, BookResults]:
        """Every book's, worked out on all cores."""
        waiting = [book for book in self.state.books if book not in self._results]
        found = dict(zip(waiting, on_cores(self.results, waiting), strict=True))
        return {book: found.get(book) or self._results[book] for book in self.state.books}
