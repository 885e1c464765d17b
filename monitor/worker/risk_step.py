"""The third step: publishing the risk of the books that this worker owns, from each market's newest checkpoint."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime
from functools import partial

from filters.numerics.cores import on_cores
from monitor.archive.archive import Committed
from monitor.engine.counted_defaults import CountedDefault
from monitor.recorder.books import BookRecorder
from monitor.worker.worker import Worker
from storage.errors import Fenced, StorageError
from storage.records import MarketHead, NewSnapshot, Snapshot

log = logging.getLogger(__name__)

DEFAULT_PRIORITY_SECONDS = 1.0
"""The longest that explanations wait for the next books after a default."""
GROUP_SECONDS = 0.1
"""Books are assessed for this long and then published together, so that the first need not wait for the last."""


class RiskStep:
    """Assesses the owned books. It skips to the newest checkpoint, but never past a milestone."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._recorder = BookRecorder(worker.archive, worker.receivers)
        self.explainer = self._recorder.explainer
        self._owns: Callable[[str], bool] = lambda book: False
        self._must_reload = True
        self._attempted: dict[str, int] = {}
        """By book: the last checkpoint tried, so that one that gave no snapshot is not tried again."""
        self._faults: dict[str, str] = {}
        self._defaults: dict[str, list[CountedDefault]] = {}
        """By market: the defaults that every owned book has taken in."""
        self._thread = ThreadPoolExecutor(1, "risk")

    def own(self, owns: Callable[[str], bool]) -> None:
        """Sets the test of whether this worker owns a book, given its name."""
        self._owns = owns
        self._must_reload = True
        self._worker.note_change()

    def published(self) -> list[Snapshot]:
        """Returns the newest snapshot of each owned book."""
        books = {book for head in self._heads() for book in head.books if self._owns(book)}
        return [snapshot for book, snapshot in self._recorder.last.items() if book in books]

    def committed_of(self, book: str) -> Committed | None:
        """The state of the book's newest snapshot, if this worker published it."""
        return self._recorder.published.get(book)

    def is_loaded(self) -> bool:
        """Whether each of this worker's books has a snapshot to show."""
        last = self._recorder.last
        return all(book in last for head in self._heads() for book in head.books if self._owns(book))

    async def notice(self, market: str, checkpoint: int) -> None:
        """Handles word of a market's checkpoint: if it is new to this worker, reads the heads from SQL."""
        worker = self._worker
        if market not in worker.heads or checkpoint > (worker.heads[market].checkpoint_id or 0):
            worker.note_change(*(await worker.with_retries("risk notices", worker.repository.heads)).values())

    async def assessed(self, market: str, checkpoint: int) -> None:
        """Waits until every book of this worker in the market has got as far as the checkpoint."""
        while min(self._positions(self._worker.heads[market]).values(), default=checkpoint) < checkpoint:
            await self._worker.changed(self._worker.version)

    async def run(self) -> None:
        worker = self._worker
        try:
            while True:
                version = worker.version
                if self._must_reload:
                    self._must_reload = False
                    await worker.with_retries("risk", lambda: self._recorder.reload(self._owns), self._thread)
                    worker.note_change()
                for head in self._heads():
                    await self._process(head.name)
                await worker.changed(version)
        finally:
            self._thread.shutdown(wait=False, cancel_futures=True)

    def _heads(self) -> list[MarketHead]:
        return [head for head in self._worker.heads.values() if head.name in self._worker.setup.markets]

    def _positions(self, head: MarketHead) -> dict[str, int]:
        """For each of this worker's books: the checkpoint up to which nothing is left to do."""
        last = self._recorder.last
        return {
            book: max(first - 1, self._attempted.get(book, 0), last[book].checkpoint_id if book in last else 0)
            for book, first in head.books.items()
            if self._owns(book)
        }

    async def _process(self, market: str) -> None:
        worker = self._worker
        head = worker.heads[market]
        newest = head.checkpoint_id or 0
        positions = self._positions(head)
        oldest = min(positions.values(), default=newest)
        worker.health.progress(f"risk in market {market}", oldest, waiting=oldest < newest)
        if oldest >= newest:
            return
        try:
            await self._publish_next(market, positions, newest)
        except Fenced as error:
            log.warning("write refused", extra={"market": market, "cause": str(error)})
            worker.metrics.refused_writes.labels("risk").inc()
            self._must_reload = True
        if faults := [f"{book}: {cause}" for book, cause in self._faults.items() if self._owns(book)]:
            worker.health.fail("the risk of a book", faults[0])
        else:
            worker.health.recover("the risk of a book")
        worker.note_change()

    async def _publish_next(self, market: str, positions: dict[str, int], newest: int) -> None:
        """Publishes the books at the next checkpoint, group by group, until a newer default overtakes it."""
        worker = self._worker
        plan = partial(self._plan, market, positions, newest)
        if (planned := await worker.with_retries("risk", plan, self._thread)) is None:
            return
        committed, books = planned
        worker.archive.forget_before(committed)
        has_news_of_defaults = committed.state.defaults != self._defaults.get(market)
        with worker.metrics.risk_seconds.time():
            while books := await worker.with_retries("risk", partial(self._publish, committed, books), self._thread):
                worker.note_change()
                if self._is_overtaken(committed):
                    return
                if has_news_of_defaults:
                    self.explainer.hold(DEFAULT_PRIORITY_SECONDS)
        if has_news_of_defaults:
            self.explainer.hold(0.0)
        self._defaults[market] = committed.state.defaults
        if committed.received_at is not None:
            worker.metrics.event_to_risk_seconds.observe((datetime.now(UTC) - committed.received_at).total_seconds())

    def _plan(self, market: str, positions: dict[str, int], newest: int) -> tuple[Committed, list[str]] | None:
        """The next milestone, if one waits, or else the `newest` checkpoint; and the books that have not reached it."""
        archive = self._worker.archive
        oldest = min(positions.values())
        number = newest
        if newest > oldest + 1:
            number = archive.repository.next_milestone(market, oldest, archive.configuration) or newest
        committed = archive.at(market, number)
        behind = [book for book, position in positions.items() if position < number]
        # A checkpoint under older settings is about to be replaced by the market's owner.
        books = committed.state.books if committed is not None and committed.as_stored else {}
        self._attempted |= {book: number for book in behind if book not in books}
        if committed is None or not (wanted := [book for book in behind if book in books]):
            return None
        return committed, self._recorder.most_urgent_first(committed, wanted)

    def _publish(self, committed: Committed, books: list[str]) -> list[str]:
        """Publishes as many of the books as can be assessed in `GROUP_SECONDS`, and returns the rest."""
        deadline = time.monotonic() + GROUP_SECONDS
        snapshots = []
        with closing(on_cores(partial(self._prepare, committed), books)) as prepared:
            for snapshot in prepared:
                snapshots.append(snapshot)
                if time.monotonic() > deadline:
                    break
        self._recorder.publish(committed, filter(None, snapshots))
        self._attempted |= dict.fromkeys(books[: len(snapshots)], committed.checkpoint)
        return books[len(snapshots) :]

    def _is_overtaken(self, committed: Committed) -> bool:
        newest = self._worker.archive.remembered(committed.state.market) or committed
        return not committed.milestone and newest.state.defaults != committed.state.defaults

    def _prepare(self, committed: Committed, book: str) -> NewSnapshot | None:
        """Returns the book's new snapshot, if any. A book that cannot be assessed is recorded as a fault.

        It must not stop the other books, nor the event that corrects it.
        """
        try:
            snapshot = self._recorder.prepare(committed, book)
        except StorageError:
            raise
        except Exception as error:
            if book not in self._faults:
                log.exception("a book cannot be assessed", extra={"book": book, "checkpoint": committed.checkpoint})
            self._faults[book] = str(error) or type(error).__name__
            return None
        self._faults.pop(book, None)
        return snapshot
