"""Remedies inside Faust 0.15.3 and aiokafka 0.14's consumer. Both are pinned, and tests hold each remedy here."""

import asyncio
import logging
import math
import time
from collections import OrderedDict, defaultdict
from collections.abc import AsyncIterator, Awaitable, Coroutine, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple, TypeVar, cast

import faust
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.consumer.fetcher import FetchResult
from aiokafka.errors import (
    CorruptRecordException,
    NoOffsetForPartitionError,
    OffsetOutOfRangeError,
    TopicAuthorizationFailedError,
)
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from faust.app import BootStrategy as StockBootStrategy
from faust.tables import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage, Message, TransportT
from mode import CrashingSupervisor

from monitor.worker.sources import Fetch, Partition

Result = TypeVar("Result")

FETCH_WAIT_MS = 25
"""A fetch of idle partitions holds up the next fetch of busy ones for this long. Faust fixes it at 1500."""
REST_SECONDS = 0.02
LEAVE_SECONDS = 3.0
REST_AFTER_FAULT_SECONDS = 0.2
FAULT_LASTS_SECONDS = 2.0
BUFFER = 8
"""Messages that may wait for an agent. Each holds a whole fetch, or a whole request."""


class _App(faust.App):
    """A Faust app without its web server, its data folder, and its habit of skipping a message that fails."""

    logger = logging.getLogger("faust")

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(
            name,
            loop=asyncio.get_running_loop(),
            web_enabled=False,
            agent_supervisor=CrashingSupervisor,
            stream_buffer_maxsize=BUFFER,
            stream_wait_empty=False,
            topic_disable_leader=True,
            **options,
        )

    def _create_directories(self) -> None:
        """There are no tables to keep there."""


class EmbeddedApp(_App):
    logger = _App.logger

    class BootStrategy(StockBootStrategy):
        enable_kafka = False

    def __init__(self) -> None:
        super().__init__("aftershock")

    async def on_start(self) -> None:
        self.finalize()

    async def on_started(self) -> None:
        self.flow_control.resume()  # Only a rebalance would do this.


@asynccontextmanager
async def running(app: faust.App) -> AsyncIterator[None]:
    """Runs the app without `faust.Worker`, which would take over signals (SIGUSR2 opens a debugger) and logging."""
    try:
        await app.start()
        yield
    finally:
        await app.stop()


async def put(channel: faust.ChannelT[Any], value: Any) -> None:
    """Puts a value on an in-process channel. Unlike Faust's `send`, it does not serialise the value."""
    message = Message("", 0, 0, 0.0, 0, None, None, value, None, 0, 0, generation_id=channel.app.consumer_generation_id)
    await channel.put(channel.app.create_event(None, value, None, message))


class FetchRound(NamedTuple):
    """One message to an agent: what one fetch brought from all the partitions of its topics."""

    fetches: list[Fetch]
    behind: frozenset[Partition]
    """Partitions that have more records waiting."""
    seek: int
    """How many seeks came before it. A round from before the latest seek is stale."""


