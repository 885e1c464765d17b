"""Everything that a market has been told, with repeats dropped."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from monitor.domain.events import BookHoldings, Cancel, CreditEvent, Shock
from monitor.engine.closings import Closing
from monitor.engine.event_log import EventLog
from monitor.engine.quotes import QuoteTable
from monitor.ingest.batch import MissedRecords


class Counts(NamedTuple):
    accepted: int = 0
    duplicate: int = 0
    rejected: int = 0
    late_quotes: int = 0
    """Among the accepted: quotes older than their series' newest, which move nothing."""


class IndexClose(NamedTuple):
    time: int
    value: float


class Conflict(NamedTuple):
    """An event that changed nothing, though it differs from the one that has its id."""

    id: str
    ignored: str
    """In JSON, as is `standing`."""
    standing: str


class Conflicts(NamedTuple):
    total: int = 0
    latest: tuple[Conflict, ...] = ()


class Identifier(NamedTuple):
    """From `time` on, holdings have said that the code means this name. Both are name keys."""

    code: str
    name: str
    time: int


class ChainEnd(NamedTuple):
    """A book's last holdings in the log, and how many in a row are compressed against the one before."""

    number: int
    depth: int


class FileWarning(NamedTuple):
    """Something that a restart with another portfolio file did, and that its user may not have meant."""

    kind: Literal["doubled_trade", "changed_loss", "unused_file"]
    book: str
    name: str
    before: float
    after: float
    earlier_portfolio: str
    """The version of the file that was replaced."""
    log_length: int


@dataclass(frozen=True, eq=False)
class Facts:
    """No part is ever written to, so a part that has not changed is the same object as before."""

    first_days: tuple[int, ...] = ()
    """The earliest days that have had an event, but for those in `credit_events`. The start follows from both."""
    latest: int | None = None
    credit_events: Mapping[str, tuple[CreditEvent | Cancel, ...]] = field(default_factory=dict)
    """By name key. A cancel that has found no event with its id is here too, as a name may serve as an id."""
    log: EventLog = field(default_factory=EventLog)
    """Holdings, positions, trades and ratings."""
    migrated_entries: int = 0
    """So many of the log's first entries come from format 1, which played the events of one instant as they came."""
    identifiers: tuple[Identifier, ...] = ()
    closes: Mapping[int, Mapping[str, IndexClose]] = field(default_factory=dict)
    """By day, then by series: the day's last value."""
    shocks: tuple[Shock, ...] = ()
    quotes: QuoteTable = field(default_factory=QuoteTable)
    newest: Mapping[str, int] = field(default_factory=dict)
    """By event type: the time of the newest one."""
    counts: Counts = field(default_factory=Counts)
    conflicts: Conflicts = field(default_factory=Conflicts)
    loads: Mapping[str, tuple[BookHoldings, ...]] = field(default_factory=dict)
    """The parts so far of holdings that come in several, by load. A load that has lately been completed has none."""
    chain_ends: Mapping[str, ChainEnd] = field(default_factory=dict)
    file_warnings: tuple[FileWarning, ...] = ()
    closings: Mapping[str, tuple[Closing, ...]] = field(default_factory=dict)
    """By book, for those that have spread risk."""
    missed: tuple[MissedRecords, ...] = ()
