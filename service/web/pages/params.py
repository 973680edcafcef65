"""What a page's address may ask for."""

from datetime import UTC, datetime, timedelta
from typing import Annotated

from fastapi import Query
from pydantic import AfterValidator, BeforeValidator

from sondecast.db.database import Database
from sondecast.db.queries import latest_cycle
from sondecast.db.schema import naive_utc, sanitise
from sondecast.db.stations import read_catalogue
from sondecast.service.web.pages.templating import PageError

_YEARS = range(1002, 9998)


def _nearest_cycle(text: str) -> datetime | None:
    if not text:
        return None
    try:
        time = datetime.fromisoformat(text.strip().upper())
        if time.year not in _YEARS:
            raise ValueError
    except ValueError:
        raise ValueError("give a time such as 2026-01-25T12Z") from None
    time = naive_utc(time) + timedelta(hours=3)
    return datetime(time.year, time.month, time.day, time.hour // 6 * 6, tzinfo=UTC)


Cycle = Annotated[datetime | None, BeforeValidator(_nearest_cycle), Query()]
Level = Annotated[int, Query(ge=0, le=999)]
Text = Annotated[str, Query(max_length=200), AfterValidator(sanitise)]


def find_station(database: Database, given: str) -> tuple[str, datetime]:
    """The stored id for an id or alias, and that station's newest cycle."""
    if newest := latest_cycle(database, stations=[given]):
        return given, newest
    station_id = read_catalogue(database).resolve(given)
    if newest := latest_cycle(database, stations=[station_id]):
        return station_id, newest
    raise PageError(404, f"No sounding is stored for the station “{given}”. Choose one from the map.")
