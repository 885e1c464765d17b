"""`aftershock replay`."""

from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path

import click

from monitor.cli import options
from monitor.cli.playing import FileProgress, check_until, notices_afterwards, print_notices
from monitor.cli.reading import reading_options
from monitor.engine.assessment import AssessedState
from monitor.engine.given_books import GivenBooks
from monitor.engine.replay import BatchSink, Replay, play_files
from monitor.engine.report import market_report
from monitor.readers.options import ReadOptions
from monitor.settings.loading import load_settings
from monitor.settings.setup import Setup


@click.command("replay")
@click.argument("files", nargs=-1, type=options.FILE)
@options.portfolio_option(required=False)
@options.config_option
@options.until_option
# Not from AFTERSHOCK_DB: a quick look at a file must never write into the live monitor's database.
@click.option("--db", metavar="URL", help="Go on from this database, and record there. Without it nothing is kept.")
@options.market_option
@options.json_option
@reading_options
def command(
    files: tuple[Path, ...],
    portfolio: Path | None,
    config: Path | None,
    until: int | None,
    db: str | None,
    market: str,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Play history from files, and print the report.

    Without --portfolio there are no books, and the report shows only what the files say of the credit cycle.
    """
    if portfolio is None and (db or not files):  # It would empty the database's books, or show nothing at all.
        raise click.UsageError("Missing option '--portfolio'.")
    with notices_afterwards(reading) as reading:
        books = GivenBooks.read(portfolio, load_settings(config), reading)
        setup = books.setup
        setup.require_market(market)
        check_until(setup, until)
        with FileProgress.shown(files) as progress:
            sources = [books.holdings_file(), *books.event_files(files, reading)]
            play = partial(play_files, files=sources, until=until, observer=progress)
            assessed = _recorded(setup, play, db)[market] if db else _in_memory(setup, play).assessed(market)
            results = assessed.all_results()
        if files and not assessed.state.counts.accepted:
            click.echo("No event was taken from the files, so the figures rest on the portfolio alone.", err=True)
        print_notices([assessed.state], until, progress)
    report = market_report(assessed.state, results)
    if as_json:
        options.print_json(report)
    else:
        from monitor.cli.tables import print_report

        print_report(report)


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
