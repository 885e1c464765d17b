"""A replay never writes beside a live monitor."""

import time
from contextlib import closing

import pytest
from sqlalchemy import select

from storage import lease
from storage.copying import copied_tables
from storage.errors import StorageError, Unavailable
from storage.records import Commit, Text
from storage.repository import Repository
from storage.tables import leases
from tests.support.desk import select_rows
from tests.support.servers import until
from tests.support.workers import command, simulated_history


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.05)
    monkeypatch.setattr(lease, "POLL_SECONDS", 0.02)


def contents(url):
    with closing(Repository(url)) as repository:
        return {table.name: select_rows(repository, select(table)) for table in copied_tables()}


def test_replay_refuses_a_live_monitors_database_and_takes_a_killed_ones(embedded, any_database_url, monkeypatch):
    site = embedded
    site.db = any_database_url
    lines = list(simulated_history(12, quotes_a_day=2))
    worker = site.start().ready()
    for line in lines[:8]:  # More often than a driver takes to prepare a statement.
        assert worker.post([line])[0] == 200
    site.sent += lines[:8]
    site.ends_as_replay(worker)
    behind = "SELECT name FROM books WHERE snapshot_id NOT IN (SELECT snapshot_id FROM explained)"
    worker.until(
        lambda: site.sql("SELECT min(checkpoint_id) FROM books") == site.sql("SELECT checkpoint_id FROM markets"),
        "risk",
    )
    worker.until(lambda: not site.sql(behind), "the explanations")
    before = contents(site.db)

    site.configure(risk={"levels": [0.99, 0.95]})
    replay = ["replay", site.file(lines[8:]), "--portfolio", site.portfolio, "--config", site.config, "--db", site.db]
    refused = command(*replay)
    assert refused.exit_code == 1
    assert f"in use by a live monitor (process {worker.process.pid} on " in refused.stderr
    assert contents(site.db) == before

    worker.kill()
    monkeypatch.setattr(lease, "LAPSE_SECONDS", 3.0)
    assert command(*replay).exit_code == 0
    assert site.sql("SELECT change FROM configurations ORDER BY id") == [("first start",), ("settings",)]


def test_workers_share_a_database_and_a_clean_stop_frees_it_at_once(database_url, quick):
    with (
        closing(Repository(database_url, writer="monitor")),
        closing(Repository(database_url, writer="monitor")) as two,
    ):
        assert len(select_rows(two, select(leases))) == 2
    with closing(Repository(database_url)) as reader:
        until(lambda: not select_rows(reader, select(leases)), "the leases to be given back")


@pytest.mark.parametrize("second", ["monitor", "replay", "copy"])
def test_nothing_starts_beside_a_replay(database_url, quick, second):
    with closing(Repository(database_url, writer="replay")), pytest.raises(StorageError, match="`aftershock replay`"):
        Repository(database_url, writer=second)


def test_a_monitor_that_stalled_past_its_lease_commits_only_after_the_replay(database_url, quick, monkeypatch):
    with monkeypatch.context() as stalled:
        stalled.setattr(lease.Lease, "_renew", lambda self: None)
        stalled.setattr(lease, "LAPSE_SECONDS", 0.2)
        monitor = Repository(database_url, writer="monitor")
        configuration = monitor.configure(Text("s", ""), Text("p", ""), ["main"])
        replay = Repository(database_url, writer="replay")
        stalled.setattr(lease, "LAPSE_SECONDS", 60.0)
    commit = Commit(monitor.heads()["main"], configuration, 1)
    with closing(monitor):
        with closing(replay):
            time.sleep(4 * lease.RENEW_SECONDS)
            with pytest.raises(Unavailable, match="another process has taken the database"):
                monitor.commit(commit)
        until(lambda: [row["writer"] for row in select_rows(monitor, select(leases))] == ["monitor"], "the lease")
        assert monitor.commit(commit).ledger_offset == 1
