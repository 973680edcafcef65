"""What there is to ask about: stations and cycles."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request
from fastapi.responses import JSONResponse

from sondecast.db import paging, views
from sondecast.db.database import Database, snapshot
from sondecast.service.times import iso
from sondecast.service.web.api import parameters
from sondecast.service.web.api.lookup import Lookup
from sondecast.service.web.api.replies import Listing, items, link, page_model, row_model


def add_listings(routes: APIRouter, database: Database, lookup: Lookup) -> None:
    station_row = row_model("Station", views.COLUMNS["stations"])

    @routes.get("/stations", response_model=page_model(station_row, Listing))
    def stations(request: Request, query: Annotated[parameters.StationList, Query()]) -> JSONResponse:
        """The catalogue, in order of id. It also lists stations that have no sounding stored."""
        with snapshot(database) as now:
            rows = paging.stations(now, lookup.stations(now, query.station), limit=query.limit + 1, after=query.after)
        after = rows["station_id"].iloc[query.limit - 1] if len(rows) > query.limit else None
        return JSONResponse({"next": link(request, after), "items": items(rows[: query.limit])})

    @routes.get("/stations/{station:path}", response_model=station_row)
    def station(station: Annotated[parameters.StationName, Path()]) -> JSONResponse:
        """One station, by its id or any alias."""
        with snapshot(database) as now:
            return JSONResponse(items(paging.stations(now, lookup.stations(now, [station]), limit=1))[0])

    @routes.get("/cycles", response_model=page_model(row_model("Cycle", paging.CYCLE_COLUMNS), Listing))
    def cycles(request: Request, query: Annotated[parameters.CycleList, Query()]) -> JSONResponse:
        """The cycles that have soundings, newest first. With model forecasts, the first lie in the future."""
        rows = paging.cycles(database, limit=query.limit + 1, before=query.after)
        after = iso(rows["cycle"].iloc[query.limit - 1]) if len(rows) > query.limit else None
        return JSONResponse({"next": link(request, after), "items": items(rows[: query.limit])})
