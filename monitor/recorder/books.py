"""Publishing the risk of books as snapshots."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from monitor.alerts.reviews import book_review
from monitor.archive.archive import Archive, Committed
from monitor.recorder import rows
from monitor.recorder.explainer import Explainer
from storage.records import NewSnapshot, Snapshot


class BookRecorder:
    """After `Fenced`, call `reload`. Any thread may `prepare`; one at a time may do the rest, and another explain."""

    def __init__(self, archive: Archive, receivers: Sequence[str] = ()) -> None:
        """Changes to limits' alerts are put in the outbox for `receivers`."""
        self._archive = archive
        self._receivers = receivers
        self.explainer = Explainer(archive)
        self.last: dict[str, Snapshot] = {}
        """Each book's newest snapshot. It is replaced and never written to, so any thread may read it."""
        self.published: dict[str, Committed] = {}
        """Likewise their states, for those published since the last reload."""

    def reload(self, wanted: Callable[[str], bool] = lambda book: True) -> None:
        repository = self._archive.repository
        ids = [head.snapshot_id for head in repository.books().values() if wanted(head.name)]
        self.last = {snapshot.book: snapshot for snapshot in repository.snapshots(ids=ids)}
        self.published = {}

    def most_urgent_first(self, committed: Committed, books: Iterable[str]) -> list[str]:
        """Books with a new loss, then those whose exposure has changed, then those that have waited longest."""
        state = committed.state

        def patience(book: str) -> tuple[bool, bool, int]:
            if (last := self.last.get(book)) is None:
                return False, False, 0
            same_loss = last.realized_loss == state.holdings.realized_losses[book]
            same_exposure = last.exposure == float(state.books[book].exposures(state.today).sum())
            return same_loss, same_exposure, last.checkpoint_id

        return sorted(books, key=patience)

    def prepare(self, committed: Committed, book: str) -> NewSnapshot:
        last = self.last.get(book)
        results = committed.results(book)
        snapshot = rows.snapshot(results, last.checkpoint_id if last else None)
        return replace(snapshot, attachments=[book_review(committed.state, results, self._receivers)])

    def publish(self, committed: Committed, snapshots: Iterable[NewSnapshot]) -> None:
        published = self._archive.repository.publish(committed.checkpoint, list(snapshots))
        self.explainer.keep(committed)
        self.published = self.published | {snapshot.book: committed for snapshot in published}
        self.last = self.last | {snapshot.book: snapshot for snapshot in published}
