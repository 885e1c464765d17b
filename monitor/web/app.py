"""The HTTP server."""

import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import NamedTuple

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler

from monitor.domain.errors import InputError
from monitor.web import core, dashboard
from monitor.web.access import Address, guard
from monitor.web.api.serving import Api
from monitor.web.api.upload import Uploads
from monitor.web.exchange import BODY_MEMORY, WORKER, BodyMemory, ErrorAnswer, json_response
from monitor.worker.transport import NotDurable
from monitor.worker.worker import Worker
from storage.errors import Unavailable

LAST_REQUESTS_SECONDS = 2.0
"""When the worker stops, requests under way get so long to finish before they are cancelled."""


def build_app(worker: Worker, address: Address) -> web.Application:
    app = web.Application(middlewares=[_errors_in_json, guard(address, worker.settings.http)])
    app[WORKER] = worker
    app[BODY_MEMORY] = BodyMemory()
    app.on_response_prepare.append(_add_headers)
    for routes in (core.routes, Api(worker).routes(), Uploads(worker).routes(), dashboard.routes):
        app.add_routes(routes)
    return app


class Listener(NamedTuple):
    socket: socket.socket
    address: Address
    """With the port that the system chose, if 0 was asked for."""


@contextmanager
def listening(address: Address) -> Iterator[Listener]:
    """Binds the address for the length of the block. Raises InputError if it cannot."""
    try:
        bound = socket.create_server(address, family=socket.AF_INET6 if ":" in address.host else socket.AF_INET)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise InputError(f"cannot listen on {address}: {cause}; choose another address with --listen") from None
    with bound:
        yield Listener(bound, address._replace(port=bound.getsockname()[1]))


@asynccontextmanager
async def serving(worker: Worker, listener: Listener) -> AsyncIterator[None]:
    """Serves the worker's routes on the listener for the length of the block."""
    app = build_app(worker, listener.address)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=LAST_REQUESTS_SECONDS)
    await runner.setup()
    try:
        await web.SockSite(runner, listener.socket.dup()).start()
        yield
    finally:
        await runner.cleanup()


@web.middleware
async def _errors_in_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    headers = {}
    try:
        return await handler(request)
    except web.HTTPError as error:
        status = error.status
        cause = error.text or error.reason
        headers = {key: value for key, value in error.headers.items() if key != hdrs.CONTENT_TYPE}
    except (InputError, web.RequestPayloadError) as error:
        status = 400
        cause = str(error)
    except (NotDurable, Unavailable) as error:
        status = 503
        cause = str(error)
        headers = {hdrs.RETRY_AFTER: "1"}
    response = json_response(ErrorAnswer(error=cause), status)
    response.headers.update(headers)
    return response


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers[hdrs.SERVER] = "Aftershock"
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers.setdefault(hdrs.CACHE_CONTROL, "no-store")
