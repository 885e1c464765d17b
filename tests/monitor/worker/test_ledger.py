"""Ingest and the engine step without a broker, so that any order of ledger records can be laid out."""

import asyncio
import json
import random
from contextlib import closing

import pytest

from monitor.archive.archive import Archive
from monitor.engine.replay import Replay
from monitor.ingest.decoder import Decoder
from monitor.worker.engine_step import EngineStep
from monitor.worker.health import Health
from monitor.worker.ingest_step import IngestStep
from monitor.worker.ledger import MARK, BrokenStream, Delivery, LedgerRecord
from monitor.worker.sources import Fetch, Partition
from monitor.worker.worker import Worker
from storage.repository import Repository
from tests.support.monitors import feed, setup_of
from tests.support.workers import differences, simulated_history

SETUP = setup_of()
VALUES = [line.encode() for line in simulated_history(30, quotes_a_day=10, names=10)]
ONE = Partition("events", 0)
TWO = Partition("events", 1)


def ingest(starts, by_time=False):
    return IngestStep(Decoder(SETUP), ["main"], {at: (str(at), start) for at, start in starts.items()}, by_time=by_time)


def fetch(start, stop, partition=ONE):
    return Fetch(partition, range(start, stop), range(start, stop), VALUES[start:stop])


def records(start, stop, most=10**6):
    """What an ingest that starts at this offset writes to the ledger."""
    return [raw for _, one in ingest({ONE: start}).process([fetch(start, stop)], ()) for raw in one.encode(most)]


class FakeTransport:
    redelivers = True
    rewinds = 0

    async def announce(self, market):
        pass

    def rewind(self):
        self.rewinds += 1


def fold(ledger, spans):
    """The report after these spans of the ledger have been delivered, and how often a rewind was asked for."""

    async def run(repository):
        worker = Worker(Archive.configure(repository, SETUP), wall_clock=True)
        worker.transport = FakeTransport()
        step = EngineStep(worker, None)
        step.own(["main"])
        for span in spans:
            await step.put(Delivery("main", [(offset, LedgerRecord.decode(ledger[offset])) for offset in span], span))
        running = asyncio.create_task(step.run())
        await asyncio.sleep(0)
        step.stop()
        await running
        return Replay(SETUP, {"main": worker.archive.newest("main").state}).report(), worker.transport.rewinds

    with closing(Repository("sqlite://")) as repository:
        return asyncio.run(run(repository))


def undisturbed():
    pipeline = Replay(SETUP)
    feed(pipeline, VALUES)
    return pipeline.report()


@pytest.mark.parametrize("seed", range(4))
def test_old_and_overlapping_batches_of_a_zombie_count_once(seed):
    rng = random.Random(seed)
    reached = 0
    ledger = []
    while reached < len(VALUES):
        start = rng.randint(max(reached - 80, 0), reached)
        stop = min(start + rng.randint(1, 100), len(VALUES))
        ledger += records(start, stop, most=rng.choice([500, 10**6]))
        reached = max(reached, stop)
    half = len(ledger) // 2
    report, rewinds = fold(ledger, [range(half), range(half // 2, len(ledger))])
    assert (differences(report, undisturbed()), rewinds) == ([], 0)


def test_a_ledger_that_lacks_offsets_stops_the_worker():
    with pytest.raises(BrokenStream, match=r"events:0 from offset 50 to 59.*--resync"):
        fold(records(0, 50) + records(60, 90), [range(2)])


def test_a_delivery_that_skips_ahead_is_not_applied():
    report, rewinds = fold(records(0, 50) + records(50, 90), [range(1, 2)])
    assert (report["events"]["accepted"], rewinds) == (0, 1)


def test_records_keep_under_the_size_limit():
    assert max(map(len, records(0, len(VALUES), most=2000))) <= 2000 + len(MARK) + 1


def test_a_record_from_a_newer_release_is_not_skipped():
    with pytest.raises(BrokenStream, match="upgrade"):
        LedgerRecord.decode(MARK + b"9")


def test_a_sparse_partition_waits_for_a_dense_one_that_is_behind():
    step = ingest({ONE: 0, TWO: 0}, by_time=True)
    late = json.dumps({"type": "default", "time": "2020-01-25", "name": "LATE"}).encode()

    def names(ledger_records):
        batches = (entry.batch for _, ledger_record in ledger_records for entry in ledger_record.entries)
        return [getattr(item.event, "name", None) for batch in batches for item in batch.events]

    assert "LATE" not in names(step.process([fetch(0, 100), Fetch(TWO, range(1), [0], [late])], {ONE}))
    assert not step.follows([fetch(101, 200)])
    assert "LATE" in names(step.process([fetch(100, len(VALUES))], ()))


def test_lag_is_unhealthy_only_without_progress(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("monitor.worker.health.time", type("Clock", (), {"monotonic": lambda: now[0]}))
    health = Health(stall_seconds=60)
    for position in (1, 2, 3, 3):
        assert not health.unhealthy()
        now[0] += 61
        health.progress("events:0", position, waiting=True)
    assert health.unhealthy() == ["events:0: work has waited 61 s without progress"]
    health.progress("events:0", 3, waiting=False)
    assert not health.unhealthy()
