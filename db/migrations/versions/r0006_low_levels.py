"""Add the profiles above a shallow boundary layer, the wind's direction and the turbulence intensity.

Existing soundings get these when they are analysed again.
"""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
RELEASED = (
    *("z_m", "sigma_u_m_s", "sigma_v_m_s", "sigma_w_m_s", "sigma_t_k", "tke_m2_s2", "epsilon_m2_s3", "edr"),
    *("sigma_q_g_kg", "ct2", "cv2", "cn2"),
    *("sigma_u_low_m_s", "sigma_u_high_m_s", "sigma_v_low_m_s", "sigma_v_high_m_s"),
    *("sigma_w_low_m_s", "sigma_w_high_m_s", "sigma_t_low_k", "sigma_t_high_k"),
    *("sigma_q_low_g_kg", "sigma_q_high_g_kg", "tke_low_m2_s2", "tke_high_m2_s2"),
    *("eddy_size_x_m", "eddy_size_y_m", "eddy_size_z_m", "k_momentum_m2_s", "k_heat_m2_s", "wind_speed_m_s"),
    *("thermal_w_m_s", "thermal_theta_v_k", "thermal_q_g_kg", "thermal_width_m", "thermal_fraction"),
)
ADDED = ("turbulence_intensity", "wind_direction_deg")


def upgrade() -> None:
    op.add_column("sc_boundary_layer", sa.Column("extrapolated_above_m", sa.Double))
    for name in ADDED:
        op.add_column("sc_turbulence_profiles", sa.Column(name, sa.Double))
    op.create_table(
        "sc_low_level_profiles",
        sa.Column("sounding_id", ID, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        *(sa.Column(name, sa.Double) for name in (*RELEASED, *ADDED)),
        sa.Column("above_zi", sa.Boolean),
        sa.Column("extrapolated", sa.Boolean),
        sa.PrimaryKeyConstraint("sounding_id", "position", name="sc_low_level_profiles_pk"),
        sqlite_with_rowid=False,
    )
