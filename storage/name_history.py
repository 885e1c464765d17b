"""Each name's closing spreads, and the changes of its rating and pd."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import Connection, Table, select

from storage import tables as t
from storage.database import Database
from storage.records import Attachment, Row

ROWS_AT_ONCE = 5000


class NameHistory:
    """A name is given by its key. Of two rows for one day the later stands, but with the `_before` of the earlier."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def adding(self, market: str, closes: Sequence[Row], ratings: Sequence[Row]) -> Attachment:
        """Writes these rows of `name_closes` and `name_ratings` with a checkpoint."""

        def write(connection: Connection, checkpoint: int) -> None:
            self._upsert(connection, t.name_closes, market, closes, ("spread_bp", "quoted_pd"))
            self._upsert(connection, t.name_ratings, market, ratings, ("rating", "pd"))

        return write

    def of(self, market: str, name: str, until: date) -> tuple[list[Row], list[Row]]:
        """A name's closes and its changes of rating or pd, up to a day and oldest first."""
        with self._database.reading() as connection:

            def rows(table: Table) -> list[Row]:
                query = select(table).filter_by(market=market, name=name).where(table.c.day <= until)
                return list(map(dict, connection.execute(query.order_by(table.c.day)).mappings()))

            return rows(t.name_closes), rows(t.name_ratings)

    def _upsert(
        self, connection: Connection, table: Table, market: str, rows: Sequence[Row], replaced: Sequence[str]
    ) -> None:
        for first in range(0, len(rows), ROWS_AT_ONCE):
            insert = self._database.upsert(table)
            changes = {column: insert.excluded[column] for column in replaced}
            statement = insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=changes)
            connection.execute(statement, [{"market": market, **row} for row in rows[first : first + ROWS_AT_ONCE]])
