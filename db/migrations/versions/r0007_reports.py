"""Add aircraft reports, the guidance beside them, their scores, and the time at which a sounding's results were stored.

That time is unknown for existing soundings, so they are never scored.
"""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
KEY = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
TIME = sa.DateTime().with_variant(sa.Text(), "sqlite")
PREDICTORS = (
    *("edr", "edr_shear", "edr_mountain_wave", "edr_convective", "agreement_pct"),
    *("shear_kt_per_1000ft", "bulk_richardson", "cat_probability_pct", "ellrod_ti1_per_s2"),
)
SCORES = [f"{name}{end}" for name in ("roc_area", "pod_yes", "pod_no", "tss") for end in ("", "_low", "_high")]
CLASSES = ("nil", "light", "moderate", "severe")


def upgrade() -> None:
    op.add_column("sc_inputs", sa.Column("stored_at", TIME))
    op.create_table(
        "sc_reports",
        sa.Column("report_id", ID, nullable=False, autoincrement=False),
        sa.Column("valid_time", TIME, nullable=False),
        *(sa.Column(name, sa.Double) for name in ("latitude", "longitude", "level_ft")),
        sa.Column("intensity", sa.Integer),
        *(sa.Column(name, sa.Text) for name in ("aircraft", "provider", "text", "place_key", "fix_key")),
        sa.Column("corrected", sa.Boolean),
        sa.PrimaryKeyConstraint("report_id", name="sc_reports_pk"),
    )
    op.create_index("sc_reports_valid_time", "sc_reports", ["valid_time"])
    op.create_table(
        "sc_report_guidance",
        sa.Column("report_id", ID, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        *(sa.Column(name, sa.Text) for name in ("kind", "source")),
        sa.Column("model", KEY),
        sa.Column("run_time", TIME),
        sa.Column("lead_h", sa.Double),
        *(sa.Column(name, TIME) for name in ("guidance_time", "issued_at")),
        sa.Column("newest", sa.Boolean),
        sa.Column("station_id", KEY),
        sa.Column("distance_km", sa.Double),
        sa.Column("coarse", sa.Boolean),
        sa.Column("edr_class", sa.SmallInteger),
        *(sa.Column(name, sa.Double) for name in PREDICTORS),
        sa.PrimaryKeyConstraint("report_id", "position", name="sc_report_guidance_pk"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "sc_skill",
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("day", TIME, nullable=False),
        sa.Column("period_days", sa.Integer),
        *(sa.Column(name, sa.Text) for name in ("kind", "source")),
        sa.Column("model", KEY),
        *(sa.Column(name, sa.Text) for name in ("band", "lead", "diagnostic")),
        *(sa.Column(name, sa.Integer) for name in ("reports", "yes_reports", "no_reports", "days")),
        *(sa.Column(name, sa.Double) for name in SCORES),
        sa.Column("no_score_reason", sa.Text),
        *(
            sa.Column(f"{name}_{end}", kind)
            for name in CLASSES
            for end, kind in (("reports", sa.Integer()), ("met_pct", sa.Double()))
        ),
        sa.PrimaryKeyConstraint("day", "position", name="sc_skill_pk"),
    )
