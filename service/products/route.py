"""Give guidance along a route of great-circle legs. Each stretch of a leg uses one nearby sounding, or none."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sondecast.db import stations, views
from sondecast.db.database import Database
from sondecast.db.lookup import PlaceError, locate
from sondecast.db.queries import read_view
from sondecast.db.routes import OLDEST_H, WITHIN_NM, parse_position
from sondecast.db.schema import naive_utc
from sondecast.models import geodesy
from sondecast.models.arrays import Array
from sondecast.models.cat.verdict import NO_DATA
from sondecast.models.geodesy import MAX_POINTS
from sondecast.models.selection import Selection
from sondecast.service import formatting
from sondecast.service.errors import UsageError, UserError
from sondecast.service.products.briefing import HIGHEST, with_source

_STEP_NM = 2.0
_SEARCH_STRIDE = 20
_DEFAULT_TOP = 600
_SOUNDING_COLUMNS = [
    *("sounding_id", "station_id", "station_name", "valid_time", "kind", "model", "run_time", "lead_h", "source"),
    "age_h",
]
_LEVEL_COLUMNS = [name for name in views.COLUMNS["latest_guidance"] if name not in views.COLUMNS["soundings"]]


def route(
    database: Database,
    points: Sequence[str],
    cycle: datetime,
    *,
    within_nm: float = WITHIN_NM,
    base: int = 0,
    top: int = HIGHEST,
) -> pd.DataFrame:
    """Return one row for each stretch of a route and each flight level.

    A point is a station's id or alias, or `lat/lon` in degrees. An invalid point raises `UserError`.

    A stretch starts at `distance_nm`, `latitude` and `longitude`, and ends at `end_nm`. Its distance from its sounding
    ranges from `sounding_distance_nm` to `farthest_nm`. The sounding is `age_h` older than the cycle.
    """
    cycle = naive_utc(cycle).replace(tzinfo=UTC)
    if not 2 <= len(points) <= MAX_POINTS:
        raise UsageError(f"a route needs from 2 to {MAX_POINTS} points, such as KOUN,KBOI or 35.2/-97.4,43.6/-116.2")
    window: dict[str, Any] = {"start": cycle - timedelta(hours=OLDEST_H), "end": Selection.from_cycle(cycle).end}
    located = read_view(database, "soundings", **window).dropna(subset=["latitude", "longitude"])
    try:
        places = np.array([_position(database, point, located) for point in points])
        legs = geodesy.legs(points, geodesy.vectors(places[:, 0], places[:, 1]))
    except geodesy.RouteError as error:
        raise UsageError(str(error)) from None
    paths = [leg.at(np.linspace(0, 1, math.ceil(leg.length_nm / _STEP_NM) + 1)) for leg in legs]

    ids = _nearby_stations(located, [path for _, path in paths], within_nm)
    levels = with_source(read_view(database, "latest_guidance", stations=ids, **window), located, base, top)
    soundings = _nearest_in_time(located, levels, cycle)
    stretches = pd.DataFrame(
        {"leg": number, "leg_from": leg.origin, "leg_to": leg.destination, **stretch}
        for number, (leg, (along_nm, path)) in enumerate(zip(legs, paths, strict=True), 1)
        for stretch in _stretches(along_nm, path, soundings, within_nm)
    ).astype({"sounding_id": "Int64"})
    stretches.insert(0, "stretch", stretches.index + 1)
    highest = min(top, max([_DEFAULT_TOP, base + 9, *levels["flight_level"].nlargest(1)]))
    flight_levels = pd.DataFrame({"flight_level": np.arange(max(math.ceil(base / 10), 1) * 10, highest + 1, 10)})
    rows = (
        stretches.assign(cycle=cycle)
        .merge(soundings[_SOUNDING_COLUMNS], on="sounding_id", how="left")
        .merge(flight_levels, how="cross")
        .merge(levels[["sounding_id", *_LEVEL_COLUMNS]], on=["sounding_id", "flight_level"], how="left")
    )
    reason = rows["no_data_reason"].astype("string").mask(rows["sounding_id"].isna(), "no_sounding")
    verdict = rows.pop("verdict").fillna(NO_DATA)
    # A sounding has no rows for levels under its ground or over the top of the grid.
    reason = reason.mask(reason.isna() & (verdict == NO_DATA), "outside_sounding")
    return rows.assign(no_data_reason=reason, verdict=verdict, notice=formatting.NOTICE)


def _position(database: Database, point: str, located: pd.DataFrame) -> tuple[float, float]:
    """Return the latitude and longitude of a point of the route."""
    if position := parse_position(point):
        return position
    station = stations.read_catalogue(database).get(point)
    if station and station.latitude is None:
        # The catalogue keeps no position for a ship, and only its soundings of this time say where it is.
        own = located[located["station_id"] == station.station_id]
        if len(own):
            return own["latitude"].iloc[-1], own["longitude"].iloc[-1]
    else:
        with suppress(PlaceError):
            place = locate(database, point)
            return place.latitude, place.longitude
    raise UserError(
        f"no position is known for {point!r}: give an airport's code, or latitude/longitude such as 35.2/-97.4, "
        "or see `sondecast stations`"
    )


def _nearby_stations(soundings: pd.DataFrame, paths: list[Array], within_nm: float) -> list[str]:
    """Return the stations that may be near enough to the route. For speed, only some of its points are tested."""
    sites = soundings[["station_id", "latitude", "longitude"]].drop_duplicates()
    places = geodesy.vectors(sites["latitude"], sites["longitude"])
    away_nm = np.min([geodesy.distances_nm(path[::_SEARCH_STRIDE], places).min(axis=0) for path in paths], axis=0)
    return list(sites["station_id"][away_nm <= within_nm + _SEARCH_STRIDE * _STEP_NM].unique())


def _nearest_in_time(soundings: pd.DataFrame, levels: pd.DataFrame, cycle: datetime) -> pd.DataFrame:
    """Return each station's sounding that is nearest in time to the cycle and has data at the chosen levels."""
    soundings = soundings[soundings["sounding_id"].isin(levels["sounding_id"][levels["verdict"] != NO_DATA])]
    age_h = (cycle.timestamp() - soundings["valid_time"].dt.as_unit("s").astype("int64")) / 3600
    soundings = soundings.assign(age_h=age_h, current=soundings["cycle"] == cycle)
    return soundings.sort_values("age_h", key=abs, kind="stable").drop_duplicates("station_id")


