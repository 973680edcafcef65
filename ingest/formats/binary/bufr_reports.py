"""One TEMP or PILOT report from each subset of a BUFR message, by its elements rather than its template."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from sondecast.ingest.formats.binary.bufr_elements import ONCE, Subset, subsets
from sondecast.ingest.formats.flights import timed
from sondecast.ingest.formats.flights.timed import Levels
from sondecast.models import thermo
from sondecast.models.arrays import Array
from sondecast.models.constants import GRAVITY

_PLACES: dict[str, dict[int, float]] = {
    "pressure_hpa": {7004: 0.01, 10004: 0.01},
    "height_m": {10009: 1, 7009: 1, 10003: 1 / GRAVITY, 10008: 1 / GRAVITY, 7003: 1 / GRAVITY, 7008: 1 / GRAVITY},
    "altitude_m": {7007: 1, 7002: 1, 10007: 1},
}
_MEASURED: dict[str, dict[int, float]] = {
    "temperature_k": {12101: 1, 12001: 1},
    "dewpoint_k": {12103: 1, 12003: 1},
    "relative_humidity_pct": {13003: 1, 13009: 1},
    "wind_direction_deg": {11001: 1},
    "wind_speed_m_s": {11002: 1},
    "u_m_s": {11003: 1},
    "v_m_s": {11004: 1},
}
"""Each column's descriptors, with their factors."""

_SURFACE_BITS = {8042: 1 << 17, 8001: 1 << 6}
_ELAPSED, _DRIFT_NORTH, _DRIFT_EAST, _STATISTIC, _AIRCRAFT = 4086, 5015, 6015, 8023, 1006
_TIME_SIGNIFICANCE, _LAUNCH = 8021, 18
_DROP_TEMPLATE, _DESCENT_TEMPLATE = 309053, 309056

_KINDS = {2: "ship", 5: "ship", 7: "drop", 10: "profiler", 11: "profiler", 14: "descent", 15: "descent", 16: "descent"}
"""By international subcategory (WMO common code table C-13)."""
_ECMWF_KINDS = {92: "ship", 102: "ship", 111: "ship", 103: "drop", 113: "drop", 95: "profiler", 96: "profiler"}


class BufrReport(NamedTuple):
    header: dict[str, Any]
    levels: Levels
    correction: int = 0
    after_burst: bool = False


def reports(message: dict[str, Any]) -> Iterator[BufrReport]:
    """The soundings of a message as `decode_bufr` gives it. Raises ValueError if its layout cannot be followed."""
    international, templates = message["internationalDataSubCategory"], message["unexpandedDescriptors"]
    kind = (_ECMWF_KINDS.get(message["dataSubCategory"]) if international == 255 else _KINDS.get(international)) or ""
    kind = "descent" if _DESCENT_TEMPLATE in templates else "drop" if _DROP_TEMPLATE in templates else kind
    if kind == "profiler" or _STATISTIC in message["expandedDescriptors"]:
        return
    count = message["numberOfSubsets"]
    for index, subset in enumerate(subsets(message["expandedDescriptors"], message["values"], count)):
        names = {key: _text(values, index, count) for key, values in message["texts"].items()}
        if report := _report(subset, kind, names):
            yield report._replace(correction=message["updateSequenceNumber"])


