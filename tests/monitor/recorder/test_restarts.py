"""A restart with another portfolio file, and what a long history costs."""

from contextlib import closing

import pytest

from monitor.archive.archive import Archive
from monitor.archive.stored_log import StoredLog
from monitor.domain.portfolio import Row
from monitor.recorder.market import MarketRecorder
from storage.repository import Repository
from tests.support.desk import Recorded
from tests.support.monitors import batches, event, exposures, setup_of

FILE = [Row("A", 6e6, 0.02, 0.5), Row("B", 8e6, 0.02, 0.5), Row("C", 1e6, 0.02, 0.5)]


@pytest.fixture
def repository():
    with closing(Repository("sqlite://")) as repository:
        yield repository


def restarted(repository, file, *events):
    monitor = Recorded(repository, setup_of(file))
    monitor.feed(*events)
    return monitor


def test_a_file_that_doubles_a_trade_raises_an_alert_until_it_is_loaded_as_holdings(repository):
    restarted(repository, FILE, event("trade", 3, "A", exposure=2e6))
    today = [FILE[0]._replace(exposure=8e6), *FILE[1:]]
    monitor = restarted(repository, today)
    (alert,) = monitor.alerts(kind="data")
    assert "A (8,000,000 to 10,000,000)" in alert["message"]
    assert "aftershock publish --portfolio FILE --as-of DATE" in alert["message"]
    (later,) = restarted(repository, today, event("clock", 4)).alerts(kind="data")
    assert later == {**alert, "as_of": "2020-01-05T00:00:00Z"}
    held = [{"name": row.name, "exposure": row.exposure, "pd": 0.02} for row in today]
    monitor = restarted(repository, today, event("holdings", 5, rows=held))
    assert (exposures(monitor.market.committed.state)["A"], monitor.alerts(kind="data")) == (8e6, [])
    assert "have replaced it" in restarted(repository, FILE).alerts(kind="data")[0]["message"]


def test_a_file_that_erases_a_loss_raises_an_alert_until_the_old_one_is_back(repository):
    restarted(repository, FILE, event("default", 3, "B"))
    (alert,) = restarted(repository, FILE[::2]).alerts(kind="data")
    assert "changes past losses: B (4,000,000 to 0)" in alert["message"]
    assert restarted(repository, FILE).alerts(kind="data") == []


def test_a_file_that_only_changes_untraded_names_raises_none(repository):
    restarted(repository, FILE, event("trade", 3, "A", exposure=2e6), event("default", 3, "B"))
    assert restarted(repository, [*FILE[:2], FILE[2]._replace(exposure=5e6)]).alerts(kind="data") == []


def day_of(kind, day):
    sizes = [(f"N{name}", 100 + name + (day if name % 50 == 0 else 0)) for name in range(300)]
    if kind == "holdings":
        return [event(kind, day, rows=[{"name": name, "exposure": size, "pd": 0.01} for name, size in sizes])]
    return [event(kind, day, name, exposure=size, pd=0.01) for name, size in sizes]


@pytest.mark.parametrize("kind", ["holdings", "position"])
def test_a_restart_and_a_trade_cost_no_more_after_a_long_history(repository, kind, monkeypatch):
    setup = setup_of()
    days_read = []
    of_day = StoredLog.of_day
    monkeypatch.setattr(StoredLog, "of_day", lambda log, day, length: days_read.append(day) or of_day(log, day, length))

    def stored_bytes():
        with repository.database.reading() as connection:
            return connection.exec_driver_sql("SELECT sum(length(content)) FROM parts").scalar()

    def commit(recorder, events):
        for batch in batches(setup, events):
            recorder.apply(batch)
        recorder.commit()

    recorder = MarketRecorder(Archive.configure(repository, setup), "main")
    for day in range(60):
        commit(recorder, day_of(kind, day))
    days_read.clear()
    recorder = MarketRecorder(Archive.configure(repository, setup), "main")
    before = stored_bytes()
    commit(recorder, [event("trade", 59, "N1", "12:00:00", exposure=1), event("default", 58, "N2")])
    assert len(set(days_read)) <= 8
    assert stored_bytes() - before < 10_000
    assert exposures(recorder.committed.state)["N1"] == 102
