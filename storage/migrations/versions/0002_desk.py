"""Explanations, alerts and their outbox."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")
MOMENT = sa.DateTime(timezone=True)


def _required(**columns: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False, autoincrement=False) for name, kind in columns.items()]


def _optional(**columns: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name, kind in columns.items()]


def upgrade() -> None:
    op.create_table(
        "explanations",
        *_required(snapshot_id=SERIAL, book=sa.Text, material=sa.Boolean, realized_loss=sa.Double),
        *_required(figures=sa.JSON, totals=sa.JSON, explanation=sa.JSON),
        *_optional(from_snapshot_id=SERIAL, as_of=MOMENT),
        sa.PrimaryKeyConstraint("snapshot_id", name="pk_explanations"),
    )
    for columns in (["book", "snapshot_id"], ["book", "from_snapshot_id", "snapshot_id"]):
        op.create_index(f"ix_explanations_{'_'.join(columns)}", "explanations", columns)
    op.create_table(
        "explained", *_required(book=sa.Text, snapshot_id=SERIAL), sa.PrimaryKeyConstraint("book", name="pk_explained")
    )
    op.create_table(
        "alerts",
        *_required(id=sa.Text, market=sa.Text, book=sa.Text, kind=sa.Text, subject=sa.Text, severity=sa.Text),
        *_required(message=sa.Text, value=sa.Double, threshold=sa.Double, revision=sa.Integer),
        *_required(created_at=MOMENT, opened_at=MOMENT),
        *_optional(resolved_at=MOMENT, acknowledged_at=MOMENT, acknowledged_by=sa.Text),
        sa.PrimaryKeyConstraint("id", name="pk_alerts"),
    )
    op.create_index("ix_alerts_resolved_at", "alerts", ["resolved_at"])
    op.create_table(
        "alert_history",
        *_required(alert_id=sa.Text, revision=sa.Integer, change=sa.Text, severity=sa.Text, message=sa.Text),
        *_required(created_at=MOMENT),
        *_optional(as_of=MOMENT, author=sa.Text),
        sa.PrimaryKeyConstraint("alert_id", "revision", name="pk_alert_history"),
        sa.ForeignKeyConstraint(["alert_id"], ["alerts.id"], name="fk_alert_history_alert_id"),
    )
    op.create_table(
        "outbox",
        sa.Column("id", SERIAL, nullable=False),
        *_required(receiver=sa.Text, notice=sa.JSON, created_at=MOMENT, due_at=MOMENT, attempts=sa.Integer),
        sa.PrimaryKeyConstraint("id", name="pk_outbox"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_outbox_receiver_id", "outbox", ["receiver", "id"])
