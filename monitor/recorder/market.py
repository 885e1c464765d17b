"""One market's engine, and the commit of what it has applied."""

import hashlib
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from monitor.alerts.reviews import market_review
from monitor.archive.archive import Archive, Committed
from monitor.archive.stored_log import StoredLog
from monitor.desk.name_history import closes, rating_changes
from monitor.domain.times import DAY
from monitor.engine import checkpoint
from monitor.engine.engine import Applied, Engine
from monitor.engine.state import MarketState
from monitor.ingest.batch import Batch, RejectedRecord
from monitor.recorder import rows
from storage.errors import Fenced
from storage.name_history import NameHistory
from storage.records import Commit, NewCheckpoint

PERIOD_DAYS = 7
"""However fast a history arrives, each period of it that has events gets a snapshot."""


class _CheckpointPart(NamedTuple):
    digest: str
    content: bytes


class MarketRecorder:
    """Starts from the stored head. After `Fenced` it is of no further use. One thread at a time may use it."""

    def __init__(
        self, archive: Archive, market: str, *, milestones: bool = False, receivers: Sequence[str] = ()
    ) -> None:
        self._archive = archive
        self._milestones = milestones
        self._receivers = receivers
        heads, offsets = archive.repository.positions()
        self.head = heads[market]
        self.sources = offsets[market]
        if (committed := archive.at(market, self.head.checkpoint_id)) is None:
            raise Fenced(f"another worker has written market {market!r}")
        self.committed = committed
        self.ledger_offset = self.head.ledger_offset
        self.received_at: datetime | None = None
        self._engine = Engine(archive.setup, market, committed.state)
        self._log = archive.log(market)
        self._names = NameHistory(archive.repository.database)
        log = committed.state.facts.log
        self._logged = log.length if isinstance(log.source, StoredLog) or committed.as_stored else 0
        """How many entries of the event log are stored. A checkpoint of format 1 has its entries in memory."""
        self._changed = not committed.as_stored
        self._moved: dict[str, int] = {}
        self._rejects: list[RejectedRecord] = []
        self._parts: dict[str, _CheckpointPart] = {}
        self._marked_period = self._period if committed.milestone else None
        self._prepared: Commit | None = None

    @property
    def has_news(self) -> bool:
        return self._changed or bool(self._moved) or self.ledger_offset != self.head.ledger_offset

    def apply(self, batch: Batch) -> Applied:
        if batch.exactly_once:
            if batch.last_offset <= (seen := self.sources.get(batch.source, -1)):
                return Applied([], False)
            batch = batch.between(seen, batch.last_offset)
            self.sources[batch.source] = self._moved[batch.source] = batch.last_offset
        if not (len(batch) or batch.missed):
            return Applied([], False)
        applied = self._engine.apply(batch)
        self._changed = True
        self._rejects += applied.rejects
        return applied

    def must_commit_before(self, batch: Batch) -> bool:
        """Whether the batch would carry the market out of a period that has no milestone yet."""
        if not (self._milestones and self._changed) or (period := self._period) in (None, self._marked_period):
            return False
        latest = np.max(
            batch.quotes["time"], initial=max((item.event.instant for item in batch.events), default=-(2**62))
        )
        return period is not None and bool(latest // (PERIOD_DAYS * DAY) > period)

    def commit(self) -> Committed | None:
        """The new state, if there is one. After `Unavailable`, call it again before applying anything more."""
        commit = self._prepared = self._prepared or self._prepare()
        self.head = self._archive.repository.commit(commit)
        self._prepared = None
        self._moved = {}
        self._rejects = []
        self._changed = False
        self.received_at = None
        if (new := commit.checkpoint) is None:
            return None
        self._logged = self._engine.state().facts.log.length
        self._engine.read_log_from(self._log)
        if new.milestone:
            self._marked_period = self._period
        assert self.head.checkpoint_id is not None
        self.committed = Committed(
            self._engine.state(),
            self.head.checkpoint_id,
            self._archive.assessors,
            milestone=new.milestone,
            received_at=new.received_at,
        )
        return self._archive.remember(self.committed)

    @property
    def _period(self) -> int | None:
        return None if self._engine.latest is None else self._engine.latest // (PERIOD_DAYS * DAY)

    def _prepare(self) -> Commit:
        rejects = [
            {"source": one.source, "source_offset": one.offset, "cause": one.cause, "record": one.record}
            for one in self._rejects
        ]
        new = self._checkpoint(self._engine.state()) if self._changed else None
        return Commit(self.head, self._archive.configuration, self.ledger_offset, self._moved, new, rejects)

    def _checkpoint(self, state: MarketState) -> NewCheckpoint:
        stored = self.committed.state if self.committed.as_stored else None
        before = self.committed.state
        earlier = self._parts
        counts = state.counts
        self._parts = {
            name: _part(raw, earlier.get(name)) for name, raw in checkpoint.encode(state, with_log=False).items()
        }
        log = state.facts.log
        milestone = self._milestones and self._period != self._marked_period
        return NewCheckpoint(
            as_of=state.moment,
            counts={"accepted": counts.accepted, "duplicate": counts.duplicate, "rejected": counts.rejected},
            books=list(state.books),
            digests={name: part.digest for name, part in self._parts.items()},
            contents={part.digest: part.content for name, part in self._parts.items() if part is not earlier.get(name)},
            replacements=rows.replacements(state, stored),
            milestone=milestone,
            pinned=stored is None or rows.first_changed_default(state, stored) is not None,
            received_at=self.received_at,
            attachments=[
                self._log.appending(log.source.after(self._logged, log.length)),
                self._names.adding(state.market, closes(before, state), rating_changes(before, state)),
                market_review(state, self._receivers),
            ],
        )


def _part(content: bytes, earlier: _CheckpointPart | None) -> _CheckpointPart:
    if earlier is not None and earlier.content == content:
        return earlier
    return _CheckpointPart(hashlib.sha256(content).hexdigest()[:32], content)
