"""Connecting to SQLite."""

import sqlite3
import threading
import time
from contextlib import AbstractContextManager, nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, StaticPool, Table, create_engine, event
from sqlalchemy.dialects import sqlite

from storage.backend import to_json
from storage.errors import StorageError

BUSY_SECONDS = 2
"""How long a write waits for SQLite's lock before it is reported as failed."""


class Sqlite:
    """The `Backend` of a file, or of a database in memory. Without `create`, the file must exist."""

    def __init__(self, url: URL, *, create: bool) -> None:
        in_memory = url.database in (None, "", ":memory:")
        if not in_memory and "uri" not in url.query:
            _check_file(Path(url.database or ""), create)
        self.place = url.set(query={}).render_as_string(hide_password=True)
        # With no isolation level the driver starts no transaction by itself, and ours say which kind they are.
        arguments = {"timeout": BUSY_SECONDS, "isolation_level": None, "check_same_thread": False}
        pool = {"poolclass": StaticPool} if in_memory else {}
        self.engine = create_engine(url, connect_args=arguments, json_serializer=to_json, hide_parameters=True, **pool)
        event.listen(self.engine, "connect", _prepare)
        # SQLite makes a waiting writer sleep and poll; a lock hands over at once.
        self.write_lock: AbstractContextManager[Any] = threading.RLock()
        self.read_lock: AbstractContextManager[Any] = self.write_lock if in_memory else nullcontext()

    def begin_reading(self, connection: Connection, *, slow: bool) -> None:
        connection.exec_driver_sql("BEGIN")

    def begin_writing(self, connection: Connection, *, alone: bool, slow: bool) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE")

    def upsert(self, table: Table) -> Any:
        return sqlite.insert(table)

    def now(self, connection: Connection) -> datetime:
        return datetime.now(UTC)

    def last_id(self, connection: Connection, table: Table) -> int:
        return connection.exec_driver_sql("SELECT seq FROM sqlite_sequence WHERE name = ?", (table.name,)).scalar() or 0

    def set_last_id(self, connection: Connection, table: Table, last: int) -> None:
        connection.exec_driver_sql("DELETE FROM sqlite_sequence WHERE name = ?", (table.name,))
        connection.exec_driver_sql("INSERT INTO sqlite_sequence (name, seq) VALUES (?, ?)", (table.name, last))


def _check_file(path: Path, create: bool) -> None:
    if not create and not path.exists():
        raise StorageError(f"there is no database at {path}; name one with --db")
    if path.is_dir() or not path.parent.is_dir():
        raise StorageError(
            f"{path} cannot be a database: " + ("it is a folder" if path.is_dir() else "its folder is missing")
        )


def _prepare(connection: Any, _: Any) -> None:
    _use_write_ahead_log(connection)
    for pragma in ("synchronous = FULL", "foreign_keys = ON", "journal_size_limit = 67108864"):
        connection.execute(f"PRAGMA {pragma}")


def _use_write_ahead_log(connection: Any) -> None:
    """When two open a new file at once, SQLite refuses this to one of them without waiting."""
    deadline = time.monotonic() + BUSY_SECONDS
    while time.monotonic() < deadline:
        with suppress(sqlite3.OperationalError):
            connection.execute("PRAGMA journal_mode = WAL")
            return
        time.sleep(0.01)
    connection.execute("PRAGMA journal_mode = WAL")
