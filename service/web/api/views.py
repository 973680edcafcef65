"""The routes that list stations, cycles and fields, and those that return an SQL view as it is."""

from pathlib import PurePath
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request
from fastapi.responses import JSONResponse

from sondecast.db import paging, views
from sondecast.db.database import Database, snapshot
from sondecast.db.grids import fields
from sondecast.models.results import TABLES
from sondecast.models.similarity import profiles
from sondecast.service.formatting import iso
from sondecast.service.web.api import params
from sondecast.service.web.api.schemas import Listing, OfStations, items, link, page_model, paged, row_model

_VIEWS = {
    "soundings": ("soundings", "Sounding", "One row per sounding, observed or model."),
    "layers": ("layers", "Layer", "Richardson number and CAT between each sounding's own levels."),
    "boundary-layer": ("boundary_layer", "BoundaryLayer", "Depth, fluxes and scales; one row per sounding."),
    "profiles": ("turbulence_profiles", "ProfileLevel", "Turbulence against height in the boundary layer."),
    "low-level-profiles": ("low_level_profiles", "LowLevel", "Turbulence and wind at standard heights up to 300 m."),
    "outlook": ("outlook", "OutlookHour", "The boundary layer for each hour after an observed sounding."),
}


def add_views(routes: APIRouter, database: Database) -> None:
    def add_view(path: str, view: str, title: str, description: str) -> None:
        model = page_model(row_model(title, views.COLUMNS[view]), OfStations)

        @routes.get(f"/{path}", response_model=model, name=path.replace("-", "_"), description=description)
        def read(request: Request, query: Annotated[params.Rows, Query()]) -> JSONResponse:
            with snapshot(database) as frozen:
                chosen = params.select_soundings(frozen, query)
                page = paging.page(frozen, view, chosen.selection, limit=query.limit, after=query.cursor)
            return JSONResponse(paged(request, page.rows, page.after, chosen))

    for path, about in _VIEWS.items():
        add_view(path, *about)

    identity = {name: kind for name, kind in views.COLUMNS["outlook"].items() if name not in TABLES["outlook"]}
    row = row_model("OutlookProfileLevel", {**identity, "hours_ahead": int, **TABLES["turbulence_profiles"]})

    @routes.get("/outlook/profiles", response_model=page_model(row, OfStations))
    def outlook_profiles(request: Request, query: Annotated[params.OutlookProfiles, Query()]) -> JSONResponse:
        """Profiles for one hour of the outlook, computed from its stored scales."""
        with snapshot(database) as frozen:
            chosen = params.select_soundings(frozen, query)
            hours, after = paging.page(
                frozen,
                "outlook",
                chosen.selection,
                limit=query.limit,
                after=query.cursor,
                only=lambda view: view.c.hours_ahead == query.hours_ahead,
            )
            used = paging.of_soundings(
                frozen, "boundary_layer", hours["sounding_id"], ["sounding_id", "profile_relations"]
            )
        return JSONResponse(paged(request, profiles.from_outlook(hours, used), after, chosen))


def add_listings(routes: APIRouter, database: Database) -> None:
    station_row = row_model("Station", views.COLUMNS["stations"])

    @routes.get("/stations", response_model=page_model(station_row, Listing))
    def stations(request: Request, query: Annotated[params.StationList, Query()]) -> JSONResponse:
        """The catalogue, in order of id. It also lists stations that have no sounding stored."""
        with snapshot(database) as frozen:
            rows = paging.stations(
                frozen, params.find_stations(frozen, query.station), limit=query.limit + 1, after=query.after
            )
        after = rows["station_id"].iloc[query.limit - 1] if len(rows) > query.limit else None
        return JSONResponse({"next": link(request, after), "items": items(rows[: query.limit])})

    @routes.get("/stations/{station:path}", response_model=station_row)
    def station(station: Annotated[params.StationName, Path()]) -> JSONResponse:
        """One station, by its id or any alias."""
        with snapshot(database) as frozen:
            return JSONResponse(items(paging.stations(frozen, params.find_stations(frozen, [station]), limit=1))[0])

    @routes.get("/cycles", response_model=page_model(row_model("Cycle", paging.CYCLE_COLUMNS), Listing))
    def cycles(request: Request, query: Annotated[params.CycleList, Query()]) -> JSONResponse:
        """The cycles that have soundings, newest first. With model forecasts, the first lie in the future."""
        rows = paging.cycles(database, limit=query.limit + 1, before=query.after)
        after = iso(rows["cycle"].iloc[query.limit - 1]) if len(rows) > query.limit else None
        return JSONResponse({"next": link(request, after), "items": items(rows[: query.limit])})

    def add_by_time(view: str, title: str, description: str) -> None:
        model = page_model(row_model(title, views.COLUMNS[view]), Listing)

        @routes.get(f"/{view.replace('_', '-')}", response_model=model, name=view, description=description)
        def read(request: Request, query: Annotated[params.TimeList, Query()]) -> JSONResponse:
            with snapshot(database) as frozen:
                rows, last = paging.page_by_time(
                    frozen, view, query.start, query.end, limit=query.limit, after=query.after
                )
            return JSONResponse({"next": link(request, iso(last) if last else None), "items": items(rows)})

    add_by_time("aircraft_reports", "AircraftReport", "Pilot reports beside the guidance that was issued before them.")
    add_by_time("skill", "Skill", "Daily and running scores of the guidance against pilot reports.")

    # The server's own folders mean nothing to a client, so only the file's name is given.
    field_columns = {name: kind for name, kind in views.COLUMNS["forecasts"].items() if name != "relative_path"}

    @routes.get("/forecasts", response_model=page_model(row_model("Forecast", field_columns), Listing))
    def forecasts(request: Request, query: Annotated[params.FieldList, Query()]) -> JSONResponse:
        """The stored fields of model runs, in order of valid time. `path` is the file's name in their folder."""
        rows = fields(database, query.start, query.end)[list(field_columns)]
        rows = rows[rows["valid_time"] > query.after] if query.after else rows
        times = rows["valid_time"].unique()
        after = iso(times[query.limit - 1]) if len(times) > query.limit else None
        rows = rows[rows["valid_time"].isin(times[: query.limit])]
        rows = rows.assign(path=[PurePath(path).name for path in rows["path"]])
        return JSONResponse({"next": link(request, after), "items": items(rows)})
