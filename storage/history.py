"""Pages of what has been recorded, and what tells a reader that something has changed."""

from collections import defaultdict
from collections.abc import Collection
from datetime import datetime
from typing import Any, Literal, NamedTuple

from sqlalchemy import Column, Connection, Date, Select, func, select

from storage import tables as t
from storage.database import Database
from storage.records import Row

MarketTableName = Literal["beliefs", "scores", "evidence", "defaults", "rejects"]

_TIME_COLUMNS = {"beliefs": "day", "scores": "month", "evidence": "day", "defaults": "time", "rejects": "created_at"}


class RowRange(NamedTuple):
    """Which rows are wanted: those from `since` to `until`, and of them `limit` after the first `offset`."""

    since: datetime | None
    until: datetime | None
    offset: int
    limit: int


class RowPage(NamedTuple):
    total: int
    """The rows of the period, on all pages."""
    rows: list[Row]
    """Newest first."""


class RecordedHistory:
    """The queries behind the API's routes about the past. It only reads."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def snapshots(
        self, book: str, model: str, horizon: str, level: float, wanted: RowRange, spread_horizon: str = ""
    ) -> RowPage:
        """A book's snapshots that have figures of this model, horizon and level.

        Each row has those figures by their measure, and the ones that have no horizon or no level too. Those of
        spread risk are at `spread_horizon`.
        """
        kept = t.snapshots.c
        figures = t.figures.c
        exactly = (figures.model == model) & (figures.horizon == horizon) & (figures.level == level)
        of_defaults = (figures.risk == "default") & (figures.horizon == horizon) & (figures.model == model)
        of_spreads = (figures.risk == "spread") & (figures.horizon == spread_horizon)
        covering = (of_defaults | of_spreads | (figures.horizon == "")) & figures.level.in_([level, 0.0])
        shown = ("as_of", "created_at", "numerical_error", "settings_version", "portfolio_version")
        query = select(kept.id.label("snapshot"), *(kept[name] for name in shown)).order_by(kept.id.desc())
        query = query.where(
            kept.book == book, select(figures.value).where(figures.snapshot_id == kept.id, exactly).exists()
        )
        query = _within(query, kept.as_of, wanted)
        ids = query.with_only_columns(kept.id).offset(wanted.offset).limit(wanted.limit)
        values: dict[int, Row] = defaultdict(dict)
        with self._database.reading() as connection:
            page = _page(connection, query, wanted)
            found = select(figures.snapshot_id, figures.measure, figures.value)
            for snapshot, measure, value in connection.execute(found.where(figures.snapshot_id.in_(ids), covering)):
                values[snapshot][measure] = value
        return page._replace(rows=[row | values[row["snapshot"]] for row in page.rows])

    def market_rows(self, name: MarketTableName, market: str, wanted: RowRange, model: str | None = None) -> RowPage:
        """A page of a market's rows in the table `name`, of one model if `model` is given."""
        table = t.metadata.tables[name]
        time = table.c[_TIME_COLUMNS[name]]
        query = select(*(column for column in table.c if column.name != "market")).where(table.c.market == market)
        if model is not None:
            query = query.where(table.c.model == model)
        order = [table.c.id.desc()] if "id" in table.c else [time.desc(), *table.primary_key]
        with self._database.reading() as connection:
            return _page(connection, _within(query, time, wanted).order_by(*order), wanted)

    def checkpoint_as_of(self, market: str, until: datetime) -> int | None:
        """The market's last kept checkpoint of this time or earlier."""
        kept = t.checkpoints.c
        with self._database.reading() as connection:
            return connection.scalar(select(func.max(kept.id)).where(kept.market == market, kept.as_of <= until))

    def first_checkpoint(self, market: str) -> int | None:
        """The market's oldest kept checkpoint that has a time."""
        kept = t.checkpoints.c
        with self._database.reading() as connection:
            return connection.scalar(select(func.min(kept.id)).where(kept.market == market, kept.as_of.is_not(None)))

    def checkpoint_times(self, ids: Collection[int | None]) -> dict[str, tuple[datetime | None, datetime]]:
        """By market: the time that its checkpoint among these is for, and when it was committed."""
        kept = t.checkpoints.c
        query = select(kept.market, kept.as_of, kept.created_at).where(kept.id.in_(ids))
        with self._database.reading() as connection:
            return {row.market: (row.as_of, row.created_at) for row in connection.execute(query)}

    def change_marks(self) -> list[Any]:
        """Sums that change with every snapshot, explanation and alert."""
        columns = (t.books.c.snapshot_id, t.explained.c.snapshot_id, t.alerts.c.revision)
        query = select(*(select(func.sum(column)).scalar_subquery() for column in columns))
        with self._database.reading() as connection:
            return list(connection.execute(query).one())


def _within(query: Select[Any], column: Column[Any], wanted: RowRange) -> Select[Any]:
    """The query, narrowed to rows whose `column` is in the wanted period, both ends included."""
    by_day = isinstance(column.type, Date)
    if since := wanted.since:
        query = query.where(column >= (since.date() if by_day else since))
    if until := wanted.until:
        query = query.where(column <= (until.date() if by_day else until))
    return query


def _page(connection: Connection, query: Select[Any], wanted: RowRange) -> RowPage:
    total = connection.execute(select(func.count()).select_from(query.order_by(None).subquery())).scalar_one()
    rows = connection.execute(query.offset(wanted.offset).limit(wanted.limit)).mappings()
    return RowPage(total, [dict(row) for row in rows])