def _text(values: list[str], index: int, count: int) -> str:
    """A compressed message holds a text once if its subsets share it."""
    text = values[index * len(values) // count].strip() if values else ""
    return text if text.isascii() and text.isprintable() else ""


def _report(subset: Subset, kind: str, names: dict[str, str]) -> BufrReport | None:
    # Wind-shear entries repeat a pressure too, but measure none of these.
    placing, measuring = (
        subset.repeats[np.isin(subset.codes, [code for codes in group.values() for code in codes])]
        for group in (_PLACES, _MEASURED)
    )
    rows = np.setdiff1d(np.intersect1d(placing, measuring), [ONCE])
    if not rows.size:
        return None
    inside = np.isin(subset.repeats, rows)
    codes, values, row = subset.codes[inside], subset.values[inside], np.searchsorted(rows, subset.repeats[inside])
    bad = subset.condemned()[inside] & ~np.isnan(values)
    wanted = [code for group in (_PLACES | _MEASURED).values() for code in group]
    removed = int((bad & np.isin(codes, wanted)).sum())
    values[bad] = np.nan

    def column(factors: dict[int, float]) -> Array:
        found = np.full(len(rows), np.nan)
        for code, factor in reversed(factors.items()):
            present = np.flatnonzero((codes == code) & ~np.isnan(values))[::-1]
            found[row[present]] = values[present] * factor
        return found

    levels = {name: column(factors) for name, factors in (_PLACES | _MEASURED).items()}
    header = _header(subset, kind, names) | {"removed_by_source": removed}
    geometric = thermo.height_m(levels.pop("altitude_m"), header["latitude"])
    levels["height_m"] = np.where(np.isnan(levels["height_m"]), geometric, levels["height_m"])
    # A significance with every bit set is a missing one.
    flags = column({code: 1 / bit for code, bit in _SURFACE_BITS.items()})
    surface = (flags >= 1) & (flags < 127 / 64)
    levels["surface"] = np.where(surface, 1.0, np.nan)

    altitude_m = timed.rough_altitude_m(levels)
    if kind in ("drop", "descent") or (_AIRCRAFT in subset.codes and not header["station_id"]):
        name = names["aircraftFlightNumber"] or header["station_id"]
        header |= {"station_id": "", "station_name": name, "surface_type": ""}
        header |= timed.landing(levels, landed=bool(surface.any()))
        north, east = column({_DRIFT_NORTH: 1}), column({_DRIFT_EAST: 1})
        if np.isfinite(tracked := altitude_m + 0 * north * east).any():
            lowest = np.nanargmin(tracked)
            header["latitude"] = round(header["latitude"] + north[lowest], 5)
            header["longitude"] = round((header["longitude"] + east[lowest] + 180) % 360 - 180, 5)
        return BufrReport(header, levels, after_burst=kind == "descent")
    if not np.isnan(header["elevation_m"]):
        # In the traditional templates the surface's geopotential is only the station's height, coarsely rounded.
        levels["height_m"][surface & np.isnan(column({10009: 1, 7009: 1}))] = header["elevation_m"]
    kept, _ = timed.legs(altitude_m, column({_ELAPSED: 1}))
    return BufrReport(header, {name: each[kept] for name, each in levels.items()})


def _header(subset: Subset, kind: str, names: dict[str, str]) -> dict[str, Any]:
    block, number, call_sign = subset.first(1001), subset.first(1002), names["shipOrMobileLandStationIdentifier"]
    local = names["wigosLocalIdentifierCharacter"]
    series, issuer, issue = (subset.first(code) for code in (1125, 1126, 1127))
    fixed = block + number > 0 and block < 100 and number < 1000
    if fixed:
        station = f"{block:02.0f}{number:03.0f}"
    elif call_sign and call_sign != "SHIP":  # which any ship may call itself
        station = call_sign
    elif local and not np.isnan(series + issuer + issue):
        # These issuers' local part is the WMO number.
        station = local if issuer in (20000, 20001) else f"{series:.0f}-{issuer:.0f}-{issue:.0f}-{local}"
    else:
        station = ""
    sea_k = subset.first(22043, 22042, 22049)
    afloat = kind == "ship" or (not fixed and (sea_k > 0 or subset.first(1013) > 0 or call_sign == "SHIP"))
    return {
        "station_id": station,
        "latitude": round(subset.first(5001, 5002), 5),
        "longitude": round(subset.first(6001, 6002), 5),
        "elevation_m": round(subset.first(7030, 7001, 7031, 7007), 1),
        "surface_type": "water" if afloat else "",
        "sea_temperature_k": round(sea_k, 2) if afloat and 265 < sea_k < 315 else np.nan,
        **_time(subset, launched=kind == "drop" or subset.first(_TIME_SIGNIFICANCE) == _LAUNCH),
    }


def _time(subset: Subset, *, launched: bool) -> dict[str, Any]:
    """The traditional templates do not say which time they hold: it is nominal if it is a synoptic hour."""
    try:
        year, month, day, hour = (int(subset.first(code)) for code in range(4001, 4005))
        minute, second = (int(np.nan_to_num(subset.first(code))) for code in (4005, 4006))
        time = np.datetime64(datetime(year, month, day, hour, minute, min(second, 59)), "s")
    except (ValueError, OverflowError):
        return {"reject_reason": "the report's date is missing or impossible"}
    return {"release_time" if launched or hour % 3 or minute else "valid_time": time}
