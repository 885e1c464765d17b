"""The time of an alert's figure, and why a notice was not delivered."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

MOMENT = sa.DateTime(timezone=True)
LAST_FIGURE = "SELECT max(as_of) FROM alert_history WHERE alert_id = alerts.id AND change <> 'resolved'"


def upgrade() -> None:
    op.add_column("alerts", sa.Column("as_of", MOMENT))
    op.execute(f"UPDATE alerts SET as_of = coalesce(({LAST_FIGURE}), opened_at)")
    op.add_column("outbox", sa.Column("cause", sa.Text))
    op.add_column("outbox", sa.Column("given_up_at", MOMENT))
