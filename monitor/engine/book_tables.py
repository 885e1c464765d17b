"""The books' lots while events are played over them."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from filters.numerics.arrays import Ints, Records
from monitor.engine.lots import LOT, Lot, Origin


class BookTables:
    """Changes to single names are kept aside and merged in together. The tables that it is given are not written to."""

    def __init__(self, tables: dict[str, Records]) -> None:
        self._tables = dict(tables)
        self._obligors: dict[str, Ints] = {}
        self._changed: dict[str, dict[int, list[Lot]]] = defaultdict(dict)

    def lots(self, book: str, obligor: int) -> list[Lot]:
        """With the closed one, if that is all that is left."""
        if book in self._changed and obligor in self._changed[book]:
            return self._changed[book][obligor]
        if book not in self._tables:
            return []
        if book not in self._obligors:
            self._obligors[book] = self._tables[book]["obligor"].copy()
        low, high = self._obligors[book].searchsorted((obligor, obligor + 1)).tolist()
        return list(map(Lot._make, self._tables[book][low:high].tolist())) if high > low else []

    def open_lots(self, obligor: int) -> Iterator[tuple[str, list[Lot]]]:
        """Each book that holds the name, with its lots."""
        for book in sorted(self._tables):
            if lots := [lot for lot in self.lots(book, obligor) if lot.origin != Origin.CLOSED]:
                yield book, lots

    def set_lots(self, book: str, obligor: int, lots: list[Lot]) -> None:
        if book not in self._tables:
            self._tables[book] = np.empty(0, LOT)
        self._changed[book][obligor] = lots

    def set_table(self, book: str, table: Records) -> None:
        self._tables[book] = table
        self._obligors.pop(book, None)
        self._changed.pop(book, None)

    def tables(self) -> dict[str, Records]:
        for book, changed in list(self._changed.items()):
            old = self._tables[book]
            new = np.array([lot for lots in changed.values() for lot in lots], LOT)
            merged = np.concatenate([old[~np.isin(old["obligor"], list(changed))], new])
            self.set_table(book, merged[np.argsort(merged["obligor"], kind="stable")])
        return dict(self._tables)
