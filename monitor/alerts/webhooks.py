"""Receivers that take each notice as a POST. A URL may hold a secret, so no error here says anything of it."""

import html
import urllib.request
from collections.abc import Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

import aiohttp
import msgspec
from yarl import URL

from monitor.alerts.senders import NotSent, Refused
from monitor.alerts.wording import notice_lines
from storage.records import Row

NEVER_ACCEPTED = (400, 413, 422)


class Webhook:
    """Posts each notice as JSON to a URL, with its words as `text`, which chat services require."""

    reminder: Row | None = None

    def __init__(self, url: str) -> None:
        self._url = URL(url)
        self._session: aiohttp.ClientSession | None = None

    async def send(self, notice: Row) -> None:
        await self._post(self.document(notice), {"Idempotency-Key": notice["id"]})

    def document(self, notice: Row) -> Row:
        """What is posted for a notice."""
        return notice | _slack_text(notice)

    async def close(self) -> None:
        if self._session is not None:
            await self._session.close()

    async def _post(self, document: Any, headers: dict[str, str]) -> None:
        headers = {"Content-Type": "application/json", **headers}
        response = await self._request("POST", self._url, data=msgspec.json.encode(document), headers=headers)
        if not 200 <= response.status < 300:
            failure = Refused if response.status in NEVER_ACCEPTED else NotSent
            raise failure(f"HTTP status {response.status}", _wait_asked_for(response.headers))

    async def _request(self, method: str, url: URL, **options: Any) -> aiohttp.ClientResponse:
        """Returns the answer without its body, whatever its status."""
        self._session = self._session or aiohttp.ClientSession()
        try:
            async with self._session.request(
                method, url, allow_redirects=False, proxy=_proxy(url), **options
            ) as answer:
                return answer
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise NotSent(type(error).__name__) from None


class Slack(Webhook):
    """Posts to one of Slack's incoming webhooks."""

    def document(self, notice: Row) -> Row:
        return _slack_text(notice) | {"parse": "none", "unfurl_links": False, "unfurl_media": False}


class Teams(Webhook):
    """Posts an Adaptive Card to the webhook of a Teams workflow."""

    def document(self, notice: Row) -> Row:
        title, *rest = notice_lines(notice)
        body = [_text_block(title, "Bolder"), *(_text_block(line, "Default") for line in rest)]
        card = {"type": "AdaptiveCard", "version": "1.4", "body": body}
        attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
        return {"type": "message", "attachments": [attachment]}


def http_time(text: str | None) -> datetime | None:
    """The time in a header such as `Date`, or None if it holds none."""
    try:
        time = parsedate_to_datetime(text or "")
    except (ValueError, OverflowError):
        return None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _wait_asked_for(headers: Mapping[str, str]) -> float:
    """The seconds of `Retry-After`, which holds a number of them or a time by the receiver's clock."""
    asked = headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return float(asked)
    if (time := http_time(asked)) is None:
        return 0.0
    return (time - (http_time(headers.get("Date")) or datetime.now(UTC))).total_seconds()


def _proxy(url: URL) -> str | None:
    """By `https_proxy`, `http_proxy`, `all_proxy` and `no_proxy`. aiohttp's own reading would also send `.netrc`."""
    proxies = urllib.request.getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    if not proxy or urllib.request.proxy_bypass(f"{url.host}:{url.port}"):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _slack_text(notice: Row) -> Row:
    """Slack reads mentions and links between < and >, and takes these three escapes."""
    return {"text": html.escape("\n".join(notice_lines(notice)), quote=False), "mrkdwn": False}


def _text_block(text: str, weight: str) -> Row:
    """A text run is not read as Markdown. Two braces would still start a date function, so they are parted."""
    run = {"type": "TextRun", "text": text.replace("{{", "{\u2060{\u2060"), "weight": weight}
    return {"type": "RichTextBlock", "inlines": [run]}
