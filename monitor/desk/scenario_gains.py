"""What a what-if or a stress gains or loses in value, for the books that have something to value."""

from collections.abc import Iterable
from typing import TypedDict

import numpy as np

from monitor.engine.book_spreads import positions_of
from monitor.engine.spread_results import scenario_pnl
from monitor.engine.state import MarketState


class ScenarioGain(TypedDict):
    """A gain in value. `defaulted_names` is that on all rows of the names that default, loans too.

    `other_names` is that from everyone else's spreads.
    """

    total: float
    defaulted_names: float
    other_names: float


def scenario_gains(before: MarketState, after: MarketState, books: Iterable[str]) -> dict[str, ScenarioGain]:
    """By book: what its positions of `before` gain by `after`. A book that has nothing to value is left out."""
    gains: dict[str, ScenarioGain] = {}
    for book in books:
        if (pnl := scenario_pnl(before, after, book)) is not None:
            defaulted = pnl.defaulted_names - _loss_on_unvalued_rows(before, after, book)
            gains[book] = {
                "total": defaulted + pnl.other_names,
                "defaulted_names": defaulted,
                "other_names": pnl.other_names,
            }
    return gains


def _loss_on_unvalued_rows(before: MarketState, after: MarketState, book: str) -> float:
    """What the defaults between the two states cost on rows that have no value, such as a hedged loan."""
    held = before.books[book]
    positions = positions_of(held, before.today)
    assert positions is not None
    exposure = np.where(held.maturity > before.today, held.exposure, 0.0)
    exposure[positions.rows] = 0.0
    loss = 0.0
    for key in after.holdings.in_default - before.holdings.in_default:
        obligor = before.holdings.numbers.get(key)
        for place in np.flatnonzero(held.obligors == obligor).tolist():
            rows = slice(*held.first_row[place : place + 2])
            recovery = after.holdings.by_name[key].defaults[-1].recovery
            loss += float((exposure[rows] * (held.lgd[rows] if recovery is None else 1 - recovery)).sum())
    return loss
