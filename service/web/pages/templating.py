"""Templates into replies, and every refusal into a page."""

import zlib
from collections.abc import Callable, Coroutine
from datetime import datetime
from functools import cache
from http import HTTPStatus
from importlib.resources import files
from typing import Any
from urllib.parse import urlencode

import jinja2
import pandas as pd
from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute

from sondecast.db.errors import DatabaseError
from sondecast.models.cat.verdict import ROUGH
from sondecast.models.results import INTENSITIES
from sondecast.service import formatting
from sondecast.service.formatting import label, plural

# The symbols for verdicts. Each has a shape and a pattern of its own, in `symbols.html`, as well as a colour.


SYMBOLS = {
    "severe": "M-S or severe",
    "moderate": "moderate",
    "light": "light to moderate",
    "smooth": "smooth",
    "coarse": "coarse",
    "shear-only": "shear only",
    "no-data": "no data",
}
"""Each symbol's name in CSS, and in words."""


def symbol(verdict: str, severity: int | None) -> str:
    if verdict != ROUGH:
        return verdict.replace(" ", "-")
    return {"S": "severe", "M-S": "severe", "M": "moderate"}.get(INTENSITIES[severity or 0], "light")


# The style sheet and the icon.


_TYPES = {"pages.css": "text/css", "icon.svg": "image/svg+xml"}


def address(name: str) -> str:
    """It changes with the content, so a browser may keep the file for good."""
    return f"static/{name}?v={zlib.crc32(_content(name)):x}"


def static_router() -> APIRouter:
    routes = APIRouter()

    @routes.get("/static/{name}")
    def static(name: str) -> Response:
        if name not in _TYPES:
            return Response(status_code=404)
        return Response(_content(name), media_type=_TYPES[name], headers={"Cache-Control": "max-age=31536000"})

    return routes


@cache
def _content(name: str) -> bytes:
    return (files("sondecast.service.web") / "static" / name).read_bytes()


_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-cache",
}


class PageError(Exception):
    """A request that cannot be met, in words for the visitor."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class PageRoute(APIRoute):
    """Answers a person in HTML where the application would answer a program in JSON."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handler(request: Request) -> Response:
            try:
                return await handle(request)
            except RequestValidationError as error:
                problem = error.errors()[0]
                status, message = 400, f"{problem['loc'][-1]}: {problem['msg'].removeprefix('Value error, ')}."
            except PageError as error:
                status, message = error.status, str(error)
            except DatabaseError:
                status, message = 503, "The database cannot be reached. Try again later."
            return page("error", status, title=HTTPStatus(status).phrase, message=message)

        return handler


def page(template: str, code: int = 200, /, **context: Any) -> HTMLResponse:
    return HTMLResponse(_TEMPLATES.get_template(f"{template}.html").render(context), code, _HEADERS)


def link(path: str, /, **query: Any) -> str:
    """Relative, so that the pages work under a proxy's prefix. An id goes in the query, where `../x` is only text."""
    given = {
        name: label(value) if isinstance(value, datetime) else value
        for name, value in query.items()
        if value not in (None, "")
    }
    return f"{path}?{urlencode(given)}" if given else path


def _shown(value: Any, spec: str = "", unit: str = "", missing: str = "no data") -> str:
    return missing if pd.isna(value) else f"{value:{spec}}{unit}"


def _time(value: datetime | str) -> str:
    return f"{pd.Timestamp(value):%Y-%m-%d %H:%MZ}"


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("sondecast.service.web"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters.update(shown=_shown, time=_time)
_TEMPLATES.globals.update(
    link=link,
    plural=plural,
    asset=address,
    span=formatting.span,
    mark=symbol,
    MARKS=SYMBOLS,
    INTENSITIES=INTENSITIES,
    NOTICE=formatting.NOTICE,
)
