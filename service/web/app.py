"""Build the web application from its routers, and serve it in a thread."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata

import uvicorn
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response
from fastapi.exception_handlers import http_exception_handler
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse, RedirectResponse
from starlette import exceptions
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sondecast.db.database import Database
from sondecast.db.errors import DatabaseError
from sondecast.service.errors import UserError
from sondecast.service.settings import Settings
from sondecast.service.web import health
from sondecast.service.web.api import flight, guidance, hourly, params, views
from sondecast.service.web.api.schemas import Problem
from sondecast.service.web.pages import history, map, route, search, station, status, templating, verification
from sondecast.service.web.pages.errors import PageError, error_page
from sondecast.service.web.pages.params import PageRoute

_HEADERS = {"X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY", "Referrer-Policy": "no-referrer"}
# Pages state their own policy.
_JSON_HEADERS = {"Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'", "Cache-Control": "no-cache"}


_DESCRIPTION = "Turbulence guidance and profiles from soundings and model runs. Times are UTC, and null means unknown."
_API_ERRORS = {
    404: "No such station, or no data for the cycle.",
    422: "A parameter is wrong.",
    503: "The database cannot be reached.",
}
_FOR_PROGRAMS = ("/api/", "/healthz", "/metrics", "/openapi.json")
_SHUTDOWN_S = 1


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
    app.state.database = database
    for kind in (PageError, DatabaseError, RequestValidationError, exceptions.HTTPException, Exception):
        app.add_exception_handler(kind, _answer_error)
    app.include_router(health.router(database, settings), responses={422: {"model": Problem}})
    app.include_router(health.metrics_router(database, settings))
    app.include_router(_api_router(database, settings))
    for page in (map, route, search, station, history, status, verification):
        app.include_router(page.router(database, settings), include_in_schema=False)
    app.include_router(station.figures_router(database, settings), include_in_schema=False)
    app.include_router(_site_router(), include_in_schema=False)
    app.mount("/static", templating.Assets())
    return app


def _site_router() -> APIRouter:
    routes = APIRouter(route_class=PageRoute)

    @routes.get("/docs")
    def docs() -> Response:
        reply = templating.page("docs")
        # Swagger UI's style sheet holds its icons as data.
        reply.headers["Content-Security-Policy"] = templating.POLICY.replace("img-src", "img-src data:")
        return reply

    @routes.get("/map")
    def to_the_map(request: Request) -> Response:
        return RedirectResponse(f"./?{request.url.query}".removesuffix("?"))

    return routes


def _api_router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter()
    version_1 = APIRouter(
        prefix="/api/v1",
        tags=["data"],
        dependencies=[Depends(params.refuse_ignored)],
        responses={code: {"model": Problem, "description": text} for code, text in _API_ERRORS.items()},
        generate_unique_id_function=lambda route: route.name,
    )
    views.add_listings(version_1, database)
    guidance.add_guidance(version_1, database, settings)
    guidance.add_route_guidance(version_1, database, settings)
    flight.add_flight(version_1, database, settings)
    hourly.add_hourly(version_1, database, settings)
    views.add_views(version_1, database)
    routes.include_router(version_1)

    @routes.get("/api/{path:path}", include_in_schema=False)
    async def unknown() -> None:
        raise HTTPException(404, "there is no such route: /openapi.json lists them")

    return routes


class SecurityMiddleware:
    """Refuses every request that could write, and adds security headers to every reply."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                is_json = "json" in headers.get("content-type", "")
                for name, value in (_HEADERS | _JSON_HEADERS if is_json else _HEADERS).items():
                    headers.setdefault(name, value)
            await send(message)

        if scope["type"] != "http":
            await self._app(scope, receive, send)
        elif scope["method"] in ("GET", "HEAD"):
            # FastAPI does not route HEAD. The server still sees the original method, and leaves out the body.
            await self._app({**scope, "method": "GET"}, receive, send_safely)
        else:
            error = HTTPException(405, "This service is read-only. Use GET.")
            refusal = await _answer_error(Request(scope), error)
            refusal.headers["Allow"] = "GET, HEAD"
            await refusal(scope, receive, send_safely)


async def _answer_error(request: Request, error: Exception) -> Response:
    """Answer a person with a page, and a program with JSON."""
    if not request.scope["path"].startswith(_FOR_PROGRAMS):
        return await run_in_threadpool(error_page, request, error)
    match error:
        case exceptions.HTTPException():
            return await http_exception_handler(request, error)
        case RequestValidationError():
            return _invalid(error)
        case DatabaseError():
            # The error's own text names the database's host and user.
            return JSONResponse({"detail": "The database cannot be reached. Try again later."}, 503)
        case _:
            return JSONResponse({"detail": "sondecast has failed. The service's log has the details."}, 500)


def _invalid(error: RequestValidationError) -> JSONResponse:
    """Answer 422 with one line of text, as for every other error."""
    problems = (
        ": ".join([*(str(name) for name in one["loc"][1:2]), one["msg"].removeprefix("Value error, ")])
        for one in error.errors()
    )
    return JSONResponse({"detail": "; ".join(dict.fromkeys(problems))}, 422)


@contextmanager
def serving(database: Database, settings: Settings) -> Iterator[str]:
    """Serve requests until the block ends, and yield the URL. The caller handles signals."""
    config = uvicorn.Config(
        create_app(database, settings),
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=_SHUTDOWN_S,
    )
    server = uvicorn.Server(config)
    with _listen(settings.host, settings.port) as listener:
        host, port = listener.getsockname()[:2]
        thread = threading.Thread(target=server.run, args=[[listener]], name="web", daemon=True)
        thread.start()
        try:
            while not server.started:
                thread.join(0.01)
                if not thread.is_alive():
                    raise RuntimeError("the web server stopped as it started")
            yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        finally:
            server.should_exit = True
            thread.join(_SHUTDOWN_S + 1)


def _listen(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
        # `localhost` has an IPv4 and an IPv6 address, and more clients try IPv4.
        family, *_, address = min(found, key=lambda one: one[0] != socket.AF_INET)
        listener = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        why = (getattr(error, "strerror", None) or "not a host name").partition(" (")[0]
        raise UserError(f"cannot listen on {host} port {port}: {why}. Choose another --host or --port.") from None
    # Accepted connections inherit this. Without it, a reply's body waits 40 ms for the headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
