"""Reading explanations back: the latest moves, and their sum over a period."""

from datetime import datetime, timedelta
from heapq import nlargest
from operator import itemgetter
from typing import Annotated

import msgspec

from monitor.archive.archive import Archive
from monitor.desk.attribution import Split, combined, explained_figures
from monitor.desk.explanation import Walk, explanation
from monitor.desk.headline import MOST_LISTED, MOST_MOVERS
from monitor.desk.paging import Request
from monitor.domain.errors import InputError
from monitor.domain.times import to_datetime, to_instant
from monitor.engine.report import Document
from monitor.risk.assess import Assessor
from storage.explanations import ExplanationRow, Explanations
from storage.repository import Repository

MOVES_READ = 500
"""A period's headline comes from its newest so many material moves."""


class MoveQuery(Request, frozen=True, kw_only=True):
    material: bool = True
    before: Annotated[int, msgspec.Meta(ge=0, le=2**62)] | None = None
    """A snapshot's id: the last row's gives the next page."""
    limit: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 20


def moves(repository: Repository, book: str, query: MoveQuery) -> Document:
    """Newest first."""
    stored = Explanations(repository.database)
    entries = stored.newest(book, material=query.material, limit=query.limit, before=query.before)
    rows = [
        {**_ends(one.from_snapshot_id, one.snapshot_id), "material": one.material, **one.explanation} for one in entries
    ]
    return {"book": book, "rows": rows}


def period(
    repository: Repository, book: str, since: datetime | None = None, until: datetime | None = None
) -> Document | None:
    """The sum of the moves dated from `since` to `until`, or None before the book's first snapshot.

    Unset, `until` is now and `since` is the start of that UTC day. The answer names the snapshots that it runs between.
    """
    since, until = (moment and to_datetime(to_instant(moment)) for moment in (since, until))
    if since and until and since > until:
        raise InputError("since must not be later than until")
    stored = Explanations(repository.database)
    if (last := stored.last(book, until and until + timedelta(microseconds=1))) is None:
        return None
    since = since or (last.as_of and last.as_of.replace(hour=0, minute=0, second=0, microsecond=0))
    first = stored.opening(last)
    if since and (eve := stored.last(book, since)) and first.snapshot_id < eve.snapshot_id <= last.snapshot_id:
        first = eve
    parts = {cause: combined(total, first.totals.get(cause, {}), -1) for cause, total in last.totals.items()}
    within = stored.newest(book, material=True, limit=MOVES_READ, after=first.snapshot_id, before=last.snapshot_id + 1)
    return {
        **_ends(first.snapshot_id, last.snapshot_id),
        "book": book,
        **msgspec.to_builtins({"since": first.as_of, "as_of": last.as_of}),
        **Split(first.figures, last.figures, parts).changes(),
        "realized_loss": last.realized_loss - first.realized_loss,
        "headline": _merged_headline(within[::-1]),
    }


def between(archive: Archive, book: str, earlier: int, later: int) -> Document:
    """Any two snapshots that are still kept, explained afresh in one step."""
    found = archive.repository.snapshots(ids=[earlier, later], book=book) if 0 < earlier < later < 2**62 else []
    states = [committed.state for one in found if (committed := archive.as_it_was(one.checkpoint_id))]
    if len(states) != 2:
        raise InputError(f"{earlier} and {later} must be an earlier and a later snapshot of book {book[:200]!r}")
    before, after = states
    split = Walk(before, after).split(
        book, explained_figures(found[0].figures), explained_figures(found[1].figures), Assessor()
    )
    return {**_ends(earlier, later), **explanation(book, before, after, split)}


def _ends(earlier: int | None, later: int) -> Document:
    return {"from_snapshot": earlier, "snapshot": later}


def _merged_headline(entries: list[ExplanationRow]) -> Document:
    headlines = [entry.explanation["headline"] for entry in entries]
    sizes = {"defaults": "loss", "retractions": "loss", "dealings": "exposure"}
    merged: Document = {
        kind: nlargest(MOST_LISTED, (item for one in headlines for item in one[kind]), key=itemgetter(size))
        for kind, size in sizes.items()
    }
    movers: dict[str, Document] = {}
    for mover in (mover for one in headlines for mover in one["movers"]):
        known = movers.get(mover["name"], {**mover, "loss_rate_change": 0.0})
        change = known["loss_rate_change"] + mover["loss_rate_change"]
        movers[mover["name"]] = {**known, "hazard": mover["hazard"], "loss_rate_change": change}
    return {
        **merged,
        "counts": {kind: sum(one["counts"][kind] for one in headlines) for kind in sizes},
        "movers": nlargest(MOST_MOVERS, movers.values(), key=lambda mover: abs(mover["loss_rate_change"])),
    }
