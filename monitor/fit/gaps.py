"""Stretches without defaults that look like missing data, and not like calm."""

from collections.abc import Sequence

import numpy as np

from filters.evidence import DAYS_PER_YEAR, Day
from monitor.domain.times import to_date

NEIGHBOURS = 10
LONG_RATIO = 15
SHORTEST_DAYS = 45
MOST_NAMED = 4


def long_gaps(event_days: Sequence[int], start: int, end: int) -> list[tuple[int, int]]:
    """Give the first and last day of each long gap between the days with defaults, from `start` to before `end`.

    A gap is long if it is `LONG_RATIO` times the mean of its neighbours, on whichever side those are the longer. At a
    steady rate that happens by chance to fewer than one gap in 10,000.

    >>> long_gaps([*range(0, 100, 5), *range(300, 400, 5)], 0, 1000)
    [(96, 299), (396, 999)]
    """
    edges = np.array([start - 1, *event_days, end])
    gaps = np.diff(edges)
    found = []
    for place in np.flatnonzero(gaps > SHORTEST_DAYS).tolist():
        sides = gaps[max(place - NEIGHBOURS, 1) : place], gaps[place + 1 : -1][:NEIGHBOURS]
        means = [side.mean() for side in sides if len(side) >= NEIGHBOURS // 2]
        if means and gaps[place] > LONG_RATIO * max(means):
            found.append((int(edges[place]) + 1, int(edges[place + 1]) - 1))
    return found


def gap_warnings(days: Sequence[Day]) -> list[str]:
    """Warn of the long gaps in these consecutive days, the longest first."""
    gaps = long_gaps([day.day for day in days if day.defaults], days[0].day, days[-1].day + 1)
    gaps.sort(key=lambda gap: gap[0] - gap[1])
    named = [f"from {to_date(first)} to {to_date(last)} ({_length(last + 1 - first)})" for first, last in gaps]
    more = f", and in {len(gaps) - MOST_NAMED} more gaps" if len(gaps) > MOST_NAMED else ""
    warning = (
        f"There is no default {', '.join(named[:MOST_NAMED])}{more}, far longer than is usual around then. That time "
        "counts as calm. If the files do not cover it, or a date is a slip, mend them or use --start and --until."
    )
    return [warning] if gaps else []


def _length(days: int) -> str:
    return f"{days} days" if days < 2 * DAYS_PER_YEAR else f"{days / DAYS_PER_YEAR:.0f} years"
