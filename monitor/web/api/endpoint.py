"""A route as data. The server and the OpenAPI description are both made from these, so they cannot differ."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar, get_args, get_origin, get_type_hints

import msgspec
from aiohttp import web

from monitor.desk.paging import LARGEST_PAGE, Request
from monitor.domain.errors import InputError

PREFIX = "/api/v1"
BODY = "body"

Answerer = TypeVar("Answerer", bound=Callable[..., Any])
Cost = Literal["sql", "figures", "slow"]
"""Each has its own threads, so that a slow answer holds up no quick one."""


class Format(Request, frozen=True, kw_only=True):
    format: Literal["json", "csv"] = "json"


class Download(NamedTuple):
    """An answer that is a file to save."""

    name: str
    media_type: str
    content: bytes


@dataclass(frozen=True)
class Endpoint:
    """A route and the function that answers it.

    `answer` takes a `Resolver`, then structs whose fields are the route's parameters, and for a POST a `body`. Its
    return annotation and its docstring describe the route.
    """

    method: str
    path: str
    answer: Callable[..., Any]
    cost: Cost
    writes: bool

    @cached_property
    def argument_types(self) -> dict[str, Any]:
        """The types of the arguments of `answer` after the first, by name."""
        hints = get_type_hints(self.answer, include_extras=True)
        return {name: hints[name] for name in list(inspect.signature(self.answer).parameters)[1:]}

    @cached_property
    def shape(self) -> Any:
        """The type of the answer."""
        return get_type_hints(self.answer, include_extras=True)["return"]

    @cached_property
    def row(self) -> Any:
        """The type of a row if the answer is a table, like `Paged[AlertRow]`. Otherwise None."""
        table = get_origin(self.shape)
        return get_args(self.shape)[0] if table and "rows" in get_type_hints(table) else None

    @cached_property
    def columns(self) -> list[str]:
        """The fields of a table's rows."""
        return list(get_type_hints(self.row))

    @cached_property
    def parameters(self) -> dict[str, msgspec.structs.FieldInfo]:
        """The route's query and path parameters, by name."""
        structs = [kind for name, kind in self.argument_types.items() if name != BODY] + ([Format] if self.row else [])
        return {field.name: field for kind in structs for field in msgspec.structs.fields(kind)}

    def arguments(self, given: Mapping[str, str], body: bytes) -> dict[str, Any]:
        """The arguments for `answer`, from a request's parameters and body. Raises InputError for a bad one."""
        if self.wants_csv(given) and "limit" in self.parameters:  # An export that silently stops at 50 rows misleads.
            given = {"limit": str(_largest(self.parameters["limit"])), **given}
        return {
            name: _decoded(body, kind) if name == BODY else struct_from(given, kind)
            for name, kind in self.argument_types.items()
        }

    def wants_csv(self, given: Mapping[str, str]) -> bool:
        return self.row is not None and struct_from(given, Format).format == "csv"


class Endpoints(list[Endpoint]):
    """A module's routes. `get` and `post` decorate the functions that answer them."""

    def get(self, path: str, cost: Cost = "figures") -> Callable[[Answerer], Answerer]:
        return self._adding("GET", path, cost, writes=False)

    def post(self, path: str, cost: Cost, *, writes: bool = False) -> Callable[[Answerer], Answerer]:
        return self._adding("POST", path, cost, writes)

    def _adding(self, method: str, path: str, cost: Cost, writes: bool) -> Callable[[Answerer], Answerer]:
        def add(answer: Answerer) -> Answerer:
            self.append(Endpoint(method, PREFIX + path, answer, cost, writes))
            return answer

        return add


def parameters_of(request: web.Request, known: Collection[str]) -> dict[str, str]:
    """The request's path and query parameters. Raises InputError for one that is unknown, repeated or not UTF-8."""
    given = dict(request.match_info)
    for key, value in request.query.items():
        if key in given:
            raise InputError(f"{key[:40]!r} is given twice")
        given[key] = value
    try:
        "".join([*given, *given.values()]).encode()
    except UnicodeEncodeError:
        raise InputError("the URL is not UTF-8") from None
    for key in given:
        if key not in known:
            raise InputError(f"{key[:40]!r} is not a parameter of this route; it takes {', '.join(known) or 'none'}")
    return given


def _largest(limit: msgspec.structs.FieldInfo) -> int:
    """The largest value that a route's `limit` allows."""
    return getattr(msgspec.inspect.type_info(limit.type), "le", LARGEST_PAGE)


def struct_from(given: Mapping[str, str], kind: Any) -> Any:
    """The struct `kind`, made from those of the parameters that are its fields."""
    try:
        return msgspec.convert({key: given[key] for key in kind.__struct_fields__ if key in given}, kind, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(_placed(error)) from None


def _decoded(body: bytes, kind: Any) -> Any:
    try:
        return msgspec.json.decode(body.removeprefix(b"\xef\xbb\xbf").strip() or b"{}", type=kind)
    except msgspec.ValidationError as error:
        raise InputError(_placed(error)) from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"the body is not JSON: {error}") from None
    except RecursionError:
        raise InputError("the body is nested too deeply") from None


def _placed(error: msgspec.ValidationError) -> str:
    """The error as `place: cause`."""
    cause, _, place = str(error).partition(" - at `$.")
    return f"{place.rstrip('`')[:200]}: {cause[:300]}" if place else cause[:300]
