"""`aftershock report`."""

from contextlib import closing
from datetime import datetime
from pathlib import Path

import click

from monitor.archive.archive import Archive
from monitor.cli import options
from monitor.cli.output import output_path, write_output
from monitor.cli.playing import FileProgress, check_until, print_notices
from monitor.cli.reading import reading_options
from monitor.domain.errors import InputError
from monitor.domain.times import to_datetime
from monitor.engine.given_books import GivenBooks
from monitor.engine.replay import Replay, play_files
from monitor.morning.comparison import ReplayedComparisons
from monitor.morning.contents import morning_report, stored_report
from monitor.morning.forms import FORMS
from monitor.morning.table import MorningReport
from monitor.readers.options import ReadOptions
from monitor.settings.loading import load_settings
from storage.database import DEFAULT_URL
from storage.repository import Repository


@click.command("report")
@click.argument("files", nargs=-1, type=options.FILE)
@options.portfolio_option(required=False)
@options.config_option
@options.db_option
@click.option("--until", "--as-of", type=options.INSTANT, help="The time of the figures. Unset: the newest.")
@click.option("--since", type=options.INSTANT, help="Where the moves start. Unset: a weekday earlier.")
@click.option(
    "--output",
    "outputs",
    multiple=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="An .html or .xlsx file to write; may be repeated. Unset: both, as morning-report-DAY.",
)
@click.option("--force", is_flag=True, help="Replace the files if they exist.")
@reading_options
def command(
    files: tuple[Path, ...],
    portfolio: Path | None,
    config: Path | None,
    db: str | None,
    until: int | None,
    since: int | None,
    outputs: tuple[Path, ...],
    force: bool,
    reading: ReadOptions,
) -> None:
    """Write the morning report: one page to print, and a workbook.

    It reads the monitor's database (./aftershock.db without --db), also while the monitor runs. Limits and scenarios
    are not stored there, so give --config too. With --portfolio it plays FILES instead, and needs no database.
    """
    if files and portfolio is None:
        raise click.UsageError("FILES need --portfolio")
    if portfolio and click.get_current_context().get_parameter_source("db") is click.core.ParameterSource.COMMANDLINE:
        raise click.UsageError("give --db or --portfolio, not both: the database has its own portfolio")
    for path in outputs:
        if _form_of(path) not in FORMS:
            raise InputError(f"--output {path}: the name must end in {' or '.join(f'.{form}' for form in FORMS)}")
        output_path(path, "", force)
    settings = load_settings(config)
    if portfolio is None:
        with closing(Repository(db or DEFAULT_URL, create=False)) as repository:
            report = stored_report(Archive.in_force(repository, settings), _moment(until), _moment(since))
    else:
        report = _played(GivenBooks.read(portfolio, settings, reading), files, reading, until, _moment(since))
    for path in outputs or [output_path(None, report.file_name(form), force) for form in FORMS]:
        write_output(path, FORMS[_form_of(path)].render(report))


def _played(
    books: GivenBooks, files: tuple[Path, ...], reading: ReadOptions, until: int | None, since: datetime | None
) -> MorningReport:
    check_until(books.setup, until)
    replayed = ReplayedComparisons(Replay(books.setup), since)
    with FileProgress.shown(files) as progress:
        play_files(replayed.sink, [books.holdings_file(), *books.event_files(files, reading)], until, progress)
        comparisons = replayed.comparisons()
        report = morning_report(comparisons)
    print_notices([one.now.state for one in comparisons], until, progress)
    return report


def _form_of(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")


def _moment(instant: int | None) -> datetime | None:
    return None if instant is None else to_datetime(instant)
