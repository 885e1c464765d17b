"""Notices that have not reached their receivers."""

from datetime import UTC, datetime, timedelta
from typing import Literal, TypedDict

from monitor.desk.paging import Page, Paged, Text
from storage.alerts import Severity
from storage.outbox import StoredNotice, stored_notices
from storage.repository import Repository

OVERDUE_AFTER = timedelta(minutes=1)
UNTRIED = "no worker has tried to send it; is this receiver still in the settings?"


class UndeliveredQuery(Page, frozen=True, kw_only=True):
    alert: Text | None = None
    """An alert's id."""


class UndeliveredRow(TypedDict):
    """A notice that waits behind one that fails has that one's `cause`. Times are the wall clock's."""

    receiver: str
    notice: str
    alert: str
    market: str
    book: str
    change: str
    severity: Severity
    message: str
    status: Literal["retrying", "given_up"]
    cause: str
    attempts: int
    created_at: datetime
    next_attempt_at: datetime | None
    given_up_at: datetime | None


def list_undelivered(repository: Repository, query: UndeliveredQuery) -> Paged[UndeliveredRow]:
    """A page of the notices that were given up, are held up by a failure, or are overdue. The newest come first."""
    rows: list[UndeliveredRow] = []
    first_in_line: dict[str, StoredNotice] = {}
    for stored in stored_notices(repository.database):
        first = stored if stored.given_up_at else first_in_line.setdefault(stored.receiver, stored)
        overdue = datetime.now(UTC) - first.due_at > OVERDUE_AFTER
        alert = stored.notice.get("alert")
        if alert is None or query.alert not in (None, alert["id"]) or not (first.cause or overdue):
            continue
        rows.append(
            {
                "receiver": stored.receiver,
                "notice": stored.notice["id"],
                "alert": alert["id"],
                "market": alert["market"],
                "book": alert["book"],
                "change": stored.notice["change"],
                "severity": alert["severity"],
                "message": alert["message"],
                "status": "given_up" if stored.given_up_at else "retrying",
                "cause": first.cause or UNTRIED,
                "attempts": stored.attempts,
                "created_at": stored.created_at,
                "next_attempt_at": None if stored.given_up_at else first.due_at,
                "given_up_at": stored.given_up_at,
            }
        )
    return {"total": len(rows), "offset": query.offset, "rows": rows[::-1][query.offset : query.offset + query.limit]}
