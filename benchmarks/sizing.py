"""What a worker uses and stores under a steady load, on Apache Kafka and PostgreSQL."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.harness import Row
from benchmarks.kafka import LOAD, default_site, hold_as_swaps, peer
from benchmarks.replay import NAMES, write_inputs
from tests.support.servers import Kafka, Postgres
from tests.support.workers import Site

SECONDS = 90
STORED = {
    "A checkpoint": ("checkpoints", "checkpoint_parts", "parts"),
    "A snapshot": ("snapshots", "figures"),
    "An explanation": ("explanations",),
    "A name's close": ("name_closes",),
}
"""The tables that hold each thing. The first has a row for each."""


def _stored(site: Site, tables: tuple[str, ...]) -> tuple[int, int]:
    """How many there are, and the bytes of all, with indexes."""
    size = " + ".join(f"pg_total_relation_size('{table}')" for table in tables)
    return site.sql(f"SELECT count(*), {size} FROM {tables[0]}")[0]


def _rows_under_load(site: Site) -> Iterator[Row]:
    worker = site.workers[-1]
    worker.until(lambda: worker.total("events_total") > 5 * LOAD, "the load")
    process = psutil.Process(worker.process.pid)
    before = {thing: _stored(site, tables)[0] for thing, tables in STORED.items()}
    process.cpu_percent()
    time.sleep(SECONDS)
    used = f"{process.cpu_percent() / 100:.2f} cores, {process.memory_info().rss / 1e6:.0f} MB"
    yield Row(f"A worker with {NAMES:,} swaps, under {LOAD:,} quotes a second", used, "", "")
    for thing, tables in STORED.items():
        count, size = _stored(site, tables)
        rate = f"{(count - before[thing]) / SECONDS:.2f} a second" if count > before[thing] else ""
        yield Row(f"{thing} in PostgreSQL", f"{size / count / 1e3:,.2f} kB", "", rate)


def _topic_rows(site: Site, logs: Path) -> Iterator[Row]:
    quotes = site.workers[-1].total("events_total")
    for place, topic in (("its input topic", "spreads"), ("the ledger", "ledger")):
        size = sum(segment.stat().st_size for segment in logs.rglob(f"{site.prefix}*-{topic}-*/*.log"))
        yield Row(f"A quote in {place}", f"{size / quotes:.0f} bytes", "", "")


def rows() -> Iterator[Row]:
    with (
        tempfile.TemporaryDirectory() as name,
        Kafka(Path(name) / "kafka", short_lived=False) as kafka,
        Postgres() as postgres,
    ):
        write_inputs(folder := Path(name), 1)
        hold_as_swaps(folder / "book.csv")
        with default_site(folder, kafka) as site:
            site.db = postgres.new_database()
            site.publish_file(folder / "quotes.jsonl")  # An earlier day, which the load closes.
            worker = site.start(clock="wall").ready()
            worker.until(lambda: worker.total("events_total") >= NAMES, "the earlier day")
            load = subprocess.Popen(peer("load", kafka, f"{site.prefix}-spreads", LOAD))
            try:
                yield from _rows_under_load(site)
                yield from _topic_rows(site, folder / "kafka")
            finally:
                load.kill()
                load.wait()
