"""Quality control: turn the levels as they were reported into levels that the science can trust."""

from dataclasses import replace

import numpy as np

from sondecast.ingest.quality import checks, hydrostatic, winds
from sondecast.ingest.quality.flags import MOST_LEVELS, TOO_MANY_LEVELS, Columns, Limits, QcFlags, has_data, keep
from sondecast.models import thermo
from sondecast.models.arrays import Mask
from sondecast.models.segments import Segments
from sondecast.models.soundings import Soundings

__all__ = ["Limits", "quality_control"]

_DEFAULTS = Limits()
_KEPT = (
    "pressure_hpa",
    "height_m",
    "temperature_k",
    "potential_temperature_k",
    "dewpoint_k",
    "u_m_s",
    "v_m_s",
    "deformation_1e6_per_s",
)
_HYGROMETER_FLOOR_K = 233.15  # many sondes report no humidity below −40 °C


def quality_control(soundings: Soundings, limits: Limits = _DEFAULTS) -> Soundings:
    """Return the soundings with clean levels that rise from the ground, each with a height, a pressure and data.

    In the header, `dropped` counts what was removed and why, and `quality` names what was filled in or is missing.
    """
    qc = QcFlags(len(soundings))
    qc.count("removed_by_source", soundings.column("removed_by_source"))
    stated_m, catalogue_m = soundings.column("elevation_m"), soundings.column("catalogue_elevation_m")
    stated_m = np.where((stated_m > -450) & (stated_m < 9000), stated_m, np.nan)
    surface_m = np.where(np.isnan(stated_m), catalogue_m, stated_m)
    surface_m = np.where(np.isnan(surface_m), soundings.column("launch_height_m"), surface_m)

    # Put the levels in order of pressure, and give each a height.
    soundings = _reject_oversized(soundings)
    segments, columns = soundings.segments, checks.remove_impossible(soundings, qc)
    checks.place_surface_report(segments, columns, surface_m)
    segments, columns = _drop("unplaced_level", segments, columns, np.isnan(columns["altitude_m"]), qc)
    segments, columns = keep(segments, columns, _order_of_pressure(segments, columns))
    checks.mark_stated_surface(segments, columns, stated_m)
    # A spike would distort the heights that are filled above it, so check the levels that have a pressure first.
    checks.remove_temperature_spikes(segments, columns, ~np.isnan(columns["pressure_hpa"]), limits, qc)
    # A report of selected levels marks its surface, so an unmarked level is not at the ground, however near it is.
    marked = segments.count_true((columns["surface"] == 1) & ~np.isnan(columns["pressure_hpa"])) > 0
    lowest_m = np.where(soundings.column("selected_levels") & ~marked, np.nan, surface_m)
    guessed = hydrostatic.fill_heights(segments, columns, lowest_m, limits, qc)
    segments, columns = _drop("unmatched_level", segments, columns, _unmatched_levels(segments, columns, guessed), qc)
    guessed &= segments.count_true(~np.isnan(columns["pressure_hpa"])) > 0
    qc.flag("standard_heights", guessed)

    # Put the levels in order of height, find the ground, and give each a pressure.
    segments, columns = keep(segments, columns, segments.order(columns["height_m"]))
    segments, columns = checks.merge_duplicates(segments, columns, qc)
    checks.flag_doubtful_heights(segments, columns, soundings.column("surface_type") == "water", qc)
    ground_m = np.where(guessed, np.nan, checks.ground_m(segments, columns, soundings, stated_m, qc))
    buried = columns["height_m"] < ground_m[segments.sounding_index] - checks.TOLERANCE_M
    segments, columns = _drop("below_ground", segments, columns, buried, qc)
    unchecked = segments.count_true(np.isnan(columns["pressure_hpa"]) & ~np.isnan(columns["temperature_k"])) > 0
    hydrostatic.fill_pressures(segments, columns, qc)
    _complete_temperatures(columns)
    checks.remove_temperature_spikes(segments, columns, unchecked[segments.sounding_index], limits, qc)
    winds.remove_interpolated(segments, columns, soundings.column("source") == "wyoming", qc)
    winds.remove_bad(segments, columns, ground_m, soundings.column("model") == "", limits, qc)
    winds.flag_borrowed_surface_wind(segments, columns, ground_m, qc)
    segments, columns = keep(segments, columns, has_data(columns))

    reason = _flag_missing_data(segments, columns, qc)
    reason = np.where(soundings.accepted, reason, soundings.column("reject_reason"))
    segments, columns = keep(segments, columns, (reason == "")[segments.sounding_index])
    return replace(
        soundings, levels={name: columns[name] for name in _KEPT}, offsets=segments.offsets, screened=True
    ).assign(
        elevation_m=np.round(ground_m, 1),
        usable_levels=segments.sizes,
        quality=qc.quality(),
        dropped=qc.dropped(),
        reject_reason=reason,
    )


