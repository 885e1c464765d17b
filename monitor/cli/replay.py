"""`aftershock replay`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path

import click

from filters.evidence import DAYS_PER_YEAR
from monitor.cli import options
from monitor.cli.reading import reading_options
from monitor.domain.errors import InputError
from monitor.domain.times import DAY, format_instant, to_instant
from monitor.engine.replay import Replay, batches_by_day
from monitor.engine.report import market_report
from monitor.engine.state import MarketState
from monitor.ingest.batch import Batch, RejectedRecord
from monitor.ingest.decoder import Decoder
from monitor.readers.account import printable
from monitor.readers.matching import near_misses
from monitor.readers.options import ReadOptions
from monitor.risk.results import BookRisk
from monitor.settings.setup import Setup

REJECTS_SHOWN = 10

Assessed = tuple[MarketState, dict[str, BookRisk]]


@click.command("replay")
@click.argument("files", nargs=-1, type=options.FILE)
@options.portfolio_option()
@options.config_option
@options.until_option
# Not from AFTERSHOCK_DB: a quick look at a file must never write into the live monitor's database.
@click.option("--db", metavar="URL", help="Go on from this database, and record there. Without it nothing is kept.")
@options.market_option
@options.json_option
@reading_options
def command(
    files: tuple[Path, ...],
    portfolio: Path,
    config: Path | None,
    until: int | None,
    db: str | None,
    market: str,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Play history from files, and print the report."""
    setup = options.load_setup(portfolio, config, reading)
    setup.require_market(market)
    if until is not None and setup.settings.start and until < to_instant(setup.settings.start):
        raise InputError(f"--until {format_instant(until)} is before the settings' start, {setup.settings.start}")
    rejects = _Rejects()
    with _progress(sum(path.stat().st_size for path in files)) as on_read:
        batches = chain(
            (batch for _, batch in batches_by_day(Decoder(setup, until=until), files, reading, on_read)),
            (Batch.tick(each, until) for each in setup.markets if until is not None),
        )
        state, risks = _recorded(setup, batches, market, rejects, db) if db else _run(setup, batches, market, rejects)
    for notice in chain(rejects.notices(), _notices(state, until)):
        click.echo(printable(notice), err=True)
    report = market_report(state, risks)
    if as_json:
        options.print_json(report)
    else:
        from monitor.cli.tables import print_report

        print_report(report)


class _Rejects:
    def __init__(self) -> None:
        self._count = 0
        self._first = list[RejectedRecord]()

    def add(self, rejects: list[RejectedRecord]) -> None:
        self._count += len(rejects)
        self._first += rejects[: REJECTS_SHOWN - len(self._first)]

    def notices(self) -> Iterator[str]:
        for reject in self._first:
            # A table's row names its own line; the offset is only its place after sorting.
            place = "" if reject.cause.startswith(("line ", "row ")) else f"line {reject.offset}: "
            yield f"{reject.source}: rejected {place}{reject.cause}"
        if more := self._count - len(self._first):
            yield f"and {more:,} more rejects; --db keeps them all"


def _run(setup: Setup, batches: Iterator[Batch], market: str, rejects: _Rejects) -> Assessed:
    replay = Replay(setup)
    for batch in batches:
        rejects.add(replay.apply(batch))
    return replay.assessed(market)


def _recorded(setup: Setup, batches: Iterator[Batch], market: str, rejects: _Rejects, url: str) -> Assessed:
    from monitor.recorder.history import HistoryRecorder
    from storage.repository import Repository

    with closing(Repository(url)) as repository:
        recorder = HistoryRecorder(repository, setup)
        for batch in batches:
            rejects.add(recorder.apply(batch).rejects)
        committed = recorder.finish()[market]
        return committed.state, recorder.archive.risks(committed)


def _notices(state: MarketState, until: int | None) -> Iterator[str]:
    if until is not None and state.as_of > until:
        yield f"the database already holds later events, so the report is as of {format_instant(state.as_of)}"
    years = (state.as_of - state.holdings.start) / DAY / DAYS_PER_YEAR
    if (expected := state.setup.other_defaults[state.market] * years) > 5 and all(
        state.setup.name_key(default.name) in state.holdings.numbers for default in state.defaults
    ):
        yield (
            f"the models expected {expected:.0f} defaults outside the books, saw none, and took that for calm; "
            "if your files do not report such defaults, set universe.other_defaults_per_year = 0"
        )
    feed = chain(state.facts.quotes.names, (default.name for default in state.defaults))
    yield from map(str, near_misses(feed, state.holdings.names, state.setup.settings.names.aliases))


@contextmanager
def _progress(size: int) -> Iterator[Callable[[int], None]]:
    if not sys.stderr.isatty():
        yield lambda read: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Replaying", total=size)
        yield lambda read: bar.advance(task, read)
