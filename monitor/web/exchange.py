"""What handlers share: reaching the monitor, reading a request, and answering in JSON."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any, TypedDict

import msgspec
from aiohttp import web

from monitor.worker.worker import Worker

BODIES_AT_ONCE = 4
"""All bodies in memory together may be as large as so many of the largest."""


class ErrorAnswer(TypedDict):
    error: str


@dataclass
class Held:
    size: int = 0


WORKER = web.AppKey("monitor", Worker)
HELD = web.AppKey("held", Held)


def encode(document: Any) -> bytes:
    return msgspec.json.encode(document, enc_hook=float)


def json_response(document: Any, status: int = 200) -> web.Response:
    """`document` may be bytes that `encode` made off the event loop."""
    body = document if isinstance(document, bytes) else encode(document)
    return web.Response(body=body, status=status, content_type="application/json")


@asynccontextmanager
async def body_of(request: web.Request) -> AsyncIterator[bytes]:
    """The body, counted against the limits for as long as it is in use. Its size is that after any decompression."""
    limit = request.app[WORKER].settings.http.body_bytes
    held = request.app[HELD]
    too_large = f"the body is over http.body_bytes = {limit:,}; send it in parts"
    if (request.content_length or 0) > limit:
        raise web.HTTPRequestEntityTooLarge(limit, request.content_length or 0, text=too_large)
    body = bytearray()
    try:
        async for chunk in request.content.iter_any():
            body += chunk
            held.size += len(chunk)
            if len(body) > limit:
                raise web.HTTPRequestEntityTooLarge(limit, len(body), text=too_large)
            if held.size > BODIES_AT_ONCE * limit:
                raise web.HTTPTooManyRequests(text="too many bodies are waiting", headers={"Retry-After": "1"})
        yield bytes(body)
    finally:
        held.size -= len(body)
