"""`/figure`: one of a sounding's figures, drawn once and then kept."""

import hashlib
from datetime import datetime
from functools import lru_cache, partial
from typing import Annotated, Any

from fastapi import APIRouter, Header, Response

from sondecast.db import inputs
from sondecast.db.database import Database
from sondecast.db.queries import read_view
from sondecast.models.errors import installing
from sondecast.service.plots import station as plots
from sondecast.service.plots.ascent import SoundingResults
from sondecast.service.web.pages.asking import Cycle, Text
from sondecast.service.web.pages.rendering import PageError, PageRoute

_KEPT = 256


def figures_router(database: Database) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)

    def find(station_id: str, cycle: datetime | None, sounding_id: int) -> dict[Any, Any]:
        if cycle:
            for row in read_view(database, "soundings", cycle=cycle, stations=[station_id]).to_dict("records"):
                if row["sounding_id"] == sounding_id:
                    return row
        raise PageError(404, "There is no such sounding. Open its station from the map.")

    # `edition` is there only to be part of the caches' keys.
    @lru_cache(maxsize=8)
    def ascent(station_id: str, cycle: datetime, sounding_id: int, edition: str) -> SoundingResults:
        view = partial(read_view, database, cycle=cycle, stations=[station_id])
        return SoundingResults.of(find(station_id, cycle, sounding_id), view)

    @lru_cache(maxsize=_KEPT)
    def drawn(name: str, *key: Any) -> bytes:
        return plots.png(name, ascent(*key))

    @routes.get("/figure")
    def figure(
        name: Text, id: Text, cycle: Cycle, sounding: int, if_none_match: Annotated[str, Header()] = ""
    ) -> Response:
        if name not in plots.PARTS:
            raise PageError(404, f"There is no such figure: choose from {', '.join(plots.PARTS)}.")
        if not plots.available():
            raise PageError(404, f"Figures need matplotlib and MetPy. {installing('plot')}")
        row = find(id, cycle, sounding)
        with database.reading() as connection:
            received = [kept.received_us for kept in inputs.fetch(connection, [sounding])]
        # A sounding keeps its id when it is replaced or analysed again.
        edition = hashlib.sha256(ascii((row, received)).encode()).hexdigest()[:32]
        headers = {"ETag": f'"{edition}"', "Cache-Control": "no-cache"}
        if edition in if_none_match:
            return Response(status_code=304, headers=headers)
        return Response(drawn(name, id, cycle, sounding, edition), media_type="image/png", headers=headers)

    return routes
