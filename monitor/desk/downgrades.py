"""The rating events that a stress's downgrades stand for."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from monitor.desk.selection import selected
from monitor.domain.errors import InputError
from monitor.domain.ratings import SCALE, is_default_rating, rating_key
from monitor.engine.report import Document
from monitor.engine.state import MarketState
from monitor.settings.setup import Setup
from monitor.settings.stresses import Downgrade


class Downgraded(NamedTuple):
    """`rating` events without their time, and sentences on the names for which they do less than it may seem."""

    events: list[Document]
    notes: list[str]


class _RatingScale:
    """The ratings that notches count along, best first: the agencies' scale, or a table's own grades by their pd."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        table = setup.rating_table
        grades = SCALE if table.keys() <= set(SCALE) else sorted(table, key=table.__getitem__)
        self._pds = {grade: pd for grade in grades if (pd := setup.rating_pd(grade)) is not None}
        self.grades = list(self._pds)

    def place(self, rating: str, pd: float) -> int:
        """Where a rating stands. One that is not on the scale stands at the grade whose pd is nearest to `pd`."""
        if (key := rating_key(rating)) in self._pds:
            return self.grades.index(key)
        wanted = max(self._setup.rating_pd(rating) or pd, 1e-12)
        distances = [abs(math.log(max(one, 1e-12) / wanted)) for one in self._pds.values()]
        return distances.index(min(distances))

    def lowered(self, rating: str, pd: float, downgrade: Downgrade) -> str | None:
        """The rating after the downgrade, or None if the name is that low already."""
        now = self.place(rating, pd)
        if downgrade.to is None:
            lower = min(now + (downgrade.notches or 0), len(self.grades) - 1)
            return self.grades[lower] if lower > now else None
        return downgrade.to if is_default_rating(downgrade.to) or self.place(downgrade.to, pd) > now else None


def downgraded(state: MarketState, downgrades: Sequence[Downgrade]) -> Downgraded:
    """The events for these downgrades, which select by the ratings of `state` and add up where they overlap.

    A name takes the table's pd for its new rating, unless its own is higher. Raises InputError for an unknown name,
    sector or rating.
    """
    holdings = state.holdings
    scale = _RatingScale(state.setup)
    own_pd = holdings.own_pd
    ratings: dict[int, str] = {}
    unmoved = set()
    for place, downgrade in enumerate(downgrades):
        for obligor in _obligors(state, downgrade, f"downgrades[{place}]"):
            rating = ratings.get(obligor, holdings.segments[holdings.segment[obligor]].rating)
            if not is_default_rating(rating) and (lower := scale.lowered(rating, own_pd[obligor], downgrade)):
                ratings[obligor] = lower
            else:
                unmoved.add(obligor)
    table_pds = {obligor: state.setup.rating_pd(rating) for obligor, rating in ratings.items()}
    events: list[Document] = [
        {"type": "rating", "name": holdings.names[obligor], "rating": ratings[obligor]}
        | ({} if pd is None else {"pd": max(pd, float(own_pd[obligor]))})
        for obligor, pd in table_pds.items()
    ]
    living = {obligor: pd for obligor, pd in table_pds.items() if pd is not None}
    counts = {
        "are rated that low already": len(unmoved - ratings.keys()),
        "keep their own PD, which is no lower than that of their new rating": sum(
            own_pd[obligor] >= pd for obligor, pd in living.items()
        ),
        "take their PD from their quotes, which a downgrade does not move; widen their spreads too": int(
            state.curves.follows_quotes[list(living)].sum()
        ),
    }
    total = len(unmoved | ratings.keys())
    notes = [f"Of the names to downgrade, {count:,} of {total:,} {what}." for what, count in counts.items() if count]
    return Downgraded(events, notes)


def _obligors(state: MarketState, downgrade: Downgrade, place: str) -> Iterator[int]:
    """The living obligors that a downgrade applies to."""
    if downgrade.to is not None and not is_default_rating(downgrade.to) and state.setup.rating_pd(downgrade.to) is None:
        raise InputError(f"{place}.to: {downgrade.to[:40]!r} is not in the rating table")
    if downgrade.name is None:
        yield from np.flatnonzero(selected(state, downgrade, place) & state.holdings.alive).tolist()
    elif (obligor := state.obligor(downgrade.name)) is None or not state.holdings.alive[obligor]:
        raise InputError(f"{place}.name: no book has a living name {downgrade.name[:200]!r}")
    else:
        yield obligor
