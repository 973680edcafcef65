"""Check the reading of a table against its own data: the wind by the drift, and the ground by pressure and terrain."""

import logging
import re
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.ingest.errors import OptionNeeded
from sondecast.ingest.formats.tables.columns import Sheet, TableColumn
from sondecast.ingest.options import option_name
from sondecast.ingest.parsing import drift
from sondecast.ingest.parsing.drift import Agreement
from sondecast.ingest.parsing.flight_phases import LONG_WAIT_S, Levels
from sondecast.models import terrain, thermo, wind
from sondecast.models.arrays import Array, Mask
from sondecast.models.constants import STANDARD_LEVELS_HPA
from sondecast.models.segments import Segments, take_or_nan

log = logging.getLogger(__name__)

_CLIMB_M_S = 5.0
_NAMES_THE_WIND = re.compile(r"wind|wnd|from|vent|^\W*(w.?d|dd|drct)", re.IGNORECASE)
_SPEED_UNITS_M_S = {"m/s": 1.0, "kt": 0.5144, "km/h": 0.2778, "mph": 0.447}
_UNIT_RATIOS = np.array([one / other for one, other in permutations(_SPEED_UNITS_M_S.values(), 2)])
_DOUBTFUL_RATIO = 1.4

# Pressure altitude minus height, where the pressure at sea level is 940 hPa and 870 hPa (the lowest on record).
_DEEP_LOW_M, _DEEPEST_LOW_M = 630.0, 1270.0
_COLD_COLUMN = 0.1  # in polar air that difference grows by this share of the height
_ZERO_M, _MAST_M = 10.0, 50.0
_SAME_GROUND_M = 30.0
_ABOVE_TERRAIN_M, _ABOVE_SEA_M = 500.0, 100.0


def check_wind(
    sheet: Sheet, chosen: dict[str, TableColumn], segments: Segments, levels: Levels, track: Levels
) -> NDArray[np.object_]:
    """Turn the winds in `levels` that oppose the drift. Return the reason to reject each sounding, or "".

    `track` holds each row's `latitude`, `longitude`, `seconds` and `height_m`.
    """
    reason = np.full(segments.count, "", dtype=object)
    polar = "wind_speed_m_s" in levels
    direction, speed = (chosen.get(key) for key in (("direction", "speed") if polar else ("u", "u")))
    if direction is None or speed is None or np.isnan(track["latitude"]).all():
        return reason
    if polar:
        u, v = wind.components(levels["wind_direction_deg"], levels["wind_speed_m_s"])
    else:
        u, v = levels["u_m_s"], levels["v_m_s"]
    timed = segments.max(track["seconds"]) > segments.min(track["seconds"])
    seconds = np.where(timed[segments.sounding_index], track["seconds"], track["height_m"] / _CLIMB_M_S)
    found, ratio = drift.compare(segments, u, v, track["latitude"], track["longitude"], seconds)

    # Without times, a dropsonde that is listed from the ground up seems to drift against the wind.
    opposed = (found == Agreement.OPPOSED) | (found == Agreement.OPPOSED_OR_MIRRORED)
    may_be_course = polar and not _NAMES_THE_WIND.search(direction.name)
    turned = timed & (opposed if may_be_course else found == Agreement.OPPOSED)
    rows = turned[segments.sounding_index]
    if polar:
        degrees = levels["wind_direction_deg"]
        levels["wind_direction_deg"] = np.where(
            rows & (degrees >= 0) & (degrees <= 360), (degrees + 180) % 360, degrees
        )
    else:
        levels["u_m_s"], levels["v_m_s"] = np.where(rows, -u, u), np.where(rows, -v, v)
    against = f'the wind of column "{direction.name}" blows against the drift of the sonde'
    _warn(sheet, turned, f"{against}, so it was turned by 180°")
    refused = opposed & ~turned & (timed | may_be_course)
    reason[refused] = f'{against}: name the column "heading" if it is the course, or correct the sign of the position'
    _warn(sheet, opposed & ~turned & ~refused, f"{against}, unless the sonde was falling. Check the direction")
    _warn(sheet, found == Agreement.DISAGREES, f'the wind of column "{direction.name}" does not follow the drift')
    for mirrored, name in ((Agreement.MIRRORED_EAST, "longitude"), (Agreement.MIRRORED_NORTH, "latitude")):
        problem = f"the sonde drifts with the wind only if its {name} has the other sign"
        if getattr(sheet.options, name) is None:
            _warn(sheet, found == mirrored, f"{problem}. Check the position, and pass {option_name(name)}")

    ratio = np.where(timed, ratio, np.nan)
    # Knots and miles per hour differ by 15 %, so the ratio must be much closer than that to one of the known ones.
    other_unit = (np.abs(ratio[:, None] / _UNIT_RATIOS - 1) < 0.03).any(axis=1)
    for at in np.flatnonzero(other_unit):
        reason[at] = f'the wind of column "{speed.name}" is {ratio[at]:.2f} times the drift: correct its unit'
    doubtful = ~other_unit & ((ratio > _DOUBTFUL_RATIO) | (ratio < 1 / _DOUBTFUL_RATIO))
    _warn(sheet, doubtful, f'the speed of column "{speed.name}" is far from that of the drift. Check its unit')
    return reason


