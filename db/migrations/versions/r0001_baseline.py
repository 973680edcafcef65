"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
KEY = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
TIME = sa.DateTime().with_variant(sa.Text(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "sc_soundings",
        sa.Column("sounding_id", ID, nullable=False),
        sa.Column("run_key", KEY, nullable=False),
        sa.Column("station_id", KEY, nullable=False),
        sa.Column("valid_time", TIME, nullable=False),
        sa.Column("cycle", TIME, nullable=False),
        sa.Column("kind", sa.Text),
        sa.Column("model", KEY),
        sa.Column("run_time", TIME),
        sa.Column("lead_h", sa.Double),
        sa.Column("station_name", sa.Text),
        sa.Column("latitude", sa.Double),
        sa.Column("longitude", sa.Double),
        sa.Column("elevation_m", sa.Double),
        sa.Column("release_time", TIME),
        sa.Column("source", sa.Text),
        sa.Column("surface_pressure_hpa", sa.Double),
        sa.Column("surface_temperature_k", sa.Double),
        sa.Column("surface_dewpoint_k", sa.Double),
        sa.Column("surface_wind_direction_deg", sa.Double),
        sa.Column("surface_wind_speed_m_s", sa.Double),
        sa.Column("tropopause_m", sa.Double),
        sa.Column("top_m", sa.Double),
        sa.Column("usable_levels", sa.Integer),
        sa.Column("quality", sa.Text),
        sa.Column("dropped", sa.Text),
        sa.Column("analysis_version", sa.Text),
        sa.PrimaryKeyConstraint("sounding_id", name="sc_soundings_pk"),
        sqlite_autoincrement=True,
    )
    op.create_index("sc_soundings_cycle", "sc_soundings", ["cycle"])
    op.create_index("sc_soundings_key", "sc_soundings", ["station_id", "valid_time", "run_key"], unique=True)
    op.create_index("sc_soundings_valid_time", "sc_soundings", ["valid_time"])
    op.create_table(
        "sc_layers",
        sa.Column("sounding_id", ID, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("bottom_m", sa.Double),
        sa.Column("top_m", sa.Double),
        sa.Column("pressure_hpa", sa.Double),
        sa.Column("temperature_k", sa.Double),
        sa.Column("dewpoint_k", sa.Double),
        sa.Column("theta_v_k", sa.Double),
        sa.Column("wind_direction_deg", sa.Double),
        sa.Column("wind_speed_m_s", sa.Double),
        sa.Column("theta_v_gradient_k_m", sa.Double),
        sa.Column("shear_per_s", sa.Double),
        sa.Column("bulk_richardson", sa.Double),
        sa.Column("static_stability", sa.SmallInteger),
        sa.Column("dynamic_state", sa.SmallInteger),
        sa.Column("cat_probability_pct", sa.Double),
        sa.Column("cat_intensity", sa.SmallInteger),
        sa.Column("cat_intensity_rank", sa.Integer),
        sa.Column("cat_forecast", sa.Boolean),
        sa.Column("coarse", sa.Boolean),
        sa.PrimaryKeyConstraint("sounding_id", "position", name="sc_layers_pk"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "sc_cat_guidance",
        sa.Column("sounding_id", ID, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("flight_level", sa.Integer),
        sa.Column("height_m", sa.Double),
        sa.Column("bulk_richardson", sa.Double),
        sa.Column("shear_kt_per_1000ft", sa.Double),
        sa.Column("cat_probability_pct", sa.Double),
        sa.Column("cat_intensity", sa.SmallInteger),
        sa.Column("cat_intensity_rank", sa.Integer),
        sa.Column("cat_forecast", sa.Boolean),
        sa.Column("resolution_m", sa.Double),
        sa.Column("coarse", sa.Boolean),
        sa.Column("no_data_reason", sa.SmallInteger),
        sa.Column("edr", sa.Double),
        sa.PrimaryKeyConstraint("sounding_id", "position", name="sc_cat_guidance_pk"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "sc_boundary_layer",
        sa.Column("sounding_id", ID, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("regime", sa.SmallInteger),
        sa.Column("zi_m", sa.Double),
        sa.Column("zi_method", sa.Text),
        sa.Column("u_star_m_s", sa.Double),
        sa.Column("heat_flux_k_m_s", sa.Double),
        sa.Column("sensible_heat_w_m2", sa.Double),
        sa.Column("obukhov_length_m", sa.Double),
        sa.Column("inverse_obukhov_per_m", sa.Double),
        sa.Column("w_star_m_s", sa.Double),
        sa.Column("flux_method", sa.Text),
        sa.Column("no_data_reason", sa.Text),
        sa.Column("solar_elevation_deg", sa.Double),
        sa.Column("cloud_fraction", sa.Double),
        sa.Column("z0_m", sa.Double),
        sa.PrimaryKeyConstraint("sounding_id", "position", name="sc_boundary_layer_pk"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "sc_turbulence_profiles",
        sa.Column("sounding_id", ID, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("z_m", sa.Double),
        sa.Column("sigma_u_m_s", sa.Double),
        sa.Column("sigma_v_m_s", sa.Double),
        sa.Column("sigma_w_m_s", sa.Double),
        sa.Column("sigma_t_k", sa.Double),
        sa.Column("tke_m2_s2", sa.Double),
        sa.Column("epsilon_m2_s3", sa.Double),
        sa.Column("edr", sa.Double),
        sa.PrimaryKeyConstraint("sounding_id", "position", name="sc_turbulence_profiles_pk"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "sc_inputs",
        sa.Column("sounding_id", ID, nullable=False, autoincrement=False),
        sa.Column("received_us", sa.BigInteger, nullable=False),
        sa.Column("digest", sa.LargeBinary, nullable=False),
        sa.Column("context", sa.LargeBinary, nullable=False),
        sa.Column("header", sa.Text, nullable=False),
        sa.Column("levels", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("sounding_id", name="sc_inputs_pk"),
    )
    op.create_table(
        "sc_rejects",
        sa.Column("fingerprint", sa.LargeBinary, nullable=False),
        sa.Column("recorded_at", TIME, nullable=False),
        sa.Column("run_key", KEY, nullable=False),
        sa.Column("station_id", KEY),
        sa.Column("valid_time", TIME),
        sa.Column("source", sa.Text),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("header", sa.Text, nullable=False),
        sa.Column("levels", sa.LargeBinary),
        sa.PrimaryKeyConstraint("fingerprint", name="sc_rejects_pk"),
    )
    op.create_index("sc_rejects_key", "sc_rejects", ["station_id", "valid_time"])
    op.create_table(
        "sc_runs",
        sa.Column("run_id", ID, nullable=False),
        sa.Column("cycle", TIME, nullable=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("started_at", TIME, nullable=False),
        sa.Column("finished_at", TIME),
        sa.Column("stored", sa.Integer, nullable=False),
        sa.Column("rejected", sa.Integer, nullable=False),
        sa.Column("message", sa.Text),
        sa.PrimaryKeyConstraint("run_id", name="sc_runs_pk"),
        sqlite_autoincrement=True,
    )
    op.create_index("sc_runs_cycle", "sc_runs", ["cycle", "source"])
    op.create_table(
        "sc_entries",
        sa.Column("origin", KEY, nullable=False),
        sa.Column("station_id", KEY, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("name", sa.Text),
        sa.Column("latitude", sa.Double),
        sa.Column("longitude", sa.Double),
        sa.Column("elevation_m", sa.Double),
        sa.Column("aliases", sa.Text),
        sa.Column("last_year", sa.Integer),
        sa.Column("named_at", TIME),
        sa.Column("placed_at", TIME),
        sa.PrimaryKeyConstraint("origin", "station_id", "position", name="sc_entries_pk"),
    )
    op.create_table(
        "sc_stations",
        sa.Column("station_id", KEY, nullable=False),
        sa.Column("origin", sa.Text, nullable=False),
        sa.Column("name", sa.Text),
        sa.Column("latitude", sa.Double),
        sa.Column("longitude", sa.Double),
        sa.Column("elevation_m", sa.Double),
        sa.Column("aliases", sa.Text),
        sa.Column("last_year", sa.Integer),
        sa.PrimaryKeyConstraint("station_id", name="sc_stations_pk"),
    )
    op.create_table(
        "sc_origins",
        sa.Column("origin", KEY, nullable=False),
        sa.Column("changes", sa.BigInteger, nullable=False),
        sa.Column("refreshed_at", TIME),
        sa.PrimaryKeyConstraint("origin", name="sc_origins_pk"),
    )
