"""A market's event log in the database."""

from collections.abc import Collection, Iterable

from monitor.engine.event_log import LogEntry
from storage.database import Database
from storage.event_log import EventLogTable, LogRow, appending
from storage.records import Attachment


class StoredLog:
    """A `LogSource`. Any thread may read it."""

    def __init__(self, database: Database, market: str) -> None:
        self._market = market
        self._table = EventLogTable(database, market)

    def appending(self, entries: Iterable[LogEntry]) -> Attachment:
        """Stores the entries in the transaction of a checkpoint."""
        return appending(self._market, [(*entry[:-2], entry.event_json.decode(), entry.rows) for entry in entries])

    def days(self, first: int) -> list[int]:
        return self._table.days(first)

    def of_day(self, day: int, length: int) -> list[LogEntry]:
        return _entries(self._table.of_day(day, length))

    def with_ids(self, ids: Collection[str], length: int) -> list[LogEntry]:
        return _entries(self._table.with_ids(ids, length))

    def after(self, number: int, length: int) -> list[LogEntry]:
        return _entries(self._table.after(number, length))


def _entries(rows: list[LogRow]) -> list[LogEntry]:
    return [LogEntry._make((*rest, event.encode(), stored_rows)) for *rest, event, stored_rows in rows]
