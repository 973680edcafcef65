"""`/healthz`."""

from datetime import UTC, datetime
from typing import Literal

from fastapi import APIRouter, Response
from pydantic import BaseModel

from sondecast.db.database import Database
from sondecast.service.monitoring.freshness import Freshness, freshness
from sondecast.service.settings import Settings
from sondecast.service.web.probe import TimedQuery


class Health(BaseModel):
    status: Literal["ok", "stale", "down"]
    database_up: bool
    stale: bool | None
    detail: str


def router(database: Database, settings: Settings) -> APIRouter:
    def ask() -> list[Freshness]:
        with database.reading() as connection:
            return freshness(connection, settings, datetime.now(UTC))

    routes, probe = APIRouter(tags=["monitoring"]), TimedQuery(ask)

    @routes.head("/healthz", include_in_schema=False)
    @routes.get("/healthz", responses={503: {"model": Health}})
    def healthz(response: Response, strict: bool = False) -> Health:
        """503 if the database cannot be reached. Stale products fail only if `strict`: a restart cures no provider."""
        response.headers["Cache-Control"] = "no-store"
        if (found := probe()) is None:
            response.status_code = 503
            return Health(status="down", database_up=False, stale=None, detail="the database cannot be reached")
        stale = any(one.stale for one in found)
        response.status_code = 503 if stale and strict else 200
        detail = "; ".join(map(str, found))
        return Health(status="stale" if stale else "ok", database_up=True, stale=stale, detail=detail)

    return routes
