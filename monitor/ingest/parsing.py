"""From raw records to typed events, or to the cause of each one's rejection."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec
import numpy as np

from filters.compiled import Ints
from monitor.events import AnyEvent, Spread, Unreadable
from monitor.settings.limits import InputLimits

_DECODE = msgspec.json.Decoder(AnyEvent | Unreadable | list[msgspec.Raw]).decode
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"', re.DOTALL)
_TYPES = "default, spread, index, clock, position, trade, retraction, emergence, shock"


class Fault(NamedTuple):
    cause: str


@dataclass(frozen=True)
class Parsed:
    """One entry an event: the items of an array are laid out in its place, under its offset."""

    offsets: Ints
    raw: Sequence[bytes | None]
    items: list[Any]
    """Each is an event, an `Unreadable` or a `Fault`."""
    only_quotes: bool


def parse(offsets: Ints, values: Sequence[bytes | None], limits: InputLimits) -> Parsed:
    items = _decode_all(values)
    kinds = set(map(type, items))
    if _check_sizes(values, items, limits, all_objects=kinds == {Spread}):
        kinds = set(map(type, items))
    if list not in kinds:
        return Parsed(offsets, values, items, kinds == {Spread})
    raw: list[bytes | None] = []
    flat: list[Any] = []
    for value, item in zip(values, items, strict=True):
        inner: list[bytes | None] = [bytes(one) for one in item] if type(item) is list else [value]
        raw += inner
        flat += _decode_all(inner) if type(item) is list else [item]
    flat = [Fault("an array inside an array") if type(item) is list else item for item in flat]
    sizes = [len(item) if type(item) is list else 1 for item in items]
    return Parsed(np.repeat(offsets, sizes), raw, flat, set(map(type, flat)) == {Spread})


def _decode_all(values: Sequence[Any]) -> list[Any]:
    items: list[Any] = []
    remaining = iter(values)
    while len(items) < len(values):
        try:
            items.extend(map(_DECODE, remaining))  # Keeps what came before a bad record, and goes on after it.
        except (msgspec.DecodeError, TypeError, UnicodeDecodeError, RecursionError) as error:
            items.append(Fault(_cause(values[len(items)], error)))
    return items


def _cause(value: bytes | None, error: Exception) -> str:
    if value is None:
        return "the record is null"
    if not value.strip():
        return "the record is empty"
    if isinstance(error, UnicodeDecodeError):
        return "the record is not UTF-8"
    message, _, field = str(error).partition(" - at `$.")
    if field == "type`":
        return f"type: {message[:80]}; the types are {_TYPES}"
    if field:
        return f"{field[:-1]}: {message}"
    if re.search(rb":\s*-?(NaN|Infinity)", value) and "malformed" in message:
        return "a number is not finite"
    return message


def _check_sizes(values: Sequence[Any], items: list[Any], limits: InputLimits, *, all_objects: bool) -> bool:
    """Turn records that are too large or too deep into faults, and say whether there were any."""
    if all_objects and max(map(len, values)) <= limits.record_bytes:
        # "[" and "{" differ in one bit.
        openers = np.count_nonzero(np.frombuffer(b"".join(values), np.uint8) | 0x20 == ord("{"))
        if openers - len(values) < limits.nesting:
            return False
    found = False
    for place, value in enumerate(values):
        if value is None:
            continue
        if len(value) > limits.record_bytes:
            cause = f"the record has {len(value):,} bytes, over input_limits.record_bytes = {limits.record_bytes:,}"
        elif value.count(b"{") + value.count(b"[") > limits.nesting and _depth(value) > limits.nesting:
            cause = f"the record is nested deeper than input_limits.nesting = {limits.nesting}"
        else:
            continue
        items[place], found = Fault(cause), True
    return found


def _depth(value: bytes) -> int:
    marks = np.frombuffer(_STRING.sub(b"", value), np.uint8) | 0x20
    return int(np.cumsum((marks == ord("{")).astype(np.int32) - (marks == ord("}"))).max(initial=0))
