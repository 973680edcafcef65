"""Add `verdict` and `severity` to the guidance, and fill them from the values that are already stored."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

# This is the rule of `models.cat.verdict` at this revision, written on the stored codes.
# EDR class 2 (moderate) has severity 4 (M), and class 3 (severe) has severity 6 (S).
ROUGH = "(cat_forecast AND cat_intensity_rank > 0) OR edr_class >= 2"
FINE = "cat_forecast IS NOT NULL AND NOT coarse"
VALUES = {
    # The codes are 0 rough, 1 smooth, 2 coarse, 3 shear only and 4 no data.
    "verdict": f"""CASE
        WHEN {ROUGH} THEN 0
        WHEN {FINE} THEN 1
        WHEN cat_intensity_rank IS NULL THEN 4
        WHEN cat_forecast IS NULL THEN 3
        ELSE 2 END""",
    "severity": f"""CASE
        WHEN edr_class = 3 THEN 6
        WHEN edr_class = 2 THEN CASE WHEN cat_forecast AND cat_intensity_rank > 4 THEN cat_intensity_rank ELSE 4 END
        WHEN {ROUGH} THEN cat_intensity_rank
        WHEN {FINE} THEN 0 END""",
}


def upgrade() -> None:
    op.add_column("sc_cat_guidance", sa.Column("verdict", sa.SmallInteger))
    op.add_column("sc_cat_guidance", sa.Column("severity", sa.Integer))
    if op.get_bind().dialect.name == "sqlite":
        op.execute("UPDATE sc_cat_guidance SET verdict = {verdict}, severity = {severity}".format(**VALUES))
    else:
        # This rewrites the table in one pass. An UPDATE would be slower, and would leave a dead copy of every row.
        op.execute(
            "ALTER TABLE sc_cat_guidance "
            "ALTER verdict TYPE smallint USING {verdict}, ALTER severity TYPE integer USING {severity}".format(**VALUES)
        )
        op.execute("ANALYZE sc_cat_guidance (verdict, severity)")
