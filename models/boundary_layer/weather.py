"""Define the table of the user's own surface measurements, and match its rows to other times.

The table is a DataFrame with a `time` column, an optional `station_id`, and any of the columns in `LIMITS`.
"""

import logging
from typing import Any

import numpy as np
import pandas as pd

from sondecast.models.arrays import Array, Index, to_unit
from sondecast.models.constants import CP_DRY, EPSILON, LATENT_HEAT
from sondecast.models.errors import SondecastError
from sondecast.models.segments import take_or_nan
from sondecast.models.thermo import density_kg_m3

log = logging.getLogger(__name__)

TOLERANCE_MIN = 30
"""A measurement stands for the times that are at most this many minutes before or after it."""

LIMITS = {
    "temperature_k": (180.0, 335.0),
    "dewpoint_k": (170.0, 310.0),
    "pressure_hpa": (450.0, 1090.0),  # at the station, not reduced to sea level
    "wind_speed_m_s": (0.0, 75.0),
    "wind_direction_deg": (0.0, 360.0),  # missing in a calm or a variable wind
    "wind_height_m": (0.5, 100.0),
    "cloud_fraction": (0.0, 1.0),
    "precipitation_mm_h": (0.0, 400.0),
    "u_star_m_s": (0.001, 5.0),
    "heat_flux_k_m_s": (-1.0, 2.0),  # kinematic and virtual; all fluxes are positive upward
    "sensible_heat_w_m2": (-400.0, 900.0),
    "latent_heat_w_m2": (-300.0, 1100.0),
    "zi_m": (10.0, 7000.0),
}
"""The measured columns, each with the lowest and highest value that is believed."""

_LARGEST_SHARE_OUTSIDE = 0.25  # more than this is a wrong unit, and not a few bad readings


class WeatherError(SondecastError, ValueError):
    """The surface measurements cannot be used. The message says why."""


def checked_weather(weather: pd.DataFrame, name: str = "weather") -> pd.DataFrame:
    """Return the known columns, sorted by time in UTC. The times may also be the index, and are UTC if without a zone.

    Unknown columns and impossible values are left out with a warning.
    """
    times = weather.get("time", weather.index)
    if not pd.api.types.is_datetime64_any_dtype(times):
        raise WeatherError(f'{name}: needs a column "time" of datetimes. Make the table with read_weather.')
    if not any(column in weather for column in LIMITS):
        raise WeatherError(f"{name}: has no measurements. Name a column {', '.join(LIMITS)}.")
    if unused := [str(column) for column in weather if column not in ("time", "station_id", *LIMITS)]:
        log.warning("%s: these columns are not used: %s.", name, ", ".join(unused))
    table = pd.DataFrame({"time": pd.DatetimeIndex(utc_times(times)).tz_localize("UTC")})
    if "station_id" in weather:
        table["station_id"] = weather["station_id"].astype(str).str.upper().to_numpy()
    for column in LIMITS:
        if column in weather:
            table[column] = within_limits(column, to_unit(column, weather[column]), name)
    return table.dropna(subset="time").sort_values("time", kind="stable", ignore_index=True)


def within_limits(column: str, values: Array, name: str) -> Array:
    """Return the values with NaN for those outside `LIMITS`. Raise WeatherError if there are many of them."""
    low, high = LIMITS[column]
    outside = (values < low) | (values > high)
    if outside.any():
        count, known = outside.sum(), (~np.isnan(values)).sum()
        problem = f"{name}: {column} is outside {low:g} to {high:g} in {count} of {known} rows"
        if count > _LARGEST_SHARE_OUTSIDE * known:
            raise WeatherError(f"{problem}, such as {values[outside][0]:g}. Check its unit and its missing values.")
        log.warning("%s, such as %g. Those values are left out.", problem, values[outside][0])
    return np.where(outside, np.nan, values)


def weather_at(weather: pd.DataFrame, times: Any, station_id: str = "") -> pd.DataFrame:
    """Return a row for each of `times`, with every column of `LIMITS`, and NaN where nothing was measured.

    Each value is the nearest one within `TOLERANCE_MIN`. The wind's direction and height come from the row of its
    speed. A table of one station is used whatever its id, since it is often an airport nearby. Raise WeatherError if
    no time has a measurement.
    """
    table = one_station(checked_weather(weather), station_id).reindex(columns=["time", *LIMITS])
    measured, wanted = utc_times(table["time"]), utc_times(times)
    rows = {name: nearest(np.where(table[name].isna(), np.datetime64("NaT"), measured), wanted) for name in LIMITS}
    for name in ("wind_direction_deg", "wind_height_m"):
        rows[name] = rows["wind_speed_m_s"]
    if len(wanted) and all((found < 0).all() for found in rows.values()):
        raise WeatherError(
            f"the weather ({span(measured)}) has no measurement within {TOLERANCE_MIN} minutes of the times asked for "
            f"({span(wanted)}). Check the period and the time zone."
        )
    return pd.DataFrame({name: take_or_nan(table[name].to_numpy(dtype=float), rows[name]) for name in LIMITS})


def one_station(weather: pd.DataFrame, station_id: str) -> pd.DataFrame:
    """Return the rows of `station_id`, or all rows if the table holds only one station."""
    if "station_id" not in weather or weather["station_id"].nunique() <= 1:
        return weather
    chosen = weather[weather["station_id"] == station_id.upper()]
    if chosen.empty:
        held = ", ".join(weather["station_id"].dropna().unique()[:8])
        raise WeatherError(
            f"the weather holds several stations ({held}), and none is {station_id!r}. "
            "Choose one with --weather-station, or with station= of read_weather."
        )
    return chosen


def nearest(measured: Any, wanted: Any) -> Index:
    """Return where the nearest of `measured` is for each wanted time, or -1 if none is within `TOLERANCE_MIN`.

    Of two equally near times, the earlier wins. Of two equal times the last wins, as a corrected report should.
    """
    rows = pd.Series(np.arange(len(measured)), index=pd.DatetimeIndex(measured))
    rows = rows[rows.index.notna() & ~rows.index.duplicated(keep="last")].sort_index()
    if rows.empty:
        return np.full(len(wanted), -1)
    times = rows.index.to_numpy()
    after = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
    before = np.maximum(after - 1, 0)
    best = np.where(np.abs(times[after] - wanted) < np.abs(times[before] - wanted), after, before)
    return np.where(np.abs(times[best] - wanted) <= np.timedelta64(TOLERANCE_MIN, "m"), rows.to_numpy()[best], -1)


def utc_times(times: Any) -> Any:
    """Return times as an array of datetime64 in UTC. Times without a zone are already in UTC."""
    return pd.DatetimeIndex(pd.to_datetime(times, utc=True)).tz_localize(None).to_numpy().astype("datetime64[s]")


def span(times: Any) -> str:
    """Spell the first and last of some UTC times for a message."""
    known = times[~np.isnat(times)].astype("datetime64[m]")
    return f"{known.min()}Z to {known.max()}Z" if len(known) else "no times"


def virtual_heat_flux(sensible_w_m2: Array, latent_w_m2: Array, temperature_k: Array, pressure_hpa: Array) -> Array:
    """Return the kinematic virtual heat flux [K m/s]. A missing latent heat flux adds nothing to it."""
    moisture = (1 / EPSILON - 1) * temperature_k * np.nan_to_num(latent_w_m2) / LATENT_HEAT
    return (sensible_w_m2 / CP_DRY + moisture) / density_kg_m3(pressure_hpa, temperature_k)
