"""Quality control: from levels as reported to levels that the science can trust."""

from dataclasses import replace

import numpy as np

from sondecast.ingest.quality import checks, hydrostatic
from sondecast.ingest.quality.flags import MOST_LEVELS, Columns, Limits, QcFlags, has_data, keep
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
_HYGROMETER_FLOOR_K = 233.15


def quality_control(soundings: Soundings, limits: Limits = _DEFAULTS) -> Soundings:
    """The same soundings, with levels that rise from the ground, each with a height, a pressure and some data.

    The header's `dropped` counts what was removed and why, and `quality` names what was filled or is lacking.
    """
    record = QcFlags(len(soundings))
    record.count("removed_by_source", soundings.column("removed_by_source"))
    stated_m, catalogue_m = soundings.column("elevation_m"), soundings.column("catalogue_elevation_m")
    stated_m = np.where((stated_m > -450) & (stated_m < 9000), stated_m, np.nan)
    surface_m = np.where(np.isnan(stated_m), catalogue_m, stated_m)

    soundings = _within_limit(soundings)
    segments, columns = soundings.segments, checks.plausible(soundings, record)
    checks.place_surface_report(segments, columns, surface_m)
    segments, columns = _drop("unplaced_level", segments, columns, np.isnan(columns["altitude_m"]), record)
    segments, columns = keep(segments, columns, _order_of_pressure(segments, columns))
    checks.mark_stated_surface(segments, columns, stated_m)
    # A spike would distort the heights filled above it, so levels that can be judged now are.
    checks.remove_temperature_spikes(segments, columns, ~np.isnan(columns["pressure_hpa"]), limits, record)
    guessed = hydrostatic.fill_heights(segments, columns, surface_m, limits, record)
    segments, columns = _drop("unmatched_level", segments, columns, _unmatched(segments, columns, guessed), record)
    guessed &= segments.count_true(~np.isnan(columns["pressure_hpa"])) > 0
    record.flag("standard_heights", guessed)

    segments, columns = keep(segments, columns, segments.order(columns["height_m"]))
    segments, columns = checks.merge(segments, columns, record)
    from_ground = (soundings.column("model") == "") & ~soundings.column("starts_aloft")
    ground_m = np.where(guessed, np.nan, checks.ground_m(segments, columns, stated_m, catalogue_m, from_ground, record))
    buried = columns["height_m"] < ground_m[segments.sounding_index] - checks.TOLERANCE_M
    segments, columns = _drop("below_ground", segments, columns, buried, record)
    unjudged = segments.count_true(np.isnan(columns["pressure_hpa"]) & ~np.isnan(columns["temperature_k"])) > 0
    hydrostatic.fill_pressures(segments, columns, record)
    _complete_temperatures(columns)
    checks.remove_temperature_spikes(segments, columns, unjudged[segments.sounding_index], limits, record)
    checks.remove_wind_spikes(segments, columns, limits, record)
    checks.remove_erratic_winds(segments, columns, limits, record)
    segments, columns = keep(segments, columns, has_data(columns))

    reason = _judge(segments, columns, record)
    reason = np.where(soundings.accepted, reason, soundings.column("reject_reason"))
    segments, columns = keep(segments, columns, (reason == "")[segments.sounding_index])
    return replace(
        soundings, levels={name: columns[name] for name in _KEPT}, offsets=segments.offsets, screened=True
    ).assign(
        elevation_m=np.round(ground_m, 1),
        usable_levels=segments.sizes,
        quality=record.quality(),
        dropped=record.dropped(),
        reject_reason=reason,
    )


def _within_limit(soundings: Soundings) -> Soundings:
    too_long = soundings.segments.sizes > MOST_LEVELS
    if not too_long.any():
        return soundings
    segments, levels = keep(soundings.segments, dict(soundings.levels), ~too_long[soundings.segments.sounding_index])
    reason = f"over {MOST_LEVELS:,} levels, which no one ascent has: give each its station and time"
    return replace(soundings, levels=levels, offsets=segments.offsets).assign(
        reject_reason=np.where(too_long, reason, soundings.column("reject_reason"))
    )


def _drop(reason: str, segments: Segments, columns: Columns, bad: Mask, record: QcFlags) -> tuple[Segments, Columns]:
    record.count(reason, segments.count_true(bad))
    return keep(segments, columns, ~bad)


def _order_of_pressure(segments: Segments, columns: Columns) -> np.ndarray:
    """Height breaks ties, since a fast-sampled ascent repeats its rounded pressures."""
    keys = segments.keys(columns["altitude_m"])
    order = np.argsort(keys, kind="stable")
    same = np.diff(keys[order]) == 0
    places = np.flatnonzero(np.append(same, False) | np.append(False, same)) if same.any() else order[:0]
    tied = order[places]
    order[places] = tied[np.lexsort((columns["height_m"][tied], keys[tied]))]
    return order


def _unmatched(segments: Segments, columns: Columns, guessed: Mask) -> Mask:
    """Where nothing ties pressures to heights, mixing the two kinds of level would invent shear: keep the commoner."""
    by_height, useful = np.isnan(columns["pressure_hpa"]), has_data(columns)
    keep_heights = segments.count_true(by_height & useful) > segments.count_true(~by_height & useful)
    unmatched: Mask = guessed[segments.sounding_index] & (by_height != keep_heights[segments.sounding_index])
    return unmatched


def _complete_temperatures(columns: Columns) -> None:
    exner, theta = thermo.exner(columns["pressure_hpa"]), columns["potential_temperature_k"]
    temperature = np.where(columns["only_theta"] == 1, theta * exner, columns["temperature_k"])
    columns["temperature_k"] = temperature
    columns["potential_temperature_k"] = np.where(np.isnan(theta), temperature / exner, theta)
    columns["dewpoint_k"] = np.minimum(columns["dewpoint_k"], temperature)


def _judge(segments: Segments, columns: Columns, record: QcFlags) -> np.ndarray:
    """Flag what each sounding lacks, and return why it is unusable, if it is."""
    temperatures, dewpoints, winds = (
        segments.count_true(~np.isnan(columns[name])) for name in ("temperature_k", "dewpoint_k", "u_m_s")
    )
    unreported = np.isnan(columns["dewpoint_k"]) & (columns["temperature_k"] > _HYGROMETER_FLOOR_K)
    record.flag("no_wind", winds < 2)
    record.flag("no_temperature", temperatures < 2)
    record.flag("no_humidity", (temperatures > 1) & (dewpoints == 0))
    record.flag("humidity_gaps", (dewpoints > 0) & (segments.count_true(unreported) > 0))
    return np.where(
        (winds < 2) & (temperatures < 2), "fewer than two levels with wind, and fewer than two with temperature", ""
    )
