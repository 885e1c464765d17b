"""Running the filters over the evidence table, from the last saved state before what changed."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from filters.base import PlainData
from filters.ensemble import Ensemble, ScoredMonth
from filters.evidence import Day
from filters.numerics.arrays import Floats
from filters.sectors import SectorFactors
from monitor.domain.times import DAY
from monitor.engine.timeline import Timeline, universe_after

Item = TypeVar("Item")

SAVE_EVERY = 32
SAVE_RECENT = 3


class FilterState(NamedTuple):
    """The filters and the universe as the day before `day` left them. The ensemble is only ever cloned."""

    day: int
    ensemble: Ensemble
    universe: Floats


class DayRecord(NamedTuple):
    evidence: Day
    models: dict[str, PlainData]
    """As of `evidence.until`, like `sectors`."""
    sectors: SectorFactors | None


@dataclass(frozen=True, eq=False)
class Fold:
    saved: list[FilterState]
    """By day; the last is today's, or the first day's before anything has been run."""
    days: Mapping[int, DayRecord]
    """The days that this process has filtered. A day that has not been rerun is the same object as before."""
    jumps: Mapping[int, Floats]
    """By day with defaults: see `Ensemble.jump`."""
    months: Mapping[int, ScoredMonth]
    """By last day."""
    now: FilterState
    """Today is provisional, so it is run on a clone."""


def begin(first: FilterState) -> Fold:
    return Fold([first], {}, {}, {}, first)


def refold(fold: Fold, timeline: Timeline, changed: int, as_of: int) -> Fold:
    """Bring the fold to `as_of`, given the first day on which its evidence differs from the timeline's."""
    today = as_of // DAY
    kept = fold.saved[: max(bisect_right(fold.saved, min(changed, today), key=lambda saved: saved.day), 1)]
    first = kept[-1].day
    ensemble = kept[-1].ensemble.clone()
    universe = kept[-1].universe
    saved = [kept[0], *(one for one in kept[1:] if _worth_saving(one.day, today))]
    days = _before(fold.days, first)
    jumps = _before(fold.jumps, first)
    months = _before(fold.months, first)
    for number in range(first, today + 1):
        if number > first and _worth_saving(number, today):
            saved.append(FilterState(number, ensemble.clone(), universe))
        day = timeline.day(number, number + 1.0 if number < today else as_of / DAY, universe)
        ensemble.step(day)
        universe = universe_after(day)
        days[number] = DayRecord(day, ensemble.summary(), ensemble.sectors)
        if ensemble.jump is not None:
            jumps[number] = ensemble.jump
        if ensemble.scored is not None:
            months[number] = ensemble.scored
    return Fold(saved, days, jumps, months, FilterState(today, ensemble, universe))


def _worth_saving(day: int, today: int) -> bool:
    return day % SAVE_EVERY == 0 or day > today - SAVE_RECENT


def _before(by_day: Mapping[int, Item], day: int) -> dict[int, Item]:
    """The mappings are in day order, so only their ends need looking at."""
    kept = dict(by_day)
    while kept and next(reversed(kept)) >= day:
        kept.popitem()
    return kept
