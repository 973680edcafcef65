"""Read the stored model fields and soundings along a flight, each place at the time the aircraft gets there."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import product

import numpy as np
import pandas as pd
import sqlalchemy as sa

from sondecast.db import grids, schema
from sondecast.db.database import Database
from sondecast.db.errors import DatabaseError
from sondecast.db.lookup import locate
from sondecast.db.queries import latest_cycle, not_future, read_view
from sondecast.models import geodesy, places
from sondecast.models.arrays import Array, Index
from sondecast.models.errors import SondecastError
from sondecast.models.geodesy import RouteError
from sondecast.models.gridded.cross_section import (
    QUANTITIES,
    REACH_H,
    CrossSection,
    LeadMean,
    Track,
    lead_weights,
    on_levels,
    underground,
    worst_around,
)
from sondecast.models.places import Place

SPEED_KT = 460.0
SPEEDS_KT = (30, 2000)
WITHIN_NM = 150.0
OLDEST_H = 12
"""A sounding stands for the air within `WITHIN_NM` of it, for this many hours after its time."""

_log = logging.getLogger(__name__)
_RUN_KEY = ["model", "run_time", "spacing_km", "south", "north", "west", "east"]
_CRUISE = (200, 450)
_LEVELS_WITHOUT_A_GRID = np.arange(10, 451, 10)
_HIGHEST = 999
_YEARS = range(1900, 2200)
_WIDEST_GAP = timedelta(hours=12)  # Leads that are farther from the flight than this would have little weight.
_NM_PER_HOUR_OF_AGE = 25.0  # Weather systems move at about this speed, which lets age be weighed against distance.
_STEPS_AT_ONCE = 500
_POSITION = re.compile(r"([+-]?[0-9]*\.?[0-9]+)°?([NS]?)\s*[/, ]\s*([+-]?[0-9]*\.?[0-9]+)°?([EW]?)", re.IGNORECASE)


class NothingStoredError(SondecastError):
    """The database holds neither a model field nor a sounding."""


@dataclass(frozen=True)
class Flight:
    """What the database holds about one flight."""

    waypoints: list[Place]
    section: CrossSection
    cruise: tuple[int, int]
    """The lowest and the highest level from which the smoothest is chosen."""
    soundings: pd.DataFrame
    """Each near station's row of `soundings`, with `distance_nm`, `off_track_nm` and `age_h` where it is passed."""
    sounding_levels: pd.DataFrame
    """Their rows of `latest_guidance`."""
    notes: list[str]
    """Sentences that the reader must see."""


@dataclass(frozen=True)
class _Run:
    """The rows of `forecasts` of one model run on one grid, in order of time, and the levels that its fields have."""

    leads: pd.DataFrame
    flight_levels: Index


def parse_position(text: str) -> tuple[float, float] | None:
    """Return the latitude and longitude in a text such as `35.2,-97.4` or `35.2N/97.4W`, or None for a name."""
    match = _POSITION.fullmatch(text.strip())
    if not match:
        return None
    north, south, east, west = match.groups()
    signed_twice = (south and north[0] == "-") or (west and east[0] == "-")
    latitude = float(north) * (-1 if south.upper() == "S" else 1)
    longitude = float(east) * (-1 if west.upper() == "W" else 1)
    if signed_twice or abs(latitude) > 90 or not -180 <= longitude <= 360:
        raise RouteError(f"{text!r} is not a position: give latitude/longitude in degrees, such as 35.2/-97.4")
    return latitude, longitude


