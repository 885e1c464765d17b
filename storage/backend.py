"""What differs between SQLite and PostgreSQL."""

from contextlib import AbstractContextManager
from datetime import datetime
from typing import Any, Protocol

import msgspec
from sqlalchemy import Connection, Engine, Table


class Backend(Protocol):
    place: str
    """The database's URL, without secrets."""
    engine: Engine
    write_lock: AbstractContextManager[Any]
    read_lock: AbstractContextManager[Any]

    def begin_reading(self, connection: Connection, *, slow: bool) -> None:
        """Starts a transaction as `Database.reading` describes it."""

    def begin_writing(self, connection: Connection, *, alone: bool, slow: bool) -> None:
        """Starts a transaction as `Database.writing` describes it."""

    def upsert(self, table: Table) -> Any:
        """Returns an INSERT that has `on_conflict_do_nothing` and `on_conflict_do_update`."""

    def now(self, connection: Connection) -> datetime:
        """Returns the time by the one clock that all users of the database share."""

    def last_id(self, connection: Connection, table: Table) -> int:
        """Returns the highest id that a numbered table has ever given out, or 0."""

    def set_last_id(self, connection: Connection, table: Table, last: int) -> None:
        """Makes a numbered table go on after `last`."""


def to_json(value: Any) -> str:
    """Unlike the standard library's, this writes null for a number that JSON cannot hold."""
    return msgspec.json.encode(value, enc_hook=float).decode()
