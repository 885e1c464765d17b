"""Talking to a running monitor over HTTP."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

import aiohttp
import msgspec
from yarl import URL

from monitor.domain.errors import InputError
from monitor.ingest.batch import RejectedRecord
from monitor.ingest.outgoing import OutgoingEvent
from monitor.web.access import is_loopback

PREFIX = "/api/v1"
CONNECT_SECONDS = 8.0
ANSWER_SECONDS = 600.0
RETRY_SECONDS = 30.0
"""For how long a request is repeated while the monitor says that it is busy, or that a server of its own is away."""


class _TooLarge(InputError):
    pass


class MonitorClient:
    """Its methods raise `InputError` when the monitor cannot be reached or refuses. `monitor_at` gives one."""

    def __init__(self, url: URL, session: aiohttp.ClientSession) -> None:
        self._url = url
        self._session = session

    async def get(self, route: str, **parameters: str) -> Any:
        return await self._ask("GET", route, params=parameters)

    async def post(self, events: Sequence[OutgoingEvent]) -> tuple[int, list[RejectedRecord]]:
        """Returns, once the events are durable, how many were rejected and the first of those."""
        body = b"\n".join(event.value for event in events)
        try:
            answer = await self._ask("POST", "events", data=body, headers={"Content-Type": "application/x-ndjson"})
        except _TooLarge:
            if len(events) == 1:
                raise
            first_count, first_rejects = await self.post(events[: len(events) // 2])
            count, rejects = await self.post(events[len(events) // 2 :])
            return first_count + count, first_rejects + rejects
        return answer["rejected"], [events[one["line"] - 1].rejected(one["cause"]) for one in answer["rejects"]]

    async def _ask(self, method: str, route: str, **options: Any) -> Any:
        deadline = time.monotonic() + RETRY_SECONDS
        while True:
            status, document = await self._request(method, route, **options)
            if status == 200 and isinstance(document, dict):
                return document
            if status not in (429, 503) or time.monotonic() > deadline:
                raise self._refusal(status, document)
            await asyncio.sleep(1)

    async def _request(self, method: str, route: str, **options: Any) -> tuple[int, Any]:
        url = f"{self._url}".rstrip("/") + f"{PREFIX}/{route}"
        try:
            async with self._session.request(method, url, allow_redirects=False, **options) as answer:
                body = await answer.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            raise InputError(f"the monitor at {self._url} cannot be reached: {str(error) or 'no answer'}") from None
        try:
            return answer.status, msgspec.json.decode(body)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return answer.status, None

    def _refusal(self, status: int, document: Any) -> InputError:
        cause = document.get("error") if isinstance(document, dict) else None
        if status in (401, 403):
            cause = "it needs its write token; set AFTERSHOCK_HTTP_WRITE_TOKEN"
        message = f"the monitor at {self._url} answers {status}: {cause or 'that is not the answer of a monitor'}"
        return _TooLarge(message) if status == 413 else InputError(message)


@asynccontextmanager
async def monitor_at(address: str, token: str | None) -> AsyncIterator[MonitorClient]:
    """Gives a client for the monitor at a URL, or at HOST:PORT."""
    if "@" in address:
        raise InputError("--url takes no credentials; set AFTERSHOCK_HTTP_WRITE_TOKEN")
    try:
        url = URL(address if "://" in address else f"http://{address}")
    except ValueError:
        url = URL()
    if url.scheme not in ("http", "https") or not url.host:
        raise InputError(f"--url: {address!r} is not a URL, such as http://127.0.0.1:8750")
    url = url.with_path(url.path.partition(PREFIX)[0])
    async with aiohttp.ClientSession(
        headers={aiohttp.hdrs.AUTHORIZATION: f"Bearer {token.strip()}"} if token else {},
        timeout=aiohttp.ClientTimeout(ANSWER_SECONDS, connect=CONNECT_SECONDS),
        trust_env=not is_loopback(url.host or ""),
    ) as session:
        yield MonitorClient(url, session)
