"""A database's topics and consumer group, and the checks that its stored offsets still apply to them."""

import logging
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

from aiokafka import AIOKafkaConsumer

from monitor.streaming.client_internals import TopicMetadata
from monitor.streaming.cluster import Cluster, TopicSpec, alert_topic, input_topics, translated_errors
from monitor.streaming.internals import bounds_of
from monitor.worker.sources import CommittedOffsets, Partition, check_topics, recreated, source_name
from monitor.worker.worker import Worker
from storage.errors import Superseded
from storage.records import MarketHead, Topic

log = logging.getLogger(__name__)

LEDGER_BYTES_PER_RECORD_BYTE = 8
"""The rejects of one input record can be larger than the record, even deflated."""


@dataclass(frozen=True)
class StreamTopics:
    """The topics and the consumer group that a database's workers use.

    The group and its ledger and notices topics are named after the database's ledger. So a new database reads every
    input from its start, and monitors with different databases can share a broker.
    """

    worker: Worker
    cluster: Cluster
    name: str
    described: Mapping[str, TopicMetadata]
    known: Mapping[str, Topic]

    @classmethod
    async def open(cls, worker: Worker, cluster: Cluster) -> Self:
        """Creates the topics that are missing. Raises `BrokenStream` if one is not the topic that was read before."""
        repository = worker.repository
        settings = worker.settings
        name = await worker.with_retries("the start", repository.ledger)
        markets = len(await worker.with_retries("the start", repository.heads))
        size = LEDGER_BYTES_PER_RECORD_BYTE * max(settings.input_limits.record_bytes, 1_000_000)
        group = f"{settings.kafka.prefix}-{name}"
        own = [
            TopicSpec(
                f"{group}-ledger", markets, {"max.message.bytes": str(size), "cleanup.policy": "delete"}, grows=True
            ),
            TopicSpec(f"{group}-notices", settings.kafka.risk_partitions, {"retention.ms": "3600000"}),
        ]
        own += [alert_topic(settings.kafka)] if settings.alerts.topic else []
        own_names = [topic.name for topic in own]
        access = [
            cluster.grant("Read", [*settings.kafka.inputs, *own_names[:2]], group),
            cluster.grant("Write", [*settings.kafka.written, *own_names]),
            f"The id {name} belongs to this database, so start again on it, without --resync.",
        ]
        described = await cluster.ensure([*input_topics(settings), *own], access)
        ids = {topic: described[topic].topic_id for topic in (*settings.kafka.inputs, own[0].name)}
        known = await worker.with_retries("the start", partial(repository.topics, ids))
        check_topics(known, ids, settings.kafka.inputs)
        return cls(worker, cluster, name, described, known)

    @property
    def group(self) -> str:
        return f"{self.worker.settings.kafka.prefix}-{self.name}"

    @property
    def ledger(self) -> str:
        return f"{self.group}-ledger"

    @property
    def notices(self) -> str:
        return f"{self.group}-notices"

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.worker.settings.kafka.inputs

    def partition_of_book(self, book: str) -> Partition:
        """Returns the notices partition whose consumer owns the book.

        The portfolio's books go round-robin, since a hash would spread a few of them badly. Other books are hashed.
        """
        number = self._book_numbers[book] if book in self._book_numbers else zlib.crc32(book.encode())
        return Partition(self.notices, number % self.described[self.notices].partitions)

    @cached_property
    def _book_numbers(self) -> dict[str, int]:
        return {book: number for number, book in enumerate(sorted(set(self.worker.setup.portfolio.book)))}

    async def input_partitions(self) -> list[Partition]:
        """Returns the input topics' current partitions. Raises `BrokenStream` if a topic has been recreated."""
        names = [*self.inputs, self.ledger]
        described = await self.cluster.describe(names)
        check_topics(self.known, {name: topic.topic_id for name, topic in described.items()}, self.inputs)
        if missing := [name for name in names if name not in described]:
            raise MissingTopic(f"the topic {missing[0]} is missing")
        return _partitions({name: described[name] for name in self.inputs})

    def stored(self) -> tuple[dict[str, MarketHead], CommittedOffsets]:
        """Reads from SQL the heads of this setup's markets and their input offsets. It blocks."""
        repository = self.worker.repository
        markets = self.worker.setup.markets
        heads, offsets = repository.positions()
        if repository.ledger() != self.name:
            raise Superseded("another worker has started with --resync")
        return {market: heads[market] for market in markets}, CommittedOffsets(
            [offsets[one] for one in markets], self.known
        )


class MissingTopic(Exception):
    """The broker does not list a topic. This can be temporary, while the broker starts."""


async def resync(worker: Worker, cluster: Cluster) -> None:
    """Starts a new ledger, and moves the stored offsets past whatever the input topics have lost."""
    described = await cluster.ensure(input_topics(worker.settings))
    ids = {name: topic.topic_id for name, topic in described.items()}
    known = await worker.with_retries("the start", partial(worker.repository.topics, ids))
    _, stored = await worker.with_retries("the start", worker.repository.positions)
    bounds = await _bounds(cluster, _partitions(described))
    renewed = set(recreated(known, ids))
    moved = {}
    for partition, span in bounds.items():
        source = source_name(partition, known)
        lasts = [offsets[source] for offsets in stored.values() if source in offsets]
        if any(last >= span.stop for last in lasts):
            renewed.add(partition.topic)
        elif any(last + 1 < span.start for last in lasts):
            moved[source] = span.start - 1
            log.warning(
                "going on without lost records", extra={"source": source, "records": span.start - min(lasts) - 1}
            )
    for name in renewed:
        log.warning("reading a recreated topic from its start", extra={"topic": name})
    topics = {name: Topic(ids[name], known[name].incarnation + 1) for name in renewed}
    await worker.with_retries("the start", partial(worker.repository.reset_ledger, topics, moved))


def _partitions(described: Mapping[str, TopicMetadata]) -> list[Partition]:
    return [Partition(name, number) for name, topic in described.items() for number in range(topic.partitions)]


async def _bounds(cluster: Cluster, partitions: list[Partition]) -> dict[Partition, range]:
    with translated_errors(cluster.brokers):
        async with AIOKafkaConsumer(**cluster.options) as consumer:
            return await bounds_of(consumer, partitions)
