"""Thinning old snapshots, and dropping the checkpoints and parts that nothing refers to any more."""

from collections import defaultdict
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection, delete, exists, func, select

from storage.tables import books, checkpoint_parts, checkpoints, explained, explanations, markets, parts, snapshots


class Retention(NamedTuple):
    """Every snapshot is kept for `everything`; then a book's last of each `step` until `steps`; then of each day."""

    everything: timedelta
    step: timedelta
    steps: timedelta


def groups_to_thin(connection: Connection, market: str, retention: Retention, now: datetime) -> list[list[int]]:
    """Returns groups of checkpoint ids. Within a group, each book needs to keep only its last snapshot."""
    old = select(checkpoints.c.id, checkpoints.c.created_at, checkpoints.c.as_of).where(
        checkpoints.c.market == market, ~checkpoints.c.pinned, checkpoints.c.created_at < now - retention.everything
    )
    groups: dict[object, list[int]] = defaultdict(list)
    for checkpoint, created_at, as_of in connection.execute(old):
        step = created_at.timestamp() // retention.step.total_seconds() if created_at > now - retention.steps else None
        groups[as_of and as_of.date(), step].append(checkpoint)
    return [group for group in groups.values() if len(group) > 1]


def thin(connection: Connection, group: list[int]) -> int:
    """Deletes all but each book's last snapshot of these checkpoints, and returns how many went.

    The newest explained snapshot of a book stays, and so do material explanations.
    """
    in_group = snapshots.c.checkpoint_id.in_(group)
    last = select(func.max(snapshots.c.id)).where(in_group).group_by(snapshots.c.book).correlate(None)
    spare = in_group, snapshots.c.id.not_in(last), snapshots.c.id.not_in(select(explained.c.snapshot_id))
    of_spare = explanations.c.snapshot_id.in_(select(snapshots.c.id).where(*spare))
    connection.execute(delete(explanations).where(of_spare, ~explanations.c.material))
    return connection.execute(delete(snapshots).where(*spare)).rowcount


def drop_unused(connection: Connection, market: str, retention: Retention, now: datetime) -> None:
    """Deletes the market's old checkpoints that have no snapshot and await none, and then unused parts."""
    # With the market's row locked, no commit can come to rely on a part that is about to go.
    head = connection.execute(select(markets).where(markets.c.name == market).with_for_update()).one()
    published = {book.name: book.checkpoint_id for book in connection.execute(select(books))}
    assessed = min((published.get(book, first - 1) for book, first in head.books.items()), default=head.checkpoint_id)
    dropped = connection.execute(
        delete(checkpoints).where(
            checkpoints.c.market == market,
            checkpoints.c.id != head.checkpoint_id,
            checkpoints.c.created_at < now - retention.everything,
            ~checkpoints.c.milestone | (checkpoints.c.id <= (assessed or 0)),
            ~exists().where(snapshots.c.checkpoint_id == checkpoints.c.id),
        )
    )
    if dropped.rowcount:
        unused = ~exists().where(checkpoint_parts.c.digest == parts.c.digest)
        connection.execute(delete(parts).where(parts.c.market == market, unused))
