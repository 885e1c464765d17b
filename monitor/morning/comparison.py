"""The two states of a market that a morning report compares."""

from collections import deque
from datetime import datetime, timedelta
from typing import NamedTuple

from monitor.archive.archive import Archive
from monitor.domain.errors import InputError
from monitor.domain.times import DAY, format_instant, to_datetime, to_instant
from monitor.engine.assessment import AssessedState
from monitor.engine.facts import Facts
from monitor.engine.period_ends import PeriodEnds
from monitor.engine.replay import Replay, dated
from monitor.engine.state import MarketState, derive
from storage.history import RecordedHistory

DAYS_KEPT = 4
"""Of days with events, enough to reach from a Monday back to Friday."""


class Comparison(NamedTuple):
    """`before` is None if nothing earlier than `now` is known."""

    now: AssessedState
    before: AssessedState | None


def weekday_before(time: datetime) -> datetime:
    """The same time on the last weekday before.

    >>> weekday_before(datetime.fromisoformat("2024-03-04T07:00Z")).isoformat()
    '2024-03-01T07:00:00+00:00'
    """
    return time - timedelta(days={0: 3, 6: 2}.get(time.weekday(), 1))


def stored_comparisons(archive: Archive, as_of: datetime | None, since: datetime | None) -> list[Comparison]:
    """For each market, its last kept states of `as_of` (unset: now) and of `since` (unset: a weekday earlier).

    Where none is as old as `since`, the oldest stands in. A market that has no state by `as_of` is left out.
    """
    history = RecordedHistory(archive.repository.database)
    found = []
    for market in archive.setup.markets:
        newest = archive.newest(market)
        if newest.state.moment is None:
            found.append(Comparison(AssessedState(dated(newest.state)), None))
            continue
        is_past = as_of is not None and as_of < newest.state.moment
        now = archive.as_it_was(history.checkpoint_as_of(market, as_of) or 0) if as_of and is_past else newest
        if now is not None:
            number = history.checkpoint_as_of(market, _start(now.state, since)) or history.first_checkpoint(market)
            found.append(Comparison(now, archive.as_it_was(number) if number and number < now.checkpoint else None))
    if not found:
        raise InputError(f"no state from {as_of:%Y-%m-%d %H:%M} UTC or earlier is kept")
    return _checked(found, since)


class ReplayedComparisons:
    """Feed `sink` a history, and then ask for the `comparisons` of its end with the end of the day of `since`."""

    def __init__(self, replay: Replay, since: datetime | None) -> None:
        self.sink = PeriodEnds(replay, lambda instant: instant // DAY, self._keep)
        self._replay = replay
        self._since = since
        self._day_ends = {market: deque[Facts](maxlen=DAYS_KEPT) for market in replay.setup.markets}

    def comparisons(self) -> list[Comparison]:
        found = []
        for market, ends in self._day_ends.items():
            now = self._replay.assessed(market)
            start = _start(now.state, self._since)
            if ends:
                facts = next((one for one in reversed(ends) if _is_by_day_of(one, start)), ends[0])
                found.append(Comparison(now, AssessedState(derive(self._replay.setup, market, facts, now.state))))
            else:
                found.append(Comparison(now, None))
        return _checked(found, self._since)

    def _keep(self, market: str, facts: Facts) -> None:
        ends = self._day_ends[market]
        if self._since is None or not ends or _is_by_day_of(facts, self._since):
            ends.append(facts)


def _is_by_day_of(facts: Facts, time: datetime) -> bool:
    return (facts.latest or 0) // DAY <= to_instant(time) // DAY


def _start(state: MarketState, since: datetime | None) -> datetime:
    return since or weekday_before(to_datetime(state.as_of))


def _checked(found: list[Comparison], since: datetime | None) -> list[Comparison]:
    """A market that has stood still from `since` on has no moves, but some market must have reached that time."""
    if since is None:
        return found
    if to_instant(since) > (newest := max(one.now.state.as_of for one in found)):
        raise InputError(f"since is later than the figures, which are as of {format_instant(newest)}")
    return [one if one.now.state.as_of > to_instant(since) else Comparison(one.now, None) for one in found]
