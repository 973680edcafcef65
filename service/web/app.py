"""The web application: one router for each subject."""

from importlib import metadata

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse

from sondecast.db.database import Database
from sondecast.db.errors import DatabaseError
from sondecast.service.settings import Settings
from sondecast.service.web import api, health, metrics, pages
from sondecast.service.web.api import replies
from sondecast.service.web.guard import SecurityMiddleware

_DESCRIPTION = "Turbulence guidance and profiles from soundings. Read-only. Times are UTC, and null means unknown."


def create_app(database: Database, settings: Settings) -> FastAPI:
    # FastAPI's own documentation pages load their scripts from a CDN.
    app = FastAPI(
        title="sondecast",
        description=_DESCRIPTION,
        version=metadata.version("sondecast"),
        docs_url=None,
        redoc_url=None,
    )
    app.add_middleware(GZipMiddleware, compresslevel=5)
    app.add_middleware(SecurityMiddleware)
    app.add_exception_handler(DatabaseError, _unavailable)
    app.add_exception_handler(RequestValidationError, _invalid)
    app.include_router(health.router(database, settings), responses={422: {"model": replies.Problem}})
    app.include_router(metrics.metrics_router(database, settings))
    app.include_router(api.router(database, settings))
    app.include_router(pages.router(database, settings), include_in_schema=False)
    return app


def _unavailable(request: Request, error: Exception) -> JSONResponse:
    """The error names the database's host and user, which are not a visitor's business."""
    return JSONResponse({"detail": "The database cannot be reached. Try again later."}, 503)


def _invalid(request: Request, error: Exception) -> JSONResponse:
    """One line, like every other refusal."""
    assert isinstance(error, RequestValidationError)
    problems = (
        ": ".join([*map(str, one["loc"][1:2]), one["msg"].removeprefix("Value error, ")]) for one in error.errors()
    )
    return JSONResponse({"detail": "; ".join(dict.fromkeys(problems))}, 422)