def heights_above_sea(
    sheet: Sheet, column: TableColumn, segments: Segments, levels: Levels, ground_m: Array, maybe_cyclone: Mask
) -> Array:
    """Return the heights above sea level. The name of their `column`, or else the pressure, says where they start.

    If they start at a ground of unknown elevation, they become NaN and quality control computes them from pressure.
    A sounding that is marked in `maybe_cyclone` may have a much lower pressure at sea level than the others.
    """
    height_m, pressure_hpa = levels["height_m"], levels["pressure_hpa"]
    above_ground = np.full(segments.count, column.datum == "ground")
    if not column.datum:
        above_ground = _start_at_ground(segments, levels, ground_m, maybe_cyclone)
        problem = f'column "{column.name}" starts too low to be above sea level, so it was read as above ground'
        _warn(sheet, above_ground & ~np.isnan(ground_m), problem)
    if (above_ground & np.isnan(ground_m) & (segments.count_true(pressure_hpa > 0) == 0)).any():
        problem = f'column "{column.name}" is measured from the ground, but the elevation is unknown'
        raise sheet.error(f"{problem}. Pass {option_name('elevation_m')}.", OptionNeeded)
    if not column.datum:
        _warn(sheet, above_ground & np.isnan(ground_m), f"{problem}. Pass {option_name('elevation_m')}")
    return height_m + np.where(above_ground, ground_m, 0)[segments.sounding_index]


def lowest_measured_m(segments: Segments, levels: Levels) -> Array:
    """Return the height of each sounding's lowest temperature or wind."""
    speed = levels.get("u_m_s", levels.get("wind_speed_m_s", np.nan))
    return segments.min(np.where(np.isnan(levels["temperature_k"]) & np.isnan(speed), np.nan, levels["height_m"]))


def _start_at_ground(segments: Segments, levels: Levels, ground_m: Array, maybe_cyclone: Mask) -> Mask:
    """Return whether the lowest height is too small, for its pressure or its site, to be above sea level."""
    height_m, lowest_m = levels["height_m"], lowest_measured_m(segments, levels)
    pressure_hpa = np.where((levels["pressure_hpa"] > 0.1) & ~np.isnan(height_m), levels["pressure_hpa"], np.nan)
    bottom = segments.first(pressure_hpa == segments.max(pressure_hpa)[segments.sounding_index])
    excess = thermo.pressure_altitude_m(pressure_hpa) - height_m
    excess_m, bottom_m = take_or_nan(excess, bottom), take_or_nan(height_m, bottom)
    # One wrong pressure must not move all the other levels.
    too_low = excess_m > np.where(maybe_cyclone, _DEEPEST_LOW_M, _DEEP_LOW_M) + _COLD_COLUMN * np.maximum(bottom_m, 0)
    too_low &= 2 * segments.count_true(excess > _DEEP_LOW_M / 2) > segments.count_true(~np.isnan(excess))
    too_low |= ~maybe_cyclone & (np.abs(lowest_m) <= _ZERO_M) & (excess_m > _DEEP_LOW_M)
    # A model gives values on standard levels that lie underground.
    on_mast = (np.abs(lowest_m) <= _MAST_M) & ~np.isin(take_or_nan(pressure_hpa, bottom), STANDARD_LEVELS_HPA)
    on_mast &= (ground_m > lowest_m + _SAME_GROUND_M) & (np.abs(excess_m - ground_m) < np.abs(excess_m))
    from_zero = (np.abs(lowest_m) <= _ZERO_M) & (ground_m > _SAME_GROUND_M)
    return too_low & ~(ground_m < _SAME_GROUND_M) | on_mast | from_zero


def starts_aloft(sheet: Sheet, header: dict[str, Any], lowest_m: Array, among: Mask, falling: Mask) -> Mask:
    """Return which of the flights marked in `among` have their lowest level far above any ground near them."""
    among = among & np.isnan(header["elevation_m"]) & (lowest_m > _ABOVE_SEA_M) & (sheet.options.elevation_m is None)
    if not among.any():
        return np.asarray(among)
    position = header["latitude"], header["longitude"]
    ground = terrain.Terrain.at(*position)
    # A balloon may rise from an island that the table of terrain does not hold.
    aloft = (lowest_m > ground.height_m + 1.5 * ground.relief_m + _ABOVE_TERRAIN_M) | falling & terrain.is_sea(
        *position
    )
    problem = "the lowest level is far above the terrain, so it is not taken as the ground"
    _warn(sheet, among & aloft, f"{problem}. Pass {option_name('elevation_m')} if you know the ground's height")
    return np.asarray(among & aloft)


def warn_of_wait(sheet: Sheet, segments: Segments, seconds: Array, flying: Mask) -> None:
    """Warn if the rows that are `flying` start long after the first row."""
    wait_s = segments.min(np.where(flying, seconds, np.nan)) - segments.min(seconds)
    _warn(sheet, wait_s > LONG_WAIT_S, "the rows before the start of the climb or the fall are left out")


def _warn(sheet: Sheet, soundings: Mask, problem: str) -> None:
    if soundings.any():
        which = f"in {soundings.sum()} of {len(soundings)} soundings, " if len(soundings) > 1 else ""
        log.warning("%s: %s%s.", sheet.origin, which, problem)
