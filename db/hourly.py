"""Read a station's stored ascents, and make its hourly series from them."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import pandas as pd
import sqlalchemy as sa

from sondecast.db import schema, views
from sondecast.db.database import Database
from sondecast.db.queries import conditions, filtered, not_future, read_view, typed_frame
from sondecast.models.boundary_layer import ascents
from sondecast.models.boundary_layer.outlook import HOURS
from sondecast.models.hourly import LONGEST_GAP_H, USUAL_HEIGHTS_M, HourlyError, hourly
from sondecast.models.science import Science
from sondecast.models.selection import Selection

_MARGIN = timedelta(hours=LONGEST_GAP_H + 6)  # ascents are stored by valid time, which is not the time of release
_HIGHEST_LAYER_M = 11_000.0  # above sea level, and above the boundary layer of the highest station
_YEARS = range(1800, 2200)


def read_hourly(
    database: Database,
    station_id: str,
    start: datetime | None,
    end: datetime | None,
    z_m: Sequence[float] = USUAL_HEIGHTS_M,
    weather: pd.DataFrame | None = None,
    science: Science | None = None,
) -> pd.DataFrame:
    """Return `models.hourly.COLUMNS` for each whole hour from `start` to `end`, both included, and each height.

    `station_id` is a stored id, and `database` should be a snapshot. A period without a start or an end reaches to the
    station's first or last ascent. The stored results give the surface, so `science` adds only what they lack, such as
    a set wetness.
    """
    if start is None or end is None:
        first, last = _observed_period(database, station_id)
        start, end = start or min(first, end or first), end or max(last, start or last)
    if start.year not in _YEARS or end.year not in _YEARS:
        raise HourlyError(f"the period must lie within the years {_YEARS[0]} to {_YEARS[-1]}")
    stations, earliest, latest = [station_id], start - _MARGIN, end + _MARGIN
    soundings, boundary = (
        read_view(database, view, stations=stations, start=earliest, end=latest)
        for view in ("soundings", "boundary_layer")
    )
    query = filtered("layers", stations=stations, start=earliest, end=latest)
    column = query.selected_columns
    query = query.where(column.kind == "observed", column.bottom_m < _HIGHEST_LAYER_M)
    with database.reading() as connection:
        rows = connection.execute(query.with_only_columns(*(column[name] for name in ascents.LAYER_COLUMNS))).all()
    layers = typed_frame({name: views.COLUMNS["layers"][name] for name in ascents.LAYER_COLUMNS}, rows)
    stored = ascents.from_tables(soundings, boundary, layers, science or Science())
    return hourly(stored, station_id, start, end, z_m, weather)


def _observed_period(database: Database, station_id: str) -> tuple[datetime, datetime]:
    """Return the valid time of a station's first ascent, and the end of the outlook of its last."""
    table = schema.soundings.c
    query = sa.select(sa.func.min(table.valid_time), sa.func.max(table.valid_time)).where(
        table.model.is_(None), not_future(), *conditions(Selection([station_id]), schema.soundings)
    )
    with database.reading() as connection:
        first, last = connection.execute(query).one()
    if first is None:
        raise HourlyError(f"no observed sounding is stored for {station_id}, and the hourly series is made from those")
    return first.replace(tzinfo=UTC), last.replace(tzinfo=UTC) + timedelta(hours=HOURS)
