"""The rows of `event_log`, without their market."""

from collections.abc import Collection, Sequence
from typing import Any

from sqlalchemy import BigInteger, Connection, bindparam, insert, select

from storage.database import Database
from storage.records import Attachment
from storage.repository import KEYS_AT_ONCE
from storage.tables import event_log

LogRow = Sequence[Any]
MICROSECONDS_A_DAY = 86_400_000_000

_COLUMNS = [column for column in event_log.c if column.name != "market"]
_OF_MARKET = select(*_COLUMNS).where(event_log.c.market == bindparam("market"))
# The sum keeps the planner off the primary key, which would be a walk through the whole history.
_ROWS = _OF_MARKET.where(event_log.c.number + 0 <= bindparam("length", type_=BigInteger))
_BETWEEN = _ROWS.where(event_log.c.time >= bindparam("first"), event_log.c.time < bindparam("end"))
_WITH_IDS = _ROWS.where(event_log.c.id.in_(bindparam("ids", expanding=True)))
_AFTER = _OF_MARKET.where(event_log.c.number > bindparam("after"), event_log.c.number <= bindparam("length"))
_NEXT_TIME = (
    select(event_log.c.time)
    .where(event_log.c.market == bindparam("market"), event_log.c.time >= bindparam("first"))
    .order_by(event_log.c.time)
    .limit(1)
)


def appending(market: str, rows: Sequence[LogRow]) -> Attachment:
    """Adds the rows in the transaction of a checkpoint."""
    names = [column.name for column in _COLUMNS]

    def append(connection: Connection, checkpoint: int) -> None:
        for first in range(0, len(rows), KEYS_AT_ONCE):
            some = rows[first : first + KEYS_AT_ONCE]
            connection.execute(insert(event_log), [dict(zip(names, row, strict=True), market=market) for row in some])

    return append


class EventLogTable:
    """One market's rows. Each method leaves out those numbered above `length`, and gives the rest by number."""

    def __init__(self, database: Database, market: str) -> None:
        self._database = database
        self._market = market

    def days(self, first: int) -> list[int]:
        """The days from `first` on that have rows. It takes a look-up for each day, however many rows that has."""
        days: list[int] = []
        with self._database.reading() as connection:
            while (
                time := connection.scalar(_NEXT_TIME, {"market": self._market, "first": first * MICROSECONDS_A_DAY})
            ) is not None:
                days.append(time // MICROSECONDS_A_DAY)
                first = days[-1] + 1
        return days

    def of_day(self, day: int, length: int) -> list[LogRow]:
        return self._rows(_BETWEEN, length=length, first=day * MICROSECONDS_A_DAY, end=(day + 1) * MICROSECONDS_A_DAY)

    def with_ids(self, ids: Collection[str], length: int) -> list[LogRow]:
        wanted = list(ids)
        groups = (wanted[first : first + KEYS_AT_ONCE] for first in range(0, len(wanted), KEYS_AT_ONCE))
        return sorted((row for group in groups for row in self._rows(_WITH_IDS, length=length, ids=group)), key=_number)

    def after(self, number: int, length: int) -> list[LogRow]:
        return self._rows(_AFTER, length=length, after=number)

    def _rows(self, query: Any, **values: Any) -> list[LogRow]:
        with self._database.reading() as connection:
            return sorted(connection.execute(query, {"market": self._market, **values}), key=_number)


def _number(row: LogRow) -> int:
    return row[0]
