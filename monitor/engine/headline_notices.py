"""What makes a market's figures hollow, and so is said before anything else."""

from collections.abc import Iterator

import numpy as np

from monitor.domain.books import Book
from monitor.domain.money import format_money
from monitor.domain.times import DAY, format_instant
from monitor.engine.holdings import Holdings
from monitor.engine.notices import DataNotice, some
from monitor.engine.quotes import QuoteTable
from monitor.settings.setup import Setup

MOSTLY = 0.5
STALE_FILE_SHARE = 0.01
"""Of a book. More than this does not mature between the date of a fresh file and the start."""


def headline_notices(setup: Setup, holdings: Holdings, quotes: QuoteTable, as_of: int) -> list[DataNotice]:
    """The notices that the books are empty, have matured by the instant `as_of`, or hold none of the quoted names."""
    books = [book for book in holdings.books.values() if book.name not in setup.totals]
    if not any(book.exposure.any() for book in books):
        return [DataNotice("empty", "", "", "The books are empty: they hold no living name, so they show no risk.")]
    matured = (notice for book in books for notice in _matured(book, holdings.start, as_of))
    return [*matured, *_unmatched_quotes(holdings, quotes)]


def _matured(book: Book, start: int, as_of: int) -> Iterator[DataNotice]:
    sizes = np.abs(book.exposure)
    gross = float(sizes.sum())
    matured = float(sizes[book.maturity <= as_of / DAY].sum())
    if matured > MOSTLY * gross or sizes[book.maturity <= start / DAY].sum() > STALE_FILE_SHARE * gross:
        message = (
            f"Of the {format_money(gross)} in book {book.name}, {format_money(matured)} ({matured / gross:.0%}) has "
            f"matured by {format_instant(as_of)[:10]} and is in no figure. Load newer holdings, or report as of the "
            "portfolio's own date with `replay --until DATE`."
        )
        yield DataNotice("matured", book.name, "", message, matured / gross)


def _unmatched_quotes(holdings: Holdings, quotes: QuoteTable) -> Iterator[DataNotice]:
    state = holdings.fold.state
    numbers = (state.numbers.get(holdings.fold.key_of(name)) for name in quotes.names)
    if quotes.names and not any(number is not None and state.obligors["ever_listed"][number] for number in numbers):
        message = (
            f"None of the quoted names is in a book, so no position takes its level from a quote of its own: "
            f"{some(sorted(quotes.names))}. `aftershock check --write-aliases FILE` lists those spelled nearly alike."
        )
        yield DataNotice("unmatched_quotes", "", "", message, len(quotes.names))
