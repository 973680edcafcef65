"""From a sheet to soundings."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from sondecast.ingest.errors import ReadError
from sondecast.ingest.formats.tables import columns, infer_units, metadata
from sondecast.ingest.formats.tables.columns import Sheet
from sondecast.ingest.formats.tables.infer_units import Converter
from sondecast.ingest.parsing import delimited, flight_phases
from sondecast.models.arrays import Array, Index
from sondecast.models.segments import Segments, take_or_nan
from sondecast.models.soundings import Soundings

_BETWEEN_FLIGHTS_S = 1800
_NO_TIME = np.datetime64("NaT", "s")
_LOWEST_SEA_LEVEL_HPA = 940  # outside the core of a cyclone


def soundings(sheet: Sheet, source: str) -> Soundings:
    chosen = infer_units.with_known_units(sheet, columns.choose(sheet))
    launch = metadata.launch(sheet)
    faults = dict(sheet.faults)
    converter = Converter(sheet, chosen, faults)
    timing = metadata.read(sheet, chosen, launch.date, faults)
    rows = _labelled(sheet, chosen, timing, faults)
    rows["latitude"], rows["longitude"] = converter.position()
    sounding_index = _owners(rows, timing, converter)
    levels = converter.levels(np.flatnonzero(sounding_index == np.bincount(sounding_index).argmax()), timing.seconds)
    rows["elevation_m"] = converter.elevation_m()
    reason = np.full(sounding_index.max() + 1, "", dtype=object)
    for at in sorted(faults, reverse=True):
        reason[sounding_index[at]] = f"{'line' if sheet.header_line else 'row'} {sheet.lines[at]}: {faults[at]}"

    rough_m = flight_phases.rough_height_m(levels["height_m"], levels["pressure_hpa"])
    backwards = (np.diff(timing.seconds) < 0).sum() > len(sounding_index) / 2
    order = np.lexsort((np.arange(len(sounding_index)) * (-1 if backwards else 1), sounding_index))
    order = order[flight_phases.in_flight(np.bincount(sounding_index), rough_m[order])]
    segments = Segments.from_sizes(np.bincount(sounding_index[order]))
    levels = {name: values[order] for name, values in levels.items()}
    header = _header(rows.iloc[order], segments, launch, timing)

    lowest_m = segments.min(np.where(_has_weather(levels), levels["height_m"], np.nan))
    rough_m = rough_m[order]
    falling = take_or_nan(rough_m, segments.first(~np.isnan(rough_m))) > take_or_nan(
        rough_m, segments.last(~np.isnan(rough_m))
    )
    # A dropsonde is launched from an aircraft, whose height is not the ground's.
    header["elevation_m"] = np.where(falling & (header["elevation_m"] > lowest_m + 50), np.nan, header["elevation_m"])
    if "height" in chosen:
        given_m = sheet.hints.elevation_m
        ground_m = header["elevation_m"] if given_m is None else np.full(len(lowest_m), given_m)
        high_site = ~falling & (segments.max(levels["pressure_hpa"]) < _LOWEST_SEA_LEVEL_HPA)
        from_zero = (np.abs(lowest_m) <= 10) & ((ground_m > 30) | high_site)
        above_ground = from_zero & (chosen["height"].datum != "sea") | (chosen["height"].datum == "ground")
        if (above_ground & np.isnan(ground_m) & (segments.count_true(levels["pressure_hpa"] > 0) == 0)).any():
            raise sheet.error(
                f'column "{chosen["height"].name}" is above the ground, whose height is not given. Pass --elevation.'
            )
        # With no elevation they become missing, and quality control places the levels by their pressures.
        levels["height_m"] = levels["height_m"] + np.where(above_ground, ground_m, 0)[segments.sounding_index]
    return Soundings.build(segments.sizes, levels, source=source, reject_reason=reason, **header)


def distinct(sheets: Iterable[Sheet], source: str) -> Iterator[Soundings]:
    """The soundings of several tables. Of two tables of one ascent, only the fuller counts."""
    kept: list[Soundings] = []
    errors: list[ReadError] = []
    for sheet in sheets:
        try:
            kept.append(soundings(sheet, source))
        except ReadError as error:
            if "--" in str(error):  # a flag would make it readable, and it may be the fullest table
                raise
            errors.append(error)
    if errors and not kept:
        raise errors[0]
    fullest: list[int] = []
    for at in sorted(range(len(kept)), key=lambda at: _fullness(kept[at]), reverse=True):
        if not any(_same_ascent(kept[at], kept[other]) for other in fullest):
            fullest.append(at)
    refused = [Soundings.build([0], {}, source=source, reject_reason=str(error)) for error in errors]
    if kept:
        yield Soundings.concat([*(kept[at] for at in sorted(fullest)), *refused])


def _fullness(batch: Soundings) -> tuple[bool, bool, int]:
    known = {name: int((~np.isnan(values)).sum()) for name, values in batch.levels.items()}
    return known["wind_speed_m_s"] + known["u_m_s"] > 0, known["temperature_k"] > 0, sum(known.values())


def _same_ascent(lesser: Soundings, fuller: Soundings) -> bool:
    """Most temperatures recur at the same level, and no station or time tells the two apart."""
    for name in ("station_id", "valid_time", "release_time"):
        one, other = ({*batch.header[name].dropna()} - {""} for batch in (lesser, fuller))
        if one and other and not one <= other:
            return False
    for name in ("pressure_hpa", "height_m"):
        ours, theirs = (
            batch.levels[name].round(1) + 1j * batch.levels["temperature_k"].round(1) for batch in (lesser, fuller)
        )
        ours = ours[~np.isnan(ours)]
        if len(ours) and np.isin(ours, theirs).mean() > 0.8:
            return True
    return False


def _has_weather(levels: dict[str, Array]) -> Any:
    return ~np.isnan(levels["temperature_k"]) | ~np.isnan(levels.get("u_m_s", levels.get("wind_speed_m_s", np.nan)))


def _labelled(
    sheet: Sheet, chosen: dict[str, columns.TableColumn], timing: metadata.Clock, faults: dict[int, str]
) -> pd.DataFrame:
    rows = pd.DataFrame({"time": timing.times, "day": timing.labels, "release_time": _NO_TIME})
    for key in ("station", "flight"):
        rows[key] = chosen[key].texts() if key in chosen else ""
    if "station" in chosen:
        # A spreadsheet takes a WMO number for a number, and drops its leading zero.
        width = 5 if re.search("wmo|num|stnm", chosen["station"].name.lower()) else 0
        ids = {text: re.sub(r"^(\d+)(\.0)?$", lambda id: id[1].zfill(width), text) for text in rows["station"].unique()}
        rows["station"] = rows["station"].map(ids)
    if column := chosen.get("release_time"):
        texts = column.texts()
        if any(len(text) > 8 for text in texts[:100]):
            rows["release_time"] = metadata.parse(sheet, column.name, texts, faults)
    for key in ("day", "station", "flight"):
        rows[key] = rows[key].where(rows[key] != "")
    return rows


def _owners(rows: pd.DataFrame, timing: metadata.Clock, converter: Converter) -> Index:
    """Which sounding each row belongs to. A label left blank is that of the row above."""
    key = rows[["station", "flight", "day", "time", "release_time"]].ffill().bfill()
    if metadata.follows_balloon(timing.times):
        moments = key["time"].sort_values()
        key["time"] = (moments.diff().dt.total_seconds() > _BETWEEN_FLIGHTS_S).cumsum()
    elif rows["station"].isna().all() and np.isnan(timing.seconds).all():
        vertical = flight_phases.rough_height_m(converter.raw("height"), converter.raw("pressure"))
        moved = delimited.at_new_site(rows["latitude"].to_numpy(), rows["longitude"].to_numpy(), vertical)
        moved |= key.astype(str).fillna("").ne(key.astype(str).fillna("").shift()).any(axis=1).to_numpy()
        for name in ("latitude", "longitude"):
            key[name] = rows[name].fillna(0).where(moved).ffill()
    key["station"] = key["station"].astype(str).str.upper()
    return key.groupby(list(key.columns), dropna=False, sort=False).ngroup().to_numpy().astype(np.int64)


def _header(rows: pd.DataFrame, segments: Segments, launch: metadata.Launch, timing: metadata.Clock) -> dict[str, Any]:
    first = rows.groupby(segments.sounding_index).first()
    elevation_m = rows["elevation_m"].to_numpy()
    fixed = segments.max(elevation_m) == segments.min(elevation_m)
    time, release = (first[name].to_numpy().astype("datetime64[s]") for name in ("time", "release_time"))
    if metadata.follows_balloon(timing.times):
        time, release = np.full(len(first), _NO_TIME), np.where(np.isnat(release), time, release)
    # The preamble speaks for one launch, so it yields to the columns of a table that holds several.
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
