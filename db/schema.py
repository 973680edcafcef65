"""Declare the private tables as they are after the last migration. The result tables follow `models.results`."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from sondecast.models.cycles import HALF_CYCLE
from sondecast.models.results import TABLES, ColumnType
from sondecast.models.skill import GUIDANCE_COLUMNS, REPORT_COLUMNS, SKILL_COLUMNS

_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


class Time(sa.TypeDecorator[datetime]):
    """UTC to the second: `timestamp` on PostgreSQL, and the text `YYYY-MM-DD HH:MM:SS` on SQLite."""

    impl = sa.DateTime
    cache_ok = True

    def load_dialect_impl(self, dialect: sa.Dialect) -> sa.types.TypeEngine[Any]:
        return dialect.type_descriptor(sa.Text() if dialect.name == "sqlite" else sa.DateTime())

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | str | None:
        if value is None:
            return None
        value = naive_utc(value)
        return value.isoformat(" ") if dialect.name == "sqlite" else value

    def process_result_value(self, value: datetime | str | None, dialect: sa.Dialect) -> datetime | None:
        return datetime.fromisoformat(value) if isinstance(value, str) else value


def naive_utc(time: datetime) -> datetime:
    """Return a time in UTC, with no zone and no fraction of a second. A time with no zone is already UTC."""
    return (time.astimezone(UTC) if time.tzinfo else time).replace(tzinfo=None, microsecond=0)


def aware(time: datetime | None) -> datetime | None:
    return time and time.replace(tzinfo=UTC)


def latest_possible(now: datetime | None = None) -> datetime:
    """Return the latest time that an observation or the start of a model run can have. A later one is wrong.

    It lies ahead of the clock, because a sounding takes the time of its nearest cycle.
    """
    return (now or datetime.now(UTC)) + HALF_CYCLE


def sanitise(text: str) -> str:
    """Replace the characters that cannot be stored: NUL, and the bytes of a file name that is not UTF-8."""
    return _UNSTORABLE.sub("\ufffd", text)


metadata = sa.MetaData(naming_convention={"pk": "%(table_name)s_pk"})

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
# Ids compare byte by byte, as on SQLite, whatever the server's locale.
_KEY = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_TYPES: Mapping[ColumnType, Any] = {float: sa.Double, int: sa.Integer, bool: sa.Boolean, str: sa.Text, datetime: Time}


def sql_type(name: str, kind: ColumnType) -> Any:
    if isinstance(kind, tuple):
        return sa.SmallInteger
    return _KEY if name in ("station_id", "model") else _TYPES[kind]


def _declared(table: str, required: tuple[str, ...] = ()) -> list[sa.Column[Any]]:
    return _columns(TABLES[table], required)


def _columns(kinds: Mapping[str, ColumnType], required: tuple[str, ...] = ()) -> list[sa.Column[Any]]:
    return [sa.Column(name, sql_type(name, kind), nullable=name not in required) for name, kind in kinds.items()]


soundings = sa.Table(
    "sc_soundings",
    metadata,
    sa.Column("sounding_id", _ID, primary_key=True),
    # This names the model and its run. It is empty for an observation, since a unique index lets NULL repeat.
    sa.Column("run_key", _KEY, nullable=False),
    *_declared("soundings", required=("station_id", "valid_time", "cycle")),
    sa.Index("sc_soundings_key", "station_id", "valid_time", "run_key", unique=True),
    sa.Index("sc_soundings_valid_time", "valid_time"),
    sa.Index("sc_soundings_cycle", "cycle"),
    sa.Index("sc_soundings_run_time", "run_time"),
    sqlite_autoincrement=True,  # The id of a deleted sounding is never used again.
)

# There are no foreign keys, because checking a row costs more than writing it. `store` keeps the tables consistent.
results = {
    name: sa.Table(
        f"sc_{name}",
        metadata,
        sa.Column("sounding_id", _ID, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        *_declared(name),
        sqlite_with_rowid=False,
    )
    for name in TABLES
    if name not in ("soundings", "rejects")
}

inputs = sa.Table(
    "sc_inputs",
    metadata,
    sa.Column("sounding_id", _ID, primary_key=True, autoincrement=False),
    sa.Column("received_us", sa.BigInteger, nullable=False),
    sa.Column("digest", sa.LargeBinary, nullable=False),
    sa.Column("context", sa.LargeBinary, nullable=False),
    sa.Column("header", sa.Text, nullable=False),
    sa.Column("levels", sa.LargeBinary, nullable=False),
    sa.Column("stored_at", Time),  # When the results were last written. Reports before then are not scored on them.
)

rejects = sa.Table(
    "sc_rejects",
    metadata,
    sa.Column("fingerprint", sa.LargeBinary, primary_key=True),
    sa.Column("recorded_at", Time, nullable=False),
    sa.Column("run_key", _KEY, nullable=False),
    *_declared("rejects", required=("reason",)),
    sa.Column("header", sa.Text, nullable=False),
    sa.Column("levels", sa.LargeBinary),
    sa.Index("sc_rejects_key", "station_id", "valid_time"),
)

runs = sa.Table(
    "sc_runs",
    metadata,
    sa.Column("run_id", _ID, primary_key=True),
    sa.Column("cycle", Time, nullable=False),
    sa.Column("source", sa.Text, nullable=False),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("started_at", Time, nullable=False),
    sa.Column("finished_at", Time),
    sa.Column("stored", sa.Integer, nullable=False),
    sa.Column("rejected", sa.Integer, nullable=False),
    sa.Column("message", sa.Text),
    sa.Column("retry", sa.Boolean, nullable=False),  # Another attempt might get more.
    sa.Column("whole", sa.Boolean, nullable=False),  # It asked for all that the schedule would, and finished.
    sa.Index("sc_runs_cycle", "cycle", "source"),
    sqlite_autoincrement=True,
)


def _station_columns() -> list[sa.Column[Any]]:
    return [
        sa.Column("name", sa.Text),
        sa.Column("latitude", sa.Double),
        sa.Column("longitude", sa.Double),
        sa.Column("elevation_m", sa.Double),
        sa.Column("aliases", sa.Text),
        sa.Column("first_year", sa.Integer),
        sa.Column("last_year", sa.Integer),
    ]


# What each origin says about a station. One list can have an id twice, for example when a site has moved.
entries = sa.Table(
    "sc_entries",
    metadata,
    sa.Column("origin", _KEY, primary_key=True),
    sa.Column("station_id", _KEY, primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    *_station_columns(),
    sa.Column("named_at", Time),
    sa.Column("placed_at", Time),
)

# One row for each station, merged from its entries.
stations = sa.Table(
    "sc_stations",
    metadata,
    sa.Column("station_id", _KEY, primary_key=True),
    sa.Column("origin", sa.Text, nullable=False),
    *_station_columns(),
)

origins = sa.Table(
    "sc_origins",
    metadata,
    sa.Column("origin", _KEY, primary_key=True),
    sa.Column("changes", sa.BigInteger, nullable=False),
    sa.Column("refreshed_at", Time),
)

revisions = sa.Table(
    "sc_revisions",
    metadata,
    sa.Column("cycle", Time, primary_key=True),
    sa.Column("revision", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("issued_at", Time, nullable=False),
    sa.Column("stations", sa.Integer, nullable=False),
    sa.Column("missing", sa.Text),
    sa.Column("note", sa.Text),
    sa.Column("digest", sa.Text, nullable=False),
)

# The index of forecast fields. `relative_path` is set if the file is in or below the folder of a SQLite database.
forecasts = sa.Table(
    "sc_forecasts",
    metadata,
    sa.Column("model", _KEY, primary_key=True),
    sa.Column("run_time", Time, primary_key=True),
    sa.Column("valid_time", Time, primary_key=True),
    sa.Column("grid_id", _KEY, primary_key=True),
    *(sa.Column(name, sa.Double, nullable=False) for name in ("lead_h", "south", "north", "west", "east")),
    sa.Column("spacing_km", sa.Double, nullable=False),
    sa.Column("source", sa.Text, nullable=False),
    sa.Column("stored_at", Time, nullable=False),
    sa.Column("size_bytes", sa.BigInteger, nullable=False),
    sa.Column("path", sa.Text, nullable=False),
    sa.Column("relative_path", sa.Text),
    sa.Index("sc_forecasts_valid_time", "valid_time"),
)

# One row for each layer of an aircraft report. The two keys recognise a report that comes again.
reports = sa.Table(
    "sc_reports",
    metadata,
    sa.Column("report_id", _ID, primary_key=True, autoincrement=False),
    *_columns(REPORT_COLUMNS, required=("valid_time",)),
    sa.Column("place_key", sa.Text),
    sa.Column("fix_key", sa.Text),
    sa.Column("corrected", sa.Boolean),
    sa.Index("sc_reports_valid_time", "valid_time"),
)

# These are copies, so that they outlive the soundings and fields that they came from.
report_guidance = sa.Table(
    "sc_report_guidance",
    metadata,
    sa.Column("report_id", _ID, primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    *_columns(GUIDANCE_COLUMNS),
    sqlite_with_rowid=False,
)

skill = sa.Table(
    "sc_skill",
    metadata,
    sa.Column("position", sa.Integer, nullable=False),
    *_columns(SKILL_COLUMNS, required=("day",)),
    sa.PrimaryKeyConstraint("day", "position"),
)

marks = sa.Table(
    "sc_marks",
    metadata,
    sa.Column("kind", _KEY, primary_key=True),
    sa.Column("key", _KEY, primary_key=True),
    sa.Column("value", sa.Text, nullable=False),
    sa.Column("marked_at", Time, nullable=False),
)
