"""Add the file that a reject came from. It is NULL in existing rows."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("sc_rejects", sa.Column("file", sa.Text))
