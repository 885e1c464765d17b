"""The OpenAPI 3.1 description, made from the endpoints that are served."""

import inspect
from collections.abc import Sequence
from typing import Any

import msgspec

from monitor.engine.report import Document
from monitor.web.api.endpoint import BODY, PREFIX, Download, Endpoint
from monitor.web.api.markets import VERSION
from monitor.web.api.upload import UPLOAD_PATH, UploadAnswer, UploadQuery
from monitor.web.core import EventsAnswer
from monitor.web.exchange import ErrorAnswer

ABOUT = (
    "Money is in the portfolio's currency and times are UTC. Probabilities and hazards are physical, except where a "
    "field's name says `implied` or `risk_neutral`. Later releases may add fields."
)
UPLOAD_FIELDS = msgspec.structs.fields(UploadQuery)
TEXT = {"schema": {"type": "string"}}


class _Schemas:
    """The JSON schemas of some types, which share one set of components."""

    def __init__(self, types: Sequence[Any]) -> None:
        found, self.components = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
        self._by_type = dict(zip(types, found, strict=True))

    def of(self, kind: Any) -> Document:
        return self._by_type[kind]

    def json(self, kind: Any) -> Document:
        return {"application/json": {"schema": self.of(kind)}}


def description(endpoints: Sequence[Endpoint]) -> Document:
    """The OpenAPI document for these endpoints and for the routes that are not endpoints."""
    types = [ErrorAnswer, EventsAnswer, UploadAnswer, *(field.type for field in UPLOAD_FIELDS)]
    for endpoint in endpoints:
        types += [field.type for field in endpoint.parameters.values()]
        types += [] if endpoint.shape is Download else [endpoint.shape]
        types += [endpoint.argument_types[BODY]] if BODY in endpoint.argument_types else []
    schemas = _Schemas(types)
    paths = {endpoint.path: {endpoint.method.lower(): _endpoint_operation(endpoint, schemas)} for endpoint in endpoints}
    tokens = {
        "read": {"type": "http", "scheme": "bearer", "description": "`http.read_token`. Loopback needs none."},
        "write": {"type": "http", "scheme": "bearer", "description": "`http.write_token`. It also reads."},
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "Aftershock", "version": VERSION, "description": ABOUT},
        "paths": paths | {UPLOAD_PATH: {"post": _upload_operation(schemas)}} | _plain_routes(schemas),
        "components": {"schemas": schemas.components, "securitySchemes": tokens},
    }


def _endpoint_operation(endpoint: Endpoint, schemas: _Schemas) -> Document:
    content: Document = {"*/*": {}} if endpoint.shape is Download else schemas.json(endpoint.shape)
    content |= {"text/csv": TEXT} if endpoint.row else {}
    summary = inspect.getdoc(endpoint.answer) or ""
    access = "write" if endpoint.writes else "read"
    operation = _operation(endpoint.answer.__name__, summary, access, content, schemas)
    operation["parameters"] = [_parameter(endpoint.path, field, schemas) for field in endpoint.parameters.values()]
    if BODY in endpoint.argument_types:
        operation["requestBody"] = {"required": True, "content": schemas.json(endpoint.argument_types[BODY])}
    return operation


def _upload_operation(schemas: _Schemas) -> Document:
    summary = "Reads any file that `aftershock check` reads, and says what it would change. With `apply`, it does."
    return _operation("upload", summary, "write", schemas.json(UploadAnswer), schemas) | {
        "parameters": [_parameter(UPLOAD_PATH, field, schemas) for field in UPLOAD_FIELDS],
        "requestBody": {"required": True, "content": {"application/octet-stream": {}}},
    }


def _parameter(path: str, field: msgspec.structs.FieldInfo, schemas: _Schemas) -> Document:
    schema = dict(schemas.of(field.type))
    about = {"description": schema.pop("description")} if "description" in schema else {}
    if "anyOf" in schema:  # A URL has no null: the parameter is left out instead.
        (schema,) = [one for one in schema["anyOf"] if one != {"type": "null"}]
    if not field.required and field.default is not None:
        schema = {**schema, "default": field.default}
    place = "path" if f"{{{field.name}}}" in path else "query"
    return {"name": field.name, "in": place, "required": field.required, **about, "schema": schema}


def _operation(name: str, summary: str, access: str | None, content: Document, schemas: _Schemas) -> Document:
    security: list[Document] = {"read": [{"read": []}, {"write": []}], "write": [{"write": []}]}.get(access or "", [])
    responses = {"200": {"description": "The answer.", "content": content}}
    if access is not None:
        security = [*security, {}]
        responses["default"] = {"description": "What went wrong.", "content": schemas.json(ErrorAnswer)}
    return {"operationId": name, "summary": summary, "security": security, "responses": responses}


def _plain_routes(schemas: _Schemas) -> Document:
    """The paths that take no parameters, and whose bodies are not one typed JSON document."""
    anything = {"application/json": {"schema": {"type": "object"}}}
    taking = "Takes events as JSON Lines. It answers 200 only once they are durable."
    events = _operation("events", taking, "write", schemas.json(EventsAnswer), schemas)
    paths = {f"{PREFIX}/events": {"post": events | {"requestBody": {"content": {"application/x-ndjson": TEXT}}}}}
    for path, name, summary, access, content in (
        (f"{PREFIX}/openapi.json", "openapi", "This description.", None, anything),
        ("/metrics", "metrics", "This worker's Prometheus metrics.", "read", {"text/plain": TEXT}),
        ("/healthz", "healthz", "503 if this worker should be restarted.", None, anything),
        ("/readyz", "readyz", "503 while this worker should get no requests.", None, anything),
    ):
        paths[path] = {"get": _operation(name, summary, access, content, schemas)}
    return paths
