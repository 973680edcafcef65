"""Guidance along a route: great-circle legs, cut into stretches that each rest on one sounding or on none."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sondecast.db import stations, views
from sondecast.db.database import Database
from sondecast.db.queries import read_view
from sondecast.db.schema import naive_utc
from sondecast.models import geodesy
from sondecast.models.arrays import Array
from sondecast.models.cat.verdict import NO_DATA
from sondecast.models.stations import StationCatalogue
from sondecast.service import formatting
from sondecast.service.errors import UsageError, UserError
from sondecast.service.products.briefing import HIGHEST, with_source

WITHIN_NM = 150.0
OLDEST_H = 12
MOST_POINTS = 100

_STEP_NM = 2.0
_SIEVE = 20
_SAME_PLACE_NM = 0.01
_USUAL_TOP = 600
_HOUR = timedelta(hours=1)
_POSITION = re.compile(r"([+-]?[0-9]*\.?[0-9]+)([NS]?)\s*/\s*([+-]?[0-9]*\.?[0-9]+)([EW]?)", re.IGNORECASE)
_OF_SOUNDING = [
    *("sounding_id", "station_id", "station_name", "valid_time", "kind", "model", "run_time", "lead_h", "source"),
    "age_h",
]
_OF_LEVEL = [name for name in views.COLUMNS["latest_guidance"] if name not in views.COLUMNS["soundings"]]


def route(
    database: Database,
    points: Sequence[str],
    cycle: datetime,
    *,
    within_nm: float = WITHIN_NM,
    base: int = 0,
    top: int = HIGHEST,
) -> pd.DataFrame:
    """One row for each stretch and flight level. A point is a station's id or alias, or `lat/lon` in degrees.

    A stretch runs from `distance_nm`, where it has its `latitude` and `longitude`, to `end_nm`. Its sounding is from
    `sounding_distance_nm` to `farthest_nm` away, and `age_h` older than the cycle. A wrong point is a `UserError`.
    """
    cycle = naive_utc(cycle).replace(tzinfo=UTC)
    if not 2 <= len(points) <= MOST_POINTS:
        raise UsageError(f"a route needs from 2 to {MOST_POINTS} points, such as KOUN,KBOI or 35.2/-97.4,43.6/-116.2")
    catalogue = stations.read_catalogue(database)
    window: dict[str, Any] = {"start": cycle - OLDEST_H * _HOUR, "end": cycle + 3 * _HOUR - timedelta(seconds=1)}
    placed = read_view(database, "soundings", **window).dropna(subset=["latitude", "longitude"])
    places = np.array([_place(point, catalogue, placed) for point in points])
    legs = list(_legs(points, geodesy.vectors(places[:, 0], places[:, 1])))
    if not legs:
        raise UsageError("the route has no length: give two different points")

    ids = _near(placed, [path for *_, path in legs], within_nm)
    levels = with_source(read_view(database, "latest_guidance", stations=ids, **window), placed, base, top)
    soundings = _timeliest(placed, levels, cycle)
    stretches = pd.DataFrame(
        {"leg": number, "leg_from": start, "leg_to": end, **stretch}
        for number, (start, end, along_nm, path) in enumerate(legs, 1)
        for stretch in _stretches(along_nm, path, soundings, within_nm)
    ).astype({"sounding_id": "Int64"})
    stretches.insert(0, "stretch", stretches.index + 1)
    highest = min(top, max([_USUAL_TOP, base + 9, *levels["flight_level"].nlargest(1)]))
    heights = pd.DataFrame({"flight_level": np.arange(max(math.ceil(base / 10), 1) * 10, highest + 1, 10)})
    rows = (
        stretches.assign(cycle=cycle)
        .merge(soundings[_OF_SOUNDING], on="sounding_id", how="left")
        .merge(heights, how="cross")
        .merge(levels[["sounding_id", *_OF_LEVEL]], on=["sounding_id", "flight_level"], how="left")
    )
    reason = rows["no_data_reason"].astype("string").mask(rows["sounding_id"].isna(), "no_sounding")
    verdict = rows.pop("verdict").fillna(NO_DATA)
    # A sounding has no rows for levels under its ground or over the top of the grid.
    reason = reason.mask(reason.isna() & (verdict == NO_DATA), "outside_sounding")
    return rows.assign(no_data_reason=reason, verdict=verdict, notice=formatting.NOTICE)


def _place(point: str, catalogue: StationCatalogue, placed: pd.DataFrame) -> tuple[float, float]:
    if match := _POSITION.fullmatch(point.strip()):
        north, south, east, west = match.groups()
        signed_twice = (south and north[0] == "-") or (west and east[0] == "-")
        latitude = float(north) * (-1 if south.upper() == "S" else 1)
        longitude = float(east) * (-1 if west.upper() == "W" else 1)
        if signed_twice or abs(latitude) > 90 or not -180 <= longitude <= 360:
            raise UsageError(f"{point!r} is not a position: give latitude/longitude in degrees, such as 35.2/-97.4")
        return latitude, longitude
    station = catalogue.get(point.strip())
    if station and station.latitude is not None and station.longitude is not None:
        return station.latitude, station.longitude
    # The catalogue keeps no position for a ship or a private site.
    placed = placed[placed["station_id"] == catalogue.resolve(point)]
    if placed.empty:
        raise UserError(
            f"no position is known for {point!r}: give it as latitude/longitude, such as 35.2/-97.4, "
            "or see `sondecast stations`"
        )
    return placed["latitude"].iloc[-1], placed["longitude"].iloc[-1]


def _legs(points: Sequence[str], places: Array) -> Iterator[tuple[str, str, Array, Array]]:
    """Each leg's ends, and closely spaced points on it: their distances along the route, and their vectors."""
    flown_nm = 0.0
    for (start, here), (end, there) in pairwise(zip(points, places, strict=True)):
        length_nm = float(geodesy.distances_nm(here, there))
        if length_nm > math.pi * geodesy.RADIUS_NM - 1:
            raise UsageError(f"{start!r} and {end!r} are on opposite sides of the earth: add a point between them")
        if length_nm > _SAME_PLACE_NM:
            fractions = np.linspace(0, 1, math.ceil(length_nm / _STEP_NM) + 1)
            yield start, end, flown_nm + fractions * length_nm, geodesy.between(here, there, fractions)
            flown_nm += length_nm