def read_flight(
    database: Database,
    names: Sequence[str],
    depart: datetime | None = None,
    *,
    speed_kt: float = SPEED_KT,
    base: int | None = None,
    top: int | None = None,
) -> Flight:
    """Read the turbulence along the great circles between airports, cities, stations or positions.

    Without `depart` the flight leaves now. If nothing is stored near now, it leaves at the time of the newest data,
    and a note says so.
    """
    lowest, highest = base or 0, _HIGHEST if top is None else top
    _check(names, depart, speed_kt, lowest, highest)
    waypoints = [find_place(database, name) for name in names]
    ends = geodesy.vectors([point.latitude for point in waypoints], [point.longitude for point in waypoints])
    legs = geodesy.legs([point.key for point in waypoints], ends)
    duration = timedelta(hours=sum(leg.length_nm for leg in legs) / speed_kt)
    depart, notes = (depart, []) if depart else _default_departure(database, duration)

    fields = grids.fields(database, depart - _WIDEST_GAP, depart + duration + _WIDEST_GAP)
    runs = _runs(fields, Track.along(legs, depart, speed_kt, np.inf))
    spacing_km = min((run.leads["spacing_km"].min() for run in runs), default=np.inf)
    track = Track.along(legs, depart, speed_kt, spacing_km)
    section = CrossSection(track, _flight_levels(runs, lowest, highest))
    # A newer run of which only the first leads have arrived must not displace one that has a field for the time.
    for beyond_h, run in product((REACH_H / 2, REACH_H), runs):
        notes += [note for note in _add_run(section, run.leads, beyond_h) if note not in notes]
    soundings, levels = _near_soundings(database, track, duration)
    _add_soundings(section, soundings, levels)
    uncovered = section.missing.any(axis=0) & np.isnan(section.values["edr"]).all(axis=0)
    if uncovered.any():
        extent = "this flight" if uncovered.all() else "part of this flight"
        notes.append(f"Nothing is stored near the time and place of {extent}. {_stored(database)}")
    soundings = soundings.sort_values("age_h", key=abs, kind="stable").drop_duplicates("station_id")
    cruise = _cruise(section.flight_levels, base, top)
    return Flight(waypoints, section, cruise, soundings.sort_values("distance_nm"), levels, notes)


def _check(names: Sequence[str], depart: datetime | None, speed_kt: float, base: int, top: int) -> None:
    if isinstance(names, str) or not 2 <= len(names) <= geodesy.MAX_POINTS:
        raise RouteError(f"a route needs from 2 to {geodesy.MAX_POINTS} places, such as KDEN and KJFK")
    if not SPEEDS_KT[0] <= speed_kt <= SPEEDS_KT[1]:
        raise RouteError(f"the speed must be from {SPEEDS_KT[0]} to {SPEEDS_KT[1]} kt, not {speed_kt:g}")
    if not 0 <= base <= top // 10 * 10 <= _HIGHEST or top < 10:
        raise RouteError(f"no level lies from base {base} to top {top}: give flight levels, such as 300 and 400")
    if depart and depart.year not in _YEARS:
        raise RouteError(f"the year of departure must be from {_YEARS[0]} to {_YEARS[-1]}")


def find_place(database: Database, text: str) -> Place:
    """Return the position, station, airport or city that a text names."""
    position = parse_position(text)
    if position is None:
        return locate(database, text)
    return Place(text.strip(), places.place_name(None, *position), *position, (places.CODE, 0))


def _default_departure(database: Database, duration: timedelta) -> tuple[datetime, list[str]]:
    now, reach = datetime.now(UTC).replace(second=0, microsecond=0), timedelta(hours=REACH_H)
    fields = grids.fields(database)
    if fields["valid_time"].between(now - reach, now + duration + reach).any():
        return now, []
    cycle = latest_cycle(database)
    if cycle and now - cycle <= timedelta(hours=OLDEST_H):
        return now, []
    if len(fields):
        times = fields["valid_time"][fields["run_time"] == fields["run_time"].max()]
        # A run with few leads covers more of a long flight that leaves before the first of them.
        lacking = duration - (times.max() - times.min()) - reach
        depart = (times.min() - min(max(lacking, timedelta()), reach)).floor("min").to_pydatetime()
    elif cycle:
        depart = cycle
    else:
        raise NothingStoredError(
            "no model field or sounding is stored: `sondecast run` or `sondecast ingest` adds them"
        )
    return depart, [
        f"NOT CURRENT: nothing is stored near the present time, so this flight leaves on {depart:%Y-%m-%d}."
    ]


