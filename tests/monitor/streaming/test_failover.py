"""Each failure, with real processes, ends in the report of an undisturbed replay."""

import random
import signal
import sqlite3
import time
from contextlib import closing
from itertools import islice

import psutil

from tests.support.servers import until
from tests.support.workers import BOOKS, command, holdings_lines, simulated_history


def owns_market(worker):
    return bool(worker.samples("events_total", market="main"))


def books_of(worker):
    return {sample.labels["book"] for sample in worker.samples("var")}


def is_frozen(worker):
    return psutil.Process(worker.process.pid).status() == psutil.STATUS_STOPPED


def test_kills_around_each_write_and_at_random(site):
    history = simulated_history(400)
    rng = random.Random(3)
    faults = ("kill-before-commit", "kill-after-transaction", "kill-after-commit", "kill-before-snapshot")
    for number, fault in enumerate(faults):
        first, *rest = holdings_lines(15 * number, 16_000, BOOKS[number], seed=number)
        assert rest
        worker = site.start(fault=fault).ready()
        site.publish([first])
        worker.trigger.touch()
        site.publish([*rest, *islice(history, 600)])
        assert worker.ended() == -signal.SIGKILL
    for number in range(2):
        worker = site.start().ready()
        site.publish([*islice(history, 2000), *holdings_lines(100 + number, 16_000, seed=number)])
        time.sleep(rng.uniform(0, 0.3))
        worker.kill()
    site.ends_as_replay(site.start())
    assert command("verify", "--all", "--db", site.db).exit_code == 0


def test_a_frozen_worker_wakes_to_a_refused_write(site, postgres):
    site.db = postgres.new_database()
    history = simulated_history(60)
    frozen = site.start(fault="freeze-before-commit").ready()
    frozen.trigger.touch()
    site.publish(islice(history, 600))
    until(lambda: is_frozen(frozen), "the freeze")
    other = site.start()
    site.publish(islice(history, 600))
    site.ends_as_replay(other)
    checkpoints = site.sql("SELECT id, accepted FROM checkpoints ORDER BY id")

    frozen.process.send_signal(signal.SIGCONT)
    frozen.until(lambda: frozen.total("refused_writes_total", step="engine"), "the refusal")
    assert frozen.logged("write refused")
    assert site.sql("SELECT id, accepted FROM checkpoints ORDER BY id") == checkpoints
    site.publish(history)
    site.ends_as_replay(frozen)


def test_a_worker_frozen_inside_its_transaction_loses_its_locks(site, postgres):
    site.db = postgres.new_database()
    history = simulated_history(30)
    frozen = site.start(fault="freeze-after-transaction").ready()
    frozen.trigger.touch()
    site.publish(islice(history, 600))
    until(lambda: is_frozen(frozen), "the freeze")
    site.ends_as_replay(site.start())
    frozen.process.send_signal(signal.SIGCONT)
    site.publish(history)
    site.ends_as_replay(frozen)


def test_workers_join_and_leave_under_load(site, postgres):
    site.db = postgres.new_database()
    history = simulated_history(10_000, quotes_a_day=300)
    site.configure(markets={"europe": {"books": ["swaps"]}})

    def under_load(worker, condition, what):
        worker.until(lambda: site.publish(islice(history, 100)) or condition(), what)

    first = site.start()  # Both meet an empty database and no topics.
    second = site.start()
    for worker in (first, second):
        under_load(
            worker, lambda: books_of(first) and books_of(second) and not books_of(first) & books_of(second), "books"
        )
    under_load(first, lambda: books_of(first) | books_of(second) == set(BOOKS), "every book")
    under_load(first, lambda: [len(one.samples("defaults")) for one in (first, second)] == [1, 1], "a market each")
    third = site.start()
    under_load(third, lambda: third.logged("ready"), "a third worker")
    first.stop()
    under_load(second, lambda: books_of(second) | books_of(third) == set(BOOKS), "the books of the one that left")
    third.kill()
    under_load(second, lambda: books_of(second) == set(BOOKS), "the books of the one that died")
    for market in ("main", "europe"):
        site.ends_as_replay(second, market=market)


def test_an_idle_standby_answers_and_takes_over_within_15_seconds(site):
    one_topic = dict.fromkeys(("defaults", "spreads", "index", "positions"), f"{site.prefix}-all")
    site.configure(kafka={"topics": one_topic, "spread_partitions": 1, "risk_partitions": 1, "session_seconds": None})
    history = simulated_history(30)
    site.publish(islice(history, 600))
    workers = [site.start() for _ in range(4)]  # For three partitions.

    def idle():
        return [one for one in workers if one.logged("ready") and not one.logged("assigned")[-1]["partitions"]]

    (standby,) = until(lambda: all(one.logged("ready") for one in workers) and idle(), "a standby")
    site.ends_as_replay(standby)
    assert standby.ask("/readyz")[0] == 200
    assert not owns_market(standby)
    assert not books_of(standby)

    killed = time.monotonic()
    for worker in workers:
        if worker is not standby:
            worker.kill()
    standby.until(lambda: owns_market(standby) and books_of(standby) == set(BOOKS), "the takeover")
    assert time.monotonic() - killed < 15
    site.publish(history)
    site.ends_as_replay(standby)


def test_the_broker_and_then_postgresql_crash_and_restart(site, postgres):
    site.db = postgres.new_database()
    history = simulated_history(120)
    site.configure(worker={"stall_seconds": 2})
    worker, other = (one.ready() for one in [site.start(), site.start()])
    site.publish(islice(history, 1500))
    site.kafka.stop()
    try:
        worker.until(lambda: b"Kafka" in worker.ask("/healthz")[1], "the broker's loss to show")
        assert worker.ask("/readyz")[0] == worker.ask("/healthz")[0] == 503
        assert worker.post(['{"type": "clock", "time": "2020-01-02"}'])[0] == 503
        assert worker.report()
        other.stop()
        assert "Traceback" not in other.log
    finally:
        site.kafka.start()
    site.publish(islice(history, 1500))

    postgres.stop()
    try:
        site.publish(history)
        worker.until(lambda: b"the database" in worker.ask("/healthz")[1], "the database's loss to show")
        assert worker.report()
    finally:
        postgres.start()
    site.ends_as_replay(worker)
    assert worker.ready().ask("/healthz")[0] == 200
    assert postgres.PASSWORD not in worker.log


def test_sqlite_is_locked_and_then_cannot_write(site):
    history = simulated_history(90)
    site.configure(worker={"stall_seconds": 1})
    worker = site.start().ready()
    with closing(sqlite3.connect(site.folder / "monitor.db", isolation_level=None, timeout=60)) as intruder:
        intruder.execute("BEGIN IMMEDIATE")
        site.publish(islice(history, 1200))
        worker.until(lambda: b"locked" in worker.ask("/healthz")[1], "the lock to show")
        worker.until(lambda: b"without progress" in worker.ask("/healthz")[1], "the stalled lag to show")
        assert worker.total("consumer_lag_records") > 0
    site.ends_as_replay(worker)

    # As on a full disk, no file may grow. The log is one of them, so only /readyz can tell.
    process = psutil.Process(worker.process.pid)
    unlimited = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (0, unlimited[1]))
    site.publish(history)
    worker.until(lambda: b"disk" in worker.ask("/readyz")[1], "the failed write to show")
    process.rlimit(psutil.RLIMIT_FSIZE, unlimited)
    site.ends_as_replay(worker)
    worker.ready()
