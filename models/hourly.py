"""Compute a station's hourly series: the boundary layer and its profile at every whole hour of a period."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from sondecast.models.arrays import Array, Index
from sondecast.models.boundary_layer import estimate
from sondecast.models.boundary_layer.between import AscentHistory, Intervals, any_measured, history
from sondecast.models.boundary_layer.estimate import Values
from sondecast.models.boundary_layer.inputs import HEIGHTS_M, RegularProfile, value_at
from sondecast.models.boundary_layer.mean_profile import MeanProfile
from sondecast.models.boundary_layer.outlook import HOUR, HOURS, Ascents
from sondecast.models.boundary_layer.weather import LIMITS, checked_weather, utc_times, weather_at
from sondecast.models.cycles import Times
from sondecast.models.errors import SondecastError
from sondecast.models.results import TABLES, UNKNOWN, ColumnType, typed_column
from sondecast.models.similarity import low_levels, profiles

LONGEST_GAP_H = 26
"""Ascents that are farther apart are not joined. This allows for one missed ascent, or for one ascent a day."""

METHODS = ("ascent", "interpolated", "outlook")
USUAL_HEIGHTS_M = (10.0, 100.0)

_HOUR_COLUMNS: Mapping[str, ColumnType] = {
    "hourly_method": METHODS,
    "hours_from_ascent": float,
    "weather_measured": bool,
    **TABLES["boundary_layer"],
    "surface_temperature_k": float,
    "surface_dewpoint_k": float,
    "surface_wind_speed_m_s": float,
    "surface_wind_direction_deg": float,
    "surface_wind_height_m": float,
    "theta_v_gradient_above_zi_k_m": float,
}
COLUMNS: Mapping[str, ColumnType] = {
    "station_id": str,
    "valid_time": datetime,
    "z_m": float,
    **_HOUR_COLUMNS,
    **TABLES["low_level_profiles"],
}

_HIGHEST_M = 5000.0
_MOST_ROWS = 3_000_000
_INTERVALS_AT_ONCE = 200  # limits memory, since each hour has whole profiles
_ABOVE_ZI_M = 500.0


class HourlyError(SondecastError, ValueError):
    """The hourly series was asked for with impossible heights or times."""


def hourly(
    ascents: Ascents,
    station_id: str,
    start: datetime,
    end: datetime,
    z_m: Sequence[float] = USUAL_HEIGHTS_M,
    weather: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Return `COLUMNS` for each whole hour from `start` to `end` and each height. An hour in a long gap has no values.

    `ascents` are in order of release, and must include those within `LONGEST_GAP_H` of the period.
    """
    heights, hours = _checked_heights(z_m), _whole_hours(start, end)
    if len(hours) * len(heights) > _MOST_ROWS:
        raise HourlyError(f"this would give over {_MOST_ROWS:,} rows: ask for a shorter period or fewer heights")
    rows = _blank(COLUMNS, len(hours) * len(heights))
    rows["no_data_reason"][:] = "no usable ascent is near this hour"

    closed, ends = _ends(ascents)
    needed = np.flatnonzero((ends >= utc_times([start])[0]) & (ascents.release_time <= utc_times([end])[0]))
    needed = needed[np.argsort((ends - ascents.release_time)[needed])]  # so that few rows of a part need filling
    times = _times(ascents.release_time[needed], ends[needed])
    if weather is not None:
        # The intervals reach beyond the period, so weather that misses the period itself must be refused here.
        weather = checked_weather(weather)
        weather_at(weather, hours, station_id)
    measured = _measured(weather, times, station_id)
    following = np.append(ascents.release_time[1:], np.datetime64("9999-01-01"))
    for first in range(0, len(needed), _INTERVALS_AT_ONCE):
        chosen = needed[first : first + _INTERVALS_AT_ONCE]
        part = np.s_[first : first + len(chosen), : _count(ascents.release_time[chosen], ends[chosen])]
        own = {name: values[part] for name, values in measured.items()}
        spans = Intervals(ascents.take(chosen), ascents.take(chosen + closed[chosen]), closed[chosen], times[part])
        is_new = np.diff(spans.times, axis=1, prepend=spans.times[:, :1] - HOUR) > np.timedelta64(0)
        wanted = np.nonzero(is_new & np.isin(spans.times, hours) & (spans.times < following[chosen, None]))
        places = np.searchsorted(hours, spans.times[wanted])[:, None] * len(heights) + np.arange(len(heights))
        for name, values in _rows(spans, own, wanted, heights).items():
            rows[name][places.ravel()] = values

    rows["station_id"][:] = station_id
    rows |= {"valid_time": np.repeat(hours, len(heights)), "z_m": np.tile(heights, len(hours))}
    table = pd.DataFrame({name: typed_column(kind, rows[name]) for name, kind in COLUMNS.items()})
    return table.assign(valid_time=table["valid_time"].dt.tz_localize("UTC"))


def _checked_heights(z_m: Sequence[float]) -> Array:
    heights: Array = np.unique(np.asarray(z_m, dtype=float))
    if not len(heights) or not ((heights > 0) & (heights <= _HIGHEST_M)).all():
        raise HourlyError(f"give one or more heights above the ground, each above 0 and at most {_HIGHEST_M:g} m")
    return heights


