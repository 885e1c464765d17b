"""Answering the endpoints over HTTP, off the event loop."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Mapping
from functools import partial

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler

from monitor.web.access import public, read_only
from monitor.web.api import books, firm, history, holdings, markets, morning
from monitor.web.api.endpoint import PREFIX, Download, Endpoint, parameters_of
from monitor.web.api.export import to_csv
from monitor.web.api.openapi import description
from monitor.web.api.resolver import Resolver
from monitor.web.exchange import body_of, encode, json_response
from monitor.worker.worker import Worker

ENDPOINTS = (*markets.endpoints, *firm.endpoints, *books.endpoints, *holdings.endpoints, *history.endpoints)
"""Those that answer in JSON."""
SERVED = (*ENDPOINTS, *morning.endpoints)
MOST_WAITING = 32
ANSWERS_KEPT = 32

Answer = tuple[bytes, dict[str, str]]
"""A body and its headers."""


class Api:
    """Answers the `SERVED` endpoints from one worker."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._resolver = Resolver(worker)
        self._slow_turn = asyncio.Lock()
        self._waiting = 0
        self._slow_answers: OrderedDict[object, Answer] = OrderedDict()

    def routes(self) -> list[web.RouteDef]:
        served = [web.route(one.method, one.path, self._handler(one)) for one in SERVED]
        return [*served, web.get(f"{PREFIX}/openapi.json", _openapi)]

    def _handler(self, endpoint: Endpoint) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            given = parameters_of(request, endpoint.parameters)
            async with body_of(request) as body:
                work = partial(self._answer, endpoint, given, body)
                content, headers = await self._run(endpoint, request, work)
            return web.Response(body=content, headers=headers)

        return handle if endpoint.writes else read_only(handle)

    async def _run(self, endpoint: Endpoint, request: web.Request, work: Callable[[], Answer]) -> Answer:
        """Runs `work` on the threads for the endpoint's cost. Figures wait until the worker has settled."""
        if endpoint.cost == "sql":
            return await asyncio.to_thread(work)
        await self._worker.settled()
        if endpoint.cost == "figures":
            return await self._worker.compute(work)
        return await self._run_slow(request, work, reusable=endpoint.method == "GET" and endpoint.shape is not Download)

    def _answer(self, endpoint: Endpoint, given: Mapping[str, str], body: bytes) -> Answer:
        document = endpoint.answer(self._resolver, **endpoint.arguments(given, body))
        if isinstance(document, Download):
            return document.content, _file_headers(document.name, document.media_type)
        if not endpoint.wants_csv(given):
            return encode(document), {hdrs.CONTENT_TYPE: "application/json"}
        return to_csv(document["rows"], endpoint.columns), {
            **_file_headers(f"{endpoint.path.rpartition('/')[2]}.csv", "text/csv; charset=utf-8"),
            "X-Total-Count": str(document.get("total", len(document["rows"]))),
        }

    async def _run_slow(self, request: web.Request, work: Callable[[], Answer], *, reusable: bool) -> Answer:
        """Runs slow requests one at a time, so that a thread stays free for quick ones.

        A `reusable` answer is given again until a market's checkpoint changes.
        """
        if self._waiting >= MOST_WAITING:
            raise web.HTTPTooManyRequests(text="too many slow requests are waiting", headers={hdrs.RETRY_AFTER: "1"})
        self._waiting += 1
        try:
            async with self._slow_turn:
                if request.transport is None:
                    raise web.HTTPRequestTimeout(text="the caller left while the request waited")
                if not reusable:
                    return await self._worker.compute(work)
                key = request.path_qs, *await asyncio.to_thread(self._checkpoints)
                if key not in self._slow_answers:
                    self._slow_answers[key] = await self._worker.compute(work)
                    if len(self._slow_answers) > ANSWERS_KEPT:
                        self._slow_answers.popitem(last=False)
                return self._slow_answers[key]
        finally:
            self._waiting -= 1

    def _checkpoints(self) -> list[int | None]:
        return [head.checkpoint_id for head in self._worker.repository.heads().values()]


def _file_headers(name: str, media_type: str) -> dict[str, str]:
    return {hdrs.CONTENT_TYPE: media_type, hdrs.CONTENT_DISPOSITION: f'attachment; filename="{name}"'}


@public
async def _openapi(request: web.Request) -> web.Response:
    return json_response(await asyncio.to_thread(description, SERVED))
