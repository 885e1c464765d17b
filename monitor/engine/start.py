"""When a market's filters start, if the settings do not say: on the day of the first event that stands.

One misdated event would add years of silence, which the models would take for calm. So the first few days with events
are *strays*, and are passed over, if a long silence follows them.
"""

import math
import statistics
from collections.abc import Iterable, Iterator
from itertools import pairwise

from monitor.domain.events import Default
from monitor.domain.times import DAY, to_date, to_instant
from monitor.engine.credit_history import CreditHistory
from monitor.engine.facts import Facts
from monitor.engine.holdings import Holdings
from monitor.engine.notices import DataNotice
from monitor.settings.setup import Setup

MOST_STRAYS = 3
FIRST_DAYS_KEPT = 16
LONGEST_SILENCE = 3652
"""In days. After this long, the days before are strays under any settings."""
LONG_SILENCE = 365
USUAL_GAPS = 20
"""Where the universe is adaptive, `LONG_SILENCE` is enough if it is also so many times the median of the next gaps."""
FEWEST_GAPS = 8


def start_of(setup: Setup, market: str, facts: Facts) -> int:
    """When the filters start, and when the portfolio file is the book."""
    if setup.settings.start is not None:
        return to_instant(setup.settings.start)
    if setup.rules == 1:
        told = (event.instant // DAY for events in facts.credit_events.values() for event in events)
        return min([*facts.first_days, *told], default=0) * DAY
    days = first_days([*facts.first_days, *_credit_days(facts)]) or ((facts.latest or 0) // DAY,)
    adaptive = bool(setup.universes[market].adaptive)
    strays = next((count for count in range(MOST_STRAYS, 0, -1) if _are_strays(days, count, adaptive)), 0)
    return days[strays] * DAY


def stray_notices(setup: Setup, facts: Facts, holdings: Holdings) -> Iterator[DataNotice]:
    """The notice about the days that the start has passed over, if there are any."""
    start = holdings.start // DAY
    days = first_days([*facts.first_days, *(default.time // DAY for default in holdings.defaults[:FIRST_DAYS_KEPT])])
    # The portfolio file's own defaults are dated on the eve of the start.
    strays = [str(to_date(day)) for day in days if day < start - 1]
    if strays and setup.settings.start is None:
        message = (
            f"Events have come that are dated {', '.join(strays)}, long before all others. The models start on "
            f"{to_date(start)}, and learn nothing from the time before. If those dates are right, set start."
        )
        yield DataNotice("stray_date", "", "", message, len(strays))


def first_days(days: Iterable[int]) -> tuple[int, ...]:
    """The earliest of these days, in order, and as many as `start_of` needs."""
    return tuple(sorted(set(days))[:FIRST_DAYS_KEPT])


def _credit_days(facts: Facts) -> Iterator[int]:
    """The days of the defaults and emergences that stand."""
    for events in facts.credit_events.values():
        if len(events) == 1 and isinstance(events[0], Default):  # Nearly all, and far quicker.
            yield events[0].instant // DAY
        else:
            yield from (step.time // DAY for step in CreditHistory(events, -(2**62)).steps)


def _are_strays(days: tuple[int, ...], count: int, adaptive: bool) -> bool:
    """Whether the first `count` days are. The days after them must be at least as many."""
    if len(days) < 2 * count:
        return False
    silence = days[count] - days[count - 1]
    gaps = [later - earlier for earlier, later in pairwise(days[count:])]
    usual = statistics.median(gaps) if adaptive and len(gaps) >= FEWEST_GAPS else math.inf
    return silence > min(LONGEST_SILENCE, max(LONG_SILENCE, USUAL_GAPS * usual))
