"""Each book's chain of explanations. Every one starts at the snapshot where the one before it ended."""

from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Select, insert, select, update

from storage import tables as t
from storage.database import Database
from storage.errors import Fenced


class ExplanationRow(NamedTuple):
    """A row of `explanations`."""

    snapshot_id: int
    book: str
    from_snapshot_id: int | None
    as_of: datetime | None
    material: bool
    realized_loss: float
    figures: dict[str, float]
    totals: dict[str, dict[str, float]]
    explanation: dict[str, Any]


class Unexplained(NamedTuple):
    id: int
    as_of: datetime | None
    pinned: bool


class Explanations:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, entry: ExplanationRow, follows: int | None) -> None:
        """Appends to the book's chain. Raises `Fenced` unless `follows` is the snapshot of the newest entry."""
        if follows is None:
            head = self._database.upsert(t.explained).on_conflict_do_nothing().values(book=entry.book)
        else:
            head = update(t.explained).where(t.explained.c.book == entry.book, t.explained.c.snapshot_id == follows)
        with self._database.writing() as connection:
            if not connection.execute(head.values(snapshot_id=entry.snapshot_id).returning(t.explained.c.book)).first():
                raise Fenced(f"another worker has explained book {entry.book!r}")
            connection.execute(insert(t.explanations), entry._asdict())

    def heads(self) -> dict[str, int]:
        """Returns, by book, the id of the newest explained snapshot."""
        with self._database.reading() as connection:
            return {row.book: row.snapshot_id for row in connection.execute(select(t.explained))}

    def unexplained(self, book: str, after: int) -> list[Unexplained]:
        query = select(t.snapshots.c.id, t.snapshots.c.as_of, t.checkpoints.c.pinned).join(t.checkpoints)
        query = query.where(t.snapshots.c.book == book, t.snapshots.c.id > after).order_by(t.snapshots.c.id)
        with self._database.reading() as connection:
            return [Unexplained(*row) for row in connection.execute(query)]

    def opening(self, entry: ExplanationRow) -> ExplanationRow:
        """The start of the chain that the entry is in."""
        columns = t.explanations.c
        query = _of(entry.book).where(columns.from_snapshot_id.is_(None), columns.snapshot_id <= entry.snapshot_id)
        return self._entries(query.order_by(columns.snapshot_id.desc()).limit(1))[0]

    def last(self, book: str, before: datetime | None = None) -> ExplanationRow | None:
        """Returns the book's newest entry, or its newest as of a time earlier than `before`."""
        query = _of(book).order_by(t.explanations.c.snapshot_id.desc()).limit(1)
        return next(iter(self._entries(query.where(t.explanations.c.as_of < before) if before else query)), None)

    def newest(
        self, book: str, *, material: bool, limit: int, after: int = 0, before: int | None = None
    ) -> list[ExplanationRow]:
        """Newest first, between two snapshot ids. A chain's opening explains nothing, and is left out."""
        columns = t.explanations.c
        query = _of(book).where(columns.from_snapshot_id.is_not(None), columns.snapshot_id > after)
        if material:
            query = query.where(columns.material)
        if before is not None:
            query = query.where(columns.snapshot_id < before)
        return self._entries(query.order_by(columns.snapshot_id.desc()).limit(limit))

    def _entries(self, query: Select[Any]) -> list[ExplanationRow]:
        with self._database.reading() as connection:
            return [ExplanationRow(**row) for row in connection.execute(query).mappings()]


def _of(book: str) -> Select[Any]:
    return select(t.explanations).where(t.explanations.c.book == book)
