"""From a raw record to typed events, or to the cause of each one's rejection."""

import codecs
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec
import numpy as np

from monitor.domain.events import AnyEvent, Unreadable
from monitor.ingest.envelopes import event_of_change, unwrapped
from monitor.ingest.framing import RecordSchema, is_framed, unframed
from monitor.ingest.mapping import FeedMap
from monitor.ingest.spellings import RECORD_TYPES, Fields, plain_fields
from monitor.settings.limits import InputLimits

_DECODE = msgspec.json.Decoder(dict[str, Any] | list[msgspec.Raw]).decode
_DECODE_AS_WRITTEN = msgspec.json.Decoder(AnyEvent).decode
_ENCODE = msgspec.json.Encoder(enc_hook=repr).encode
_JSON_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+(?:"|\\?\Z)', re.DOTALL)


class Fault(NamedTuple):
    """Why a record, or an item of one, is rejected."""

    cause: str

    @classmethod
    def of(cls, error: Exception) -> "Fault":
        """Bad input raises ValueError with its cause. Any other error is one that no check foresaw."""
        if not isinstance(error, ValueError | msgspec.DecodeError):
            return cls(f"the record cannot be used: {type(error).__name__}: {error}")
        message, _, field = str(error).partition(" - at `$.")
        return cls(f"{field[:-1]}: {message}" if field else message)


class Dialect(NamedTuple):
    """What it takes to read a topic's records: its table in the settings, and the registry's schemas by id."""

    feed: FeedMap | None = None
    schemas: Mapping[int, RecordSchema] = {}


OWN_DIALECT = Dialect()


Document = Fields | AnyEvent | Fault
"""An item of a record: its fields as they came, or what could be made of one whose JSON has a fault."""


def event_in(document: Document, feed: FeedMap | None = None) -> AnyEvent | Unreadable | Fault | None:
    """The event in a document, or the fault found in it. None if it holds no event and is not meant to."""
    if not isinstance(document, dict):
        return document
    try:
        fields = _fields(document, feed)
        return None if fields is None else msgspec.convert(fields, RECORD_TYPES[fields["type"]])
    except Exception as error:
        return Fault.of(error)


def as_json(document: Document) -> bytes:
    """How to show a document that came in Avro."""
    try:
        return _ENCODE(document)
    except Exception:
        return ascii(document).encode()


def _fields(document: Fields, feed: FeedMap | None) -> Fields | None:
    """The plain fields of the event in a document, or None if it holds none and is not meant to."""
    row, change = unwrapped(document)
    if row is not None and feed is not None:
        is_deleted = change is not None and change.action == "delete"
        is_wanted = not (is_deleted and feed.ignores_deletes) and feed.wants(row, is_whole=not is_deleted)
        row = feed.fields(row) if is_wanted else None
    if row is not None and change is not None:
        row = event_of_change(row, change)
    return None if row is None else plain_fields(row)


def documents_in(
    record: bytes | None, limits: InputLimits, dialect: Dialect = OWN_DIALECT
) -> list[tuple[bytes, Document]]:
    """The items in a record, each with its JSON, which is empty for one that came in Avro. A tombstone has none."""
    if record is None:
        return []
    if len(record) > limits.record_bytes:
        cause = f"the record has {len(record):,} bytes, over input_limits.record_bytes = {limits.record_bytes:,}"
        return [(record, Fault(cause))]
    try:
        content = unframed(record, dialect.schemas) if is_framed(record) else _as_utf8(record)
    except ValueError as error:
        return [(record, Fault.of(error))]
    if isinstance(content, dict):
        return [(b"", content)]
    if isinstance(content, list):
        return [(b"", one) if isinstance(one, dict) else (record, Fault("Expected an Avro record")) for one in content]
    if content.count(b"{") + content.count(b"[") > limits.nesting and _depth(content) > limits.nesting:
        return [(content, Fault(f"the record is nested deeper than input_limits.nesting = {limits.nesting}"))]
    if isinstance(first := _decode(content), dict):
        return [(content, first)]
    found = _items(content, first)
    if len(found) == 1 and isinstance(found[0][1], Fault) and _is_json_lines(content):
        return [item for line in content.split(b"\n") if line.strip() for item in _items(line, _decode(line))]
    return found


def _as_utf8(record: bytes) -> bytes:
    if record.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return record.decode("utf-16").encode()
    return record.removeprefix(codecs.BOM_UTF8)


def _is_json_lines(text: bytes) -> bool:
    """Whether several of the text's lines open an object or an array. In indented JSON, only the first does."""
    return sum(line.startswith((b"{", b"[")) for line in text.split(b"\n")) > 1


def _items(text: bytes, found: Any) -> list[tuple[bytes, Document]]:
    """The items of JSON, given what `_decode` has `found` in it."""
    items = [(bytes(raw), _decode(bytes(raw))) for raw in found] if isinstance(found, list) else [(text, found)]
    return [(raw, Fault("an array inside an array") if isinstance(item, list) else item) for raw, item in items]


def _decode(text: bytes) -> Any:
    try:
        return _DECODE(text)
    except _JSON_ERRORS as first:
        malformed = first if "malformed" in str(first) or "truncated" in str(first) else None
    try:
        return _DECODE_AS_WRITTEN(text)  # It passes over what is wrong in the fields that are ignored.
    except _JSON_ERRORS as second:
        error = malformed or second
        if not text.strip():
            return Fault("the record is empty")
        if "malformed" in str(error) and re.search(rb":\s{0,9}-?(NaN|Infinity)", text):
            return Fault("a number is not finite")
        return Fault.of(error)


def _depth(record: bytes) -> int:
    marks = np.frombuffer(_STRING.sub(b"", record), np.uint8) | 0x20  # Makes "[" a "{", and "]" a "}".
    return int(np.cumsum((marks == ord("{")).astype(np.int32) - (marks == ord("}"))).max(initial=0))
