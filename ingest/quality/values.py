"""Screen out values that no atmosphere has, and bring the rest to one form."""

import numpy as np

from sondecast.ingest.quality.record import Columns, QcFlags
from sondecast.models import thermo, wind
from sondecast.models.arrays import Array, Mask
from sondecast.models.segments import Segments
from sondecast.models.soundings import Soundings

# Bounds by pressure altitude. They lie well outside the records, since they must never trim real weather.
_ALTITUDE_M = (-1000, 1500, 3000, 5500, 9000, 12000, 20000, 30000, 45000)
_COLDEST_K = (200, 190, 180, 180, 180, 175, 170, 170, 170)
_WARMEST_K = (335, 325, 315, 295, 273, 263, 275, 300, 330)
_FASTEST_M_S = (110, 110, 110, 125, 160, 170, 170, 170, 200)
_SUPERSATURATION_K = 1.0


def plausible(soundings: Soundings, record: QcFlags) -> Columns:
    """Pressure, height, temperature, given θ, dew point, u and v, with impossible values made missing.

    `altitude_m` places each level roughly, from its pressure or else its height.
    """
    segments = soundings.segments
    raw = {name: values.copy() for name, values in soundings.levels.items()}
    pressure, height = raw["pressure_hpa"], raw["height_m"]
    record.blank("impossible_pressure", segments, _outside(pressure, 0.1, 1100), pressure)
    record.blank("impossible_height", segments, _outside(height, -1000, 60000), height)
    altitude = np.where(np.isnan(pressure), height, thermo.pressure_altitude_m(pressure))
    contradicts = np.abs(height - altitude) > 1200 + 0.2 * np.abs(altitude)
    record.blank("impossible_height", segments, contradicts, height)

    temperature, theta = raw["temperature_k"], raw["potential_temperature_k"]
    record.blank("impossible_temperature", segments, _outside(theta, 180, 5000), theta)
    only_theta = np.isnan(temperature) & ~np.isnan(theta)
    if only_theta.any():
        rough_pressure = np.where(np.isnan(pressure), thermo.standard_pressure_hpa(altitude), pressure)
        temperature[only_theta] = (theta * thermo.exner(rough_pressure))[only_theta]
    bounds = (np.interp(altitude, _ALTITUDE_M, bound) for bound in (_COLDEST_K, _WARMEST_K))
    record.blank("impossible_temperature", segments, _outside(temperature, *bounds), temperature, theta)

    u, v = _wind(segments, raw, np.interp(altitude, _ALTITUDE_M, _FASTEST_M_S), record)
    return {
        "altitude_m": altitude,
        "pressure_hpa": pressure,
        "height_m": height,
        "temperature_k": temperature,
        "potential_temperature_k": theta,
        "only_theta": only_theta.astype(float),
        "dewpoint_k": _dewpoint(segments, raw, record),
        "u_m_s": u,
        "v_m_s": v,
        "surface": raw["surface"],
        "deformation_1e6_per_s": raw["deformation_1e6_per_s"],
    }


def _outside(values: Array, low: Array | float, high: Array | float) -> Mask:
    return (values < low) | (values > high)


def _dewpoint(segments: Segments, raw: Columns, record: QcFlags) -> Array:
    temperature, dewpoint, humidity = raw["temperature_k"], raw["dewpoint_k"], raw["relative_humidity_pct"]
    record.blank("impossible_humidity", segments, _outside(dewpoint, 130, temperature + _SUPERSATURATION_K), dewpoint)
    rows = np.isnan(dewpoint) & ~np.isnan(humidity) & ~np.isnan(temperature)
    record.blank("impossible_humidity", segments, rows & _outside(humidity, 0, 110), humidity)
    # Dry air is reported as 0 %, which has no dew point.
    fraction = np.maximum(humidity[rows], 0.1) / 100
    dewpoint[rows] = thermo.dewpoint_k(fraction * thermo.vapour_pressure_hpa(temperature[rows]))
    return np.minimum(dewpoint, temperature)


def _wind(segments: Segments, raw: Columns, fastest: Array, record: QcFlags) -> tuple[Array, Array]:
    direction, speed = raw["wind_direction_deg"], raw["wind_speed_m_s"]
    record.blank("impossible_wind", segments, _outside(direction, 0, 360) | (speed < 0), direction, speed)
    u, v = wind.components(direction, speed)
    given = ~np.isnan(raw["u_m_s"] + raw["v_m_s"])
    u, v = np.where(given, raw["u_m_s"], u), np.where(given, raw["v_m_s"], v)
    record.blank("impossible_wind", segments, wind.speed(u, v) > fastest, u, v)
    return u, v
