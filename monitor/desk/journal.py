"""Reading explanations back: the latest moves, and their sum over a period."""

from datetime import datetime, timedelta
from typing import Annotated, cast

import msgspec

from monitor.archive.archive import Archive
from monitor.desk.attribution import Attribution, combined, explained_figures
from monitor.desk.explanation import Explanation, Waterfall, explanation
from monitor.desk.headline import completed, merged_headline
from monitor.desk.paging import Request, Rows, RowT
from monitor.domain.errors import InputError
from monitor.domain.times import to_datetime, to_instant
from monitor.risk.assess import Assessor
from storage.explanations import Explanations
from storage.repository import Repository

MOVES_READ = 500
"""The most material moves, counted from the newest, that a period's headline is made from."""


class MoveQuery(Request, frozen=True, kw_only=True):
    material: bool = True
    before: Annotated[int, msgspec.Meta(ge=0, le=2**62)] | None = None
    """A snapshot's id: the last row's gives the next page."""
    limit: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 20


class SnapshotExplanation(Explanation):
    from_snapshot: int | None
    snapshot: int


class Move(SnapshotExplanation):
    material: bool


class Moves(Rows[RowT]):
    book: str


def moves(repository: Repository, book: str, query: MoveQuery) -> Moves[Move]:
    """The stored explanations of a book's changes, newest first."""
    stored = Explanations(repository.database)
    entries = stored.newest(book, material=query.material, limit=query.limit, before=query.before)
    rows: list[Move] = [
        {
            "from_snapshot": one.from_snapshot_id,
            "snapshot": one.snapshot_id,
            "material": one.material,
            **cast(Explanation, one.explanation),
            "headline": completed(one.explanation["headline"]),
        }
        for one in entries
    ]
    return {"book": book, "rows": rows}


def period(
    repository: Repository, book: str, since: datetime | None = None, until: datetime | None = None
) -> SnapshotExplanation | None:
    """The sum of the moves dated from `since` to `until`, or None before the book's first snapshot.

    Unset, `until` is now and `since` is the start of that UTC day. The answer names the snapshots that it runs between.
    """
    since = since and to_datetime(to_instant(since))
    until = until and to_datetime(to_instant(until))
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
        "from_snapshot": first.snapshot_id,
        "snapshot": last.snapshot_id,
        "book": book,
        "since": msgspec.to_builtins(first.as_of),
        "as_of": msgspec.to_builtins(last.as_of),
        **Attribution(first.figures, last.figures, parts).changes(),
        "realized_loss": last.realized_loss - first.realized_loss,
        "headline": merged_headline([completed(entry.explanation["headline"]) for entry in reversed(within)]),
    }


def between(archive: Archive, book: str, earlier: int, later: int) -> SnapshotExplanation:
    """Explains afresh, as one change, the move between two of a book's snapshots, given by their ids."""
    found = archive.repository.snapshots(ids=[earlier, later], book=book) if 0 < earlier < later < 2**62 else []
    states = [committed.state for one in found if (committed := archive.as_it_was(one.checkpoint_id))]
    if len(states) != 2:
        raise InputError(f"{earlier} and {later} must be an earlier and a later snapshot of book {book[:200]!r}")
    before, after = states
    attribution = Waterfall(before, after).attribute(
        book, explained_figures(found[0].figures), explained_figures(found[1].figures), Assessor()
    )
    return {"from_snapshot": earlier, "snapshot": later, **explanation(book, before, after, attribution)}
