"""The views that hang on a sounding, each as it is in SQL."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import JSONResponse

from sondecast.db import paging, views
from sondecast.db.database import Database, snapshot
from sondecast.models.results import TABLES
from sondecast.models.similarity import profiles
from sondecast.service.web.api import parameters
from sondecast.service.web.api.lookup import Lookup
from sondecast.service.web.api.replies import OfCycle, page_model, paged, row_model

_VIEWS = {
    "soundings": ("soundings", "Sounding", "One row per sounding, observed or model."),
    "layers": ("layers", "Layer", "Richardson number and CAT between each sounding's own levels."),
    "boundary-layer": ("boundary_layer", "BoundaryLayer", "Depth, fluxes and scales; one row per sounding."),
    "profiles": ("turbulence_profiles", "ProfileLevel", "Turbulence against height in the boundary layer."),
    "outlook": ("outlook", "OutlookHour", "The boundary layer for each hour after an observed sounding."),
}


def add(routes: APIRouter, database: Database, lookup: Lookup) -> None:
    def add_view(path: str, view: str, title: str, description: str) -> None:
        model = page_model(row_model(title, views.COLUMNS[view]), OfCycle)

        @routes.get(f"/{path}", response_model=model, name=path.replace("-", "_"), description=description)
        def read(request: Request, query: Annotated[parameters.Rows, Query()]) -> JSONResponse:
            with snapshot(database) as now:
                chosen, cycle = lookup.soundings(now, query)
                page = paging.page(now, view, chosen, limit=query.limit, after=query.place)
            return JSONResponse(paged(request, page.rows, page.after, cycle))

    for path, about in _VIEWS.items():
        add_view(path, *about)

    identity = {name: kind for name, kind in views.COLUMNS["outlook"].items() if name not in TABLES["outlook"]}
    row = row_model("OutlookProfileLevel", {**identity, "hours_ahead": int, **TABLES["turbulence_profiles"]})

    @routes.get("/outlook/profiles", response_model=page_model(row, OfCycle))
    def outlook_profiles(request: Request, query: Annotated[parameters.OutlookProfiles, Query()]) -> JSONResponse:
        """Profiles for one hour of the outlook, computed from its stored scales."""
        with snapshot(database) as now:
            chosen, cycle = lookup.soundings(now, query)
            hours, after = paging.page(
                now,
                "outlook",
                chosen,
                limit=query.limit,
                after=query.place,
                only=lambda view: view.c.hours_ahead == query.hours_ahead,
            )
            used = paging.of_soundings(
                now, "boundary_layer", hours["sounding_id"], ["sounding_id", "profile_relations"]
            )
        return JSONResponse(paged(request, profiles.of_outlook(hours, used), after, cycle))
