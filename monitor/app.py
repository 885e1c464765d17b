"""One worker, from its start to its stop."""

import asyncio
import logging
import signal
import sys
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from monitor.alerts.receivers import named_senders
from monitor.archive.archive import Archive
from monitor.domain.errors import InputError
from monitor.settings.setup import Setup
from monitor.streaming.agents import FaustTransport, add_agents
from monitor.streaming.alert_topic import AlertTopic
from monitor.streaming.cluster import connection
from monitor.streaming.embedded import EmbeddedTransport
from monitor.streaming.kafka import KafkaTransport
from monitor.web.access import DEFAULT_LISTEN, Address, require_tokens
from monitor.web.app import Listener, listening, serving
from monitor.worker.desk_step import DeskStep
from monitor.worker.heap import share_one_heap, trim_heap
from monitor.worker.retention import thin_snapshots
from monitor.worker.steps import WorkerSteps
from monitor.worker.warm_up import warm_up
from monitor.worker.worker import Worker
from storage.alerts import Alerts
from storage.errors import Superseded, Unavailable
from storage.repository import Repository

log = logging.getLogger(__name__)

Feeder = Callable[[Worker, str], Awaitable[None]]
"""Called with the worker and its URL once it is ready, to submit events. The worker stops when this returns."""

Result = TypeVar("Result")

START_ATTEMPTS = 5
STOP_SECONDS = 5.0
"""The longest wait for the last commit, and then for leaving the group: either may be with a server that is down."""
SWITCH_SECONDS = 0.001
"""An event crosses threads about ten times. At Python's usual 5 ms, waiting for the GIL would be most of its delay."""


@dataclass(frozen=True)
class Options:
    """How to run a worker: the database URL, HTTP address, clock, Kafka brokers (None for embedded) and `--resync`."""

    db: str
    listen: str = DEFAULT_LISTEN
    wall_clock: bool = True
    kafka: str | None = None
    resync: bool = False
    sends_notices: bool = True
    """Off, the receivers in the settings are left alone, as they must be for alerts of the past."""
    has_portfolio: bool = True
    """Whether the user gave a portfolio file, be it an empty one."""


def run_worker(setup: Setup, options: Options, feeder: Feeder | None = None) -> None:
    """Runs a worker in this process until SIGTERM or SIGINT, or until `feeder` returns."""
    sys.setswitchinterval(SWITCH_SECONDS)
    share_one_heap()

    async def until_signalled() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await serve(setup, options, stop, feeder)

    asyncio.run(until_signalled())


async def serve(setup: Setup, options: Options, stop: asyncio.Event, feeder: Feeder | None = None) -> None:
    """Runs a worker until `stop` is set, restarting it from the database whenever it is superseded."""
    address = Address.parse(options.listen)
    require_tokens(address, setup.settings.http)
    if options.kafka is not None:
        connection(options.kafka, setup.settings.kafka)  # Refuses a bad address or certificate.
    # A start that is bound to fail must do so before it has put its settings in force.
    with (
        listening(address) as listener,
        closing(await _retry_at_start(lambda: Repository(options.db, writer="monitor"), stop)) as repository,
    ):
        archive = await _retry_at_start(lambda: _configure(repository, setup, options), stop)
        log.info("starting", extra={"database": repository.place, **_versions(archive)})
        while not stop.is_set():
            try:
                await _Application(archive, options, stop).run(listener, feeder)
            except Superseded as error:
                archive = await _retry_at_start(lambda: Archive.in_force(repository, setup.settings), stop)
                options = replace(options, resync=False)
                log.warning("starting again from the database", extra={"cause": str(error), **_versions(archive)})
    log.info("stopped")


def _configure(repository: Repository, setup: Setup, options: Options) -> Archive:
    """Puts the setup in force, unless a forgotten `--portfolio` would empty the books."""
    stored = None if options.has_portfolio else repository.configuration()
    if stored is not None and stored.portfolio_version != setup.portfolio.version:
        raise InputError(f"{repository.place} was started from a portfolio file; give that file with --portfolio")
    return Archive.configure(repository, setup)


