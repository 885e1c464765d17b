"""The value that a book has lost on names that defaulted, and so have left it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from monitor.engine.book_spreads import ValuedPositions
from monitor.engine.lots import LOT
from monitor.engine.state import MarketState
from monitor.risk.spreads.valuation import Positions


class ValuedDefault(NamedTuple):
    """A default, with the lots that a book held of the name then and could value."""

    name: str
    time: int
    obligor: int
    lots: bytes

    def loss(self, state: MarketState, since: int) -> float:
        """The value lost from the instant `since`, which ends a day."""
        lots = np.frombuffer(self.lots, LOT)
        owner = np.full(len(lots), self.obligor)
        positions = Positions.of(owner, lots["exposure"], lots["lgd"], lots["maturity"], lots, state.today)
        if not positions:
            return 0.0
        given = next(one.recovery for one in state.defaults_of(self.name) if one.time == self.time)
        recovery = 1 - positions.lgd if given is None else np.full(len(positions), given)
        opening = ValuedPositions(state.spread_market, positions, since).valuation.opening_value
        return float((opening - positions.default_values(recovery, opening)).sum())


def valued_defaults(state: MarketState, book: str, since: int) -> Iterator[ValuedDefault]:
    """The defaults after the instant `since` of names that the book, or total, held and could value."""
    books = state.setup.totals.get(book, (book,))
    held = state.holdings.fold.state
    for record in held.defaults:
        obligor = int(state.holdings.numbering.places[record.obligor]) if record.time > since else -1
        if obligor >= 0 and (lots := b"".join(record.valued_lots.get(one, b"") for one in books)):
            yield ValuedDefault(held.names[record.obligor], record.time, obligor, lots)
