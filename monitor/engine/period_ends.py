"""What each market had been told at the end of each day, week or month of a replay."""

from collections.abc import Callable

from monitor.engine.facts import Facts
from monitor.engine.replay import Replay
from monitor.ingest.batch import Batch, RejectedRecord


class PeriodEnds:
    """A `BatchSink` that feeds `replay`.

    `period_of` numbers the period of an instant. Whenever a batch takes a market into a later period, `on_end` is given
    the market and its facts from before that batch. No filter is run for them.
    """

    def __init__(self, replay: Replay, period_of: Callable[[int], int], on_end: Callable[[str, Facts], None]) -> None:
        self.setup = replay.setup
        self._replay = replay
        self._period_of = period_of
        self._on_end = on_end
        self._facts = {market: replay.facts(market) for market in replay.setup.markets}

    def apply(self, batch: Batch) -> list[RejectedRecord]:
        before = self._facts[batch.market]
        rejects = self._replay.apply(batch)
        after = self._facts[batch.market] = self._replay.facts(batch.market)
        if before.latest is not None and self._period_of(after.latest or 0) > self._period_of(before.latest):
            self._on_end(batch.market, before)
        return rejects
