"""Read the views one page at a time. A page starts at a key, not an offset, so late pages are as fast as the first."""

from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import pandas as pd
import sqlalchemy as sa

from sondecast.db import schema, views
from sondecast.db.database import Database
from sondecast.db.queries import conditions, filtered, not_future, read_view, time_column, typed_frame
from sondecast.models.selection import Selection

Filter = Callable[[sa.TableClause], sa.ColumnElement[bool]]

_SOUNDINGS = schema.soundings.c
_KEY = (_SOUNDINGS.valid_time, _SOUNDINGS.station_id, _SOUNDINGS.run_key)
_WITHIN_SOUNDING = ("bottom_m", "flight_level", "z_m", "hours_ahead")
_WINDOW = 100
_MOST_WINDOWS = 60


class Cursor(NamedTuple):
    """The key of a page's last row. If `level` is None, that sounding has no more rows."""

    valid_time: datetime
    station_id: str
    run_key: str
    level: float | None


class Page(NamedTuple):
    rows: pd.DataFrame
    after: Cursor | None
    """Where the next page starts, or None if this is the last page."""


def page(
    database: Database, name: str, selection: Selection, *, limit: int, after: Cursor | None, only: Filter | None = None
) -> Page:
    """Return one page of a view, in order of time, station, model run and height.

    One call examines a limited number of soundings. So if few of them match, a page can be short without being the
    last.
    """
    view, kinds = _view(name), views.COLUMNS[name]
    level = next((view.c[column] for column in _WITHIN_SOUNDING if column in kinds), None)
    rows: list[sa.Row[Any]] = []
    keys: dict[int, tuple[datetime, str, str]] = {}
    with database.reading() as connection:
        for _ in range(_MOST_WINDOWS):
            window = _next_keys(connection, selection, after)
            if not window:
                return Page(typed_frame(kinds, rows), None)
            keys |= window
            rank = sa.case({key: number for number, key in enumerate(window)}, value=view.c.sounding_id)
            query = sa.select(view).where(view.c.sounding_id.in_(window)).order_by(rank)
            query = query.where(only(view)) if only else query
            if level is not None:
                query = query.order_by(level)
                if after and after.level is not None and window[first := next(iter(window))] == after[:3]:
                    query = query.where((view.c.sounding_id != first) | (level > sa.literal(after.level, sa.Double)))
            rows += connection.execute(query.limit(limit + 1 - len(rows)))
            if len(rows) > limit:
                last = rows[limit - 1]
                height = None if level is None else float(getattr(last, level.name))
                return Page(typed_frame(kinds, rows[:limit]), Cursor(*keys[last.sounding_id], height))
            after = Cursor(*window[next(reversed(window))], None)
    return Page(typed_frame(kinds, rows), after)


def page_by_time(
    database: Database, name: str, start: datetime | None, end: datetime | None, *, limit: int, after: datetime | None
) -> tuple[pd.DataFrame, datetime | None]:
    """Return the first `limit` rows of a view, with the rest of their last time, and that time if more rows follow."""
    if after and (start is None or start <= after):
        start = after + timedelta(seconds=1)
    query = filtered(name, start=start, end=end)
    time = sa.type_coerce(query.selected_columns[str(time_column(name))], schema.Time)
    times = query.with_only_columns(time).order_by(time).limit(1)
    with database.reading() as connection:
        last = schema.aware(connection.scalar(times.offset(limit - 1)))
        more = last is not None and connection.scalar(times.where(time > last)) is not None
    return read_view(database, name, start=start, end=last or end), last if more else None


def of_soundings(database: Database, name: str, sounding_ids: Iterable[int], columns: Sequence[str]) -> pd.DataFrame:
    """Return some columns of a view for these soundings, in no particular order."""
    view, kinds = _view(name), {column: views.COLUMNS[name][column] for column in columns}
    query = sa.select(*(view.c[column] for column in kinds)).where(view.c.sounding_id.in_(list(map(int, sounding_ids))))
    with database.reading() as connection:
        return typed_frame(kinds, connection.execute(query).all())


