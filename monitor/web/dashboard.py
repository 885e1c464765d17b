"""The dashboard's files. They hold nothing of the books, so they need no token; the page asks for one itself."""

import asyncio
import base64
import gzip
import hashlib
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from aiohttp import hdrs, web

from monitor.web.access import public

STATIC = Path(__file__).with_name("static")
PAGE = "index.html"
CHARTS = "plotly.js"
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}

routes = web.RouteTableDef()


class Asset(NamedTuple):
    plain: bytes
    packed: bytes
    etag: str


@routes.get("/")
@public
async def page(request: web.Request) -> web.Response:
    response = await _served(request, PAGE)
    response.headers["Content-Security-Policy"] = await asyncio.to_thread(_policy)
    response.headers["Referrer-Policy"] = "same-origin"
    return response


@routes.get("/static/{file:.+}")
@public
async def static(request: web.Request) -> web.Response:
    if (name := request.match_info["file"]) not in _files() or name == PAGE:
        raise web.HTTPNotFound(text="there is no such file")
    return await _served(request, name)


async def _served(request: web.Request, name: str) -> web.Response:
    """The response for a file. A browser must revalidate its copy, so a new release never meets an old script."""
    asset = await asyncio.to_thread(_asset, name)
    headers = {hdrs.ETAG: f'W/"{asset.etag}"', hdrs.CACHE_CONTROL: "no-cache", hdrs.VARY: "Accept-Encoding"}
    if any(tag.value == asset.etag for tag in request.if_none_match or ()):
        return web.Response(status=304, headers=headers)
    headers[hdrs.CONTENT_TYPE] = f"{TYPES[Path(name).suffix]}; charset=utf-8"
    if "gzip" in request.headers.get(hdrs.ACCEPT_ENCODING, ""):
        return web.Response(body=asset.packed, headers={**headers, hdrs.CONTENT_ENCODING: "gzip"})
    return web.Response(body=asset.plain, headers=headers)


@cache
def _files() -> dict[str, Path]:
    """The files that are served, by name. A request picks from this table, and never becomes part of a path."""
    plotly = find_spec("plotly")
    assert plotly is not None and plotly.origin is not None
    own = {path.relative_to(STATIC).as_posix(): path for path in STATIC.rglob("*") if path.suffix in TYPES}
    return {**own, CHARTS: Path(plotly.origin).with_name("package_data") / "plotly.min.js"}


@cache
def _asset(name: str) -> Asset:
    plain = _files()[name].read_bytes()
    return Asset(plain, gzip.compress(plain, 5), hashlib.sha256(plain).hexdigest()[:20])


@cache
def _policy() -> str:
    """The page's Content-Security-Policy.

    Plotly adds an empty style element that it then fills by script, and one for maps. Both are allowed by hash.
    """
    for_maps = re.findall(rb"textContent='(\.maplibregl-[^']*)'", _files()[CHARTS].read_bytes())
    digests = [hashlib.sha256(text).digest() for text in (b"", *for_maps)]
    styles = " ".join(f"'sha256-{base64.b64encode(digest).decode()}'" for digest in digests)
    return (
        f"default-src 'none'; script-src 'self'; style-src 'self' {styles}; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
