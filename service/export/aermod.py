"""Write a station's hourly series as the surface (.sfc) and profile (.pfl) files of the dispersion model AERMOD.

The layout and the missing codes are those of AERMET, which is AERMOD's own preprocessor.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sondecast.models import thermo
from sondecast.models.arrays import Array, Mask
from sondecast.models.boundary_layer import depth
from sondecast.models.boundary_layer.inputs import ANEMOMETER_M
from sondecast.models.constants import CP_DRY, ZERO_CELSIUS
from sondecast.service.export.csv import replacing

CALM_BELOW_M_S = 0.5
"""A lighter wind is written as calm. Its direction means little, and a plume's concentration grows without limit."""

_LONGEST_OBUKHOV_M = 8888.0  # AERMOD would read a long negative length as its missing code.
_DEEPEST_M = 4000.0
_LEAST_GRADIENT_K_M = 0.005
_BOWEN_RATIOS = 0.1, 10.0
_THERMOMETER_M = 2.0
_DRY, _RAIN, _SNOW = 0, 11, 22
_TWO_DIGIT_YEARS = range(1950, 2050)
_LAYOUT_VERSION = 14134  # AERMOD refuses a file that names no version of AERMET, and warns of an older one.
_NO_ID = "99999"
_FLAGS = "NAD-SFC NoSubs"  # The wind is not adjusted, and AERMET has substituted nothing.


class _Format(NamedTuple):
    """A field's format for the `%` operator, and its missing code. Some fields have no code."""

    pattern: str
    missing: float = np.nan


_SURFACE_FIELDS = {
    **dict.fromkeys(("year", "month", "day"), _Format("%2d")),
    "day_of_year": _Format("%3d"),
    "hour": _Format("%2d"),
    "heat_w_m2": _Format("%6.1f", -999),
    "u_star_m_s": _Format("%6.3f", -9),
    "w_star_m_s": _Format("%6.3f", -9),
    "gradient_k_m": _Format("%6.3f", -9),
    "convective_height_m": _Format("%#5.0f", -999),
    "mechanical_height_m": _Format("%#5.0f", -999),
    "obukhov_length_m": _Format("%8.1f", -99999),
    "z0_m": _Format("%7.4f"),
    "bowen_ratio": _Format("%6.2f"),
    "albedo": _Format("%6.2f"),
    "wind_speed_m_s": _Format("%7.2f", 999),
    "wind_direction_deg": _Format("%6.1f", 999),
    "wind_height_m": _Format("%6.1f"),
    "temperature_k": _Format("%6.1f", 999),
    "temperature_height_m": _Format("%6.1f"),
    "precipitation_code": _Format("%5d", 9999),
    "precipitation_mm_h": _Format("%6.2f", -9),
    "humidity_pct": _Format("%#6.0f", 999),
    "pressure_hpa": _Format("%#6.0f", 99999),
    "cloud_tenths": _Format("%5d", 99),
}
_PROFILE_FIELDS = {
    **dict.fromkeys(("year", "month", "day", "hour"), _Format("%2d")),
    "wind_height_m": _Format("%7.1f"),
    "is_top": _Format("%1d"),
    "wind_direction_deg": _Format("%7.1f", 999),
    "wind_speed_m_s": _Format("%8.2f", 999),
    "temperature_c": _Format("%8.2f", 999),
    "sigma_theta_deg": _Format("%8.2f", 99),
    "sigma_w_m_s": _Format("%8.2f", 99),
}


@dataclass(frozen=True)
class LocalDays:
    """Whole days in local standard time, which is `utc_offset_h` ahead of UTC. The last day is included."""

    first: date
    last: date
    utc_offset_h: int

    @property
    def local_starts(self) -> pd.DatetimeIndex:
        return pd.date_range(self.first, self.last + timedelta(days=1), freq="h", inclusive="left")

    @property
    def utc_ends(self) -> pd.DatetimeIndex:
        """The time at which each hour ends. AERMOD names an hour by its end, from 1 to 24."""
        return (self.local_starts + timedelta(hours=1 - self.utc_offset_h)).tz_localize("UTC")


