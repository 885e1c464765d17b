"""The second step: folding the ledger into each market that this worker owns, and committing the result."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

from monitor.archive.archive import Committed
from monitor.domain.times import wall_clock
from monitor.engine.engine import Applied
from monitor.ingest.batch import Batch, RejectedRecord
from monitor.recorder.market import MarketRecorder
from monitor.worker.isolation import NO_RECORD_S_FAULT, commit_apart
from monitor.worker.ledger import READ_AGAIN, BrokenStream, Delivery, LedgerEntry, LedgerRecord
from monitor.worker.transport import NotDurable
from monitor.worker.worker import Worker
from storage.errors import Fenced, Superseded, Unavailable

log = logging.getLogger(__name__)

INBOX_SIZE = 8
DEEP_BACKLOG = 200_000
BACKLOG_INTERVALS = 6
"""With more records unread, quotes are committed so many times less often: each commit's risk would be old anyway."""
BACKLOG_CHECK_SECONDS = 0.05
SENDER_RETRY_SECONDS = 5.0
"""Seconds for which a commit is tried while a sender waits for it. What came from a ledger topic is tried for ever."""


class _OffsetGap(Exception):
    """A delivery starts past the market's position: a rebalance dropped some, or another worker has moved it on."""


@dataclass
class _LoadedMarket:
    """A market that is loaded, and what waits for its next commit."""

    recorder: MarketRecorder
    due: float = 0.0
    """The monotonic time by which applied events must be committed."""
    due_in_backlog: float = 0.0
    """The same, in a deep backlog."""
    waiting: list[tuple["asyncio.Future[list[RejectedRecord]]", list[RejectedRecord]]] = field(default_factory=list)
    """Each sender that waits for the next commit, with the rejects to give it."""
    milestone: int = 0
    """The checkpoint of the last milestone."""
    uncommitted: list[LedgerRecord] = field(default_factory=list)
    """What has been applied since the last commit."""


