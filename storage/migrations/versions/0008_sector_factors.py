"""Each day's sector factors."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("evidence", sa.Column("sector_factors", sa.JSON))
