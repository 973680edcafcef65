"""Read airport reports as the Iowa Environmental Mesonet's ASOS download gives them."""

import logging

import numpy as np
import pandas as pd

from sondecast.ingest.document import Document
from sondecast.ingest.parsing.delimited import LABEL, TIME, Kinds, Number, Table
from sondecast.ingest.parsing.time_zones import zone_above
from sondecast.ingest.parsing.values import parse_numbers
from sondecast.ingest.weather import zones
from sondecast.models import thermo
from sondecast.models.constants import KNOT, ZERO_CELSIUS
from sondecast.models.cycles import Times

log = logging.getLogger(__name__)

_SKY = ("skyc1", "skyc2", "skyc3", "skyc4")
_NUMBERS = ("tmpf", "tmpc", "dwpf", "dwpc", "drct", "sknt", "sped", "alti", "elevation")
_RAIN_MM = {"p01i": 25.4, "p01m": 1.0}
_KINDS: Kinds = {
    "valid": TIME,
    **dict.fromkeys(("station", "metar", *_SKY, *_RAIN_MM), LABEL),
    **dict.fromkeys(_NUMBERS, Number()),
}
# The middle of each code's range of oktas. VV is a sky hidden by fog or snow.
_OKTAS = {"CLR": 0, "SKC": 0, "NSC": 0, "NCD": 0, "FEW": 1.5, "SCT": 3.5, "BKN": 6, "OVC": 8, "VV": 8}
_MPH_PER_KNOT = 1.15  # as IEM rounds it
_HPA_PER_INCH = 33.8639


def _is_header(names: set[str]) -> bool:
    return {"station", "valid"} <= names and bool(names & {*_NUMBERS, *_SKY, *_RAIN_MM} - {"elevation"})


def recognises(document: Document) -> bool:
    return "\x00" not in document.head_text and Table.find(document, _is_header) is not None


def read(document: Document, zone: str | None) -> list[pd.DataFrame]:
    """Return the measurements of all reports, routine and special."""
    table = Table.find(document, _is_header)
    assert table is not None
    frames = list(table.frames(_KINDS))
    if not frames:
        raise document.error("has column names but no reports. Check the station and the period of the download.")
    rows = pd.concat(frames, ignore_index=True)
    if faults := [fault for fault in rows["fault"] if fault]:
        raise document.error(f"{faults[0]}. Fix that row.")
    if unused := [name for name in table.names if name and name not in _KINDS]:
        log.warning("%s: these columns are not used: %s.", document.name, ", ".join(unused))
    if rows["alti"].notna().any() and rows["elevation"].isna().all():
        log.warning("%s: alti is not used without the elevation. Include that in the download.", document.name)

    speed_m_s = rows["sknt"].fillna(rows["sped"] / _MPH_PER_KNOT) * KNOT
    oktas = rows[list(_SKY)].apply(lambda codes: codes.str.upper().map(_OKTAS)).astype(float)
    weather = {
        "time": _times(table, rows, zone),
        "station_id": rows["station"],
        "temperature_k": ((rows["tmpf"] - 32) / 1.8).fillna(rows["tmpc"]) + ZERO_CELSIUS,
        "dewpoint_k": ((rows["dwpf"] - 32) / 1.8).fillna(rows["dwpc"]) + ZERO_CELSIUS,
        # An altimeter at this setting shows the station's elevation in the standard atmosphere.
        "pressure_hpa": thermo.standard_pressure_hpa(
            thermo.pressure_altitude_m(rows["alti"].to_numpy() * _HPA_PER_INCH) + rows["elevation"].to_numpy()
        ),
        "wind_speed_m_s": speed_m_s,
        # North is 360. A direction of 0 marks a calm, and a variable wind has none.
        "wind_direction_deg": rows["drct"].where((rows["drct"] != 0) & (speed_m_s != 0)),
        "cloud_fraction": oktas.max(axis="columns") / 8,  # each layer's amount includes those below it
        "precipitation_mm_h": _hourly_rain_mm(rows),
    }
    return [pd.DataFrame(weather)]


def _times(table: Table, rows: pd.DataFrame, zone: str | None) -> Times:
    """Return the times in UTC. The usual download does not state its zone, but each METAR has its own time in UTC."""
    name, valid = table.document.name, rows["valid"].to_numpy()
    stated = zone_above(table.document.head_text.split("\n")[: table.header_line])
    if stated or zone:
        valid = zones.to_utc(valid, stated, zone, name)
    stamps = rows["metar"].str.extract(r"\b(\d\d)(\d\d)(\d\d)Z\b").astype(float).to_numpy()
    clock = pd.DatetimeIndex(valid)
    has_stamp = ~np.isnan(stamps[:, 0]) & clock.notna()
    agrees = (stamps == np.column_stack([clock.day, clock.hour, clock.minute])).all(axis=1)
    confirmed = agrees.sum() > 0.9 * has_stamp.sum()  # a few reports have a mistyped time
    if not (stated or zone):
        return zones.to_utc(valid, "UTC" if confirmed else "", None, name)
    if has_stamp.any() and not confirmed:
        raise table.document.error(f"its METARs show that the times are not in {stated or zone}. Check the zone.")
    return valid


def _hourly_rain_mm(rows: pd.DataFrame) -> "pd.Series[float]":
    """Return the hour's precipitation at each routine report. A trace counts as none.

    The other reports give only what fell since the last routine one, which is not a rate.
    """
    amount = pd.Series(np.nan, index=rows.index)
    for name, scale in _RAIN_MM.items():
        cells = rows[name].replace({"T": "0", "0.0001": "0"}).to_numpy(dtype=object)
        amount = amount.fillna(pd.Series(parse_numbers(cells, decimal_comma=True)[0] * scale))
    minute = rows["valid"].dt.minute
    count = minute.groupby([rows["station"], minute]).transform("size")
    # Five-minute reports are as frequent as routine ones, but the routine minute is seldom a multiple of five.
    weight = count * np.where(minute % 5 == 0, 1, 2)
    return amount.where(weight == weight.groupby(rows["station"]).transform("max"))
