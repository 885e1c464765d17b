"""What the events about one name add up to, whatever order they came in."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from filters.evidence import UNLISTED, Segment
from monitor.domain.events import Default, Emergence, NamedEvent, Position, PositionChange, Retraction, Trade
from monitor.domain.portfolio import Row
from monitor.domain.times import DAY, parse_instant

SAME_DEFAULT_WITHIN = 365 * DAY
"""An unlisted name cannot be seen to emerge, so a report this long after its default is a new one."""
ASSUMED_LGD = 0.6

# At one instant: trade first, then default, then take it back, then emerge.
_RANK: dict[type, int] = {Position: 0, Trade: 0, Default: 1, Retraction: 2, Emergence: 3}


class CountedDefault(NamedTuple):
    time: int
    name: str
    recovery: float | None
    segment: Segment
    base_hazard: float
    """0 for a name that was not listed."""
    losses: dict[str, float]
    """By book."""


class UniverseChange(NamedTuple):
    """A change in the universe's base hazard other than by default."""

    time: int
    segment: Segment
    base_hazard: float


@dataclass
class ObligorHistory:
    """Built once by `tell`, and not changed afterwards."""

    events: tuple[NamedEvent, ...]
    name: str
    rows: list[Row]
    pd: float | None
    """None while the name is not listed."""
    segment: Segment
    books: set[str] = field(default_factory=set)
    """Those that hold the name, or once did."""
    alive: bool = True
    defaults: list[CountedDefault] = field(default_factory=list)
    changes: list[UniverseChange] = field(default_factory=list)
    repeats: int = 0
    """Reports, with other details, of a default that was already counted."""

    @property
    def base_hazard(self) -> float:
        return -math.log1p(-self.pd) if self.pd else 0.0


@dataclass
class _Episode:
    reports: list[Default]
    retracted: bool = False
    emergence: Emergence | None = None


def play_events(events: tuple[NamedEvent, ...], listed: list[Row], start: int) -> ObligorHistory:
    """Play a name's events in time order over its rows in the portfolio file, which is the book at `start`."""
    ordered = sorted(events, key=lambda event: (event.instant, _RANK[type(event)], event.name))
    if listed:
        history = ObligorHistory(
            events, listed[0].name, listed, listed[0].pd, Segment(listed[0].sector, listed[0].rating)
        )
    else:
        history = ObligorHistory(events, ordered[0].name, [], None, UNLISTED)
    history.books = {row.book for row in listed} | {event.book for event in events if isinstance(event, PositionChange)}
    episodes = _episodes(ordered, bool(listed))
    history.repeats = sum(len(episode.reports) - 1 for episode in episodes)
    standing = [
        episode
        for episode in episodes
        if not episode.retracted and not (episode.emergence and episode.emergence.instant <= start)
    ]
    lgd = _mean_lgd(listed)
    for event in ordered:
        if isinstance(event, PositionChange):
            lgd = _deal(history, event, lgd)
        for episode in standing:
            if event is episode.reports[0]:
                _default(history, episode.reports)
            elif event is episode.emergence:
                history.alive = True
                history.changes.append(UniverseChange(event.instant, history.segment, history.base_hazard))
    return history


def _episodes(ordered: Sequence[NamedEvent], listed: bool) -> list[_Episode]:
    episodes: list[_Episode] = []
    current: _Episode | None = None
    for event in ordered:
        if isinstance(event, PositionChange):
            listed = listed or current is None
        elif isinstance(event, Default):
            if current and (listed or event.instant - current.reports[0].instant <= SAME_DEFAULT_WITHIN):
                current.reports.append(event)
            else:
                current = _Episode([event])
                episodes.append(current)
        elif current:
            current.retracted = isinstance(event, Retraction)
            current.emergence = event if isinstance(event, Emergence) else None
            current = None
    return episodes


def _default(history: ObligorHistory, reports: list[Default]) -> None:
    """The earliest report dates the default, and the latest that has a recovery gives it."""
    time = reports[0].instant
    recoveries = [(report.instant, -report.recovery) for report in reports if report.recovery is not None]
    recovery = -max(recoveries)[1] if recoveries else None
    losses: dict[str, float] = defaultdict(float)
    for row in history.rows:
        if row.maturity * DAY >= time:
            losses[row.book] += row.exposure * (row.lgd if recovery is None else 1 - recovery)
    segment = history.segment
    if history.pd is None:
        segment = Segment(max(report.sector or "" for report in reports))
    hazard = history.base_hazard if history.alive else 0.0
    history.defaults.append(CountedDefault(time, history.name, recovery, segment, hazard, dict(losses)))
    history.rows = []
    history.alive = False


def _deal(history: ObligorHistory, event: PositionChange, last_lgd: float) -> float:
    """Apply a position or a trade, and return the LGD that later ones inherit."""
    before = UniverseChange(event.instant, history.segment, -history.base_hazard)
    history.pd = history.pd if event.pd is None else event.pd
    history.segment = Segment(event.sector or history.segment.sector, event.rating or history.segment.rating)
    if history.alive and (history.segment, -history.base_hazard) != before[1:]:
        history.changes += [before, UniverseChange(event.instant, history.segment, history.base_hazard)]
    held = [row for row in history.rows if row.book == event.book]
    terms: dict[str, Any] = {} if event.lgd is None else {"lgd": event.lgd}
    if event.maturity is not None:
        terms["maturity"] = parse_instant(event.maturity) / DAY
    total = sum(row.exposure for row in held)
    if isinstance(event, Position) and total > 0:
        new = [row._replace(exposure=event.exposure * (row.exposure / total), **terms) for row in held]
    else:
        row = Row(
            history.name, event.exposure, history.pd or 0.0, _mean_lgd(held or history.rows, last_lgd), event.book
        )
        new = [row._replace(**terms)]
    closes = isinstance(event, Position)
    history.rows = [row for row in history.rows if not (closes and row.book == event.book)]
    history.rows += [row for row in new if row.exposure > 0]
    return _mean_lgd(new)


def _mean_lgd(rows: list[Row], otherwise: float = ASSUMED_LGD) -> float:
    total = sum(row.exposure for row in rows)
    if len(rows) == 1 or (rows and not total):
        return rows[0].lgd
    return sum(row.exposure * row.lgd for row in rows) / total if rows else otherwise
