"""Which reports of a name's default stand, given its retractions, revisions and emergences.

That can depend on whether the name is *tracked*: listed in a book while it was alive. Nobody reports the emergence of
any other name, so there a report over a year after its default is of a new one.
"""

from collections.abc import Sequence
from typing import NamedTuple

from monitor.domain.events import Cancel, CreditEvent, Default, Emergence, Retraction
from monitor.domain.times import DAY

SAME_DEFAULT_WITHIN = 365 * DAY


class CreditStep(NamedTuple):
    """A default or an emergence, and whether it stands for a tracked name and for any other."""

    time: int
    is_emergence: bool
    name: str
    if_tracked: bool = True
    otherwise: bool = True


class CreditHistory:
    """What one name's credit events add up to, whatever order they came in."""

    def __init__(self, events: Sequence[CreditEvent | Cancel], start: int) -> None:
        self.events = events
        self._start = start
        self.timed = sorted(((event.instant, event) for event in events), key=_order)
        self._revisers = [
            (time, event)
            for time, event in self.timed
            if isinstance(event, Cancel) or (event.revision and not isinstance(event, Emergence))
        ]
        self.steps = frozenset(filter(None, (self._step(time, event) for time, event in self.timed)))

    def stands(self, time: int, tracked: bool, revision: int = 0) -> bool:
        """Whether a default that is reported for this time counts, unless the name is in default already."""
        return not self._is_replaced(time, revision, tracked) and self._taken_back_at(time, tracked) is None

    def reports(self, tracked: bool) -> list[tuple[int, Default]]:
        """The reports that stand, by time."""
        return [(time, one) for time, one in self._unreplaced(tracked) if self._taken_back_at(time, tracked) is None]

    def retracted_repeats(self, tracked: bool) -> int:
        """How many reports only repeated a default that was then taken back."""
        ends = [self._taken_back_at(time, tracked) for time, _ in self._unreplaced(tracked)]
        taken_back = [end for end in ends if end is not None]
        return len(taken_back) - len(set(taken_back))

    def _step(self, time: int, event: CreditEvent | Cancel) -> CreditStep | None:
        if isinstance(event, Emergence):
            return CreditStep(time, True, event.name)
        if not isinstance(event, Default):
            return None
        if_tracked = self.stands(time, True, event.revision)
        otherwise = event.market is None and self.stands(time, False, event.revision)
        return CreditStep(time, False, event.name, if_tracked, otherwise) if if_tracked or otherwise else None

    def _unreplaced(self, tracked: bool) -> list[tuple[int, Default]]:
        reports = ((time, event) for time, event in self.timed if isinstance(event, Default))
        return [(time, one) for time, one in reports if not self._is_replaced(time, one.revision, tracked)]

    def _is_replaced(self, time: int, revision: int, tracked: bool) -> bool:
        """A revision reaches no further than the next emergence. One that takes a default back only looks back."""
        for when, reviser in self._revisers:
            if reviser.revision + isinstance(reviser, Cancel) <= revision:
                continue
            if when < time and not isinstance(reviser, Default):
                continue
            low, high = sorted((time, when))
            if any(isinstance(event, Emergence) and low <= between < high for between, event in self.timed):
                continue
            if (
                tracked
                or min(high - low, abs(time - self._nearest_revised(when, reviser, time))) <= SAME_DEFAULT_WITHIN
            ):
                return True
        return False

    def _nearest_revised(self, when: int, reviser: CreditEvent | Cancel, otherwise: int) -> int:
        """The time of the report that a revision is about."""
        highest = reviser.revision + isinstance(reviser, Cancel)
        times = [time for time, event in self.timed if isinstance(event, Default) and event.revision < highest]
        return min(times, key=lambda time: abs(time - when), default=otherwise)

    def _taken_back_at(self, time: int, tracked: bool) -> int | None:
        """The time of the retraction that undoes a report. An emergence before the start undoes one too."""
        ends = [
            (when, event)
            for when, event in self.timed
            if isinstance(event, Emergence)
            or (isinstance(event, Retraction) and not self._is_replaced(when, event.revision, tracked))
        ]
        end = next((one for one in ends if one[0] >= time), None)
        if end is None or (isinstance(end[1], Emergence) and end[0] > self._start):
            return None
        if tracked:
            return end[0]
        since = max((when for when, _ in ends if when < time), default=None)
        times = {
            time,
            *(when for when, _ in self._unreplaced(False) if (since is None or when > since) and when <= end[0]),
        }
        last_default = min(times)
        for when in sorted(times):
            if when - last_default > SAME_DEFAULT_WITHIN:
                last_default = when
        return end[0] if time >= last_default else None


def _order(timed: tuple[int, CreditEvent | Cancel]) -> tuple[int, bool, bool]:
    """At one instant a name defaults, then that is taken back, and then it emerges."""
    time, event = timed
    return time, isinstance(event, Emergence), isinstance(event, Retraction)
