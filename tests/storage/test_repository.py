"""One suite for SQLite and PostgreSQL."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import func, select, update

from storage import tables
from storage.database import Database
from storage.errors import Fenced, StorageError, Superseded, Unavailable
from storage.migrate import VERSION_TABLE
from storage.records import Commit, FigureRow, NewCheckpoint, NewSnapshot, Text
from storage.repository import Repository
from storage.retention import Retention
from tests.support.desk import select_rows
from tests.support.servers import free_port

NOON = datetime(2020, 1, 1, 12, tzinfo=UTC)
SETTINGS = Text("s1", "start = 2020-01-01")
PORTFOLIO = Text("p1", "{}")
REJECT = {"source": "t:0", "source_offset": 4, "cause": "bad", "record": "'); DROP TABLE rejects; -- ü"}


@pytest.fixture
def repository(database_url):
    with closing(Repository(database_url)) as repository:
        repository.configure(SETTINGS, PORTFOLIO, ["main"])
        yield repository


def step(repository, content=b"state", **fields):
    head = repository.heads()["main"]
    parts = {"fixed": b"never changes", "moving": content}
    new = NewCheckpoint(
        fields.pop("as_of", NOON),
        {"accepted": 1, "duplicate": 0, "rejected": 0},
        ["a", "b"],
        {name: raw.hex() for name, raw in parts.items()},
        {raw.hex(): raw for raw in parts.values()},
        **fields,
    )
    return Commit(head, repository.configuration(), head.ledger_offset + 1, {"t:0": head.ledger_offset}, new, [REJECT])


def snapshot(book, follows, var=1.0):
    return NewSnapshot(
        book, follows, 10.0, 0.0, {"1y": {"grid": 0.0}}, [FigureRow("default", "var", "1y", 0.99, "average", var)]
    )


def count(repository, table):
    return select_rows(repository, select(func.count().label("rows")).select_from(table))[0]["rows"]


def test_the_migrations_build_the_tables_that_the_code_uses(repository):
    with repository.database.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, tables.metadata) == []


def test_workers_that_start_at_once_agree(database_url):
    script = """import sys; from storage.repository import Repository; from storage.records import Text
