"""The spread index: the chained average of names' log changes, 0 on its first day.

A name last quoted on day s says that the index now stands at I(s) plus its own change. The day's index is the average
of what its names say, so a name that is quoted once a week is not counted five times. Two guards keep one name from
moving the market. When few of the usual names have quoted, the silent ones count as unchanged. And the part of a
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
    log_index: float
    names: float
    coverage: float
    """From 0 to 1: how fully the day's quotes speak for the market."""


def chain(sums: Mapping[int, DaySums], known: Mapping[int, IndexDay]) -> dict[int, IndexDay]:
    """The index on each day that has quotes, in order. `known` is a first stretch of it that still holds."""
    index = dict(known)
    last = next(reversed(index), NO_DAY)
    for day in sorted(day for day in sums if day > last):
        level = index[last].log_index if index else 0.0
        panel = max((index[past].names for past in range(day - PANEL_DAYS, day) if past in index), default=0.0)
        index[day] = _next_day(sums[day], index, level, panel)
        last = day
    return index


def _next_day(sums: DaySums, index: Mapping[int, IndexDay], level: float, panel: float) -> IndexDay:
    quoted = sum(row[MEMBERS] for row in sums.values()) / FULL_MEMBER
    moved = {before: row for before, row in sorted(sums.items()) if before != NO_DAY}
    if not moved:
        return IndexDay(level, quoted, 0.0)
    total = [sum(column) / FULL_MEMBER for column in zip(*moved.values(), strict=True)]
    names = total[MEMBERS]
    voices = names + max(min(panel, LARGEST_PANEL) - names, 0.0) * min((THIN_DAY / names) ** 2, 1.0)
    move = total[MOVE]
    for members, excess in ((RISERS, RISE), (FALLERS, FALL)):
        move += total[excess] * min(2 * total[members] / voices, 1.0)
    already_counted = (
        sum(row[MEMBERS] * (level - index[before].log_index) for before, row in moved.items()) / FULL_MEMBER
    )
    return IndexDay(level + (move * MOVE_UNIT - already_counted) / voices, quoted, names / voices)
