"""The live monitor on a real broker, with 10,000 quoted names and the default settings."""

import asyncio
import json
import random
import signal
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from aiokafka import AIOKafkaProducer
from sqlalchemy import select

from benchmarks.harness import Row, duration
from benchmarks.replay import NAMES, write_inputs
from monitor.archive.archive import Archive
from monitor.risk.assess import Assessor
from storage.repository import Repository
from storage.tables import checkpoints
from tests.support.servers import Kafka, Postgres, until
from tests.support.workers import Site

ROUNDS = 400
QUOTES = NAMES * ROUNDS
STOCK_QUOTES = 50_000
LOAD = 20_000
DEFAULTS = 100
RUNS = 5


def peer(name: str, kafka: Kafka, topic: str, count: int) -> list[str]:
    return [sys.executable, "-m", "benchmarks.kafka_peers", name, kafka.address, topic, str(count)]


def measured(command: list[str]) -> float:
    return float(subprocess.run(command, check=True, capture_output=True, timeout=600).stdout)


def median_run(runs: list[tuple[float, ...]]) -> tuple[float, ...]:
    """The run whose ratio of its first two figures is the median."""
    return sorted(runs, key=lambda run: run[0] / run[1])[len(runs) // 2]


def hold_as_swaps(portfolio: Path) -> None:
    """Makes each row a CDS, so that there is spread risk to compute. They outlast the wall clock."""
    header, *positions = portfolio.read_text().splitlines()
    terms = f"cds,100,{datetime.now(UTC).year + 4}-12-20"
    portfolio.write_text(f"{header},instrument,coupon_bp,maturity\n" + "".join(f"{row},{terms}\n" for row in positions))


@contextmanager
def default_site(folder: Path, kafka: Kafka | None) -> Iterator[Site]:
    with Site(tempfile.mkdtemp(dir=folder), kafka) as site:
        site.portfolio = folder / "book.csv"
        site.settings = {"kafka": {"prefix": site.prefix}}
        site.configure()
        yield site


def quotes_a_second(site: Site, db: str, count: int, quotes: int = QUOTES) -> float:
    """Through a backlog, from when the first worker is given its partitions until the last quote is committed."""
    workers = [site.start(db=db, clock="wall") for _ in range(count)]
    for worker in workers:
        worker.ready()
    started = min(datetime.fromisoformat(worker.logged("assigned")[0]["time"]) for worker in workers)
    last = select(checkpoints.c.created_at).where(checkpoints.c.accepted == quotes).order_by(checkpoints.c.id)
    with closing(Repository(db)) as repository:

        def committed_at() -> datetime | None:
            with repository.database.reading() as connection:
                return connection.scalar(last)

        ended = until(committed_at, "the last commit", 600, pause=0.25)
    for worker in workers:
        worker.stop()
    return quotes / (ended - started).total_seconds()


def throughput_rows(folder: Path, kafka: Kafka) -> Iterator[Row]:
    with default_site(folder, kafka) as site, Postgres() as postgres:
        site.publish_file(folder / "quotes.jsonl")
        topic = f"{site.prefix}-spreads"
        stock = measured(peer("stock", kafka, topic, STOCK_QUOTES))
        runs = [
            (quotes_a_second(site, f"{site.db}.{run}", 1), measured(peer("bare", kafka, topic, QUOTES)))
            for run in range(RUNS)
        ]
        ours, bare = median_run(runs)
        work = "Quotes from Kafka to committed state, one a record, with spread risk"
        shown = f"{ours:,.0f} a second"
        yield Row(
            work, shown, f"stock Faust agent: {stock:,.0f}", f"{ours / stock:.1f} times", "15 times", ours >= 15 * stock
        )
        yield Row(work, shown, f"aiokafka with msgspec: {bare:,.0f}", f"{ours / bare:.0%}", "80%", ours >= 0.8 * bare)
        one, two = (quotes_a_second(site, postgres.new_database(), count) for count in (1, 2))
        work = "The same on PostgreSQL, two workers sharing the cores with the broker"
        yield Row(work, f"{two:,.0f} a second", f"one worker: {one:,.0f}", f"{two / one:.2f} times")


def recompute_seconds(db: str) -> float:
    """Processor time for the book on the last committed states, one after the other."""
    with closing(Repository(db)) as repository:
        archive = Archive.in_force(repository)
        assessor = Assessor()
        times = []
        for snapshot in repository.snapshots(last=12):
            state = archive.as_it_was(snapshot.checkpoint_id).state
            outlook = state.outlook
            started = time.process_time()
            assessor.assess(state.books["main"], outlook)
            times.append(time.process_time() - started)
    return statistics.median(times[1:])


def default_latencies(site: Site) -> list[float]:
    """From each default's being handed to a producer until another connection sees the snapshot that has it."""

    async def one_by_one(producer: AIOKafkaProducer) -> list[float]:
        newest = "SELECT realized_loss FROM snapshots ORDER BY id DESC LIMIT 1"
        rng = random.Random(0)
        times = []
        with closing(sqlite3.connect(site.folder / "monitor.db")) as database:
            for name in range(DEFAULTS):
                await asyncio.sleep(rng.uniform(0.2, 0.7))
                before = database.execute(newest).fetchone()
                started = time.perf_counter()
                default = {"type": "default", "time": datetime.now(UTC).isoformat(), "name": f"N{name}"}
                await producer.send(f"{site.prefix}-defaults", json.dumps(default).encode())
                while database.execute(newest).fetchone() == before:
                    assert time.perf_counter() - started < 60, site.workers[-1].log
                    await asyncio.sleep(0.002)
                times.append(time.perf_counter() - started)
        return times

    return site.kafka.produce(one_by_one)


def latency_run(folder: Path, kafka: Kafka) -> tuple[float, float, float, float]:
    """The 99th percentile, its yardstick of three hops and a recompute, the median, and the recompute."""
    with default_site(folder, kafka) as site:
        worker = site.start(clock="wall").ready()
        load = subprocess.Popen(peer("load", kafka, f"{site.prefix}-spreads", LOAD))
        try:
            worker.until(lambda: worker.total("events_total") > 5 * LOAD, "the load")
            median, p99 = np.percentile(default_latencies(site), [50, 99]).tolist()
            worker.stop()
            hops = measured(peer("hops", kafka, f"{site.prefix}-hops", 200))
        finally:
            load.send_signal(signal.SIGKILL)
            load.wait()
        recompute = recompute_seconds(site.db)
        return p99, hops + recompute, median, recompute


def latency_rows(folder: Path, kafka: Kafka) -> Iterator[Row]:
    p99, yardstick, median, recompute = median_run([latency_run(folder, kafka) for _ in range(RUNS)])
    yield Row(
        f"From a default published to its VaR committed, under {LOAD:,} quotes a second",
        f"p99 {duration(p99)}, median {duration(median)}",
        f"three bare hops, {duration(yardstick - recompute)}, plus one recompute, {duration(recompute)}",
        f"{p99 / yardstick:.1f} times as long",
        "at most 3 times",
        p99 <= 3 * yardstick,
    )


def start_rows(folder: Path, kafka: Kafka) -> Iterator[Row]:
    for place, broker in (("embedded", None), ("on Kafka", kafka)):
        with default_site(folder, broker) as site:
            times = []
            for _ in range(4):
                started = time.perf_counter()
                worker = site.start(clock="wall").ready()
                times.append(time.perf_counter() - started)
                worker.stop()
            seconds = statistics.median(times[1:])
            yield Row(f"Start to ready with a warm cache, {place}", duration(seconds), "", "", "under 3 s", seconds < 3)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name, Kafka(Path(name) / "kafka", short_lived=False) as kafka:
        write_inputs(folder := Path(name), ROUNDS)
        yield from start_rows(folder, kafka)
        yield from latency_rows(folder, kafka)
        hold_as_swaps(folder / "book.csv")
        yield from throughput_rows(folder, kafka)
