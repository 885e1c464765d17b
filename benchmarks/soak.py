"""Random kills, then ten million quotes, on Apache Kafka and PostgreSQL. Both must end as `replay` does."""

import argparse
import random
import statistics
import tempfile
import time
from itertools import islice
from pathlib import Path

import psutil

from tests.support.servers import Kafka, Postgres
from tests.support.workers import Site, command, simulated_history

NAMES = 10_000
QUOTES_A_FILE = 250_000
MOST_GROWTH = 0.10
"""Of resident memory, from the second quarter of the run to the last."""


def kill_at_random(site: Site, kills: int) -> None:
    """Two workers share the work. One is killed at a time, whether it is starting, rebalancing or committing."""
    rng = random.Random(0)
    history = simulated_history(2_000, quotes_a_day=1_000)
    workers = [site.start(), site.start()]
    ready = 0
    for _ in range(kills):
        if rng.random() < 0.7:
            workers[0].ready()
        deadline = time.monotonic() + rng.uniform(0, 1.5)
        while time.monotonic() < deadline:
            site.publish(islice(history, 300))
        victim = workers.pop(rng.random() < 0.2)
        assert victim.process.poll() is None, victim.log
        ready += bool(victim.logged("ready"))
        victim.kill()
        workers.append(site.start())
    report = site.ends_as_replay(workers[0], seconds=600)
    assert command("verify", "--db", site.db).exit_code == 0
    print(f"{kills} kills, {ready} of them of a worker at work: the report is replay's, with {report['events']}")


def stream_quotes(site: Site, quotes: int) -> None:
    site.configure(worker={"commit_seconds": None}, retention={"all_minutes": 0.25})
    history = simulated_history(max(quotes // 100_000, 1), quotes_a_day=100_000, names=NAMES)
    worker = site.start().ready()
    resident = []
    while lines := list(islice(history, QUOTES_A_FILE)):
        site.files.append(site.file(lines))
        site.publish_file(site.files[-1])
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
    assert late <= early * (1 + MOST_GROWTH), "memory grows"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--quotes", type=int, default=10_000_000)
    sizes = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, Kafka(Path(name) / "kafka") as kafka, Postgres() as postgres:
        for run, size, names in ((kill_at_random, sizes.kills, 40), (stream_quotes, sizes.quotes, NAMES)):
            if size:
                with Site(tempfile.mkdtemp(dir=name), kafka, names) as site:
                    site.db = postgres.new_database()
                    run(site, size)


if __name__ == "__main__":
    main()
