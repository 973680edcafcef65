"""Find the stored station that a reader means by an id, an airport code or a name.

Only code that reads may use this. A sounding is never stored under a station that was found by its distance.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import sqlalchemy as sa

from sondecast.db import schema
from sondecast.db.database import Database
from sondecast.db.queries import conditions, latest_cycle, not_future
from sondecast.db.stations import read_catalogue
from sondecast.models import geodesy, places
from sondecast.models.errors import SondecastError
from sondecast.models.places import Place
from sondecast.models.selection import Selection

FARTHEST_NM = 300
"""A sounding farther than this from a place is not offered for it."""

_DOUBTFUL_NM = 100
_RECENT = timedelta(days=1)
_STATION_WEIGHT = 10  # A station's own name counts for more than any city of that name.


class PlaceError(SondecastError, ValueError):
    """A text leads to no stored station."""


class UnknownPlaceError(PlaceError):
    """A text is no id, airport code or name. `suggestions` holds similar texts that are."""

    def __init__(self, text: str, suggestions: list[str]) -> None:
        advice = "give a station id, an airport code or a city. `sondecast stations --refresh` fetches more ids"
        if suggestions:
            advice = f"did you mean {' or '.join(suggestions)}?"
        super().__init__(f"there is no station {text!r}, and no airport or city of that name: {advice}")
        self.suggestions = suggestions


@dataclass(frozen=True)
class StationMatch:
    """The stored station that a text leads to.

    For an id or alias, `asked` is None and `note` is empty. Otherwise `asked` is the place that the text names, and
    `note` is a sentence that the reader must see, because the sounding was made somewhere else.
    `has_data` says whether the station has a sounding in the period that was asked for.
    """

    station_id: str
    has_data: bool
    asked: Place | None = None
    distance_nm: float = 0.0
    note: str = ""


@dataclass(frozen=True)
class NearStation:
    """A station near a place. `where` gives its id, name, distance and direction in words."""

    station_id: str
    where: str


def match_station(
    database: Database, text: str, start: datetime | None = None, end: datetime | None = None
) -> StationMatch:
    """Return the station with this id or alias, or else the nearest one to the airport or city that the text names.

    The nearest station with a sounding from `start` to `end` is preferred. Without those, one that reported in the
    last day of the database is preferred. If there is none within `FARTHEST_NM`, this raises `PlaceError`.
    """
    if station_id := _stored_id(database, text):
        return StationMatch(station_id, _has_rows(database, schema.soundings, Selection([station_id], start, end)))
    stored = _newest_soundings(database)
    asked = _best_place(stored, text)
    if stored.empty:
        raise PlaceError(f"no soundings with a position are stored, so there is none near {asked.label}")
    newest = None if start or end else latest_cycle(database)
    preferred = _newest_soundings(database, newest - _RECENT if newest else start, end)
    usual, usual_nm = _nearest(stored, asked)
    station, distance_nm = _nearest(preferred, asked) if len(preferred) else (usual, np.inf)
    reported = distance_nm <= FARTHEST_NM
    if not reported:
        station, distance_nm = usual, usual_nm
    where = _where(station, distance_nm, asked)
    if distance_nm > FARTHEST_NM:
        raise PlaceError(
            f"no sounding is stored within {FARTHEST_NM} NM of {asked.label}. The nearest is {where}: "
            "too far to say anything about the air there"
        )
    has_data = reported or not (start or end)
    note = f"The nearest sounding to {asked.label} is {where}."
    if asked.key == station["station_id"]:
        note = f"“{text}” is the station {asked.label}."
    if usual["station_id"] != station["station_id"]:
        note += f" The station {_where(usual, usual_nm, asked)}, has none for this time."
    if not has_data:
        note += f" No station within {FARTHEST_NM} NM has a sounding in this period."
    elif distance_nm > _DOUBTFUL_NM:
        note += " At this distance the air may be quite different."
    return StationMatch(station["station_id"], has_data, asked, distance_nm, note)


def match_stations(database: Database, texts: Iterable[str], period: Selection) -> tuple[dict[str, str], list[str]]:
    """Return the station id for each text that leads to one, and what the reader must be told about the texts.

    One wrong text does not hide the answers for the others. If every text is wrong, this raises `PlaceError`.
    """
    ids, notes, errors = {}, [], []
    for text in texts:
        try:
            match = match_station(database, text, period.start, period.end)
        except PlaceError as error:
            errors.append(str(error))
        else:
            ids[text] = match.station_id
            notes.append(match.note)
    if errors and not ids:
        raise PlaceError("; ".join(errors))
    return ids, [note for note in (*notes, *errors) if note]


def locate(database: Database, text: str) -> Place:
    """Return the position of a station, airport or city, however far it is from any sounding."""
    stored = _newest_soundings(database)
    if station_id := _stored_id(database, text):
        if found := _station_place(database, stored, station_id):
            return found
        raise PlaceError(f"no position is known for the station {text!r}")
    return _best_place(stored, text)


def search(database: Database, text: str, limit: int = 10) -> list[Place]:
    """Return the stations, airports and cities that match a text or the start of one, best first."""
    stored, station_id = _newest_soundings(database), _stored_id(database, text)
    own = _station_place(database, stored, station_id) if station_id else None
    others = [place for place in _search(stored, text, limit) if place.key != station_id]
    return ([own, *others] if own else others)[:limit]


def nearest_stations(database: Database, place: Place, count: int, since: datetime | None = None) -> list[NearStation]:
    """Return up to `count` stations within `FARTHEST_NM` that have a sounding since a time, the nearest first."""
    stations = _newest_soundings(database, since)
    found: list[NearStation] = []
    while len(stations) and len(found) < count:
        station, distance_nm = _nearest(stations, place)
        if distance_nm > FARTHEST_NM:
            break
        found.append(NearStation(station["station_id"], _where(station, distance_nm, place)))
        stations = stations[stations["station_id"] != station["station_id"]]
    return found


def _stored_id(database: Database, text: str) -> str | None:
    catalogue = read_catalogue(database)
    station_id = catalogue.resolve(text)
    # A station whose soundings were all rejected is not in the catalogue.
    known = catalogue.get(text) or _has_rows(database, schema.rejects, Selection([schema.sanitise(station_id)]))
    return station_id if known else None


def _has_rows(database: Database, table: sa.Table, selection: Selection) -> bool:
    with database.reading() as connection:
        query = sa.select(table.c.station_id).where(*conditions(selection, table)).limit(1)
        return connection.execute(query).first() is not None


def _newest_soundings(database: Database, start: datetime | None = None, end: datetime | None = None) -> pd.DataFrame:
    """Return the name and position of each station's newest sounding in a period.

    The catalogue would not do, because it has no position for a ship or a model's site.
    """
    table, columns = schema.soundings, ["station_id", "station_name", "latitude", "longitude"]
    newest = (
        sa.select(table.c.sounding_id)
        .where(table.c.station_id == schema.stations.c.station_id, *conditions(Selection(None, start, end), table))
        .where(not_future())
        .order_by(table.c.valid_time.desc())
        .limit(1)
        .correlate(schema.stations)
        .scalar_subquery()
    )
    found = table.alias()
    query = sa.select(*(found.c[name] for name in columns)).where(
        found.c.sounding_id.in_(sa.select(newest).select_from(schema.stations)), found.c.latitude.is_not(None)
    )
    with database.reading() as connection:
        rows = connection.execute(query.order_by(found.c.station_id)).all()
    return pd.DataFrame(rows, columns=columns).fillna({"station_name": ""})


def _label(station_id: str, name: str, latitude: float, longitude: float) -> str:
    return f"{station_id} ({places.place_name(name, latitude, longitude)})"


def _station_place(database: Database, stored: pd.DataFrame, station_id: str) -> Place | None:
    listed = read_catalogue(database).get(station_id)
    rows = stored[stored["station_id"] == station_id]
    if listed and listed.latitude is not None and listed.longitude is not None:
        name, north, east = listed.name, listed.latitude, listed.longitude
    elif len(rows):
        _, name, north, east = rows.iloc[0]
    else:
        return None
    return Place(station_id, _label(station_id, name, north, east), north, east, (places.CODE, -_STATION_WEIGHT))


def _search(stored: pd.DataFrame, text: str, limit: int) -> list[Place]:
    found = places.search_airports(text, limit)
    for station_id, name, north, east in stored.itertuples(index=False):
        match = places.name_match(text, name)
        if match == places.WHOLE_WORDS and f"{places.fold(name)} ".startswith(f"{places.fold(text)} "):
            # Lists add to a name, as in "Norman OK/US". That beats a town, but "Paris Hill" must not beat Paris.
            rank = places.WHOLE_NAME, -1.9
        elif match is not None:
            rank = match, -_STATION_WEIGHT
        elif text.strip() and station_id.startswith(text.strip().upper()):
            rank = places.WORD_START, 0
        else:
            continue
        found.append(Place(station_id, _label(station_id, name, north, east), north, east, rank))
    return sorted(found, key=lambda place: place.rank)[:limit]


def _best_place(stored: pd.DataFrame, text: str) -> Place:
    found = _search(stored, text, 3)
    if found and found[0].exact:
        return found[0]
    raise UnknownPlaceError(text, places.similar_cities(text) or [place.label for place in found])


def _nearest(stations: pd.DataFrame, place: Place) -> tuple[pd.Series, float]:
    vectors = geodesy.vectors(stations["latitude"].to_numpy(float), stations["longitude"].to_numpy(float))
    distances_nm = geodesy.distances_nm(geodesy.vectors(place.latitude, place.longitude), vectors)
    return stations.iloc[int(distances_nm.argmin())], float(distances_nm.min())


def _where(station: pd.Series, distance_nm: float, asked: Place) -> str:
    label = _label(*station)
    if distance_nm < 1:
        return f"{label}, under 1 NM away"
    towards = places.direction((asked.latitude, asked.longitude), (station["latitude"], station["longitude"]))
    return f"{label}, {distance_nm:.0f} NM to the {towards}"