class KafkaApp(_App):
    """A Faust app that consumes in fetch rounds, and only from where `seek` has put it. It has no producer."""

    logger = _App.logger

    class BootStrategy(StockBootStrategy):
        enable_kafka_producer = False

    def __init__(self, group: str, connection: Mapping[str, Any], session_seconds: float) -> None:
        super().__init__(group, TableManager=_NoTables, stream_recovery_delay=0.0, broker_request_timeout=3600.0)
        self.options = {
            **connection,
            "group_id": group,
            "enable_auto_commit": False,
            "isolation_level": "read_committed",
            # An offset out of range must be an error, and not a jump.
            "auto_offset_reset": "none",
            "session_timeout_ms": round(session_seconds * 1000),
            "heartbeat_interval_ms": round(min(session_seconds / 4, 1.0) * 1000),
            "rebalance_timeout_ms": round(session_seconds * 2000),
            "request_timeout_ms": round(max(session_seconds * 3, 15.0) * 1000),
            # A standby never polls, and must stay in the group all the same.
            "max_poll_interval_ms": 2**31 - 1,
            "fetch_max_wait_ms": FETCH_WAIT_MS,
            "metadata_max_age_ms": 10_000,
        }
        self.roles: dict[str, int] = {}
        """By topic: a number for the agent that reads it."""
        self.paced: set[str] = set()
        """Topics read in fewer, larger fetches, which leaves the processor to urgent ones such as defaults."""
        self.must_seek = asyncio.Event()
        """Set by each rebalance, and by an offset out of range. Nothing is delivered until the next `seek`."""
        self.seeks = 0
        self.positioned = asyncio.Event()

    def source(self, *topics: str) -> faust.TopicT:
        """Returns a channel of fetch rounds from the topics. Faust acknowledges nothing: the offsets are in SQL."""
        self.roles |= dict.fromkeys(topics, len(self.roles))
        return self.topic(*topics, schema=_PassThrough(), acks=False)

    def ask_for_seek(self) -> None:
        """Stops delivery until the next `seek`."""
        self.positioned.clear()
        self.must_seek.set()

    def on_rebalance_end(self) -> None:
        super().on_rebalance_end()
        self.ask_for_seek()  # For a worker that got no partition, Faust does not seek.

    async def assignment(self) -> set[Partition]:
        return await self._thread.run(self._thread.note_assignment())

    async def seek(self, offsets: Mapping[Partition, int], ends: Mapping[Partition, int]) -> None:
        """Moves the partitions that `assignment` last gave to `offsets`; `ends` are their end offsets.

        It does nothing if there has been a rebalance since.
        """
        self.seeks += 1
        if await self._thread.run(self._thread.seek_all(offsets, ends, self.seeks)) and not self.must_seek.is_set():
            self.positioned.set()

    async def bounds(self, partitions: Iterable[Partition]) -> dict[Partition, range]:
        """Returns the range of offsets that the broker holds for each partition."""
        return await self._thread.run(bounds_of(self._thread.client, partitions))

    async def commit_for_lag_tools(self, offsets: Mapping[Partition, int]) -> None:
        """Commits offsets to Kafka. They are for display only, and are never read back."""
        if offsets:
            await self._thread.run(self._thread.client.commit({TopicPartition(*at): to for at, to in offsets.items()}))

    async def check(self) -> None:
        """Raises any error that has stopped the consumer. Faust would leave the worker alive, reading nothing."""
        for service in (self, self._fetcher, self.consumer):
            if (reason := service.crash_reason) is not None:
                raise reason
        await self._thread.run(self._thread.check_group())

    def fetch_fault(self) -> Exception | None:
        """Returns the error that fetches have lately ended in, such as a topic that this user may not read."""
        error, when = self._thread.fetch_fault
        return error if time.monotonic() - when < FAULT_LASTS_SECONDS else None

    async def held_back(self) -> dict[Partition, range]:
        """Returns, for each assigned partition that has an open transaction, the offsets that wait for its end."""
        return await self._thread.run(self._thread.unstable_offsets())

    @property
    def _thread(self) -> "_Thread":
        return cast(_Consumer, self.consumer)._thread  # type: ignore[return-value]

    def _new_transport(self) -> TransportT:
        return _Driver(self.conf.broker_consumer, self)


class _NoTables(TableManager):
    """Faust subscribes and resumes through its table manager, which first sleeps a second to let tables register."""

    logger = _App.logger

    async def on_start(self) -> None:
        await self._update_channels()
        await self.recovery.start()

    async def wait_until_recovery_completed(self) -> bool:
        return False


class _PassThrough(faust.Schema):  # type: ignore[type-arg]
    def loads_key(self, app: Any, message: Message, **options: Any) -> Any:
        return None

    def loads_value(self, app: Any, message: Message, **options: Any) -> Any:
        return message.value


class _RawRecords(OrderedDict[Any, Any]):
    """Stands in for aiokafka's buffer of fetches, to spare it building a dataclass for every record."""

    def __setitem__(self, partition: Any, fetched: Any) -> None:
        if isinstance(fetched, FetchResult):
            fetched._partition_records._consumer_record = lambda partition, record: record
            fetched._partition_records._contains_abort_marker = _has_abort_marker
        super().__setitem__(partition, fetched)


def _has_abort_marker(control_batch: Any) -> bool:
    """Compaction can leave a control batch with no marker in it (KAFKA-7467), at which aiokafka raises."""
    marker = next(control_batch, None)
    return marker is not None and ControlRecord.parse(marker.key) == ABORT_MARKER


