"""Templates into replies, and every refusal into a page."""

from collections.abc import Callable, Coroutine
from datetime import datetime
from http import HTTPStatus
from typing import Any
from urllib.parse import urlencode

import jinja2
import pandas as pd
from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute

from sondecast.db.errors import DatabaseError
from sondecast.models.results import INTENSITIES
from sondecast.service import formatting
from sondecast.service.counts import plural
from sondecast.service.times import label
from sondecast.service.web.pages import assets, marks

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
    loader=jinja2.PackageLoader("sondecast.service.web.pages"),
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
    asset=assets.address,
    span=formatting.span,
    mark=marks.symbol,
    MARKS=marks.SYMBOLS,
    INTENSITIES=INTENSITIES,
    NOTICE=formatting.NOTICE,
)
