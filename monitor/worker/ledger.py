"""What travels from ingest to a market's engine, and its form on the ledger topic."""

import asyncio
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import msgspec
import numpy as np

from monitor.domain.errors import InputError
from monitor.ingest.batch import Batch, RejectedRecord

MARK = b"aftershock"
PLAIN = b"1"
DEFLATED = b"2"
RECORD_BYTES = 900_000
"""Under a broker's usual limit. Only the events of one very large input record can exceed it."""


READ_AGAIN = (
    "Stop the other workers, and start one with --resync: it makes a new ledger, and reads the input topics again from "
    "the offsets in the database."
)


class BrokenStream(InputError):
    """Going on would lose events. The message says what to do."""


class LedgerEntry(NamedTuple):
    batch: Batch
    after: int = -1
    """The last offset of the source's previous entry. The engine uses it to detect a gap."""


@dataclass(frozen=True)
class LedgerRecord:
    """Batches for one market, which are appended to its ledger together."""

    entries: Sequence[LedgerEntry]
    received: float
    """When its oldest event reached the monitor, in seconds since 1970."""

    def encode(self, most: int = RECORD_BYTES) -> Iterator[bytes]:
        """Yields the Kafka record value, or several if one would exceed `most` bytes.

        What cannot be split further is compressed instead.
        """
        body = msgspec.msgpack.encode((self.received, [(entry.after, entry.batch.encode()) for entry in self.entries]))
        if len(body) <= most:
            yield MARK + PLAIN + body
        elif parts := halves(self.entries):
            for half in parts:
                yield from LedgerRecord(half, self.received).encode(most)
        else:
            yield MARK + DEFLATED + zlib.compress(body)

    @classmethod
    def decode(cls, raw: bytes) -> Self:
        """Reads a value that starts with `MARK`. Raises `BrokenStream` if it is damaged or from a newer release."""
        form = raw[len(MARK) : len(MARK) + 1]
        body = memoryview(raw)[len(MARK) + 1 :]
        try:
            if form not in (PLAIN, DEFLATED):
                raise ValueError(f"form {form!r} is newer than this release reads; upgrade this worker")
            received, entries = _DECODE(zlib.decompress(body) if form == DEFLATED else body)
            return cls([LedgerEntry(Batch.decode(batch), after) for after, batch in entries], received)
        except (ValueError, zlib.error, msgspec.DecodeError) as error:
            raise BrokenStream(f"a ledger record cannot be read: {error}") from None


@dataclass(frozen=True)
class Delivery:
    """Ledger records for one market's engine: a fetch of its ledger partition or, without Kafka, a single record."""

    market: str
    records: Sequence[tuple[int, LedgerRecord]]
    """Each with its ledger offset."""
    span: range | None = None
    """The offsets that the fetch covers. None without Kafka."""
    more_waiting: bool = False
    """Whether the partition has further records, so that an urgent commit may as well wait for them."""
    done: "asyncio.Future[list[RejectedRecord]] | None" = None
    """Without Kafka: resolved with the record's rejects once it is committed."""


_DECODE = msgspec.msgpack.Decoder(tuple[float, list[tuple[int, bytes]]]).decode


def halves(entries: Sequence[LedgerEntry]) -> list[Sequence[LedgerEntry]]:
    """Splits the entries in two, or a single entry at its middle offset. Returns nothing if it has one offset."""
    if len(entries) > 1:
        return [entries[: len(entries) // 2], entries[len(entries) // 2 :]]
    batch, after = entries[0]
    others = np.array([item.offset for item in batch.events] + [item.offset for item in batch.rejects], dtype=np.int64)
    offsets = np.unique(np.concatenate([batch.quotes["offset"], others]))
    if len(offsets) < 2:
        return []
    middle = int(offsets[len(offsets) // 2 - 1])
    low = batch.between(-1, middle)
    high = batch.between(middle, batch.last_offset)
    return [[LedgerEntry(low, after)], [LedgerEntry(high, middle)]]
