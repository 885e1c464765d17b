"""Health, metrics, and taking events."""

import codecs
import re
from typing import TypedDict

from aiohttp import hdrs, web
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from monitor.readers.formats.json_text import parsed
from monitor.web.access import granted, is_loopback, public
from monitor.web.exchange import WORKER, body_of, json_response

REJECTS_SHOWN = 100

_LINE_ENDS = bytes.maketrans(b"\r\n", b"  ")
_TABLE_MARK = re.compile(rb"[,;|\t\x00]")
_JSON_LINE = re.compile(rb'^[ \t]*(\{\s*".*|\[\s*\{.*)', re.MULTILINE)

routes = web.RouteTableDef()


class RejectedLine(TypedDict):
    line: int
    cause: str


class EventsAnswer(TypedDict):
    """`rejected` counts all refused records, and `rejects` lists the first of them."""

    records: int
    rejected: int
    rejects: list[RejectedLine]


@routes.get("/healthz")
@public
async def healthz(request: web.Request) -> web.Response:
    return _verdict(request, "healthy", request.app[WORKER].health.unhealthy())


@routes.get("/readyz")
@public
async def readyz(request: web.Request) -> web.Response:
    return _verdict(request, "ready", request.app[WORKER].health.unready())


@routes.get("/metrics")
async def metrics(request: web.Request) -> web.Response:
    body = generate_latest(request.app[WORKER].metrics.registry)
    return web.Response(body=body, headers={hdrs.CONTENT_TYPE: CONTENT_TYPE_PLAIN_0_0_4})


@routes.post("/api/v1/events")
async def events(request: web.Request) -> web.Response:
    async with body_of(request) as body:
        receipt = await request.app[WORKER].submit(_as_lines(body))
    shown = [RejectedLine(line=reject.offset, cause=reject.cause) for reject in receipt.rejects[:REJECTS_SHOWN]]
    return json_response(EventsAnswer(records=receipt.records, rejected=len(receipt.rejects), rejects=shown))


def _as_lines(body: bytes) -> bytes:
    """The body as JSON Lines. Indented JSON is put on one line, and a table or any other file is refused whole."""
    text = body.removeprefix(codecs.BOM_UTF8).lstrip()
    first_line, _, rest = text.partition(b"\n")
    if first_line.startswith((b"{", b"[")):
        is_indented = rest and parsed(first_line) is None and parsed(text) is not None
        return text.translate(_LINE_ENDS) if is_indented else body
    if not (rest.strip() or _TABLE_MARK.search(first_line)) or _has_json_line(text):
        return body
    raise web.HTTPUnsupportedMediaType(
        text="no line of the body is a JSON event in UTF-8, and nothing was stored. "
        "Send a CSV file, a workbook or any other table with `aftershock publish FILE --url URL`"
    )


def _has_json_line(text: bytes) -> bool:
    return any(isinstance(parsed(found[1]), dict | list) for found in _JSON_LINE.finditer(text))


def _verdict(request: web.Request, quality: str, problems: list[str]) -> web.Response:
    """The answer to a probe: 200, or 503 if there are problems.

    Problems can name books and hosts, so they are left out for a caller who could not read the report.
    """
    settings = request.app[WORKER].settings.http
    trusted = granted(request, settings) or (not settings.read_token and is_loopback(request.remote or ""))
    details = {"problems": problems} if trusted else {}
    return json_response({quality: not problems, **details}, 503 if problems else 200)
