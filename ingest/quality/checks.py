"""The checks of quality control: impossible values, temperature spikes, duplicate levels and the ground."""

import numpy as np

from sondecast.ingest.quality.flags import Columns, Limits, QcFlags, has_data, keep, mask_at
from sondecast.models import thermo, wind
from sondecast.models.arrays import Array, Mask
from sondecast.models.constants import STANDARD_LEVELS_HPA
from sondecast.models.segments import Segments, take_or_nan
from sondecast.models.soundings import Soundings

# Limits by pressure altitude. They lie well beyond the observed extremes, so that real weather is never removed.
_ALTITUDE_M = (-1000, 1500, 3000, 5500, 9000, 12000, 20000, 30000, 45000)
_COLDEST_K = (200, 190, 180, 180, 180, 175, 170, 170, 170)
_WARMEST_K = (335, 325, 315, 295, 273, 263, 275, 300, 330)
_FASTEST_M_S = (110, 110, 110, 125, 160, 170, 170, 170, 200)
_SUPERSATURATION_K = 1.0

_SAME_HEIGHT_M = 0.05
_TEMPERATURE_CONFLICT_K = 2.0
_WIND_CONFLICT_M_S = 5.0

TOLERANCE_M = 5.0  # a level this close below the ground is at the ground, but rounded differently
_SAME_SITE_M = 60.0
_HIGHEST_SITE_M = 5000.0
_WEATHER_M = 630.0  # weather moves a pressure surface near sea level by less than this
_PILOT_STEP_M = 300.0  # pilot balloons report winds at multiples of this height


def remove_impossible(soundings: Soundings, qc: QcFlags) -> Columns:
    """Return the working columns of quality control, with impossible values set to NaN.

    Humidity becomes a dew point, and wind becomes u and v. `altitude_m` is the pressure altitude of a level, or its
    height if it has no pressure. `only_theta` is 1 where only potential temperature was reported.
    """
    segments = soundings.segments
    raw = {name: values.copy() for name, values in soundings.levels.items()}
    pressure, height = raw["pressure_hpa"], raw["height_m"]
    qc.blank("impossible_pressure", segments, _outside(pressure, 0.1, 1100), pressure)
    qc.blank("impossible_height", segments, _outside(height, -1000, 60000), height)
    altitude = np.where(np.isnan(pressure), height, thermo.pressure_altitude_m(pressure))
    contradicts = np.abs(height - altitude) > 1200 + 0.2 * np.abs(altitude)
    qc.blank("impossible_height", segments, contradicts, height)

    temperature, theta = raw["temperature_k"], raw["potential_temperature_k"]
    qc.blank("impossible_temperature", segments, _outside(theta, 180, 5000), theta)
    only_theta = np.isnan(temperature) & ~np.isnan(theta)
    if only_theta.any():
        rough_pressure = np.where(np.isnan(pressure), thermo.standard_pressure_hpa(altitude), pressure)
        temperature[only_theta] = (theta * thermo.exner(rough_pressure))[only_theta]
    bounds = (np.interp(altitude, _ALTITUDE_M, bound) for bound in (_COLDEST_K, _WARMEST_K))
    qc.blank("impossible_temperature", segments, _outside(temperature, *bounds), temperature, theta)

    u, v = _wind(segments, raw, np.interp(altitude, _ALTITUDE_M, _FASTEST_M_S), qc)
    return {
        "altitude_m": altitude,
        "pressure_hpa": pressure,
        "height_m": height,
        "temperature_k": temperature,
        "potential_temperature_k": theta,
        "only_theta": only_theta.astype(float),
        "dewpoint_k": _dewpoint(segments, raw, qc),
        "u_m_s": u,
        "v_m_s": v,
        "surface": raw["surface"],
        "deformation_1e6_per_s": raw["deformation_1e6_per_s"],
    }


def _outside(values: Array, low: Array | float, high: Array | float) -> Mask:
    return (values < low) | (values > high)


