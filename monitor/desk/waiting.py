"""The positions that are in no figure, because their name has no pd yet."""

from typing import TypedDict

import numpy as np

from monitor.engine.state import MarketState


class WaitingPosition(TypedDict):
    """`exposure` is the book's net exposure to the name, once that has a pd or a rating."""

    book: str
    name: str
    exposure: float


def waiting_positions(state: MarketState) -> list[WaitingPosition]:
    """A row for each book and name, largest first."""
    books = state.holdings.fold.state
    waits = np.isnan(books.obligors["pd"]) & books.obligors["alive"] & ~books.obligors["is_index"]
    rows: list[WaitingPosition] = []
    for book, table in books.tables.items():
        lots = table[waits[table["obligor"]] & (table["exposure"] != 0)]
        obligors, places = np.unique(lots["obligor"], return_inverse=True)
        exposures = np.bincount(places, lots["exposure"], len(obligors))
        rows += [
            {"book": book, "name": books.names[obligor], "exposure": exposure}
            for obligor, exposure in zip(obligors.tolist(), exposures.tolist(), strict=True)
        ]
    return sorted(rows, key=lambda row: (-abs(row["exposure"]), row["book"], row["name"]))
