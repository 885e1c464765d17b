"""The agents on Kafka. The group decides what this worker owns, and the database where each partition resumes."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack, suppress

import msgspec
from aiokafka.errors import KafkaError

from monitor.domain.errors import InputError
from monitor.ingest.batch import Batch, RejectedRecord
from monitor.ingest.framing import RecordSchema, schema_ids
from monitor.ingest.mapping import FeedMap
from monitor.ingest.outgoing import outgoing_events
from monitor.ingest.parsing import Dialect
from monitor.readers.events import Chunk
from monitor.streaming.agents import Channels, Notice
from monitor.streaming.cluster import KeyAndValue, NotAllowed, Unreachable, connected, connection, translated_errors
from monitor.streaming.internals import FetchRound, KafkaApp, running
from monitor.streaming.publishing import Publisher
from monitor.streaming.registry import RegistryAway, SchemaRegistry
from monitor.streaming.streams import MissingTopic, StreamTopics, resync
from monitor.worker.ingest_step import IngestStep
from monitor.worker.ledger import MARK, Delivery, LedgerEntry, LedgerRecord
from monitor.worker.sources import Fetch, Partition, check_position, source_name
from monitor.worker.steps import WorkerSteps
from monitor.worker.transport import POSTED, NotDurable, PartitionLag, SubmitResult
from storage.errors import Unavailable

log = logging.getLogger(__name__)

KAFKA = "Kafka"
REGISTRY = "the schema registry"
FETCHING = "reading from Kafka"
POLL_SECONDS = 1.0
ANSWER_SECONDS = 5.0
"""A broker that takes longer to say where its partitions end is reported as failing."""
POST_SECONDS = 20.0
SETTLE_SECONDS = 2.0
PASSING_FAULTS = (Unreachable, MissingTopic, NotAllowed)
"""A running worker shows these in its health, and waits for them to pass."""


class KafkaTransport:
    """Carries a worker's messages on the Kafka cluster at `brokers`. With `resync`, it starts a new ledger first."""

    redelivers = True
    app: KafkaApp
    channels: Channels

    def __init__(self, steps: WorkerSteps, brokers: str, *, resync: bool = False) -> None:
        self._steps = steps
        self._worker = steps.worker
        self._brokers = brokers
        self._resync = resync
        settings = self._worker.settings.kafka
        self._connection = connection(brokers, settings)
        self._feeds = {topic: FeedMap(feed) for topic, feed in settings.feeds.items()}
        self._registry = SchemaRegistry(settings) if settings.registry_url else None
        self.lag: Mapping[Partition, PartitionLag] = {}
        self._held_since: dict[tuple[Partition, int], float] = {}
        self._assigned: set[Partition] | None = None
        self._ledgers: dict[Partition, str] = {}
        self._ingest = IngestStep(steps.decoder, (), {}, by_time=False)
        self._posted: dict[Partition, int] = {}
        self._caught_up = False
        self._unread = 0
        self._unannounced: asyncio.Queue[str] = asyncio.Queue()

    async def run(self, add_agents: Callable[[], None]) -> None:
        async with AsyncExitStack() as stack:
            streams = await self._open(stack)
            self._streams = streams
            self._publisher = Publisher(self._worker.setup, streams.cluster, streams.described)
            app = KafkaApp(streams.group, self._connection, self._worker.settings.kafka.session_seconds)
            self.app = app
            self.channels = Channels(
                app.source(*streams.inputs), app.source(streams.ledger), app.source(streams.notices)
            )
            if self._worker.wall_clock:  # A history's topics must be read in step.
                app.paced = self._worker.settings.kafka.quotes_only
            add_agents()
            log.info("joining", extra={"group": streams.group, "topics": streams.inputs})
            with translated_errors(self._brokers):
                await stack.enter_async_context(running(app))
            tasks = [asyncio.create_task(work) for work in (self._follow_group(), self._watch(), self._send_notices())]
            for task in tasks:
                stack.callback(task.cancel)
            await asyncio.gather(*tasks)

    async def _open(self, stack: AsyncExitStack) -> StreamTopics:
        """Connects and opens the topics, retrying until a broker answers. `stack` closes the connection."""
        worker = self._worker
        while True:
            try:
                async with AsyncExitStack() as attempt:
                    cluster = await attempt.enter_async_context(connected(self._brokers, worker.settings.kafka))
                    if self._resync:
                        await resync(worker, cluster)
                        self._resync = False
                    streams = await StreamTopics.open(worker, cluster)
                    stack.push_async_exit(attempt.pop_all())
                    worker.health.recover(KAFKA)
                    return streams
            except Unreachable as error:
                worker.health.fail(KAFKA, str(error))
                await asyncio.sleep(POLL_SECONDS)

    # What this worker owns

    def is_joined(self) -> bool:
        return self._assigned is not None

    def rewind(self) -> None:
        self.app.ask_for_seek()

    async def _follow_group(self) -> None:
        while True:
            await self.app.must_seek.wait()
            self.app.must_seek.clear()
            try:
                await self._resume(await self.app.assignment())
            except PASSING_FAULTS as error:
                self._worker.health.fail(KAFKA, str(error))
                await asyncio.sleep(0.2)
                self.rewind()

    async def _resume(self, assigned: set[Partition]) -> None:
        """Takes on the assigned partitions, and seeks each to its offset in SQL. Uncommitted records are read again."""
        worker = self._worker
        streams = self._streams
        # The database is asked first: the ends of the partitions can then only be further on.
        heads, progress = await worker.with_retries("resuming", streams.stored)
        with translated_errors(self._brokers):
            async with asyncio.timeout(ANSWER_SECONDS):
                await streams.input_partitions()
                bounds = await self.app.bounds(assigned)
        self._ledgers = {Partition(streams.ledger, head.ledger_partition): market for market, head in heads.items()}
        offsets = {partition: span.stop for partition, span in bounds.items()}
        inputs = [partition for partition in assigned if partition.topic in streams.inputs]
        for partition in inputs:
            progress.check(partition, bounds[partition])
            offsets[partition] = progress.resume(partition, bounds[partition])
        markets = {market: partition for partition, market in self._ledgers.items() if partition in assigned}
        for market, partition in markets.items():
            offsets[partition] = heads[market].ledger_offset
            check_position(partition, offsets[partition], bounds[partition])
        starts = {partition: (source_name(partition, streams.known), offsets[partition]) for partition in inputs}
        new = [partition for partition in inputs if progress.is_new(partition)]
        if whole := [starts[partition][0] for partition in new if not bounds[partition].start]:
            # With a position in SQL, records that are deleted before the first commit are missed like any others.
            await worker.with_retries("resuming", lambda: worker.repository.begin_sources(heads, whole))
        self._ingest = IngestStep(self._steps.decoder, heads, starts, by_time=not worker.wall_clock)
        for partition in (partition for partition in new if bounds[partition].start):
            lost = {"source": str(partition), "records": bounds[partition].start}
            log.warning("reading a partition whose first records have been deleted", extra=lost)
            self._ingest.note_missed(partition)
        worker.note_change(*heads.values())
        if assigned != self._assigned:
            log.info("assigned", extra={"markets": sorted(markets), "partitions": sorted(map(str, assigned))})
            self._assigned = assigned
            self._steps.engine.own(markets)
            self._steps.risk.own(lambda book: streams.partition_of_book(book) in assigned)
        await self.app.seek(offsets, {partition: span.stop for partition, span in bounds.items()})

    # The agents' messages

    async def ingest(self, message: FetchRound) -> None:
        schemas = await self._schemas_of(message.fetches)
        if message.seek != self.app.seeks:
            return
        if not self._ingest.follows(message.fetches):
            self.rewind()
            return
        dialects = {topic: Dialect(self._feeds.get(topic), schemas.get(topic, {})) for topic in self._streams.inputs}
        ledger_records = self._ingest.process(message.fetches, message.behind, dialects)
        self._steps.prioritize_defaults(record for _, record in ledger_records)
        await self._append(ledger_records)

    async def _schemas_of(self, fetches: list[Fetch]) -> dict[str, dict[int, RecordSchema]]:
        """Returns, by topic, the schemas that the records name. It waits for the registry however long it takes."""
        schemas: dict[str, dict[int, RecordSchema]] = defaultdict(dict)
        while self._registry is not None:
            try:
                for fetch in fetches:
                    schemas[fetch.partition.topic] |= await self._registry.schemas(schema_ids(fetch.values))
            except RegistryAway as error:
                self._worker.health.fail(REGISTRY, str(error))
                await asyncio.sleep(POLL_SECONDS)
            else:
                self._worker.health.recover(REGISTRY)
                break
        return schemas

    def deliveries(self, message: FetchRound) -> list[Delivery]:
        return [
            Delivery(market, _decode_ledger(market, fetch), fetch.span, fetch.partition in message.behind)
            for fetch in message.fetches
            if message.seek == self.app.seeks and (market := self._ledgers.get(fetch.partition))
        ]

    def notices(self, message: FetchRound) -> list[Notice]:
        found = set()
        for fetch in message.fetches:
            for value in fetch.values:
                with suppress(msgspec.DecodeError):
                    found.add(msgspec.json.decode(value or b"", type=Notice))
        return [notice for notice in sorted(found, reverse=True) if notice.market in self._worker.setup.markets]

    # Writing

    async def append(self, market: str, ledger_record: LedgerRecord) -> None:
        await self._append([(market, ledger_record)])

    async def _append(self, ledger_records: list[tuple[str, LedgerRecord]]) -> None:
        """Appends each record to its market's ledger, in order, and waits for the broker however long it takes."""
        values: dict[str, list[KeyAndValue]] = defaultdict(list)
        for market, ledger_record in ledger_records:
            values[market] += [(None, value) for value in ledger_record.encode()]
        await asyncio.gather(
            *(self._insist(at, values[market]) for at, market in self._ledgers.items() if market in values)
        )

    async def _insist(self, partition: Partition, records: list[KeyAndValue]) -> None:
        """Sends the records until the brokers take them all. The engine drops any that it gets twice."""
        part = f"writing to {partition}"
        while True:
            try:
                await self._streams.cluster.send(partition, records)
            except InputError as error:
                self._worker.health.fail(part, str(error))
                await asyncio.sleep(POLL_SECONDS)
            else:
                self._worker.health.recover(part)
                return

    async def announce(self, market: str) -> None:
        if self._unannounced.qsize() <= len(self._ledgers):
            self._unannounced.put_nowait(market)

    async def _send_notices(self) -> None:
        """Sends the queued notices. It is a task of its own, so that commits go on while the broker is down."""
        streams = self._streams
        while True:
            head = self._worker.heads[await self._unannounced.get()]
            notice = msgspec.json.encode(Notice(head.name, head.checkpoint_id or 0))
            for partition, book in {streams.partition_of_book(book): book for book in head.books}.items():
                if partition not in (self._assigned or ()):
                    with suppress(KafkaError):
                        await streams.cluster.producer.send(partition.topic, notice, book.encode(), partition.partition)

    async def submit(self, body: bytes) -> SubmitResult:
        if self._worker.health.is_failing(KAFKA):
            raise NotDurable(f"Kafka at {self._brokers} is failing; nothing was stored")
        events = outgoing_events(POSTED, [Chunk(1, body)], self._worker.settings.input_limits)
        try:
            sent = await asyncio.wait_for(self._publisher.send(events), POST_SECONDS)
        except (TimeoutError, InputError) as error:
            cause = str(error) or f"Kafka at {self._brokers} does not answer"
            log.warning("posted events were not taken", extra={"cause": cause})
            raise NotDurable(f"{cause}; some of the events may yet be stored") from None
        self._posted = self._posted | {at: max(end, self._posted.get(at, 0)) for at, end in sent.ends.items()}
        batches = await asyncio.to_thread(self._steps.decoder.lines, POSTED, body)
        rejects = [reject for batch in batches for reject in batch.rejects]
        lines = {reject.offset for reject in rejects}
        return SubmitResult.of(body, rejects + [reject for reject in sent.too_large if reject.offset not in lines])

    async def settle(self) -> None:
        posted = self._posted
        deadline = time.monotonic() + SETTLE_SECONDS
        while posted and time.monotonic() < deadline:
            if (await asyncio.to_thread(self._streams.stored))[1].covers(posted):
                break
            await asyncio.sleep(0.02)
        if self._posted is posted:
            self._posted = {}

    # The watchdog

    def is_caught_up(self) -> bool:
        return self._caught_up

    def unread(self) -> int:
        return self._unread

    async def _watch(self) -> None:
        """Checks the consumer and the topics every second, and updates health, lag and `is_caught_up`."""
        health = self._worker.health
        awaited = None
        while True:
            health.progress("joining the group", None, waiting=self.app.rebalancing or not self.app.positioned.is_set())
            try:
                with translated_errors(self._brokers):
                    await self.app.check()
                    self._streams.cluster.producer.check()
                    async with asyncio.timeout(ANSWER_SECONDS):
                        inputs = await self._streams.input_partitions()
                        bounds = await self.app.bounds([*inputs, *self._ledgers])
                health.recover(KAFKA)
                if (fault := self.app.fetch_fault()) is None:
                    health.recover(FETCHING)
                else:
                    health.fail(FETCHING, str(fault))
                positions = await self._measure_lag(bounds)
                # Under a steady flow there is always lag, so the test is whether what waited a moment ago is in.
                ends = {partition: bounds[partition].stop for partition in inputs}
                self._caught_up = all(positions.get(at, end) >= end for at, end in (awaited or ends).items())
                awaited = ends if self._caught_up or awaited is None else awaited
            except PASSING_FAULTS as error:
                self._caught_up = False
                health.fail(KAFKA, str(error))
            except Unavailable:
                self._caught_up = False
            await asyncio.sleep(POLL_SECONDS)

    async def _measure_lag(self, bounds: Mapping[Partition, range]) -> dict[Partition, int]:
        """Updates lag and progress from the partitions' `bounds`, and returns each one's committed position."""
        heads, progress = await asyncio.to_thread(self._streams.stored)
        positions = {
            at: heads[self._ledgers[at]].ledger_offset if at in self._ledgers else progress.resume(at, span)
            for at, span in bounds.items()
            if at in self._ledgers or at.topic in self._streams.inputs
        }
        own = {at: position for at, position in positions.items() if at in (self._assigned or ())}
        held = await self.app.held_back()
        now = time.monotonic()
        # The wait starts again whenever the first of the held offsets moves on.
        self._held_since = {(at, span.start): self._held_since.get((at, span.start), now) for at, span in held.items()}
        seconds = {at: now - since for (at, _), since in self._held_since.items()}
        ends = {at: max(bounds[at].stop, held[at].stop if at in held else 0) for at in own}
        self.lag = {at: PartitionLag(max(ends[at] - position, 0), seconds.get(at, 0.0)) for at, position in own.items()}
        read = self._ingest.positions
        self._unread = sum(bounds[at].stop - read.get(at, own[at]) for at in own if at not in self._ledgers)
        for at in positions:
            # Ingest answers for what it has read. Whether that is committed is up to the markets' owners.
            position = self._ingest.positions.get(at, positions[at])
            self._worker.health.progress(str(at), position, waiting=at in own and position < bounds[at].stop)
        with suppress(KafkaError, TimeoutError):
            await asyncio.wait_for(self.app.commit_for_lag_tools(own), POLL_SECONDS)
        return positions


def _decode_ledger(market: str, fetch: Fetch) -> list[tuple[int, LedgerRecord]]:
    """Returns the fetch's ledger records with their offsets. One that another program wrote becomes a reject."""
    ledger_records = []
    for offset, value in zip(fetch.offsets, fetch.values, strict=True):
        if value is not None and value.startswith(MARK):
            ledger_records.append((offset, LedgerRecord.decode(value)))
        else:
            source = str(fetch.partition)
            reject = RejectedRecord(source, offset, "not a ledger record", repr((value or b"")[:10_000])[2:-1])
            entry = LedgerEntry(Batch(market, source, offset, rejects=[reject]))
            ledger_records.append((offset, LedgerRecord([entry], time.time())))
    return ledger_records
