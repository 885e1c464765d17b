"""What the readable tables say, and `verify`."""

import json
from contextlib import closing
from unittest.mock import Mock

import pytest
from sqlalchemy import select, update

from monitor.archive.archive import Archive
from monitor.ingest.decoder import Decoder
from monitor.recorder.history import HistoryRecorder
from monitor.recorder.market import MarketRecorder
from storage import tables
from storage.errors import Unavailable
from storage.repository import Repository
from tests.support.desk import select_rows
from tests.support.monitors import batches, event, fed, setup_of
from tests.support.workers import command, differences

STEPS = [
    [event("default", 40, "N1", recovery=0.2), event("index", 41, level=900), event("spread", 41, "N2", bp=100)],
    [event("spread", 50, "N2", bp=130), event("default", 70, "UNLISTED"), event("clock", 100)],
    [event("default", 10, "N3"), event("shock", 12)],
    [event("retraction", 100, "N1")],
    [event("default", -20, "N4"), event("clock", 130)],
]


def record(repository, setup, events):
    recorder = HistoryRecorder(repository, setup)
    for batch in batches(setup, events):
        recorder.apply(batch)
    return recorder.finish()["main"]


def readable(repository):
    wanted = (tables.defaults, tables.evidence, tables.beliefs, tables.scores)
    return {table.name: select_rows(repository, select(table).order_by(*table.primary_key)) for table in wanted}


@pytest.fixture
def repository(database_url):
    with closing(Repository(database_url)) as repository:
        yield repository


@pytest.mark.parametrize("settings", [{}, {"start": None}])
def test_late_events_and_restarts_leave_the_tables_of_one_run(repository, settings):
    for events in STEPS:
        last = record(repository, setup_of(**settings), events)
    with closing(Repository("sqlite://")) as at_once:
        record(at_once, setup_of(**settings), [one for events in STEPS for one in events])
        assert not differences(found := readable(repository), readable(at_once))
    assert {row["name"] for row in found["defaults"]} == {"N3", "N4", "UNLISTED"}
    assert found["beliefs"][-1]["factor"] == last.state.ensemble.summary()["regime"]["factor"]
    assert [row["index_level"] for row in found["evidence"] if row["index_level"]] == [900]
    assert len(found["scores"]) == 2 * 4


def test_changed_settings_refilter_and_old_snapshots_still_verify(repository, database_url):
    record(repository, setup_of(), STEPS[0] + STEPS[1])
    (old,) = repository.snapshots(last=1)
    changed = {"models": {"gamma_frailty": {"shape": 2.0}}}
    state = record(repository, setup_of(**changed), []).state
    assert state.ensemble.summary() == fed(STEPS[0] + STEPS[1], **changed).state().ensemble.summary()
    assert {row["model"] for row in readable(repository)["beliefs"]} == {"gamma_frailty"}
    assert repository.snapshots(ids=[old.id])[0].settings_version != repository.snapshots(last=1)[0].settings_version
    assert command("verify", "--all", "--db", database_url).exit_code == 0

    with repository.database.writing() as connection:
        figures = update(tables.figures).filter_by(snapshot_id=old.id, model="average", measure="es")
        connection.execute(figures.values(value=tables.figures.c.value * 1.000001))
    assert command("verify", "--db", database_url).exit_code == 0
    done = command("verify", old.id, "--db", database_url, "--json")
    assert done.exit_code == 1
    assert [one["figure"] for one in json.loads(done.stdout)["snapshots"][0]["differences"]] == ["average 1y es 0.99"]
    assert "no such snapshot 999" in command("verify", 999, "--db", database_url).output


def test_verify_makes_no_database(tmp_path):
    assert "there is no database" in command("verify", "--db", f"sqlite:///{tmp_path}/typo.db").output
    assert not list(tmp_path.iterdir())


def test_sql_fails_on_the_fifth_of_nine_events_and_each_is_applied_once(repository, monkeypatch):
    setup = setup_of()
    values = [json.dumps(event("trade", day, "N1", exposure=1)).encode() for day in range(9)]

    def deliver_all(failing=None):
        recorder = MarketRecorder(Archive.configure(repository, setup), "main")
        for offset, value in enumerate(values):
            recorder.apply(*Decoder(setup).records("t:0", [offset], [value], exactly_once=True))
            with monkeypatch.context() as patch:
                if offset == failing:
                    patch.setattr(Repository, "_add_checkpoint", Mock(side_effect=Unavailable("full")))
                recorder.commit()
        return recorder.committed.state

    with pytest.raises(Unavailable):
        deliver_all(failing=4)
    state = deliver_all()
    assert (state.counts.accepted, state.counts.duplicate) == (9, 0)
    assert state.books["main"].exposure.sum() == 10e6 + 9