def _stretches(along_nm: Array, path: Array, soundings: pd.DataFrame, within_nm: float) -> Iterator[dict[str, Any]]:
    """Divide a leg into stretches that each use the nearest sounding of the cycle.

    An older sounding is used only where no sounding of the cycle is near enough.
    """
    away_nm = geodesy.distances_nm(path, geodesy.vectors(soundings["latitude"], soundings["longitude"]))
    cost = np.where(away_nm <= within_nm, away_nm + within_nm * ~soundings["current"].to_numpy(dtype=bool), np.inf)
    # The first column means no sounding. It is chosen only if every sounding is too far away.
    chosen = np.column_stack([np.full(len(path), np.inf), cost]).argmin(axis=1) - 1
    edges_nm = np.concatenate([along_nm[:1], (along_nm[1:] + along_nm[:-1]) / 2, along_nm[-1:]])
    for first, stop in pairwise([0, *(np.flatnonzero(np.diff(chosen)) + 1), len(path)]):
        has_sounding = chosen[first] >= 0
        reach_nm = away_nm[first:stop, chosen[first]] if has_sounding else np.array([np.nan])
        latitude, longitude = geodesy.position(path[first] + path[max(first - 1, 0)])
        yield {
            "distance_nm": round(edges_nm[first], 1),
            "end_nm": round(edges_nm[stop], 1),
            "latitude": round(latitude, 3),
            "longitude": round(longitude, 3),
            "sounding_distance_nm": reach_nm.min().round(1),
            "farthest_nm": reach_nm.max().round(1),
            "sounding_id": soundings["sounding_id"].iloc[chosen[first]] if has_sounding else None,
        }
