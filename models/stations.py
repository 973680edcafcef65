"""Keep the catalogue of stations, and identify the station of each sounding."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sondecast.models import cycles
from sondecast.models.soundings import Soundings


@dataclass(frozen=True)
class Station:
    """A station as one list describes it. `origin` names the list: `file`, `igra`, `sounding` or `iem`."""

    station_id: str
    origin: str
    name: str = ""
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    aliases: tuple[str, ...] = ()
    last_year: int | None = None
    first_year: int | None = None


ORIGINS = ("file", "igra", "sounding", "iem")
"""The station lists, most trusted first. IEM is last because one in ten of its positions is over 20 km off."""

_WMO = re.compile(r"\d{5}")
_IGRA_WMO = re.compile(r"[A-Z]{2}M000(\d{5})")
_ICAO = re.compile(r"[KCP][A-Z]{3}")
_NO_IDS = frozenset({"NONE", "NULL", "SHIP", "TEST", "UNKN", "XXX", "XXXX", "ZZZZ"})
_REGION_LETTERS = {"70": "", "71": "C", "72": "K", "74": "K", "91": ""}
"""The WMO blocks whose stations have three-letter ids, each with the letter that makes these ICAO ids, if one does."""


def is_wmo(station_id: str) -> bool:
    return _WMO.fullmatch(station_id) is not None


def _standard_spelling(station_id: str) -> str:
    """Return the standard spelling of an id, as far as that is known without a catalogue."""
    station_id = station_id.strip()
    if match := _IGRA_WMO.fullmatch(station_id.upper()):
        return match[1]
    # Spreadsheets drop a WMO number's leading zero.
    if re.fullmatch(r"\d{4}", station_id):
        return f"0{station_id}"
    return station_id


class StationCatalogue:
    """The stations of several lists, merged. Each field comes from the most trusted list that has it."""

    def __init__(self, entries: Iterable[Station] = ()) -> None:
        # A closed site and its successor can share an alias; the one that reported last has it.
        ranked = sorted(entries, key=lambda e: (ORIGINS.index(e.origin), -(e.last_year or 9999), e.station_id))
        self._ids: dict[str, str] = {}
        for entry in sorted(ranked, key=lambda e: not is_wmo(e.station_id)):
            key = self._listed(entry.station_id) or entry.station_id
            for name in (entry.station_id, *entry.aliases):
                self._ids.setdefault(name.upper(), key)
        groups = defaultdict(list)
        for entry in ranked:
            groups[self._ids[entry.station_id.upper()]].append(entry)
        self._stations = {key: self._merged(key, group) for key, group in sorted(groups.items())}

    def __iter__(self) -> Iterator[Station]:
        return iter(self._stations.values())

    def __len__(self) -> int:
        return len(self._stations)

    def resolve(self, station_id: str) -> str:
        """Return the station's WMO number if it is known, and otherwise the id as given."""
        return self._listed(station_id) or _standard_spelling(station_id)

    def get(self, station_id: str) -> Station | None:
        return self._stations.get(self.resolve(station_id))

    def _listed(self, station_id: str) -> str | None:
        name = _standard_spelling(station_id).upper()
        spellings = [name]
        # North American services leave off the ICAO region letter; IEM's older data has K in place of C or P.
        if re.fullmatch(r"[A-Z]{3}", name):
            spellings += [f"K{name}", f"C{name}", f"P{name}"]
        elif re.fullmatch(r"K[WY][A-Z]{2}", name):
            spellings.append(f"C{name[1:]}")
        return next((self._ids[spelling] for spelling in spellings if spelling in self._ids), None)

    def _merged(self, key: str, entries: Sequence[Station]) -> Station:
        placed = next((e for e in entries if e.latitude is not None and e.longitude is not None), entries[0])
        names = {name for entry in entries for name in (entry.station_id, *entry.aliases)}
        return Station(
            station_id=key,
            origin=placed.origin,
            name=next((e.name for e in entries if e.name), ""),
            latitude=placed.latitude,
            longitude=placed.longitude,
            elevation_m=next((e.elevation_m for e in entries if e.elevation_m is not None), None),
            aliases=tuple(sorted(name for name in names - {key} if self._ids[name.upper()] == key)),
            last_year=max((e.last_year for e in entries if e.last_year), default=None),
            first_year=min((e.first_year for e in entries if e.first_year), default=None),
        )


