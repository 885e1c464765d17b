"""Sending events to the input topics, for `publish` and for events that are posted to a worker."""

import asyncio
import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
from aiokafka.partitioner import murmur2

from monitor.domain.events import Unreadable
from monitor.domain.times import DAY, parse_instant
from monitor.recorder.market import PERIOD_DAYS
from monitor.settings.setup import Setup
from monitor.streaming.cluster import BATCH_BYTES, Cluster, translated_errors
from monitor.streaming.internals import TopicMetadata
from monitor.worker.sources import Partition

KINDS = {
    "spread": "spreads",
    "index": "index",
    "clock": "index",
    "shock": "index",
    "position": "positions",
    "trade": "positions",
}
"""By event type: the key of its topic in the settings. All else goes with the defaults."""
BYTES_AT_ONCE = 4_000_000
SEND_SECONDS = 30.0
NO_TIME = -(2**62)


class OutgoingRecord(NamedTuple):
    time: int
    """The latest event time so far in its file, by which files are merged."""
    partition: Partition
    key: bytes | None
    value: bytes


class _RoutingFields(msgspec.Struct, gc=False):
    type: str = ""
    name: str | None = None
    time: str = ""


_DECODE = msgspec.json.Decoder(_RoutingFields | list[msgspec.Raw]).decode


@lru_cache(maxsize=4096)
def _instant(text: str) -> int:
    try:
        return parse_instant(text)
    except ValueError:
        return NO_TIME


class Router:
    """Picks each event's topic by its type, and its partition by its name, as Kafka's Java client would."""

    def __init__(self, setup: Setup, topics: Mapping[str, TopicMetadata]) -> None:
        self._setup = setup
        self._topics = topics
        self._largest = setup.settings.input_limits.record_bytes
        self._place = lru_cache(maxsize=200_000)(self._find_place)

    def records(self, bodies: Iterable[bytes]) -> Iterator[OutgoingRecord]:
        """Yields a record for each event in the JSON Lines. An invalid line is sent as it is, to be rejected."""
        reached = NO_TIME
        for body in bodies:
            for line in body.removeprefix(b"\xef\xbb\xbf").split(b"\n"):
                for head, value in self._events(line):
                    reached = max(reached, _instant(head.time))
                    yield OutgoingRecord(reached, *self._place(head.type, head.name), value)

    def _events(self, line: bytes) -> list[tuple[_RoutingFields, bytes]]:
        if len(line) > self._largest:
            cause = f"the record has {len(line):,} bytes, over input_limits.record_bytes = {self._largest:,}"
            shown = line[: self._largest // 10].decode(errors="backslashreplace")
            return [(_RoutingFields(), msgspec.json.encode(Unreadable(cause, shown)))]
        head = _routing_fields(line)
        if isinstance(head, _RoutingFields):
            return [(head, line)] if head.type or line.strip() else []
        # An array is taken apart, because its names may belong in different partitions.
        items = [(_routing_fields(item), item) for item in map(bytes, head)]
        return [
            (one, item) if isinstance(one, _RoutingFields) else (_RoutingFields(), b"[" + item + b"]")
            for one, item in items
        ]

    def _find_place(self, kind: str, name: str | None) -> tuple[Partition, bytes | None]:
        topic = self._setup.settings.kafka.topic(KINDS.get(kind, "defaults"))
        if name is None:
            return Partition(topic, 0), None
        key = self._setup.name_key(name).encode()[:1000]
        return Partition(topic, (murmur2(key) & 0x7FFFFFFF) % self._topics[topic].partitions), key


def _routing_fields(raw: bytes) -> _RoutingFields | list[msgspec.Raw]:
    try:
        return _DECODE(raw)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return _RoutingFields()


async def send(cluster: Cluster, records: Iterable[OutgoingRecord]) -> dict[Partition, int]:
    """Sends the records and waits for the brokers. Returns, by partition, the offset after the last one sent."""
    partitions = defaultdict(list)
    for record in records:
        partitions[record.partition].append(record)
    with translated_errors(cluster.brokers):
        ends = await asyncio.gather(*(_send_in_order(cluster.producer, *item) for item in partitions.items()))
    return dict(zip(partitions, ends, strict=True))


async def _send_in_order(producer: Any, partition: Partition, records: list[OutgoingRecord]) -> int:
    end = 0
    for some in _chunks(records, BATCH_BYTES // 2):
        batch = producer.create_batch()
        for _, _, key, value in some:
            if batch.append(key=key, value=value, timestamp=None) is None:
                raise AssertionError("a chunk of records did not fit its batch")
        first = await (await producer.send_batch(batch, partition.topic, partition=partition.partition))
        end = first.offset + len(some)
    return end


def _chunks(
    records: Iterable[OutgoingRecord], most_bytes: int, period: int | None = None
) -> Iterator[list[OutgoingRecord]]:
    """Splits the records into chunks of at most `most_bytes` (or one record), each within one `period` if given."""
    chunk: list[OutgoingRecord] = []
    size = 0
    for record in records:
        cost = len(record.value) + len(record.key or b"")
        if chunk and (size + cost > most_bytes or (period and record.time // period != chunk[0].time // period)):
            yield chunk
            chunk = []
            size = 0
        chunk.append(record)
        size += cost + 10
    if chunk:
        yield chunk


async def publish(
    cluster: Cluster,
    router: Router,
    files: Iterable[Iterable[bytes]],
    sent: Counter[str],
    progress: Callable[[], object],
) -> None:
    """Merges the files by time, each in its own order, and counts in `sent` what each topic has acknowledged.

    One period is acknowledged before the next is sent, so that a running monitor meets the topics in step.
    """
    merged = heapq.merge(*map(router.records, files), key=lambda record: record.time)
    for chunk in _chunks(merged, BYTES_AT_ONCE, PERIOD_DAYS * DAY):
        with translated_errors(cluster.brokers):
            await asyncio.wait_for(send(cluster, chunk), SEND_SECONDS)
        sent.update(record.partition.topic for record in chunk)
        progress()
