"""What `aftershock check` finds. Events go through the loop of `replay`, so its verdicts are a replay's."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from filters.numerics.arrays import Records
from monitor.domain.errors import InputError
from monitor.domain.events import CreditEvent, Index, RareEvent, RatingChange
from monitor.domain.times import format_instant, format_term, wall_clock
from monitor.engine.given_books import GivenBooks, share_ratings
from monitor.engine.headline_notices import headline_notices
from monitor.engine.notices import DataNotice, data_notices
from monitor.engine.replay import EventFile, Replay, ReplayObserver, placed_cause, play_files
from monitor.engine.start import stray_notices
from monitor.engine.state import arrange
from monitor.ingest.batch import Batch, RejectedRecord
from monitor.readers.account import LeftOut
from monitor.readers.events import Chunk, table_chunks
from monitor.readers.matching import NearMiss, near_misses
from monitor.readers.meanings.counts import cohorts_in, counts_kind, universe_sizes_in
from monitor.readers.meanings.kinds import holds_portfolio
from monitor.readers.meanings.portfolio import DatedPortfolio, portfolios_in
from monitor.readers.opening import OpenFile, collector_paused
from monitor.readers.options import ReadOptions
from monitor.readers.tables.table import Table
from monitor.settings.document import Settings
from monitor.settings.setup import Setup

MOST_REJECTS = 1000


@dataclass
class Findings:
    """What was found in one file. `refused` is the cause if it cannot be read."""

    file: str
    kind: str | None = None
    refused: str | None = None
    form: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    rejected: int = 0
    rejects: list[str] = field(default_factory=list)


@dataclass
class NameFindings:
    """How many names the feeds have, how many of those are in a book, and the likely misspellings."""

    in_feeds: int
    in_books: int
    near_misses: list[NearMiss]


@dataclass
class Inspection:
    files: list[Findings]
    names: NameFindings | None
    notices: list[str]
    """What `replay` would say of the data above its report."""


def inspect_files(
    paths: Sequence[Path], portfolio: Path | None, settings: Settings, options: ReadOptions
) -> Inspection:
    """Reads the files without storing anything. Their events are replayed over the first portfolio."""
    inspector = _Inspector(*share_ratings(settings, options))
    files = [] if portfolio is None else [inspector.inspect(portfolio, is_portfolio=True)]
    files += [inspector.inspect(path, is_portfolio=False) for path in paths]
    notices = inspector.replay_events()
    return Inspection(files, inspector.name_findings(), notices)


class _Inspector(ReplayObserver):
    def __init__(self, settings: Settings, options: ReadOptions) -> None:
        self._settings = settings
        self._options = options
        self._books = GivenBooks.read(None, settings, options)
        self._has_books = False
        self._feed_names: dict[str, None] = {}
        self._book_names: list[str] = []
        self._identifiers: set[str] = set()
        self._event_files: list[EventFile] = []
        self._tallies: dict[str, tuple[Findings, _Tally]] = {}

    @property
    def _setup(self) -> Setup:
        return self._books.setup

    def inspect(self, path: Path, *, is_portfolio: bool) -> Findings:
        findings = Findings(str(path))
        try:
            with collector_paused():
                file = OpenFile(path, self._options if is_portfolio else self._books.reading(self._options))
                findings.form = file.account.form
                findings.columns = file.account.columns
                findings.notes = file.account.notes
                findings.left_out = file.account.left_out
                if file.holds_events and not is_portfolio:
                    self._events(file.chunks(), findings)
                else:
                    self._table(file.table("exposure" if is_portfolio else None), findings, is_portfolio)
        except InputError as error:
            findings.refused = str(error)
        return findings

    def name_findings(self) -> NameFindings | None:
        if not (self._feed_names and self._book_names):
            return None
        key = self._setup.name_key
        held = set(map(key, [*self._book_names, *self._identifiers]))
        unknown = [name for name in self._feed_names if key(name) not in held]
        count = len(set(map(key, self._feed_names)))
        return NameFindings(count, count - len(set(map(key, unknown))), near_misses(unknown, self._book_names))

    def _table(self, table: Table, findings: Findings, is_portfolio: bool) -> None:
        if is_portfolio or holds_portfolio(table):
            dated = portfolios_in(table)
            if not self._has_books:
                self._books = GivenBooks(Setup(self._settings, dated[0].portfolio), dated)
                self._has_books = True
            self._book_names += (name for _, portfolio in dated for name in portfolio.name)
            self._identifiers.update(
                code for _, portfolio in dated for codes in portfolio.identifiers for code in codes
            )
            findings.kind = "portfolio"
            findings.summary = self._portfolio_summary(dated)
        elif (kind := counts_kind(table)) == "cohorts":
            cohorts = cohorts_in(table)
            findings.kind = "yearly defaults"
            findings.summary = {
                "years": len({cohort.year for cohort in cohorts}),
                "ratings": list(dict.fromkeys(cohort.rating for cohort in cohorts)),
                "obligors": sum(cohort.obligors for cohort in cohorts),
                "defaults": sum(cohort.defaults for cohort in cohorts),
            }
        elif kind == "universe":
            sizes = list(universe_sizes_in(table).values())
            findings.kind = "yearly sizes"
            findings.summary = {"years": len(sizes), "obligors": _range(sizes or [0])}
        else:
            self._events(table_chunks(table), findings)

    def _portfolio_summary(self, dated: list[DatedPortfolio]) -> dict[str, Any]:
        """Of several dates, it describes the newest."""
        portfolio = dated[-1].portfolio
        summary: dict[str, Any] = {
            "rows": len(portfolio),
            "obligors": len(set(map(self._setup.name_key, set(portfolio.name)))),
            "books": list(dict.fromkeys(portfolio.book)),
            "exposure": float(portfolio.exposure.sum()),
        }
        if (portfolio.exposure < 0).any():
            summary["short"] = float(-portfolio.exposure[portfolio.exposure < 0].sum())
        if set(portfolio.instrument) - {"loan"}:
            summary["instruments"] = dict(Counter(portfolio.instrument))
        if len(dated) > 1:
            first, *_, last = (format_instant(instant or 0) for instant, _ in dated)
            summary["dates"] = {"count": len(dated), "from": first, "to": last}
        return summary | ({"pd": _range(portfolio.pd), "lgd": _range(portfolio.lgd)} if len(portfolio) else {})

    def _events(self, chunks: Iterable[Chunk], findings: Findings) -> None:
        def until_refused() -> Iterator[Chunk]:
            try:
                yield from chunks
            except InputError as error:
                findings.refused = str(error)

        source = str(len(self._event_files))  # Not the path, which may be given twice.
        self._event_files.append(EventFile(source, until_refused()))
        self._tallies[source] = findings, _Tally()

    def replay_events(self) -> list[str]:
        """Plays the files of events over the first portfolio and completes their findings. Gives the data notices."""
        replay = Replay(self._setup)
        holdings = self._books.holdings_file()
        self._tallies[holdings.name] = Findings(holdings.name), _Tally()
        play_files(replay, [holdings, *self._event_files], observer=self)
        for findings, tally in self._tallies.values():
            self._feed_names |= tally.names
            findings.kind = None if findings.refused else "events"
            findings.summary = tally.summary()
        markets = self._setup.markets if self._has_books else ()
        return [notice.message for market in markets for notice in self._notices(replay, market)]

    def _notices(self, replay: Replay, market: str) -> list[DataNotice]:
        """As the market's state has them, without the cost of running its filters."""
        if replay.facts(market).latest is None and self._settings.start is None:
            replay.apply(Batch.tick(market, wall_clock()))
        facts = replay.facts(market)
        holdings, _, as_of = arrange(self._setup, market, facts, None)
        return [
            *headline_notices(self._setup, holdings, facts.quotes, as_of),
            *data_notices(self._setup, facts, holdings),
            *stray_notices(self._setup, facts, holdings),
        ]

    def will_apply(self, day: int, batch: Batch) -> None:
        self._tallies[batch.source][1].add(batch)

    def has_rejected(self, reject: RejectedRecord) -> None:
        findings = self._tallies[reject.source][0]
        findings.rejected += 1
        if len(findings.rejects) < MOST_REJECTS:
            findings.rejects.append(placed_cause(reject))