r = Repository(sys.argv[1]); print(r.configure(Text("s", ""), Text("p", ""), ["main"]).id, r.ledger())"""
    starts = [subprocess.Popen([sys.executable, "-c", script, database_url], stdout=subprocess.PIPE) for _ in range(3)]
    assert len({start.communicate()[0] for start in starts}) == 1
    assert [start.returncode for start in starts] == [0, 0, 0]


def test_a_newer_schema_is_refused(repository, database_url):
    with repository.database.writing() as connection:
        connection.exec_driver_sql(f"UPDATE {VERSION_TABLE} SET version_num = '9999'")
    with pytest.raises(StorageError, match="newer release"):
        Repository(database_url)


def test_another_programs_tables_are_left_alone(database_url):
    with closing(Database(database_url)) as database, database.writing() as connection:
        connection.exec_driver_sql("CREATE TABLE books (title TEXT)")
    with pytest.raises(StorageError, match="another program's table 'books'"):
        Repository(database_url)


def test_a_commit_comes_back_whole_and_shares_unchanged_parts(repository):
    repository.commit(step(repository, b"one"))
    head = repository.commit(step(repository, b"\x00two"))
    assert repository.positions() == ({"main": head}, {"main": {"t:0": 1}})
    record, parts = repository.checkpoint(head.checkpoint_id)
    assert (record.as_of, record.ledger_offset, parts) == (NOON, 2, {"fixed": b"never changes", "moving": b"\x00two"})
    assert count(repository, tables.parts) == 3
    assert {row["record"] for row in select_rows(repository, select(tables.rejects))} == {REJECT["record"]}


def test_of_writers_at_once_exactly_one_wins(repository):
    def attempt(commit):
        try:
            return repository.commit(commit)
        except Fenced:
            return None

    with ThreadPoolExecutor(4) as pool:
        heads = list(pool.map(attempt, [step(repository, bytes([number])) for number in range(4)]))
    assert list(filter(None, heads)) == [repository.heads()["main"]]
    assert (count(repository, tables.checkpoints), count(repository, tables.rejects)) == (1, 1)


def test_a_commit_whose_answer_was_lost_can_be_given_again(repository):
    commit = step(repository)
    assert repository.commit(commit) == repository.commit(commit)
    assert count(repository, tables.rejects) == 1


def test_a_commit_that_fails_at_its_end_leaves_nothing(repository):
    before = repository.positions()
    with pytest.raises(ZeroDivisionError):
        repository.commit(step(repository, attachments=[lambda connection, checkpoint: 1 / 0]))
    assert (repository.positions(), count(repository, tables.rejects), count(repository, tables.parts)) == (
        before,
        0,
        0,
    )


def test_new_settings_are_recorded_and_fence_the_old(repository):
    commit = step(repository)
    assert repository.configure(SETTINGS, PORTFOLIO, ["main"]) == commit.configuration
    assert repository.configure(Text("s2", "x = 1"), PORTFOLIO, ["main", "asia"]).change == "settings"
    assert repository.configure(SETTINGS, PORTFOLIO, ["main", "africa", "asia"]).change == "settings"
    assert {name: head.ledger_partition for name, head in repository.heads().items()} == {
        "main": 0,
        "asia": 1,
        "africa": 2,
    }
    assert repository.texts("s2", "p1") == ("x = 1", "{}")
    with pytest.raises(Superseded):
        repository.commit(commit)


def test_a_stale_worker_cannot_publish(repository):
    first, second, third = (repository.commit(step(repository)).checkpoint_id for _ in range(3))
    (published,) = repository.publish(second, [snapshot("a", None)])
    for checkpoint, follows in ((first, None), (first, second), (second, second), (third, first), (third, None)):
        with pytest.raises(Fenced):
            repository.publish(checkpoint, [snapshot("a", follows), snapshot("b", None)])
    assert repository.snapshots() == [published]
    assert list(repository.books()) == ["a"]


def test_retention_thins_by_age_and_keeps_what_snapshots_need(repository):
    now = NOON + timedelta(30)
    follows = {}
    ids = {}
    # Minutes before now. The first four share a day, and the next two a step.
    for age in (20_000, 19_900, 19_800, 19_700, 65, 64, 40, 2, 1):
        time = now - timedelta(minutes=age)
        commit = step(repository, str(age).encode(), as_of=time, pinned=age == 19_900)
        ids[age] = checkpoint = repository.commit(commit).checkpoint_id
        books = ["a"] if age == 64 else [] if age == 40 else ["a", "b"]
        repository.publish(checkpoint, [snapshot(book, follows.get(book), var=age) for book in books])
        follows |= dict.fromkeys(books, checkpoint)
        with repository.database.writing() as connection:
            connection.execute(update(tables.checkpoints).filter_by(id=checkpoint).values(created_at=time))

    keep = Retention(timedelta(minutes=5), timedelta(minutes=15), timedelta(7))
    assert (repository.thin("main", keep, now), repository.thin("main", keep, now)) == (5, 0)
    kept = {book: [one.figures[0].value for one in repository.snapshots(book=book)] for book in "ab"}
    assert kept == {"a": [19_900, 19_700, 64, 2, 1], "b": [19_900, 19_700, 65, 2, 1]}
    left = {age: found[1] for age, number in ids.items() if (found := repository.checkpoint(number))}
    assert left == {
        age: {"fixed": b"never changes", "moving": str(age).encode()} for age in (19_900, 19_700, 65, 64, 2, 1)
    }
    assert count(repository, tables.parts) == 7


def test_retention_keeps_a_milestone_that_risk_has_yet_to_reach(repository):
    milestone = repository.commit(step(repository, milestone=True)).checkpoint_id
    repository.commit(step(repository))
    repository.thin("main", Retention(*[timedelta(minutes=1)] * 3), datetime.now(UTC) + timedelta(1))
    assert repository.next_milestone("main", 0, repository.configuration()) == milestone


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("mysql://desk:hunter2@localhost/risk", "use SQLite or PostgreSQL"),
        ("hunter2", "not a database URL"),
        ("postgresql://desk:x@hunter2@localhost/risk", "%40"),
        ("sqlite:///no/such/folder/risk.db", "its folder is missing"),
    ],
)
def test_a_bad_url_is_explained_without_its_password(url, cause):
    with pytest.raises(StorageError, match=cause) as raised:
        Repository(url)
    assert "hunter2" not in str(raised.value)


def test_a_server_that_is_down_is_unavailable():
    with pytest.raises(Unavailable, match="refused") as raised:
        Repository(f"postgresql://desk:hunter2@127.0.0.1:{free_port()}/risk?sslpassword=hunter2")
    assert "hunter2" not in str(raised.value)
