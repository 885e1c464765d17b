"""The evidence table: facts laid out by day, as the filters take them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from filters import evidence
from filters.numerics.arrays import Floats
from filters.spreads.index import IndexDay, chain
from monitor.domain.times import DAY, to_instant
from monitor.engine.credit_history import SAME_DEFAULT_WITHIN
from monitor.engine.facts import Facts
from monitor.engine.holdings import Holdings
from monitor.engine.universe_changes import CHANGE
from monitor.settings.setup import Setup

Item = TypeVar("Item")
NEVER = 2**40


@dataclass(frozen=True, eq=False)
class Timeline:
    """Every mapping is by day. What happened before the start is folded into the first day."""

    context: evidence.Context
    noise: float
    defaults: Mapping[int, list[evidence.ObservedDefault]]
    changes: Mapping[int, bytes]
    """`CHANGE` records: base hazard that joins or leaves a segment at the start of the day."""
    shocks: Mapping[int, list[evidence.ObservedShock]]
    closes: Mapping[int, dict[str, float]]
    spread_index: dict[int, IndexDay]

    def day(self, day: int, until: float, universe: Floats) -> evidence.Day:
        """`universe` is what the day before left."""
        index = self.spread_index.get(day)
        return evidence.Day(
            day,
            until,
            _changed(universe, self.changes.get(day)),
            tuple(self.defaults.get(day, ())),
            tuple(self.shocks.get(day, ())),
            evidence.SpreadReading(index.log_index, self.noise) if index else None,
            self.closes.get(day, {}),
        )

    def first_difference(self, other: "Timeline") -> int:
        if self.context != other.context:
            return -NEVER
        parts = ("defaults", "changes", "shocks", "closes", "spread_index")
        return min(_first_difference(getattr(self, part), getattr(other, part)) for part in parts)


def universe_after(day: evidence.Day) -> Floats:
    lost = [(default.segment, -default.hazard) for default in day.defaults]
    return _changed(day.universe, np.array(lost, CHANGE).tobytes() if lost else None)


def lay_out(
    setup: Setup, market: str, facts: Facts, holdings: Holdings, earlier: tuple[Facts, Holdings, Timeline] | None
) -> Timeline:
    start = holdings.start // DAY
    if earlier is not None and earlier[1].start != holdings.start:
        earlier = None
    if earlier and earlier[1] is holdings and earlier[0].quotes.widenings is facts.quotes.widenings:
        defaults = earlier[2].defaults
        changes = earlier[2].changes
    else:
        defaults = _defaults(setup, facts, holdings)
        changes = _changes(setup, market, holdings)
    closes = earlier[2].closes if earlier and earlier[0].closes is facts.closes else _closes(facts, start)
    known: dict[int, IndexDay] = {}
    if earlier:
        changed = _first_difference(earlier[0].quotes.sums, facts.quotes.sums)
        known = earlier[2].spread_index
        if changed != NEVER:
            known = {day: entry for day, entry in known.items() if day < changed}
    index = known if len(known) == len(facts.quotes.sums) else chain(facts.quotes.sums, known)
    shocks = _by_day(
        [(shock.instant, evidence.ObservedShock(shock.instant / DAY, shock.kind)) for shock in facts.shocks]
    )
    dated = setup.settings.priors_as_of
    age = 0.0 if dated is None else (start - to_instant(dated) // DAY) / evidence.DAYS_PER_YEAR
    context = evidence.Context(start, holdings.segments, age)
    return Timeline(context, setup.settings.spreads.noise, defaults, changes, shocks, closes, index)


def _defaults(setup: Setup, facts: Facts, holdings: Holdings) -> dict[int, list[evidence.ObservedDefault]]:
    number = {segment: place for place, segment in enumerate(holdings.segments)}
    marks = [
        (
            one.time,
            evidence.ObservedDefault(one.time / DAY, number.get(one.segment, 0), one.base_hazard, one.segment.sector),
        )
        for one in holdings.defaults
    ]
    last: dict[str, int] = {}
    widenings = facts.quotes.widenings if setup.settings.spreads.credit_event_bp else ()
    for time, key in sorted((time, holdings.fold.key_of(name)) for time, name in widenings):
        history = holdings.by_name.get(key)
        defaulted = history and any(0 <= time - one.time <= SAME_DEFAULT_WITHIN for one in history.defaults)
        if not defaulted and (key not in last or time - last[key] > SAME_DEFAULT_WITHIN):
            last[key] = time
            segment = int(holdings.segment[holdings.numbers[key]]) if key in holdings.numbers else 0
            marks.append((time, evidence.ObservedDefault(time / DAY, segment, 0.0, holdings.segments[segment].sector)))
    return _by_day([mark for mark in marks if mark[0] >= holdings.start])


def _changes(setup: Setup, market: str, holdings: Holdings) -> dict[int, bytes]:
    start = holdings.start // DAY
    number = {segment: place for place, segment in enumerate(holdings.segments)}
    early = [one for one in holdings.defaults if one.time < holdings.start and one.base_hazard]
    first = [(0, setup.other_defaults[market]), *((number[one.segment], -one.base_hazard) for one in early)]
    until_start = (one for day, one in sorted(holdings.changes.items()) if day <= start)
    later = {day: one for day, one in holdings.changes.items() if day > start}
    return {start: b"".join([*until_start, np.array(first, CHANGE).tobytes()]), **later}


def _closes(facts: Facts, start: int) -> dict[int, dict[str, float]]:
    closes: dict[int, dict[str, float]] = defaultdict(dict)
    for day, series in sorted(facts.closes.items()):
        closes[max(day, start)].update({name: last.value for name, last in series.items()})
    return dict(closes)


def _by_day(timed: list[tuple[int, Item]]) -> dict[int, list[Item]]:
    days = defaultdict(list)
    for time, item in sorted(timed, key=lambda pair: pair[0]):
        days[time // DAY].append(item)
    return dict(days)


def _changed(universe: Floats, changes: bytes | None) -> Floats:
    if not changes:
        return universe
    records = np.frombuffer(changes, CHANGE)
    universe = universe.copy()
    np.add.at(universe, records["segment"], records["base_hazard"])
    return np.maximum(universe, 0.0)


def _first_difference(one: Mapping[int, Any], other: Mapping[int, Any]) -> int:
    if one is other:
        return NEVER
    changed = [day for day, item in one.items() if (twin := other.get(day)) is not item and twin != item]
    return min([*changed, *(other.keys() - one.keys())], default=NEVER)
