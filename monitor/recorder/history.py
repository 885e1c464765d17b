"""Recording a history without the live monitor, as `replay --db` does."""

from functools import partial

from filters.numerics.cores import on_cores
from monitor.archive.archive import Archive, Committed
from monitor.ingest.batch import Batch, RejectedRecord
from monitor.recorder.books import BookRecorder
from monitor.recorder.market import MarketRecorder
from monitor.settings.setup import Setup
from storage.repository import Repository


class HistoryRecorder:
    """Goes on from what the database holds. Give it batches in time order, cut at multiples of `PERIOD_DAYS`."""

    def __init__(self, repository: Repository, setup: Setup) -> None:
        self.setup = setup
        self.archive = Archive.configure(repository, setup)
        self._markets = {market: MarketRecorder(self.archive, market, milestones=True) for market in setup.markets}
        self._books = BookRecorder(self.archive)
        self._books.reload()

    def apply(self, batch: Batch) -> list[RejectedRecord]:
        recorder = self._markets[batch.market]
        if recorder.must_commit_before(batch):
            self._record(recorder)
        return recorder.apply(batch).rejects

    def record_news(self) -> None:
        """Gives a snapshot now to each book whose market has taken events since its last."""
        for recorder in self._markets.values():
            if recorder.has_news:
                self._record(recorder)

    def finish(self) -> dict[str, Committed]:
        """Records what is left, and returns each market's last state."""
        for recorder in self._markets.values():
            self._record(recorder)
        return {market: recorder.committed for market, recorder in self._markets.items()}

    def _record(self, recorder: MarketRecorder) -> None:
        if recorder.has_news:
            recorder.commit()
        committed = recorder.committed
        last = self._books.last
        behind = [
            book
            for book in committed.state.books
            if book not in last or last[book].checkpoint_id < committed.checkpoint
        ]
        self._books.publish(committed, on_cores(partial(self._books.prepare, committed), behind))
        for book in committed.state.books:
            while self._books.explainer.explain_next(book):
                pass
