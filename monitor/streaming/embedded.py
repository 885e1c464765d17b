"""The agents on channels in one process. There is no log to read again, so each sender waits for its commit."""

import asyncio
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import faust

from monitor.ingest.batch import RejectedRecord
from monitor.streaming.agents import Channels, Notice
from monitor.streaming.internals import EmbeddedApp, put, running
from monitor.worker.ledger import Delivery, LedgerEntry, LedgerRecord
from monitor.worker.sources import Partition
from monitor.worker.steps import WorkerSteps
from monitor.worker.transport import POSTED, PartitionLag, SubmitResult

Commits = list["asyncio.Future[list[RejectedRecord]]"]


class _Posted(NamedTuple):
    body: bytes
    received: float
    commits: "asyncio.Future[Commits]"


class EmbeddedTransport:
    redelivers = False
    lag: Mapping[Partition, PartitionLag] = {}

    def __init__(self, steps: WorkerSteps) -> None:
        self._steps = steps
        self.app: faust.App = EmbeddedApp()
        self.channels = Channels(self.app.channel(), self.app.channel(), self.app.channel())
        self._joined = False

    async def run(self, add_agents: Callable[[], None]) -> None:
        add_agents()
        async with running(self.app):
            self._steps.engine.own(self._steps.worker.setup.markets)
            self._steps.risk.own(lambda book: True)
            self._joined = True
            await asyncio.Future()

    def is_joined(self) -> bool:
        return self._joined

    async def submit(self, body: bytes) -> SubmitResult:
        posted = _Posted(body, time.time(), asyncio.Future())
        await put(self.channels.inputs, posted)
        rejects = [reject for market in await asyncio.gather(*await posted.commits) for reject in market]
        return SubmitResult.of(body, rejects)

    async def ingest(self, message: _Posted) -> None:
        batches = await asyncio.to_thread(self._steps.decoder.lines, POSTED, message.body)
        commits = [
            await self._deliver(batch.market, LedgerRecord([LedgerEntry(batch)], message.received)) for batch in batches
        ]
        if not message.commits.done():
            message.commits.set_result(commits)

    async def append(self, market: str, record: LedgerRecord) -> None:
        await (await self._deliver(market, record))

    async def announce(self, market: str) -> None:
        await put(self.channels.notices, Notice(market, self._steps.worker.heads[market].checkpoint_id or 0))

    def deliveries(self, message: Any) -> list[Delivery]:
        return [message]

    def notices(self, message: Any) -> list[Notice]:
        return [message]

    async def settle(self) -> None:
        """Does nothing: `submit` has already waited for the commit."""

    def rewind(self) -> None:
        """Does nothing: there is no log, and the senders of uncommitted events get `NotDurable`."""

    def is_caught_up(self) -> bool:
        return True

    def unread(self) -> int:
        return 0

    async def _deliver(self, market: str, record: LedgerRecord) -> "asyncio.Future[list[RejectedRecord]]":
        done: asyncio.Future[list[RejectedRecord]] = asyncio.Future()
        await put(self.channels.ledger, Delivery(market, [(0, record)], done=done))
        return done
