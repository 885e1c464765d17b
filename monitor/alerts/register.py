"""Reading and acknowledging alerts."""

from typing import Literal

from monitor.desk.paging import Page, Request, Text
from monitor.domain.errors import InputError
from monitor.engine.report import Document
from storage.alerts import Alerts, Status
from storage.repository import Repository

Kind = Literal["limit", "regime", "market_spreads", "spread_jump", "drift", "silent_feed"]


class AlertQuery(Page, frozen=True, kw_only=True):
    status: Status = "open"
    market: Text | None = None
    book: Text | None = None
    """The empty text picks those about a whole market."""
    kind: Kind | None = None


class Acknowledgement(Request, frozen=True, kw_only=True):
    by: Text = ""
    note: Text = ""


def list_alerts(repository: Repository, query: AlertQuery) -> Document:
    total, rows = Alerts(repository.database).page(
        query.status, query.offset, query.limit, market=query.market, book=query.book, kind=query.kind
    )
    return {"total": total, "offset": query.offset, "rows": rows}


def alert_history(repository: Repository, alert_id: str) -> Document:
    """The alert, with every change to it under `history`."""
    alerts = Alerts(repository.database)
    if not alert_id.isalnum() or not (found := alerts.page("all", id=alert_id)[1]):
        raise InputError(f"there is no alert {alert_id[:40]!r}")
    return {**found[0], "history": alerts.history(alert_id)}


def acknowledge(repository: Repository, alert_id: str, request: Acknowledgement) -> Document:
    """It holds until the alert escalates."""
    alert_history(repository, alert_id)
    Alerts(repository.database).acknowledge(alert_id, request.by, request.note)
    return alert_history(repository, alert_id)
