"""The ways in which feeds spell an event's fields, and the one way that the event types take."""

import base64
import re
from collections.abc import Callable, Mapping
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any, Literal, get_args, get_origin
from uuid import UUID

import msgspec

from monitor.domain.events import AnyEvent, HoldingsRow, Unreadable
from monitor.domain.names import check_text
from monitor.domain.times import format_instant, parse_instant, to_instant

Fields = dict[str, Any]

EVENT_TYPES: dict[str, Any] = {str(kind.__struct_config__.tag): kind for kind in get_args(AnyEvent)}
RECORD_TYPES = EVENT_TYPES | {"unreadable": Unreadable}
LEAST_EPOCH_SECONDS = 10**8
"""March 1973. A smaller count may as well be one of days, so its unit has to be given."""

_FIRST_INSTANT = to_instant(date.min)
_LAST_INSTANT = to_instant(date.max)
_NUMBER = msgspec.json.Decoder(int | float).decode
_DIGITS = re.compile(r"\s*\d{9,19}(\.\d+)?\s*", re.ASCII)
_COMPACT_TIME = re.compile(r"((?:19|20)\d{6})(\d{4}|\d{6})?", re.ASCII)


def plain_fields(given: Mapping[str, Any]) -> Fields:
    """The fields of an event as its type takes them, without unknown ones and nulls. Raises ValueError for a bad one.

    >>> plain_fields({"TYPE": "Spread", "Time": 1577923200000, "name": 7, "bp": "120.5", "tenor": None, "desk": "A"})
    {'type': 'spread', 'time': '2020-01-02T00:00:00Z', 'name': '7', 'bp': 120.5}
    """
    given = in_lower_case(given)
    if (kind := given.get("type")) is None:
        raise ValueError("Object missing required field `type`")
    if (readers := _READERS.get(tag := str(kind).strip().lower())) is None:
        raise ValueError(f"type: Invalid value {kind!r:.60}; the types are {', '.join(EVENT_TYPES)}")
    return {"type": tag, **_read(given, readers)}


def in_lower_case(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The fields under names in lower case. Of two spellings of a name, the one in lower case counts."""
    if "".join(given).islower():
        return given
    return {(lower := key.lower()): given.get(lower, value) for key, value in given.items()}


def as_number(value: Any) -> Any:
    """A number that is given as text or as a decimal; None for blank text. Anything else is returned as it is."""
    if isinstance(value, str):
        try:
            return _NUMBER(text) if (text := value.strip().removeprefix("+")) else None
        except msgspec.DecodeError:
            pass
        try:
            return msgspec.convert(text, float, strict=False)
        except msgspec.ValidationError:
            return value
    if isinstance(value, dict) and value.keys() == {"scale", "value"}:
        value = unscaled_decimal(value["value"], value["scale"])
    return float(value) if isinstance(value, Decimal) else value


def unscaled_decimal(digits: bytes | str, scale: int) -> Decimal:
    """A decimal as Kafka Connect writes it: a whole number in bytes or in Base64, and its count of decimal places."""
    raw = base64.b64decode(digits, validate=True) if isinstance(digits, str) else digits
    return Decimal(f"{int.from_bytes(raw, signed=True)}e{-int(scale)}")


def as_time(value: Any, microseconds: float | None = None) -> Any:
    """A time in ISO 8601, given a date, a time, or a count since 1970 of units that last so many `microseconds`.

    Without a unit, the count's size tells seconds from milliseconds, microseconds and nanoseconds.

    >>> as_time(1577923200.5), as_time("1577923200000000000"), as_time(20200102), as_time("202001021530")
    ('2020-01-02T00:00:00.500000Z', '2020-01-02T00:00:00Z', '20200102', '20200102T1530')
    """
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).isoformat()
    if isinstance(value, date):
        return value.isoformat()
    count = as_number(value) if microseconds or not isinstance(value, str) or _DIGITS.fullmatch(value) else value
    if isinstance(count, bool) or not isinstance(count, int | float):
        return count
    if microseconds is None and (compact := _COMPACT_TIME.fullmatch(str(count))):
        return "T".join(filter(None, compact.groups()))
    return format_instant(_epoch_instant(count, microseconds))


def as_instant(value: Any, microseconds: float | None = None) -> int:
    """The instant of what `as_time` takes, without the detour through text where it can be spared."""
    if type(value) is int and (microseconds or not _COMPACT_TIME.fullmatch(str(value))):
        return _epoch_instant(value, microseconds)
    if isinstance(value, date):
        return to_instant(value)
    check_text("time", text := as_time(value, microseconds))
    return parse_instant(text)


def _epoch_instant(count: float, microseconds: float | None) -> int:
    if microseconds is None:
        if not count >= LEAST_EPOCH_SECONDS:
            raise ValueError(f"{count} is no ISO 8601 time or epoch time; a count of days needs a unit in kafka.feeds")
        microseconds = 1e6 if count < 1e11 else 1e3 if count < 1e14 else 1.0 if count < 1e17 else 1e-3
    instant = count // 1000 if microseconds < 1 else count * int(microseconds)
    if not _FIRST_INSTANT <= instant <= _LAST_INSTANT:
        raise ValueError(f"{str(count)[:40]} is out of range")
    return round(instant)


def as_text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | Decimal | UUID):
        raise ValueError(f"Expected `str`, got `{type(value).__name__}`")
    return str(value)


def _as_id(value: Any) -> str | int:
    """An id is the same as text and as a number, and one beyond 64 bits can be stored only as text."""
    return value if type(value) is int and abs(value) < 2**63 else as_text(value)


def _as_rows(rows: Any) -> Any:
    if not isinstance(rows, list):
        return rows
    plain = []
    for place, row in enumerate(rows):
        try:
            plain.append(_read(in_lower_case(row), _ROW_READERS) if isinstance(row, dict) else row)
        except ValueError as error:
            raise ValueError(f"row {place}, {error}") from None
    return plain


def _as_rates(rates: Any) -> Any:
    return {term: as_number(rate) for term, rate in rates.items()} if isinstance(rates, dict) else rates


def _read(given: Mapping[str, Any], readers: Mapping[str, Callable[[Any], Any]]) -> Fields:
    fields = {}
    for field, value in given.items():
        if value is not None and field in readers:
            try:
                if (plain := readers[field](value)) is not None:
                    fields[field] = plain
            except ValueError as error:
                raise ValueError(f"{field}: {error}") from None
    return fields


def _readers_of(kind: Any) -> dict[str, Callable[[Any], Any]]:
    """What makes each of a type's fields plain."""

    def reader(field: msgspec.structs.FieldInfo) -> Callable[[Any], Any]:
        if field.type in (str, str | None):
            return as_text
        if field.type in (int, float, float | None):
            return as_number
        if get_origin(field.type) is Literal:
            return lambda word: as_text(word).lower()
        return lambda value: value

    by_name = {"time": as_time, "maturity": as_time, "id": _as_id, "rows": _as_rows, "rates": _as_rates}
    return {field.name: by_name.get(field.name) or reader(field) for field in msgspec.structs.fields(kind)}


_READERS = {tag: _readers_of(kind) for tag, kind in RECORD_TYPES.items()}
_ROW_READERS = _readers_of(HoldingsRow)