def position_id(latitude: float, longitude: float) -> str:
    """Return an id for a place that has no other, such as `40.00N097.50W`."""
    return f"{abs(latitude):05.2f}{'S' if latitude < 0 else 'N'}{abs(longitude):06.2f}{'W' if longitude < 0 else 'E'}"


def identify(soundings: Soundings, catalogue: StationCatalogue | None = None) -> Soundings:
    """Give each sounding its station's id, name and position, and its valid and release times."""
    catalogue = catalogue or StationCatalogue()
    latitude, longitude = soundings.column("latitude"), soundings.column("longitude")
    placed = (np.abs(latitude) <= 90) & (longitude >= -180) & (longitude <= 360)
    longitude = np.where(longitude > 180, np.round(longitude - 360, 6), longitude)

    ids = soundings.column("station_id").copy()
    nameless = (ids == "") & placed
    ids[nameless] = [position_id(*place) for place in zip(latitude[nameless], longitude[nameless], strict=True)]
    which, given = pd.factorize(ids)
    stations = [catalogue.get(name) or Station(catalogue.resolve(name), "sounding") for name in given]

    def listed(field: str, dtype: type) -> np.ndarray:
        return np.array([getattr(station, field) for station in stations], dtype=dtype)[which]

    valid = cycles.valid_time(
        soundings.column("valid_time"),
        soundings.column("release_time"),
        np.array([is_wmo(station.station_id) for station in stations], dtype=bool)[which],
    )
    name, run = listed("name", object), soundings.column("run_time")
    observed = soundings.column("model") == ""
    return soundings.assign(
        station_id=listed("station_id", object),
        station_name=np.where(name == "", soundings.column("station_name"), name),
        latitude=np.where(placed, latitude, listed("latitude", float)),
        longitude=np.where(placed, longitude, listed("longitude", float)),
        position_from_catalogue=~placed & ~np.isnan(listed("latitude", float)),
        catalogue_elevation_m=listed("elevation_m", float),
        valid_time=valid,
        release_time=cycles.release_time(soundings.column("release_time"), valid, observed),
        run_time=np.where(~observed & np.isnat(run), valid, run),
    )


def stations_in(raw: Soundings, identified: Soundings) -> list[Station]:
    """Return the stations of a batch, each as its latest observation describes it.

    Only a fixed station keeps its position, because a ship will be somewhere else next time. Where a sounding has both
    a WMO number and letters, the letters become an alias of the number.
    """
    header = identified.header.assign(given=raw.column("station_id"), own_name=raw.column("station_name"))
    header = header[identified.accepted & (header["station_id"] != "")]
    header = header.assign(
        own=header["latitude"].notna() & ~header["position_from_catalogue"] & (header["model"] == "")
    )
    stations = {}
    for row in header.sort_values(["own", "valid_time"]).drop_duplicates("station_id", keep="last").to_dict("records"):
        key = row["station_id"]
        fixed = row["own"] and bool(is_wmo(key) or _ICAO.fullmatch(key))
        stations[key] = Station(
            key,
            "sounding",
            name=row["own_name"],
            latitude=row["latitude"] if fixed else None,
            longitude=row["longitude"] if fixed else None,
            aliases=(row["given"],) if _IGRA_WMO.fullmatch(row["given"]) else (),
        )
    for pair in sorted(set(zip(header["given"], header["other_id"], strict=True))):
        if joined := _number_and_alias(*pair):
            number, alias = joined
            station = stations.get(number, Station(number, "sounding"))
            stations[number] = replace(station, aliases=(*station.aliases, alias))
    return list(stations.values())


def _number_and_alias(one: str, other: str) -> tuple[str, str] | None:
    """Return the WMO number and the alias among a sounding's two ids, or None if they cannot safely be joined.

    Three letters are unique only within the North American services, so elsewhere they could be another station's.
    """
    number, letters = sorted(_standard_spelling(name).upper() for name in (one, other))
    if not is_wmo(number) or number in ("00000", "99999") or letters in _NO_IDS:
        return None
    if re.fullmatch(r"[A-Z]{3}", letters) and number[:2] in _REGION_LETTERS:
        return number, _REGION_LETTERS[number[:2]] + letters
    return (number, letters) if re.fullmatch(r"[A-Z][A-Z0-9]{3}", letters) else None
