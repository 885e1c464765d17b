"""How far names' quotes have moved, on the tenor that speaks for each."""

import numpy as np

from filters.base import SPREAD_TENOR
from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats, Ints
from filters.spreads.series import USUAL_DAYS
from monitor.domain.times import DAY
from monitor.engine.quotes import QuoteTable

LEAST_VARIANCE = 0.04
"""A year. A quote that has not moved for months is illiquid, and its first move is no miracle."""


class SpreadMoves:
    """Arrays follow `names`, which are numbers in the quote table. They hold NaN for a name that is -1 there."""

    def __init__(self, quotes: QuoteTable, names: Ints) -> None:
        self._series = quotes.series
        self._at = np.append(_leading_series(quotes), -1)[names]
        self.bp, self.usual_bp = self.column("bp"), self.column("usual_bp")
        self.rise = np.log(self.bp / self.usual_bp)
        """The log of the spread over its own slow average."""

    def column(self, field: str) -> Floats:
        return np.append(self._series[field].astype(np.float64), np.nan)[self._at]

    @property
    def day_change_bp(self) -> Floats:
        """Since the close of the quoted day before."""
        close = self.column("close_bp")
        return np.where(close > 0, self.bp - close, np.nan)

    @property
    def deviations(self) -> Floats:
        """A random walk strays from its exponential average with the variance of half that average's memory."""
        return self.rise / np.sqrt(np.maximum(self.column("variance"), LEAST_VARIANCE) * USUAL_DAYS / 2 / DAYS_PER_YEAR)


def _leading_series(quotes: QuoteTable) -> Ints:
    """For each name: the tenor nearest to five years, among those quoted on its latest day."""
    series = quotes.series
    if len(series) == len(quotes.first):
        return quotes.first
    name = series["name"]
    distance = np.abs(series["tenor"] - SPREAD_TENOR) + 1e3 * (quotes.quoted_at[name] // DAY - series["time"] // DAY)
    least = np.full(len(quotes.first), np.inf)
    np.minimum.at(least, name, distance)
    leading = quotes.first.copy()
    nearest = np.flatnonzero(distance == least[name])
    leading[name[nearest]] = nearest
    return leading
