"""One book at one horizon and level, as columns with an entry for each of its names."""

from dataclasses import replace
from functools import cached_property
from typing import TypedDict

import numpy as np

from filters.numerics.arrays import Floats, Ints
from monitor.desk.moves import SpreadMoves
from monitor.desk.paging import Paged, Rows, RowT
from monitor.desk.selection import Grouping, label_order
from monitor.domain.books import Book
from monitor.domain.errors import InputError
from monitor.domain.figures import level_key
from monitor.domain.results import BookResults
from monitor.domain.times import DAY, format_instant
from monitor.engine.report import Timestamp
from monitor.engine.state import MarketState
from monitor.settings.alerts import chosen_figure


class BookHeading(TypedDict):
    book: str
    as_of: Timestamp


class FigureHeading(BookHeading):
    horizon: str
    level: str


class BookTable(BookHeading, Rows[RowT]):
    """A table about one book."""


class FigureTable(FigureHeading, Rows[RowT]):
    """A table about one book at one horizon and confidence level."""


class FigurePage(FigureHeading, Paged[RowT]):
    """A page of a table about one book at one horizon and confidence level."""


class SpreadFields(TypedDict):
    """Null in a book with nothing to value. `valued_bp` is the five-year spread that the name is valued on.

    `contagion_loss` is what its default would cost through the spreads of the book's other names.
    """

    value: float | None
    pnl: float | None
    cs01: float | None
    jump_to_default: float | None
    contagion_loss: float | None
    spread_es_contribution: float | None
    valued_bp: float | None


def book_heading(state: MarketState, book: str) -> BookHeading:
    return {"book": book, "as_of": format_instant(state.as_of)}


def gross_exposures(book: Book, today: float) -> Floats:
    """Each name's outstanding rows, long and short, added up by their size."""
    return replace(book, exposure=np.abs(book.exposure)).exposures(today)


def shares_of(parts: Floats) -> Floats:
    """Each part over the sum of the positive ones. That is the whole, unless some names offset the others.

    >>> shares_of(np.array([3.0, 1.0, -4.0]))
    array([ 0.75,  0.25, -1.  ])
    """
    whole = parts[parts > 0].sum()
    return parts / whole if whole else np.zeros_like(parts)


class BookView:
    """A book's results at one horizon and level: by default the longest and the first.

    Spread risk has a horizon of its own, by default the shortest. Raises InputError if the settings lack any of these.
    Columns are worked out when first read.
    """

    def __init__(
        self,
        state: MarketState,
        results: BookResults,
        horizon: str | None = None,
        level: float | None = None,
        spread_horizon: str | None = None,
    ) -> None:
        self.state = state
        self.results = results
        self.book = results.book
        self.risks = results.horizons
        try:
            self.horizon, self.level = chosen_figure(state.setup.settings.risk, horizon, level)
            self.spread_horizon = state.setup.settings.chosen_spread_horizon(spread_horizon, "spread_horizon")
        except ValueError as error:
            raise InputError(str(error)) from None
        self.risk = self.risks[self.horizon]
        self.es = float(self.risk.measures.es[self.level])

    def heading(self) -> FigureHeading:
        """What every answer about this view starts with."""
        return {**book_heading(self.state, self.book.name), "horizon": self.horizon, "level": level_key(self.level)}

    @cached_property
    def names(self) -> list[str]:
        return list(map(self.state.holdings.names.__getitem__, self.book.obligors.tolist()))

    @property
    def exposure(self) -> Floats:
        return self.results.exposures

    @property
    def es_contribution(self) -> Floats:
        return self.risk.es_contributions(self.level)

    @cached_property
    def es_share(self) -> Floats:
        return shares_of(self.es_contribution)

    @cached_property
    def spread_columns(self) -> dict[str, Floats]:
        """The names' spread figures, which are NaN in a book with nothing to value."""
        if (spreads := self.results.spreads) is None:
            return dict.fromkeys(SpreadFields.__annotations__, np.full(len(self.book.obligors), np.nan))
        return {
            "value": spreads.names.value,
            "pnl": np.sum(spreads.pnl, axis=0),
            "cs01": spreads.names.cs01,
            "jump_to_default": spreads.names.jump_to_default,
            "contagion_loss": spreads.names.contagion,
            "spread_es_contribution": spreads.horizons[self.spread_horizon].es_contributions(self.level),
            "valued_bp": spreads.names.five_year_bp,
        }

    @cached_property
    def moves(self) -> SpreadMoves:
        return SpreadMoves(self.state.facts.quotes, self.state.quote_number[self.book.obligors])

    @cached_property
    def quote_age_days(self) -> Floats:
        curves = self.state.curves
        obligors = self.book.obligors
        return np.where(curves.quoted[obligors], (self.state.as_of - curves.quoted_at[obligors]) / DAY, np.nan)

    def groups(self, by: Grouping) -> tuple[list[str], Ints]:
        """The labels in order, and each name's place among them. The empty label is for names without one."""
        by_segment = [getattr(segment, by) for segment in self.state.holdings.segments]
        labels = sorted(set(by_segment), key=label_order(self.state.setup, by))
        places = {label: place for place, label in enumerate(labels)}
        return labels, np.array([places[label] for label in by_segment], dtype=np.int64)[self.book.segment]