async def _retry_at_start(work: Callable[[], Result], stop: asyncio.Event) -> Result:
    """Returns `work()`, retrying a few times while the database starts or another worker migrates it."""
    for _ in range(START_ATTEMPTS - 1):
        try:
            return work()
        except Unavailable as error:
            if stop.is_set():
                raise
            log.warning("waiting for the database", extra={"cause": str(error)})
            await asyncio.sleep(2)
    return work()


def _versions(archive: Archive) -> dict[str, str]:
    return {"settings": archive.configuration.settings_version, "portfolio": archive.configuration.portfolio_version}


class _Application:
    """A worker's tasks under one configuration. The first task to fail stops them all."""

    def __init__(self, archive: Archive, options: Options, stop: asyncio.Event) -> None:
        alerts = Alerts(archive.repository.database)
        senders = named_senders(archive.setup.settings.alerts, alerts) if options.sends_notices else {}
        if options.kafka is not None and archive.setup.settings.alerts.topic:
            senders["kafka"] = AlertTopic(options.kafka, archive.setup.settings.kafka)
        worker = Worker(archive, wall_clock=options.wall_clock, receivers=tuple(senders))
        self._worker = worker
        self._steps = WorkerSteps(worker)
        self._stop = stop
        self._desk = DeskStep(worker, self._steps.risk, senders)
        self._transport: FaustTransport
        if options.kafka is None:
            self._transport = EmbeddedTransport(self._steps)
        else:
            self._transport = KafkaTransport(self._steps, options.kafka, resync=options.resync)
        worker.transport = self._transport
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._failure: BaseException | None = None
        self._ended = asyncio.Event()

    async def run(self, listener: Listener, feeder: Feeder | None) -> None:
        try:
            async with serving(self._worker, listener):
                self._spawn("signal", self._wait_for_stop())
                self._spawn("start", self._start(f"http://{listener.address}", feeder))
                await self._ended.wait()
                self._worker.health.phase = "stopping"
        finally:
            await self._shut_down()
        if self._failure is not None:
            raise self._failure

    async def _start(self, url: str, feeder: Feeder | None) -> None:
        worker = self._worker
        steps = self._steps
        self._spawn("watch", worker.watch())
        await worker.with_retries("the start", lambda: warm_up(worker.archive))
        self._spawn("engine", steps.engine.run())
        self._spawn("risk", steps.risk.run())
        self._spawn("desk", self._desk.run())
        self._spawn("transport", self._transport.run(lambda: add_agents(self._transport, steps, self._fail)))
        if worker.wall_clock:
            self._spawn("tick", steps.engine.tick())
        self._spawn("retention", thin_snapshots(worker))
        self._spawn("heap", trim_heap())
        while not (self._transport.is_joined() and steps.is_loaded()):
            await asyncio.sleep(0.01)
        worker.health.phase = None
        log.info("ready", extra={"url": url})
        if feeder is not None:
            await feeder(worker, url)
            await steps.settled()
            self._stop.set()

    async def _wait_for_stop(self) -> None:
        await self._stop.wait()
        self._ended.set()

    def _spawn(self, name: str, work: Coroutine[Any, Any, None]) -> None:
        def check(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()) is not None:
                self._fail(error)

        self._tasks[name] = asyncio.create_task(work, name=name)
        self._tasks[name].add_done_callback(check)

    def _fail(self, error: BaseException) -> None:
        if not self._ended.is_set():
            self._failure = error
            self._ended.set()

    async def _shut_down(self) -> None:
        """Commits, then cancels every task. The commit precedes leaving the group, so the next owner starts from it."""
        self._ended.set()
        self._tasks["start"].cancel()
        if self._failure is None and "engine" in self._tasks:
            self._steps.engine.stop()
            await asyncio.wait([self._tasks["engine"]], timeout=STOP_SECONDS)
        for task in self._tasks.values():
            task.cancel()
        await asyncio.wait(self._tasks.values(), timeout=STOP_SECONDS)
        self._worker.close()