def _whole_hours(start: datetime, end: datetime) -> Times:
    first, last = utc_times([start, end])
    hours = np.arange(first.astype("datetime64[h]"), last.astype("datetime64[h]") + HOUR).astype("datetime64[s]")
    return np.asarray(hours[hours >= first])


def _blank(columns: Mapping[str, ColumnType], count: int) -> Values:
    """Return columns that hold only missing values, in the form that `typed_column` takes."""
    missing: dict[ColumnType, object] = {float: np.nan, str: ""}
    return {
        name: np.full(count, missing.get(kind, UNKNOWN), dtype=object if kind is str else None)
        for name, kind in columns.items()
    }


def _ends(ascents: Ascents) -> tuple[np.ndarray, Times]:
    """Return whether each ascent is joined to the next, and that release or else the end of its outlook."""
    following = np.roll(ascents.release_time, -1)
    gap_h = (following - ascents.release_time) / HOUR
    closed = (gap_h > 0) & (gap_h <= LONGEST_GAP_H)
    open_end = np.clip(ascents.valid_time + HOURS * HOUR, ascents.release_time, ascents.release_time + 24 * HOUR)
    return closed, np.where(closed, following, open_end)


def _count(releases: Times, ends: Times) -> int:
    """Return a number of times that is enough for the longest of these intervals."""
    return int(np.max((ends - releases) / HOUR, initial=0)) + 3


def _times(releases: Times, ends: Times) -> Times:
    """Return a row for each interval: its start, the whole hours within it, and its end."""
    hours = releases.astype("datetime64[h]")[:, None] + np.arange(_count(releases, ends)) * HOUR
    times: Times = np.clip(hours.astype("datetime64[s]"), releases[:, None], ends[:, None])
    return times


def _measured(weather: pd.DataFrame | None, times: Times, station_id: str) -> Values:
    """Return the measurements at the whole hours among these times. At a release, the ascent's own values hold."""
    columns = {name: np.full(times.shape, np.nan) for name in LIMITS}
    if weather is not None:
        whole = times == times.astype("datetime64[h]")
        for name, values in weather_at(weather, times[whole], station_id).items():
            columns[str(name)][whole] = values
    return columns


def _rows(spans: Intervals, measured: Values, wanted: tuple[Index, ...], heights: Array) -> Values:
    """Return the columns for each height at the wanted times, which are given by interval and by place in it."""
    found = history(spans, measured)
    hours = {name: values[wanted] for name, values in _hour_columns(spans, found, measured).items()}
    theta_v, zi = found.theta_v_k[wanted], hours["zi_m"]
    rise = value_at(theta_v, zi + _ABOVE_ZI_M) - value_at(theta_v, zi)
    hours["theta_v_gradient_above_zi_k_m"] = np.where(zi + _ABOVE_ZI_M <= HEIGHTS_M[-1], rise / _ABOVE_ZI_M, np.nan)

    first, last = spans.first.inputs.air, spans.last.inputs.air
    profile = RegularProfile(
        theta_v_k=theta_v,
        temperature_k=np.full_like(theta_v, np.nan),  # the turbulence needs only θv
        mixing_ratio=spans.interpolate(first.mixing_ratio, last.mixing_ratio)[wanted],
        u_m_s=found.u_m_s[wanted],
        v_m_s=found.v_m_s[wanted],
    )
    air = MeanProfile.from_regular(profile)
    hour, z_m = np.repeat(np.arange(len(zi)), len(heights)), np.tile(heights, len(zi))
    levels = _blank(TABLES["low_level_profiles"], len(hour))
    for choice in set(hours["profile_relations"]):
        own = hours["profile_relations"][hour] == choice
        relations = [] if choice == profiles.DEFAULT else choice.split(",")
        for name, values in low_levels.at_heights(hour[own], z_m[own], hours, air, relations).items():
            levels[name][own] = values
    return {name: values[hour] for name, values in hours.items()} | levels


def _hour_columns(spans: Intervals, found: AscentHistory, measured: Values) -> Values:
    """Return the columns that do not depend on height. Those that only an ascent can give are left missing."""
    weather, first = found.steps.weather, spans.first.layer
    columns = estimate.describe(*found.steps)
    of_first = {
        "surface": first["surface"],
        "albedo": first["albedo"],
        "profile_relations": pd.Series(first["profile_relations"]).fillna(profiles.DEFAULT).to_numpy(object),
    }
    method = np.where(spans.closed[:, None], METHODS.index("interpolated"), METHODS.index("outlook"))
    return columns | {
        **{name: np.broadcast_to(values[:, None], spans.times.shape) for name, values in of_first.items()},
        "hourly_method": np.where(spans.from_ascent_h == 0, METHODS.index("ascent"), method),
        "hours_from_ascent": spans.from_ascent_h,
        "weather_measured": any_measured(measured),
        "no_data_reason": np.where(np.isnan(columns["zi_m"]), "the layer has grown above the data", ""),
        "cloud_fraction": found.cloud_fraction,
        "wetness": found.steps.fluxes.wetness,
        "surface_temperature_k": weather.temperature_k,
        "surface_dewpoint_k": weather.dewpoint_k,
        "surface_wind_speed_m_s": weather.wind_m_s,
        "surface_wind_direction_deg": np.where(weather.wind_m_s == 0, 0, weather.wind_direction_deg),
        "surface_wind_height_m": weather.wind_height_m,
    }
