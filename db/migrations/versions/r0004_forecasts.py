"""Add the index of forecast fields."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

KEY = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
TIME = sa.DateTime().with_variant(sa.Text(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "sc_forecasts",
        sa.Column("model", KEY, nullable=False),
        sa.Column("run_time", TIME, nullable=False),
        sa.Column("valid_time", TIME, nullable=False),
        sa.Column("grid_id", KEY, nullable=False),
        *(sa.Column(name, sa.Double, nullable=False) for name in ("lead_h", "south", "north", "west", "east")),
        sa.Column("spacing_km", sa.Double, nullable=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("stored_at", TIME, nullable=False),
        sa.Column("size_bytes", sa.BigInteger, nullable=False),
        sa.Column("path", sa.Text, nullable=False),
        sa.Column("relative_path", sa.Text),
        sa.PrimaryKeyConstraint("model", "run_time", "valid_time", "grid_id", name="sc_forecasts_pk"),
    )
    op.create_index("sc_forecasts_valid_time", "sc_forecasts", ["valid_time"])