def is_latest(soundings: sa.TableClause) -> sa.ColumnElement[bool]:
    """Return a filter for the soundings that `latest_guidance` uses."""
    latest = _view("latest_guidance").c.sounding_id
    # This is a scalar subquery because PostgreSQL may plan EXISTS as a join with the whole view.
    return sa.select(latest).where(latest == soundings.c.sounding_id).limit(1).scalar_subquery().is_not(None)


def station_ids(database: Database, selection: Selection, *, limit: int, after: str | None = None) -> list[str]:
    """Return the sorted ids of the stations that have a selected sounding. Keep the selected period short."""
    query = (
        sa.select(_SOUNDINGS.station_id)
        .where(*conditions(selection, schema.soundings))
        .distinct()
        .order_by(_SOUNDINGS.station_id)
        .limit(limit)
    )
    with database.reading() as connection:
        return list(connection.scalars(query if after is None else query.where(_SOUNDINGS.station_id > after)))


def any_sounding(database: Database, selection: Selection) -> bool:
    with database.reading() as connection:
        return (
            connection.execute(
                sa.select(_SOUNDINGS.sounding_id).where(*conditions(selection, schema.soundings)).limit(1)
            ).first()
            is not None
        )


def stations(database: Database, ids: Sequence[str] = (), *, limit: int, after: str | None = None) -> pd.DataFrame:
    """Return one page of the `stations` view, in order of id."""
    view = _view("stations")
    query = sa.select(view).order_by(view.c.station_id).limit(limit)
    query = query.where(view.c.station_id.in_(ids)) if ids else query
    query = query if after is None else query.where(view.c.station_id > after)
    with database.reading() as connection:
        return typed_frame(views.COLUMNS["stations"], connection.execute(query).all())


CYCLE_COLUMNS = {"cycle": datetime, "stations": int, "observed": int, "modelled": int}


def cycles(database: Database, *, limit: int, before: datetime | None = None) -> pd.DataFrame:
    """Return the cycles that have soundings, newest first, with their counts of stations and soundings."""
    listed = sa.select(_SOUNDINGS.cycle).where(not_future()).distinct().order_by(_SOUNDINGS.cycle.desc()).limit(limit)
    counts = (sa.func.count(_SOUNDINGS.station_id.distinct()), sa.func.count() - sa.func.count(_SOUNDINGS.model))
    query = (
        sa.select(_SOUNDINGS.cycle, *counts, sa.func.count(_SOUNDINGS.model))
        .group_by(_SOUNDINGS.cycle)
        .order_by(_SOUNDINGS.cycle.desc())
    )
    with database.reading() as connection:
        found = connection.scalars(listed.where(_SOUNDINGS.cycle < before) if before else listed).all()
        return typed_frame(CYCLE_COLUMNS, connection.execute(query.where(_SOUNDINGS.cycle.in_(found))).all())


def _next_keys(
    connection: sa.Connection, selection: Selection, after: Cursor | None
) -> dict[int, tuple[datetime, str, str]]:
    """Return the keys of the next few soundings, by sounding id."""
    if after and (selection.start is None or selection.start < after.valid_time):
        # Give only one lower bound, because SQLite searches its index by the first one that it sees.
        selection = Selection(selection.stations, after.valid_time, selection.end)
    query = (
        sa.select(_SOUNDINGS.sounding_id, *_KEY)
        .where(*conditions(selection, schema.soundings))
        .order_by(*_KEY)
        .limit(_WINDOW)
    )
    if after:
        key = sa.tuple_(*_KEY)
        cursor = sa.tuple_(*(sa.literal(value, column.type) for value, column in zip(after[:3], _KEY, strict=True)))
        query = query.where(key > cursor if after.level is None else key >= cursor)
    found = connection.execute(query)
    return {row.sounding_id: (row.valid_time.replace(tzinfo=UTC), row.station_id, row.run_key) for row in found}


def _view(name: str) -> sa.TableClause:
    return sa.table(name, *(sa.column(column) for column in views.COLUMNS[name]))
