"""No record stops a worker: from bytes through the ledger to SQL and back, and where no check foresaw the fault."""

import json
import sqlite3
from contextlib import closing
from itertools import islice

import pytest

from tests.support.faults import POISON
from tests.support.records import check_round_trip
from tests.support.workers import simulated_history


@pytest.mark.parametrize("seed", range(3))
def test_any_bytes_go_through_the_ledger_to_sql_and_back(database_url, seed):
    counts = check_round_trip(database_url, seed)
    assert min(counts["accepted"], counts["rejected"]) > 100


@pytest.mark.parametrize("transport", ["embedded", "site"])
def test_a_record_that_cannot_be_applied_or_stored_becomes_a_reject(transport, request):
    site = request.getfixturevalue(transport)
    worker = site.start(fault="poison").ready()
    with closing(sqlite3.connect(site.folder / "monitor.db", timeout=60)) as database:
        database.execute("""CREATE TRIGGER refusal BEFORE INSERT ON defaults WHEN NEW.name = 'Česká Banka'
                            BEGIN SELECT RAISE(ABORT, 'not in this database'); END""")
    lines = list(islice(simulated_history(10), 300))
    long_id = '{"type":"trade","time":"2020-01-02","name":"N1","exposure":1000,"id":20200102093000123456}'
    lines.insert(50, long_id)
    site.sent += [*lines, "rejected", "too"]
    for place, name in ((100, POISON), (200, "Česká Banka")):
        lines.insert(place, json.dumps({"type": "default", "time": "2020-01-03", "name": name}))

    status, answer = worker.post(lines)
    assert status == 200
    site.ends_as_replay(worker)
    rejects = site.sql(
        "SELECT source_offset, cause, record FROM rejects WHERE cause LIKE '%cannot be applied%' ORDER BY id"
    )
    (first, applying, _), (second, storing, record) = rejects
    assert ("OverflowError" in applying, "not in this database" in storing, "Banka" in record) == (True, True, True)
    if transport == "embedded":
        assert (first, second) == (101, 201)
        assert {101, 201} < {reject["line"] for reject in answer["rejects"]}
    assert len(worker.logged("a record cannot be applied or stored, and is rejected")) == 2


def test_a_database_that_refuses_every_commit_stops_the_worker_and_rejects_nothing(embedded):
    worker = embedded.start().ready()
    with closing(sqlite3.connect(embedded.folder / "monitor.db", timeout=60)) as database:
        database.execute("CREATE TRIGGER refusal BEFORE INSERT ON checkpoints BEGIN SELECT RAISE(ABORT, 'no'); END")
    assert worker.post(islice(simulated_history(1), 8))[0] != 200
    assert (worker.ended(), embedded.sql("SELECT count(*) FROM rejects")) == (1, [(0,)])
