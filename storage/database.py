"""Connections and transactions on SQLite and PostgreSQL. Driver errors become `Unavailable` or `StorageError`."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import msgspec
from sqlalchemy import URL, Connection, Engine, StaticPool, Table, create_engine, event, exc, make_url

from storage.errors import StorageError, Unavailable

DEFAULT_FILE = Path("aftershock.db")
DEFAULT_URL = f"sqlite:///{DEFAULT_FILE}"

BUSY_SECONDS = 2
"""How long a write waits for SQLite's lock before it is reported as failed."""

ABANDONED_SECONDS = 5
"""PostgreSQL ends a transaction that is idle so long, so that a frozen worker cannot keep its locks."""

_SCHEMA_LOCK = 0x41_46_54_45_52


class Database:
    def __init__(self, url: str, *, create: bool = True) -> None:
        self._url = _parsed(url)
        self.place = _without_secrets(self._url)
        self.is_sqlite = self._url.get_backend_name() == "sqlite"
        in_memory = self.is_sqlite and self._url.database in (None, "", ":memory:")
        if self.is_sqlite and not in_memory and "uri" not in self._url.query:
            _check_file(Path(self._url.database or ""), create)
        self._engine = _sqlite(self._url, in_memory) if self.is_sqlite else _postgresql(self._url)
        # SQLite makes a waiting writer sleep and poll; a lock hands over at once.
        self._write_lock: AbstractContextManager[Any] = threading.RLock() if self.is_sqlite else nullcontext()
        self._read_lock = self._write_lock if in_memory else nullcontext()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Gives a connection whose queries all see the database at one moment."""
        with self._translated_errors(), self._read_lock, self._engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self, *, alone: bool = False) -> Iterator[Connection]:
        """Gives a connection in one transaction. Transactions opened with `alone` run one at a time."""
        with self._translated_errors(), self._write_lock, self._engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif alone:
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_SCHEMA_LOCK})")
            yield connection

    def upsert(self, table: Table) -> Any:
        """An INSERT that has `on_conflict_do_nothing` and `on_conflict_do_update`."""
        if self.is_sqlite:
            from sqlalchemy.dialects import sqlite

            return sqlite.insert(table)
        from sqlalchemy.dialects import postgresql

        return postgresql.insert(table)

    def close(self) -> None:
        with self._read_lock:  # A database in memory has one connection, which another thread may be using.
            self._engine.dispose()

    @contextmanager
    def _translated_errors(self) -> Iterator[None]:
        try:
            yield
        except exc.TimeoutError:
            raise Unavailable(f"{self.place}: every connection is busy") from None
        except exc.DBAPIError as error:
            # Class 25 holds a standby's "read-only transaction" and the timeout on an abandoned one.
            transient = isinstance(error, exc.OperationalError | exc.InterfaceError) or error.connection_invalidated
            transient = transient or str(getattr(error.orig, "sqlstate", "")).startswith("25")
            cause = " ".join(str(error.orig).split())[:300]
            raise (Unavailable if transient else StorageError)(f"{self.place}: {cause}") from None


def _parsed(url: str) -> URL:
    try:
        parsed = make_url(url)
    except (exc.ArgumentError, ValueError):
        raise StorageError(
            "not a database URL; write sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE"
        ) from None
    if "@" in (parsed.host or ""):
        raise StorageError("the database URL has more than one @; write one in a password as %40")
    backend = parsed.drivername.partition("+")[0]
    if backend not in ("sqlite", "postgresql", "postgres"):
        raise StorageError(f"{backend} is not supported; use SQLite or PostgreSQL")
    return parsed.set(drivername="sqlite" if backend == "sqlite" else "postgresql+psycopg")


def _check_file(path: Path, create: bool) -> None:
    if not create and not path.exists():
        raise StorageError(f"there is no database at {path}; name one with --db")
    if path.is_dir() or not path.parent.is_dir():
        raise StorageError(
            f"{path} cannot be a database: " + ("it is a folder" if path.is_dir() else "its folder is missing")
        )


def _without_secrets(url: URL) -> str:
    return url.set(drivername=url.get_backend_name(), query={}).render_as_string(hide_password=True)


def _json(value: Any) -> str:
    """Unlike the standard library's, this writes null for a number that JSON cannot hold."""
    return msgspec.json.encode(value, enc_hook=float).decode()


def _sqlite(url: URL, in_memory: bool) -> Engine:
    # With no isolation level the driver starts no transaction by itself, and ours say which kind they are.
    arguments = {"timeout": BUSY_SECONDS, "isolation_level": None, "check_same_thread": False}
    pool = {"poolclass": StaticPool} if in_memory else {}
    engine = create_engine(url, connect_args=arguments, json_serializer=_json, hide_parameters=True, **pool)

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _: Any) -> None:
        _use_write_ahead_log(connection)
        for pragma in (
            "synchronous = FULL",
            "foreign_keys = ON",
            "journal_size_limit = 67108864",
        ):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _use_write_ahead_log(connection: Any) -> None:
    """When two open a new file at once, SQLite refuses this to one of them without waiting."""
    deadline = time.monotonic() + BUSY_SECONDS
    while time.monotonic() < deadline:
        with suppress(sqlite3.OperationalError):
            connection.execute("PRAGMA journal_mode = WAL")
            return
        time.sleep(0.01)
    connection.execute("PRAGMA journal_mode = WAL")


def _postgresql(url: URL) -> Engine:
    # Without these, a server that vanishes from the network holds a worker for many minutes.
    timeouts = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 5, "tcp_user_timeout": 30_000}
    arguments = {name: value for name, value in timeouts.items() if name not in url.query}
    engine = create_engine(url, connect_args=arguments, json_serializer=_json, hide_parameters=True, pool_pre_ping=True)

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _: Any) -> None:
        connection.execute(f"SET idle_in_transaction_session_timeout = '{ABANDONED_SECONDS}s'")
        connection.execute("SET TIME ZONE 'UTC'")
        connection.commit()

    return engine