def _stored(database: Database) -> str:
    """Say for which times there are fields and soundings."""
    times = grids.fields(database)["valid_time"].drop_duplicates().sort_values()
    periods = times.groupby((times.diff() > timedelta(hours=2 * REACH_H)).cumsum())
    spans = [_period(own.min(), own.max()) for _, own in periods]
    if len(spans) > 4:
        spans[1:-3] = ["other times"]
    column = schema.soundings.c.valid_time
    with database.reading() as connection:
        first, last = (
            connection.scalar(sa.select(end(column)).where(not_future())) for end in (sa.func.min, sa.func.max)
        )
    fields = f"Model fields are stored for {', '.join(spans)}." if spans else "No model field is stored."
    return f"{fields} Soundings are stored for {_period(first, last)}." if first else f"{fields} No sounding is stored."


def _period(first: datetime, last: datetime) -> str:
    return " to ".join(dict.fromkeys(f"{time:%Y-%m-%dT%H:%MZ}" for time in (first, last)))


def _runs(fields: pd.DataFrame, track: Track) -> list[_Run]:
    """Return the runs that reach some part of the track, the best first."""
    # With one valid time for all, the ranking compares only the runs.
    ranked = grids.rank_fields(fields.assign(valid_time=pd.Timestamp(track.depart)), track.depart)
    runs = []
    for _, rows in fields.loc[ranked.index].groupby(_RUN_KEY, sort=False, observed=True):
        leads = rows.drop_duplicates("valid_time").sort_values("valid_time")
        in_time = lead_weights(track.hours_to(leads["valid_time"]), track.hours, REACH_H).any(axis=0)
        field = next(filter(None, map(grids.try_open_field, leads["path"])), None) if in_time.any() else None
        if field:
            with field:
                if (field.covers(*track.position) & in_time).any():
                    runs.append(_Run(leads, field.flight_levels))
    return runs


def _flight_levels(runs: Sequence[_Run], base: int, top: int) -> Index:
    """Return the levels of the best run from `base` to `top`. If it has none there, return every thousand feet."""
    levels = runs[0].flight_levels if runs else _LEVELS_WITHOUT_A_GRID
    chosen = levels[(levels >= base) & (levels <= top)]
    if len(chosen):
        return chosen
    first = max(math.ceil(base / 10) * 10, 10)
    return np.arange(first, min(top, first + 100) + 1, 10)


def _cruise(levels: Index, base: int | None, top: int | None) -> tuple[int, int]:
    """Return the band in which to look for the smoothest level. A limit that is not given is that of cruise."""
    lowest, highest = _CRUISE[0] if base is None else base, _CRUISE[1] if top is None else top
    if lowest < highest and ((levels >= lowest) & (levels <= highest)).any():
        return lowest, highest
    return int(levels[0]), int(levels[-1])


def _add_run(section: CrossSection, leads: pd.DataFrame, beyond_h: float) -> list[str]:
    """Fill the gaps of a cross-section from one run, up to `beyond_h` outside its leads. Return notes on bad files."""
    track, levels, notes = section.track, section.flight_levels, []
    valid_h = track.hours_to(leads["valid_time"])
    weights = lead_weights(valid_h, track.hours, REACH_H)
    spanned = (track.hours >= valid_h[0] - beyond_h) & (track.hours <= valid_h[-1] + beyond_h)
    steps = np.flatnonzero(weights.any(axis=0) & spanned & section.missing.any(axis=0))
    latitude, longitude = track.position
    mean = LeadMean(len(levels), track.hours[steps])
    ground = np.zeros((len(levels), len(steps)), dtype=bool)
    for path, lead_h, hour, weight in zip(leads["path"], leads["lead_h"], valid_h, weights[:, steps], strict=True):
        own = np.flatnonzero(weight)
        if not len(own):
            continue
        try:
            with grids.open_field(path) as field:
                found = field.at(latitude[steps[own]], longitude[steps[own]])
        except DatabaseError as error:
            _log.warning("%s", error)
            notes.append(f"The stored field for lead {lead_h:+g} h of {leads['model'].iloc[0]} cannot be read.")
            continue
        ground[:, own] |= underground(levels, found["surface_altitude"])
        values = {name: on_levels(found[name], field.flight_levels, levels) for name in QUANTITIES}
        values["lead_h"] = np.where(np.isnan(values["edr"]), np.nan, lead_h)
        mean.add(values, own, weight[own], hour)
    source = {"source": "grid", "model": leads["model"].iloc[0], "run_time": leads["run_time"].iloc[0]}
    section.add(source, steps, mean.result(), ground)
    return notes


