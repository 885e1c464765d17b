"""One worker's view of the whole monitor: what HTTP handlers and background tasks are given."""

import asyncio
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from monitor.archive.archive import Archive, Committed
from monitor.domain.portfolio import MAIN
from monitor.engine.assessment import AssessedState
from monitor.engine.replay import dated
from monitor.engine.report import Document, market_report
from monitor.ingest.decoder import FUTURE_DAYS_UNDER_WALL_CLOCK, Decoder
from monitor.worker.health import Health
from monitor.worker.metrics import Metrics
from monitor.worker.transport import NotDurable, SubmitResult, Transport
from storage.errors import Superseded, Unavailable
from storage.records import MarketHead

Result = TypeVar("Result")

WATCH_SECONDS = 0.5
LONGEST_PAUSE = 1.0
DATABASE = "the database"


class Worker:
    """What the steps and HTTP handlers of one process share: the archive, settings, health, metrics and transport.

    Use it from the event loop. Every method works on any worker, whichever markets and books that one owns.
    """

    transport: Transport
    simulated = False
    """The demo sets it, and the dashboard then says so."""

    def __init__(self, archive: Archive, *, wall_clock: bool, receivers: tuple[str, ...] = ()) -> None:
        self.receivers = receivers
        """The names of the receivers that get alerts."""
        self.archive = archive
        self.repository = archive.repository
        self.setup = archive.setup
        self.settings = archive.setup.settings
        self.wall_clock = wall_clock
        self.decoder = Decoder(self.setup, FUTURE_DAYS_UNDER_WALL_CLOCK if wall_clock else None, live=True)
        self.health = Health(self.settings.worker.stall_seconds)
        self.metrics = Metrics()
        self.heads: Mapping[str, MarketHead] = {}
        """Each market's head, as last read or written by this worker."""
        self.owned_markets: frozenset[str] = frozenset()
        self.version = 0
        """Grows with every checkpoint and snapshot, on whichever worker."""
        self._changed = asyncio.Event()
        self._reader = ThreadPoolExecutor(2, "reader")

    async def newest(self, market: str = MAIN) -> Committed:
        """Returns the market's newest committed state, after a short wait for events posted to this worker."""
        await self.settled()
        return await asyncio.to_thread(self.last_committed, market)

    async def settled(self) -> None:
        """Waits briefly for the events posted to this worker to be committed, so that a read sees them."""
        with suppress(Unavailable):
            await self.transport.settle()

    def last_committed(self, market: str) -> Committed:
        """Returns the market's newest committed state, or the last one seen if the database is unavailable.

        It blocks, and any thread may call it.
        """
        try:
            return self.archive.newest(market)
        except Unavailable:
            if (remembered := self.archive.remembered(market)) is None:
                raise
            return remembered

    async def report(self, market: str = MAIN, *, names: bool = True) -> Document:
        """Returns the report on the market's newest state. With `names`, it has a row for each name."""
        committed = await self.newest(market)

        def reported() -> Document:
            assessed = committed if committed.state.moment else AssessedState(dated(committed.state))
            return market_report(assessed.state, assessed.all_results(), names)

        return await self.compute(reported)

    async def compute(self, work: Callable[[], Result]) -> Result:
        """Returns `work()`, run on the readers' own threads so that requests cannot starve the steps."""
        return await asyncio.get_running_loop().run_in_executor(self._reader, work)

    async def submit(self, body: bytes) -> SubmitResult:
        """Returns once these JSON Lines are durable, or raises `NotDurable`."""
        if self.health.phase in ("starting", "stopping"):
            raise NotDurable(f"the worker is {self.health.phase}; nothing was stored")
        return await self.transport.submit(body)

    async def changed(self, since: int) -> int:
        """Waits until `version` is past `since`, and returns it."""
        while self.version <= since:
            await self._changed.wait()
        return self.version

    def note_change(self, *heads: MarketHead) -> None:
        """Records any newer market heads, and wakes everything that waits in `changed`."""
        for head in heads:
            known = self.heads.get(head.name)
            if known is None or (head.checkpoint_id or 0) >= (known.checkpoint_id or 0):
                self.heads = {**self.heads, head.name: head}
        self.version += 1
        self._changed.set()
        self._changed = asyncio.Event()

    async def with_retries(
        self, part: str, work: Callable[[], Result], thread: Executor | None = None, seconds: float = float("inf")
    ) -> Result:
        """Returns `work()`, run on `thread` and retried with backoff while the database is unavailable.

        Meanwhile the health check shows `part` as failing. After `seconds`, `Unavailable` is raised.
        """
        deadline = time.monotonic() + seconds
        pause = 0.05
        try:
            while True:
                try:
                    return await asyncio.get_running_loop().run_in_executor(thread, work)
                except Unavailable as error:
                    self.metrics.storage_failures.inc()
                    if time.monotonic() >= deadline:
                        self.health.fail(DATABASE, str(error))
                        raise
                    self.health.fail(part, str(error))
                await asyncio.sleep(pause)
                pause = min(2 * pause, LONGEST_PAUSE)
        finally:
            self.health.recover(part)

    async def watch(self) -> None:
        """Polls SQL for what other workers write. Raises `Superseded` if the settings change or SQL is restored."""
        seen = None
        while True:
            with suppress(Unavailable):
                heads, books = await self.with_retries(DATABASE + " watch", self._read_heads, seconds=0)
                self.health.recover(DATABASE)
                latest = ([head.checkpoint_id for head in heads.values()], books)
                if latest != seen:
                    seen = latest
                    self.note_change(*heads.values())
            await asyncio.sleep(WATCH_SECONDS)

    def close(self) -> None:
        self._reader.shutdown(wait=False, cancel_futures=True)

    def _read_heads(self) -> tuple[dict[str, MarketHead], object]:
        if self.health.is_failing(DATABASE):
            self.repository.probe()
        configuration = self.repository.configuration()
        if configuration is None or configuration.id != self.archive.configuration.id:
            raise Superseded("another worker has started with other settings or another portfolio")
        known = self.heads
        heads = self.repository.heads()
        if any(
            name not in heads or (heads[name].checkpoint_id or 0) < (known[name].checkpoint_id or 0) for name in known
        ):
            raise Superseded("the database has gone back to an earlier state")
        return heads, self.repository.books()
