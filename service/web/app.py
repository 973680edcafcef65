"""The web application: one router for each subject."""

from importlib import metadata

from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse

from sondecast.db.database import Database
from sondecast.db.errors import DatabaseError
from sondecast.service.settings import Settings
from sondecast.service.web import health, metrics, pages


def create_app(database: Database, settings: Settings) -> FastAPI:
    # FastAPI's own documentation pages load their scripts from a CDN.
    app = FastAPI(title="sondecast", version=metadata.version("sondecast"), docs_url=None, redoc_url=None)
    app.add_exception_handler(DatabaseError, _unavailable)
    app.include_router(health.router(database, settings))
    app.include_router(metrics.router(database, settings))
    app.include_router(pages.router(database, settings))
    return app


def _unavailable(request: Request, error: Exception) -> JSONResponse:
    """The error names the database's host and user, which are not a visitor's business."""
    return JSONResponse({"detail": "The database cannot be reached. Try again later."}, 503)
