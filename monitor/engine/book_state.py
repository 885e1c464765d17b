"""What a market's books hold after some of their events, and its form as bytes."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import msgspec
import numpy as np

from filters.evidence import UNLISTED, Segment
from filters.numerics.arrays import Floats, Records
from monitor.engine.lots import LOT

OBLIGOR = np.dtype(
    [
        ("pd", "<f8"),  # NaN until something gives it.
        ("lgd", "<f8"),  # For a later row that gives none.
        ("segment", "<i8"),
        ("defaulted_at", "<i8"),
        ("alive", "?"),
        ("listed", "?"),  # In a book now, even with nothing held, and so in the universe.
        ("ever_listed", "?"),
        ("tracked", "?"),  # See `credit_history`.
        ("rated_default", "?"),  # In default by a rating, which another rating can end.
        ("unknown_rating", "?"),  # Its last rating is not in the table, so its pd is older.
        ("is_index", "?"),
        ("pd_from_index", "?"),
    ]
)
FIRST_DAY = -(2**24)
"""The day of the portfolio file, which is before every event."""


class DefaultRecord(NamedTuple):
    """A default, with what each book held of the name then."""

    time: int
    obligor: int
    segment: int
    base_hazard: float
    was_listed: bool
    exposures: dict[str, float]
    losses_at_lgd: dict[str, float]
    valued_lots: dict[str, bytes]
    """The `LOT` records that had spread risk."""


class LastHoldings(NamedTuple):
    """A book's last holdings event, and its long and short exposure just before and after it."""

    time: int
    number: int
    before: tuple[float, float]
    after: tuple[float, float]


@dataclass(frozen=True, eq=False)
class BookState:
    """Never written to. Names and segments are numbered as they first came up, in the order of time."""

    day: int = FIRST_DAY
    """Of the last event."""
    numbers: dict[str, int] = field(default_factory=dict)
    """By name key."""
    names: list[str] = field(default_factory=list)
    obligors: Records = field(default_factory=lambda: np.empty(0, OBLIGOR))
    segments: list[Segment] = field(default_factory=lambda: [UNLISTED])
    used_segments: frozenset[int] = frozenset({0})
    """Those that a listed name has been in."""
    tables: dict[str, Records] = field(default_factory=dict)
    """Each book's lots, sorted by obligor."""
    defaults: tuple[DefaultRecord, ...] = ()
    default_ratings: dict[int, tuple[int, ...]] = field(default_factory=dict)
    """By obligor: when ratings said that it had defaulted, whether or not that stood."""
    last_holdings: dict[str, LastHoldings] = field(default_factory=dict)

    def encode(self) -> bytes:
        """Column by column, so that it compresses well against the state of another day."""
        tables = {book: _columns(table) for book, table in self.tables.items()}
        segments = (self.segments, sorted(self.used_segments))
        history = (self.defaults, self.default_ratings, self.last_holdings)
        stored = (self.day, list(self.numbers), self.names, _columns(self.obligors), *segments, tables, *history)
        return msgspec.msgpack.encode(stored)

    @classmethod
    def decode(cls, raw: bytes) -> Self:
        day, keys, names, obligors, segments, used, tables, defaults, ratings, last_holdings = _DECODE(raw)
        numbers = dict(zip(keys, range(len(keys)), strict=True))
        lots = {book: _records(columns, LOT) for book, columns in tables.items()}
        return cls(
            day, numbers, names, _records(obligors, OBLIGOR), segments, used, lots, defaults, ratings, last_holdings
        )


def universe_hazards(obligors: Records) -> Floats:
    """The base hazard that each name adds to the universe."""
    counted = obligors["listed"] & obligors["alive"] & ~obligors["is_index"] & ~np.isnan(obligors["pd"])
    return -np.log1p(-np.where(counted, obligors["pd"], 0.0))


_DECODE = msgspec.msgpack.Decoder(
    tuple[
        int,
        list[str],
        list[str],
        dict[str, bytes],
        list[Segment],
        frozenset[int],
        dict[str, dict[str, bytes]],
        tuple[DefaultRecord, ...],
        dict[int, tuple[int, ...]],
        dict[str, LastHoldings],
    ]
).decode


def _columns(records: Records) -> dict[str, bytes]:
    return {name: records[name].tobytes() for name in records.dtype.names or ()}


def _records(columns: dict[str, bytes], dtype: np.dtype[np.void]) -> Records:
    arrays = {name: np.frombuffer(raw, dtype[name]) for name, raw in columns.items()}
    records = np.zeros(len(next(iter(arrays.values()))), dtype)
    for name, array in arrays.items():
        records[name] = array
    return records
