"""The three steps in one thread, with no Faust: what `replay` and notebooks run."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from monitor.domain.portfolio import MAIN
from monitor.domain.times import DAY, wall_clock
from monitor.engine.engine import Engine
from monitor.engine.report import Document, market_report
from monitor.engine.state import MarketState
from monitor.ingest.batch import Batch, RejectedRecord
from monitor.ingest.decoder import Decoder
from monitor.ingest.periods import merged
from monitor.readers.events import read_event_lines
from monitor.readers.options import ReadOptions
from monitor.risk.assess import Assessor
from monitor.risk.results import BookRisk
from monitor.settings.setup import Setup


class Replay:
    def __init__(self, setup: Setup, states: Mapping[str, MarketState] | None = None) -> None:
        self.setup = setup
        self._engines = {market: Engine(setup, market, (states or {}).get(market)) for market in setup.markets}
        self._assessors: dict[str, Assessor] = defaultdict(Assessor)
        self._assessed: dict[str, tuple[MarketState, dict[str, BookRisk]]] = {}

    def apply(self, batch: Batch) -> list[RejectedRecord]:
        return self._engines[batch.market].apply(batch).rejects

    def advance(self, instant: int) -> None:
        for market in self._engines:
            self.apply(Batch.tick(market, instant))

    def state(self, market: str = MAIN) -> MarketState:
        self.setup.require_market(market)
        engine = self._engines[market]
        if engine.latest is None and self.setup.settings.start is None:
            # Nothing gives a date yet. Today stands in, on a fork, so that older events can still come.
            engine = Engine(self.setup, market, engine.state())
            engine.apply(Batch.tick(market, wall_clock() // DAY * DAY))
        return engine.state()

    def assessed(self, market: str = MAIN) -> tuple[MarketState, dict[str, BookRisk]]:
        state = self.state(market)
        if market not in self._assessed or self._assessed[market][0] is not state:
            risks = {name: self._assessors[name].assess(book, state.outlook) for name, book in state.books.items()}
            self._assessed[market] = state, risks
        return self._assessed[market]

    def report(self, market: str = MAIN, names: bool = True) -> Document:
        return market_report(*self.assessed(market), names)


def batches_by_day(
    decoder: Decoder,
    paths: Sequence[Path | str],
    reading: ReadOptions | None,
    on_read: Callable[[int], None] = lambda size: None,
) -> Iterator[tuple[int, Batch]]:
    """Each file in its own order, and the files side by side, a day at a time. `on_read` hears of bytes read."""

    def batches(path: Path | str) -> Iterator[Batch]:
        for chunk in read_event_lines(path, reading):
            yield from decoder.lines(str(path), chunk.body, chunk.first_line)
            on_read(len(chunk.body))

    return merged(map(batches, paths), days=1)


def replayed(
    setup: Setup, paths: Sequence[Path | str], reading: ReadOptions | None = None, until: int | None = None
) -> Replay:
    replay = Replay(setup)
    for _, batch in batches_by_day(Decoder(setup, until=until), paths, reading):
        replay.apply(batch)
    if until is not None:
        replay.advance(until)
    return replay
