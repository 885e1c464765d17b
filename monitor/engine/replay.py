"""Ingest, engine and risk in one thread, with no Faust: what `replay`, `check`, `fit` and notebooks run."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from monitor.domain.portfolio import MAIN
from monitor.domain.times import DAY, wall_clock
from monitor.engine.assessment import AssessedState, Assessors
from monitor.engine.engine import Engine
from monitor.engine.facts import Facts
from monitor.engine.report import Document, market_report
from monitor.engine.state import MarketState
from monitor.ingest.batch import Batch, RejectedRecord
from monitor.ingest.decoder import Decoder
from monitor.ingest.periods import merged
from monitor.readers.events import Chunk, read_event_lines
from monitor.readers.options import ReadOptions
from monitor.settings.setup import Setup


class EventFile(NamedTuple):
    name: str
    chunks: Iterable[Chunk]


class BatchSink(Protocol):
    setup: Setup

    def apply(self, batch: Batch) -> list[RejectedRecord]:
        """Takes the batch into its market, and returns the records that were rejected."""


class ReplayObserver:
    """Follows a replay. This one ignores everything."""

    def has_read(self, size: int) -> None:
        """So many more bytes of events have been read."""

    def will_apply(self, day: int, batch: Batch) -> None:
        """The files have reached this day, and the batch is next."""

    def has_rejected(self, reject: RejectedRecord) -> None:
        """Ingest or the engine has refused a record."""


class RejectCollector(ReplayObserver):
    """Counts the rejects, and keeps the first `most`, or all."""

    def __init__(self, most: int | None = None) -> None:
        self.count = 0
        self.rejects: list[RejectedRecord] = []
        self._most = most

    def has_rejected(self, reject: RejectedRecord) -> None:
        self.count += 1
        if self._most is None or len(self.rejects) < self._most:
            self.rejects.append(reject)


def placed_cause(reject: RejectedRecord) -> str:
    """The cause of a file's reject, after its place. A table's row names its own, as rows are sorted before use."""
    return reject.cause if reject.cause.startswith(("line ", "row ")) else f"line {reject.offset}: {reject.cause}"


def event_files(paths: Sequence[Path | str], reading: ReadOptions | None = None) -> list[EventFile]:
    return [EventFile(str(path), read_event_lines(path, reading)) for path in paths]


def play_files(
    sink: BatchSink, files: Iterable[EventFile], until: int | None = None, observer: ReplayObserver | None = None
) -> None:
    """Feeds each file in its own order, and the files side by side, a day at a time.

    With `until`, later events are left out, and then every market's time moves up to it.
    """
    observer = observer or ReplayObserver()
    for day, batch in batches_by_day(Decoder(sink.setup, until=until), files, observer.has_read):
        observer.will_apply(day, batch)
        for reject in sink.apply(batch):
            observer.has_rejected(reject)
    if until is not None:
        for market in sink.setup.markets:
            sink.apply(Batch.tick(market, until))


def batches_by_day(
    decoder: Decoder, files: Iterable[EventFile], on_read: Callable[[int], None]
) -> Iterator[tuple[int, Batch]]:
    def batches(file: EventFile) -> Iterator[Batch]:
        for chunk in file.chunks:
            yield from decoder.lines(file.name, chunk.body, chunk.first_line)
            on_read(len(chunk.body))

    return merged(map(batches, files), days=1)


def dated(state: MarketState) -> MarketState:
    """The state itself, or for a market that has no time yet, the same as of today."""
    if state.moment is not None:
        return state
    engine = Engine(state.setup, state.market, state)
    engine.apply(Batch.tick(state.market, wall_clock() // DAY * DAY))
    return engine.state()


class Replay:
    """Every market's engine, in memory. Starting one from `states` leaves those as they were."""

    def __init__(self, setup: Setup, states: Mapping[str, MarketState] | None = None) -> None:
        self.setup = setup
        self._engines = {market: Engine(setup, market, (states or {}).get(market)) for market in setup.markets}
        self._assessors = Assessors()
        self._assessed: dict[str, AssessedState] = {}

    def apply(self, batch: Batch) -> list[RejectedRecord]:
        return self._engines[batch.market].apply(batch).rejects

    def facts(self, market: str = MAIN) -> Facts:
        """What the market has been told so far. No filter is run for it."""
        return self._engines[market].facts()

    def state(self, market: str = MAIN) -> MarketState:
        self.setup.require_market(market)
        return dated(self._engines[market].state())

    def assessed(self, market: str = MAIN) -> AssessedState:
        state = self.state(market)
        if market not in self._assessed or self._assessed[market].state is not state:
            self._assessed[market] = AssessedState(state, self._assessors)
        return self._assessed[market]

    def report(self, market: str = MAIN, names: bool = True) -> Document:
        assessed = self.assessed(market)
        return market_report(assessed.state, assessed.all_results(), names)
