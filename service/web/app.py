"""The web application: one router for each subject."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata

import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sondecast.db.database import Database
from sondecast.db.errors import DatabaseError
from sondecast.service.errors import UserError
from sondecast.service.settings import Settings
from sondecast.service.web import api, health, pages
from sondecast.service.web.api import schemas

# What holds for every request, whichever router answers it: no writes, and safe headers.


_HEADERS = {"X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY", "Referrer-Policy": "no-referrer"}
# Pages state their own policy.
_JSON_HEADERS = {"Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'", "Cache-Control": "no-cache"}


class SecurityMiddleware:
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
            # FastAPI routes no HEAD by itself. The server, which keeps the first scope, leaves out the body.
            await self._app({**scope, "method": "GET"}, receive, send_safely)
        else:
            refusal = JSONResponse({"detail": "This service is read-only. Use GET."}, 405, {"Allow": "GET, HEAD"})
            await refusal(scope, receive, send_safely)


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
    app.include_router(health.router(database, settings), responses={422: {"model": schemas.Problem}})
    app.include_router(health.metrics_router(database, settings))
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


# The web application on a socket, in a thread of its own.


_DRAIN_S = 1


@contextmanager
def serving(database: Database, settings: Settings) -> Iterator[str]:
    """Answer requests for the length of the block, and give the URL. Signals are left to the caller."""
    config = uvicorn.Config(
        create_app(database, settings),
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=_DRAIN_S,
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
            thread.join(_DRAIN_S + 1)


def _listen(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
        # `localhost` has both kinds of address, and more clients try IPv4.
        family, *_, address = min(found, key=lambda one: one[0] != socket.AF_INET)
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        why = (getattr(error, "strerror", None) or "not a host name").partition(" (")[0]
        raise UserError(f"cannot listen on {host} port {port}: {why}. Choose another --host or --port.") from None
