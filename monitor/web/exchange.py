"""What handlers share: reaching the worker, reading a request, and answering in JSON."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any, TypedDict

import msgspec
from aiohttp import web

from monitor.worker.worker import Worker

BODIES_AT_ONCE = 4
"""All bodies in memory together may take this many times `http.body_bytes`."""


class ErrorAnswer(TypedDict):
    error: str


@dataclass
class BodyMemory:
    """The bytes of all request bodies that are in use."""

    size: int = 0


WORKER = web.AppKey("worker", Worker)
BODY_MEMORY = web.AppKey("body_memory", BodyMemory)


def encode(document: Any) -> bytes:
    return msgspec.json.encode(document, enc_hook=float)


def json_response(document: Any, status: int = 200) -> web.Response:
    return web.Response(body=encode(document), status=status, content_type="application/json")


@asynccontextmanager
async def body_of(request: web.Request) -> AsyncIterator[bytes]:
    """The body, counted against the limits for as long as it is in use. Its size is that after any decompression."""
    limit = request.app[WORKER].settings.http.body_bytes
    memory = request.app[BODY_MEMORY]
    too_large = f"the body is over http.body_bytes = {limit:,}; send it in parts"
    if (request.content_length or 0) > limit:
        raise web.HTTPRequestEntityTooLarge(limit, request.content_length or 0, text=too_large)
    body = bytearray()
    try:
        async for chunk in request.content.iter_any():
            body += chunk
            memory.size += len(chunk)
            if len(body) > limit:
                raise web.HTTPRequestEntityTooLarge(limit, len(body), text=too_large)
            if memory.size > BODIES_AT_ONCE * limit:
                raise web.HTTPTooManyRequests(text="too many bodies are waiting", headers={"Retry-After": "1"})
        yield bytes(body)
    finally:
        memory.size -= len(body)
