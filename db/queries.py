"""Read the views as DataFrames, whole or as a stream."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa

from sondecast.db import schema, views
from sondecast.db.database import Database
from sondecast.db.schema import Time, aware, latest_possible, sanitise
from sondecast.models.boundary_layer import outlook
from sondecast.models.cycles import HALF_CYCLE
from sondecast.models.results import UNKNOWN, ColumnType, categories
from sondecast.models.selection import Selection

_ORDER = (
    *("station_id", "sounding_time", "valid_time", "model", "run_time"),
    *("bottom_m", "flight_level", "z_m"),
    *("cycle", "revision", "run_id", "source", "reason", "grid_id"),
)
_TIMES = ("sounding_time", "valid_time", "cycle", "day")
_WITHIN_A_TIME = (
    *("station_id", "model", "run_time"),
    *("bottom_m", "flight_level", "z_m", "hours_ahead"),
    *("revision", "run_id", "source", "reason", "grid_id"),
)
# These views are not about stations, so their rows are in order of time and then of these columns.
_OWN_ORDER = {
    "aircraft_reports": ("report_id", "kind", "source", "model", "run_time"),
    "skill": ("period_days", "kind", "source", "model", "band", "lead", "diagnostic"),
}
_ROWS_AT_ONCE = 5000
_IDS_AT_ONCE = 500
_TEXT = pd.StringDtype()
_LONGEST_OUTLOOK = timedelta(hours=outlook.HOURS)


def read_view(
    database: Database,
    name: str,
    *,
    cycle: datetime | None = None,
    stations: Sequence[str] | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
) -> pd.DataFrame:
    """Return a view's rows in order of station, time and height, with the column types of `analyze`.

    `stations` are stored ids, not aliases. `start` and `end` limit the valid time, or the cycle in a view that has no
    valid time. Both are included.
    """
    query = filtered(name, cycle=cycle, stations=stations, start=start, end=end)
    types = views.COLUMNS[name]
    with database.reading() as connection:
        # Rows are converted in groups, so that only a few exist as Python objects at one time.
        pieces = [typed_frame(types, rows) for rows in connection.execute(query).partitions(_ROWS_AT_ONCE)]
    frame = pd.concat(pieces, ignore_index=True) if pieces else typed_frame(types, [])
    # We sort here because SQLite and PostgreSQL order text and NULL differently.
    order = (*_TIMES, *_OWN_ORDER[name]) if name in _OWN_ORDER else _ORDER
    return frame.sort_values([key for key in order if key in types], na_position="first", ignore_index=True)


def filtered(
    name: str,
    *,
    cycle: datetime | None = None,
    stations: Sequence[str] | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
) -> sa.Select[Any]:
    """Return an unsorted query for a view's rows. Raise `ValueError` if the view has no column for a filter."""
    if name not in views.COLUMNS:
        raise ValueError(f"there is no view {name!r}: choose from {', '.join(views.COLUMNS)}")
    types = views.COLUMNS[name]
    view = sa.table(name, *(sa.column(column) for column in types))

    def column(*choices: str) -> sa.ColumnElement[Any]:
        found = next((choice for choice in choices if choice in types), None)
        if found is None:
            raise ValueError(f"the view {name} has no {choices[0]} to filter by")
        return sa.type_coerce(view.c[found], Time) if types[found] is datetime else view.c[found]

    query = sa.select(view)
    if stations is not None:
        query = query.where(column("station_id").in_([sanitise(station_id) for station_id in stations]))
    if cycle and ("cycle" in types or "valid_time" not in types):
        query = query.where(column("cycle") == cycle)
    if cycle and "valid_time" in types:
        # This selects the same soundings, in a form that can use the index on station and time.
        time = column("sounding_time", "valid_time")
        query = query.where(time >= cycle - HALF_CYCLE, time < cycle + HALF_CYCLE)
    if start:
        query = query.where(column("valid_time", "cycle", "day") >= start)
    if end:
        query = query.where(column("valid_time", "cycle", "day") <= end)
    if name == "outlook":
        # The outlook's valid time is computed for each row, so only the sounding's time can use an index.
        if start and start.year > datetime.min.year:
            query = query.where(column("sounding_time") >= start - _LONGEST_OUTLOOK)
        if end:
            query = query.where(column("sounding_time") <= end)
    return query


def conditions(selection: Selection, table: sa.Table) -> Iterator[sa.ColumnElement[bool]]:
    """Yield the conditions that limit a table to the selected stations and valid times."""
    if selection.stations is not None:
        yield table.c.station_id.in_([sanitise(station_id) for station_id in selection.stations])
    if selection.start:
        yield table.c.valid_time >= selection.start
    if selection.end:
        yield table.c.valid_time <= selection.end


def not_future() -> sa.ColumnElement[bool]:
    """Return a filter that leaves out the soundings that were observed or run in the future, by a wrong date."""
    table = schema.soundings.c
    return sa.func.coalesce(table.run_time, table.valid_time) <= latest_possible()


def latest_cycle(database: Database, *, stations: Sequence[str] | None = None) -> datetime | None:
    """Return the cycle of the newest observation or model run, for these stations or for all.

    A model run counts as the cycle of its first forecast hour. It is used only if nothing was observed in the day
    before the run, or later. What is dated in the future does not count.
    """
    table = schema.soundings.c
    of_stations = list(conditions(Selection(stations), schema.soundings))
    until = latest_possible()
    observed = sa.select(table.cycle).where(table.model.is_(None), table.cycle <= until, *of_stations)
    observed = observed.order_by(table.cycle.desc()).limit(1)
    runs = sa.select(table.cycle, table.run_time).where(table.run_time <= until, *of_stations)
    with database.reading() as connection:
        run = connection.execute(runs.order_by(table.run_time.desc(), table.cycle).limit(1)).first()
        observed_cycle = connection.scalar(
            observed.where(table.cycle >= run.run_time - timedelta(days=1)) if run else observed
        )
    return aware(observed_cycle or (run.cycle if run else None))


