"""Connecting to PostgreSQL, however its administrator has set it up.

A pooler such as PgBouncer may give each transaction another server connection, which other programs share. So nothing
is left on a connection: no statement is prepared, and each transaction makes its own settings.
"""

import re
from contextlib import AbstractContextManager, nullcontext
from datetime import datetime
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Table, create_engine, event, func, select, text
from sqlalchemy.dialects import postgresql

from storage.backend import to_json
from storage.errors import StorageError
from storage.escaping import escape_text

ABANDONED_SECONDS = 5
"""PostgreSQL ends a transaction that is idle so long, so that a frozen worker cannot keep its locks."""
SLOW_ABANDONED_SECONDS = 60

_SCHEMA_LOCK = 0x41_46_54_45_52
_CONNECTION = {
    # Without these, a server that vanishes from the network holds a worker for many minutes.
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "tcp_user_timeout": 30_000,
}
_SETTINGS = """
SELECT set_config('search_path', quote_ident(%(schema)s), true),
    set_config('idle_in_transaction_session_timeout', %(abandoned)s, true),
    set_config('TimeZone', 'UTC', true),
    set_config('DateStyle', 'ISO', true),
    set_config('extra_float_digits', '3', true),
    CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END
"""
_PATH_ENTRY = re.compile(r'"((?:[^"]|"")*)"|([^\s,]+)')


class Postgresql:
    """The `Backend` of one schema: the first in the user's `search_path`."""

    def __init__(self, url: URL) -> None:
        self.place = _without_secrets(url)
        self.write_lock: AbstractContextManager[Any] = nullcontext()
        self.read_lock: AbstractContextManager[Any] = nullcontext()
        self._schema = ""
        defaults = _CONNECTION | ({"target_session_attrs": "read-write"} if len(_hosts(url)) > 1 else {})
        arguments = {name: value for name, value in defaults.items() if name not in url.query}
        self.engine = create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={**arguments, "client_encoding": "UTF8", "prepare_threshold": None},
            isolation_level="READ COMMITTED",
            json_serializer=to_json,
            hide_parameters=True,
            pool_pre_ping=True,
        )
        event.listen(self.engine, "connect", self._prepare, insert=True)
        event.listen(self.engine, "handle_error", _leave_a_standby)

    def begin_reading(self, connection: Connection, *, slow: bool) -> None:
        connection.execution_options(isolation_level="REPEATABLE READ")
        self._make_settings(connection, slow)

    def begin_writing(self, connection: Connection, *, alone: bool, slow: bool) -> None:
        self._make_settings(connection, slow)
        if alone:
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_SCHEMA_LOCK})")

    def upsert(self, table: Table) -> Any:
        return postgresql.insert(table)

    def now(self, connection: Connection) -> datetime:
        return connection.execute(select(func.clock_timestamp())).scalar_one()

    def last_id(self, connection: Connection, table: Table) -> int:
        sequence = connection.scalar(select(func.pg_get_serial_sequence(table.name, "id")))
        query = f"SELECT last_value - CAST(NOT is_called AS integer) FROM {sequence}"
        return connection.execute(text(query)).scalar_one()

    def set_last_id(self, connection: Connection, table: Table, last: int) -> None:
        statement = text("SELECT setval(pg_get_serial_sequence(:table, 'id'), :next, false)")
        connection.execute(statement, {"table": table.name, "next": last + 1})

    def _make_settings(self, connection: Connection, slow: bool) -> None:
        abandoned = f"{SLOW_ABANDONED_SECONDS if slow else ABANDONED_SECONDS}s"
        connection.exec_driver_sql(_SETTINGS, {"schema": self._schema, "abandoned": abandoned})
        if slow:
            connection.exec_driver_sql("SET LOCAL statement_timeout = 0")

    def _prepare(self, connection: psycopg.Connection[Any], _: Any) -> None:
        self._schema = self._schema or self._first_schema(connection)
        # SQL_ASCII converts nothing, and so holds UTF-8 as it comes.
        if connection.info.parameter_status("server_encoding") not in ("UTF8", "SQL_ASCII"):
            connection.execute("SELECT set_config('client_encoding', current_setting('server_encoding'), true)")
            escape_text(connection, connection.info.encoding)
        connection.rollback()

    def _first_schema(self, connection: psycopg.Connection[Any]) -> str:
        """PostgreSQL passes over a schema that is missing or forbidden, and the next may be another monitor's."""
        query = "SELECT current_schema(), current_user, current_setting('search_path')"
        [(schema, user, path)] = connection.execute(query)
        entries = [quoted.replace('""', '"') or plain.lower() for quoted, plain in _PATH_ENTRY.findall(path)]
        named = [entry.replace("$user", user) for entry in entries if entry != "$user" or schema == user]
        if named[:1] != [schema]:
            raise StorageError(
                f"{self.place}: the search_path is {path!r}, whose first schema does not exist or is closed to {user}; "
                "create it and grant USAGE and CREATE on it, or take it out of the path"
            )
        return schema


def _leave_a_standby(context: Any) -> None:
    """A server that has turned read-only is dropped, so that the next connection looks for the primary."""
    if isinstance(context.original_exception, psycopg.errors.ReadOnlySqlTransaction):
        context.is_disconnect = True


def _hosts(url: URL) -> list[str]:
    """The hosts that the URL's query names, each with its port if it has one."""
    hosts = ",".join(url.normalized_query.get("host", ())).split(",")
    ports = ",".join(url.normalized_query.get("port", ())).split(",")
    if len(ports) != len(hosts):
        return hosts
    return [f"{host}:{port}" if port else host for host, port in zip(hosts, ports, strict=True)]


def _without_secrets(url: URL) -> str:
    shown = url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)
    if url.host:
        return shown
    user, slash, database = shown.rpartition("/") if url.database is not None else (shown, "", "")
    return user + ",".join(_hosts(url)) + slash + database