class _Thread(driver.AIOKafkaConsumerThread):
    """Its coroutines run on the consumer's own thread and loop, which keep up heartbeats whatever the agents do."""

    logger = _App.logger
    app: KafkaApp
    _noted: Any = None
    _seeked: Any = None
    fetch_fault: tuple[Exception | None, float] = (None, -math.inf)
    """The last error of a fetch that is tried again, and its monotonic time."""

    @property
    def client(self) -> Any:
        return self._ensure_consumer()

    def run(self, work: Coroutine[Any, Any, Result]) -> Awaitable[Result]:
        return asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self.thread_loop))

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        return AIOKafkaConsumer(**self.app.options)

    async def on_start(self) -> None:
        await super().on_start()
        self.client._fetcher._records = _RawRecords()

    async def on_thread_stop(self) -> None:
        """While the broker is down, the consumer's stop can hang, or let the cancellation of a fetch escape."""
        with suppress(TimeoutError, asyncio.CancelledError):
            await asyncio.wait_for(super().on_thread_stop(), LEAVE_SECONDS)

    async def note_assignment(self) -> set[Partition]:
        self._noted = self._assignment_now
        return {Partition(*partition) for partition in self.client.assignment()}

    async def seek_all(self, offsets: Mapping[Partition, int], ends: Mapping[Partition, int], seek: int) -> bool:
        if self._noted is None or self._noted is not self._assignment_now:
            return False
        for partition, offset in offsets.items():
            self.client.seek(TopicPartition(*partition), offset)
        self._seeked = self._noted
        self._seek_count = seek
        self._cursors = dict(offsets)
        self._ends = dict(ends)
        return True

    async def check_group(self) -> None:
        self.client._coordinator.check_errors()
        if self.client._fetcher.error_future.done():
            self.client._fetcher.error_future.result()

    async def unstable_offsets(self) -> dict[Partition, range]:
        assignment = self._assignment_now
        states = {Partition(*one): assignment.state_value(one) for one in assignment.tps} if assignment else {}
        spans = {
            partition: range(state.lso, state.highwater) for partition, state in states.items() if state.lso is not None
        }
        return {partition: span for partition, span in spans.items() if span}

    async def fetch_rounds(self, timeout: float) -> dict[TP, list[FetchRound]]:
        try:
            with self.client._subscription.fetch_context():
                records = await self.client._fetcher.fetched_records((), timeout)
        except (OffsetOutOfRangeError, NoOffsetForPartitionError):
            self.parent_loop.call_soon_threadsafe(self.app.ask_for_seek)
            return {}
        except (TopicAuthorizationFailedError, CorruptRecordException) as error:
            # Both can pass. The positions may have moved past records that were not handed over, so seek again.
            self.fetch_fault = (error, time.monotonic())
            await asyncio.sleep(REST_AFTER_FAULT_SECONDS)
            self.parent_loop.call_soon_threadsafe(self.app.ask_for_seek)
            return {}
        if (assignment := self._seeked) is not self._assignment_now:
            return {}
        fetches = defaultdict(list)
        behind = set()
        for partition, start in self._cursors.items():
            state = assignment.state_value(partition)
            # Transaction markers and aborted records move the position too.
            stop = state.position
            self._cursors[partition] = stop
            if stop > start:
                fetch = _as_fetch(partition, range(start, stop), records.get(partition, []))
                fetches[self.app.roles[partition.topic]].append(fetch)
            if records and stop < (state.lso or self._ends[partition]):
                behind.add(partition)
            elif stop > start and partition.topic in self.app.paced:
                state.pause()
                self.thread_loop.call_later(REST_SECONDS, state.resume)
        # After a quiet second every agent gets a round, so that none holds anything back for a partition that is down.
        first = {self.app.roles[partition.topic]: partition for partition in self._cursors}
        return {
            TP(*first[role]): [FetchRound(fetches[role], frozenset(behind), self._seek_count)]
            for role in (list(fetches) if records else first)
        }

    @property
    def _assignment_now(self) -> Any:
        subscription = self.client._subscription
        return None if subscription.reassignment_in_progress else subscription.subscription.assignment


async def bounds_of(consumer: AIOKafkaConsumer, partitions: Iterable[Partition]) -> dict[Partition, range]:
    wanted = [TopicPartition(*partition) for partition in partitions]
    firsts, ends = await asyncio.gather(consumer.beginning_offsets(wanted), consumer.end_offsets(wanted))
    return {Partition(*one): range(firsts[one], ends[one]) for one in wanted}


def _as_fetch(partition: Partition, span: range, records: list[Any]) -> Fetch:
    offsets = span if len(records) == len(span) else [record.offset for record in records]
    return Fetch(partition, span, offsets, [record.value for record in records])


class _Consumer(driver.Consumer):
    logger = _App.logger
    app: KafkaApp

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def seek_to_committed(self) -> Mapping[TP, int]:
        """Faust calls this last in a rebalance, undoing any earlier seek. Ours may have to wait for the database."""
        self.app.ask_for_seek()
        return {}

    async def _getmany(self, active_partitions: Any, timeout: float) -> Any:
        with suppress(TimeoutError):
            await asyncio.wait_for(self.app.positioned.wait(), timeout)
            return await self.app._thread.run(self.app._thread.fetch_rounds(timeout))
        return {}

    def _to_message(self, tp: TP, record: Any) -> ConsumerMessage:
        """With offset 0 throughout, Faust drops no round as one that it has seen."""
        generation = self.app.consumer_generation_id
        return ConsumerMessage(*tp, 0, 0.0, 0, None, None, record, None, 0, 0, tp, generation_id=generation)

    def highwater(self, tp: TP) -> int:
        return 0

    def on_buffer_full(self, tp: TP) -> None:
        """A full buffer holds up the fetching, which is backpressure enough. Faust would also pause a partition."""

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust's warnings go by acknowledgements, which are off."""


class _Driver(driver.Transport):
    Consumer = _Consumer
