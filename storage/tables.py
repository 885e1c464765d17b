"""The schema. A change here needs a revision in `migrations/versions`; a test compares the two."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
)


class Moment(TypeDecorator[datetime]):
    """A time in UTC. SQLite stores no zone, so it is put back on reading."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return None if value is None else value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value.replace(tzinfo=UTC) if value is not None and value.tzinfo is None else value


Serial = BigInteger().with_variant(Integer, "sqlite")
"""SQLite numbers only a column of type INTEGER by itself, and that has 64 bits there."""

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


def key(name: str, kind: Any, *constraints: Any) -> Column[Any]:
    return Column(name, kind, *constraints, primary_key=True, autoincrement=False)


def required(name: str, kind: Any, *constraints: Any) -> Column[Any]:
    return Column(name, kind, *constraints, nullable=False)


def numbered_table(name: str, *columns: Any) -> Table:
    """Its ids only grow: SQLite would otherwise use a deleted one again."""
    return Table(name, metadata, Column("id", Serial, primary_key=True), *columns, sqlite_autoincrement=True)


settings_versions = Table("settings_versions", metadata, key("version", Text), required("content", Text))
portfolio_versions = Table("portfolio_versions", metadata, key("version", Text), required("content", Text))

configurations = numbered_table(
    "configurations",
    required("started_at", Moment),
    required("settings_version", Text, ForeignKey("settings_versions.version")),
    required("portfolio_version", Text, ForeignKey("portfolio_versions.version")),
    required("change", Text),
)
"""One row for each start with other settings or another portfolio than the last. The newest is in force."""

ledgers = numbered_table("ledgers", required("created_at", Moment), required("name", Text))
"""The newest names this database's own consumer group and topics."""

leases = Table(
    "leases",
    metadata,
    key("id", Text),
    required("writer", Text),
    required("process", Text),
    required("renewed_at", Moment),
)
"""One row for each process that is writing."""

topics = Table("topics", metadata, key("name", Text), required("topic_id", Text), required("incarnation", Integer))

markets = Table(
    "markets",
    metadata,
    key("name", Text),
    required("ledger_partition", Integer),
    required("ledger_offset", BigInteger),
    required("revision", Text),
    Column("checkpoint_id", Serial),
    required("books", JSON),
)
"""`ledger_offset` is the next to read. `revision` changes with every commit, which must name the one before."""

source_offsets = Table(
    "source_offsets", metadata, key("market", Text), key("source", Text), required("last_offset", BigInteger)
)

checkpoints = numbered_table(
    "checkpoints",
    required("market", Text),
    required("created_at", Moment),
    Column("received_at", Moment),
    Column("as_of", Moment),
    required("ledger_offset", BigInteger),
    required("settings_version", Text),
    required("portfolio_version", Text),
    required("accepted", BigInteger),
    required("duplicate", BigInteger),
    required("rejected", BigInteger),
    required("milestone", Boolean),
    required("pinned", Boolean),
    Index(None, "market", "id"),
)
"""Risk never skips a `milestone`, and retention never thins the snapshots of a `pinned` checkpoint."""

parts = Table("parts", metadata, key("market", Text), key("digest", Text), required("content", LargeBinary))

checkpoint_parts = Table(
    "checkpoint_parts",
    metadata,
    key("checkpoint_id", Serial, ForeignKey("checkpoints.id", ondelete="CASCADE")),
    key("name", Text),
    required("digest", Text),
    Index(None, "digest"),
)

event_log = Table(
    "event_log",
    metadata,
    key("market", Text),
    key("number", BigInteger),
    required("time", BigInteger),
    required("subject", Text),
    required("action", Text),
    Column("id", Text),
    Column("refers_to", BigInteger),
    required("event", Text),
    required("rows", LargeBinary),
    Index(None, "market", "time"),
    Index(None, "market", "id"),
)
"""Holdings, positions, trades, ratings and events with ids, each written once. `time` is in microseconds since 1970."""

defaults = Table(
    "defaults",
    metadata,
    key("market", Text),
    key("name", Text),
    key("time", Moment),
    Column("recovery", Double),
    Column("sector", Text),
)

evidence = Table(
    "evidence",
    metadata,
    key("market", Text),
    key("day", Date),
    required("defaults", Integer),
    required("shocks", Integer),
    required("universe_hazard", Double),
    Column("spread_index", Double),
    Column("index_level", Double),
    required("levels", JSON),
    Column("sector_factors", JSON),
)

