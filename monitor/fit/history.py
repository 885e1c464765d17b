"""A history from files, as the engine would lay it out: the evidence of each whole day."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import msgspec
import numpy as np

from filters.ensemble import is_month_start
from filters.evidence import DAYS_PER_YEAR, Context, Day, Segment
from filters.numerics.arrays import Floats
from monitor.domain.errors import InputError
from monitor.domain.portfolio import MAIN, Portfolio
from monitor.domain.times import DAY, to_date
from monitor.engine.counted_defaults import CountedDefault
from monitor.engine.facts import Facts
from monitor.engine.given_books import GivenBooks, share_ratings
from monitor.engine.holdings import Holdings
from monitor.engine.quotes import QuoteTable
from monitor.engine.replay import EventFile, RejectCollector, Replay, play_files
from monitor.engine.start import stray_notices
from monitor.engine.state import arrange
from monitor.engine.timeline import NEVER, Timeline, universe_after
from monitor.fit.gaps import gap_warnings
from monitor.fit.rated_universe import RatedSpell, rated_spells, ratings_by_name, with_rated_names
from monitor.ingest.batch import Batch, RejectedRecord
from monitor.readers.meanings.counts import Cohort, read_cohorts, read_universe_sizes, yearly_kind
from monitor.readers.options import ReadOptions
from monitor.settings.document import Settings
from monitor.settings.setup import Setup


@dataclass(frozen=True)
class Inputs:
    """A command's settings, books and files, the last sorted by what they hold."""

    settings: Settings
    """As the user gave them."""
    books: GivenBooks
    reading: ReadOptions
    events: list[Path] = field(default_factory=list)
    cohorts: list[Cohort] = field(default_factory=list)
    sizes: list[dict[int, int]] = field(default_factory=list)
    """Obligors by year. The files add up."""

    @classmethod
    def of(cls, paths: Sequence[Path], portfolio: Path | None, settings: Settings, reading: ReadOptions) -> Self:
        inputs = cls(share_ratings(settings, reading)[0], GivenBooks.read(portfolio, settings, reading), reading)
        for path in paths:
            if not path.is_file():
                raise InputError(f"{path}: a history is read more than once, so save this pipe to a file first")
            kind = yearly_kind(path, reading)
            if kind == "cohorts":
                inputs.cohorts.extend(read_cohorts(path, reading))
            elif kind == "universe":
                inputs.sizes.append(read_universe_sizes(path, reading))
            else:
                inputs.events.append(path)
        return inputs

    def event_files(self, *, quietly: bool = False) -> list[EventFile]:
        """Open the files of events, after the portfolio's own dated holdings. `quietly` drops the readers' notices."""
        reading = dataclasses.replace(self.reading, notify=lambda notice: None) if quietly else self.reading
        return [self.books.holdings_file(), *self.books.event_files(self.events, reading)]


@dataclass(frozen=True, eq=False)
class History:
    """The main market's history, day by day. Each default stands as it was finally corrected."""

    inputs: Inputs
    setup: Setup
    """That of the replay, in which the universe has no unlisted names."""
    facts: Facts
    holdings: Holdings
    segments: tuple[Segment, ...]
    days: list[Day]
    """Their universe holds the listed names and the `rated` ones."""
    rated: list[RatedSpell]
    """The names that have ratings, and are in no book."""
    rated_keys: frozenset[str]
    """The keys of all the names that have ratings."""
    unlisted: Floats
    """The size of the unlisted universe on each day, in any unit."""
    quotes: Mapping[int, QuoteTable]
    """As they stood when each month began."""
    spread_index: Mapping[int, float]
    """Its log, by day."""
    notices: list[str]

    @property
    def settings(self) -> Settings:
        """As the user gave them."""
        return self.inputs.settings

    @property
    def has_defaults(self) -> bool:
        return any(day.defaults for day in self.days)

    @property
    def valued_books(self) -> list[str]:
        """The books that had spread risk at the end of a day with quotes, or have it now."""
        books = self.holdings.books.items()
        return [name for name, book in books if book.terms is not None or name in self.facts.closings]

    @property
    def quoted_keys(self) -> set[str]:
        """The keys of the names that were ever quoted."""
        return set(map(self.holdings.fold.key_of, self.facts.quotes.names))

    @property
    def portfolio(self) -> Portfolio:
        return self.setup.portfolio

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
    def followed_keys(self) -> frozenset[str]:
        """The keys of the names whose default the files would show: those that they rate, or report a default of."""
        return self.rated_keys | self.holdings.by_name.keys()

    @cached_property
    def spread_readings(self) -> dict[int, float]:
        """The part of `spread_index` that the models take for the market's, within these days."""
        return {day.day: day.spread.log_index for day in self.days if day.spread}

    def before(self, end: int) -> Self:
        """Give the history without the day `end` and those after it."""
        return dataclasses.replace(self, days=self.days[: end - self.start], unlisted=self.unlisted[: end - self.start])

    def since(self, start: int) -> Self:
        """Give the history without the days before `start`."""
        first = start - self.start
        return dataclasses.replace(self, days=self.days[first:], unlisted=self.unlisted[first:])

    def known_at(self, day: int) -> Facts:
        """Give the facts as the day began. Holdings that are dated that very midnight are in, and defaults are not."""
        facts = self.facts
        instant = day * DAY
        credit = {
            key: tuple(event for event in events if event.instant < instant)
            for key, events in facts.credit_events.items()
        }
        return dataclasses.replace(
            facts,
            latest=instant,
            credit_events={key: events for key, events in credit.items() if events},
            log=dataclasses.replace(facts.log, before=instant),
            closes={when: closes for when, closes in facts.closes.items() if when < day},
            shocks=tuple(shock for shock in facts.shocks if shock.instant < instant),
            quotes=self.quotes.get(day, QuoteTable()),
        )

    def context(self, priors_as_of: int) -> Context:
        return Context(self.start, self.segments, (self.start - priors_as_of) / DAYS_PER_YEAR)

    def evidence(self, unlisted_hazard: float, noise: float) -> Iterator[Day]:
        """The days as the filters get them, given the base hazard of one unit of `unlisted` and the spreads' noise."""
        noisier = noise / self.settings.spreads.noise
        known = None
        universe = np.zeros(0)
        for day, size in zip(self.days, self.unlisted.tolist(), strict=True):
            if known != (id(day.universe), size):
                known = (id(day.universe), size)
                universe = day.universe.copy()
                universe[0] += unlisted_hazard * size
            spread = day.spread and dataclasses.replace(day.spread, noise=day.spread.noise * noisier)
            yield Day(day.day, day.until, universe, day.defaults, day.shocks, spread, day.closes)


