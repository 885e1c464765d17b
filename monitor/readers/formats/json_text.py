"""JSON text, whatever its layout, as chunks of whole lines with one value each."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import msgspec

from monitor.readers.account import shorten

LONGEST_LINE = 16_000_000

_STRING = rb'"(?:[^"\\\n]++|\\.)*+'
# A flat object is one token, which spares a Python step for each of its strings.
_TOKEN = re.compile(rb'\{(?:[^{}\[\]"]++|' + _STRING + rb'")*+\}|' + _STRING + rb'"?|[{}\[\],]')
_LINE_ENDS = bytes.maketrans(b"\r\n", b"  ")


class Chunk(NamedTuple):
    """Whole lines of JSON, and the number of the first."""

    first_line: int
    body: bytes


def unreadable(cause: str, record: str) -> dict[str, str]:
    """The stand-in for what could not be made an event. The decoder rejects it with this cause."""
    return {"type": "unreadable", "cause": cause, "record": shorten(record, 1000)}


def parsed(line: bytes) -> Any:
    """The line's JSON value, or None if it is malformed."""
    try:
        return msgspec.json.decode(line)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def first_lines(head: bytes) -> list[bytes]:
    return [line for line in head.splitlines()[:2000] if line.strip()]


def looks_like_json(head: bytes) -> bool:
    """Whether a file's first block is JSON. One good line is enough, since the first may be a bad one."""
    if re.match(rb"\s*(\{|\[\s*([{\[\]]|\Z))", head):
        return True
    return any(line.lstrip().startswith(b"{") and isinstance(parsed(line), dict) for line in first_lines(head))


def json_chunks(head: bytes, rest: Iterable[bytes]) -> Iterator[Chunk]:
    """A file's first block and the rest, as chunks. JSON Lines keep their line numbers; other values are counted."""
    blocks: Iterable[bytes] = chain([head], rest)
    if _is_document(head):
        blocks = _values(blocks, inside=int(head.lstrip().startswith(b"[")))
    elif b"\n" not in head and b"\r" in head:
        blocks = (block.replace(b"\r", b"\n") for block in blocks)
    line = 1
    for body in _whole_lines(blocks):
        yield Chunk(line, body)
        line += body.count(b"\n")


def _is_document(head: bytes) -> bool:
    """Whether the text is an array or indented JSON, rather than JSON Lines."""
    lines = first_lines(head)
    if not lines or lines[0].lstrip()[:1] not in (b"[", b"{"):
        return False
    if len(lines) == 1:
        return lines[0].lstrip().startswith(b"[")
    if lines[0].strip() == b"[" and lines[-1].strip() == b"]":
        return True
    whole = sum(isinstance(parsed(line), dict | list) for line in lines)
    return parsed(lines[0]) is None and whole < len(lines) / 2 and (whole <= 1 or lines[0].strip() in (b"[", b"{"))


def _whole_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """The blocks, cut again so that each ends with a line. An overlong line becomes an `unreadable` one."""
    held = b""
    skipping = False
    for block in blocks:
        if skipping:
            _, found, block = block.partition(b"\n")
            skipping = not found
        held += block
        if end := held.rfind(b"\n", len(held) - len(block)) + 1:
            yield held[:end]
            held = held[end:]
        elif len(held) > LONGEST_LINE:
            yield _too_long(held, "the line is")
            held = b""
            skipping = True
    if held:
        yield held + b"\n"


def _too_long(text: bytes, what: str) -> bytes:
    cause = f"{what} longer than {LONGEST_LINE:,} bytes"
    return msgspec.json.encode(unreadable(cause, text[:200].decode(errors="replace"))) + b"\n"


def _values(blocks: Iterable[bytes], inside: int) -> Iterator[bytes]:
    """A document's values, one a line. `inside` is their depth: 1 in an array, and otherwise 0.

    It cuts at brackets and commas without parsing, so that a bad value spoils only itself.
    """
    held = b""
    depth = 0
    for block in blocks:
        values, held, depth = _cut(held + block, depth, inside)
        yield b"".join(value.translate(_LINE_ENDS) + b"\n" for value in map(bytes.strip, values) if value)
        if len(held) > LONGEST_LINE:
            yield _too_long(held, "the rest of the file was not read: this value is not closed, or is")
            return
    if held.strip():
        yield held.strip().translate(_LINE_ENDS) + b"\n"
    elif depth:
        yield msgspec.json.encode(unreadable("the file ends before its array does", "")) + b"\n"


def _cut(text: bytes, depth: int, inside: int) -> tuple[list[bytes], bytes, int]:
    """The complete values in a text that starts at `depth`, the text left over, and the depth at which that starts."""
    values = []
    start = 0
    start_depth = depth
    for token in _TOKEN.finditer(text):
        mark = token[0]
        if mark in (b"[", b"{"):
            depth += 1
            is_border = mark == b"[" and depth <= inside
            ends = is_border
        elif mark in (b"]", b"}"):
            is_border = depth <= inside
            depth = max(depth - 1, 0) if mark == b"]" or not is_border else depth
            ends = depth <= inside
        else:
            is_border = mark == b","
            ends = depth <= inside and not mark.startswith(b'"')
        if ends:
            values.append(text[start : token.start() if is_border else token.end()])
            start = token.end()
            start_depth = depth
    return values, text[start:], start_depth