def _near(soundings: pd.DataFrame, paths: list[Array], within_nm: float) -> list[str]:
    """The stations that may be in reach, judged from every few points."""
    sites = soundings[["station_id", "latitude", "longitude"]].drop_duplicates()
    places = geodesy.vectors(sites["latitude"], sites["longitude"])
    away_nm = np.min([geodesy.distances_nm(path[::_SIEVE], places).min(axis=0) for path in paths], axis=0)
    return list(sites["station_id"][away_nm <= within_nm + _SIEVE * _STEP_NM].unique())


def _timeliest(soundings: pd.DataFrame, levels: pd.DataFrame, cycle: datetime) -> pd.DataFrame:
    """Each station's sounding nearest the cycle in time, of those with data in the band."""
    soundings = soundings[soundings["sounding_id"].isin(levels["sounding_id"][levels["verdict"] != NO_DATA])]
    age_h = (cycle.timestamp() - soundings["valid_time"].dt.as_unit("s").astype("int64")) / 3600
    soundings = soundings.assign(age_h=age_h, current=soundings["cycle"] == cycle)
    return soundings.sort_values("age_h", key=abs, kind="stable").drop_duplicates("station_id")


def _stretches(along_nm: Array, path: Array, soundings: pd.DataFrame, within_nm: float) -> Iterator[dict[str, Any]]:
    """The nearest sounding of the cycle serves each point; an older one only where none of those is in reach."""
    away_nm = geodesy.distances_nm(path, geodesy.vectors(soundings["latitude"], soundings["longitude"]))
    cost = np.where(away_nm <= within_nm, away_nm + within_nm * ~soundings["current"].to_numpy(dtype=bool), np.inf)
    # The first column, which stands for no sounding, wins only if every other is out of reach.
    chosen = np.column_stack([np.full(len(path), np.inf), cost]).argmin(axis=1) - 1
    edges_nm = np.concatenate([along_nm[:1], (along_nm[1:] + along_nm[:-1]) / 2, along_nm[-1:]])
    for first, stop in pairwise([0, *(np.flatnonzero(np.diff(chosen)) + 1), len(path)]):
        served = chosen[first] >= 0
        reach_nm = away_nm[first:stop, chosen[first]] if served else np.array([np.nan])
        latitude, longitude = geodesy.position(path[first] + path[max(first - 1, 0)])
        yield {
            "distance_nm": round(edges_nm[first], 1),
            "end_nm": round(edges_nm[stop], 1),
            "latitude": round(latitude, 3),
            "longitude": round(longitude, 3),
            "sounding_distance_nm": reach_nm.min().round(1),
            "farthest_nm": reach_nm.max().round(1),
            "sounding_id": soundings["sounding_id"].iloc[chosen[first]] if served else None,
        }
