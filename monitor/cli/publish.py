"""`aftershock publish`."""

import asyncio
import logging
from collections import Counter
from pathlib import Path

import click
from rich.console import Console

from monitor.cli import options
from monitor.cli.reading import reading_options
from monitor.domain.errors import InputError
from monitor.readers.events import read_event_lines
from monitor.readers.options import ReadOptions
from monitor.settings.setup import Setup
from monitor.streaming.cluster import connected, input_topics
from monitor.streaming.publishing import Router, publish


@click.command("publish")
@click.argument("files", nargs=-1, required=True, type=options.FILE)
@click.option("--kafka", metavar="HOST:PORT", envvar="AFTERSHOCK_KAFKA", required=True, help="Brokers, with commas.")
@options.config_option
@reading_options
def command(files: tuple[Path, ...], kafka: str, config: Path | None, reading: ReadOptions) -> None:
    """Send files of events to the input topics, creating those that are missing."""
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    setup = options.load_setup(None, config)
    sent = Counter[str]()
    try:
        asyncio.run(_publish(setup, kafka, files, reading, sent))
    except InputError as error:
        raise InputError(f"{error}. The first {sent.total():,} events were sent." if sent else str(error)) from None
    for topic, count in sorted(sent.items()):
        click.echo(f"{topic}: {count:,}")
    click.echo(f"Published {sent.total():,} events.")


async def _publish(
    setup: Setup, brokers: str, files: tuple[Path, ...], reading: ReadOptions, sent: Counter[str]
) -> None:
    bodies = [(chunk.body for chunk in read_event_lines(path, reading)) for path in files]
    async with connected(brokers, setup.settings.kafka) as cluster:
        router = Router(setup, await cluster.ensure(input_topics(setup.settings)))
        with Console(stderr=True).status("Publishing") as status:
            await publish(cluster, router, bodies, sent, lambda: status.update(f"Published {sent.total():,} events"))
