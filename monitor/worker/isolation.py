"""Finding the record that a market cannot apply or store, so that it becomes a reject and stops nothing.

Checks catch the faults that were foreseen. For any other, what was lost with the failed commit is committed again by
halves. A record is blamed only if it fails alone, and the market can commit without it.
"""

import logging
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace

import msgspec

from monitor.engine.quote_intake import quote_reject
from monitor.ingest.batch import OWN_CLOCK, Batch, RejectedRecord
from monitor.worker.ledger import BrokenStream, LedgerEntry, halves
from storage.errors import Fenced, Unavailable

log = logging.getLogger(__name__)

NO_RECORD_S_FAULT = (Unavailable, Fenced, BrokenStream, MemoryError)
LONGEST_KEPT = 100_000

CommitAlone = Callable[[Sequence[LedgerEntry]], Awaitable[list[RejectedRecord]]]
"""Loads the market as it is stored, applies the entries and commits. It returns their rejects."""


async def commit_apart(entries: Sequence[LedgerEntry], commit: CommitAlone) -> list[RejectedRecord]:
    """Commits the entries in order, with a reject in the place of each record that fails. Returns all the rejects."""
    try:
        return await commit(entries)
    except NO_RECORD_S_FAULT:
        raise
    except Exception as error:
        if not (parts := halves(entries)):
            (entry,) = entries
            if entry.batch.source == OWN_CLOCK or not len(entry.batch):
                raise
            rejects = await commit([entry._replace(batch=_as_rejects(entry.batch, error))])
            place = {"source": entry.batch.source, "offset": rejects[0].offset if rejects else None}
            log.error("a record cannot be applied or stored, and is rejected", exc_info=error, extra=place)
            return rejects
    return [reject for part in parts for reject in await commit_apart(part, commit)]


def _as_rejects(batch: Batch, error: Exception) -> Batch:
    """The batch with each of its events rejected, in text that any database can store."""
    cause = f"the record cannot be applied or stored: {type(error).__name__}: {error}"[:1000]
    rejects = [
        *batch.rejects,
        *(quote_reject(batch, batch.names[quote["name"]], quote, cause) for quote in batch.quotes),
        *(
            RejectedRecord(batch.source, item.offset, cause, msgspec.json.encode(item.event).decode())
            for item in batch.events
        ),
    ]
    plain = [msgspec.structs.replace(one, cause=_ascii(one.cause), record=_ascii(one.record)) for one in rejects]
    return replace(batch, quotes=batch.quotes[:0], events=[], rejects=plain)


def _ascii(text: str) -> str:
    return text[:LONGEST_KEPT].encode("ascii", "backslashreplace").decode().replace("\x00", "\\x00")