class EngineStep:
    """Applies deliveries to the owned markets on one thread, and commits each market at intervals."""

    def __init__(self, worker: Worker, assessed: Callable[[str, int], Awaitable[None]]) -> None:
        """`assessed(market, checkpoint)` waits until this worker's books have been assessed up to that checkpoint."""
        self._worker = worker
        self._assessed = assessed
        self._interval = worker.settings.worker.commit_seconds
        self._loaded: dict[str, _LoadedMarket] = {}
        self._inbox: asyncio.Queue[Delivery | None] = asyncio.Queue(INBOX_SIZE)
        self._thread = ThreadPoolExecutor(1, "engine")
        self._stopping = False

    def own(self, markets: Iterable[str]) -> None:
        """Sets the markets that this worker owns. `run` loads the new ones and drops the rest."""
        self._worker.owned_markets = frozenset(markets)
        self._wake()

    def committed(self) -> list[Committed]:
        """Returns the last committed state of each owned market that is loaded."""
        return [
            loaded.recorder.committed for market, loaded in self._loaded.items() if market in self._worker.owned_markets
        ]

    def is_loaded(self) -> bool:
        """Whether every owned market is loaded, with a checkpoint under the settings in force."""
        return sum(committed.as_stored for committed in self.committed()) == len(self._worker.owned_markets)

    async def put(self, delivery: Delivery) -> None:
        """Queues a delivery, waiting while the inbox is full."""
        await self._inbox.put(delivery)

    def stop(self) -> None:
        """Makes `run` commit what it has applied, and return."""
        self._stopping = True
        self._wake()

    async def run(self) -> None:
        try:
            while not self._stopping:
                deliveries = await self._next_deliveries()
                self._loaded = {
                    market: loaded for market, loaded in self._loaded.items() if self._is_current(market, loaded)
                }
                for market in sorted(self._worker.owned_markets):
                    await self._process(market, [delivery for delivery in deliveries if delivery.market == market])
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
                    tick = LedgerEntry(Batch.tick(market, wall_clock()))
                    with suppress(NotDurable):
                        await transport.append(market, LedgerRecord([tick], time.time()))
                        sent[market] = time.monotonic()
            await asyncio.sleep(0.2)

    def _is_current(self, market: str, loaded: _LoadedMarket) -> bool:
        """Whether the market is still owned and no other worker has committed it since. If one has, this rewinds."""
        known = self._worker.heads.get(market)
        head = loaded.recorder.head
        overtaken = known is not None and (known.checkpoint_id or 0) > (head.checkpoint_id or 0)
        if overtaken:
            self._worker.transport.rewind()
        return market in self._worker.owned_markets and not overtaken

    def _due(self, loaded: _LoadedMarket) -> float:
        """When to commit the market, or in a deep backlog, to look again."""
        if self._worker.transport.unread() <= DEEP_BACKLOG:
            return loaded.due
        return min(loaded.due_in_backlog, max(loaded.due, time.monotonic() + BACKLOG_CHECK_SECONDS))

    def _wake(self) -> None:
        with suppress(asyncio.QueueFull):
            self._inbox.put_nowait(None)

    async def _next_deliveries(self) -> list[Delivery]:
        """Waits for deliveries, or for a commit to fall due. Returns all that are queued, to share one commit."""
        dues = [self._due(loaded) for loaded in self._loaded.values() if loaded.recorder.has_news]
        all_loaded = self._loaded.keys() >= self._worker.owned_markets
        pause = min(dues, default=math.inf) - time.monotonic() if all_loaded else 0.1
        found = []
        with suppress(TimeoutError):
            async with asyncio.timeout(min(pause, 60.0)):
                found.append(await self._inbox.get())
        found += [self._inbox.get_nowait() for _ in range(self._inbox.qsize())]
        return [delivery for delivery in found if delivery is not None]

    async def _process(self, market: str, deliveries: list[Delivery]) -> None:
        """Applies a market's deliveries and commits if due. After a failure, the market is loaded again from SQL."""
        senders = [delivery.done for delivery in deliveries if delivery.done is not None]
        retry_seconds = math.inf if self._worker.transport.redelivers else SENDER_RETRY_SECONDS
        try:
            loaded = self._loaded.get(market) or await self._load(market, retry_seconds)
            try:
                await self._advance(market, loaded, deliveries, retry_seconds)
            except (_OffsetGap, *NO_RECORD_S_FAULT):
                raise
            except Exception:
                if not loaded.uncommitted:
                    raise
                await self._isolate(market, loaded, deliveries, retry_seconds)
        except _OffsetGap:
            self._loaded.pop(market, None)
            self._worker.transport.rewind()
        except (Fenced, Unavailable) as error:
            self._loaded.pop(market, None)
            for sender in senders:
                if not sender.done():
                    sender.set_exception(NotDurable(f"the events were not committed: {error}"))
            if isinstance(error, Superseded):
                raise
            if isinstance(error, Fenced):
                log.warning("write refused", extra={"market": market, "cause": str(error)})
                self._worker.metrics.refused_writes.labels("engine").inc()
            self._worker.transport.rewind()

    async def _advance(
        self, market: str, loaded: _LoadedMarket, deliveries: list[Delivery], retry_seconds: float
    ) -> None:
        if deliveries:
            applying = self._applying(loaded, deliveries)
            loop = asyncio.get_running_loop()
            while await loop.run_in_executor(self._thread, any, applying):
                await self._commit(market, loaded, retry_seconds)
        if loaded.recorder.has_news and (self._stopping or time.monotonic() >= self._due(loaded)):
            await self._commit(market, loaded, retry_seconds)
        self._acknowledge(loaded)

    async def _isolate(
        self, market: str, failed: _LoadedMarket, deliveries: list[Delivery], retry_seconds: float
    ) -> None:
        """Commits what a fault has undone, without the records that cause it. A ledger topic brings the rest again."""
        worker = self._worker
        del self._loaded[market]

        async def commit_alone(entries: Sequence[LedgerEntry]) -> list[RejectedRecord]:
            recorder = await self._stored_recorder(market, retry_seconds)
            record = LedgerRecord(entries, time.time())
            applied = await asyncio.get_running_loop().run_in_executor(self._thread, _apply, recorder, record)
            await worker.with_retries("the engine", recorder.commit, self._thread, retry_seconds)
            worker.note_change(recorder.head)
            return applied.rejects

        if worker.transport.redelivers:
            await commit_apart(_entries(failed.uncommitted), commit_alone)
        for delivery in deliveries:
            if delivery.done is not None and not delivery.done.done():
                rejects = await commit_apart(_entries(record for _, record in delivery.records), commit_alone)
                if not delivery.done.done():
                    delivery.done.set_result(rejects)
        await worker.transport.announce(market)
        worker.transport.rewind()

    async def _stored_recorder(self, market: str, retry_seconds: float) -> MarketRecorder:
        worker = self._worker
        return await worker.with_retries(
            "the engine",
            lambda: MarketRecorder(
                worker.archive, market, milestones=not worker.wall_clock, receivers=worker.receivers
            ),
            self._thread,
            retry_seconds,
        )

    async def _load(self, market: str, retry_seconds: float) -> _LoadedMarket:
        recorder = await self._stored_recorder(market, retry_seconds)
        for notice in recorder.committed.state.notices:
            log.warning("%s", notice.message, extra={"market": market, "kind": notice.kind})
        log.info("market loaded", extra={"market": market, "checkpoint": recorder.head.checkpoint_id})
        self._loaded[market] = _LoadedMarket(recorder)
        return self._loaded[market]

    def _applying(self, loaded: _LoadedMarket, deliveries: list[Delivery]) -> Iterator[bool]:
        """Applies the deliveries as it is iterated, yielding True wherever a milestone must be committed first."""
        recorder = loaded.recorder
        for delivery in deliveries:
            span = delivery.span
            if span is not None and span.start > recorder.ledger_offset:
                raise _OffsetGap
            rejects = []
            for offset, record in delivery.records:
                if span is not None and offset < recorder.ledger_offset:
                    continue
                if any(recorder.must_commit_before(entry.batch) for entry in record.entries):
                    yield True
                loaded.uncommitted.append(record)
                applied = _apply(recorder, record)
                rejects += applied.rejects
                if delivery.done is not None or (applied.urgent and not delivery.more_waiting):
                    loaded.due = 0.0
                if delivery.done is not None or applied.urgent:
                    loaded.due_in_backlog = loaded.due
                if span is not None:
                    recorder.ledger_offset = offset + 1
            if span is not None:
                recorder.ledger_offset = max(recorder.ledger_offset, span.stop)
            if delivery.done is not None:
                loaded.waiting.append((delivery.done, rejects))

    async def _commit(self, market: str, loaded: _LoadedMarket, retry_seconds: float) -> None:
        """Commits a market. A crash between any two of these steps loses nothing and repeats nothing."""
        worker = self._worker
        # 1. The checkpoint, its offsets and its rejects, in one fenced transaction.
        with worker.metrics.commit_seconds.time():
            committed = await worker.with_retries("the engine", loaded.recorder.commit, self._thread, retry_seconds)
        loaded.due = time.monotonic() + self._interval
        loaded.due_in_backlog = loaded.due + (BACKLOG_INTERVALS - 1) * self._interval
        loaded.uncommitted = []
        # 2. Only then is anyone told. Risk also looks at the database by itself, so a lost notice only delays it.
        self._acknowledge(loaded)
        if committed is not None:
            worker.note_change(loaded.recorder.head)
            await worker.transport.announce(market)
        # 3. Stay at most one milestone ahead of risk, so that it finds each in memory.
        if committed is not None and committed.milestone:
            await self._assessed(market, loaded.milestone)
            loaded.milestone = committed.checkpoint

    def _acknowledge(self, loaded: _LoadedMarket) -> None:
        for sender, rejects in loaded.waiting:
            if not sender.done():
                sender.set_result(rejects)
        loaded.waiting.clear()


def _entries(records: Iterable[LedgerRecord]) -> list[LedgerEntry]:
    return [entry for record in records for entry in record.entries]


def _apply(recorder: MarketRecorder, record: LedgerRecord) -> Applied:
    """Applies a ledger record's batches. Raises `BrokenStream` if a source's offsets have a gap."""
    rejects = []
    urgent = False
    for batch, after in record.entries:
        if after > recorder.sources.get(batch.source, after):
            raise BrokenStream(
                f"the ledger of market {batch.market!r} lacks {batch.source} from offset "
                f"{recorder.sources[batch.source] + 1} to {after}, so the broker has lost records. {READ_AGAIN}"
            )
        if len(batch) and recorder.received_at is None:
            recorder.received_at = datetime.fromtimestamp(record.received, UTC)
        applied = recorder.apply(batch)
        rejects += applied.rejects
        urgent |= applied.urgent
    return Applied(rejects, urgent)
