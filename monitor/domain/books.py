"""A book as the loss kernels take it."""

from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Floats, Ints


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
    lgd: Floats
    maturity: Floats
    """Days since 1970-01-01, or infinity. A row at or past its maturity can lose nothing."""

    def exposures(self, today: float) -> Floats:
        """Each name's exposure on a day, without the rows that have matured."""
        return self._outstanding(self.exposure, today)

    def losses_on_default(self, today: float) -> Floats:
        """What each name's default on a day would cost, at the portfolio's LGD."""
        return self._outstanding(self.exposure * self.lgd, today)

    def _outstanding(self, amounts: Floats, today: float) -> Floats:
        outstanding = np.where(self.maturity > today, amounts, 0.0)
        return np.add.reduceat(outstanding, self.first_row[:-1]) if len(outstanding) else outstanding


def make_book(
    name: str, row_obligor: Ints, exposure: Floats, lgd: Floats, maturity: Floats, base_hazard: Floats, segment: Ints
) -> Book:
    """From rows sorted by obligor, and the market's hazards and segments."""
    starts = np.flatnonzero(np.diff(row_obligor, prepend=-1))
    obligors = row_obligor[starts]
    first_row = np.append(starts, len(row_obligor))
    return Book(name, obligors, base_hazard[obligors], segment[obligors], first_row, exposure, lgd, maturity)
