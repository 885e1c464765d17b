"""One row for each figure. `risk_figures` stays, as a view."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")
INSERT = "INSERT INTO figures (snapshot_id, risk, measure, horizon, level, model, value) SELECT"
VIEW = """
CREATE VIEW risk_figures AS
SELECT var.snapshot_id, var.model, var.horizon, var.level, mean.value AS expected_loss, var.value AS var, es.value AS es
FROM figures AS var
JOIN figures AS es ON es.snapshot_id = var.snapshot_id AND es.measure = 'es' AND es.horizon = var.horizon
    AND es.level = var.level AND es.model = var.model
JOIN figures AS mean ON mean.snapshot_id = var.snapshot_id AND mean.measure = 'expected_loss'
    AND mean.horizon = var.horizon AND mean.level = 0 AND mean.model = var.model
WHERE var.measure = 'var'
"""


def upgrade() -> None:
    op.create_table(
        "figures",
        sa.Column("snapshot_id", SERIAL, nullable=False, autoincrement=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("risk", "measure", "horizon")),
        sa.Column("level", sa.Double, nullable=False),
        sa.Column("model", sa.Text, nullable=False),
        sa.Column("value", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("snapshot_id", "measure", "horizon", "level", "model", name="pk_figures"),
        sa.ForeignKeyConstraint(["snapshot_id"], ["snapshots.id"], name="fk_figures_snapshot_id", ondelete="CASCADE"),
    )
    for measure in ("exposure", "realized_loss"):
        op.execute(f"{INSERT} id, 'default', '{measure}', '', 0, 'average', {measure} FROM snapshots")
    op.execute(
        f"{INSERT} snapshot_id, 'default', 'expected_loss', horizon, 0, model, max(expected_loss) FROM risk_figures "
        "GROUP BY snapshot_id, horizon, model"
    )
    for measure in ("var", "es"):
        op.execute(f"{INSERT} snapshot_id, 'default', '{measure}', horizon, level, model, {measure} FROM risk_figures")
    op.drop_table("risk_figures")
    op.execute(VIEW)
