"""Find the sounding that stands for each of the operator's airports."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sondecast.db.database import Database
from sondecast.db.lookup import PlaceError, locate, match_station
from sondecast.models import geodesy, places
from sondecast.models.selection import Selection


@dataclass(frozen=True)
class Airport:
    """An airport as the settings name it, and the station whose sounding stands for it, if there is one."""

    code: str
    station_id: str | None
    note: str
    """A sentence that gives the distance to the sounding, or the reason why there is none."""


def find_airports(database: Database, codes: Sequence[str], cycle: datetime) -> list[Airport]:
    """Find each airport's sounding in a cycle. A code that leads to none is kept, so that the gap shows."""
    return [_find(database, code, Selection.from_cycle(cycle)) for code in codes]


def _find(database: Database, code: str, period: Selection) -> Airport:
    try:
        match = match_station(database, code, period.start, period.end)
    except PlaceError as error:
        reason = str(error)
        return Airport(code, None, reason[0].upper() + reason[1:])
    if match.has_data:
        return Airport(code, match.station_id, match.note or _own_station(database, code, match.station_id))
    return Airport(code, None, match.note or f"Its station, {match.station_id}, has no sounding in this cycle.")


def _own_station(database: Database, code: str, station_id: str) -> str:
    """Describe a station that has the airport's code as its id or alias. It may still be some way from the runway."""
    note = f"The sounding is from its own station, {station_id}"
    airports = [place for place in places.search_airports(code, 1) if place.rank[0] == places.CODE]
    try:
        ends = [locate(database, station_id), *airports]
    except PlaceError:
        return f"{note}, whose position is unknown."
    if not airports:
        return f"{note}."
    station, airport = (geodesy.vectors(end.latitude, end.longitude) for end in ends)
    return f"{note}, {geodesy.distances_nm(station, airport):.0f} NM from {airports[0].label}."
