"""What Kafka Connect and Debezium wrap around a row, and the event that a change to a row amounts to."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from monitor.domain.times import to_date
from monitor.ingest.spellings import Fields, as_number, in_lower_case, unscaled_decimal

ENVELOPE_KEYS = ("payload", "op", "__deleted")
"""A document with none of these is a bare row."""
_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_DATES = ("org.apache.kafka.connect.data.Date", "io.debezium.time.Date")
_REVISED_BY_NAME = ("default", "retraction")
_REVISED = ("trade", "shock", "emergence", *_REVISED_BY_NAME)
"""The types of which a table's row is one event. In any other table, each change to a row is an event of its own."""


class RowChange(NamedTuple):
    action: Literal["insert", "update", "delete"]
    milliseconds: Any
    """When the database made the change, since 1970."""


def unwrapped(document: Fields) -> tuple[Fields | None, RowChange | None]:
    """The row inside any envelopes, or None for a tombstone; and what happened to it, if Debezium says.

    Raises ValueError for an envelope that holds no row.
    """
    if "payload" in document and document.keys() <= {"schema", "payload"}:
        if (payload := _as_declared(document["payload"], document.get("schema"))) is None:
            return None, None
        document = _row(payload, "payload")
    if "op" in document and "type" not in document and ("after" in document or "before" in document):
        operation = document["op"]
        if operation not in ("c", "r", "u", "d"):
            raise ValueError(f"op: {operation!r:.20} is no change to a row")
        source = document.get("source")
        milliseconds = (source.get("ts_ms") if isinstance(source, dict) else None) or document.get("ts_ms")
        if operation == "d":
            return _row(document.get("before"), "before"), RowChange("delete", milliseconds)
        return _row(document.get("after"), "after"), RowChange("update" if operation == "u" else "insert", milliseconds)
    if str(document.get("__deleted")).lower() == "true":
        return document, RowChange("delete", document.get("__source_ts_ms") or document.get("__ts_ms"))
    return document, None


def event_of_change(row: Mapping[str, Any], change: RowChange) -> Fields | None:
    """The fields of the event that a change to a row means, or None if it means nothing.

    Later changes outrank earlier ones, because the time of each is its `revision`. Raises ValueError for a change that
    cannot be matched with the event that it corrects.
    """
    fields = {key: value for key, value in in_lower_case(row).items() if value is not None}
    kind = str(fields.get("type", "")).strip().lower()
    if change.action == "delete":
        return _deletion(kind, fields, change)
    if kind not in _REVISED:
        fields.pop("id", None)
    elif "id" in fields or kind in _REVISED_BY_NAME:
        fields.setdefault("revision", change.milliseconds)
    elif change.action == "update":
        raise ValueError(f"id is missing, so the {kind} that this update corrects cannot be found")
    return fields


def _deletion(kind: str, fields: Fields, change: RowChange) -> Fields | None:
    if kind and kind not in (*_REVISED, "position", "holdings"):
        return None
    if change.milliseconds is None:
        raise ValueError("the row was deleted, but ts_ms does not say when")
    if kind == "position" and fields.get("name"):
        closed = {key: fields[key] for key in ("type", "name", "book", "instrument") if key in fields}
        return closed | {"exposure": 0, "time": change.milliseconds}
    deleted = fields.get("id", fields.get("name") if kind in _REVISED_BY_NAME else None)
    if deleted is None or kind in ("position", "holdings"):
        raise ValueError("the row was deleted, but `before` does not say which event or name it was")
    revision = max(change.milliseconds, (as_number(fields.get("revision")) or 0) + 1)
    return {"type": "cancel", "id": deleted, "time": fields.get("time") or change.milliseconds, "revision": revision}


def _row(value: Any, place: str) -> Fields:
    if not isinstance(value, dict):
        raise ValueError(f"{place}: Expected `object`, got `{'null' if value is None else type(value).__name__}`")
    return value


def _as_declared(value: Any, schema: Any) -> Any:
    """The value with its decimals and dates decoded, which in Connect's JSON only the schema tells from others."""
    if not isinstance(schema, dict):
        return value
    if isinstance(value, dict) and isinstance(fields := schema.get("fields"), list):
        declared = {field.get("field"): field for field in fields}
        return {key: _as_declared(item, declared.get(key)) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_declared(item, schema.get("items")) for item in value]
    if schema.get("name") == _DECIMAL and isinstance(value, str):
        return unscaled_decimal(value, schema["parameters"]["scale"])
    return to_date(value) if schema.get("name") in _DATES and isinstance(value, int) else value
