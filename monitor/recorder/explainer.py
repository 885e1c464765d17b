"""Explaining published snapshots. It works from what is stored, so it takes up after a crash where it left off."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

from monitor.archive.archive import Archive, Committed
from monitor.desk.attribution import Split, combined, explained_figures
from monitor.desk.explanation import Walk, explanation
from monitor.engine.state import MarketState
from monitor.risk.assess import Assessor
from storage.errors import Fenced, StorageError
from storage.explanations import ExplanationRow, Explanations, Unexplained
from storage.records import Snapshot

log = logging.getLogger(__name__)

MATERIAL = 0.005
"""A move is material if it, or one of its parts, is this share of a figure."""
BACKLOG = 3
"""With more snapshots than this waiting, one explanation spans several."""
STATES_KEPT = 2


class Explainer:
    """One thread at a time may use it, and any may call `keep` and `hold`."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._stored = Explanations(archive.repository.database)
        self._assessors: dict[str, Assessor] = defaultdict(lambda: Assessor(self._give_way))
        self._held_until = 0.0
        self._states: dict[str, dict[int, MarketState]] = defaultdict(dict)
        self._keeping = threading.Lock()
        self._starts: dict[str, tuple[int, MarketState]] = {}
        """By book: the checkpoint at which its chain ends, and that one's state."""
        self._walk: Walk | None = None

    def keep(self, committed: Committed) -> None:
        """Saves reading back the state of a snapshot that has just been published."""
        with self._keeping:
            states = self._states[committed.state.market]
            states[committed.checkpoint] = committed.state
            while len(states) > STATES_KEPT:
                del states[next(iter(states))]

    def hold(self, seconds: float) -> None:
        """Makes explanations wait for this long, counted from now: they would share the interpreter with a default."""
        self._held_until = time.monotonic() + seconds

    def _give_way(self) -> None:
        time.sleep(max(self._held_until - time.monotonic(), 0.0))

    def explain_next(self, book: str) -> int:
        """Adds one explanation to the book's chain, if a snapshot waits. Returns how many may still be waiting."""
        last = self._stored.last(book)
        waiting = self._stored.unexplained(book, last.snapshot_id if last else 0)
        if not waiting:
            return 0
        stop, follows = (_next_stop(waiting), last.snapshot_id) if last else (waiting[0].id, None)
        snapshots = self._archive.repository.snapshots(ids=[follows or stop, stop])
        if not snapshots or snapshots[-1].id != stop:  # Retention was first, and the next call sees what it left.
            return len(waiting)
        try:
            self._stored.add(self._entry_or_opening(last, snapshots), follows)
        except Fenced:
            return len(waiting)
        return sum(one.id > stop for one in waiting)

    def _entry_or_opening(self, last: ExplanationRow | None, snapshots: list[Snapshot]) -> ExplanationRow:
        """A change that cannot be explained starts a new chain, so that no sum runs across it."""
        if last is not None and len(snapshots) == 2:
            try:
                return self._entry(last, *snapshots)
            except StorageError:
                raise
            except Exception:
                log.exception("a change cannot be explained", extra={"book": last.book, "snapshot": snapshots[-1].id})
        return _opening(snapshots[-1])

    def _entry(self, last: ExplanationRow, earlier: Snapshot, later: Snapshot) -> ExplanationRow:
        book = later.book
        before = self._state(earlier)
        after = self._state(later)
        if self._walk is None or self._walk.before is not before or self._walk.after is not after:
            self._walk = Walk(before, after)
        split = self._walk.split(book, last.figures, explained_figures(later.figures), self._assessors[book])
        document = explanation(book, before, after, split)
        totals = {
            cause: dict(combined(last.totals.get(cause, {}), split.parts.get(cause, {})))
            for cause in {**last.totals, **split.parts}
        }
        self._starts[book] = later.checkpoint_id, after
        material = _is_material(split, document["headline"]["counts"].values()) or bool(document["realized_loss"])
        return _opening(later)._replace(
            from_snapshot_id=earlier.id, material=material, totals=totals, explanation=dict(document)
        )

    def _state(self, snapshot: Snapshot) -> MarketState:
        number = snapshot.checkpoint_id
        if (start := self._starts.get(snapshot.book)) and start[0] == number:
            return start[1]
        if (state := self._states[snapshot.market].get(number)) is not None:
            return state
        if (committed := self._archive.as_it_was(number)) is None:
            raise Fenced(f"checkpoint {number} is no longer kept")
        self.keep(committed)
        return committed.state


def _opening(snapshot: Snapshot) -> ExplanationRow:
    figures = dict(explained_figures(snapshot.figures))
    return ExplanationRow(
        snapshot.id, snapshot.book, None, snapshot.as_of, True, snapshot.realized_loss, figures, {}, {}
    )


def _is_material(split: Split, counts: Iterable[int]) -> bool:
    return any(counts) or split.largest_share() >= MATERIAL


def _next_stop(waiting: Sequence[Unexplained]) -> int:
    """A span stops on both sides of a default or a restart, and at each day's last snapshot."""
    if len(waiting) <= BACKLOG:
        return waiting[0].id
    for one, following in pairwise(waiting):
        if (
            one.pinned
            or following.pinned
            or (one.as_of and one.as_of.date()) != (following.as_of and following.as_of.date())
        ):
            return one.id
    return waiting[-1].id
