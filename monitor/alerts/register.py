"""Reading and acknowledging alerts."""

from typing import Any, Literal, TypedDict, cast

from monitor.desk.paging import Page, Paged, Request, Text
from monitor.domain.errors import InputError
from monitor.engine.report import Timestamp
from storage.alerts import Alerts, Severity, Status
from storage.repository import Repository

Kind = Literal["limit", "regime", "market_spreads", "spread_jump", "sector", "drift", "silent_feed", "data"]


class AlertQuery(Page, frozen=True, kw_only=True):
    status: Status = "open"
    market: Text | None = None
    book: Text | None = None
    """The empty text picks those about a whole market."""
    kind: Kind | None = None


class Acknowledgement(Request, frozen=True, kw_only=True):
    by: Text = ""
    note: Text = ""


class AlertRow(TypedDict):
    """`message` and `value` are those of `as_of`, which like `opened_at` and `resolved_at` is in the market's time.

    `book` is empty for an alert about a whole market.
    """

    id: str
    market: str
    book: str
    kind: Kind
    subject: str
    severity: Severity
    message: str
    value: float
    threshold: float
    revision: int
    created_at: Timestamp
    opened_at: Timestamp
    resolved_at: Timestamp | None
    acknowledged_at: Timestamp | None
    acknowledged_by: str | None
    as_of: Timestamp


class AlertDetail(AlertRow):
    history: list[dict[str, Any]]


def list_alerts(repository: Repository, query: AlertQuery) -> Paged[AlertRow]:
    """A page of the alerts that match the query, newest first."""
    total, rows = Alerts(repository.database).page(
        query.status, query.offset, query.limit, market=query.market, book=query.book, kind=query.kind
    )
    return {"total": total, "offset": query.offset, "rows": cast(list[AlertRow], rows)}


def alert_history(repository: Repository, alert_id: str) -> AlertDetail:
    """The alert, with every change to it under `history`."""
    alerts = Alerts(repository.database)
    if not alert_id.isalnum() or not (found := alerts.page("all", id=alert_id)[1]):
        raise InputError(f"there is no alert {alert_id[:40]!r}")
    return {**cast(AlertRow, found[0]), "history": alerts.history(alert_id)}


def acknowledge(repository: Repository, alert_id: str, request: Acknowledgement) -> AlertDetail:
    """Records who has seen an alert, and gives the alert. The acknowledgement holds until the alert escalates."""
    alert_history(repository, alert_id)
    Alerts(repository.database).acknowledge(alert_id, request.by, request.note)
    return alert_history(repository, alert_id)
