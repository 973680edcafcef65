"""The read-only JSON API, under `/api/v1`."""

from collections import Counter

from fastapi import APIRouter, Depends, HTTPException, Request

from sondecast.db.database import Database
from sondecast.service.settings import Settings
from sondecast.service.web.api import guidance, views
from sondecast.service.web.api.params import Lookup
from sondecast.service.web.api.schemas import Problem

__all__ = ["Problem", "router"]

_REFUSALS = {
    404: "No such station, or no data for the cycle.",
    422: "A parameter is wrong.",
    503: "The database cannot be reached.",
}


def router(database: Database, settings: Settings) -> APIRouter:
    routes, lookup = APIRouter(), Lookup()
    version_1 = APIRouter(
        prefix="/api/v1",
        tags=["data"],
        dependencies=[Depends(_nothing_ignored)],
        responses={code: {"model": Problem, "description": text} for code, text in _REFUSALS.items()},
        generate_unique_id_function=lambda route: route.name,
    )
    for add in (views.add_listings, guidance.add, guidance.add_route_guidance, views.add):
        add(version_1, database, lookup)
    routes.include_router(version_1)

    @routes.get("/api/{path:path}", include_in_schema=False)
    async def unknown() -> None:
        raise HTTPException(404, "there is no such route: /openapi.json lists them")

    return routes


async def _nothing_ignored(request: Request) -> None:
    """FastAPI would keep the last of a repeated parameter, and drop all on a route that takes none."""
    declared = request.scope["route"].dependant.query_params
    if request.query_params and not declared:
        raise HTTPException(422, "this route takes no parameters")
    fields = declared[0].field_info.annotation.model_fields if declared else {}
    for name, count in Counter(name for name, _ in request.query_params.multi_items()).items():
        if count > 1 and name in fields and getattr(fields[name].annotation, "__origin__", None) is not list:
            raise HTTPException(422, f"{name}: give it only once")
