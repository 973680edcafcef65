"""The route that gives one station's hourly series."""

from datetime import timedelta
from typing import Annotated, Self

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import JSONResponse
from pydantic import Field, model_validator

from sondecast.db.database import Database, snapshot
from sondecast.db.hourly import read_hourly
from sondecast.models.hourly import COLUMNS, USUAL_HEIGHTS_M, HourlyError
from sondecast.service.formatting import iso
from sondecast.service.settings import Settings
from sondecast.service.web.api import params
from sondecast.service.web.api.schemas import OfStations, items, link, nearest_key, page_model, row_model


class HourlyParams(params.Params):
    station: params.StationName = Field(description="A station's id or alias, or else an airport code or a name.")
    start: params.Time = Field(description="The first hour, included.")
    end: params.Time = Field(description="The last hour, included. A date alone means its 00 UTC.")
    z: list[float] = Field(
        list(USUAL_HEIGHTS_M), max_length=20, description="A height above ground, in metres. It may be repeated."
    )
    limit: int = Field(1000, ge=1, le=5000, description="The largest number of rows on a page. An hour is never split.")
    after: params.Time | None = Field(None, description="Where the page starts. Follow `next`.")

    @model_validator(mode="after")
    def _start_is_before_end(self) -> Self:
        if self.start > self.end:
            raise ValueError("start is after end")
        return self


def add_hourly(routes: APIRouter, database: Database, settings: Settings) -> None:
    row = row_model("HourlyLevel", COLUMNS, ("station_id", "valid_time", "z_m"))

    @routes.get("/hourly", response_model=page_model(row, OfStations))
    def hourly(request: Request, query: Annotated[HourlyParams, Query()]) -> JSONResponse:
        """One station's boundary layer at every whole hour and height, tied to its ascents. Long gaps are null."""
        second, hours = timedelta(seconds=1), max(query.limit // len(set(query.z)), 1)
        start = max(query.start, query.after + second) if query.after else query.start
        end = min(query.end, start + timedelta(hours=hours) - second)
        with snapshot(database) as frozen:
            span = params.SpanParams(start=query.start, end=query.end, after=None)
            chosen = params.select_span(frozen, [query.station], span)
            (station_id,) = chosen.selection.stations or ()
            try:
                rows = read_hourly(frozen, station_id, start, end, query.z, science=settings.science)
            except HourlyError as error:
                raise HTTPException(422, str(error)) from None
        is_last = query.end.replace(minute=0, second=0, microsecond=0) <= end
        following = link(request, None if is_last else iso(end))
        return JSONResponse({"cycle": None, "next": following, "items": items(rows)} | nearest_key(chosen.nearest))
