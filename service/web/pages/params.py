"""Read the parameters of a page's address, and find the station that they name."""

from collections.abc import Callable, Coroutine
from datetime import UTC, datetime
from typing import Annotated, Any

import numpy as np
from fastapi import Query, Request, Response
from fastapi.routing import APIRoute
from pydantic import AfterValidator, BeforeValidator

from sondecast.db.database import Database
from sondecast.db.lookup import PlaceError, match_station
from sondecast.db.queries import latest_cycle
from sondecast.db.schema import naive_utc, sanitise
from sondecast.db.stations import read_catalogue
from sondecast.models.cycles import nearest_cycle
from sondecast.models.selection import Selection
from sondecast.service.web.pages.errors import PageError as PageError
from sondecast.service.web.pages.templating import answering, link

_YEARS = range(1002, 9998)


class PageRoute(APIRoute):
    """A route that renders pages. The application answers its errors with `error_page`."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handler(request: Request) -> Response:
            with answering(request):
                return await handle(request)

        return handler


def _nearest_cycle(text: str) -> datetime | None:
    if not text:
        return None
    try:
        time = datetime.fromisoformat(text.strip().upper())
        if time.year not in _YEARS:
            raise ValueError
    except ValueError:
        raise ValueError("give a time such as 2026-01-25T12Z") from None
    cycle = nearest_cycle(np.array(naive_utc(time), "datetime64[s]"))
    return datetime.fromisoformat(str(cycle)).replace(tzinfo=UTC)


Cycle = Annotated[datetime | None, BeforeValidator(_nearest_cycle), Query()]
Level = Annotated[int, Query(ge=0, le=999)]
Text = Annotated[str, Query(max_length=200), AfterValidator(sanitise)]


def find_station(database: Database, given: str, cycle: datetime | None) -> tuple[str, datetime, str]:
    """Return the station for an id, airport or name, its newest cycle, and a note if it is only the nearest one."""
    for station_id in (given, read_catalogue(database).resolve(given)):
        if newest := latest_cycle(database, stations=[station_id]):
            return station_id, newest, ""
    wanted = cycle or latest_cycle(database)
    period = Selection.from_cycle(wanted) if wanted else Selection()
    onward = {f"Search for “{given}”": link("search", q=given)} if given else {}
    try:
        match = match_station(database, given, period.start, period.end)
    except PlaceError as error:
        raise PageError(404, str(error), onward) from None
    if newest := latest_cycle(database, stations=[match.station_id]):
        return match.station_id, newest, match.note
    raise PageError(404, f"No sounding is stored for the station “{given}”.", onward)
