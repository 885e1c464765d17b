"""Each name's closing spreads, and the changes of its rating and pd."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    columns: dict[str, dict[str, Any]] = {
        "name_closes": {"spread_bp": sa.Double, "quoted_pd": sa.Double},
        "name_ratings": {"rating_before": sa.Text, "pd_before": sa.Double, "rating": sa.Text, "pd": sa.Double},
    }
    for table, own in columns.items():
        kinds = {"market": sa.Text, "name": sa.Text, "day": sa.Date, **own}
        op.create_table(
            table,
            *(sa.Column(name, kind, nullable=False) for name, kind in kinds.items()),
            sa.PrimaryKeyConstraint("market", "name", "day", name=f"pk_{table}"),
        )
