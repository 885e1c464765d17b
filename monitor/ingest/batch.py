"""What ingest hands to the engine: a run of records from one source, for one market."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from filters.numerics.arrays import read_records
from monitor.domain.events import Clock, RareEvent
from monitor.domain.times import format_instant

LEDGER_FORMAT = 2
OWN_CLOCK = ""
"""The source of the batches that `Batch.tick` makes."""

QUOTE = np.dtype(
    [
        ("offset", "<i8"),
        ("time", "<i8"),
        ("bp", "<f8"),
        ("recovery", "<f8"),
        ("tenor", "<f8"),
        ("id", "<i8"),
        ("name", "<i8"),
        ("maturity", "<i4"),
        ("coupon_bp", "<f4"),
        ("revision", "<i4"),
        ("tier", "<i4"),
    ]
)
"""`tenor` is in years, `id` is a hash or 0, and `name` indexes `Batch.names`. `maturity` is in days since 1970-01-01,
or 0. Where `coupon_bp` is above 0, `bp` holds an upfront. `tier` is a `tier_rank`."""
FORMAT_1_QUOTE_FIELDS = 7


class RejectedRecord(msgspec.Struct, frozen=True):
    """A record, or an item of one, that cannot be used."""

    source: str
    offset: int
    cause: str
    record: str
    """As it came, with undecodable bytes escaped, and cut off at the limit on a record's size."""


class MissedRecords(msgspec.Struct, frozen=True):
    """The start of a source was deleted before a market first read it."""

    source: str
    offsets: int
    noticed: int
    """An instant of the wall clock."""


class Numbered(msgspec.Struct, frozen=True, array_like=True):
    """An event that is not a quote, with the offset of its record."""

    offset: int
    event: RareEvent


@dataclass(frozen=True, eq=False)
class Batch:
    """Quotes in columns, other events and rejects, each in order of offset. One record's events share an offset."""

    market: str
    source: str
    """A file's name, or a topic and partition."""
    last_offset: int
    exactly_once: bool = False
    """Whether the source's offsets outlast a restart, as Kafka's do, so that the engine can drop repeats by them."""
    names: list[str] = field(default_factory=list)
    quotes: NDArray[Any] = field(default_factory=lambda: np.empty(0, QUOTE))
    events: list[Numbered] = field(default_factory=list)
    rejects: list[RejectedRecord] = field(default_factory=list)
    missed: MissedRecords | None = None

    @classmethod
    def tick(cls, market: str, instant: int) -> Self:
        """A batch that only moves a market's clock to `instant`. It is not counted as an event."""
        return cls(market, OWN_CLOCK, 0, events=[Numbered(0, Clock(time=format_instant(instant)))])

    def __len__(self) -> int:
        return len(self.quotes) + len(self.events) + len(self.rejects)

    def between(self, after: int, through: int) -> Self:
        """The records with offsets above `after`, up to and including `through`."""
        low, high = np.searchsorted(self.quotes["offset"], [after, through], side="right")
        return replace(
            self,
            last_offset=min(through, self.last_offset),
            quotes=self.quotes[low:high],
            events=[item for item in self.events if after < item.offset <= through],
            rejects=[item for item in self.rejects if after < item.offset <= through],
        )

    def encode(self) -> bytes:
        """The batch as a ledger record."""
        return msgspec.msgpack.encode(
            _StoredBatch(
                LEDGER_FORMAT,
                self.market,
                self.source,
                self.last_offset,
                self.exactly_once,
                self.names,
                self.quotes.tobytes(),
                self.events,
                self.rejects,
                self.missed,
            )
        )

    @classmethod
    def decode(cls, raw: bytes) -> Self:
        """The batch in a ledger record. Raises ValueError for anything that `encode` did not write."""
        try:
            stored = _DECODER.decode(raw)
        except msgspec.DecodeError as error:
            raise ValueError(f"not a ledger record: {error}") from None
        if stored.format > LEDGER_FORMAT:
            raise ValueError(f"ledger format {stored.format} is newer than this release reads; upgrade this worker")
        quotes = read_records(stored.quotes, QUOTE, FORMAT_1_QUOTE_FIELDS if stored.format == 1 else None).copy()
        return cls(
            stored.market,
            stored.source,
            stored.last_offset,
            stored.exactly_once,
            stored.names,
            quotes,
            stored.events,
            stored.rejects,
            stored.missed,
        )


class _StoredBatch(msgspec.Struct):
    format: int
    market: str
    source: str
    last_offset: int
    exactly_once: bool
    names: list[str]
    quotes: bytes
    events: list[Numbered]
    rejects: list[RejectedRecord]
    missed: MissedRecords | None = None


_DECODER = msgspec.msgpack.Decoder(_StoredBatch)