def typed_frame(types: Mapping[str, ColumnType], rows: Sequence[Sequence[Any]]) -> pd.DataFrame:
    """Convert the driver's rows to a DataFrame with the column types of `analyze`."""
    columns = zip(*rows, strict=True) if rows else [()] * len(types)
    typed = {name: _typed(name, types[name], values) for name, values in zip(types, columns, strict=True)}
    return pd.DataFrame(typed, copy=False)


def _typed(name: str, kind: ColumnType, values: Sequence[Any]) -> Any:
    if name == "sounding_id":
        return np.array(values, dtype=np.int64)
    if isinstance(kind, tuple):
        code_of = {None: UNKNOWN} | {word: place for place, word in enumerate(kind)}
        return pd.Categorical.from_codes(np.array([code_of[word] for word in values], np.int8), dtype=categories(kind))
    if kind is datetime:
        codes, distinct = pd.factorize(np.array(values, dtype=object))
        return pd.DatetimeIndex(np.array([*distinct, None], dtype="datetime64[s]")[codes], tz=UTC).array
    if kind is str:
        return pd.array(np.array(values, dtype=object), dtype=_TEXT)
    numbers = np.array(values, dtype=np.float64)
    if kind is float:
        return numbers
    unknown = np.isnan(numbers)
    whole = np.where(unknown, 0, numbers).astype(np.int64)
    return pd.arrays.IntegerArray(whole, unknown) if kind is int else pd.arrays.BooleanArray(whole == 1, unknown)


def time_column(view: str) -> str | None:
    """Return the name of the time column by which `stream` sorts a view."""
    return next((name for name in _TIMES if name in views.COLUMNS[view]), None)


@contextmanager
def stream(database: Database, view: str, query: sa.Select[Any]) -> Iterator[Iterator[pd.DataFrame]]:
    """Read a query from `filtered` a few thousand rows at a time, in order of time, station and height."""
    types, columns = views.COLUMNS[view], query.selected_columns
    # Time comes first, so its index gives the order and only the rows of one time are sorted at once. NULLS FIRST
    # would stop PostgreSQL from using that index, and only a reject can have no time.
    time = time_column(view)
    order = [columns[time].nulls_first() if view == "rejects" else columns[time]] if time else []
    order += [columns[name].nulls_first() for name in _OWN_ORDER.get(view, _WITHIN_A_TIME) if name in types]
    # On PostgreSQL, `yield_per` leaves the rows on the server, behind a cursor.
    query = query.order_by(*order).execution_options(yield_per=_ROWS_AT_ONCE)
    with database.reading() as connection, connection.execute(query) as result:
        yield (typed_frame(types, rows) for rows in result.partitions(_ROWS_AT_ONCE))


def neighbours(
    database: Database, cycle: datetime, station_id: str | None = None
) -> tuple[datetime | None, datetime | None]:
    """Return the nearest earlier and later cycles that have a sounding, for one station or for all."""
    table = schema.soundings.c
    query = sa.select(table.cycle).limit(1)
    if station_id is not None:
        query = query.where(table.station_id == sanitise(station_id))
    with database.reading() as connection:
        earlier = connection.scalar(query.where(table.cycle < cycle).order_by(table.cycle.desc()))
        later = connection.scalar(query.where(table.cycle > cycle, not_future()).order_by(table.cycle))
    return aware(earlier), aware(later)


def neighbouring_times(database: Database, time: datetime, station_id: str) -> tuple[datetime | None, datetime | None]:
    """Return the nearest earlier and later valid times at which a station has a sounding."""
    valid = schema.soundings.c.valid_time
    query = sa.select(valid).where(schema.soundings.c.station_id == sanitise(station_id)).limit(1)
    with database.reading() as connection:
        earlier = connection.scalar(query.where(valid < time).order_by(valid.desc()))
        later = connection.scalar(query.where(valid > time, not_future()).order_by(valid))
    return aware(earlier), aware(later)


def latest_soundings(database: Database, start: datetime, end: datetime) -> pd.DataFrame:
    """Return the rows of `soundings` that `latest_guidance` uses between two valid times, both included."""
    soundings = sa.table("soundings", sa.column("sounding_id"), sa.column("valid_time", Time))
    guidance = sa.table("latest_guidance", sa.column("sounding_id"))
    query = sa.select(soundings.c.sounding_id).where(
        soundings.c.valid_time.between(start, end),
        sa.exists().where(guidance.c.sounding_id == soundings.c.sounding_id),
    )
    with database.reading() as connection:
        latest = connection.scalars(query).all()
    rows = read_view(database, "soundings", start=start, end=end)
    return rows[rows["sounding_id"].isin(latest)].reset_index(drop=True)


def guidance_numbers(database: Database, sounding_ids: Sequence[int], columns: Sequence[str]) -> pd.DataFrame:
    """Return columns of `latest_guidance` as floats (NaN for NULL), indexed by sounding and flight level."""
    key = ["sounding_id", "flight_level"]
    names = [*key, *columns]
    view = sa.table("latest_guidance", *map(sa.column, names))
    pieces = []
    with database.reading() as connection:
        for at in range(0, len(sounding_ids) or 1, _IDS_AT_ONCE):
            rows = connection.execute(
                sa.select(view).where(view.c.sounding_id.in_(sounding_ids[at : at + _IDS_AT_ONCE]))
            )
            pieces.append(pd.DataFrame([tuple(row) for row in rows], columns=names, dtype=float))
    return pd.concat(pieces).astype(dict.fromkeys(key, int)).set_index(key)
