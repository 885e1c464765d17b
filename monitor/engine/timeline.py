"""The evidence table: facts laid out by day, as the filters take them."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from filters import evidence
from filters.feed import OutsideFeed
from filters.numerics.arrays import Floats, Ints
from filters.panel import Panel, readings
from filters.spreads.index import PANEL_DAYS, IndexDay, chain
from filters.spreads.series import NO_DAY
from monitor.domain.times import DAY, to_instant
from monitor.engine.credit_history import SAME_DEFAULT_WITHIN
from monitor.engine.facts import Facts
from monitor.engine.holdings import Holdings
from monitor.engine.quotes import QuoteTable
from monitor.engine.universe_changes import CHANGE
from monitor.settings.setup import Setup

Item = TypeVar("Item")
NEVER = 2**40


@dataclass(frozen=True, eq=False)
class Timeline:
    """Every mapping is by day. What happened before the start is folded into the first day."""

    context: evidence.Context
    defaults: Mapping[int, list[evidence.ObservedDefault]]
    changes: Mapping[int, bytes]
    """`CHANGE` records: base hazard that joins or leaves a segment at the start of the day."""
    shocks: Mapping[int, list[evidence.ObservedShock]]
    closes: Mapping[int, dict[str, float]]
    spread_index: dict[int, IndexDay]
    quote_number: Ints
    """Each obligor's number in the quote table, or -1. The other quoted names are in no book."""
    panel: Panel
    readings: dict[int, evidence.SpreadReading]
    """The part of the spread index that is the market's."""
    feed: OutsideFeed
    adaptive: bool
    """Whether the unlisted names' base hazard follows `feed`. If not, it is among the first day's `changes`."""

    def day(self, day: int, until: float, universe: Floats) -> evidence.Day:
        """`universe` is what the day before left."""
        reading = self.readings.get(day)
        universe = _changed(universe, self.changes.get(day))
        if self.adaptive:
            before = self.feed.hazard(day - 1) if day > self.context.start else 0.0
            if growth := self.feed.hazard(day) - before:
                universe = universe.copy()
                universe[0] = max(universe[0] + growth, 0.0)
        return evidence.Day(
            day,
            until,
            universe,
            tuple(self.defaults.get(day, ())),
            tuple(self.shocks.get(day, ())),
            reading if reading and math.isfinite(reading.noise) else None,
            self.closes.get(day, {}),
        )

    def outside_hazard(self, day: int) -> float:
        """The unlisted names' part of a day's universe."""
        return self.feed.hazard(day) if self.adaptive else self.feed.given or 0.0

    def first_difference(self, other: "Timeline") -> int:
        if self.context != other.context:
            return -NEVER
        parts = ("defaults", "changes", "shocks", "closes", "spread_index", "readings")
        changed = [_first_difference(getattr(self, part), getattr(other, part)) for part in parts]
        if self.adaptive and self.feed is not other.feed:
            changed.append(_first_difference(self.feed.counts, other.feed.counts))
            changed += [outage.first_day for outage in {*self.feed.outages} ^ {*other.feed.outages}]
        return min(changed)


def universe_after(day: evidence.Day) -> Floats:
    lost = [(default.segment, -default.hazard) for default in day.defaults]
    return _changed(day.universe, np.array(lost, CHANGE).tobytes() if lost else None)


