"""The spread index: the chained average of names' log changes, 0 on its first day.

A name last quoted on day s says that the index now stands at I(s) plus its own change. The day's index is the average
of what its names say, so a name that is quoted once a week is not counted five times. Two guards keep one name from
moving the index. When few of the usual names have quoted, the silent ones count as unchanged. And the part of a
change beyond `USUAL_MOVE` counts fully only when half of the names share it.
"""

from collections.abc import Mapping
from typing import NamedTuple

from filters.spreads.series import FALL, FALLERS, FULL_MEMBER, MEMBERS, MOVE, MOVE_UNIT, NO_DAY, RISE, RISERS

DaySums = Mapping[int, tuple[int, ...]]
"""One day's sums, by the day on which their names were quoted before."""

PANEL_DAYS = 30
LARGEST_PANEL = 50.0
THIN_DAY = 2.0


class IndexDay(NamedTuple):
    """The spread index on one day, and how many names were quoted."""

    log_index: float
    names: float
    coverage: float
    """From 0 to 1: how fully the day's quotes speak for all quoted names."""


def chain(sums: Mapping[int, DaySums], known: Mapping[int, IndexDay]) -> dict[int, IndexDay]:
    """Give the index on each day that has sums, in order. `known` is a first stretch of it that still holds."""
    index = dict(known)
    last = next(reversed(index), NO_DAY)
    for day in sorted(day for day in sums if day > last):
        log_index = index[last].log_index if index else 0.0
        panel = max((index[past].names for past in range(day - PANEL_DAYS, day) if past in index), default=0.0)
        index[day] = _next_day(sums[day], index, log_index, panel)
        last = day
    return index


def _next_day(sums: DaySums, index: Mapping[int, IndexDay], log_index: float, panel: float) -> IndexDay:
    """The index after one day's sums, from its last value and the most names quoted on a recent day (`panel`)."""
    quoted = sum(row[MEMBERS] for row in sums.values()) / FULL_MEMBER
    moved = {before: row for before, row in sorted(sums.items()) if before != NO_DAY}
    if not moved:
        return IndexDay(log_index, quoted, 0.0)
    total = [sum(column) / FULL_MEMBER for column in zip(*moved.values(), strict=True)]
    names = total[MEMBERS]
    divisor = names + max(min(panel, LARGEST_PANEL) - names, 0.0) * min((THIN_DAY / names) ** 2, 1.0)
    move = total[MOVE]
    for members, excess in ((RISERS, RISE), (FALLERS, FALL)):
        move += total[excess] * min(2 * total[members] / divisor, 1.0)
    already_counted = (
        sum(row[MEMBERS] * (log_index - index[before].log_index) for before, row in moved.items()) / FULL_MEMBER
    )
    return IndexDay(log_index + (move * MOVE_UNIT - already_counted) / divisor, quoted, names / divisor)
