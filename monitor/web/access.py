"""Who may ask what: tokens, and keeping other sites' pages away from a monitor that has none."""

import hashlib
import hmac
import ipaddress
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

from aiohttp import BasicAuth, hdrs, web
from aiohttp.typedefs import Handler, Middleware
from yarl import URL

from monitor.domain.errors import InputError
from monitor.settings.service import HttpSettings

Route = TypeVar("Route", bound=Callable[..., Any])
DEFAULT_LISTEN = "127.0.0.1:8750"


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        host, _, port = text.strip().rpartition(":")
        if not (port.isascii() and port.isdigit() and int(port) < 65536):
            raise InputError(f"{text!r} is not HOST:PORT, such as {DEFAULT_LISTEN}")
        return cls(host.strip("[]") or "127.0.0.1", int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def public(handler: Route) -> Route:
    """Marks a route that needs no token, because it tells nothing about the books."""
    handler.access = "public"  # type: ignore[attr-defined]
    return handler


def read_only(handler: Route) -> Route:
    """Marks a POST that changes nothing, so that the read token will do."""
    handler.access = "read"  # type: ignore[attr-defined]
    return handler


def require_tokens(address: Address, settings: HttpSettings) -> None:
    """Raises InputError if other machines could reach the address and no token is set."""
    if not (is_loopback(address.host) or settings.read_token or settings.write_token):
        raise InputError(
            f"{address} is not a loopback address, so it needs a token: "
            "set AFTERSHOCK_HTTP_READ_TOKEN, and AFTERSHOCK_HTTP_WRITE_TOKEN to take events"
        )


def granted(request: web.Request, settings: HttpSettings) -> str | None:
    """What the request's token allows: "write", "read" or nothing. A browser gives it as the password of Basic."""
    scheme, _, token = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
    if scheme.lower() == "basic":
        try:
            token = BasicAuth.decode(f"Basic {token}", "utf-8").password
        except ValueError:
            return None
    elif scheme.lower() != "bearer":
        return None
    writes = _matches(token.strip(), settings.write_token)
    reads = _matches(token.strip(), settings.read_token)
    return "write" if writes else "read" if reads else None


def guard(address: Address, settings: HttpSettings) -> Middleware:
    """The middleware that lets a request through only if it has the access that its route needs."""
    local = is_loopback(address.host)
    is_open = {"read": local and not settings.read_token}
    is_open["write"] = is_open["read"] and not settings.write_token

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        by_method = "read" if request.method in (hdrs.METH_GET, hdrs.METH_HEAD) else "write"
        needed = getattr(request.match_info.handler, "access", by_method)
        if needed == "public":
            return await handler(request)
        # A browser adds Basic credentials to any page's request by itself, but never a bearer token.
        if not request.headers.get(hdrs.AUTHORIZATION, "").lower().startswith("bearer ") or is_open[needed]:
            _refuse_other_origins(request)
        if (allowed := granted(request, settings)) not in ("write", needed):
            if allowed is not None:
                raise web.HTTPForbidden(text="this needs the write token")
            if not is_open[needed]:
                # The dashboard asks for the token itself, and Basic would put the browser's own prompt in front.
                scheme = "Bearer" if "X-Requested-With" in request.headers else "Basic"
                challenge = {hdrs.WWW_AUTHENTICATE: f'{scheme} realm="Aftershock", charset="UTF-8"'}
                raise web.HTTPUnauthorized(
                    text=f"send the {needed} token: Authorization: Bearer TOKEN", headers=challenge
                )
            _refuse_other_hosts(request)
        return await handler(request)

    return check


def _matches(given: str, token: str | None) -> bool:
    """Whether `given` is the token. Digests are compared, so that the time taken does not show even its length."""
    digests = [hashlib.sha256(text.encode(errors="replace")).digest() for text in (given, (token or "").strip())]
    return hmac.compare_digest(*digests) and bool(given)


def _refuse_other_origins(request: web.Request) -> None:
    origin = request.headers.get(hdrs.ORIGIN)
    if origin is not None and origin.partition("://")[2].lower() != request.host.lower():
        raise web.HTTPForbidden(text="requests from another site's page are refused")


def _refuse_other_hosts(request: web.Request) -> None:
    """Stops DNS rebinding: a page whose name points at 127.0.0.1 has the same origin, but no loopback name."""
    try:
        host = URL(f"//{request.headers.get(hdrs.HOST, 'localhost')}").host or ""
    except ValueError:
        host = ""
    if not is_loopback(host):
        raise web.HTTPForbidden(text="without a token, the Host header must be localhost or a loopback address")
