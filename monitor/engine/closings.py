"""Each book's record of its one-day spread VaR against what then happened, for Basel's traffic light."""

from collections.abc import Sequence
from typing import NamedTuple

from filters.spreads.series import MEMBERS
from monitor.domain.results import VarRecord
from monitor.engine.quotes import QuoteTable

VAR_LEVEL = 0.99
DAYS_COUNTED = 250
LEAST_COMPLETE = 0.9
"""The share of a day's quoted names that must have come by its closing, for a loss within VaR to count."""


class Closing(NamedTuple):
    """A book at the end of a day that had quotes."""

    day: int
    pnl: float
    """Since the end of the quoted day before, on the names that were still alive."""
    var: float
    """For the next quoted day."""
    forecast: float | None
    """The VaR that the quoted day before gave, or None if that day was not closed."""
    members: int
    """The `index_members` of the day, when it was closed."""
    lost: dict[str, float] = {}
    """By name: the value lost on those that defaulted since the quoted day before, however late it was reported."""

    @property
    def is_exception(self) -> bool:
        # A book without risk has a VaR of 0, which rounding must not pass.
        return self.forecast is not None and sum(self.lost.values()) - self.pnl > self.forecast + 1e-6


def index_members(quotes: QuoteTable, day: int) -> int:
    """The weight of the series that have been quoted for a day so far, leaving out a series' first quote."""
    return sum(row[MEMBERS] for row in quotes.sums.get(day, {}).values())


def with_closing(
    closings: Sequence[Closing], day: int, day_before: int | None, members: int, pnl: float, var: float
) -> tuple[Closing, ...]:
    """A book's closings with this day's as the last. `day_before` is the quoted day before it."""
    earlier = [one for one in closings if one.day < day][-DAYS_COUNTED + 1 :]
    forecast = earlier[-1].var if earlier and earlier[-1].day == day_before else None
    return (*earlier, Closing(day, pnl, var, forecast, members))


def var_record(closings: Sequence[Closing], quotes: QuoteTable) -> VarRecord:
    """A day that was closed before its quotes were in lacks part of its P&L, so it counts only as an exception."""
    exceptions = sum(one.is_exception for one in closings)
    within = (one for one in closings if one.forecast is not None and not one.is_exception)
    complete = sum(one.members >= LEAST_COMPLETE * index_members(quotes, one.day) for one in within)
    return VarRecord(complete + exceptions, exceptions)
