"""From a raw record to typed events, or to the cause of each one's rejection."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from monitor.domain.events import AnyEvent, Unreadable
from monitor.settings.limits import InputLimits

_DECODE = msgspec.json.Decoder(AnyEvent | Unreadable | list[msgspec.Raw]).decode
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+(?:"|\\?\Z)', re.DOTALL)
_TYPES = (
    "default, spread, index, clock, holdings, position, trade, rating, cancel, retraction, emergence, shock, "
    "rates, withdrawal"
)


class Fault(NamedTuple):
    """Why a record, or an item of one, is rejected."""

    cause: str


def parse(record: bytes | None, limits: InputLimits) -> Iterator[tuple[bytes, AnyEvent | Fault]]:
    """The bytes of a record, or of each item if it is an array, with the event or the fault found in them."""
    if record is None:
        yield b"", Fault("the record is null")
        return
    found = _oversize(record, limits) or _decode(record)
    items = [(bytes(raw), _decode(bytes(raw))) for raw in found] if isinstance(found, list) else [(record, found)]
    for raw, item in items:
        if isinstance(item, Unreadable):
            yield item.record.encode() if isinstance(item.record, str) else raw, Fault(item.cause)
        else:
            yield raw, Fault("an array inside an array") if isinstance(item, list) else item


def _decode(record: bytes) -> Any:
    try:
        return _DECODE(record)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        return Fault(_cause(record, error))


def _cause(record: bytes, error: Exception) -> str:
    if not record.strip():
        return "the record is empty"
    message, _, field = str(error).partition(" - at `$.")
    if field == "type`":
        return f"type: {message[:80]}; the types are {_TYPES}"
    if field:
        return f"{field[:-1]}: {message}"
    if "malformed" in message and re.search(rb":\s{0,9}-?(NaN|Infinity)", record):
        return "a number is not finite"
    return message


def _oversize(record: bytes, limits: InputLimits) -> Fault | None:
    if len(record) > limits.record_bytes:
        return Fault(f"the record has {len(record):,} bytes, over input_limits.record_bytes = {limits.record_bytes:,}")
    if record.count(b"{") + record.count(b"[") > limits.nesting and _depth(record) > limits.nesting:
        return Fault(f"the record is nested deeper than input_limits.nesting = {limits.nesting}")
    return None


def _depth(record: bytes) -> int:
    marks = np.frombuffer(_STRING.sub(b"", record), np.uint8) | 0x20  # Makes "[" a "{", and "]" a "}".
    return int(np.cumsum((marks == ord("{")).astype(np.int32) - (marks == ord("}"))).max(initial=0))
