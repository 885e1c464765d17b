"""Each book's record of its one-day spread VaR against what then happened, for Basel's traffic light."""

from collections.abc import Sequence
from typing import NamedTuple

from monitor.domain.results import VarRecord

VAR_LEVEL = 0.99
DAYS_COUNTED = 250


class Closing(NamedTuple):
    """A book at the end of a day that had quotes."""

    day: int
    pnl: float
    """Since the end of the quoted day before, on the names that were still alive."""
    var: float
    """For the next quoted day."""
    forecast: float | None
    """The VaR that the quoted day before gave, or None if that day was not closed."""
    lost: dict[str, float] = {}
    """By name: the value lost on those that defaulted since the quoted day before, however late it was reported."""

    @property
    def is_exception(self) -> bool:
        # A book without risk has a VaR of 0, which rounding must not pass.
        return self.forecast is not None and sum(self.lost.values()) - self.pnl > self.forecast + 1e-6


def with_closing(
    closings: Sequence[Closing], day: int, day_before: int | None, pnl: float, var: float
) -> tuple[Closing, ...]:
    """A book's closings with this day's as the last. `day_before` is the quoted day before it."""
    earlier = [one for one in closings if one.day < day][-DAYS_COUNTED + 1 :]
    forecast = earlier[-1].var if earlier and earlier[-1].day == day_before else None
    return (*earlier, Closing(day, pnl, var, forecast))


def var_record(closings: Sequence[Closing]) -> VarRecord:
    return VarRecord(sum(one.forecast is not None for one in closings), sum(one.is_exception for one in closings))
