"""What a default in one sector does to the hazards in each other, whichever models run.

A typical name of the sector defaults in a fork of the engine, so the rise holds all that the monitor would really do:
contagion, learning about the cycle, links, and the move of quoted names between their quotes.
"""

from typing import TypedDict

import numpy as np

from filters.numerics.arrays import Ints
from monitor.desk.what_if import fork
from monitor.engine.state import MarketState

MOST_SECTORS = 24


class ContagionRow(TypedDict):
    """`name` is the one that was made to default. `hazard_rise` is relative, and `loss_rate_change` is money a year."""

    default_in: str
    name: str
    sector: str
    hazard_rise: float
    loss_rate_change: float


def sector_contagion(state: MarketState, book: str) -> list[ContagionRow]:
    """A row for each pair of sectors: how a default in one raises the book's hazards in the other.

    It covers the sectors in which the book has most at risk, largest first. Names weigh by the size of their expected
    loss, so a short counts towards the rise as a long does, and lowers `loss_rate_change`.
    """
    held = state.book(book)
    holdings = state.holdings
    labels, of_segment = np.unique([segment.sector for segment in holdings.segments], return_inverse=True)
    sector = of_segment[holdings.segment]
    loss_on_default = held.losses_on_default(state.today)
    held_sector = sector[held.obligors]
    loss_rate = loss_on_default * state.hazard[held.obligors]
    sizes = np.bincount(held_sector, np.abs(loss_rate), len(labels))
    shown = [place for place in np.argsort(-sizes, kind="stable")[:MOST_SECTORS] if sizes[place] > 0]
    rows: list[ContagionRow] = []
    for source in shown:
        obligor = _typical(state, np.flatnonzero(holdings.alive & (sector == source)))
        default = {"type": "default", "name": holdings.names[obligor], "market": state.market}
        hazard = fork(state, [default]).replay.state(state.market).hazard[held.obligors]
        others = held.obligors != obligor
        rates = (np.abs(loss_rate), np.abs(loss_on_default * hazard), loss_on_default * hazard - loss_rate)
        old, new, change = (np.bincount(held_sector[others], rate[others], len(labels)) for rate in rates)
        rows += [
            {
                "default_in": str(labels[source]),
                "name": holdings.names[obligor],
                "sector": str(labels[target]),
                "hazard_rise": float(new[target] / old[target] - 1) if old[target] else 0.0,
                "loss_rate_change": float(change[target]),
            }
            for target in shown
        ]
    return rows


def _typical(state: MarketState, obligors: Ints) -> int:
    """Of these obligors, the one with the median base hazard."""
    return int(obligors[np.argsort(state.holdings.base_hazard[obligors], kind="stable")[len(obligors) // 2]])
