"""Add the parts, cause and confidence of EDR, and each sounding's place, storms and low-level hazards.

The new columns are NULL in existing rows until `reprocess` computes them.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

COLUMNS: dict[str, dict[str, Any]] = {
    "sc_soundings": {
        "place": sa.Text,
        "cape_j_kg": sa.Double,
        "cin_j_kg": sa.Double,
        "storm_top_flight_level": sa.Integer,
        "storm_edr": sa.Double,
        "low_level_shear_top_ft": sa.Integer,
        "low_level_shear_alert": sa.Boolean,
        "low_level_shear_wind_direction_deg": sa.Double,
        "low_level_shear_wind_kt": sa.Double,
        "low_level_edr": sa.Double,
        "low_level_edr_height_m": sa.Double,
    },
    "sc_cat_guidance": {
        "edr_shear": sa.Double,
        "edr_mountain_wave": sa.Double,
        "cause": sa.SmallInteger,
        "confidence": sa.SmallInteger,
    },
}


def upgrade() -> None:
    for table, columns in COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
