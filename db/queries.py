"""Reading the views."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa

from sondecast.db import schema, views
from sondecast.db.database import Database
from sondecast.db.schema import Time, aware, sanitise
from sondecast.models.boundary_layer import outlook
from sondecast.models.cycles import HALF_CYCLE
from sondecast.models.results import UNKNOWN, ColumnType, categories
from sondecast.models.selection import Selection

_ORDER = (
    *("station_id", "sounding_time", "valid_time", "model", "run_time"),
    *("bottom_m", "flight_level", "z_m"),
    *("cycle", "revision", "run_id", "source", "reason"),
)
_ROWS_AT_ONCE = 5000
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
    """A view's rows, in order of station, time and height, typed as `analyze` types them.

    `stations` are ids as stored, not aliases. `start` and `end` bound the valid time (of `runs`, the cycle), and both
    are included.
    """
    query = filtered(name, cycle=cycle, stations=stations, start=start, end=end)
    kinds = views.COLUMNS[name]
    with database.reading() as connection:
        # In pieces, so that only a few rows at a time exist as Python objects.
        pieces = [typed_frame(kinds, rows) for rows in connection.execute(query).partitions(_ROWS_AT_ONCE)]
    frame = pd.concat(pieces, ignore_index=True) if pieces else typed_frame(kinds, [])
    # Sorted here, since the two databases differ on the order of text and of NULL.
    return frame.sort_values([key for key in _ORDER if key in kinds], na_position="first", ignore_index=True)


def filtered(
    name: str,
    *,
    cycle: datetime | None = None,
    stations: Sequence[str] | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
) -> sa.Select[Any]:
    """The query behind `read_view`, in no order. Raises `ValueError` for a filter that the view has no column for."""
    if name not in views.COLUMNS:
        raise ValueError(f"there is no view {name!r}: choose from {', '.join(views.COLUMNS)}")
    kinds = views.COLUMNS[name]
    view = sa.table(name, *(sa.column(column) for column in kinds))

    def column(*choices: str) -> sa.ColumnElement[Any]:
        if (found := next((choice for choice in choices if choice in kinds), None)) is None:
            raise ValueError(f"the view {name} has no {choices[0]} to filter by")
        return sa.type_coerce(view.c[found], Time) if kinds[found] is datetime else view.c[found]

    query = sa.select(view)
    if stations is not None:
        query = query.where(column("station_id").in_([sanitise(station_id) for station_id in stations]))
    if cycle and "cycle" in kinds:
        query = query.where(column("cycle") == cycle)
    if cycle and "valid_time" in kinds:
        # The same soundings, said so that the index of station and time can find them.
        time = column("sounding_time", "valid_time")
        query = query.where(time >= cycle - HALF_CYCLE, time < cycle + HALF_CYCLE)
    elif cycle:
        column("cycle")
    if start:
        query = query.where(column("valid_time", "cycle") >= start)
    if end:
        query = query.where(column("valid_time", "cycle") <= end)
    if name == "outlook":
        # Its valid time is worked out row by row, so the index needs bounds on the sounding's own.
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


def latest_cycle(database: Database, *, stations: Sequence[str] | None = None) -> datetime | None:
    """The cycle of the newest observation or model run, of these stations or of any.

    A run counts for the cycle of its first lead, and only where nothing was observed in the day before it.
    """
    table = schema.soundings.c
    chosen = list(conditions(Selection(stations), schema.soundings))
    observed = sa.select(table.cycle).where(table.model.is_(None), *chosen).order_by(table.cycle.desc()).limit(1)
    runs = sa.select(table.cycle, table.run_time).where(table.run_time.is_not(None), *chosen)
    with database.reading() as connection:
        run = connection.execute(runs.order_by(table.run_time.desc(), table.cycle).limit(1)).first()
        seen = connection.scalar(observed.where(table.cycle >= run.run_time - timedelta(days=1)) if run else observed)
    return aware(seen or (run.cycle if run else None))


def typed_frame(kinds: Mapping[str, ColumnType], rows: Sequence[Sequence[Any]]) -> pd.DataFrame:
    """Rows as the driver gives them, typed as `analyze` types them."""
    columns = zip(*rows, strict=True) if rows else [()] * len(kinds)
    typed = {name: _typed(name, kinds[name], values) for name, values in zip(kinds, columns, strict=True)}
    return pd.DataFrame(typed, copy=False)


def _typed(name: str, kind: ColumnType, values: Sequence[Any]) -> Any:
    if name == "sounding_id":
        return np.array(values, dtype=np.int64)
    if isinstance(kind, tuple):
        places = {None: UNKNOWN} | {word: place for place, word in enumerate(kind)}
        return pd.Categorical.from_codes(np.array([places[word] for word in values], np.int8), dtype=categories(kind))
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


# Reading a view of any size, a few rows at a time.


_TIMES = ("sounding_time", "valid_time", "cycle")
_WITHIN_A_TIME = (
    *("station_id", "model", "run_time"),
    *("bottom_m", "flight_level", "z_m", "hours_ahead"),
    *("revision", "run_id", "source", "reason"),
)


def time_column(view: str) -> str | None:
    """The time that a view's rows are streamed in order of."""
    return next((name for name in _TIMES if name in views.COLUMNS[view]), None)


@contextmanager
def stream(database: Database, view: str, query: sa.Select[Any]) -> Iterator[Iterator[pd.DataFrame]]:
    """The rows of a query from `queries.filtered`, in order of time, station and height, typed as in `read_view`."""
    kinds, columns = views.COLUMNS[view], query.selected_columns
    # Time leads, so that its index gives the order and only one time's rows are sorted at once. Saying where NULL goes
    # would keep PostgreSQL from using that index, and only a reject can lack a time.
    order = [columns[time].nulls_first() if view == "rejects" else columns[time]] if (time := time_column(view)) else []
    order += [columns[name].nulls_first() for name in _WITHIN_A_TIME if name in kinds]
    # On PostgreSQL, `yield_per` leaves the rows on the server, behind a cursor.
    query = query.order_by(*order).execution_options(yield_per=_ROWS_AT_ONCE)
    with database.reading() as connection, connection.execute(query) as result:
        yield (typed_frame(kinds, rows) for rows in result.partitions(_ROWS_AT_ONCE))


# Which cycles lie on either side of one, for leafing through the store.


def neighbours(
    database: Database, cycle: datetime, station_id: str | None = None
) -> tuple[datetime | None, datetime | None]:
    """The nearest earlier and later cycles with a sounding, of this station or of any."""
    table = schema.soundings.c
    query = sa.select(table.cycle).limit(1)
    if station_id is not None:
        query = query.where(table.station_id == sanitise(station_id))
    with database.reading() as connection:
        earlier = connection.scalar(query.where(table.cycle < cycle).order_by(table.cycle.desc()))
        later = connection.scalar(query.where(table.cycle > cycle).order_by(table.cycle))
    return aware(earlier), aware(later)


# Reading `latest_guidance` in two steps, so that only the soundings near an observation are read in full.


_IDS_AT_ONCE = 500


def latest_soundings(database: Database, start: datetime, end: datetime) -> pd.DataFrame:
    """The rows of `soundings` that `latest_guidance` draws on between two valid times, both included."""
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
    """Columns of `latest_guidance` as floats, NaN for NULL, indexed by sounding and flight level."""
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
