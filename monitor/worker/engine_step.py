"""The second step: folding the ledger into each market that this worker owns, and committing the result."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

from monitor.archive.archive import Committed
from monitor.domain.times import wall_clock
from monitor.engine.engine import Applied
from monitor.ingest.batch import Batch, RejectedRecord
from monitor.recorder.market import MarketRecorder
from monitor.worker.ledger import READ_AGAIN, BrokenStream, Delivery, LedgerEntry, LedgerRecord
from monitor.worker.transport import NotDurable
from monitor.worker.worker import Worker
from storage.errors import Fenced, Superseded, Unavailable

log = logging.getLogger(__name__)

INBOX = 8
SENDERS_PATIENCE = 5.0
"""Seconds for which a commit is tried while a sender waits for it. What came from a ledger topic is tried for ever."""


class _Skipped(Exception):
    """A delivery starts past the market's position: a rebalance dropped some, or another worker has moved it on."""


@dataclass
class _Lane:
    """A market that is loaded, and what waits for its next commit."""

    recorder: MarketRecorder
    due: float = 0.0
    """The time by which news must be committed."""
    waiting: list[tuple["asyncio.Future[list[RejectedRecord]]", list[RejectedRecord]]] = field(default_factory=list)
    milestone: int = 0


class EngineStep:
    def __init__(self, worker: Worker, assessed: Callable[[str, int], Awaitable[None]]) -> None:
        """`assessed` waits until this worker's books in a market have been assessed up to a checkpoint."""
        self._worker = worker
        self._assessed = assessed
        self._interval = worker.settings.worker.commit_seconds

        self._lanes: dict[str, _Lane] = {}
        self._inbox: asyncio.Queue[Delivery | None] = asyncio.Queue(INBOX)
        self._thread = ThreadPoolExecutor(1, "engine")
        self._stopping = False

    def own(self, markets: Iterable[str]) -> None:
        self._worker.owned_markets = frozenset(markets)
        self._wake()

    def committed(self) -> list[Committed]:
        return [lane.recorder.committed for market, lane in self._lanes.items() if market in self._worker.owned_markets]

    def is_loaded(self) -> bool:
        return sum(committed.as_stored for committed in self.committed()) == len(self._worker.owned_markets)

    async def put(self, delivery: Delivery) -> None:
        await self._inbox.put(delivery)

    def stop(self) -> None:
        """Makes `run` commit what it has applied, and return."""
        self._stopping = True
        self._wake()

    async def run(self) -> None:
        try:
            while not self._stopping:
                deliveries = await self._next_deliveries()
                self._lanes = {market: lane for market, lane in self._lanes.items() if self._is_current(market, lane)}
                for market in sorted(self._worker.owned_markets):
                    await self._serve(market, [delivery for delivery in deliveries if delivery.market == market])
        finally:
            self._thread.shutdown(wait=False, cancel_futures=True)

    async def tick(self) -> None:
        """Sends the wall clock through the ledger, but never ahead of events that are still on their way."""
        transport = self._worker.transport
        sent = dict[str, float]()
        while True:
            for market in self._worker.owned_markets:
                due = time.monotonic() - sent.get(market, -math.inf) >= self._worker.settings.worker.tick_seconds
                if due and transport.is_caught_up():
                    with suppress(NotDurable):
                        await transport.append(
                            market, LedgerRecord([LedgerEntry(Batch.tick(market, wall_clock()))], time.time())
                        )
                        sent[market] = time.monotonic()
            await asyncio.sleep(0.2)

    def _is_current(self, market: str, lane: _Lane) -> bool:
        """Not if the market is another worker's now, or has been in the meantime."""
        known = self._worker.heads.get(market)
        loaded = lane.recorder.head
        overtaken = known is not None and (known.checkpoint_id or 0) > (loaded.checkpoint_id or 0)
        if overtaken:
            self._worker.transport.rewind()
        return market in self._worker.owned_markets and not overtaken

    def _wake(self) -> None:
        with suppress(asyncio.QueueFull):
            self._inbox.put_nowait(None)

    async def _next_deliveries(self) -> list[Delivery]:
        """All that wait, so that one commit can serve them all; or none, once a commit is due."""
        dues = [lane.due for lane in self._lanes.values() if lane.recorder.has_news]
        pause = (
            min(dues, default=math.inf) - time.monotonic() if self._lanes.keys() >= self._worker.owned_markets else 0.1
        )
        found = []
        with suppress(TimeoutError):
            async with asyncio.timeout(min(pause, 60.0)):
                found.append(await self._inbox.get())
        found += [self._inbox.get_nowait() for _ in range(self._inbox.qsize())]
        return [delivery for delivery in found if delivery is not None]

    async def _serve(self, market: str, deliveries: list[Delivery]) -> None:
        senders = [delivery.done for delivery in deliveries if delivery.done is not None]
        patience = math.inf if self._worker.transport.redelivers else SENDERS_PATIENCE
        try:
            lane = self._lanes.get(market) or await self._load(market, patience)
            if deliveries:
                applying = self._applying(lane, deliveries)
                loop = asyncio.get_running_loop()
                while await loop.run_in_executor(self._thread, any, applying):
                    await self._commit(market, lane, patience)
            if lane.recorder.has_news and (self._stopping or time.monotonic() >= lane.due):
                await self._commit(market, lane, patience)
            self._answer(lane)
        except _Skipped:
            self._lanes.pop(market, None)
            self._worker.transport.rewind()
        except (Fenced, Unavailable) as error:
            self._lanes.pop(market, None)
            for sender in senders:
                if not sender.done():
                    sender.set_exception(NotDurable(f"the events were not committed: {error}"))
            if isinstance(error, Superseded):
                raise
            if isinstance(error, Fenced):
                log.warning("write refused", extra={"market": market, "cause": str(error)})
                self._worker.metrics.refused_writes.labels("engine").inc()
                self._worker.transport.rewind()

    async def _load(self, market: str, patience: float) -> _Lane:
        worker = self._worker
        recorder = await worker.patiently(
            "the engine",
            lambda: MarketRecorder(
                worker.archive, market, milestones=not worker.wall_clock, receivers=worker.receivers
            ),
            self._thread,
            patience,
        )
        log.info("market loaded", extra={"market": market, "checkpoint": recorder.head.checkpoint_id})
        lane = self._lanes[market] = _Lane(recorder)
        return lane

    def _applying(self, lane: _Lane, deliveries: list[Delivery]) -> Iterator[bool]:
        """Applies them on the engine's thread, and pauses with True wherever a milestone must be committed first."""
        recorder = lane.recorder
        for delivery in deliveries:
            span = delivery.span
            if span is not None and span.start > recorder.ledger_offset:
                raise _Skipped
            rejects = []
            for offset, ledger_record in delivery.ledger_records:
                if span is not None and offset < recorder.ledger_offset:
                    continue
                if any(recorder.must_commit_before(entry.batch) for entry in ledger_record.entries):
                    yield True
                applied = _apply(recorder, ledger_record)
                rejects += applied.rejects
                if delivery.done is not None or (applied.urgent and not delivery.more_waiting):
                    lane.due = 0.0
                if span is not None:
                    recorder.ledger_offset = offset + 1
            if span is not None:
                recorder.ledger_offset = max(recorder.ledger_offset, span.stop)
            if delivery.done is not None:
                lane.waiting.append((delivery.done, rejects))

    async def _commit(self, market: str, lane: _Lane, patience: float) -> None:
        """The commit order. A crash between any two of its steps loses nothing and repeats nothing."""
        worker = self._worker
        # 1. The checkpoint, its offsets and its rejects, in one fenced transaction.
        with worker.metrics.commit_seconds.time():
            committed = await worker.patiently("the engine", lane.recorder.commit, self._thread, patience)
        lane.due = time.monotonic() + self._interval
        # 2. Only then is anyone told. Risk also looks at the database by itself, so a lost notice only delays it.
        self._answer(lane)
        if committed is not None:
            worker.note_change(lane.recorder.head)
            await worker.transport.announce(market)
        # 3. Stay at most one milestone ahead of risk, so that it finds each in memory.
        if committed is not None and committed.milestone:
            await self._assessed(market, lane.milestone)
            lane.milestone = committed.checkpoint

    def _answer(self, lane: _Lane) -> None:
        for sender, rejects in lane.waiting:
            if not sender.done():
                sender.set_result(rejects)
        lane.waiting.clear()


def _apply(recorder: MarketRecorder, ledger_record: LedgerRecord) -> Applied:
    rejects = []
    urgent = False
    for batch, after in ledger_record.entries:
        if after > recorder.sources.get(batch.source, after):
            raise BrokenStream(
                f"the ledger of market {batch.market!r} lacks {batch.source} from offset "
                f"{recorder.sources[batch.source] + 1} to {after}, so the broker has lost records. {READ_AGAIN}"
            )
        if len(batch) and recorder.received_at is None:
            recorder.received_at = datetime.fromtimestamp(ledger_record.received, UTC)
        applied = recorder.apply(batch)
        rejects += applied.rejects
        urgent |= applied.urgent
    return Applied(rejects, urgent)
