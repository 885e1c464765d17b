"""Connections and transactions on SQLite and PostgreSQL. Driver errors become `Unavailable` or `StorageError`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Table, exc, make_url

from storage.backend import Backend
from storage.errors import StorageError, Unavailable
from storage.sqlite import Sqlite

DEFAULT_FILE = Path("aftershock.db")
DEFAULT_URL = f"sqlite:///{DEFAULT_FILE}"

_SEVERAL_HOSTS = re.compile(r"(postgres[\w+]*://(?:[^@]*@)?)([^@/?]*,[^@/?]*)([/?].*)?")
_HOST_AND_PORT = re.compile(r"\[?(.*?)\]?(?::(\d+))?")


class Database:
    def __init__(self, url: str, *, create: bool = True) -> None:
        self.backend = _backend(_parsed(url), create)
        self.place = self.backend.place

    @contextmanager
    def reading(self, *, slow: bool = False) -> Iterator[Connection]:
        """Gives a connection whose queries all see the database at one moment. `slow` is as for `writing`."""
        with self._translated_errors(), self.backend.read_lock, self.backend.engine.connect() as connection:
            self.backend.begin_reading(connection, slow=slow)
            yield connection

    @contextmanager
    def writing(self, *, alone: bool = False, slow: bool = False) -> Iterator[Connection]:
        """Gives a connection in one transaction.

        Transactions opened with `alone` run one at a time. A `slow` one may have long statements, and long pauses.
        """
        with self._translated_errors(), self.backend.write_lock, self.backend.engine.begin() as connection:
            self.backend.begin_writing(connection, alone=alone, slow=slow)
            yield connection

    def upsert(self, table: Table) -> Any:
        """An INSERT that has `on_conflict_do_nothing` and `on_conflict_do_update`."""
        return self.backend.upsert(table)

    def close(self) -> None:
        with self.backend.read_lock:  # A database in memory has one connection, which another thread may be using.
            self.backend.engine.dispose()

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


def _backend(url: URL, create: bool) -> Backend:
    kind = url.drivername.partition("+")[0]
    if kind == "sqlite":
        return Sqlite(url.set(drivername=kind), create=create)
    if kind not in ("postgresql", "postgres"):
        raise StorageError(f"{kind} is not supported; use SQLite or PostgreSQL")
    from storage.postgresql import Postgresql

    try:
        return Postgresql(url)
    except exc.ArgumentError:
        raise StorageError("the database URL must give each host one port, as a number") from None


def _parsed(url: str) -> URL:
    try:
        parsed = _with_several_hosts(*found.groups("")) if (found := _SEVERAL_HOSTS.fullmatch(url)) else make_url(url)
    except (exc.ArgumentError, ValueError):
        raise StorageError(
            "not a database URL; write sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE"
        ) from None
    if "@" in (parsed.host or ""):
        raise StorageError("the database URL has more than one @; write one in a password as %40")
    return parsed


def _with_several_hosts(start: str, addresses: str, end: str) -> URL:
    """Reads libpq's `host:port,host:port`, which SQLAlchemy takes only in the query."""
    matches = filter(None, map(_HOST_AND_PORT.fullmatch, addresses.split(",")))
    hosts, ports = zip(*(match.groups("") for match in matches), strict=True)
    return make_url(start + end).update_query_dict({"host": ",".join(hosts), "port": ",".join(ports)})
