"""Random kills, then ten million quotes, on Apache Kafka and PostgreSQL. Both must end as `replay` does.

Both have every kind of event, and old snapshots are thinned as they run.
"""

import argparse
import random
import statistics
import tempfile
import time
from collections.abc import Iterator
from itertools import groupby, islice
from pathlib import Path

import psutil

from benchmarks.desk_feed import every_kind_of_event
from tests.support.servers import Kafka, Postgres, until
from tests.support.workers import BOOKS, Site, command

NAMES = 10_000
DAYS = 100
FILES = 40
SNAPSHOTS_VERIFIED = 10
RETENTION = {"all_minutes": 0.1, "step_minutes": 0.5, "step_days": 2 / 1440}
MOST_GROWTH = 0.10
"""Of resident memory, from the second quarter of the run to the last."""


class DeskFeed:
    """Publishes a history, and keeps it in files for `replay`."""

    def __init__(self, site: Site, lines: Iterator[str]) -> None:
        self._site = site
        self._lines = lines
        self._sent = 0
        self._kept = site.file([])
        site.files.append(self._kept)

    def publish(self, count: int) -> bool:
        """Returns whether there were lines left. A curve goes alone, as an upfront takes the one that it finds."""
        lines = list(islice(self._lines, count))
        for is_curve, run in groupby(lines, lambda line: line.startswith('{"type": "rates"')):
            if is_curve:
                self._wait()
            self._send(list(run))
            if is_curve:
                self._wait()
        return bool(lines)

    def _send(self, lines: list[str]) -> None:
        self._site.publish_file(path := self._site.file(lines))
        with self._kept.open("a") as kept:
            kept.write(path.read_text())
        path.unlink()
        self._sent += len(lines)

    def _wait(self) -> None:
        counted = "SELECT coalesce(max(accepted + duplicate + rejected), 0) FROM checkpoints"
        until(lambda: self._site.sql(counted)[0][0] >= self._sent, f"{self._sent:,} events to be committed", 1800, 0.2)


def check_thinning(site: Site) -> str:
    """Asserts that retention has been at work, and that a sample of what it has kept verifies."""
    kept = [snapshot for (snapshot,) in site.sql("SELECT id FROM snapshots ORDER BY id")]
    ((thinned,),) = site.sql("SELECT max(id) - count(*) FROM checkpoints")
    assert thinned > 0 and kept[-1] > len(kept), "nothing was thinned"
    for snapshot in kept[:: -max(len(kept) // SNAPSHOTS_VERIFIED, 1)]:
        done = command("verify", "--db", site.db, snapshot)
        assert done.exit_code == 0, done.output
    return f"retention kept {len(kept):,} of {kept[-1]:,} snapshots"


def kill_at_random(site: Site, kills: int) -> None:
    """Two workers share the work. One is killed at a time, whether it is starting, rebalancing or committing.

    Days overtake each other here, so the count of VaR exceptions, which is of what was known each night, may differ.
    """
    rng = random.Random(0)
    feed = DeskFeed(site, every_kind_of_event(2_000, quotes_a_day=1_000, names=40, curve_days=10))
    workers = [site.start().ready(), site.start()]
    ready = 0
    for _ in range(kills):
        if rng.random() < 0.7:
            workers[0].ready()
        deadline = time.monotonic() + rng.uniform(0, 1.5)
        while time.monotonic() < deadline:
            feed.publish(300)
        victim = workers.pop(rng.random() < 0.2)
        assert victim.process.poll() is None, victim.log
        ready += bool(victim.logged("ready"))
        victim.kill()
        workers.append(site.start())
    report = site.ends_as_replay(workers[0], seconds=600, but="backtest")
    print(f"{kills} kills, {ready} of them of a worker at work: the report is replay's, with {report['events']}")
    print(check_thinning(site))


def stream_quotes(site: Site, quotes: int) -> None:
    """A daily curve makes each day wait for the one before, as real days do, so the VaR exceptions must agree too."""
    site.configure(worker={"commit_seconds": None})
    feed = DeskFeed(site, every_kind_of_event(DAYS, quotes_a_day=quotes // DAYS, names=NAMES, curve_days=1))
    worker = site.start().ready()
    resident = []
    while feed.publish(quotes // FILES):
        resident.append(psutil.Process(worker.process.pid).memory_info().rss / 1e6)
    report = site.ends_as_replay(worker, seconds=1800)
    quarter = max(len(resident) // 4, 1)
    early = statistics.median(resident[quarter : 2 * quarter])
    late = statistics.median(resident[-quarter:])
    ((stored,),) = site.sql("SELECT sum(length(content)) FROM parts")
    print(f"{quotes:,} quotes on {NAMES:,} names: the report is replay's, with {report['events']}")
    print(
        f"resident memory: {early:.0f} MB in the second quarter, {late:.0f} MB in the last, "
        f"{max(resident):.0f} MB at most; checkpoints kept: {stored / 1e6:.0f} MB"
    )
    print(check_thinning(site))
    assert late <= early * (1 + MOST_GROWTH), "memory grows"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--quotes", type=int, default=10_000_000)
    sizes = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as name,
        Kafka(Path(name) / "kafka", short_lived=False) as kafka,
        Postgres() as postgres,
    ):
        for run, size, names in ((kill_at_random, sizes.kills, 40), (stream_quotes, sizes.quotes, NAMES)):
            if size:
                with Site(tempfile.mkdtemp(dir=name), kafka, names) as site:
                    site.db = postgres.new_database()
                    site.configure(retention=RETENTION, totals={"firm": list(BOOKS)})
                    run(site, size)


if __name__ == "__main__":
    main()
