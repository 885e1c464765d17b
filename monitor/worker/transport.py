"""What the steps need from whatever carries their messages: channels in one process, or Kafka."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from monitor.ingest.batch import RejectedRecord
from monitor.worker.ledger import LedgerRecord
from monitor.worker.sources import Partition

POSTED = "http"
"""The source of events that come in the body of a request."""


class SubmitResult(NamedTuple):
    """The outcome of submitting events that are now durable: how many records there were, and the rejects."""

    records: int
    rejects: list[RejectedRecord]
    """Their offsets are line numbers."""

    @classmethod
    def of(cls, body: bytes, rejects: list[RejectedRecord]) -> "SubmitResult":
        return cls(sum(1 for line in body.split(b"\n") if line.strip()), sorted(rejects, key=lambda one: one.offset))


class PartitionLag(NamedTuple):
    records: int
    """Not yet committed, with those behind an open transaction."""
    held_seconds: float
    """How long another producer's open transaction has held the partition back."""


class NotDurable(Exception):
    """The events could not be stored in time. The message says whether any of them may have been."""


class Transport(Protocol):
    redelivers: bool
    """Whether uncommitted records can be delivered again. If not, a sender waits for each commit."""
    lag: Mapping[Partition, PartitionLag]
    """For the partitions that this worker reads."""

    async def submit(self, body: bytes) -> SubmitResult:
        """Takes events as JSON Lines, and returns once they are durable. Raises `NotDurable` otherwise."""

    async def append(self, market: str, ledger_record: LedgerRecord) -> None:
        """Appends a record to the market's ledger."""

    async def announce(self, market: str) -> None:
        """Tells the workers that have the market's books of a new checkpoint."""

    async def settle(self) -> None:
        """Waits a short while for what `submit` has taken to be committed."""

    def rewind(self) -> None:
        """Asks for all uncommitted records to be delivered again."""

    def is_caught_up(self) -> bool:
        """Whether the input backlog is committed, so that a tick of the wall clock cannot overtake older events."""

    def unread(self) -> int:
        """How many records of this worker's inputs had not been read a moment ago."""