def _dewpoint(segments: Segments, raw: Columns, qc: QcFlags) -> Array:
    """Return the dew point [K], from relative humidity where none was reported."""
    temperature, dewpoint, humidity = raw["temperature_k"], raw["dewpoint_k"], raw["relative_humidity_pct"]
    qc.blank("impossible_humidity", segments, _outside(dewpoint, 130, temperature + _SUPERSATURATION_K), dewpoint)
    rows = np.isnan(dewpoint) & ~np.isnan(humidity) & ~np.isnan(temperature)
    qc.blank("impossible_humidity", segments, rows & _outside(humidity, 0, 110), humidity)
    # Dry air is reported as 0 %, which has no dew point.
    fraction = np.maximum(humidity[rows], 0.1) / 100
    dewpoint[rows] = thermo.dewpoint_k(fraction * thermo.vapour_pressure_hpa(temperature[rows]))
    return np.minimum(dewpoint, temperature)


def _wind(segments: Segments, raw: Columns, fastest: Array, qc: QcFlags) -> tuple[Array, Array]:
    """Return u and v [m/s], from direction and speed where no components were reported."""
    direction, speed = raw["wind_direction_deg"], raw["wind_speed_m_s"]
    qc.blank("impossible_wind", segments, _outside(direction, 0, 360) | (speed < 0), direction, speed)
    u, v = wind.components(direction, speed)
    given = ~np.isnan(raw["u_m_s"] + raw["v_m_s"])
    u, v = np.where(given, raw["u_m_s"], u), np.where(given, raw["v_m_s"], v)
    qc.blank("impossible_wind", segments, wind.speed(u, v) > fastest, u, v)
    return u, v


def remove_temperature_spikes(segments: Segments, columns: Columns, among: Mask, limits: Limits, qc: QcFlags) -> None:
    """Remove a temperature that makes θ fall steeply with height, among the levels marked in `among`.

    A spike disagrees with both its neighbours while they agree with each other. A sharp inversion is real, and stays.
    """
    temperature, pressure = columns["temperature_k"], columns["pressure_hpa"]
    rows = np.flatnonzero(among & ~np.isnan(temperature))
    known, x, exner = segments.select(rows), -np.log(pressure[rows]), thermo.exner(pressure[rows])
    theta = temperature[rows] / exner
    below, above = known.previous(theta), known.following(theta)
    excess = np.abs(theta - _from_neighbours(known, x, theta))
    # Over hot ground the surface level can be much warmer than the next, so the limit there is three times as large.
    limit = limits.temperature_spike_k / exner
    too_cold = below - theta > np.where(known.position == 1, 3, 1) * limit
    too_warm = theta - above > limit
    worst = ~(known.previous(excess) > excess) & ~(known.following(excess) > excess)
    spike = (too_cold | too_warm) & (above - below > -limit) & worst
    spike |= known.is_last & too_cold & ~np.roll(spike, 1)
    bad = mask_at(rows[spike], len(temperature))
    qc.blank("temperature_spike", segments, bad, temperature, columns["potential_temperature_k"])
    columns["dewpoint_k"][bad] = np.nan


def _from_neighbours(segments: Segments, x: Array, values: Array) -> Array:
    """Interpolate linearly in `x` to each level from the levels below and above it."""
    span = segments.following(x) - segments.previous(x)
    weight = np.divide(x - segments.previous(x), span, out=np.full(len(x), 0.5), where=span > 0)
    implied: Array = segments.previous(values) + weight * (segments.following(values) - segments.previous(values))
    return implied


def merge_duplicates(segments: Segments, columns: Columns, qc: QcFlags) -> tuple[Segments, Columns]:
    """Merge the levels that are at the same height, keeping the first value of each quantity.

    If two values conflict, neither is kept, because we cannot know which one is right.
    """
    height = columns["height_m"]
    repeats = height - segments.previous(height) < _SAME_HEIGHT_M
    if not repeats.any():
        return segments, columns
    qc.count("duplicate_level", segments.count_true(repeats))
    rows = np.flatnonzero(repeats | np.roll(repeats, -1))
    groups, heads = segments.select(rows).runs(~repeats[rows]), rows[~repeats[rows]]

    def spread(name: str) -> np.ndarray:
        return groups.max(columns[name][rows]) - groups.min(columns[name][rows])

    conflicts = {
        ("temperature_k", "potential_temperature_k", "dewpoint_k"): spread("temperature_k") > _TEMPERATURE_CONFLICT_K,
        ("u_m_s", "v_m_s"): wind.speed(spread("u_m_s"), spread("v_m_s")) > _WIND_CONFLICT_M_S,
    }
    for values in columns.values():
        values[heads] = take_or_nan(values[rows], groups.first(~np.isnan(values[rows])))
    for names, conflict in conflicts.items():
        qc.count("conflicting_duplicate", segments.select(heads).count_true(conflict))
        for name in names:
            columns[name][heads[conflict]] = np.nan
    return keep(segments, columns, ~repeats)


