"""Notices that wait for their receivers.

Only a receiver's oldest notice can be claimed, and a claim moves its due time on. So each receiver gets its notices in
order and from one worker at a time, and the claim of a worker that dies lapses by itself.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection, delete, func, insert, select, update

from storage.database import Database
from storage.records import Row
from storage.tables import outbox


class Claim(NamedTuple):
    id: int
    notice: Row
    created_at: datetime
    attempts: int
    """With this one."""


class StoredNotice(NamedTuple):
    receiver: str
    notice: Row
    created_at: datetime
    due_at: datetime
    attempts: int
    cause: str | None
    given_up_at: datetime | None


def stored_notices(database: Database) -> list[StoredNotice]:
    """Every receiver's notices that wait or were given up, oldest first."""
    query = select(*(outbox.c[field] for field in StoredNotice._fields)).order_by(outbox.c.id)
    with database.reading() as connection:
        return [StoredNotice(*row) for row in connection.execute(query)]


def add(connection: Connection, receivers: Sequence[str], notice: Row) -> None:
    """Queues a notice for each receiver, in the caller's transaction."""
    now = datetime.now(UTC)
    for receiver in receivers:
        row = {"receiver": receiver, "notice": notice, "created_at": now, "due_at": now, "attempts": 0}
        connection.execute(insert(outbox), row)


class Outbox:
    """One receiver's queue of notices."""

    def __init__(self, database: Database, receiver: str) -> None:
        self._database = database
        self._receiver = receiver
        self._own = (outbox.c.receiver == receiver) & outbox.c.given_up_at.is_(None)

    def waiting(self) -> tuple[int, datetime | None]:
        """How many notices wait, and when the oldest is due."""
        with self._database.reading() as connection:
            due = connection.scalar(select(outbox.c.due_at).where(self._own).order_by(outbox.c.id).limit(1))
            return (connection.execute(select(func.count()).where(self._own)).scalar_one() if due else 0), due

    def add(self, notice: Row) -> None:
        with self._database.writing() as connection:
            add(connection, [self._receiver], notice)

    def claim(self, seconds: float) -> Claim | None:
        """Claims the oldest notice for `seconds`. Returns None if there is none, or it is not due."""
        now = datetime.now(UTC)
        oldest = select(func.min(outbox.c.id)).where(self._own).correlate(None)
        statement = update(outbox).where(outbox.c.id == oldest.scalar_subquery(), outbox.c.due_at <= now)
        statement = statement.values(due_at=now + timedelta(seconds=seconds), attempts=outbox.c.attempts + 1)
        with self._database.writing() as connection:
            row = connection.execute(statement.returning(*(outbox.c[field] for field in Claim._fields))).first()
            return None if row is None else Claim(*row)

    def retry(self, claim: Claim, seconds: float, cause: str | None = None) -> None:
        """Makes the notice due again in `seconds`, unless it has been claimed again since."""
        still_held = outbox.c.id == claim.id, outbox.c.attempts == claim.attempts
        with self._database.writing() as connection:
            due = datetime.now(UTC) + timedelta(seconds=seconds)
            connection.execute(update(outbox).where(*still_held).values(due_at=due, cause=cause))

    def give_up(self, claim: Claim, cause: str) -> None:
        """Takes the notice out of the queue, and keeps it with the cause."""
        given_up = update(outbox).where(outbox.c.id == claim.id).values(cause=cause, given_up_at=datetime.now(UTC))
        with self._database.writing() as connection:
            connection.execute(given_up)

    def remove(self, claim: Claim) -> None:
        with self._database.writing() as connection:
            connection.execute(delete(outbox).where(outbox.c.id == claim.id))
