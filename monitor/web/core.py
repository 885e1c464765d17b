"""Health, metrics, and taking events."""

from typing import TypedDict

from aiohttp import hdrs, web
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from monitor.web.access import granted, is_loopback, public
from monitor.web.exchange import WORKER, body_of, json_response

REJECTS_SHOWN = 100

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
        receipt = await request.app[WORKER].submit(body)
    shown = [RejectedLine(line=reject.offset, cause=reject.cause) for reject in receipt.rejects[:REJECTS_SHOWN]]
    return json_response(EventsAnswer(records=receipt.records, rejected=len(receipt.rejects), rejects=shown))


def _verdict(request: web.Request, quality: str, problems: list[str]) -> web.Response:
    """The answer to a probe: 200, or 503 if there are problems.

    Problems can name books and hosts, so they are left out for a caller who could not read the report.
    """
    settings = request.app[WORKER].settings.http
    trusted = granted(request, settings) or (not settings.read_token and is_loopback(request.remote or ""))
    details = {"problems": problems} if trusted else {}
    return json_response({quality: not problems, **details}, 503 if problems else 200)
