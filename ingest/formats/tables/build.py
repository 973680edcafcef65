"""Build soundings from the tables that `layout` found."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from sondecast.ingest.errors import OptionNeeded, ReadError
from sondecast.ingest.formats.tables import choice, columns, cross_checks, fluxes, infer_units, metadata, unread
from sondecast.ingest.formats.tables.columns import Sheet
from sondecast.ingest.formats.tables.infer_units import Converter
from sondecast.ingest.parsing import delimited, flight_phases
from sondecast.models import terrain
from sondecast.models.arrays import Array, Index
from sondecast.models.segments import Segments, take_or_nan
from sondecast.models.soundings import Soundings

_BETWEEN_FLIGHTS_S = 1800
_NO_TIME = np.datetime64("NaT", "s")


def soundings(sheet: Sheet, source: str) -> Soundings:
    """Convert the units of one table, group its rows into soundings, and keep the rows measured in flight."""
    chosen = infer_units.with_known_units(sheet, choice.choose(sheet))
    launch = metadata.read_launch(sheet)
    faults = dict(sheet.faults)
    converter = Converter(sheet, chosen, faults)
    timing = metadata.read_times(sheet, chosen, launch, faults)
    rows = _row_labels(sheet, chosen, timing, faults)
    rows["latitude"], rows["longitude"] = converter.position()
    sounding_index = _sounding_index(rows, timing, converter)
    levels = converter.levels(np.flatnonzero(sounding_index == np.bincount(sounding_index).argmax()), timing.seconds)
    rows["elevation_m"] = converter.elevation_m()
    reason = unread.reject_reasons(sheet, faults, sounding_index, timing)

    height_m = flight_phases.approximate_height_m(levels["height_m"], levels["pressure_hpa"])
    backwards = (np.diff(timing.seconds) < 0).sum() > len(sounding_index) / 2
    order = np.lexsort((np.arange(len(sounding_index)) * (-1 if backwards else 1), sounding_index))
    sizes = np.bincount(sounding_index)
    again = flight_phases.second_ascent_rows(sizes, height_m[order], {name: levels[name][order] for name in levels})
    for at in np.flatnonzero((again >= 0) & (reason == "")):
        reason[at] = f"{unread.place(sheet, order[again[at]])}: {flight_phases.SECOND_ASCENT}"
    flying = flight_phases.in_flight(sizes, height_m[order], levels["pressure_hpa"][order])
    cross_checks.warn_of_wait(sheet, Segments.from_sizes(sizes), timing.seconds[order], flying)
    order = order[flying]
    segments = Segments.from_sizes(np.bincount(sounding_index[order]))
    levels = {name: values[order] for name, values in levels.items()}
    header = _header(rows.iloc[order], segments, launch, timing)

    track = {name: rows[name].to_numpy()[order] for name in ("latitude", "longitude")}
    track |= {"seconds": timing.seconds[order], "height_m": height_m[order]}
    reason = np.where(reason == "", cross_checks.check_wind(sheet, chosen, segments, levels, track), reason)
    header |= _ground(sheet, chosen, segments, levels, track, header)
    header |= fluxes.header_values(sheet, chosen, sounding_index, levels, segments)
    batch = Soundings.build(segments.sizes, levels, source=source, reject_reason=reason, **header)
    unread.warn_of_unread(sheet, batch)
    return batch


def distinct(sheets: Iterable[Sheet], source: str) -> Iterator[Soundings]:
    """Yield the soundings of several tables. If two tables hold the same ascent, keep the more complete one."""
    kept: list[Soundings] = []
    errors: list[ReadError] = []
    for sheet in sheets:
        try:
            kept.append(soundings(sheet, source))
        except OptionNeeded:  # an option would make this table readable, and it may be the best one
            raise
        except ReadError as error:
            errors.append(error)
    if errors and not kept:
        raise errors[0]
    best: list[int] = []
    for at in sorted(range(len(kept)), key=lambda at: _completeness(kept[at]), reverse=True):
        if not any(_same_ascent(kept[at], kept[other]) for other in best):
            best.append(at)
    rejected = [Soundings.build([0], {}, source=source, reject_reason=str(error)) for error in errors]
    if kept:
        yield Soundings.concat([*(kept[at] for at in sorted(best)), *rejected])


def _completeness(batch: Soundings) -> tuple[bool, bool, int]:
    known = {name: int((~np.isnan(values)).sum()) for name, values in batch.levels.items()}
    return known["wind_speed_m_s"] + known["u_m_s"] > 0, known["temperature_k"] > 0, sum(known.values())


def _same_ascent(smaller: Soundings, larger: Soundings) -> bool:
    """Return whether most temperatures are equal at equal levels, and the stations and times do not differ."""
    for name in ("station_id", "valid_time", "release_time"):
        one, other = ({*batch.header[name].dropna()} - {""} for batch in (smaller, larger))
        if one and other and not one <= other:
            return False
    for name in ("pressure_hpa", "height_m"):
        ours, theirs = (
            batch.levels[name].round(1) + 1j * batch.levels["temperature_k"].round(1) for batch in (smaller, larger)
        )
        ours = ours[~np.isnan(ours)]
        if len(ours) and np.isin(ours, theirs).mean() > 0.8:
            return True
    return False


def _ground(
    sheet: Sheet,
    chosen: dict[str, columns.TableColumn],
    segments: Segments,
    levels: dict[str, Array],
    track: dict[str, Array],
    header: dict[str, Any],
) -> dict[str, Any]:
    """Return the header entries about the ground, and put the heights in `levels` above sea level."""
    height_m, lowest_m = track["height_m"], cross_checks.lowest_measured_m(segments, levels)
    has_height = ~np.isnan(height_m)
    falling = take_or_nan(height_m, segments.first(has_height)) > take_or_nan(height_m, segments.last(has_height))
    # For a dropsonde, the launch height is the height of the aircraft and not of the ground.
    elevation_m = np.where(falling & (header["elevation_m"] > lowest_m + 50), np.nan, header["elevation_m"])
    if "height" in chosen:
        given_m = sheet.options.elevation_m
        ground_m = elevation_m if given_m is None else np.full(segments.count, given_m)
        cyclone = falling | terrain.is_sea(header["latitude"], header["longitude"])
        levels["height_m"] = cross_checks.heights_above_sea(
            sheet, chosen["height"], segments, levels, ground_m, cyclone
        )
    timed = segments.max(track["seconds"]) > segments.min(track["seconds"])
    site = header | {"elevation_m": elevation_m}
    aloft = cross_checks.starts_aloft(sheet, site, cross_checks.lowest_measured_m(segments, levels), timed, falling)
    return {"elevation_m": elevation_m, "starts_aloft": aloft}


def _row_labels(
    sheet: Sheet, chosen: dict[str, columns.TableColumn], timing: metadata.RowTimes, faults: dict[int, str]
) -> pd.DataFrame:
    rows = pd.DataFrame({"time": timing.times, "day": timing.labels, "release_time": _NO_TIME})
    for key in ("station", "flight"):
        rows[key] = chosen[key].texts() if key in chosen else ""
    if "station" in chosen:
        # A spreadsheet treats a WMO id as a number and drops its leading zero.
        width = 5 if re.search("wmo|num|stnm", chosen["station"].name.lower()) else 0
        ids = {text: re.sub(r"^(\d+)(\.0)?$", lambda id: id[1].zfill(width), text) for text in rows["station"].unique()}
        rows["station"] = rows["station"].map(ids)
    if column := chosen.get("release_time"):
        texts = column.texts()
        if any(len(text) > 8 for text in texts[:100]):
            rows["release_time"] = metadata.parse_time_column(sheet, column.name, texts, faults)
    for key in ("day", "station", "flight"):
        rows[key] = rows[key].where(rows[key] != "")
    return rows


def _sounding_index(rows: pd.DataFrame, timing: metadata.RowTimes, converter: Converter) -> Index:
    """Return the sounding that each row belongs to. A blank label means the same as in the row above."""
    key = rows[["station", "flight", "day", "time", "release_time"]].ffill().bfill()
    if metadata.follows_balloon(timing.times):
        times = key["time"].sort_values()
        key["time"] = (times.diff().dt.total_seconds() > _BETWEEN_FLIGHTS_S).cumsum()
    elif rows["station"].isna().all() and np.isnan(timing.seconds).all():
        vertical = flight_phases.approximate_height_m(converter.raw("height"), converter.raw("pressure"))
        moved = delimited.at_new_site(rows["latitude"].to_numpy(), rows["longitude"].to_numpy(), vertical)
        moved |= key.astype(str).fillna("").ne(key.astype(str).fillna("").shift()).any(axis=1).to_numpy()
        for name in ("latitude", "longitude"):
            key[name] = rows[name].fillna(0).where(moved).ffill()
    key["station"] = key["station"].astype(str).str.upper()
    return key.groupby(list(key.columns), dropna=False, sort=False).ngroup().to_numpy().astype(np.int64)


def _header(
    rows: pd.DataFrame, segments: Segments, launch: metadata.Launch, timing: metadata.RowTimes
) -> dict[str, Any]:
    first = rows.groupby(segments.sounding_index).first()
    elevation_m = rows["elevation_m"].to_numpy()
    fixed = segments.max(elevation_m) == segments.min(elevation_m)
    time, release = (first[name].to_numpy().astype("datetime64[s]") for name in ("time", "release_time"))
    if metadata.follows_balloon(timing.times):
        time, release = np.full(len(first), _NO_TIME), np.where(np.isnat(release), time, release)
    # The lines above the table describe one launch. If the table holds several, its columns are used instead.
    alone = len(first) == 1
    placed = first["latitude"].notna().to_numpy() & ~(alone and ~np.isnan(launch.latitude))
    return {
        "station_id": first["station"].astype(object).fillna(launch.station_id),
        "station_name": launch.station_name,
        "valid_time": np.where(np.isnat(time) & alone, launch.valid_time, time),
        "release_time": launch.release_time if alone and not np.isnat(launch.release_time) else release,
        "latitude": np.where(placed, first["latitude"], launch.latitude),
        "longitude": np.where(placed, first["longitude"], launch.longitude),
        "elevation_m": np.where(fixed, first["elevation_m"], launch.elevation_m),
    }
