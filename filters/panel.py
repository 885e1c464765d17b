"""How far the spread index speaks for the market.

A series that is in no book, such as the Baa spread, is there to stand for the market. A few of a book's own names are
not: they move for reasons of their own. So without such a series, a day's move of the index counts by its *share*,
which rises from 0 at `FEWEST_NAMES` quoted names to 1 at a full panel. A smaller share is also a noisier reading.

>>> [market_share(names, 20) for names in (1, 11, 40)]
[0.0, 0.5, 1.0]
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from filters.evidence import SpreadReading
from filters.spreads.index import PANEL_DAYS, DaySums, IndexDay
from filters.spreads.series import FULL_MEMBER, MEMBERS

FEWEST_NAMES = 2.0


class Panel(NamedTuple):
    """What decides the share of each day."""

    full: int
    """So many quoted names are the market. At 0, any are."""
    market_series_until: int
    """The last day for which a series in no book speaks."""


def market_share(names: float, full: int) -> float:
    """Give the part of the move of so many names' index that is the market's."""
    return 1.0 if names >= full else max(names - FEWEST_NAMES, 0.0) / max(full - FEWEST_NAMES, 1.0)


def readings(
    index: Mapping[int, IndexDay],
    sums: Mapping[int, DaySums],
    noise: float,
    panel: Panel,
    known: Mapping[int, SpreadReading],
) -> dict[int, SpreadReading]:
    """Give the market's part of the index on each of its days. `known` is a first stretch of that which still holds.

    A day whose share is 0 has infinite noise.
    """
    found = dict(known)
    last = next(reversed(found), None)
    for day in list(index)[len(found) :]:
        whole = not panel.full or day <= panel.market_series_until
        share = 1.0 if whole else market_share(_names_quoted(sums, day), panel.full)
        left_out = 0.0
        if last is not None:
            left_out = index[last].log_index - found[last].log_index
            left_out += (1 - share) * (index[day].log_index - index[last].log_index)
        found[day] = SpreadReading(index[day].log_index - left_out, noise / share if share else math.inf)
        last = day
    return found


def _names_quoted(sums: Mapping[int, DaySums], day: int) -> float:
    """How many different names were quoted in the `PANEL_DAYS` up to a day: each counts at its first quote in them."""
    first = day - PANEL_DAYS
    rows = (row for past in range(first, day + 1) for before, row in sums.get(past, {}).items() if before < first)
    return sum(row[MEMBERS] for row in rows) / FULL_MEMBER
