"""Define the public SQL views.

Add columns only at the end of a view: that is the only change that PostgreSQL can make to a view in place.
"""

from collections.abc import Mapping
from datetime import datetime

import sqlalchemy as sa

from sondecast.db import schema
from sondecast.models.analysis import IDENTITY, OUTLOOK_IDENTITY
from sondecast.models.results import TABLES, ColumnType
from sondecast.models.similarity import low_levels
from sondecast.models.skill import GUIDANCE_COLUMNS, REPORT_COLUMNS, SKILL_COLUMNS

_SOUNDINGS: Mapping[str, ColumnType] = {"sounding_id": int, **TABLES["soundings"]}
_IDENTITY = {name: _SOUNDINGS[name] for name in IDENTITY}
_RESULTS = {**{name: name for name in schema.results}, "latest_guidance": "cat_guidance"}

COLUMNS: Mapping[str, Mapping[str, ColumnType]] = {
    "soundings": _SOUNDINGS,
    **{view: {**_IDENTITY, **TABLES[table]} for view, table in _RESULTS.items()},
    "outlook": {**{name: _SOUNDINGS.get(name, datetime) for name in OUTLOOK_IDENTITY}, **TABLES["outlook"]},
    "stations": {
        "station_id": str,
        "name": str,
        "latitude": float,
        "longitude": float,
        "elevation_m": float,
        "aliases": str,
        "origin": str,
        "last_year": int,
    },
    "runs": {
        "run_id": int,
        "cycle": datetime,
        "source": str,
        "status": str,
        "started_at": datetime,
        "finished_at": datetime,
        "stored": int,
        "rejected": int,
        "message": str,
    },
    "rejects": TABLES["rejects"],
    "revisions": {
        "cycle": datetime,
        "revision": int,
        "issued_at": datetime,
        "stations": int,
        "missing": str,
        "note": str,
    },
    "forecasts": {
        "model": str,
        "run_time": datetime,
        "valid_time": datetime,
        "lead_h": float,
        "south": float,
        "north": float,
        "west": float,
        "east": float,
        "spacing_km": float,
        "grid_id": str,
        "source": str,
        "stored_at": datetime,
        "size_bytes": int,
        "path": str,
        "relative_path": str,
    },
    "aircraft_reports": {"report_id": int, **REPORT_COLUMNS, **GUIDANCE_COLUMNS},
    "skill": SKILL_COLUMNS,
}

# A sounding is the latest if there is no observation or newer run for its station and time. This costs one index
# look-up per sounding, whereas a window function would rank the whole table before applying any filter.
_IS_LATEST = """
WHERE NOT EXISTS (
    SELECT 1 FROM sc_soundings AS other
    WHERE other.station_id = s.station_id AND other.valid_time = s.valid_time AND s.model IS NOT NULL
      AND (other.model IS NULL OR other.run_time > s.run_time
           OR (other.run_time = s.run_time AND other.model < s.model))
)"""

_TYPICAL_ROWS = {"layers": 100, "cat_guidance": 60, "turbulence_profiles": 10, "low_level_profiles": 5, "outlook": 12}

_HOURS_LATER = {
    "sqlite": "datetime(s.valid_time, r.hours_ahead || ' hours')",
    "postgresql": "s.valid_time + r.hours_ahead * interval '1 hour'",
}


def create(connection: sa.Connection) -> None:
    """Create every view. PostgreSQL replaces them in place, which keeps their grants and users' own views."""
    verb = "CREATE" if connection.dialect.name == "sqlite" else "CREATE OR REPLACE"
    for name in COLUMNS:
        connection.exec_driver_sql(f"{verb} VIEW {name} AS\n{_definition(name, connection.dialect.name)}")
    if connection.dialect.name == "postgresql":
        _tune_planner(connection)


def drop(connection: sa.Connection) -> None:
    for name in COLUMNS:
        connection.exec_driver_sql(f"DROP VIEW IF EXISTS {name}")


def _tune_planner(connection: sa.Connection) -> None:
    """Make PostgreSQL find soundings by index first and then their rows, however large the tables are."""
    # The planner would otherwise scan every sounding, so that it could share the join among parallel workers.
    connection.exec_driver_sql("ALTER TABLE sc_soundings SET (parallel_workers = 0)")
    for name, rows in _TYPICAL_ROWS.items():
        # The planner's own sample overestimates the rows per sounding, and the error grows with the table.
        connection.exec_driver_sql(f"ALTER TABLE sc_{name} ALTER sounding_id SET (n_distinct = {-1 / rows})")


def _definition(view: str, dialect: str) -> str:
    """Return the SELECT statement of a view."""
    if view == "aircraft_reports":
        return _reports_beside_guidance()
    special = {"sounding_time": "s.valid_time", "valid_time": _HOURS_LATER[dialect]} if view == "outlook" else {}
    columns = _columns(view, special)
    if view not in _RESULTS:
        return f"SELECT {columns}\nFROM sc_{view} AS s"
    # SQLite never reorders a CROSS JOIN, so it finds the soundings first and then their rows.
    joined = f"sc_soundings AS s CROSS JOIN sc_{_RESULTS[view]} AS r"
    where = f"{_IS_LATEST} AND" if view == "latest_guidance" else "\nWHERE"
    stored = f"SELECT {columns}\nFROM {joined}{where} r.sounding_id = s.sounding_id"
    return f"{_low_levels_up_to_zi()}\nUNION ALL\n{stored}" if view == "low_level_profiles" else stored


def _reports_beside_guidance() -> str:
    """Return the SELECT statement of `aircraft_reports`. A report that had no guidance still has one row."""
    kinds = COLUMNS["aircraft_reports"]
    columns = ", ".join(_column("g" if name in GUIDANCE_COLUMNS else "r", name, kind) for name, kind in kinds.items())
    return f"SELECT {columns}\nFROM sc_reports AS r LEFT JOIN sc_report_guidance AS g ON g.report_id = r.report_id"


def _low_levels_up_to_zi() -> str:
    """Return the SELECT statement for the rows of `low_level_profiles` that `turbulence_profiles` already stores."""
    flags = {"above_zi": "FALSE", "extrapolated": "COALESCE(r.z_m > b.extrapolated_above_m, FALSE)"}
    heights = ", ".join(f"{z_m:g}" for z_m in low_levels.HEIGHTS_M)
    return (
        f"SELECT {_columns('low_level_profiles', flags)}\n"
        "FROM sc_soundings AS s CROSS JOIN sc_boundary_layer AS b CROSS JOIN sc_turbulence_profiles AS r\n"
        f"WHERE b.sounding_id = s.sounding_id AND r.sounding_id = s.sounding_id AND r.z_m IN ({heights})"
    )


def _columns(view: str, special: Mapping[str, str]) -> str:
    """Return the SQL for the columns of a view. `special` gives the expressions of those that are not stored."""
    return ", ".join(
        f'{special[name]} AS "{name}"'
        if name in special
        else _column("r" if view in _RESULTS and name not in _IDENTITY else "s", name, kind)
        for name, kind in COLUMNS[view].items()
    )


def _column(table: str, name: str, kind: ColumnType) -> str:
    """Return the SQL for one column of a view. A stored code is converted to its word."""
    if not isinstance(kind, tuple):
        return f'{table}."{name}" AS "{name}"'
    words = " ".join(f"WHEN {code} THEN '{word}'" for code, word in enumerate(kind))
    return f'CASE {table}."{name}" {words} END AS "{name}"'
