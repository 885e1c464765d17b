"""What a file's events would do to the books, tried on a fork of the engines."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypedDict

import numpy as np

from monitor.alerts.limits import LimitRow, limit_use
from monitor.desk.headline import Headline, headline
from monitor.desk.view import BookView
from monitor.domain.events import BookHoldings
from monitor.domain.times import format_instant
from monitor.engine.assessment import AssessedState
from monitor.engine.notices import some
from monitor.engine.replay import Replay, placed_cause
from monitor.engine.state import MarketState
from monitor.ingest.batch import Batch
from monitor.ingest.decoder import Decoder
from monitor.readers.events import Chunk
from monitor.readers.matching import near_misses

MOST_MISSES = 5


class BookChange(TypedDict):
    """A book before and after the file. The figures of before are null for a new book. `limits` are those of after."""

    book: str
    exposure_before: float | None
    exposure: float
    var_before: float | None
    var: float
    headline: Headline
    limits: list[LimitRow]


class Trial:
    """Plays events over copies of the markets' states, which are left as they were."""

    def __init__(self, markets: Sequence[AssessedState], decoder: Decoder) -> None:
        self._before: Mapping[str, AssessedState] = {one.state.market: one for one in markets}
        self._decoder = decoder
        self._replay = Replay(markets[0].state.setup, {market: one.state for market, one in self._before.items()})
        self._names: dict[str, None] = {}
        self._loaded: dict[str, int] = {}
        self.rejects: list[str] = []

    def play(self, chunks: Iterable[Chunk]) -> None:
        for chunk in chunks:
            for batch in self._decoder.lines("upload", chunk.body, chunk.first_line):
                self._note(batch)
                self.rejects += map(placed_cause, self._replay.apply(batch))

    def changes(self, horizon: str | None, level: float | None) -> list[BookChange]:
        """Each book whose rows or VaR would change."""
        found: list[BookChange] = []
        for market, before in self._before.items():
            after = self._replay.assessed(market)
            for book in after.state.books:
                new = BookView(after.state, after.results(book), horizon, level)
                old = (
                    BookView(before.state, before.results(book), horizon, level) if book in before.state.books else None
                )
                story = headline(book, before.state, after.state)
                if old is None or any(story["counts"].values()) or not np.isclose(_var(old), _var(new), rtol=1e-6):
                    found.append(
                        {
                            "book": book,
                            "exposure_before": float(old.exposure.sum()) if old else None,
                            "exposure": float(new.exposure.sum()),
                            "var_before": _var(old) if old else None,
                            "var": _var(new),
                            "headline": story,
                            "limits": limit_use(after.state, new.results),
                        }
                    )
        return found

    def notices(self) -> list[str]:
        """The data notices that the events would raise, and sentences on what they would fail to do."""
        states = [self._replay.state(market) for market in self._before]
        known = {one.message for market in self._before.values() for one in market.state.notices}
        raised = [one.message for state in states for one in state.notices if one.message not in known]
        return [*raised, *self._superseded(states), *self._unmatched(states)]

    def _note(self, batch: Batch) -> None:
        self._names |= dict.fromkeys(batch.names[at] for at in np.unique(batch.quotes["name"]).tolist())
        for event in (item.event for item in batch.events):
            if isinstance(event, BookHoldings):
                self._loaded[event.book] = max(event.instant, self._loaded.get(event.book, event.instant))
            elif name := getattr(event, "name", None):
                self._names[name] = None

    def _superseded(self, states: Sequence[MarketState]) -> Iterable[str]:
        for state in states:
            for book, last in state.holdings.fold.state.last_holdings.items():
                if last.time > self._loaded.get(book, last.time):
                    yield f"Book {book} has later holdings, of {format_instant(last.time)}, and those stay in force."

    def _unmatched(self, states: Sequence[MarketState]) -> Iterable[str]:
        if unknown := [name for name in self._names if all(state.obligor(name) is None for state in states)]:
            yield f"{len(unknown):,} of the file's {len(self._names):,} names are in no book: {some(unknown)}."
            misses = near_misses(unknown, [name for state in states for name in state.holdings.names])
            yield from map(str, misses[:MOST_MISSES])


def _var(view: BookView) -> float:
    return float(view.risk.measures.var[view.level])
