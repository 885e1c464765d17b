"""Records in Confluent's framing: a zero byte, a schema's id in four more, and then Avro or JSON."""

from collections.abc import Iterable, Mapping, Sequence
from io import BytesIO
from typing import Any

import msgspec

from monitor.domain.errors import InputError

FRAME_BYTES = 5


class RecordSchema:
    """What the registry says of an id, as the means to read the records that carry it. This one reads JSON."""

    def read(self, payload: bytes) -> Any:
        """Returns JSON as bytes, or else the decoded value. Raises ValueError if the payload does not fit."""
        return payload


class UnusableSchema(RecordSchema):
    """Each of its records is rejected with `cause`."""

    def __init__(self, cause: str) -> None:
        self._cause = cause

    def read(self, payload: bytes) -> Any:
        raise ValueError(self._cause)


class _AvroSchema(RecordSchema):
    def __init__(self, texts: Sequence[str]) -> None:
        import fastavro

        self._read = fastavro.schemaless_reader
        named: dict[str, Any] = {}
        for text in texts:
            self._schema = fastavro.parse_schema(msgspec.json.decode(text), named)

    def read(self, payload: bytes) -> Any:
        stream = BytesIO(payload)
        try:
            value = self._read(stream, self._schema, None)
        except Exception as error:  # What a damaged record raises depends on the type that it breaks off in.
            raise ValueError(f"the record does not fit its Avro schema: {type(error).__name__} {error}") from None
        if stream.tell() < len(payload):
            raise ValueError("the record does not fit its Avro schema: bytes are left over")
        return value if isinstance(value, dict | list) else value.encode() if isinstance(value, str) else [value]


def require_avro() -> None:
    try:
        import fastavro  # noqa: F401
    except ImportError:
        raise InputError("kafka.registry_url needs the extra `avro`: pip install '.[avro]'") from None


def record_schema(schema_id: int, schema_type: str, texts: Sequence[str]) -> RecordSchema:
    """The schema of a registry's `schemaType`, given the texts of those that it refers to, and last its own."""
    if schema_type == "JSON":
        return RecordSchema()
    if schema_type != "AVRO":
        return UnusableSchema(f"schema {schema_id} is {schema_type.capitalize()}, and only Avro and JSON can be read")
    try:
        return _AvroSchema(texts)
    except Exception as error:
        return UnusableSchema(f"schema {schema_id} is not valid Avro: {error}")


def is_framed(record: bytes) -> bool:
    return len(record) >= FRAME_BYTES and record[0] == 0


def schema_ids(records: Iterable[bytes | None]) -> set[int]:
    frames = {record[:FRAME_BYTES] for record in records if record}
    return {int.from_bytes(frame) for frame in frames if is_framed(frame)}


def unframed(record: bytes, schemas: Mapping[int, RecordSchema]) -> Any:
    """What a framed record holds: see `RecordSchema.read`. JSON can be read without its schema."""
    schema_id = int.from_bytes(record[:FRAME_BYTES])
    payload = record[FRAME_BYTES:]
    if (schema := schemas.get(schema_id)) is not None:
        return schema.read(payload)
    if payload.lstrip().startswith((b"{", b"[")):
        return payload
    raise ValueError(f"the record is Avro or Protobuf of schema {schema_id}; Avro needs kafka.registry_url")
