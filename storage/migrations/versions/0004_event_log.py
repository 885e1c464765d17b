"""The event log. A market's first commit after this fills it from its checkpoint."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "event_log",
        sa.Column("market", sa.Text, nullable=False),
        sa.Column("number", sa.BigInteger, nullable=False, autoincrement=False),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("subject", sa.Text, nullable=False),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("id", sa.Text),
        sa.Column("refers_to", sa.BigInteger),
        sa.Column("event", sa.Text, nullable=False),
        sa.Column("rows", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("market", "number", name="pk_event_log"),
    )
    op.create_index("ix_event_log_market_time", "event_log", ["market", "time"])
    op.create_index("ix_event_log_market_id", "event_log", ["market", "id"])
