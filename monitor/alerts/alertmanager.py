"""Prometheus Alertmanager as a receiver."""

import asyncio
from datetime import UTC, datetime, timedelta

from monitor.alerts.webhooks import Webhook, http_time
from storage.alerts import Alerts
from storage.records import Row

LAPSES_AFTER = timedelta(minutes=10)
"""Alertmanager ends an alert that it has not been sent for so long."""
ENDED_BEFORE = timedelta(seconds=5)
"""It ignores an end that is still ahead of it. This allows for a proxy whose clock is not quite its own."""
_ROUTE = "/api/v2/alerts"
_SEVERITIES = {"info": "info", "warning": "warning", "breach": "critical"}


class Alertmanager(Webhook):
    """Posts alerts to one Alertmanager, with times by that one's own clock.

    It forgets alerts that are not repeated, so a reminder sends it all that are open when the reminder's turn comes.
    """

    reminder: Row | None = {"id": "reminder"}

    def __init__(self, url: str, alerts: Alerts) -> None:
        super().__init__(url)
        root = self._url.path.rstrip("/").removesuffix(_ROUTE)
        self._health_url = self._url.with_path(f"{root}/-/healthy").with_query(self._url.query)
        self._url = self._url.with_path(root + _ROUTE).with_query(self._url.query)
        self._alerts = alerts

    async def send(self, notice: Row) -> None:
        if notice == self.reminder:
            alerts = [(alert, False) for alert in (await asyncio.to_thread(self._alerts.page, "open"))[1]]
        else:
            alert = notice["alert"]
            alerts = [(alert, notice["change"] == "resolved")]
            if notice["change"] in ("escalated", "eased"):  # With another severity label it is another alert there.
                alerts.append(({**alert, "severity": "warning" if alert["severity"] == "breach" else "breach"}, True))
        if alerts:
            answer = await self._request("GET", self._health_url)
            now = http_time(answer.headers.get("Date")) or datetime.now(UTC)
            await self._post([_postable(alert, now, ended) for alert, ended in alerts], {})


def _postable(alert: Row, now: datetime, ended: bool) -> Row:
    """An alert in the form that Alertmanager's API takes."""
    labels = {key: alert[key] for key in ("market", "book", "subject") if alert[key]}
    name = "Aftershock" + alert["kind"].title().replace("_", "")
    return {
        "labels": {"alertname": name, "severity": _SEVERITIES[alert["severity"]], **labels},
        # A notice that an earlier release queued has no `as_of`.
        "annotations": {"summary": alert["message"], "id": alert["id"], "as_of": alert.get("as_of", "")},
        "startsAt": min(datetime.fromisoformat(alert["created_at"]), now - ENDED_BEFORE),
        "endsAt": now - ENDED_BEFORE if ended else now + LAPSES_AFTER,
    }
