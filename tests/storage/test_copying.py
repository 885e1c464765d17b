import lzma
from contextlib import closing

import pytest
from sqlalchemy import Column, Table, Text, delete, insert, inspect, select

from storage import copying, lease, tables
from storage.migrate import VERSION_TABLE
from storage.outbox import Outbox
from storage.repository import Repository
from tests.support.desk import select_rows
from tests.support.released import EVERY_MODEL, FOLDER, FORMAT_1_EVENTS, LATER, replay
from tests.support.workers import command, differences


def contents(url):
    """Every table that the database itself lists, whether the code knows it or not."""
    with closing(Repository(url)) as repository:
        with repository.database.reading() as connection:
            names = set(inspect(connection).get_table_names()) - {VERSION_TABLE, "leases"}
        return {
            name: sorted(map(repr_of, select_rows(repository, select(tables.metadata.tables[name])))) for name in names
        }


def repr_of(row):
    return repr({key: value.isoformat() if hasattr(value, "isoformat") else value for key, value in row.items()})


def last_ids(url):
    with closing(Repository(url)) as repository, repository.database.reading() as connection:
        numbered = [table for table in tables.metadata.sorted_tables if table.autoincrement_column is not None]
        return {table.name: repository.database.backend.last_id(connection, table) for table in numbered}


@pytest.fixture
def source(tmp_path):
    url = f"sqlite:///{tmp_path / 'source.db'}"
    with closing(Repository(url)) as repository:
        Outbox(repository.database, "webhook").add({"id": "a"})
    return url


def test_a_released_database_goes_to_postgresql_and_back_verifies_and_goes_on(tmp_path, postgres, monkeypatch):
    monkeypatch.setattr(copying, "ROWS_AT_ONCE", 7)
    (path := tmp_path / "stored.db").write_bytes(lzma.decompress((FOLDER / "format-1.sqlite.xz").read_bytes()))
    old = f"sqlite:///{path}"
    replay(tmp_path, EVERY_MODEL, LATER[:1], "--db", old)
    with closing(Repository(old)) as repository:
        Outbox(repository.database, "webhook").add({"id": "Česká"})
        Outbox(repository.database, "gone").add({"id": "b"})
        with repository.database.writing() as connection:
            connection.execute(delete(tables.outbox).filter_by(receiver="gone"))
    back = f"sqlite:///{tmp_path / 'back.db'}"
    with postgres.pooler() as pooled:
        new = pooled(postgres.new_database())
        for source, target in ((old, new), (new, back)):
            assert command("copy", source, target).exit_code == 0
        assert contents(old) == contents(new) == contents(back)
        assert last_ids(old) == last_ids(new) == last_ids(back)
        assert last_ids(new)["outbox"] == 2
        assert command("verify", "--all", "--db", new).exit_code == 0
        resumed = replay(tmp_path, EVERY_MODEL, LATER[1:], "--db", new)
        assert differences(resumed, replay(tmp_path, EVERY_MODEL, FORMAT_1_EVENTS + LATER)) == []


def test_a_table_that_is_added_later_is_copied(source, database_url):
    later = Table("later", tables.metadata, Column("word", Text, primary_key=True))
    try:
        with closing(Repository(source)) as old, closing(Repository(database_url)) as new:
            for repository in (old, new):
                with repository.database.writing() as connection:
                    later.create(connection)
            with old.database.writing() as connection:
                connection.execute(insert(later), {"word": "kept"})
            assert copying.copy_database(old.database, new.database)["later"] == 1
            assert select_rows(new, select(later)) == [{"word": "kept"}]
    finally:
        tables.metadata.remove(later)


def test_a_copy_that_fails_leaves_nothing_and_a_used_target_is_refused(source, database_url):
    with closing(Repository(source)) as old, closing(Repository(database_url)) as new, pytest.raises(ZeroDivisionError):
        copying.copy_database(old.database, new.database, lambda done, total: 1 / 0)
    assert command("copy", source, database_url).exit_code == 0
    assert "is not empty: it has outbox" in command("copy", source, database_url).stderr


def test_a_source_that_is_live_or_missing_is_refused(source, tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.05)
    target = f"sqlite:///{tmp_path / 'target.db'}"
    with closing(Repository(source, writer="monitor")):
        assert "in use by a live monitor" in command("copy", source, target).stderr
    assert "there is no database" in command("copy", source + "x", target).stderr
    assert not (tmp_path / "target.db").exists()
