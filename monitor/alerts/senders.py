"""The receivers that are reached over HTTP. A URL may hold a secret, so no error here says anything of it."""

import asyncio
from datetime import UTC, datetime, timedelta
from typing import Any, Protocol

import aiohttp
import msgspec
from yarl import URL

from monitor.settings.alerts import AlertSettings
from storage.alerts import Alerts
from storage.records import Row

RESEND_SECONDS = 60.0
LAPSES_AFTER = timedelta(minutes=10)
"""Alertmanager ends an alert that it has not been sent for so long."""
NEVER_ACCEPTED = (400, 413, 422)
_SEVERITIES = {"info": "info", "warning": "warning", "breach": "critical"}


class NotSent(Exception):
    """A notice did not reach its receiver. Trying again may help."""


class Refused(NotSent):
    """The receiver objects to the notice itself, so trying again would only hold up those behind it."""


class Sender(Protocol):
    reminder: Row | None
    """A notice that it must be given every `RESEND_SECONDS`."""

    async def send(self, notice: Row) -> None:
        """Returns once the receiver has it, or raises `NotSent`."""

    async def close(self) -> None: ...


class Webhook:
    """Posts each notice as JSON to a URL."""

    reminder: Row | None = None

    def __init__(self, url: str) -> None:
        self._url = url
        self._session: aiohttp.ClientSession | None = None

    async def send(self, notice: Row) -> None:
        await self._post(notice, {"Idempotency-Key": notice["id"]})

    async def close(self) -> None:
        if self._session is not None:
            await self._session.close()

    async def _post(self, document: Any, headers: dict[str, str]) -> None:
        self._session = self._session or aiohttp.ClientSession(headers={"Content-Type": "application/json"})
        body = msgspec.json.encode(document)
        try:
            async with self._session.post(self._url, data=body, headers=headers, allow_redirects=False) as response:
                status = response.status
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise NotSent(type(error).__name__) from None
        if not 200 <= status < 300:
            raise (Refused if status in NEVER_ACCEPTED else NotSent)(f"HTTP status {status}")


class Alertmanager(Webhook):
    """Posts alerts to Prometheus Alertmanager.

    It forgets alerts that are not repeated, so a reminder sends it all that are open when the reminder's turn comes.
    """

    reminder: Row | None = {"id": "reminder"}

    def __init__(self, url: str, alerts: Alerts) -> None:
        base = URL(url)
        path = base.path.rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2/alerts"
        super().__init__(str(base.with_path(path).with_query(base.query)))
        self._alerts = alerts

    async def send(self, notice: Row) -> None:
        if notice == self.reminder:
            posts = [_postable(alert) for alert in (await asyncio.to_thread(self._alerts.page, "open"))[1]]
        else:
            alert = notice["alert"]
            posts = [_postable(alert, ended=notice["change"] == "resolved")]
            if notice["change"] in ("escalated", "eased"):  # With another severity label it is another alert there.
                other = "warning" if alert["severity"] == "breach" else "breach"
                posts.append(_postable({**alert, "severity": other}, ended=True))
        if posts:
            await self._post(posts, {})


def http_senders(settings: AlertSettings, alerts: Alerts) -> dict[str, Sender]:
    """The senders that the settings give a URL for, by the name of their receiver."""
    senders: dict[str, Sender] = {}
    if settings.webhook_url:
        senders["webhook"] = Webhook(settings.webhook_url)
    if settings.alertmanager_url:
        senders["alertmanager"] = Alertmanager(settings.alertmanager_url, alerts)
    return senders


def _postable(alert: Row, *, ended: bool = False) -> Row:
    """An alert in the form that Alertmanager's API takes."""
    now = datetime.now(UTC)
    labels = {key: alert[key] for key in ("market", "book", "subject") if alert[key]}
    name = "Aftershock" + alert["kind"].title().replace("_", "")
    return {
        "labels": {"alertname": name, "severity": _SEVERITIES[alert["severity"]], **labels},
        "annotations": {"summary": alert["message"], "id": alert["id"]},
        "startsAt": min(datetime.fromisoformat(alert["created_at"]), now),
        "endsAt": now if ended else now + LAPSES_AFTER,
    }