class Span(NamedTuple):
    """The days of a history, as far as the user has given them."""

    start: int | None = None
    """Unset: the settings' `start`, or else the day of the first default."""
    end: int | None = None
    """The day after the last. Unset: that after the last event's."""
    fit_until: int | None = None
    """Where no default comes before this day, an unset start is the day of the first event."""

    def holds_year(self, year: int) -> bool:
        """Say whether the whole of a calendar year is in the span."""
        is_early = self.start is not None and year <= to_date(self.start - 1).year
        return not is_early and (self.end is None or year < to_date(self.end).year)


def load_history(inputs: Inputs, span: Span) -> History:
    """Replay the files into the history of a span of days."""
    settings = inputs.settings
    given_start = settings.start if span.start is None else to_date(span.start)
    listed_only = msgspec.structs.replace(settings.universe, other_defaults_per_year=0.0)
    setup = Setup(
        msgspec.structs.replace(settings, start=given_start, universe=listed_only), inputs.books.setup.portfolio
    )
    replay = Replay(setup)
    seen = _MonthlyQuotes(replay)
    play_files(replay, inputs.event_files(), None if span.end is None else span.end * DAY - 1, seen)
    facts = replay.facts()
    rejects = seen.rejects
    if seen.last_day is None or not facts.counts.accepted:
        cause = f": {rejects[0].cause}" if rejects else "" if span.end is None else f" before {to_date(span.end)}"
        raise InputError(f"the files hold no usable events{cause}")
    holdings, timeline, as_of = arrange(setup, MAIN, facts, None)
    earliest = timeline.context.start
    end = as_of // DAY + 1 if span.end is None else span.end
    if end <= earliest or seen.last_day < earliest:
        raise InputError(f"the history ends before its start, {given_start}")
    seen.reach(end)
    first_default = min(timeline.defaults, default=NEVER)
    start = earliest if given_start or first_default >= min(end, span.fit_until or end) else first_default
    days = _days(timeline, end)[start - earliest :]
    segments = holdings.segments
    ratings = ratings_by_name(facts, holdings)
    if rated := rated_spells(setup, holdings, ratings):
        days, segments = with_rated_names(days, segments, rated)
    notices = [*_notices(rejects, holdings, inputs.sizes, start, end), *gap_warnings(days)]
    notices += (notice.message for notice in stray_notices(setup, facts, holdings))
    if start - earliest > DAYS_PER_YEAR:
        notices.append(
            f"The files begin on {to_date(earliest)}, but the history starts with its first default, on "
            f"{to_date(start)}. If they do list all defaults from an earlier day, give that day as --start."
        )
    index = {day: entry.log_index for day, entry in timeline.spread_index.items()}
    sizes = _sizes(inputs.sizes, start, end)
    return History(
        inputs, setup, facts, holdings, segments, days, rated, frozenset(ratings), sizes, seen.quotes, index, notices
    )


def _days(timeline: Timeline, end: int) -> list[Day]:
    """Give the timeline's whole days, from its start to before `end`."""
    days = []
    universe = np.zeros(len(timeline.context.segments))
    for number in range(timeline.context.start, end):
        days.append(timeline.day(number, number + 1.0, universe))
        universe = universe_after(days[-1])
    return days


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