class HourCounts(NamedTuple):
    """How AERMOD will class the hours. It computes concentrations only for the usable ones."""

    usable: int
    calm: int
    missing: int


def surface_hours(series: pd.DataFrame, days: LocalDays) -> pd.DataFrame:
    """Return the fields of the surface file for every hour of the days, with NaN for missing values.

    `series` is one station's hourly series at one height, and may have `precipitation_mm_h`.
    Each hour takes the values at its end.
    """
    rows = series.set_index("valid_time").reindex(days.utc_ends).select_dtypes("number").astype(float)
    values = {"precipitation_mm_h": np.full(len(rows), np.nan)}
    values |= {str(name): column.to_numpy() for name, column in rows.items()}
    starts, weather = days.local_starts, _weather(values)
    short_years = days.first.year in _TWO_DIGIT_YEARS and days.last.year in _TWO_DIGIT_YEARS
    clock = {
        "year": starts.year % 100 if short_years else starts.year,
        "month": starts.month,
        "day": starts.day,
        "day_of_year": starts.day_of_year,
        "hour": starts.hour + 1,
    }
    has_weather = (weather["wind_speed_m_s"] > 0) & ~np.isnan(weather["wind_direction_deg"] + weather["temperature_k"])
    return pd.DataFrame({**clock, **_scales(values, has_weather), **_ground(values), **weather})


def count_hours(hours: pd.DataFrame) -> HourCounts:
    usable, calm = int(hours["obukhov_length_m"].notna().sum()), int((hours["wind_speed_m_s"] == 0).sum())
    return HourCounts(usable, calm, len(hours) - usable - calm)


def _weather(values: Mapping[str, Array]) -> dict[str, Array]:
    speed, temperature = values["surface_wind_speed_m_s"], values["surface_temperature_k"]
    calm, rain = speed < CALM_BELOW_M_S, values["precipitation_mm_h"].round(2)
    direction = values["surface_wind_direction_deg"].round(1)
    humidity = thermo.vapour_pressure_hpa(values["surface_dewpoint_k"]) / thermo.vapour_pressure_hpa(temperature)
    kinds = [rain == 0, (rain > 0) & (temperature > ZERO_CELSIUS), (rain > 0) & (temperature <= ZERO_CELSIUS)]
    return {
        "wind_speed_m_s": np.where(calm, 0, speed),
        "wind_direction_deg": np.select([calm, direction == 0], [0, 360], direction),
        "wind_height_m": np.nan_to_num(values["surface_wind_height_m"], nan=ANEMOMETER_M),
        "temperature_k": temperature,
        "temperature_height_m": np.full(len(speed), _THERMOMETER_M),
        "precipitation_code": np.select(kinds, [_DRY, _RAIN, _SNOW], np.nan),
        "precipitation_mm_h": rain,
        "humidity_pct": 100 * np.minimum(humidity, 1),
        "pressure_hpa": values["pressure_hpa"],
        "cloud_tenths": (10 * values["cloud_fraction"]).round(),
    }


def _scales(values: Mapping[str, Array], has_weather: Mask) -> dict[str, Array]:
    """Return the fluxes, scales and mixing heights. An hour has all that its regime needs, or none of them."""
    u_star, zi, inverse = values["u_star_m_s"], values["zi_m"], values["inverse_obukhov_per_m"]
    unstable = inverse < 0
    sign = np.where(unstable, -1, 1)
    usable = has_weather & ~np.isnan(u_star + zi + inverse + np.where(unstable, values["w_star_m_s"], 0))
    zi = np.clip(zi, 1, _DEEPEST_M)

    # Evaporation can drive convection while the sensible flux is downward. AERMOD expects the flux to agree with L.
    density = thermo.density_kg_m3(values["pressure_hpa"], values["surface_temperature_k"])
    sensible, buoyancy = values["sensible_heat_w_m2"], density * CP_DRY * values["heat_flux_k_m_s"]
    heat = np.where(sign * sensible < 0, sensible, buoyancy)

    convective = {
        "w_star_m_s": np.maximum(values["w_star_m_s"], 0.001),
        "gradient_k_m": np.maximum(values["theta_v_gradient_above_zi_k_m"], _LEAST_GRADIENT_K_M),
        "convective_height_m": zi,
    }
    always = {
        "heat_w_m2": -sign * np.maximum(np.abs(heat), 0.1),
        "u_star_m_s": np.maximum(u_star, 0.001),
        # AERMOD takes the greater of the two heights, so the formula must not exceed the depth that the ascents gave.
        "mechanical_height_m": np.where(unstable, np.clip(depth.venkatram(u_star), 1, zi), zi),
        "obukhov_length_m": sign / np.clip(np.abs(inverse), 1 / _LONGEST_OBUKHOV_M, 1),
    }
    return {
        **{name: np.where(usable & unstable, one, np.nan) for name, one in convective.items()},
        **{name: np.where(usable, one, np.nan) for name, one in always.items()},
    }


