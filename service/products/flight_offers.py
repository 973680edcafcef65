"""Find a flight that the stored data can answer: an example, or another time for a flight that has gaps."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from sondecast.db import grids
from sondecast.db.database import Database
from sondecast.db.lookup import locate
from sondecast.db.queries import latest_cycle, read_view
from sondecast.db.routes import read_flight
from sondecast.models import geodesy
from sondecast.models.gridded.cross_section import CrossSection
from sondecast.service.products.flight import FlightBriefing

_BUSY_ROUTES = (("KDEN", "KJFK"), ("EGLL", "LIRF"), ("RJTT", "RKSI"), ("YSSY", "NZAA"), ("SCEL", "SAEZ"))
_EXAMPLE_DURATION = timedelta(hours=4)
_LEAST_GAIN = 0.05  # Another time is offered only if it has data for this much more of the flight.


class Example(NamedTuple):
    origin: str
    destination: str
    depart: datetime


def example_flight(database: Database, now: datetime) -> Example | None:
    """Return a flight through the field nearest to `now`, or else from a station of the newest cycle."""
    fields = grids.fields(database)
    if len(fields):
        depart = _field_departure(fields, now, _EXAMPLE_DURATION)
        for path in grids.rank_fields(fields, depart)["path"]:
            if ends := _ends_in_field(database, path):
                return Example(*ends, depart)
    cycle = latest_cycle(database)
    if cycle and (ends := _ends_at_stations(database, cycle)):
        return Example(*ends, cycle)
    return None


def better_departure(database: Database, briefing: FlightBriefing) -> datetime | None:
    """Return a time at which more of the same flight has data, or None if no such time is found."""
    track, uncovered = briefing.section.track, _uncovered(briefing.section)
    if uncovered < _LEAST_GAIN:
        return None
    names = [point.key for point in briefing.flight.waypoints]
    for depart in _departures(database, track.depart, briefing.arrive - track.depart):
        other = read_flight(database, names, depart, speed_kt=track.speed_kt)
        if _uncovered(other.section) <= uncovered - _LEAST_GAIN and _has_data(other.section, *briefing.flight.cruise):
            return depart
    return None


def _uncovered(section: CrossSection) -> float:
    """Return the share of the track that has no value at any level."""
    return float(np.isnan(section.values["edr"]).all(axis=0).mean())


def _has_data(section: CrossSection, base: int, top: int) -> bool:
    levels = section.flight_levels
    return bool(np.isfinite(section.values["edr"][(levels >= base) & (levels <= top)]).any())


def _departures(database: Database, wanted: datetime, duration: timedelta) -> Iterator[datetime]:
    fields = grids.fields(database)
    if len(fields):
        yield _field_departure(fields, wanted, duration)
    if cycle := latest_cycle(database):
        yield cycle


def _field_departure(fields: pd.DataFrame, wanted: datetime, duration: timedelta) -> datetime:
    """Return the whole hour nearest to `wanted` at which the nearest run's leads span most of a flight."""
    nearest = fields.iloc[int((fields["valid_time"] - wanted).abs().argmin())]
    times = fields["valid_time"][(fields["model"] == nearest["model"]) & (fields["run_time"] == nearest["run_time"])]
    earliest, latest = times.min() - grids.REACH, times.max() + grids.REACH - duration
    depart: datetime = max(min(pd.Timestamp(wanted), latest).floor("h"), earliest.ceil("h")).to_pydatetime()
    return depart


def _ends_in_field(database: Database, path: str) -> tuple[str, str] | None:
    """Return two airports that a field covers, or else two of its own points."""
    field = grids.try_open_field(path)
    if field is None:
        return None
    with field:
        for pair in _BUSY_ROUTES:
            ends = [locate(database, code) for code in pair]
            if field.covers(np.array([end.latitude for end in ends]), np.array([end.longitude for end in ends])).all():
                return pair
        north, east = field.latitude, field.longitude
    if north.ndim == 1:
        north, east = np.meshgrid(north, east, indexing="ij")
    row, columns = north.shape[0] // 2, north.shape[1]
    first, last = (f"{north[row, column]:.2f},{east[row, column]:.2f}" for column in (columns // 3, 2 * columns // 3))
    return first, last


def _ends_at_stations(database: Database, cycle: datetime) -> tuple[str, str] | None:
    """Return the station with the most levels at a cycle, and its nearest neighbour or else a position near it."""
    levels = read_view(database, "latest_guidance", cycle=cycle).dropna(subset="edr")["station_id"].value_counts()
    stations = read_view(database, "soundings", cycle=cycle).dropna(subset=["latitude", "longitude"])
    stations = stations.drop_duplicates("station_id").set_index("station_id")
    stations = stations.loc[[name for name in levels.index if name in stations.index]]
    if stations.empty:
        return None
    sites = geodesy.vectors(stations["latitude"], stations["longitude"])
    away_nm = pd.Series(geodesy.distances_nm(sites[:1], sites)[0], index=stations.index)
    neighbours = away_nm[away_nm.between(50, 600)]
    north, east = stations[["latitude", "longitude"]].iloc[0]
    nearby = f"{north - np.copysign(2, north):.1f},{east:.1f}"
    return str(stations.index[0]), str(neighbours.idxmin()) if len(neighbours) else nearby
