"""Input partitions: what is read from them, where reading resumes, and when it cannot."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from monitor.worker.ledger import READ_AGAIN, BrokenStream
from storage.records import Topic

ACCEPT_LOSS = (
    "To rebuild from what Kafka holds, start with a new --db. To keep this database and go on without what is lost, "
    "stop the other workers and start one with --resync; then publish the missing events again."
)


class Partition(NamedTuple):
    topic: str
    partition: int

    def __str__(self) -> str:
        return f"{self.topic}:{self.partition}"


class Fetch(NamedTuple):
    """The records between two positions in a partition. Compaction and transactions leave gaps among their offsets."""

    partition: Partition
    span: range
    offsets: Sequence[int]
    values: Sequence[bytes | None]


def source_name(partition: Partition, topics: Mapping[str, Topic]) -> str:
    """Returns the name under which a partition's offsets are stored.

    A recreated topic gets a new name, since its offsets start again.
    """
    incarnation = topics[partition.topic].incarnation
    return str(partition) if incarnation == 1 else f"{partition}#{incarnation}"


@dataclass(frozen=True)
class CommittedOffsets:
    """How far the markets have committed each input partition."""

    offsets: Sequence[Mapping[str, int]]
    """For each market: the last offset by source."""
    topics: Mapping[str, Topic]

    def resume(self, partition: Partition, bounds: range) -> int:
        """Returns the first offset that some market has yet to commit. A new market starts at the start of `bounds`."""
        return min(bounds.start if position is None else position for position in self._positions(partition))

    def is_new(self, partition: Partition) -> bool:
        """Whether some market has no position in the partition."""
        return None in self._positions(partition)

    def covers(self, ends: Mapping[Partition, int]) -> bool:
        """Whether every market has committed each partition up to its offset in `ends`."""
        return all((position or 0) >= end for at, end in ends.items() for position in self._positions(at))

    def check(self, partition: Partition, bounds: range) -> None:
        """Raises `BrokenStream` if a market's position is outside `bounds`, the offsets that the broker holds."""
        for position in self._positions(partition):
            if position is not None:
                check_position(partition, position, bounds, ACCEPT_LOSS)

    def _positions(self, partition: Partition) -> list[int | None]:
        source = source_name(partition, self.topics)
        return [market[source] + 1 if source in market else None for market in self.offsets]


def check_position(partition: Partition, position: int, bounds: range, remedy: str = READ_AGAIN) -> None:
    """Raises `BrokenStream`, ending with `remedy`, if reading cannot resume at `position` within `bounds`."""
    if position < bounds.start:
        raise BrokenStream(
            f"{partition}: retention has deleted offsets {position} to {bounds.start - 1}, "
            f"which this database has not read. {remedy}"
        )
    if position > bounds.stop:
        raise BrokenStream(
            f"{partition}: this database has read up to offset {position}, but the partition ends at {bounds.stop}, "
            f"so it was truncated or recreated. {remedy}"
        )


def recreated(known: Mapping[str, Topic], ids: Mapping[str, str]) -> list[str]:
    """Returns the topics whose id in `ids` differs from the stored one. Topics without ids are never among them."""
    return [name for name, now in ids.items() if name in known and now and known[name].topic_id not in ("", now)]


def check_topics(known: Mapping[str, Topic], ids: Mapping[str, str], inputs: Iterable[str]) -> None:
    """Raises `BrokenStream` if a topic has been recreated. The remedy depends on whether it is one of `inputs`."""
    if names := recreated(known, ids):
        remedy = ACCEPT_LOSS if set(names) & set(inputs) else READ_AGAIN
        raise BrokenStream(
            f"{', '.join(names)}: recreated since this database last read it, or on another cluster, "
            f"so the stored offsets do not apply. {remedy}"
        )
