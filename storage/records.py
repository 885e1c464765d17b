"""What goes into the repository and comes out of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from secrets import token_hex
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table

Row = dict[str, Any]


class Text(NamedTuple):
    """Settings or a portfolio, in their stored form."""

    version: str
    content: str


class Configuration(NamedTuple):
    id: int
    started_at: datetime
    settings_version: str
    portfolio_version: str
    change: str


class Topic(NamedTuple):
    topic_id: str
    incarnation: int


class MarketHead(NamedTuple):
    """Where a market stands."""

    name: str
    ledger_partition: int
    ledger_offset: int
    revision: str
    checkpoint_id: int | None
    books: dict[str, int]
    """The checkpoint's books, each with the first checkpoint that had it."""


class Checkpoint(NamedTuple):
    id: int
    market: str
    created_at: datetime
    received_at: datetime | None
    as_of: datetime | None
    ledger_offset: int
    settings_version: str
    portfolio_version: str
    accepted: int
    duplicate: int
    rejected: int
    milestone: bool
    pinned: bool


class Replacement(NamedTuple):
    """The market's rows whose `column` is `since` or later (all its rows, if that is None) are replaced by `rows`."""

    table: Table
    column: str
    since: Any
    rows: Sequence[Row]


Attachment = Callable[[Connection, int], None]
"""Writes further rows in the transaction of a checkpoint or a snapshot, given its id."""


@dataclass(frozen=True)
class NewCheckpoint:
    as_of: datetime | None
    counts: Mapping[str, int]
    books: Sequence[str]
    digests: Mapping[str, str]
    """By the name of each part."""
    contents: Mapping[str, bytes]
    """By digest. Parts that the market's previous checkpoint has may be left out."""
    replacements: Sequence[Replacement] = ()
    milestone: bool = False
    pinned: bool = False
    received_at: datetime | None = None
    """When the oldest of its new events reached the monitor."""
    attachments: Sequence[Attachment] = ()


@dataclass(frozen=True)
class Commit:
    """One step of a market. Without a checkpoint, only its offsets move."""

    expected: MarketHead
    configuration: Configuration
    ledger_offset: int
    sources: Mapping[str, int] = field(default_factory=dict)
    checkpoint: NewCheckpoint | None = None
    rejects: Sequence[Row] = ()
    revision: str = field(default_factory=lambda: token_hex(8))


class FigureRow(NamedTuple):
    """A row of `figures`, without its snapshot."""

    risk: str
    measure: str
    horizon: str
    level: float
    model: str
    value: float


@dataclass(frozen=True)
class NewSnapshot:
    book: str
    follows: int | None
    """The checkpoint of the book's newest snapshot, as its writer knows it."""
    exposure: float
    realized_loss: float
    numerical_error: Mapping[str, Mapping[str, float]]
    figures: Sequence[FigureRow]
    attachments: Sequence[Attachment] = ()


class Snapshot(NamedTuple):
    id: int
    market: str
    book: str
    checkpoint_id: int
    created_at: datetime
    as_of: datetime | None
    settings_version: str
    portfolio_version: str
    exposure: float
    realized_loss: float
    numerical_error: dict[str, dict[str, float]]
    figures: list[FigureRow]


class BookHead(NamedTuple):
    name: str
    market: str
    checkpoint_id: int
    snapshot_id: int
