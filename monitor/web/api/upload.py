"""Taking a user's file over HTTP: first to see what it would do, and then for real.

The file goes to disk as it arrives and is read by another process, so events keep their memory and their speed. Nothing
is kept between a preview and its application, which sends the file again, so any worker can answer either.
"""

import asyncio
import os
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Annotated, TypedDict

import msgspec
from aiohttp import hdrs, web
from msgspec import Meta

from monitor.desk.paging import Text
from monitor.domain.errors import InputError
from monitor.domain.times import format_instant, to_instant
from monitor.engine.given_books import share_ratings
from monitor.engine.replay import placed_cause
from monitor.engine.report import Timestamp
from monitor.ingest import conversion
from monitor.ingest.conversion import Conversion, Converted, FileKind
from monitor.ingest.loads import present_of
from monitor.ingest.outgoing import OutgoingEvent, in_lots, outgoing_events
from monitor.readers.events import read_event_lines
from monitor.readers.formats.source import MOST_BYTES
from monitor.readers.options import ReadOptions
from monitor.recorder.market import PERIOD_DAYS
from monitor.web.api.endpoint import PREFIX, parameters_of, struct_from
from monitor.web.api.preview import BookChange, Trial
from monitor.web.api.resolver import At, HorizonAndLevel, Resolver, moment
from monitor.web.exchange import json_response
from monitor.worker.transport import NotDurable
from monitor.worker.worker import Worker

UPLOAD_PATH = f"{PREFIX}/upload"
READING_SECONDS = 600.0
SILENT_SECONDS = 60.0
"""A sender that stalls for so long loses its turn."""
MOST_TRIED_BYTES = 64_000_000
REJECTS_SHOWN = 20


class UploadQuery(HorizonAndLevel, frozen=True, kw_only=True):
    file: Annotated[str, Meta(pattern=r"^(?!\.\.?$)[^/\\\x00]+$", max_length=200, description="The file's name.")]
    kind: Annotated[FileKind | None, Meta(description="Unset: told from the file.")] = None
    flags: Annotated[Text, Meta(description="Reading flags, as for `aftershock check`.")] = ""
    as_of: Annotated[Text | None, Meta(description="The time of a portfolio, or of a table without dates.")] = None
    now: Annotated[Text | None, Meta(description="The preview's `now`, so that later trades still count.")] = None
    apply: Annotated[bool, Meta(description="Without it, nothing changes.")] = False


class UploadAnswer(TypedDict):
    """`rows` are a portfolio's, and `time` is when it, or a table without dates, takes effect.

    `events` counts the records by type. Only a preview has `books`, which are those that would change, and `notices`.
    """

    file: str
    applied: bool
    now: Timestamp
    kind: FileKind
    form: dict[str, str]
    columns: dict[str, str]
    notes: list[str]
    rows: int | None
    time: Timestamp | None
    events: dict[str, int]
    rejected: int
    rejects: list[str]
    books: list[BookChange]
    notices: list[str]


