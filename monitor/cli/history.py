"""`aftershock history`."""

import asyncio
import atexit
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import click

from monitor.app import Options, run_worker
from monitor.cli import options
from monitor.cli.playing import REJECTS_SHOWN, check_until, print_notices
from monitor.cli.progress import progress_bar
from monitor.cli.reading import reading_options
from monitor.domain.errors import InputError
from monitor.engine.given_books import GivenBooks
from monitor.engine.replay import EventFile, RejectCollector, batches_by_day, play_files
from monitor.ingest.batch import Batch
from monitor.ingest.decoder import Decoder
from monitor.ingest.periods import BEFORE_ALL
from monitor.readers.events import Chunk
from monitor.readers.options import ReadOptions
from monitor.recorder.history import HistoryRecorder
from monitor.settings.loading import load_settings
from monitor.settings.setup import Setup
from monitor.web.access import DEFAULT_LISTEN, Address, require_tokens
from monitor.web.app import listening
from monitor.worker.logs import configure_logging
from monitor.worker.worker import Worker
from storage.repository import Repository

PERIODS = {"day": 1, "week": 7}


@click.command("history")
@click.argument("files", nargs=-1, type=options.FILE)
@options.portfolio_option()
@options.config_option
@options.until_option
@click.option("--every", type=click.Choice(list(PERIODS)), default="day", show_default=True, help="Record so often.")
# Not from AFTERSHOCK_DB, which names the live monitor's database.
@click.option("--db", metavar="URL", help="An empty database to keep it in. Without it, a temporary SQLite file.")
@click.option("--listen", metavar="HOST:PORT", default=DEFAULT_LISTEN, show_default=True, help="Port 0 takes any.")
@click.option("--exit", "then_exit", is_flag=True, help="Stop when the history is in --db, instead of serving it.")
@reading_options
def command(
    files: tuple[Path, ...],
    portfolio: Path,
    config: Path | None,
    until: int | None,
    every: str,
    db: str | None,
    listen: str,
    then_exit: bool,
    reading: ReadOptions,
) -> None:
    """Play your own history day by day, and then serve it in the dashboard.

    Each day that has events gets its figures, their causes and its alerts. No alert is sent anywhere.
    """
    if then_exit and db is None:
        raise click.UsageError("--exit needs --db, or nothing would be left")
    settings = load_settings(config)
    books = GivenBooks.read(portfolio, settings, reading)
    setup = books.setup
    check_until(setup, until)
    if not then_exit:  # Before the long work, not after it.
        require_tokens(address := Address.parse(listen), settings.http)
        with listening(address):
            pass
    folder = Path(tempfile.mkdtemp(prefix="aftershock-history-"))
    atexit.register(shutil.rmtree, folder)  # Not sooner: a thread that is still explaining would write to it again.
    sources = [books.holdings_file(), *books.event_files(files, reading)]
    read = [EventFile(one.name, _Spool(one, folder / f"events-{place}")) for place, one in enumerate(sources)]
    url = db or f"sqlite:///{folder / 'history.db'}"
    _record(setup, read, until, PERIODS[every], url)
    if not then_exit:
        configure_logging("text", "warning", (settings.http.read_token, settings.http.write_token))
        run_worker(setup, Options(url, listen, wall_clock=False, sends_notices=False), _announce)


class _Spool:
    """A file's events on disk, so that they can be gone through twice: to count the days, and to play them."""

    def __init__(self, file: EventFile, path: Path) -> None:
        self._path = path
        with path.open("wb") as spool:
            self._chunks = [(chunk._replace(body=b""), spool.write(chunk.body)) for chunk in file.chunks]

    def __iter__(self) -> Iterator[Chunk]:
        with self._path.open("rb") as spool:
            for chunk, size in self._chunks:
                yield chunk._replace(body=spool.read(size))


class _PeriodRecorder(RejectCollector):
    """Records the books whenever the files leave a period of so many `days`. There are `total` such periods."""

    def __init__(
        self, recorder: HistoryRecorder, days: int, total: int, on_progress: Callable[[int, int], None]
    ) -> None:
        super().__init__(REJECTS_SHOWN)
        self._recorder = recorder
        self._days = days
        self._total = total
        self._on_progress = on_progress
        self._period: int | None = None
        self._done = 0

    def will_apply(self, day: int, batch: Batch) -> None:
        if day != BEFORE_ALL and day // self._days != self._period:
            if self._period is not None:
                self._recorder.record_news()
                self._done += 1
            self._period = day // self._days
            self._on_progress(self._done, self._total)


def _record(setup: Setup, files: list[EventFile], until: int | None, days: int, url: str) -> None:
    played = batches_by_day(Decoder(setup, until=until), files, lambda size: None)
    total = len({day // days for day, _ in played if day != BEFORE_ALL})
    with closing(Repository(url, writer="replay")) as repository, progress_bar("Recording") as on_progress:
        if any(head.checkpoint_id for head in repository.heads().values()):
            raise InputError(
                f"--db: {repository.place} is not empty. `aftershock run --clock events` shows what it holds, and "
                "`aftershock replay` adds to it: give either the same --db, --portfolio and --config"
            )
        recorder = HistoryRecorder(repository, setup)
        observer = _PeriodRecorder(recorder, days, total, on_progress)
        play_files(recorder, files, until, observer)
        states = [committed.state for committed in recorder.finish().values()]
    print_notices(states, until, observer)
    click.echo(f"Recorded {total:,} {'day' if days == 1 else 'week'}{'s' * (total != 1)} with events.")


async def _announce(worker: Worker, url: str) -> None:
    click.echo(f"Dashboard: {url}/    Ctrl-C stops it.")
    await asyncio.Future()
