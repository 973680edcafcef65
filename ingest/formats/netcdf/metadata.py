"""Find the station, time and position of one netCDF sounding, under the names that different producers use."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.ingest.formats.netcdf.variables import LENGTH, TEMPERATURE, Units, converted, numbers, texts
from sondecast.models.arrays import Array

if TYPE_CHECKING:
    import xarray as xr

_NO_TIME = np.datetime64("NaT", "s")
_LAUNCH = "launch_time release_time launchtime g.ascent.starttime g.measurement.starttime"
_NOMINAL = "g.ascent.standardtime g.measurement.standardtime nominal_time synoptic_time valid_time"
_WMO = (
    "g.general.sitewmoid g.site.wmoid g.measurementsystem.wmocode "
    "wmo_id wmo_number wmo_station_id wmo_station_number wmo"
)
_STATION = "station_id station_number station"
_NAME = "g.general.sitename g.site.name station_name site_name facility_id platformid platform_name platform"
_ELEVATION = (
    "surface_altitude station_elevation station_altitude station_height elevation "
    "g.measuringsystem.altitude g.measurementsystem.altitude"
)
_POSITION = {
    "latitude": "latitude lat station_latitude launch_latitude g.measuringsystem.latitude g.measurementsystem.latitude",
    "longitude": "longitude lon station_longitude launch_longitude g.measuringsystem.longitude "
    "g.measurementsystem.longitude",
}
_SHIP = re.compile(r"\b(ship|vessel|r/?v)\b", re.IGNORECASE)
_DROP = re.compile(r"drop.?sonde", re.IGNORECASE)


class LaunchMetadata:
    """Looks up the variables and attributes of one sounding by name or standard name, ignoring letter case.

    An argument called `names` is a list of names separated by spaces. The first name that has a value is used.
    """

    def __init__(self, profile: "xr.Dataset", along: str, name: str) -> None:
        self._name, self._size = name, profile.sizes[along]
        self._attributes = {str(key).lower(): str(value).strip() for key, value in profile.attrs.items()}
        own = {str(key).lower(): each for key, each in profile.variables.items() if each.dims in ((), (along,))}
        self._variables = {str(each.attrs.get("standard_name")): each for each in own.values()} | own

    def text(self, names: str) -> str:
        for key in names.split():
            variable = self._variables.get(key)
            found = texts(variable)[0] if variable is not None and variable.size else self._attributes.get(key, "")
            if found:
                return found
        return ""

    def number(self, names: str, units: Units | None = None) -> float:
        for key in names.split():
            if (variable := self._variables.get(key)) is not None and variable.dtype.kind in "fiu":
                if variable.ndim == 0 or units is TEMPERATURE:
                    stated = units and "units" in variable.attrs
                    where = f'{self._name}: "{key}"'
                    values = converted(variable, units, where) if units and stated else numbers(variable)
                    if np.isfinite(values).any():
                        return float(np.nanmedian(values))
            elif match := re.fullmatch(r"(-?\d+\.?\d*)\s*(?:m|°|deg\w*)?\s*([NESW]?)", self._attributes.get(key, "")):
                return float(match[1]) * (-1 if match[2] in ("S", "W") else 1)
        return np.nan

    def clock_s(self) -> Array | None:
        """Return the time of each level in seconds from any origin, or None if the levels have no times."""
        for key in ("time", "flight_time", "time_offset", "elapsed_time", "time_since_launch", "datetime"):
            if (variable := self._variables.get(key)) is not None and variable.ndim:
                if variable.dtype.kind in "mM":
                    ticks = variable.values.astype(f"{variable.dtype.kind}8[ms]")
                    return np.where(np.isnat(ticks), np.nan, ticks.astype(np.int64) / 1000)
                if variable.dtype.kind in "fiu":
                    return numbers(variable)
        return None

    def times(self, wait_s: float = 0) -> dict[str, np.datetime64]:
        """Return the release and valid times. If neither is stated, the release is `wait_s` after the first record."""
        release, valid = self._time(_LAUNCH), self._time(_NOMINAL)
        if np.isnat(release) and np.isnat(valid):
            keys = ("time", "flight_time", "time_offset", "datetime", "base_time")
            key = next((key for key in keys if not np.isnat(self._time(key))), "time_coverage_start")
            time = self._time(key)
            # A single time for the whole profile, at a multiple of three hours, is the nominal time.
            timed_levels = key == "base_time" or len(np.unique(self._dates(key))) > 1
            nominal = not timed_levels and time.astype(np.int64) % (3 * 3600) == 0
            release, valid = (_NO_TIME, time) if nominal else (time + np.timedelta64(round(wait_s), "s"), _NO_TIME)
        return {"release_time": release, "valid_time": valid}

    def _dates(self, key: str) -> NDArray[Any]:
        variable = self._variables.get(key)
        if variable is not None and variable.dtype.kind == "M":
            dates: NDArray[Any] = variable.values.astype("datetime64[s]").ravel()
            return np.extract(~np.isnat(dates), dates)
        text = self.text(key)
        # Accept only dates with the year first. In other dates, day and month could be confused.
        if re.match(r"\d{4}[-/]\d\d?[-/]\d|\d{8}T", text):
            time = pd.to_datetime(text, utc=True, errors="coerce")
            if pd.notna(time):
                return np.array([time.tz_localize(None).to_datetime64()], dtype="datetime64[s]")
        return np.array([], dtype="datetime64[s]")

    def _time(self, names: str) -> np.datetime64:
        return next((dates.min() for key in names.split() if (dates := self._dates(key)).size), _NO_TIME)

    def track(self) -> tuple[Array, Array]:
        """Return the latitude and longitude of each level, or NaN if the levels have no positions."""
        return self._degrees(_POSITION["latitude"]), self._degrees(_POSITION["longitude"])

    def _degrees(self, names: str) -> Array:
        track = next((self._variables[key] for key in names.split() if key in self._variables), None)
        if track is None or not track.ndim or track.dtype.kind not in "fiu":
            return np.full(self._size, np.nan)
        degrees = numbers(track)
        return np.where(np.abs(degrees) <= 360, degrees, np.nan)

    def position(self, altitude_m: Array) -> dict[str, float]:
        """Return the position of the lowest level that has one, or else the position of the site."""
        found = {}
        for column, names in _POSITION.items():
            found[column] = self.number(names)
            degrees = self._degrees(names)
            # Positions and pressures may be on alternate rows.
            rows, known = np.arange(self._size), np.isfinite(altitude_m)
            placed = np.flatnonzero(~np.isnan(degrees))
            if placed.size and known.any():
                found[column] = degrees[placed[np.argmin(np.interp(placed, rows[known], altitude_m[known]))]]
        return {column: round(float(degrees), 5) for column, degrees in found.items()}

    def identity(self) -> dict[str, str]:
        wmo = self.text(_WMO)
        station = wmo.zfill(5) if re.fullmatch(r"\d{4,5}", wmo) and 0 < int(wmo) < 99999 else self.text(_STATION)
        # A small number is an index into the file's list of stations, not a station id.
        return {"station_id": "" if re.fullmatch(r"\d{1,3}", station) else station, "station_name": self.text(_NAME)}

    @property
    def elevation_m(self) -> float:
        return self.number(_ELEVATION, LENGTH)

    @property
    def sea_temperature_k(self) -> float:
        kelvin = self.number("sea_surface_temperature sea_surface_skin_temperature sst", TEMPERATURE)
        return kelvin if 265 < kelvin < 315 else np.nan

    @property
    def on_ship(self) -> bool:
        keys = ("platform", "platform_type", "platformtype", "platform_name", "facility_id", "location_description")
        return self.text("deployment_mode") == "sea" or any(_SHIP.search(self.text(key)) for key in keys)

    @property
    def dropped(self) -> bool:
        # ASPEN also writes its dropsonde settings for balloons, so they are not used here.
        return any(_DROP.search(self.text(key)) for key in ("title", "instrument", "source"))

    @property
    def from_aspen(self) -> bool:
        return bool(self.text("aspenversion"))

    @property
    def starts_at_ground(self) -> bool:
        """Whether the first row is the launch, as in ARM and GRUAN files."""
        return bool(self.text("g.product.code g.product.key")) or "base_time" in self._variables