def lay_out(
    setup: Setup,
    market: str,
    facts: Facts,
    holdings: Holdings,
    quote_number: Ints,
    earlier: tuple[Facts, Holdings, Timeline] | None,
) -> Timeline:
    """The evidence table of a market. The facts, holdings and timeline of an `earlier` state only save work."""
    universe = setup.universes[market]
    start = holdings.start // DAY
    if earlier is not None and earlier[1].start != holdings.start:
        earlier = None
    if earlier and earlier[1] is holdings and earlier[0].quotes.widenings is facts.quotes.widenings:
        defaults = earlier[2].defaults
        changes = earlier[2].changes
        feed = earlier[2].feed
    else:
        defaults = _defaults(setup, market, facts, holdings)
        changes = _changes(0.0 if universe.adaptive else setup.other_defaults[market], holdings)
        feed = _feed(universe.other_defaults_per_year, holdings, earlier[2].feed if earlier else None)
    closes = earlier[2].closes if earlier and earlier[0].closes is facts.closes else _closes(facts, start)
    panel = _panel(universe.panel_names or 0, facts.quotes, quote_number)
    known: dict[int, IndexDay] = {}
    read: dict[int, evidence.SpreadReading] = {}
    if earlier:
        changed = _first_difference(earlier[0].quotes.sums, facts.quotes.sums)
        known = earlier[2].spread_index
        if changed != NEVER:
            known = {day: entry for day, entry in known.items() if day < changed}
        if panel != earlier[2].panel:
            changed = min(changed, panel.market_series_until + 1, earlier[2].panel.market_series_until + 1)
        read = earlier[2].readings
        if changed != NEVER:
            read = {day: entry for day, entry in read.items() if day < changed}
    index = known if len(known) == len(facts.quotes.sums) else chain(facts.quotes.sums, known)
    if len(read) < len(index):
        read = readings(index, facts.quotes.sums, setup.settings.spreads.noise, panel, read)
    shocks = _by_day(
        [(shock.instant, evidence.ObservedShock(shock.instant / DAY, shock.kind)) for shock in facts.shocks]
    )
    dated = setup.settings.priors_as_of
    age = 0.0 if dated is None else (start - to_instant(dated) // DAY) / evidence.DAYS_PER_YEAR
    context = evidence.Context(start, holdings.segments, age)
    feed = feed.until(start if facts.latest is None else facts.latest // DAY)
    return Timeline(
        context, defaults, changes, shocks, closes, index, quote_number, panel, read, feed, bool(universe.adaptive)
    )


def _feed(given: float | None, holdings: Holdings, known: OutsideFeed | None) -> OutsideFeed:
    """Defaults before the start are no evidence of the cycle, but they do show how large the universe is."""
    counts = Counter(one.time // DAY for one in holdings.defaults if not one.base_hazard)
    return known if known and known.counts == counts else OutsideFeed.of(counts, given, holdings.start // DAY)


def _panel(full: int, quotes: QuoteTable, quote_number: Ints) -> Panel:
    """A series in no book stands for the market once it has been quoted on two days, and while it goes on."""
    if not full or np.count_nonzero(quote_number >= 0) == len(quotes.names):
        return Panel(full, -NEVER)
    unlisted = np.ones(len(quotes.names) + 1, np.bool_)
    unlisted[quote_number] = False
    series = quotes.series
    times = series["time"][unlisted[series["name"]] & (series["close_day"] != NO_DAY)]
    return Panel(full, int(times.max()) // DAY + PANEL_DAYS if len(times) else -NEVER)


def _defaults(setup: Setup, market: str, facts: Facts, holdings: Holdings) -> dict[int, list[evidence.ObservedDefault]]:
    number = {segment: place for place, segment in enumerate(holdings.segments)}
    marks = [
        (
            one.time,
            evidence.ObservedDefault(one.time / DAY, number.get(one.segment, 0), one.base_hazard, one.segment.sector),
        )
        for one in holdings.defaults
    ]
    if tail := setup.tails.get(market):
        hazards = np.array([default.hazard for _, default in marks])
        weights = tail.default_weights(hazards, setup.listings[market].base_hazard).tolist()
        marks = [
            (time, replace(default, weight=weight)) for (time, default), weight in zip(marks, weights, strict=True)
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


def _changes(unlisted: float, holdings: Holdings) -> dict[int, bytes]:
    start = holdings.start // DAY
    number = {segment: place for place, segment in enumerate(holdings.segments)}
    early = [one for one in holdings.defaults if one.time < holdings.start and one.base_hazard]
    first = [(0, unlisted), *((number[one.segment], -one.base_hazard) for one in early)]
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
