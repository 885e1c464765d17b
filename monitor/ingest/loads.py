"""A portfolio file as the holdings that load it into a running monitor, for `publish` and for uploads."""

from collections.abc import Sequence

from monitor.domain.errors import InputError
from monitor.domain.events import BookHoldings
from monitor.domain.holdings_events import holdings_events
from monitor.domain.times import DAY, wall_clock
from monitor.readers.meanings.portfolio import DatedPortfolio


def present_of(reached: int, on_wall_clock: bool) -> int:
    """Returns the time of a load for which the user gave none, in a monitor that has `reached` an instant.

    A monitor that is playing a history has a present of its own, which today's date would end for good.
    """
    now = wall_clock()
    return reached + 1 if not on_wall_clock and reached < now - DAY else now


def load_events(file: str, dated: Sequence[DatedPortfolio], as_of: int | None, present: int) -> list[BookHoldings]:
    """Returns a file's holdings in order of time, dated `as_of`, or else as the file dates them, or else `present`."""
    if as_of is not None and len(dated) > 1:
        raise InputError(f"{file} holds the books on {len(dated):,} dates, so it takes no --as-of")
    events = [
        event
        for instant, portfolio in dated
        for event in holdings_events(portfolio, next(one for one in (as_of, instant, present) if one is not None))
    ]
    if not events:
        raise InputError(f"{file} has no rows, so it names no book. To empty a book, give it one row with exposure 0")
    return events
