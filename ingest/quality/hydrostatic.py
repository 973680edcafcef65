"""Give every level both a height and a pressure, by the hydrostatic equation.

The integral is adjusted to pass through the levels that report both, so reported values do not change.
"""

import numpy as np

from sondecast.ingest.quality.flags import Columns, Limits, QcFlags
from sondecast.models import thermo
from sondecast.models.arrays import Array, Mask
from sondecast.models.constants import GRAVITY, R_DRY
from sondecast.models.segments import Segments, fill, take_or_nan

_PRESSURE_ROUNDING_M_HPA = 800  # divided by the pressure, this is the height error [m] of rounding to 0.1 hPa


def fill_heights(segments: Segments, columns: Columns, surface_m: Array, limits: Limits, qc: QcFlags) -> Mask:
    """Check and fill the heights of the levels that have a pressure. They must be in order of falling pressure.

    If no level has both, the lowest is put at `surface_m` where its pressure allows that, and otherwise at its height
    in the standard atmosphere. Return a mask of the soundings that needed the standard atmosphere.
    """
    rows = np.flatnonzero(~np.isnan(columns["pressure_hpa"]))
    part, level = segments.select(rows), {name: values[rows] for name, values in columns.items()}
    pressure, height, altitude = level["pressure_hpa"], level["height_m"], level["altitude_m"]
    thickness = part.integral(-np.log(pressure), _scale_height_m(part, altitude, pressure, level))

    has_temperature = part.count_true(~np.isnan(level["temperature_k"])) > 0
    bad = _unbalanced(part, height, thickness, pressure, has_temperature, limits)
    qc.blank("unbalanced_height", part, bad, height)
    qc.flag("heights_filled", part.count_true(np.isnan(height)) > 0)

    no_height = (part.sizes > 0) & (part.count_true(~np.isnan(height)) == 0)
    lowest = part.offsets[:-1][no_height]
    # Weather moves a pressure surface by less than this, so a level that is further away is not at the ground.
    at_surface = np.abs(surface_m[no_height] - altitude[lowest]) < np.where(level["surface"][lowest] == 1, 1000, 400)
    height[lowest] = np.where(at_surface, surface_m[no_height], altitude[lowest])
    guessed: Mask = no_height.copy()
    guessed[no_height] = ~at_surface

    offset = fill(part, thickness, height - thickness, hold=True)
    columns["height_m"][rows] = np.where(np.isnan(height), thickness + offset, height)
    return guessed


def fill_pressures(segments: Segments, columns: Columns, qc: QcFlags) -> None:
    """Fill the pressures of levels that are in order of height. With none reported, start from the standard one."""
    pressure, height = columns["pressure_hpa"], columns["height_m"]
    qc.blank("unbalanced_pressure", segments, pressure > -segments.running_max(-pressure), pressure)
    missing = np.isnan(pressure)
    none = segments.count_true(~missing) == 0
    qc.flag("no_pressure", none)
    qc.flag("pressures_filled", (segments.count_true(missing) > 0) & ~none)
    if missing.any():
        standard = thermo.standard_pressure_hpa(height)
        fall = segments.integral(height, 1 / _scale_height_m(segments, height, standard, columns))
        tied = np.where(none[segments.sounding_index] & segments.is_first, standard, pressure)
        pressure[missing] = np.exp(fill(segments, height, np.log(tied) + fall, hold=True) - fall)[missing]


def _scale_height_m(segments: Segments, x: Array, pressure: Array, level: Columns) -> Array:
    """Return R·Tv/g [m]. Beyond the reported temperatures, Tv runs parallel to the standard atmosphere."""
    temperature = level["temperature_k"]
    mixing = thermo.filled_mixing_ratio(segments, x, pressure, temperature, level["dewpoint_k"])
    reported = thermo.virtual(temperature, mixing)
    standard = thermo.standard_temperature_k(x)
    known = ~np.isnan(reported)
    anomaly = reported - standard
    lowest, highest = (
        take_or_nan(anomaly, row)[segments.sounding_index] for row in (segments.first(known), segments.last(known))
    )
    beyond = np.nan_to_num(
        np.where(x < segments.min(np.where(known, x, np.nan))[segments.sounding_index], lowest, highest)
    )
    inside = fill(segments, x, reported)
    return R_DRY / GRAVITY * np.where(np.isnan(inside), standard + beyond, inside)


def _unbalanced(
    segments: Segments, height: Array, thickness: Array, pressure: Array, has_temperature: Mask, limits: Limits
) -> Mask:
    """Mark the reported heights that fit the integral much worse than their neighbours, or that go down."""
    rows = np.flatnonzero(~np.isnan(height))
    tied, z, integral = segments.select(rows), height[rows], thickness[rows]
    offset = z - integral
    below, above = tied.previous(offset), tied.following(offset)
    # The first and last levels have only one neighbour, so compare them with the two nearest levels.
    below, above = (
        np.where(tied.is_first, tied.following(above), below),
        np.where(tied.is_last, tied.previous(below), above),
    )
    departure = np.abs(offset - np.clip(offset, np.minimum(below, above), np.maximum(below, above)))
    reach = np.fmax(integral - tied.previous(integral), tied.following(integral) - integral)
    drift = np.where(has_temperature[tied.sounding_index], 0.03, 0.15) * reach
    bad = departure > limits.height_tolerance_m + drift + _PRESSURE_ROUNDING_M_HPA / pressure[rows]

    good = np.where(bad, np.nan, z)
    steps_down = good < tied.previous(tied.running_max(good))
    result = np.zeros(len(height), dtype=bool)
    result[rows] = bad | steps_down
    return result