beliefs = Table(
    "beliefs",
    metadata,
    key("market", Text),
    key("day", Date),
    key("model", Text),
    Column("weight", Double),
    Column("factor", Double),
    Column("intensity", Double),
    required("summary", JSON),
)

name_closes = Table(
    "name_closes",
    metadata,
    key("market", Text),
    key("name", Text),
    key("day", Date),
    required("spread_bp", Double),
    required("quoted_pd", Double),
)

name_ratings = Table(
    "name_ratings",
    metadata,
    key("market", Text),
    key("name", Text),
    key("day", Date),
    required("rating_before", Text),
    required("pd_before", Double),
    required("rating", Text),
    required("pd", Double),
)

scores = Table(
    "scores",
    metadata,
    key("market", Text),
    key("month", Date),
    key("model", Text),
    required("defaults", Integer),
    required("weight", Double),
    required("probability", Double),
    required("probability_below", Double),
)

rejects = numbered_table(
    "rejects",
    required("market", Text),
    required("created_at", Moment),
    required("source", Text),
    required("source_offset", BigInteger),
    required("cause", Text),
    required("record", Text),
)

snapshots = numbered_table(
    "snapshots",
    required("market", Text),
    required("book", Text),
    required("checkpoint_id", Serial, ForeignKey("checkpoints.id")),
    required("created_at", Moment),
    Column("as_of", Moment),
    required("settings_version", Text),
    required("portfolio_version", Text),
    required("exposure", Double),
    required("realized_loss", Double),
    required("numerical_error", JSON),
    Index(None, "book", "id"),
    Index(None, "checkpoint_id"),
)

figures = Table(
    "figures",
    metadata,
    key("snapshot_id", Serial, ForeignKey("snapshots.id", ondelete="CASCADE")),
    required("risk", Text),
    key("measure", Text),
    key("horizon", Text),
    key("level", Double),
    key("model", Text),
    required("value", Double),
)
"""A figure without a horizon has the empty text there, and one without a confidence level has 0. The published figures
have the model `average`. The view `risk_figures` shows expected loss, VaR and ES side by side."""

books = Table(
    "books",
    metadata,
    key("name", Text),
    required("market", Text),
    required("checkpoint_id", Serial),
    Column("snapshot_id", Serial),
)
"""Each book's newest snapshot."""

explanations = Table(
    "explanations",
    metadata,
    key("snapshot_id", Serial),
    required("book", Text),
    Column("from_snapshot_id", Serial),
    Column("as_of", Moment),
    required("material", Boolean),
    required("realized_loss", Double),
    required("figures", JSON),
    required("totals", JSON),
    required("explanation", JSON),
    Index(None, "book", "snapshot_id"),
    Index(None, "book", "from_snapshot_id", "snapshot_id"),
)
"""`totals` sums each cause since the book's last row without a `from_snapshot_id`, so thinning spoils no period's sum.
A material row outlives its snapshot."""

explained = Table("explained", metadata, key("book", Text), required("snapshot_id", Serial))
"""The snapshot from which each book's next explanation starts. Retention keeps it."""

alerts = Table(
    "alerts",
    metadata,
    key("id", Text),
    required("market", Text),
    required("book", Text),
    required("kind", Text),
    required("subject", Text),
    required("severity", Text),
    required("message", Text),
    required("value", Double),
    required("threshold", Double),
    required("revision", Integer),
    required("created_at", Moment),
    required("opened_at", Moment),
    Column("resolved_at", Moment),
    Column("acknowledged_at", Moment),
    Column("acknowledged_by", Text),
    Column("as_of", Moment),
    Index(None, "resolved_at"),
)
"""`message` and `value` are those of `as_of`, which like `opened_at` and `resolved_at` is in the market's time.
`book` is empty for an alert about a whole market."""

alert_history = Table(
    "alert_history",
    metadata,
    key("alert_id", Text, ForeignKey("alerts.id")),
    key("revision", Integer),
    required("change", Text),
    required("severity", Text),
    required("message", Text),
    required("created_at", Moment),
    Column("as_of", Moment),
    Column("author", Text),
)

outbox = numbered_table(
    "outbox",
    required("receiver", Text),
    required("notice", JSON),
    required("created_at", Moment),
    required("due_at", Moment),
    required("attempts", Integer),
    Column("cause", Text),
    Column("given_up_at", Moment),
    Index(None, "receiver", "id"),
)
"""A notice leaves when it is delivered. `cause` is why its last attempt failed."""
