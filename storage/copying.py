"""Copying every table of one database into another, of either kind."""

from collections.abc import Callable, Iterator

from sqlalchemy import Connection, Table, func, insert, select

from storage.database import Database
from storage.errors import StorageError
from storage.records import Row
from storage.tables import leases, metadata

ROWS_AT_ONCE = 2_000
BYTES_AT_ONCE = 16_000_000
ROWS_FETCHED = 100
"""Few, as a part of a checkpoint may take megabytes."""


def copied_tables() -> list[Table]:
    """Every table after those that it refers to, but for the leases, which belong to running processes."""
    return [table for table in metadata.sorted_tables if table is not leases]


def copy_database(
    source: Database, target: Database, on_progress: Callable[[int, int], None] = lambda done, total: None
) -> dict[str, int]:
    """Copies one moment of `source` into `target` in one transaction, and returns the rows copied by table.

    Both must have this release's schema, and `target` no rows. `on_progress` is given the rows done, and those in all.
    """
    tables = copied_tables()
    with source.reading(slow=True) as reader, target.writing(alone=True, slow=True) as writer:
        if used := next((table.name for table in tables if _count(writer, table)), None):
            raise StorageError(f"{target.place} is not empty: it has {used}. Copy into a new database or schema")
        counts = {table.name: _count(reader, table) for table in tables}
        done = 0
        for table in tables:
            for rows in _stored_rows(reader, table):
                writer.execute(insert(table), rows)
                done += len(rows)
                on_progress(done, sum(counts.values()))
            if _count(writer, table) != counts[table.name]:
                raise StorageError(f"{target.place} did not keep every row of {table.name}, so nothing was copied")
            if table.autoincrement_column is not None:
                target.backend.set_last_id(writer, table, source.backend.last_id(reader, table))
    return counts


def _count(connection: Connection, table: Table) -> int:
    return connection.execute(select(func.count()).select_from(table)).scalar_one()


def _stored_rows(connection: Connection, table: Table) -> Iterator[list[Row]]:
    """Yields the table's rows some at a time, so that a database of any size fits in memory."""
    rows: list[Row] = []
    size = 0
    for row in connection.execute(select(table).execution_options(yield_per=ROWS_FETCHED)).mappings():
        rows.append(dict(row))
        size += sum(len(value) for value in row.values() if isinstance(value, bytes | str))
        if len(rows) >= ROWS_AT_ONCE or size >= BYTES_AT_ONCE:
            yield rows
            rows = []
            size = 0
    if rows:
        yield rows
