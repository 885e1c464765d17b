"""`aftershock demo`."""

import asyncio
import atexit
import shutil
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click
import msgspec

from monitor.app import Options, run_worker
from monitor.cli.demo.crisis import DAYS, Crisis
from monitor.cli.demo.settings import demo_settings
from monitor.cli.tables import print_report
from monitor.domain.money import format_money
from monitor.domain.portfolio import MAIN
from monitor.engine.report import Document
from monitor.settings.setup import Setup
from monitor.web.access import DEFAULT_LISTEN
from monitor.worker.logs import configure_logging
from monitor.worker.worker import Worker
from storage.explanations import Explanations

STEPS = (*range(30, 420, 30), *range(420, DAYS, 10), DAYS - 1, DAYS)
"""The days after which events are sent. Each step takes equally long, so the calm year passes faster."""
ENCODER = msgspec.json.Encoder()


@click.command("demo")
@click.option("--listen", metavar="HOST:PORT", default=DEFAULT_LISTEN, show_default=True, help="Port 0 takes any.")
@click.option("--db", metavar="URL", help="An empty database to keep it in. Without it, a temporary SQLite file.")
@click.option("--seconds", type=click.FloatRange(0), default=30.0, show_default=True, help="How long the crisis plays.")
@click.option("--exit", "then_exit", is_flag=True, help="Stop when the crisis has played, instead of serving on.")
def command(listen: str, db: str | None, seconds: float, then_exit: bool) -> None:
    """Play a simulated crisis through the embedded monitor, with the dashboard."""
    crisis = Crisis(datetime.now(UTC).date())
    setup = Setup(demo_settings(crisis), crisis.portfolio)
    configure_logging("text", "warning", ())

    async def feed(worker: Worker, url: str) -> None:
        worker.simulated = True
        click.echo(f"Dashboard: {url}/    Metrics: {url}/metrics\n")
        await _play(crisis, worker, seconds)
        print_report(report := await worker.report())
        if not then_exit:
            await _explained(worker)
            click.echo(f"The crisis has played. The monitor still takes events at {url}/; Ctrl-C stops it.")
            click.echo(f"Watch the dashboard while a large name defaults:\n  {_one_more_default(report, url)}")
            await asyncio.Future()

    click.echo(f"A simulated crisis: {len(crisis.portfolio)} bonds, loans and hedges, over two years.")
    click.echo("Starting. The first start on a machine compiles the kernels, which takes a minute or two.")
    folder = tempfile.mkdtemp(prefix="aftershock-demo-")
    atexit.register(shutil.rmtree, folder)  # Not sooner: a thread that is still explaining would write to it again.
    run_worker(setup, Options(db or f"sqlite:///{Path(folder) / 'demo.db'}", listen, wall_clock=False), feed)


async def _play(crisis: Crisis, worker: Worker, seconds: float) -> None:
    started = time.monotonic()
    body = b""
    for day, events in enumerate(crisis.days(), start=1):
        body += ENCODER.encode_lines(events)
        if day in STEPS:
            await worker.submit(body)
            body = b""
            await asyncio.sleep(started + seconds * (STEPS.index(day) + 1) / len(STEPS) - time.monotonic())
        if day % 60 == 0:
            report = await worker.report(names=False)
            var = report["books"]["bonds"]["horizons"]["1y"]["var"]["0.99"]
            factor = sum(model["weight"] * model["factor"] for model in report["models"].values())
            click.echo(
                f"{crisis.start + timedelta(day - 1)}  defaults {report['defaults']:3}  default rate {factor:4.1f}"
                f" times normal  one-year 99% VaR of bonds {format_money(var):>12}"
            )
    click.echo()


async def _explained(worker: Worker) -> None:
    """A crisis that is played fast outruns its explanations, and one more default would have to queue behind them."""
    stored = Explanations(worker.repository.database)

    def is_behind() -> bool:
        newest = worker.repository.heads()[MAIN].checkpoint_id
        return any(
            head.checkpoint_id != newest or (last := stored.last(book)) is None or last.snapshot_id < head.snapshot_id
            for book, head in worker.repository.books().items()
        )

    while await asyncio.to_thread(is_behind):
        await asyncio.sleep(0.2)


def _one_more_default(report: Document, url: str) -> str:
    names = report["books"]["bonds"]["names"]
    largest = max(names, key=lambda name: names[name]["es_contribution"]["1y"]["0.99"])
    event = ENCODER.encode({"type": "default", "time": report["as_of"], "name": largest}).decode()
    return f"curl {url}/api/v1/events -d '{event}'"
