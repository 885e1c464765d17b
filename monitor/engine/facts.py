"""Everything that a market has been told, with repeats dropped."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from monitor.domain.events import NamedEvent, Shock
from monitor.engine.quotes import QuoteTable


class Counts(NamedTuple):
    accepted: int = 0
    duplicate: int = 0
    rejected: int = 0
    late_quotes: int = 0
    """Among the accepted: quotes older than their series' newest, which move nothing."""


class IndexClose(NamedTuple):
    time: int
    value: float


@dataclass(frozen=True, eq=False)
class Facts:
    """No part is ever written to, so a part that has not changed is the same object as before."""

    earliest: int | None = None
    latest: int | None = None
    named: Mapping[str, tuple[NamedEvent, ...]] = field(default_factory=dict)
    """By name key."""
    closes: Mapping[int, Mapping[str, IndexClose]] = field(default_factory=dict)
    """By day, then by series: the day's last value."""
    shocks: tuple[Shock, ...] = ()
    quotes: QuoteTable = field(default_factory=QuoteTable)
    newest: Mapping[str, int] = field(default_factory=dict)
    """By event type: the time of the newest one."""
    counts: Counts = field(default_factory=Counts)
    sources: Mapping[str, int] = field(default_factory=dict)
    """The last offset applied from each source that has lasting offsets."""
