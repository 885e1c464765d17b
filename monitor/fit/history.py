"""A history from files, as the engine would lay it out: the evidence of each whole day."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Self

import msgspec
import numpy as np

from filters.ensemble import is_month_start
from filters.evidence import DAYS_PER_YEAR, Context, Day
from filters.numerics.arrays import Floats
from monitor.domain.errors import InputError
from monitor.domain.portfolio import MAIN, Portfolio
from monitor.domain.times import DAY, to_date
from monitor.engine.counted_defaults import CountedDefault
from monitor.engine.facts import Facts
from monitor.engine.holdings import Holdings
from monitor.engine.quotes import QuoteTable
from monitor.engine.replay import RejectCollector, Replay, event_files, play_files
from monitor.engine.state import arrange
from monitor.engine.timeline import universe_after
from monitor.ingest.batch import Batch, RejectedRecord
from monitor.readers.meanings.counts import Cohort, read_cohorts, read_universe_sizes, yearly_kind
from monitor.readers.options import ReadOptions
from monitor.settings.core import UniverseSettings
from monitor.settings.document import Settings
from monitor.settings.setup import Setup


@dataclass(frozen=True)
class Inputs:
    """A command's files, sorted by what they hold."""

    events: list[Path] = field(default_factory=list)
    cohorts: list[Cohort] = field(default_factory=list)
    sizes: list[dict[int, int]] = field(default_factory=list)
    """Obligors by year. The files add up."""

    @classmethod
    def of(cls, paths: Sequence[Path], reading: ReadOptions | None = None) -> Self:
        inputs = cls()
        for path in paths:
            kind = yearly_kind(path, reading)
            if kind == "cohorts":
                inputs.cohorts.extend(read_cohorts(path, reading))
            elif kind == "universe":
                inputs.sizes.append(read_universe_sizes(path, reading))
            else:
                inputs.events.append(path)
        return inputs


