"""The web pages, rendered on the server. They run no script and load nothing from another host."""

from fastapi import APIRouter

from sondecast.db.database import Database
from sondecast.service.settings import Settings
from sondecast.service.web.pages import history, map, station, status, templating

__all__ = ["router"]


def router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(include_in_schema=False)
    for subject in (map, station, history, status):
        routes.include_router(subject.router(database, settings))
    routes.include_router(station.figures_router(database))
    routes.include_router(templating.static_router())
    return routes
