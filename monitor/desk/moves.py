"""How far names' quotes have moved, each on its tenor nearest to five years."""

import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats, Ints
from filters.spreads.series import USUAL_DAYS
from monitor.engine.quotes import QuoteTable

LEAST_VARIANCE = 0.04
"""A floor on the yearly variance of a log spread, so that an illiquid quote's first move is not extreme."""


class SpreadMoves:
    """The spreads of `names`, which are numbers in the quote table. Arrays hold NaN where the number is -1."""

    def __init__(self, quotes: QuoteTable, names: Ints) -> None:
        self._series = quotes.series
        self._at = np.append(quotes.leading, -1)[names]
        self.bp = self.column("bp")
        self.usual_bp = self.column("usual_bp")
        self.rise = np.log(self.bp / self.usual_bp)
        """The log of the spread over its own slow average."""

    def column(self, field: str) -> Floats:
        """One field of the quote table's series, for each name."""
        return np.append(self._series[field].astype(np.float64), np.nan)[self._at]

    @property
    def day_change_bp(self) -> Floats:
        """The change since the close of the name's previous quoted day."""
        close = self.column("close_bp")
        return np.where(close > 0, self.bp - close, np.nan)

    @property
    def deviations(self) -> Floats:
        """`rise` in standard deviations.

        A random walk strays from its exponential average with the variance of half that average's memory.
        """
        return self.rise / np.sqrt(np.maximum(self.column("variance"), LEAST_VARIANCE) * USUAL_DAYS / 2 / DAYS_PER_YEAR)