def _near_soundings(database: Database, track: Track, duration: timedelta) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the soundings that are near the track and have an EDR, with their rows of `latest_guidance`."""
    start, end = track.depart - timedelta(hours=OLDEST_H), track.depart + duration + timedelta(hours=REACH_H)
    soundings = read_view(database, "soundings", start=start, end=end).dropna(subset=["latitude", "longitude"])
    sites = geodesy.vectors(soundings["latitude"], soundings["longitude"])
    stride = 1 + len(track.vectors) // _STEPS_AT_ONCE
    slack_nm = stride * track.step_nm.max()
    close = geodesy.distances_nm(sites, track.vectors[::stride]).min(axis=1) <= WITHIN_NM + slack_nm
    soundings, away_nm = soundings[close], geodesy.distances_nm(sites[close], track.vectors)
    passed = away_nm.argmin(axis=1)
    soundings = soundings.assign(
        distance_nm=track.distance_nm[passed].round(1),
        off_track_nm=away_nm.min(axis=1).round(1),
        age_h=(track.hours[passed] - track.hours_to(soundings["valid_time"])).round(1),
    )
    soundings = soundings[soundings["off_track_nm"] <= WITHIN_NM]
    stations = list(soundings["station_id"].unique())
    levels = read_view(database, "latest_guidance", stations=stations, start=start, end=end).dropna(subset="edr")
    return soundings[soundings["sounding_id"].isin(levels["sounding_id"])], levels


def _add_soundings(section: CrossSection, soundings: pd.DataFrame, levels: pd.DataFrame) -> None:
    """Fill the gaps of a cross-section from the sounding that is nearest in place and time, then from the next."""
    track = section.track
    away_nm = geodesy.distances_nm(geodesy.vectors(soundings["latitude"], soundings["longitude"]), track.vectors)
    age_h = track.hours - track.hours_to(soundings["valid_time"])[:, None]
    # A column of a model run is a field like any other, and reaches no farther in time.
    oldest_h = np.where(soundings["kind"] == "observed", OLDEST_H, REACH_H)[:, None]
    usable = (away_nm <= WITHIN_NM) & (age_h >= -REACH_H) & (age_h <= oldest_h)
    cost = np.where(usable, away_nm + _NM_PER_HOUR_OF_AGE * np.abs(age_h), np.inf)
    for choice in np.argsort(cost, axis=0, kind="stable"):
        wanted = usable[choice, np.arange(len(choice))] & section.missing.any(axis=0)
        for number in np.unique(choice[wanted]):
            steps = np.flatnonzero(wanted & (choice == number))
            _add_sounding(section, soundings.iloc[int(number)], levels, steps, away_nm[number, steps])


def _add_sounding(
    section: CrossSection, sounding: pd.Series, levels: pd.DataFrame, steps: Index, away_nm: Array
) -> None:
    """Fill gaps from one sounding. Its levels may be closer than a grid's, so each level takes the worst around it."""
    own = levels[levels["sounding_id"] == sounding["sounding_id"]].set_index("flight_level")
    own = own.reindex(worst_around(own.index.to_numpy(int), own["edr"].to_numpy(float), section.flight_levels))
    values = {name: own[[name]].to_numpy(float, na_value=np.nan) for name in QUANTITIES if name in own}
    values |= {"sounding_distance_nm": away_nm, "lead_h": np.array(sounding["lead_h"], dtype=float)}
    names = ("model", "run_time", "station_id", "valid_time")
    source = {"source": "sounding"} | {name: None if pd.isna(sounding[name]) else sounding[name] for name in names}
    ground = underground(section.flight_levels, np.array([sounding["elevation_m"]], dtype=float), margin_m=0)
    section.add(source, steps, values, ground, ~own[["confidence"]].isin(["high"]).to_numpy())