def _ground(values: Mapping[str, Array]) -> dict[str, Array]:
    """Return z0, the albedo and each day's Bowen ratio. They have no missing code, so a gap takes its neighbour's."""
    sensible, latent = values["sensible_heat_w_m2"], values["latent_heat_w_m2"]
    heated = (sensible > 0) & ~np.isnan(latent)
    sensible, latent = (np.where(heated, flux, 0).reshape(-1, 24).sum(axis=1) for flux in (sensible, latent))
    bowen = np.where(sensible > 0, np.clip(sensible / np.maximum(latent, 1e-6), *_BOWEN_RATIOS), np.nan)

    def filled(known: Array, usual: float) -> Array:
        return np.asarray(pd.Series(known).ffill().bfill().fillna(usual), dtype=np.float64)

    return {
        "z0_m": np.maximum(filled(values["z0_m"], 0.1), 0.0001),
        "bowen_ratio": filled(bowen, 1.0).repeat(24),
        "albedo": filled(values["albedo"], 0.2),
    }


def header(station_id: str, latitude: float, longitude: float) -> str:
    """Return the surface file's first line. AERMOD's ids are numbers of at most eight digits."""
    number = station_id if station_id.isascii() and station_id.isdigit() and len(station_id) <= 8 else _NO_ID
    place = f"{abs(latitude):9.3f}{'S' if latitude < 0 else 'N'}{abs(longitude):9.3f}{'W' if longitude < 0 else 'E'}"
    ids = f"UA_ID: {number:>8}  SF_ID: {number:>8}  OS_ID: {_NO_ID:>8}"
    return f"{place}          {ids}     VERSION: {_LAYOUT_VERSION}  written by sondecast"


def paths(stem: Path) -> tuple[Path, Path]:
    """Return the paths of the surface file and the profile file. The stem may itself be either of them."""
    name = stem.stem if stem.suffix.lower() in (".sfc", ".pfl") else stem.name
    return stem.with_name(f"{name}.sfc"), stem.with_name(f"{name}.pfl")


def write(hours: pd.DataFrame, first_line: str, stem: Path) -> None:
    """Write both files. Neither is replaced until both are complete, because AERMOD accepts a short profile file.

    The profile has one level, with the surface wind and temperature. AERMOD would take more levels for measurements.
    """
    level = hours.assign(
        is_top=1, temperature_c=hours["temperature_k"] - ZERO_CELSIUS, sigma_theta_deg=np.nan, sigma_w_m_s=np.nan
    )
    surface = [first_line, *(f"{line} {_FLAGS}" for line in _lines(hours, _SURFACE_FIELDS))]
    with ExitStack() as stack:
        for path, lines in zip(paths(stem), (surface, _lines(level, _PROFILE_FIELDS)), strict=True):
            stack.enter_context(replacing(path)).write_text("\n".join(lines) + "\n", encoding="ascii")


def _lines(hours: pd.DataFrame, fields: Mapping[str, _Format]) -> list[str]:
    """Format the hours. A blank always separates the fields, even if a value is wider than its format."""
    pattern = " ".join(field.pattern for field in fields.values())
    filled = hours[list(fields)].fillna({name: field.missing for name, field in fields.items()})
    return [pattern % row for row in filled.itertuples(index=False, name=None)]