def _reject_oversized(soundings: Soundings) -> Soundings:
    """Reject the soundings that have more than `MOST_LEVELS` levels."""
    too_long = soundings.segments.sizes > MOST_LEVELS
    if not too_long.any():
        return soundings
    segments, levels = keep(soundings.segments, dict(soundings.levels), ~too_long[soundings.segments.sounding_index])
    return replace(soundings, levels=levels, offsets=segments.offsets).assign(
        reject_reason=np.where(too_long, TOO_MANY_LEVELS, soundings.column("reject_reason"))
    )


def _drop(reason: str, segments: Segments, columns: Columns, bad: Mask, qc: QcFlags) -> tuple[Segments, Columns]:
    """Remove the `bad` levels, and count them under `reason`."""
    qc.count(reason, segments.count_true(bad))
    return keep(segments, columns, ~bad)


def _order_of_pressure(segments: Segments, columns: Columns) -> np.ndarray:
    """Return the order of falling pressure. Height breaks ties, since a fast sonde repeats its rounded pressures."""
    keys = segments.keys(columns["altitude_m"])
    order = np.argsort(keys, kind="stable")
    same = np.diff(keys[order]) == 0
    places = np.flatnonzero(np.append(same, False) | np.append(False, same)) if same.any() else order[:0]
    tied = order[places]
    order[places] = tied[np.lexsort((columns["height_m"][tied], keys[tied]))]
    return order


def _unmatched_levels(segments: Segments, columns: Columns, guessed: Mask) -> Mask:
    """Mark the levels to drop from a sounding whose pressures cannot be matched to its heights.

    Mixing levels that have only a pressure with levels that have only a height would create false shear. The kind
    that has more data is kept.
    """
    by_height, useful = np.isnan(columns["pressure_hpa"]), has_data(columns)
    keep_heights = segments.count_true(by_height & useful) > segments.count_true(~by_height & useful)
    unmatched: Mask = guessed[segments.sounding_index] & (by_height != keep_heights[segments.sounding_index])
    return unmatched


def _complete_temperatures(columns: Columns) -> None:
    """Compute temperature from potential temperature or the reverse, and limit the dew point to the temperature."""
    exner, theta = thermo.exner(columns["pressure_hpa"]), columns["potential_temperature_k"]
    temperature = np.where(columns["only_theta"] == 1, theta * exner, columns["temperature_k"])
    columns["temperature_k"] = temperature
    columns["potential_temperature_k"] = np.where(np.isnan(theta), temperature / exner, theta)
    columns["dewpoint_k"] = np.minimum(columns["dewpoint_k"], temperature)


def _flag_missing_data(segments: Segments, columns: Columns, qc: QcFlags) -> np.ndarray:
    """Flag what each sounding lacks. Return the reason to reject it, or "" if it is usable."""
    temperatures, dewpoints, wind_levels = (
        segments.count_true(~np.isnan(columns[name])) for name in ("temperature_k", "dewpoint_k", "u_m_s")
    )
    unreported = np.isnan(columns["dewpoint_k"]) & (columns["temperature_k"] > _HYGROMETER_FLOOR_K)
    qc.flag("no_wind", wind_levels < 2)
    qc.flag("no_temperature", temperatures < 2)
    qc.flag("no_humidity", (temperatures > 1) & (dewpoints == 0))
    qc.flag("humidity_gaps", (dewpoints > 0) & (segments.count_true(unreported) > 0))
    return np.where(
        (wind_levels < 2) & (temperatures < 2),
        "fewer than two levels with wind, and fewer than two with temperature",
        "",
    )
