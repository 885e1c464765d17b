"""Sending events to the input topics, for `publish` and for events that are posted to a worker."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from aiokafka.partitioner import murmur2

from monitor.ingest.batch import RejectedRecord
from monitor.ingest.outgoing import OutgoingEvent, stand_in
from monitor.settings.setup import Setup
from monitor.streaming.client_internals import TopicMetadata
from monitor.streaming.cluster import Cluster, KeyAndValue
from monitor.worker.sources import Partition

TOPIC_KEYS = {
    "spread": "spreads",
    "withdrawal": "spreads",
    "index": "index",
    "rates": "index",
    "clock": "index",
    "shock": "index",
    "holdings": "positions",
    "position": "positions",
    "trade": "positions",
    "cancel": "positions",
}
"""By event type: the key of its topic in the settings. All else, ratings too, goes with the defaults."""


class Sent(NamedTuple):
    """What the brokers have acknowledged."""

    counts: dict[Partition, int]
    ends: dict[Partition, int]
    """The offset after the last record sent."""
    too_large: list[RejectedRecord]
    """Events that their topic refused. The monitor gets a reject in the place of each."""


class Publisher:
    """Picks each event's topic by its type, and its partition by its subject, as Kafka's Java client would."""

    def __init__(self, setup: Setup, cluster: Cluster, topics: Mapping[str, TopicMetadata]) -> None:
        self._setup = setup
        self._cluster = cluster
        self._topics = topics
        self._place = lru_cache(maxsize=200_000)(self._find_place)

    async def send(self, events: Iterable[OutgoingEvent]) -> Sent:
        """Sends the events, in order within each partition, and waits for the brokers. Raises `InputError`."""
        grouped = await asyncio.to_thread(self._by_partition, events)
        too_large: list[RejectedRecord] = []

        async def send_to(partition: Partition, own: list[OutgoingEvent], records: list[KeyAndValue]) -> int:
            def replacement(place: int) -> bytes:
                event = own[place]
                cause = f"the record has {len(event.value):,} bytes, over max.message.bytes of {partition.topic}"
                too_large.append(event.rejected(cause))
                return stand_in(event.value, cause)

            return await self._cluster.send(partition, records, replacement)

        ends = await asyncio.gather(*(send_to(partition, *group) for partition, group in grouped.items()))
        counts = {partition: len(own) for partition, (own, _) in grouped.items()}
        return Sent(counts, dict(zip(grouped, ends, strict=True)), too_large)

    def _by_partition(
        self, events: Iterable[OutgoingEvent]
    ) -> dict[Partition, tuple[list[OutgoingEvent], list[KeyAndValue]]]:
        grouped: dict[Partition, tuple[list[OutgoingEvent], list[KeyAndValue]]] = defaultdict(lambda: ([], []))
        for event in events:
            partition, key = self._place(event.type, event.subject)
            own, records = grouped[partition]
            own.append(event)
            records.append((key, event.value))
        return grouped

    def _find_place(self, event_type: str, subject: str | None) -> tuple[Partition, bytes | None]:
        topic = self._setup.settings.kafka.topic(TOPIC_KEYS.get(event_type, "defaults"))
        if subject is None:
            return Partition(topic, 0), None
        key = self._setup.name_key(subject).encode()[:1000]
        return Partition(topic, (murmur2(key) & 0x7FFFFFFF) % self._topics[topic].partitions), key
