"""The first schema."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")
MOMENT = sa.DateTime(timezone=True)


def _table(name: str, key: list[str], columns: dict[str, Any], *constraints: Any, optional: str = "") -> None:
    numbered = key == ["id"]
    op.create_table(
        name,
        *(
            sa.Column(column, kind, nullable=column in optional.split(), autoincrement=numbered and column == "id")
            for column, kind in columns.items()
        ),
        sa.PrimaryKeyConstraint(*key, name=f"pk_{name}"),
        *constraints,
        sqlite_autoincrement=numbered,
    )


def _refers(table: str, column: str, target: str, ondelete: str | None = None) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([column], [target], name=f"fk_{table}_{column}", ondelete=ondelete)


def upgrade() -> None:
    _table("settings_versions", ["version"], {"version": sa.Text, "content": sa.Text})
    _table("portfolio_versions", ["version"], {"version": sa.Text, "content": sa.Text})
    _table(
        "configurations",
        ["id"],
        {
            "id": SERIAL,
            "started_at": MOMENT,
            "settings_version": sa.Text,
            "portfolio_version": sa.Text,
            "change": sa.Text,
        },
        _refers("configurations", "portfolio_version", "portfolio_versions.version"),
        _refers("configurations", "settings_version", "settings_versions.version"),
    )
    _table("ledgers", ["id"], {"id": SERIAL, "created_at": MOMENT, "name": sa.Text})
    _table("topics", ["name"], {"name": sa.Text, "topic_id": sa.Text, "incarnation": sa.Integer})
    _table(
        "markets",
        ["name"],
        {
            "name": sa.Text,
            "ledger_partition": sa.Integer,
            "ledger_offset": sa.BigInteger,
            "revision": sa.Text,
            "checkpoint_id": SERIAL,
            "books": sa.JSON,
        },
        optional="checkpoint_id",
    )
    _table("source_offsets", ["market", "source"], {"market": sa.Text, "source": sa.Text, "last_offset": sa.BigInteger})
    _table(
        "checkpoints",
        ["id"],
        {
            "id": SERIAL,
            "market": sa.Text,
            "created_at": MOMENT,
            "received_at": MOMENT,
            "as_of": MOMENT,
            "ledger_offset": sa.BigInteger,
            "settings_version": sa.Text,
            "portfolio_version": sa.Text,
            "accepted": sa.BigInteger,
            "duplicate": sa.BigInteger,
            "rejected": sa.BigInteger,
            "milestone": sa.Boolean,
            "pinned": sa.Boolean,
        },
        optional="received_at as_of",
    )
    op.create_index("ix_checkpoints_market_id", "checkpoints", ["market", "id"])
    _table("parts", ["market", "digest"], {"market": sa.Text, "digest": sa.Text, "content": sa.LargeBinary})
    _table(
        "checkpoint_parts",
        ["checkpoint_id", "name"],
        {"checkpoint_id": SERIAL, "name": sa.Text, "digest": sa.Text},
        _refers("checkpoint_parts", "checkpoint_id", "checkpoints.id", "CASCADE"),
    )
    op.create_index("ix_checkpoint_parts_digest", "checkpoint_parts", ["digest"])
    _table(
        "defaults",
        ["market", "name", "time"],
        {"market": sa.Text, "name": sa.Text, "time": MOMENT, "recovery": sa.Double, "sector": sa.Text},
        optional="recovery sector",
    )
    _table(
        "evidence",
        ["market", "day"],
        {
            "market": sa.Text,
            "day": sa.Date,
            "defaults": sa.Integer,
            "shocks": sa.Integer,
            "universe_hazard": sa.Double,
            "spread_index": sa.Double,
            "index_level": sa.Double,
            "levels": sa.JSON,
        },
        optional="spread_index index_level",
    )
    _table(
        "beliefs",
        ["market", "day", "model"],
        {
            "market": sa.Text,
            "day": sa.Date,
            "model": sa.Text,
            "weight": sa.Double,
            "factor": sa.Double,
            "intensity": sa.Double,
            "summary": sa.JSON,
        },
        optional="weight factor intensity",
    )
    _table(
        "scores",
        ["market", "month", "model"],
        {
            "market": sa.Text,
            "month": sa.Date,
            "model": sa.Text,
            "defaults": sa.Integer,
            "weight": sa.Double,
            "probability": sa.Double,
            "probability_below": sa.Double,
        },
    )
    _table(
        "rejects",
        ["id"],
        {
            "id": SERIAL,
            "market": sa.Text,
            "created_at": MOMENT,
            "source": sa.Text,
            "source_offset": sa.BigInteger,
            "cause": sa.Text,
            "record": sa.Text,
        },
    )
    _table(
        "snapshots",
        ["id"],
        {
            "id": SERIAL,
            "market": sa.Text,
            "book": sa.Text,
            "checkpoint_id": SERIAL,
            "created_at": MOMENT,
            "as_of": MOMENT,
            "settings_version": sa.Text,
            "portfolio_version": sa.Text,
            "exposure": sa.Double,
            "realized_loss": sa.Double,
            "numerical_error": sa.JSON,
        },
        _refers("snapshots", "checkpoint_id", "checkpoints.id"),
        optional="as_of",
    )
    op.create_index("ix_snapshots_book_id", "snapshots", ["book", "id"])
    op.create_index("ix_snapshots_checkpoint_id", "snapshots", ["checkpoint_id"])
    _table(
        "risk_figures",
        ["snapshot_id", "model", "horizon", "level"],
        {
            "snapshot_id": SERIAL,
            "model": sa.Text,
            "horizon": sa.Text,
            "level": sa.Double,
            "expected_loss": sa.Double,
            "var": sa.Double,
            "es": sa.Double,
        },
        _refers("risk_figures", "snapshot_id", "snapshots.id", "CASCADE"),
    )
    _table(
        "books",
        ["name"],
        {"name": sa.Text, "market": sa.Text, "checkpoint_id": SERIAL, "snapshot_id": SERIAL},
        optional="snapshot_id",
    )