def place_surface_report(segments: Segments, columns: Columns, surface_m: Array) -> None:
    """Put a surface report without height or pressure at the station's elevation, unless other levels are lower."""
    lowest = segments.min(np.where(has_data(columns), columns["height_m"], np.nan))
    height = np.where(lowest < surface_m, np.nan, surface_m)[segments.sounding_index]
    rows = (columns["surface"] == 1) & np.isnan(columns["altitude_m"])
    columns["height_m"][rows] = columns["altitude_m"][rows] = height[rows]


def mark_stated_surface(segments: Segments, columns: Columns, stated_m: Array) -> None:
    """Mark a level at the stated elevation as the surface. This is done before its height may be corrected."""
    marked = segments.count_true(columns["surface"] == 1) > 0
    at_ground = (np.abs(columns["height_m"] - stated_m[segments.sounding_index]) < 0.5) & has_data(columns)
    columns["surface"][at_ground & ~marked[segments.sounding_index]] = 1


def ground_m(segments: Segments, columns: Columns, soundings: Soundings, stated_m: Array, qc: QcFlags) -> Array:
    """Return the ground's height [m]: the surface level, else the stated elevation, else the lowest level with data.

    The lowest level is not used for a model, where it may be far underground, nor for an ascent that starts aloft.
    Stations move and catalogues have errors, so the catalogue's elevation is used only for those, and for soundings
    that start well above it. Without a catalogue, the launch height that the balloon's climb implies is used.
    """
    height, first = columns["height_m"], segments.first(has_data(columns))
    catalogue_m, launch_m = soundings.column("catalogue_elevation_m"), soundings.column("launch_height_m")
    marked, lowest = take_or_nan(height, segments.first(columns["surface"] == 1)), take_or_nan(height, first)
    known = np.where(np.isnan(marked), stated_m, marked)
    from_ground = (soundings.column("model") == "") & ~soundings.column("starts_aloft")
    # IGRA marks its surface lines, so an ascent without the mark has lost that line.
    lost_surface = np.isnan(known) & (soundings.column("source") == "igra")
    above_site = lowest > catalogue_m + np.where(lost_surface, -TOLERANCE_M, _SAME_SITE_M)
    known = np.where(np.isnan(known) & (~from_ground | above_site), catalogue_m, known)
    known = np.where(np.isnan(known) & (launch_m <= lowest), launch_m, known)
    qc.flag("ground_estimated", (known == launch_m) & np.isnan(stated_m) & (known != catalogue_m))

    routine = np.isin(take_or_nan(columns["pressure_hpa"], first), STANDARD_LEVELS_HPA)
    routine |= (lowest > 0) & (lowest % _PILOT_STEP_M == 0)
    assumed = np.isnan(known) & (lowest < _HIGHEST_SITE_M) & from_ground & ~(lost_surface & routine)
    qc.flag("ground_unknown", np.isnan(known) & ~assumed & ~np.isnan(lowest))
    qc.flag("surface_assumed", assumed & ~(np.abs(lowest - catalogue_m) <= _SAME_SITE_M))
    return np.where(assumed, lowest, known)


def flag_doubtful_heights(segments: Segments, columns: Columns, at_sea: Mask, qc: QcFlags) -> None:
    """Flag the soundings whose lowest height does not fit its pressure, as when heights are measured from the ground.

    The limit is a pressure at sea level of about 940 or 1090 hPa. A dropsonde at sea may meet a deeper cyclone.
    """
    first = segments.first(has_data(columns) & ~np.isnan(columns["pressure_hpa"]))
    height, altitude = (take_or_nan(columns[name], first) for name in ("height_m", "altitude_m"))
    qc.flag("doubtful_heights", ~at_sea & (np.abs(altitude - height) > _WEATHER_M + 0.1 * np.abs(height)))
