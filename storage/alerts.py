"""Alerts and their history. Only SQL knows which are open, so a restart or a new owner has nothing to recover."""

import hashlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

import msgspec
from sqlalchemy import Connection, bindparam, func, insert, select, update

from storage import outbox
from storage import tables as t
from storage.database import Database
from storage.records import Row

Severity = Literal["info", "warning", "breach"]
Status = Literal["open", "unacknowledged", "resolved", "all"]
Open = Mapping[tuple[str, str], Severity]
"""By kind and subject."""

WHOLE_MARKET = ""
"""The book of an alert that is about no book."""

_IS_OPEN = t.alerts.c.resolved_at.is_(None)
_OPEN_IN_MARKET = select(t.alerts).where(_IS_OPEN, t.alerts.c.market == bindparam("market"))
_OPEN_IN_BOOK = _OPEN_IN_MARKET.where(t.alerts.c.book == bindparam("book"))
_REFRESH = update(t.alerts).where(t.alerts.c.id == bindparam("alert"))
_WITH_STATUS = {
    "open": [_IS_OPEN],
    "unacknowledged": [_IS_OPEN, t.alerts.c.acknowledged_at.is_(None)],
    "resolved": [~_IS_OPEN],
    "all": [],
}


class Finding(NamedTuple):
    """Something that is wrong now."""

    kind: str
    subject: str
    severity: Severity
    message: str
    value: float
    threshold: float


@dataclass(frozen=True)
class Review:
    """An attachment that makes the open alerts of a book, or of a whole market, those that `judge` finds.

    An alert that stays as severe as it was takes the new figure and message, with no revision and no notice.
    """

    market: str
    book: str
    as_of: datetime
    judge: Callable[[Open], Iterable[Finding]]
    receivers: Sequence[str]
    books: Collection[str] | None = None
    """With a whole market: the books that it still has. The alerts of any other are resolved."""

    def __call__(self, connection: Connection, occasion: int) -> None:
        own = {}
        query = _OPEN_IN_BOOK if self.books is None else _OPEN_IN_MARKET
        for row in connection.execute(query, {"market": self.market, "book": self.book}).mappings().all():
            if row["book"] == self.book:
                own[row["kind"], row["subject"]] = row
            elif self.books is not None and row["book"] not in self.books:
                self._resolve(connection, row)
        findings = {found[:2]: found for found in self.judge({key: row["severity"] for key, row in own.items()})}
        for key in sorted(own.keys() - findings.keys()):
            self._resolve(connection, own[key])
        for key, finding in findings.items():
            values = finding._asdict() | {"as_of": self.as_of}
            if (known := own.get(key)) is None:
                self._open(connection, occasion, finding)
            elif finding.severity == known["severity"]:
                if any(known[field] != value for field, value in values.items()):
                    connection.execute(_REFRESH, values | {"alert": known["id"]})
            elif finding.severity == "breach":
                unseen = {"acknowledged_at": None, "acknowledged_by": None}
                self._change(connection, known["id"], "escalated", values | unseen)
            else:
                self._change(connection, known["id"], "eased", values)

    def _open(self, connection: Connection, occasion: int, finding: Finding) -> None:
        identity = msgspec.json.encode([self.market, self.book, finding.kind, finding.subject, self.as_of, occasion])
        row = {"id": hashlib.sha256(identity).hexdigest()[:20], "market": self.market, "book": self.book, "revision": 0}
        times = {"created_at": datetime.now(UTC), "opened_at": self.as_of, "as_of": self.as_of}
        connection.execute(insert(t.alerts), {**row, **times, **finding._asdict()})
        self._change(connection, str(row["id"]), "opened", {})

    def _resolve(self, connection: Connection, alert: Mapping[Any, Any]) -> None:
        message = f"Resolved. Its last message, as of {readable_time(alert['as_of'])}, was: {alert['message']}"
        self._change(connection, alert["id"], "resolved", {"resolved_at": self.as_of, "message": message})

    def _change(self, connection: Connection, alert_id: str, change: str, values: Row) -> None:
        alert = _revised(connection, alert_id, values)
        _note(connection, alert, change, as_of=self.as_of)
        notice = {"id": f"{alert_id}-{alert['revision']}", "change": change, "as_of": self.as_of, "alert": alert}
        outbox.add(connection, self.receivers, msgspec.to_builtins(notice))


class Alerts:
    """Reads and acknowledges alerts. Rows come back ready for JSON, with times as text."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def page(self, status: Status, offset: int = 0, limit: int | None = None, **wanted: Any) -> tuple[int, list[Row]]:
        """Returns the count of matching alerts and a page, newest first. `wanted` filters by column, unless None."""
        chosen = [*_WITH_STATUS[status], *(t.alerts.c[key] == one for key, one in wanted.items() if one is not None)]
        newest_first = t.alerts.c.opened_at.desc(), t.alerts.c.created_at.desc(), t.alerts.c.id
        query = select(t.alerts).where(*chosen).order_by(*newest_first).offset(offset).limit(limit)
        with self._database.reading() as connection:
            total = connection.execute(select(func.count()).select_from(t.alerts).where(*chosen)).scalar_one()
            return total, list(map(_plain, connection.execute(query).mappings()))

    def history(self, alert_id: str) -> list[Row]:
        columns = [column for column in t.alert_history.c if column.name != "alert_id"]
        query = select(*columns).where(t.alert_history.c.alert_id == alert_id).order_by(t.alert_history.c.revision)
        with self._database.reading() as connection:
            return list(map(_plain, connection.execute(query).mappings()))

    def acknowledge(self, alert_id: str, author: str, note: str) -> None:
        """Records who acknowledged an alert, with a note. It does nothing if the alert is already acknowledged."""
        unseen = select(t.alerts.c.id).where(t.alerts.c.id == alert_id, t.alerts.c.acknowledged_at.is_(None))
        with self._database.writing() as connection:
            if connection.execute(unseen.with_for_update()).first():
                alert = _revised(
                    connection, alert_id, {"acknowledged_at": datetime.now(UTC), "acknowledged_by": author}
                )
                _note(connection, alert, "acknowledged", message=note, author=author)


def readable_time(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def _revised(connection: Connection, alert_id: str, values: Row) -> Row:
    statement = update(t.alerts).where(t.alerts.c.id == alert_id).values(revision=t.alerts.c.revision + 1, **values)
    return _plain(connection.execute(statement.returning(t.alerts)).mappings().one())


def _note(connection: Connection, alert: Row, change: str, **more: Any) -> None:
    row = {key: alert[key] for key in ("revision", "severity", "message")}
    row |= {"alert_id": alert["id"], "change": change, "created_at": datetime.now(UTC)}
    connection.execute(insert(t.alert_history), row | more)


def _plain(row: Mapping[Any, Any]) -> Row:
    return msgspec.to_builtins({str(key): value for key, value in row.items()})
