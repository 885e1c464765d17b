"""A name's spread, PD and rating over time: the rows that are stored for it, and reading them back.

A state holds only a name's last quote and its present rating. So a close is stored when a later day's quote
replaces it, and a change of rating or pd when it comes. Both grow with what has changed.
"""

import math
from datetime import date, timedelta
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from filters.numerics.arrays import Ints
from monitor.desk.headline import numbers_before
from monitor.desk.moves import SpreadMoves
from monitor.domain.events import RatingChange
from monitor.domain.times import DAY, to_date
from monitor.engine.state import MarketState
from storage.name_history import NameHistory
from storage.records import Row


class NameDay(TypedDict):
    """Both PDs are physical and for one year. `own_pd` is the portfolio's or the rating's, before the models' factor.

    `spread_bp`, at the tenor nearest to five years, and `quoted_pd` are null on a day without a quote.
    """

    day: date
    spread_bp: float | None
    quoted_pd: float | None
    own_pd: float
    rating: str


def closes(before: MarketState, after: MarketState) -> list[Row]:
    """A row for each quote of `before` that a later day's has replaced."""
    if before.facts.quotes is after.facts.quotes:
        return []
    earlier = numbers_before(before, after)
    known = earlier[earlier >= 0]
    is_replaced = after.curves.quoted_at[earlier >= 0] // DAY > before.curves.quoted_at[known] // DAY
    return _closes(before, known[is_replaced & before.curves.quoted[known]])


def rating_changes(before: MarketState, after: MarketState) -> list[Row]:
    """A row for each name whose rating or own pd differs, dated by its rating event if it had one."""
    if before.holdings is after.holdings:
        return []
    earlier = numbers_before(before, after)
    obligors = np.flatnonzero(earlier >= 0)
    old_rating, old_pd = (column[earlier[obligors]] for column in (_ratings(before), before.holdings.own_pd))
    rating, pd = (column[obligors] for column in (_ratings(after), after.holdings.own_pd))
    if not len(changed := np.flatnonzero((old_rating != rating) | (old_pd != pd))):
        return []
    added, _ = after.facts.log.differences(before.facts.log)
    events = sorted((entry.event for entry in added if entry.subject == "ratings"), key=lambda event: event.instant)
    times = {after.name_key(event.name): event.instant for event in events if isinstance(event, RatingChange)}
    keys = list(after.holdings.numbers)
    return [
        {
            "name": keys[obligors[at]],
            "day": to_date(times.get(keys[obligors[at]], after.as_of) // DAY),
            "rating_before": old_rating[at],
            "pd_before": float(old_pd[at]),
            "rating": rating[at],
            "pd": float(pd[at]),
        }
        for at in changed
    ]


def name_days(state: MarketState, name: str, stored: NameHistory) -> list[NameDay]:
    """The name's history up to the state, newest first. It is empty for a name that no book has listed."""
    if (obligor := state.obligor(name)) is None:
        return []
    today = to_date(state.as_of // DAY)
    past_closes, changes = stored.of(state.market, state.name_key(name), today)
    last_close = _closes(state, np.array([obligor])) if state.curves.quoted[obligor] else []
    quotes = {row["day"]: row for row in [*past_closes, *last_close]}
    now = {"rating": _ratings(state)[obligor], "pd": float(state.holdings.own_pd[obligor])}
    first = {"rating": changes[0]["rating_before"], "pd": changes[0]["pd_before"]} if changes else now
    start = min([to_date(state.holdings.start // DAY), *(row["day"] - timedelta(1) for row in changes[:1])])
    credit = {start: first} | {row["day"]: row for row in changes} | {today: now}
    days: list[NameDay] = []
    standing = first
    for day in sorted({*quotes, *credit}):
        standing = credit.get(day, standing)
        quote = quotes.get(day, {})
        days.append(
            {
                "day": day,
                "spread_bp": quote.get("spread_bp"),
                "quoted_pd": quote.get("quoted_pd"),
                "own_pd": standing["pd"],
                "rating": standing["rating"],
            }
        )
    return days[::-1]


def _closes(state: MarketState, obligors: Ints) -> list[Row]:
    """The PD is that of the quote itself, without what has moved the name since."""
    if not len(obligors):
        return []
    curves = state.curves
    numbers = state.quote_number[obligors]
    keys = list(state.holdings.numbers)
    spreads = SpreadMoves(state.facts.quotes, numbers).bp
    pds = -np.expm1(-state.facts.quotes.cumulative_hazard(numbers, 1.0) / curves.premium[obligors])
    columns = (obligors, curves.quoted_at[obligors] // DAY, spreads, pds)
    return [
        {"name": keys[obligor], "day": to_date(day), "spread_bp": bp, "quoted_pd": pd}
        for obligor, day, bp, pd in zip(*(column.tolist() for column in columns), strict=True)
        if math.isfinite(bp + pd)
    ]


def _ratings(state: MarketState) -> NDArray[np.object_]:
    """By obligor."""
    return np.array([segment.rating for segment in state.holdings.segments], dtype=object)[state.holdings.segment]
