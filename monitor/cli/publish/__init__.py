"""`aftershock publish`."""

import asyncio
import logging
from collections.abc import Iterable
from pathlib import Path

import click
from click.core import ParameterSource
from rich.console import Console

from monitor.cli import options
from monitor.cli.publish.destinations import Destination, over_http, over_kafka
from monitor.cli.publish.loads import holdings_to_load, summaries
from monitor.cli.reading import reading_options
from monitor.domain.errors import InputError
from monitor.engine.given_books import GivenBooks
from monitor.engine.replay import placed_cause
from monitor.ingest.outgoing import OutgoingEvent, in_lots, outgoing_events
from monitor.readers.options import ReadOptions
from monitor.recorder.market import PERIOD_DAYS
from monitor.settings.setup import Setup

REJECTS_SHOWN = 10


@click.command("publish")
@click.argument("files", nargs=-1, type=options.FILE)
@click.option("--kafka", metavar="HOST:PORT", envvar="AFTERSHOCK_KAFKA", help="Brokers, with commas.")
@click.option("--url", metavar="URL", help="A running monitor, in place of --kafka. It takes http.write_token.")
@click.option("--portfolio", type=options.FILE, help="Make each book in this file hold just the file's rows.")
@click.option(
    "--as-of",
    type=options.INSTANT,
    help="When the portfolio was the book; later trades are played over it. A date is that day's start. Unset: now.",
)
@options.config_option
@reading_options
def command(
    files: tuple[Path, ...],
    kafka: str | None,
    url: str | None,
    portfolio: Path | None,
    as_of: int | None,
    config: Path | None,
    reading: ReadOptions,
) -> None:
    """Send files of events, or a portfolio, to the input topics or to a running monitor."""
    kafka_is_flag = click.get_current_context().get_parameter_source("kafka") is ParameterSource.COMMANDLINE
    if not (kafka or url) or (url and kafka_is_flag):
        raise click.UsageError("give either --kafka HOST:PORT or --url URL")
    if not (files or portfolio):
        raise click.UsageError("give files of events, or --portfolio FILE")
    if as_of is not None and portfolio is None:
        raise click.UsageError("--as-of dates a --portfolio; for events, use --set time=...")
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    setup = options.load_setup(None, config)

    async def publish() -> None:
        async with over_http(url, setup) if url else over_kafka(str(kafka), setup) as destination:
            await _publish(destination, setup, files, portfolio, as_of, reading)

    asyncio.run(publish())


async def _publish(
    destination: Destination,
    setup: Setup,
    files: tuple[Path, ...],
    portfolio: Path | None,
    as_of: int | None,
    reading: ReadOptions,
) -> None:
    limits = setup.settings.input_limits
    # The time is taken before the file is read: a trade made meanwhile is not in it.
    present = await destination.present() if portfolio else 0
    books = GivenBooks.read(portfolio, setup.settings, reading)
    sources = [outgoing_events(*file, limits) for file in books.event_files(files, reading)]
    loads = []
    if portfolio is not None:
        load = holdings_to_load(portfolio, books, as_of, present)
        sources.append(outgoing_events(str(portfolio), [load.chunk], limits))
        loads = summaries(load.events)
    await _send(destination, in_lots(sources, PERIOD_DAYS))
    for line in destination.account():
        click.echo(line)
    for reject in destination.rejects[:REJECTS_SHOWN]:
        click.echo(f"{reject.source}: {placed_cause(reject)}", err=True)
    rejected = f", of which {destination.rejected:,} were rejected" if destination.rejected else ""
    click.echo(f"Published {destination.sent:,} events{rejected}.")
    if refused := [reject for reject in destination.rejects if reject.source == str(portfolio)]:
        raise InputError(f"{portfolio} was refused, and a book with a refused part is as it was: {refused[0].cause}")
    if loads:
        await destination.confirm(loads, click.echo)
    elif destination.rejected >= destination.sent > 0:
        raise InputError("every event was rejected")


async def _send(destination: Destination, lots: Iterable[list[OutgoingEvent]]) -> None:
    """One lot is acknowledged before the next is sent, so that a running monitor meets the topics in step."""
    try:
        with Console(stderr=True).status("Publishing") as status:
            for lot in lots:
                await destination.send(lot)
                status.update(f"Published {destination.sent:,} events")
    except InputError as error:
        sent = f". The first {destination.sent:,} events were sent." if destination.sent else ""
        raise InputError(f"{error}{sent}") from None
