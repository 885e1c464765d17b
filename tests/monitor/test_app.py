"""Faults inside a worker, which runs in this process so that they can be laid."""

import asyncio
import json
from unittest.mock import Mock

import pytest

from monitor.app import Options, serve
from monitor.domain.portfolio import Row
from monitor.ingest.decoder import Decoder
from monitor.risk.assess import Assessor
from tests.support.monitors import event, rows, setup_of


def run(setup, feeder):
    options = Options("sqlite://", "127.0.0.1:0", wall_clock=False)
    asyncio.run(asyncio.wait_for(serve(setup, options, asyncio.Event(), feeder), 200))


async def eventually(condition):
    while not condition():
        await asyncio.sleep(0.01)


def test_an_error_in_an_agent_stops_the_worker_and_is_not_skipped(monkeypatch):
    async def feeder(worker, url):
        monkeypatch.setattr(Decoder, "lines", Mock(side_effect=ZeroDivisionError))
        await worker.submit(b"{}")

    with pytest.raises(ZeroDivisionError):
        run(setup_of(), feeder)


def test_a_book_that_cannot_be_assessed_holds_up_nothing_else(monkeypatch):
    assess = Assessor.assess
    seen = []

    def picky(self, book, outlook):
        if book.exposure.max() > 1e9:
            raise OverflowError("too large")
        return assess(self, book, outlook)

    async def feeder(worker, url):
        for day, exposure in ((1, 2e9), (2, 5.0)):
            await worker.submit(json.dumps(event("position", day, "N1", book="odd", exposure=exposure)).encode())
            await eventually(lambda exposure=exposure: bool(worker.health.unready()) == (exposure > 1e9))
            heads = worker.repository.books()
            seen.append((worker.health.unready(), heads["main"].checkpoint_id - heads["odd"].checkpoint_id))

    monkeypatch.setattr(Assessor, "assess", picky)
    run(setup_of([*rows(), Row("N1", 1.0, 0.02, 0.6, "odd")]), feeder)
    assert seen == [(["the risk of a book: odd: too large"], 1), ([], 0)]


def test_retention_runs_beside_the_commits():
    counts = []

    async def feeder(worker, url):
        for minute in range(10):
            await worker.submit(json.dumps(event("clock", 1, clock=f"00:0{minute}:00")).encode())
            await eventually(
                lambda: worker.repository.books()["main"].checkpoint_id == worker.heads["main"].checkpoint_id
            )

        await eventually(lambda: len(worker.repository.snapshots()) <= 3)
        counts.append(worker.repository.snapshots()[-1].as_of.minute)

    run(setup_of(retention={"all_minutes": 0.02}), feeder)

    assert counts == [9]