@dataclass(frozen=True, eq=False)
class History:
    """The main market's history, day by day. Each default stands as it was finally corrected."""

    settings: Settings
    """As the user gave them."""
    portfolio: Portfolio
    facts: Facts
    holdings: Holdings
    days: list[Day]
    """Their universe holds the listed names only."""
    unlisted: Floats
    """The size of the unlisted universe on each day, in any unit."""
    quotes: Mapping[int, QuoteTable]
    """As they stood when each month began."""
    notices: list[str]

    @property
    def start(self) -> int:
        return self.days[0].day

    @property
    def end(self) -> int:
        """The day after the last."""
        return self.days[-1].day + 1

    @property
    def years(self) -> float:
        return len(self.days) / DAYS_PER_YEAR

    @property
    def defaults(self) -> list[CountedDefault]:
        return [one for one in self.holdings.defaults if self.start <= one.time // DAY < self.end]

    @cached_property
    def spread_index(self) -> dict[int, float]:
        return {day.day: day.spread.log_index for day in self.days if day.spread}

    def before(self, end: int) -> Self:
        """Give the history without the day `end` and those after it."""
        return dataclasses.replace(self, days=self.days[: end - self.start], unlisted=self.unlisted[: end - self.start])

    def since(self, start: int) -> Self:
        """Give the history without the days before `start`."""
        first = start - self.start
        return dataclasses.replace(self, days=self.days[first:], unlisted=self.unlisted[first:])

    def context(self, priors_as_of: int) -> Context:
        return Context(self.start, self.holdings.segments, (self.start - priors_as_of) / DAYS_PER_YEAR)

    def evidence(self, unlisted_hazard: float, noise: float) -> Iterator[Day]:
        """The days as the filters get them, given the base hazard of one unit of `unlisted` and the spreads' noise."""
        known = None
        universe = np.zeros(0)
        for day, size in zip(self.days, self.unlisted.tolist(), strict=True):
            if known != (id(day.universe), size):
                known = (id(day.universe), size)
                universe = day.universe.copy()
                universe[0] += unlisted_hazard * size
            spread = day.spread and dataclasses.replace(day.spread, noise=noise)
            yield Day(day.day, day.until, universe, day.defaults, day.shocks, spread, day.closes)


def load_history(
    inputs: Inputs, settings: Settings, portfolio: Portfolio, reading: ReadOptions | None = None, end: int | None = None
) -> History:
    """Replay the files into a history that stops before the day `end`, or else after the last event's day."""
    listed_only = Setup(
        msgspec.structs.replace(settings, universe=UniverseSettings(other_defaults_per_year=0.0)), portfolio
    )
    replay = Replay(listed_only)
    seen = _MonthlyQuotes(replay)
    play_files(replay, event_files(inputs.events, reading), None if end is None else end * DAY - 1, seen)
    facts = replay.facts()
    rejects = seen.rejects
    if seen.last_day is None or not facts.counts.accepted:
        cause = f": {rejects[0].cause}" if rejects else "" if end is None else f" before {to_date(end)}"
        raise InputError(f"the files hold no usable events{cause}")
    holdings, timeline, as_of = arrange(listed_only, MAIN, facts, None)
    start = timeline.context.start
    end = as_of // DAY + 1 if end is None else end
    if end <= start or seen.last_day < start:
        raise InputError(f"the history ends before the settings' start, {settings.start}")
    seen.reach(end)
    days = []
    universe = np.zeros(len(holdings.segments))
    for number in range(start, end):
        days.append(timeline.day(number, number + 1.0, universe))
        universe = universe_after(days[-1])
    notices = list(_notices(rejects, holdings, inputs.sizes, start, end))
    return History(settings, portfolio, facts, holdings, days, _sizes(inputs.sizes, start, end), seen.quotes, notices)


class _MonthlyQuotes(RejectCollector):
    """Keeps the main market's quotes as they stood when each month began."""

    def __init__(self, replay: Replay) -> None:
        super().__init__()
        self.quotes: dict[int, QuoteTable] = {}
        self.last_day: int | None = None
        """The latest that the files have reached with an event."""
        self._replay = replay

    def will_apply(self, day: int, batch: Batch) -> None:
        if batch.market == MAIN and len(batch) > len(batch.rejects):
            self.reach(day)
            self.last_day = day

    def reach(self, day: int) -> None:
        if self.last_day is not None:
            self.quotes |= {first: self._replay.facts().quotes for first in _month_starts(self.last_day, day)}


def _month_starts(after: int, through: int) -> Iterator[int]:
    return filter(is_month_start, range(after + 1, through + 1))


def _sizes(files: Sequence[Mapping[int, int]], start: int, end: int) -> Floats:
    """Give the unlisted universe's size on each day, from files of obligors by year.

    A year that a file lacks takes the size of the last year before it, or else of the first.
    """
    years = np.arange(start, end).astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
    total = np.zeros(end - start)
    for sizes in filter(None, files):
        total += np.array(list(sizes.values()))[np.maximum(np.searchsorted(list(sizes), years, side="right") - 1, 0)]
    return np.maximum(total, 1.0)


def _notices(
    rejects: list[RejectedRecord], holdings: Holdings, sizes: Sequence[Mapping[int, int]], start: int, end: int
) -> Iterator[str]:
    """Warn of the records, defaults and years that the history leaves out or fills in."""
    if rejects:
        yield f"Records left out: {len(rejects):,}. The first, in {rejects[0].source}: {rejects[0].cause}"
    if holdings.repeats:
        yield (
            f"Defaults left out as further reports of one already counted: {holdings.repeats:,}. "
            "Give different obligors different names."
        )
    for years in filter(None, sizes):
        if min(years) > to_date(start).year or max(years) < to_date(end - 1).year:
            yield f"Universe sizes cover {min(years)} to {max(years)}; other years take the nearest of those."
