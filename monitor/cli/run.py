"""`aftershock run`."""

import logging
from pathlib import Path

import click

from monitor.app import Options, run_worker
from monitor.cli import options
from monitor.cli.reading import reading_options
from monitor.readers.options import ReadOptions
from monitor.web.access import DEFAULT_LISTEN
from monitor.worker.logs import configure_logging
from storage.database import DEFAULT_FILE, DEFAULT_URL

log = logging.getLogger(__name__)


@click.command("run")
@options.portfolio_option(required=False)
@options.config_option
@options.db_option
@click.option(
    "--kafka",
    metavar="HOST:PORT",
    envvar="AFTERSHOCK_KAFKA",
    help="Brokers, with commas between them. Without it, events come over HTTP only.",
)
@click.option(
    "--listen",
    metavar="HOST:PORT",
    envvar="AFTERSHOCK_LISTEN",
    default=DEFAULT_LISTEN,
    show_default=True,
    help="Any address but loopback needs a token.",
)
@click.option(
    "--clock",
    type=click.Choice(["wall", "events"]),
    envvar="AFTERSHOCK_CLOCK",
    default="wall",
    show_default=True,
    help="Whether the wall clock moves time, or only events do.",
)
@click.option("--resync", is_flag=True, help="Go on after Kafka has lost records or a topic. For one start only.")
@reading_options
def command(
    portfolio: Path | None,
    config: Path | None,
    db: str | None,
    kafka: str | None,
    listen: str,
    clock: str,
    resync: bool,
    reading: ReadOptions,
) -> None:
    """Run the live monitor.

    Without --portfolio it starts empty, for uploads or `publish`. Without --db, it keeps its state in ./aftershock.db.
    """
    if resync and kafka is None:
        raise click.UsageError("--resync needs --kafka")
    setup = options.load_setup(portfolio, config, reading)
    worker = setup.settings.worker
    http = setup.settings.http
    broker = setup.settings.kafka
    secrets: tuple[str | None, ...] = (http.read_token, http.write_token, broker.password, broker.key_password)
    secrets += tuple(setup.settings.alerts.secrets)
    configure_logging(worker.log_format, worker.log_level, secrets)
    if db is None:
        log.info("no --db was given, so the state is kept in %s", DEFAULT_FILE.resolve())
    run_worker(
        setup, Options(db or DEFAULT_URL, listen, clock == "wall", kafka, resync, has_portfolio=portfolio is not None)
    )
