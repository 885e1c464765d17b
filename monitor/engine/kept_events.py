"""The batches that a replay has taken, kept in memory so that its past can be played again."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from filters.numerics.arrays import Ints
from monitor.domain.errors import InputError
from monitor.domain.times import DAY, to_date
from monitor.engine.assessment import AssessedState
from monitor.engine.replay import Replay
from monitor.ingest.batch import Batch, RejectedRecord

PERIODS: dict[str, Callable[[int], object]] = {
    "day": lambda day: day,
    "week": lambda day: to_date(day).isocalendar()[:2],
    "month": lambda day: to_date(day).replace(day=1),
}
"""For a day counted from 1970, what it shares with the other days of its period."""


class KeptEvents:
    """A `BatchSink` that feeds `replay`."""

    def __init__(self, replay: Replay) -> None:
        self.setup = replay.setup
        self.batches: list[Batch] = []
        self._replay = replay

    def apply(self, batch: Batch) -> list[RejectedRecord]:
        self.batches.append(batch)
        return self._replay.apply(batch)

    def after(self, market: str, count: int) -> AssessedState:
        """The market as it was after the first `count` batches. If it had no time then, it is at its first event's."""
        batches = self.batches[:count]
        if not any(len(_times(batch)) for batch in batches if batch.market == market):
            times = [_times(batch) for batch in self.batches if batch.market == market]
            if self.setup.settings.start is None and any(map(len, times)):
                batches.append(Batch.tick(market, int(np.concatenate(times).min())))
        return self._played(market, batches)

    def until(self, market: str, instant: int) -> AssessedState:
        """The market at this instant, from all the events that are dated up to it."""
        if (start := self.setup.settings.start) and to_date(instant // DAY) < start:
            raise InputError(f"{to_date(instant // DAY)} is before the settings' start, {start}")
        batches = [_within(batch, None, instant) for batch in self.batches]
        return self._played(market, [*batches, Batch.tick(market, instant)])

    def period_ends(self, market: str, period_of: Callable[[int], object]) -> Iterator[AssessedState]:
        """The market after the last event of each period that has any. The first has those before the start."""
        self.setup.require_market(market)
        by_day: dict[int, list[Batch]] = defaultdict(list)
        for batch in self.batches:
            for day in np.unique(_times(batch) // DAY).tolist() if batch.market == market else ():
                by_day[day].append(_within(batch, day * DAY, (day + 1) * DAY - 1))
        start = self.setup.settings.start
        first = min((day for day in by_day if start is None or to_date(day) >= start), default=max(by_day, default=0))
        replay = Replay(self.setup)
        for _, days in groupby(sorted(by_day), lambda day: period_of(max(day, first))):
            for day in days:
                for batch in by_day[day]:
                    replay.apply(batch)
            yield replay.assessed(market)

    def _played(self, market: str, batches: Iterable[Batch]) -> AssessedState:
        replay = Replay(self.setup)
        for batch in batches:
            if batch.market == market:
                replay.apply(batch)
        return replay.assessed(market)


def _times(batch: Batch) -> Ints:
    return np.append(batch.quotes["time"], np.array([item.event.instant for item in batch.events], dtype=np.int64))


def _within(batch: Batch, first: int | None, last: int) -> Batch:
    """Its events from the instant `first`, if there is one, to `last`. Rejects have no time, and are left out."""
    low = np.iinfo(np.int64).min if first is None else first
    times = batch.quotes["time"]
    events = [item for item in batch.events if low <= item.event.instant <= last]
    return replace(batch, quotes=batch.quotes[(low <= times) & (times <= last)], events=events, rejects=[])