class _Tally:
    """A file's events in all markets, in memory that does not grow with their number."""

    def __init__(self) -> None:
        self.names: dict[str, None] = {}
        self._types: Counter[str] = Counter()
        self._tenors: set[float] = set()
        self._ranges: dict[str, tuple[Any, Any]] = {}
        self._chunk_names: list[str] = []
        self._counted_quotes = np.zeros(0, dtype=np.bool_)
        self._counted_events: dict[int, RareEvent] = {}

    def add(self, batch: Batch) -> None:
        quotes, events = self._not_yet_counted(batch)
        if len(quotes):
            self._types["spread"] += len(quotes)
            self.names |= dict.fromkeys(batch.names[at] for at in np.unique(quotes["name"]).tolist())
            self._tenors.update(np.unique(quotes["tenor"]).tolist())
            for key in ("time", "bp"):
                self._extend_range(key, quotes[key].min().item(), quotes[key].max().item())
        for event in events:
            self._types[str(event.__struct_config__.tag)] += 1
            self._extend_range("time", event.instant)
            if isinstance(event, Index):
                self._extend_range("level", event.level)
            elif name := getattr(event, "name", None):
                self.names[name] = None
            if (recovery := getattr(event, "recovery", None)) is not None:
                self._extend_range("recovery", recovery)

    def _not_yet_counted(self, batch: Batch) -> tuple[Records, list[RareEvent]]:
        """The batch's quotes and other events that no earlier batch has had.

        One event may go to several markets, whose batches of one chunk share its `names` and its event objects.
        """
        if batch.names is not self._chunk_names:
            self._chunk_names = batch.names
            self._counted_quotes = np.zeros(len(batch.names), dtype=np.bool_)
            self._counted_events = {}
        quotes = batch.quotes[~self._counted_quotes[batch.quotes["name"]]]
        self._counted_quotes[quotes["name"]] = True
        events = [
            item.event
            for item in batch.events
            if item.event.market in (None, batch.market) or not isinstance(item.event, CreditEvent | RatingChange)
        ]
        events = [event for event in events if id(event) not in self._counted_events]
        self._counted_events |= {id(event): event for event in events}
        return quotes, events

    def _extend_range(self, key: str, *values: float) -> None:
        """Widens the range of values seen under `key` to include these."""
        values += self._ranges.get(key, ())
        self._ranges[key] = (min(values), max(values))

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {"events": dict(self._types), "names": len(self.names)}
        if self._tenors:
            summary["tenors"] = list(map(format_term, sorted(self._tenors)))
        for key, ends in sorted(self._ranges.items()):
            summary[key] = dict(zip(("from", "to"), map(format_instant, ends) if key == "time" else ends, strict=True))
        return summary


def _range(values: Any) -> dict[str, Any]:
    return {"from": np.min(values).item(), "to": np.max(values).item()}
