"""Read soundings from netCDF or an xarray Dataset: ARM, GRUAN, ASPEN, NOAA RAOB and CF profiles.

`layouts` separates the soundings, `variables` finds and converts their columns, and `metadata` reads the station, time
and position.
"""

import logging
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.errors import OptionNeeded
from sondecast.ingest.formats.base import BINARY, Format
from sondecast.ingest.formats.netcdf import layouts
from sondecast.ingest.formats.netcdf.layouts import profiles
from sondecast.ingest.formats.netcdf.metadata import LaunchMetadata
from sondecast.ingest.formats.netcdf.variables import QUANTITIES, converted, find, rejected
from sondecast.ingest.options import ReadOptions, option_name
from sondecast.ingest.parsing import drift, flight_phases
from sondecast.ingest.parsing.flight_phases import Levels
from sondecast.ingest.parsing.native import is_netcdf, open_dataset, with_times
from sondecast.models import thermo, wind
from sondecast.models.arrays import Array, Mask
from sondecast.models.constants import EPSILON
from sondecast.models.segments import Segments
from sondecast.models.soundings import Soundings

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)

_FALLBACKS = {
    "altitude_m": ("height_m",),
    "potential_temperature_k": ("temperature_k",),
    "specific_humidity": ("dewpoint_k", "relative_humidity_pct"),
    "mixing_ratio": ("dewpoint_k", "relative_humidity_pct", "specific_humidity"),
    # GRUAN's u and v include the swing of the sonde. It is filtered out of the speed and direction.
    "u_m_s": ("wind_speed_m_s",),
    "v_m_s": ("wind_speed_m_s",),
}
"""Each of these quantities is read only if none of the listed ones is present."""

_ABOVE_GROUND = re.compile(r"above.(the.)?(ground|surface)|\bagl\b", re.IGNORECASE)
_SAME_SITE_M = 30.0
_LONGEST_GAP_S = 3.0
_MIN_DEPTH_M = 600.0  # weather changes the pressure altitude of a fixed place by less than this


def parse(document: Document) -> Iterator[Soundings]:
    with open_dataset(document) as dataset:
        batches = list(from_dataset(dataset, document.name, document.options))
    yield from batches


def from_dataset(dataset: "xr.Dataset", name: str, options: ReadOptions) -> Iterator[Soundings]:
    """Yield the soundings as reported. Units come from attributes or from pint. `name` is used in messages."""
    dataset = with_times(dataset)
    if layouts.is_raob(dataset):
        yield layouts.raob_soundings(dataset, name)
    else:
        yield Soundings.concat([_sounding(profile, along, name, options) for profile, along in profiles(dataset, name)])


def _sounding(profile: "xr.Dataset", along: str, name: str, options: ReadOptions) -> Soundings:
    """Build one sounding from a profile whose levels lie along the dimension `along`."""
    launch = LaunchMetadata(profile, along, name)
    levels, sources, removed = _levels(profile, along, name)
    header: dict[str, Any] = {"source": "netcdf", "removed_by_source": removed, **launch.identity(), **launch.times()}
    if not levels.keys() & {"pressure_hpa", "height_m", "altitude_m"}:
        return Soundings.build([0], {}, **header, reject_reason="no level has a pressure or a height")
    if "altitude_m" in levels:
        levels["height_m"] = levels.pop("altitude_m")

    blank, clock_s = np.full(profile.sizes[along], np.nan), launch.clock_s()
    altitude_m = flight_phases.approximate_height_m(levels.get("height_m", blank), levels.get("pressure_hpa", blank))
    sequence = np.arange(len(blank), dtype=float) if clock_s is None else clock_s
    kept, falls = flight_phases.main_phase(altitude_m, sequence)
    # Without times, a descent looks the same as an ascent that is listed from the top down.
    falls = launch.dropped if clock_s is None else falls
    if clock_s is not None:
        _check_drift(levels, launch, clock_s, name)
        wait_s = 0.0 if falls else flight_phases.wait_s(altitude_m, levels.get("pressure_hpa", blank), clock_s)
        if wait_s > flight_phases.LONG_WAIT_S:
            log.warning("%s: the first %.0f minutes are a wait on the ground, and are left out.", name, wait_s / 60)
            kept &= clock_s - np.nanmin(clock_s) >= wait_s
            header |= launch.times(wait_s)
    header |= launch.position(np.where(kept, altitude_m, np.nan))
    header["elevation_m"] = launch.elevation_m
    levels = {column: values[kept] for column, values in levels.items()}
    if (
        "height_m" not in levels
        and np.nanmax(altitude_m) - np.nanmin(altitude_m) < _MIN_DEPTH_M
        and clock_s is not None
    ):
        header["reject_reason"] = "the pressure barely changes: this is a record at one height, not a sounding"

    if source := sources.get("altitude_m"):
        _to_geopotential(levels, profile.variables[source], source, launch, header, options, name)
    _to_dewpoint(levels)
    if falls:
        hit = launch.number("dropsondehitsfc") == 1 and launch.number("sfcaltunknown") != 1
        stated_m = launch.number("sfcaltitude") if hit else launch.elevation_m
        header |= flight_phases.descent_header(levels, landed=hit, ground_m=stated_m)
    else:
        header["surface_type"] = "water" if launch.on_ship else ""
        if launch.starts_at_ground and clock_s is not None and "height_m" in levels:
            first = np.arange(kept.sum()) == 0
            at_site = ~(np.abs(levels["height_m"] - header["elevation_m"]) > _SAME_SITE_M)
            levels["surface"] = np.where(first & at_site, 1.0, np.nan)
    if header.get("surface_type") == "water":
        header["sea_temperature_k"] = launch.sea_temperature_k
    placed = np.isfinite(np.fmax(levels.get("pressure_hpa", np.nan), levels.get("height_m", np.nan)))
    if clock_s is not None:
        placed |= _interpolate_wind_levels(levels, clock_s[kept], placed)
    return Soundings.build([placed.sum()], {column: values[placed] for column, values in levels.items()}, **header)


