"""Read station lists: IGRA's text list, IEM's GeoJSON, or a CSV table. The format is recognised from the content."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sondecast.ingest.document import decode
from sondecast.ingest.errors import ReadError
from sondecast.models.stations import Station, StationCatalogue, is_wmo

_NUMBER = r"-?\d+\.\d+"
_IGRA_ROW = re.compile(
    rf"([A-Z]{{2}}[A-Z0-9]{{9}}) +({_NUMBER}) +({_NUMBER}) +({_NUMBER})(.*?) (\d{{4}}) (\d{{4}}) +\d+\s*"
)
_IEM_COLUMNS = {"sid", "sname", "lat", "lon", "synop"}
_COLUMNS = {
    "id": ("station_id", "station", "id", "sid", "icao"),
    "wmo": ("wmo", "wmo_id", "synop"),
    "name": ("name", "station_name", "sname"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
    "elevation": ("elevation_m", "elevation", "elev"),
    "aliases": ("aliases",),
}
_NO_CATALOGUE = StationCatalogue()
_EXPECTED = "Expected IGRA's list, IEM's GeoJSON, or a CSV with station_id, name, latitude, longitude and elevation_m."


def read_station_list(data: bytes, name: str) -> list[Station]:
    """Return the stations in a list, or raise ReadError. `name` identifies the list in messages."""
    text = b"".join(decode([data], data[:1024])).decode()
    lines = [line for line in text.splitlines() if line.strip()]
    try:
        if text.lstrip().startswith("{"):
            stations = _from_geojson(text)
        elif any(_IGRA_ROW.fullmatch(line) for line in lines[:5]):
            stations = _from_igra(text)
        else:
            stations = _from_table(text) if lines else []
    except ValueError as error:
        raise ReadError(f"{name}, {error}") from error
    if not stations:
        raise ReadError(f"{name}: holds no stations. {_EXPECTED}")
    return stations


def _from_igra(text: str) -> list[Station]:
    stations = []
    for number, line in enumerate(text.splitlines(), start=1):
        if not line[:11].strip():  # IGRA's list has some rows that hold only years
            continue
        if not (row := _IGRA_ROW.fullmatch(line)):
            raise ValueError(f"line {number}: not a whole row of IGRA's station list. Download it again.")
        igra_id, latitude, longitude, elevation, state_and_name, first_year, last_year = row.groups()
        north, east = (float(latitude), float(longitude)) if abs(float(latitude)) <= 90 else (None, None)
        station = _station("igra", [igra_id], state_and_name[4:], north, east, float(elevation))
        stations.append(replace(station, first_year=int(first_year), last_year=int(last_year)))
    return stations


def _from_geojson(text: str) -> list[Station]:
    try:
        return [station for feature in json.loads(text)["features"] if (station := _from_feature(feature))]
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: the JSON is damaged or cut off. Download it again.") from error
    except (LookupError, TypeError, AttributeError, ValueError, RecursionError) as error:
        raise ValueError(f"line 1: not IEM's GeoJSON of stations. {_EXPECTED}") from error


def _from_feature(feature: dict[str, Any]) -> Station | None:
    properties = feature["properties"]
    site = properties.get("sid") or feature["id"]
    if site.startswith("_"):  # a name for a group of sites
        return None
    longitude, latitude = map(float, feature["geometry"]["coordinates"][:2]) if feature["geometry"] else (None, None)
    elevation_m = _number(str(properties.get("elevation")), "elevation")
    station = _station(
        "iem",
        [_wmo_number(str(properties.get("synop"))), site],
        properties.get("sname") or "",
        latitude,
        longitude,
        elevation_m,
    )
    closed = not properties.get("online") and re.match(r"\d{4}", str(properties.get("archive_end")))
    return replace(station, last_year=int(closed[0]) if closed else None)


def _from_table(text: str) -> list[Station]:
    """Read a CSV table whose column names are in its first ten lines. Return no stations if there is none."""
    lines = io.StringIO(text).readlines()
    for start in range(min(len(lines), 10)):
        separator = max(",;\t|", key=lines[start].count)
        header = [cell.strip().strip('"').lower().replace(" ", "_") for cell in lines[start].split(separator)]
        columns = {role: header.index(n) for role, names in _COLUMNS.items() for n in names[::-1] if n in header}
        if columns.keys() & {"id", "wmo"} and len(columns) > 1:
            break
    else:
        return []
    if any(cell.startswith(("pressure", "temperature", "wind_")) for cell in header):
        raise ValueError(f"line {start + 1}: these are soundings, not stations. Use `sondecast ingest`.")
    # A user's own list overrides IGRA's. A saved copy of IEM's list must not, because its positions are unreliable.
    origin = "iem" if set(header) >= _IEM_COLUMNS else "file"
    rows = csv.reader(lines[start + 1 :], delimiter=separator, skipinitialspace=True)
    stations = []
    try:
        for row in rows:
            if not "".join(row).strip() or row[0].startswith(("#", "_")):
                continue
            if len(row) <= max(columns.values()) or "".join(row[len(header) :]).strip():
                raise ValueError(f"{len(row)} cells under {len(header)} column names. Fix the row.")
            stations.append(_from_row(origin, {role: row[column].strip() for role, column in columns.items()}))
    except (ValueError, csv.Error) as error:
        raise ValueError(f"line {start + 1 + rows.line_num}: {error}") from error
    return stations


def _from_row(origin: str, cells: dict[str, str]) -> Station:
    ids = [_wmo_number(cells.get("wmo", "")), cells.get("id", ""), *re.split(r"[\s,;]+", cells.get("aliases", ""))]
    if re.fullmatch(r"[1-8][.,]\d{3}", height := cells.get("elevation", "")):
        raise ValueError(
            f'the elevation "{height}" may have a decimal point or a thousands separator. Write it in whole metres.'
        )
    latitude, longitude, elevation_m = (_number(cells.get(n, ""), n) for n in ("latitude", "longitude", "elevation"))
    if (latitude is None) != (longitude is None):
        raise ValueError("the position is incomplete. Give both latitude and longitude, or neither.")
    if latitude is not None and longitude is not None and not (abs(latitude) <= 90 and -180 <= longitude <= 360):
        raise ValueError(f"no place has latitude {latitude:g} and longitude {longitude:g}. Are they swapped?")
    return _station(origin, ids, cells.get("name", ""), latitude, longitude, elevation_m)


def _number(cell: str, what: str) -> float | None:
    """Parse a number, and return None for a blank or a missing-value code. `what` names it in the error."""
    if cell.lower() in ("", "none", "null", "na", "n/a", "m"):
        return None
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        raise ValueError(f'the {what} "{cell}" is not a number. Write it as a plain decimal.') from None
    return value if math.isfinite(value) and value > -998 else None


def _wmo_number(cell: str) -> str:
    """Return a five-digit WMO number, restoring a lost leading zero, or "" for a code such as 99999."""
    match = re.fullmatch(r"(\d{4,5})(\.0)?", cell)
    return match[1].zfill(5) if match and int(match[1]) not in (0, 9999, 99999) else ""


def _station(
    origin: str,
    ids: Iterable[str],
    name: str,
    latitude: float | None,
    longitude: float | None,
    elevation_m: float | None,
) -> Station:
    """Build a station. Its key is the WMO number if one of its ids gives that, and otherwise its first id."""
    if not (given := [spelling for spelling in ids if spelling]):
        raise ValueError("no station id. Give one, or remove the row.")
    plain = [_NO_CATALOGUE.resolve(spelling) for spelling in given]
    key = next(filter(is_wmo, plain), plain[0])
    return Station(
        key,
        origin,
        name=" ".join(name.split()),
        latitude=latitude,
        longitude=round(longitude - 360, 6) if longitude and longitude > 180 else longitude,
        elevation_m=elevation_m if elevation_m is not None and -500 < elevation_m < 9000 else None,
        aliases=tuple(dict.fromkeys(spelling for spelling in given if spelling.zfill(5) != key and spelling != key)),
    )
