"""`aftershock replay`."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path

import click

from monitor.cli import options
from monitor.cli.reading import reading_options
from monitor.domain.errors import InputError
from monitor.domain.times import format_instant, to_instant
from monitor.engine.assessment import AssessedState
from monitor.engine.given_books import GivenBooks
from monitor.engine.replay import BatchSink, RejectCollector, Replay, placed_cause, play_files
from monitor.engine.report import market_report
from monitor.engine.state import MarketState
from monitor.readers.account import printable
from monitor.readers.matching import near_misses
from monitor.readers.options import ReadOptions
from monitor.settings.loading import load_settings
from monitor.settings.setup import Setup

REJECTS_SHOWN = 10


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
    books = GivenBooks.read(portfolio, load_settings(config), reading)
    setup = books.setup
    setup.require_market(market)
    if until is not None and setup.settings.start and until < to_instant(setup.settings.start):
        raise InputError(f"--until {format_instant(until)} is before the settings' start, {setup.settings.start}")
    with _progress(sum(path.stat().st_size for path in files)) as on_read:
        progress = _Progress(on_read)
        sources = [books.holdings_file(), *books.event_files(files, reading)]
        play = partial(play_files, files=sources, until=until, observer=progress)
        assessed = _recorded(setup, play, db)[market] if db else _in_memory(setup, play).assessed(market)
        results = assessed.all_results()
    for notice in chain(_notices(assessed.state, until), progress.notices()):
        click.echo(printable(notice), err=True)
    report = market_report(assessed.state, results)
    if as_json:
        options.print_json(report)
    else:
        from monitor.cli.tables import print_report

        print_report(report)


class _Progress(RejectCollector):
    def __init__(self, on_read: Callable[[int], None]) -> None:
        super().__init__(REJECTS_SHOWN)
        self._on_read = on_read

    def has_read(self, size: int) -> None:
        self._on_read(size)

    def notices(self) -> Iterator[str]:
        for reject in self.rejects:
            yield f"{reject.source}: rejected {placed_cause(reject)}"
        if more := self.count - len(self.rejects):
            yield f"and {more:,} more rejects; --db keeps them all"


def _in_memory(setup: Setup, play: Callable[[BatchSink], None]) -> Replay:
    replay = Replay(setup)
    play(replay)
    return replay


def _recorded(setup: Setup, play: Callable[[BatchSink], None], url: str) -> Mapping[str, AssessedState]:
    from monitor.recorder.history import HistoryRecorder
    from storage.repository import Repository

    with closing(Repository(url, writer="replay")) as repository:
        recorder = HistoryRecorder(repository, setup)
        play(recorder)
        return recorder.finish()


def _notices(state: MarketState, until: int | None) -> Iterator[str]:
    yield from (notice.message for notice in state.notices)
    if until is not None and state.as_of > until:
        yield f"the database already holds later events, so the report is as of {format_instant(state.as_of)}"
    feed = chain(state.facts.quotes.names, (default.name for default in state.defaults))
    yield from map(str, near_misses((name for name in feed if state.obligor(name) is None), state.holdings.names))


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