def _check_drift(levels: Levels, launch: LaunchMetadata, clock_s: Array, name: str) -> None:
    """Warn if the wind does not follow the drift. It is not turned, because the file declares what it means."""
    blank = np.full(len(clock_s), np.nan)
    u, v = wind.components(levels.get("wind_direction_deg", blank), levels.get("wind_speed_m_s", blank))
    columns = levels.get("u_m_s", u), levels.get("v_m_s", v), *launch.track(), clock_s
    order = np.argsort(clock_s, kind="stable")
    found = drift.compare(Segments.from_sizes(np.array([len(order)])), *(values[order] for values in columns))
    if found.agreement[0] not in (drift.Agreement.AGREES, drift.Agreement.UNKNOWN):
        log.warning("%s: the wind does not follow the drift of the sonde. Check its direction and the position.", name)


def _levels(profile: "xr.Dataset", along: str, name: str) -> tuple[Levels, dict[str, str], int]:
    """Return the level columns, the variable that each came from, and the number of values flagged as bad."""
    levels: Levels = {}
    sources, removed = {}, 0
    for column, quantity in QUANTITIES.items():
        if column == "u_m_s" and "wind_direction_deg" not in levels:
            levels.pop("wind_speed_m_s", None)
        if levels.keys() & set(_FALLBACKS.get(column, ())):
            continue
        for key in find(profile, quantity):
            if profile.variables[key].dims != (along,):
                continue
            values = converted(profile.variables[key], quantity.units, f'{name}: variable "{key}"')
            if np.isfinite(values).any():
                bad = rejected(profile, key) & np.isfinite(values)
                removed += int(bad.sum())
                if not np.array_equal(bad, np.isfinite(values)):
                    levels[column], sources[column] = np.where(bad, np.nan, values), key
                break
    return levels, sources, removed


def _to_geopotential(
    levels: Levels,
    variable: "xr.Variable",
    key: str,
    launch: LaunchMetadata,
    header: dict[str, Any],
    options: ReadOptions,
    name: str,
) -> None:
    """Convert `levels["height_m"]`, read from the variable `key`, to geopotential height above sea level."""
    described = " ".join(str(variable.attrs.get(attribute, "")) for attribute in ("long_name", "units"))
    standard_name = variable.attrs.get("standard_name")
    if _ABOVE_GROUND.search(described) or (standard_name == "height" and not re.search("(?i)sea|msl", described)):
        ground_m = launch.number("alt altitude") if np.isnan(launch.elevation_m) else launch.elevation_m
        header["elevation_m"] = ground_m if options.elevation_m is None else options.elevation_m
        if np.isnan(header["elevation_m"]) and "pressure_hpa" not in levels:
            problem = f'"{key}" is measured from the ground, but the elevation is unknown'
            raise OptionNeeded(f"{name}: {problem}. Pass {option_name('elevation_m')}.")
        levels["height_m"] += header["elevation_m"]
    # In ARM and ASPEN files, `alt` is geopotential height even when its attributes say otherwise.
    hydrostatic = "geopot" in described.lower() or (key == "alt" and (launch.from_aspen or launch.starts_at_ground))
    if not hydrostatic and (standard_name == "altitude" or re.search("(?i)gps|geometric|amsl", key)):
        levels["height_m"] = thermo.height_m(levels["height_m"], header["latitude"])


def _to_dewpoint(levels: Levels) -> None:
    """Replace specific humidity or mixing ratio in `levels` with the dew point."""
    with np.errstate(all="ignore"):
        if "specific_humidity" in levels:
            specific = levels.pop("specific_humidity")
            levels["mixing_ratio"] = specific / (1 - specific)
        mixing = levels.pop("mixing_ratio", None)
        if mixing is not None and "pressure_hpa" in levels:
            levels["dewpoint_k"] = thermo.dewpoint_k(levels["pressure_hpa"] * mixing / (EPSILON + mixing))


def _interpolate_wind_levels(levels: Levels, clock_s: Array, placed: Mask) -> Mask:
    """Interpolate in time a height or pressure for wind-only rows, and return those rows.

    A dropsonde samples wind more often than pressure. Only gaps of a few seconds are filled.
    """
    column = "height_m" if "height_m" in levels else "pressure_hpa"
    rows = np.flatnonzero(np.isfinite(levels[column] + clock_s))
    if len(rows) < 2:
        return placed
    rows = rows[np.argsort(clock_s[rows])]
    gap_s = np.r_[np.inf, np.diff(clock_s[rows]), np.inf][np.searchsorted(clock_s[rows], clock_s)]
    wind = levels.get("wind_speed_m_s", levels.get("u_m_s", np.nan))
    between: Mask = ~placed & np.isfinite(wind) & (gap_s <= _LONGEST_GAP_S)
    levels[column][between] = np.interp(clock_s[between], clock_s[rows], levels[column][rows])
    return between


FORMATS = (Format("netCDF", is_netcdf, parse, BINARY),)
