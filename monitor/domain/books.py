"""A book as the loss kernels take it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from filters.numerics.arrays import Floats, Ints, Records


@dataclass(frozen=True, eq=False)
class Book:
    """A book's living names and their rows. The same object lasts until a position or a default changes it."""

    name: str
    obligors: Ints
    """Each name's number in the market's `Holdings`, ascending."""
    base_hazard: Floats
    segment: Ints
    first_row: Ints
    """Name `i` holds rows `first_row[i]` to `first_row[i + 1]`, at least one."""
    exposure: Floats
    """Negative for a short, or for protection that was bought."""
    lgd: Floats
    maturity: Floats
    """Days since 1970-01-01, or infinity. A row at or past its maturity can lose nothing."""
    terms: Records | None = None
    """Each row's `TERMS`. None if all are loans with no terms."""

    @classmethod
    def of_counts(cls, obligors: Ints, base_hazard: Floats, segment: Ints) -> Self:
        """A book whose loss is the number of these obligors that default."""
        ones = np.ones(len(obligors))
        return cls("", obligors, base_hazard, segment, np.arange(len(obligors) + 1), ones, ones, ones * np.inf)

    def exposures(self, today: float) -> Floats:
        """Each name's net exposure on a day, without the rows that have matured."""
        return self._outstanding(self.exposure, today)

    def losses_on_default(self, today: float) -> Floats:
        """What each name's default on a day would cost, at the portfolio's LGD."""
        return self._outstanding(self.exposure * self.lgd, today)

    def has_rows_of(self, other: "Book") -> bool:
        """Whether both hold the same rows of the same obligors."""
        columns = ("obligors", "first_row", "exposure", "lgd", "maturity")
        terms = [None if book.terms is None else book.terms.tobytes() for book in (self, other)]
        return terms[0] == terms[1] and all(np.array_equal(getattr(self, one), getattr(other, one)) for one in columns)

    def _outstanding(self, amounts: Floats, today: float) -> Floats:
        outstanding = np.where(self.maturity > today, amounts, 0.0)
        return np.add.reduceat(outstanding, self.first_row[:-1]) if len(outstanding) else outstanding