class Uploads:
    """Serves one upload at a time."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._resolver = Resolver(worker)
        self._turn = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [web.post(UPLOAD_PATH, self._upload)]

    async def _upload(self, request: web.Request) -> web.Response:
        query: UploadQuery = struct_from(parameters_of(request, UploadQuery.__struct_fields__), UploadQuery)
        if self._turn.locked():
            raise web.HTTPTooManyRequests(text="another upload is under way", headers={hdrs.RETRY_AFTER: "5"})
        async with self._turn:
            await self._worker.settled()
            with tempfile.TemporaryDirectory(prefix="aftershock-upload-") as temporary:
                events = Path(temporary) / "events.jsonl"
                folder = Path(temporary) / "sent"
                folder.mkdir()
                job = await self._worker.compute(lambda: self._job(query, events))
                await _receive(request, folder / query.file)
                answer = _answer(query, job, await _converted(job, folder))
                if query.apply:
                    await self._apply(events, answer)
                else:
                    await self._worker.compute(lambda: self._preview(events, query, answer))
                return json_response(answer)

    def _job(self, query: UploadQuery, target: Path) -> Conversion:
        settings = self._worker.settings
        states = [one.state for one in self._resolver.every_market(At())]
        as_of, now = (moment(field, getattr(query, field)) for field in ("as_of", "now"))
        present = present_of(max(state.as_of for state in states), self._worker.wall_clock)
        ratings = share_ratings(settings, ReadOptions())[1].ratings
        return Conversion(
            file=query.file,
            target=str(target),
            kind=query.kind,
            flags=query.flags,
            as_of=to_instant(as_of) if as_of else None,
            now=to_instant(now) if now else present,
            ratings=ratings if isinstance(ratings, dict) else None,
            held=[*chain.from_iterable(state.holdings.names for state in states), *settings.names.aliases],
        )

    def _preview(self, events: Path, query: UploadQuery, answer: UploadAnswer) -> None:
        self._check_whole(events, answer)
        answer["events"] = Counter(event.type or "unreadable" for event in self._events(events))
        if events.stat().st_size > MOST_TRIED_BYTES:
            answer["notices"] = ["The file is too large to try first, so what it would change is not known."]
            return
        trial = Trial(self._resolver.every_market(At()), self._worker.decoder)
        trial.play(read_event_lines(events))
        answer["rejected"] = len(trial.rejects)
        answer["rejects"] = trial.rejects[:REJECTS_SHOWN]
        answer["books"] = trial.changes(query.horizon, query.level)
        answer["notices"] = trial.notices()

    async def _apply(self, events: Path, answer: UploadAnswer) -> None:
        """Sends the events in lots, between which other events take their turn."""
        await self._worker.compute(lambda: self._check_whole(events, answer))
        lots = in_lots([self._events(events)], PERIOD_DAYS)
        sent: Counter[str] = Counter()
        while lot := await self._worker.compute(lambda: next(lots, [])):
            try:
                receipt = await self._worker.submit(b"\n".join(event.value for event in lot))
            except NotDurable as error:
                raise NotDurable(f"{error}; {sent.total():,} earlier records were stored, so apply it again") from None
            sent.update(event.type or "unreadable" for event in lot)
            answer["rejected"] += len(receipt.rejects)
            for reject in receipt.rejects[: REJECTS_SHOWN - len(answer["rejects"])]:
                answer["rejects"].append(placed_cause(lot[reject.offset - 1].rejected(reject.cause)))
        answer["events"] = sent

    def _check_whole(self, events: Path, answer: UploadAnswer) -> None:
        """Raises InputError if any part of a portfolio would be rejected, so that no book is loaded alone."""
        for chunk in read_event_lines(events) if answer["kind"] == "portfolio" else ():
            for batch in self._worker.decoder.lines("upload", chunk.body):
                for reject in batch.rejects:
                    raise InputError(f"{answer['file']}: {reject.cause}. No book was changed")

    def _events(self, events: Path) -> Iterator[OutgoingEvent]:
        return outgoing_events("upload", read_event_lines(events), self._worker.settings.input_limits)


async def _receive(request: web.Request, path: Path) -> None:
    """Writes the request's body to the path. Its size is that after any decompression."""
    too_large = f"a file may hold at most {MOST_BYTES:,} bytes; split it"
    size = 0
    try:
        file = path.open("wb")
    except OSError as error:
        raise InputError(f"file: {error.strerror}") from None
    with file:
        while max(size, request.content_length or 0) <= MOST_BYTES:
            try:
                block = await asyncio.wait_for(request.content.readany(), SILENT_SECONDS)
            except TimeoutError:
                raise web.HTTPRequestTimeout(text="the file stopped arriving") from None
            if not block:
                return
            size += await asyncio.to_thread(file.write, block)
    raise web.HTTPRequestEntityTooLarge(MOST_BYTES, size, text=too_large)


async def _converted(job: Conversion, folder: Path) -> Converted:
    """Runs the conversion in the file's folder, so that messages call the file by its own name."""
    # Without -P, a file in that folder could stand in for a module.
    reader = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", conversion.__name__),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        cwd=folder,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )
    try:
        output, _ = await asyncio.wait_for(reader.communicate(msgspec.json.encode(job)), READING_SECONDS)
    except TimeoutError:
        raise InputError(f"{job.file}: it was not read within {READING_SECONDS:.0f} seconds; split it") from None
    finally:
        if reader.returncode is None:
            reader.kill()
            await reader.wait()
    if reader.returncode:
        raise InputError(f"{job.file}: the reader stopped with status {reader.returncode}; the monitor's log says why")
    converted = msgspec.json.decode(output, type=Converted)
    if converted.refused:
        raise InputError(converted.refused)
    return converted


def _answer(query: UploadQuery, job: Conversion, converted: Converted) -> UploadAnswer:
    """The answer so far, once the file has been read."""
    return {
        "file": query.file,
        "applied": query.apply,
        "now": format_instant(job.now),
        "kind": converted.kind,
        "form": converted.form,
        "columns": converted.columns,
        "notes": converted.notes,
        "rows": converted.rows,
        "time": converted.time,
        "events": {},
        "rejected": 0,
        "rejects": [],
        "books": [],
        "notices": [],
    }
