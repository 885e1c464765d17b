"""Events from files, as JSON Lines."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from monitor.readers.options import ReadOptions


class Chunk(NamedTuple):
    first_line: int
    body: bytes


def read_event_lines(path: Path | str, options: ReadOptions | None = None) -> Iterator[Chunk]:
    line = 1
    with Path(path).open("rb") as file:
        while body := file.read(1 << 20) + file.readline():
            yield Chunk(line, body)
            line += body.count(b"\n")
