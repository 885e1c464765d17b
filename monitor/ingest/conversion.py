"""Turning any file into JSON Lines of events, as a program of its own.

A live monitor runs it on an upload. Reading a large table holds the interpreter for seconds and takes much memory, so
in the monitor's own process it would hold up events. The program takes a `Conversion` on standard input, and prints a
`Converted`.
"""

import os
import shlex
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import msgspec

from monitor.domain.errors import InputError
from monitor.domain.times import format_instant
from monitor.ingest.loads import load_events
from monitor.readers.events import Chunk, encoded, table_chunks
from monitor.readers.formats.source import check_size
from monitor.readers.meanings.kinds import holds_portfolio
from monitor.readers.meanings.portfolio import portfolios_in
from monitor.readers.meanings.timing import time_column
from monitor.readers.opening import OpenFile, collector_paused
from monitor.readers.options import PER_FILE, ReadOptions
from monitor.readers.tables.table import Table

FileKind = Literal["portfolio", "events"]
NICENESS = 10


class Conversion(msgspec.Struct, frozen=True, kw_only=True):
    """`file` is read, and `target` is written. `flags` are reading flags, as they are typed after a command."""

    file: str
    target: str
    kind: FileKind | None
    flags: str
    as_of: int | None
    """The time of a portfolio, and of events in a table that has no dates."""
    now: int
    """It stands in where neither `as_of` nor the file gives a time."""
    ratings: dict[str, float] | None
    held: list[str]


class Converted(msgspec.Struct, kw_only=True):
    """How the file was read, or why it was `refused`. `rows` and `time` are those of a portfolio's newest date."""

    refused: str | None = None
    kind: FileKind = "events"
    form: dict[str, str] = {}
    columns: dict[str, str] = {}
    notes: list[str] = []
    rows: int | None = None
    time: str | None = None


def parse_flags(text: str) -> ReadOptions:
    """The options that typed flags stand for. Those that name another file are refused.

    >>> parse_flags("--set rating=BBB --column='exposure=Market Value'").column
    ['exposure=Market Value']
    """
    try:
        words = iter(shlex.split(text))
    except ValueError as error:
        raise InputError(f"flags: {error}") from None
    options: dict[str, Any] = {}
    for word in words:
        flag, equals, value = word.removeprefix("--").partition("=")
        if word == "--merge-bonds":
            options["merge_bonds"] = True
        elif flag in ("lookup", "ratings"):
            raise InputError(
                f"flags: --{flag} names a second file, and an upload is one. Use `aftershock publish --url`, or give "
                "every name a rating with --set rating=BBB and then upload a file of names and ratings"
            )
        elif not word.startswith("--") or flag not in (*PER_FILE, "frozen"):
            known = ", ".join(f"--{one}" for one in (*PER_FILE, "frozen", "merge-bonds"))
            raise InputError(f"flags: {word[:40]!r} is not one of {known}")
        elif not (value := value if equals else next(words, "")):
            raise InputError(f"flags: --{flag} needs a value")
        elif flag != "frozen":
            options.setdefault(flag, []).append(value)
        elif value.isascii() and value.isdigit():
            options[flag] = int(value)
        else:
            raise InputError(f"flags: --frozen takes a number of days, not {value[:40]!r}")
    return ReadOptions(**options)


def convert(job: Conversion) -> Converted:
    """Writes the file's events to the target. A portfolio becomes `holdings` events."""
    converted = Converted()
    try:
        options = replace(parse_flags(job.flags), ratings=job.ratings, held=job.held)
        options.check([job.file])
        with collector_paused(), Path(job.target).open("wb") as target:
            file, chunks = _read(job, options, converted)
            for chunk in chunks:
                target.write(chunk.body if chunk.body.endswith(b"\n") else chunk.body + b"\n")
                check_size(file.account, size=target.tell() if file.holds_events else 0)
    except InputError as error:
        return Converted(refused=str(error))
    account = file.account
    converted.form = account.form
    converted.columns = account.columns
    converted.notes = [*account.notes, *map(str, account.left_out)]
    return converted


def _read(job: Conversion, options: ReadOptions, converted: Converted) -> tuple[OpenFile, Iterable[Chunk]]:
    file = OpenFile(job.file, options)
    if file.holds_events and job.kind != "portfolio":
        if job.as_of is not None:
            raise file.account.refusal("its events have times of their own, so it takes no other")
        return file, file.chunks()
    table = file.table({"portfolio": "exposure", "events": "time", None: None}[job.kind])
    if job.kind == "portfolio" or (job.kind is None and holds_portfolio(table)):
        return file, _holdings(job, table, converted)
    if time_column(table) is None and "time" not in table.options.set:
        converted.time = format_instant(job.now if job.as_of is None else job.as_of)
        return _read(job, replace(options, set=[*options.set, f"time={converted.time}"]), converted)
    if job.as_of is not None and converted.time is None:
        raise table.account.refusal("its rows have dates of their own, so it takes no other")
    return file, table_chunks(table)


def _holdings(job: Conversion, table: Table, converted: Converted) -> Iterable[Chunk]:
    dated = portfolios_in(table)
    events = load_events(job.file, dated, job.as_of, job.now)
    converted.kind = "portfolio"
    converted.rows = len(dated[-1].portfolio)
    converted.time = format_instant(events[-1].instant)
    return encoded([events])


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    sys.stdout.buffer.write(msgspec.json.encode(convert(msgspec.json.decode(sys.stdin.buffer.read(), type=Conversion))))
