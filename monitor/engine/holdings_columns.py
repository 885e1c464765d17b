"""The rows of a `holdings` event as columns, and their compressed form in the log."""

import hashlib
import math
import threading
from collections.abc import Sequence
from typing import Self

import msgspec

from monitor.domain.events import HoldingsRow
from monitor.domain.instruments import signed
from monitor.domain.portfolio import Portfolio
from monitor.domain.times import DAY, parse_instant
from monitor.engine.deltas import compress, decompress
from monitor.engine.event_log import EventLog, LogEntry

LONGEST_CHAIN = 32
"""So many holdings of a book are each compressed against the one before. Then one stands alone."""
DIGEST_BYTES = 16
CACHE_BYTES = 16_000_000
CACHE_ENTRIES = 2048
_OPTIONAL_NUMBERS = ("pd", "lgd", "coupon_bp", "spread_duration", "price", "par_ratio")


class HoldingsColumns(msgspec.Struct, frozen=True, array_like=True):
    """`exposure` is signed, and `maturity` is in days. NaN and the empty text stand for what a row leaves out."""

    name: list[str]
    exposure: list[float]
    pd: list[float]
    lgd: list[float]
    sector: list[str]
    rating: list[str]
    maturity: list[float]
    instrument: list[str]
    coupon_bp: list[float]
    spread_duration: list[float]
    price: list[float]
    par_ratio: list[float]

    @classmethod
    def of_rows(cls, given: Sequence[HoldingsRow]) -> Self:
        rows = sorted(given, key=lambda row: row.name)
        days = {text: parse_instant(text) / DAY if text else math.inf for text in {row.maturity for row in rows}}

        def numbers(field: str) -> list[float]:
            return [math.nan if (value := getattr(row, field)) is None else float(value) for row in rows]

        def texts(field: str) -> list[str]:
            return [getattr(row, field) or "" for row in rows]

        return cls(
            exposure=[float(signed(row.exposure, row.side) if row.side else row.exposure) for row in rows],
            maturity=[days[row.maturity] for row in rows],
            **{field: numbers(field) for field in _OPTIONAL_NUMBERS},  # type: ignore[arg-type]
            **{field: texts(field) for field in ("name", "sector", "rating", "instrument")},  # type: ignore[arg-type]
        )

    @classmethod
    def of_portfolio(cls, portfolio: Portfolio) -> Self:
        columns = (getattr(portfolio, field) for field in cls.__struct_fields__)
        return cls(*(column if isinstance(column, list) else column.tolist() for column in columns))


def encode_rows(rows: Sequence[HoldingsRow]) -> bytes:
    return msgspec.msgpack.encode(HoldingsColumns.of_rows(rows))


def digest_of(encoded: bytes) -> bytes:
    """Stored rows start with it."""
    return hashlib.sha256(encoded).digest()[:DIGEST_BYTES]


def store_rows(encoded: bytes, log: EventLog, base: int | None) -> bytes:
    """What goes into `LogEntry.rows`, if the entry refers to the holdings numbered `base`."""
    earlier = log.entry(base) if base else None
    stored = digest_of(encoded) + compress(encoded, _encoded(log, earlier) if earlier else b"")
    _RECENT.put(stored[:DIGEST_BYTES], encoded, replacing=earlier.rows[:DIGEST_BYTES] if earlier else b"")
    return stored


def read_rows(log: EventLog, entry: LogEntry) -> HoldingsColumns:
    return msgspec.msgpack.decode(_encoded(log, entry), type=HoldingsColumns)


def _encoded(log: EventLog, entry: LogEntry) -> bytes:
    chain = [entry]
    while (encoded := _RECENT.get(chain[-1].rows[:DIGEST_BYTES])) is None and chain[-1].refers_to:
        chain.append(log.entry(chain[-1].refers_to))
    for link in reversed(chain if encoded is None else chain[:-1]):
        encoded = decompress(link.rows[DIGEST_BYTES:], encoded or b"")
    assert encoded is not None
    _RECENT.put(entry.rows[:DIGEST_BYTES], encoded, replacing=chain[-1].rows[:DIGEST_BYTES])
    return encoded


class _RecentRows:
    """The latest encoded rows by their digest, so that consecutive holdings do not each unwind their whole chain."""

    def __init__(self) -> None:
        self._kept: dict[bytes, bytes] = {}
        self._lock = threading.Lock()

    def get(self, digest: bytes) -> bytes | None:
        return self._kept.get(digest)

    def put(self, digest: bytes, encoded: bytes, replacing: bytes = b"") -> None:
        with self._lock:
            self._kept.pop(replacing, None)
            self._kept[digest] = encoded
            size = sum(map(len, self._kept.values()))
            while (size > CACHE_BYTES or len(self._kept) > CACHE_ENTRIES) and len(self._kept) > 1:
                size -= len(self._kept.pop(next(iter(self._kept))))


_RECENT = _RecentRows()
