"""Explaining published snapshots. It works from what is stored, so it takes up after a crash where it left off."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

from monitor.archive.archive import Archive, Committed
from monitor.desk.attribution import Attribution, combined, explained_figures
from monitor.desk.explanation import Waterfall, explanation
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
HOLD_CHECK_SECONDS = 0.02


class Explainer:
    """Keeps a chain of explanations for each book, in which each starts at the snapshot where the last ended.

    One thread at a time may use it, but any may call `keep` and `hold`.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._stored = Explanations(archive.repository.database)
        self._assessors: dict[str, Assessor] = defaultdict(lambda: Assessor(self._wait_while_held))
        self._held_until = 0.0
        self._states: dict[str, dict[int, MarketState]] = defaultdict(dict)
        self._states_lock = threading.Lock()
        self._chain_ends: dict[str, tuple[int, MarketState]] = {}
        """By book: the checkpoint at which its chain ends, and that one's state."""
        self._waterfall: Waterfall | None = None

    def keep(self, committed: Committed) -> None:
        """Remembers the state of a snapshot that has just been published, so that it need not be read back."""
        with self._states_lock:
            states = self._states[committed.state.market]
            states[committed.checkpoint] = committed.state
            while len(states) > STATES_KEPT:
                del states[next(iter(states))]

    def rest(self) -> None:
        """Frees the states between snapshots, and all but each market's newest. Call it when nothing waits."""
        self._waterfall = None
        with self._states_lock:
            for states in self._states.values():
                for number in list(states)[:-1]:
                    del states[number]

    def hold(self, seconds: float) -> None:
        """Pauses explanations for `seconds` from now, so that they do not slow the figures after a default.

        It replaces any earlier pause, so 0 ends one.
        """
        self._held_until = time.monotonic() + seconds

    def _wait_while_held(self) -> None:
        while (left := self._held_until - time.monotonic()) > 0:
            time.sleep(min(left, HOLD_CHECK_SECONDS))

    def explain_next(self, book: str) -> int:
        """Adds one explanation to the book's chain, if a snapshot waits. Returns how many may still be waiting."""
        self._wait_while_held()
        last = self._stored.last(book)
        waiting = self._stored.unexplained(book, last.snapshot_id if last else 0)
        if not waiting:
            return 0
        end = _span_end(waiting) if last else waiting[0].id
        follows = last.snapshot_id if last else None
        snapshots = self._archive.repository.snapshots(ids=[follows or end, end])
        if not snapshots or snapshots[-1].id != end:  # Retention has removed it; the next call sees that.
            return len(waiting)
        try:
            self._stored.add(self._entry_or_opening(last, snapshots), follows)
        except Fenced:
            return len(waiting)
        return sum(one.id > end for one in waiting)

    def _entry_or_opening(self, last: ExplanationRow | None, snapshots: list[Snapshot]) -> ExplanationRow:
        """The chain's next row. If the change cannot be explained, a new chain opens, so no sum runs across it."""
        if last is not None and len(snapshots) == 2:
            try:
                return self._entry(last, *snapshots)
            except StorageError:
                raise
            except Exception:
                log.exception("a change cannot be explained", extra={"book": last.book, "snapshot": snapshots[-1].id})
        return _opening(snapshots[-1])

    def _entry(self, last: ExplanationRow, earlier: Snapshot, later: Snapshot) -> ExplanationRow:
        """The row after `last`, which explains the change from `earlier` to `later`."""
        book = later.book
        before = self._state(earlier)
        after = self._state(later)
        if self._waterfall is None or self._waterfall.before is not before or self._waterfall.after is not after:
            self._waterfall = Waterfall(before, after)
        attribution = self._waterfall.attribute(
            book, last.figures, explained_figures(later.figures), self._assessors[book]
        )
        self._wait_while_held()
        document = explanation(book, before, after, attribution)
        totals = {
            cause: dict(combined(last.totals.get(cause, {}), attribution.parts.get(cause, {})))
            for cause in {**last.totals, **attribution.parts}
        }
        self._chain_ends[book] = later.checkpoint_id, after
        material = _is_material(attribution, document["headline"]["counts"].values()) or bool(document["realized_loss"])
        return _opening(later)._replace(
            from_snapshot_id=earlier.id, material=material, totals=totals, explanation=dict(document)
        )

    def _state(self, snapshot: Snapshot) -> MarketState:
        """The state behind a snapshot. Raises Fenced if its checkpoint is no longer kept."""
        number = snapshot.checkpoint_id
        if (chain_end := self._chain_ends.get(snapshot.book)) and chain_end[0] == number:
            return chain_end[1]
        if (state := self._states[snapshot.market].get(number)) is not None:
            return state
        if (committed := self._archive.as_it_was(number)) is None:
            raise Fenced(f"checkpoint {number} is no longer kept")
        self.keep(committed)
        return committed.state


def _opening(snapshot: Snapshot) -> ExplanationRow:
    """The first row of a chain: a snapshot's figures, with no change to explain."""
    figures = dict(explained_figures(snapshot.figures))
    return ExplanationRow(
        snapshot.id, snapshot.book, None, snapshot.as_of, True, snapshot.realized_loss, figures, {}, {}
    )


def _is_material(attribution: Attribution, counts: Iterable[int]) -> bool:
    return any(counts) or attribution.largest_share() >= MATERIAL


def _span_end(waiting: Sequence[Unexplained]) -> int:
    """The id of the snapshot at which the next explanation ends.

    Under a backlog it spans several, but ends on both sides of a default or a restart, and at each day's last.
    """
    if len(waiting) <= BACKLOG:
        return waiting[0].id
    for one, following in pairwise(waiting):
        ends_day = (one.as_of and one.as_of.date()) != (following.as_of and following.as_of.date())
        if one.pinned or following.pinned or ends_day:
            return one.id
    return waiting[-1].id
