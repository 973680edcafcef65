"""Render the templates as pages, and serve the style sheets, scripts and images that they load."""

import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import datetime
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import jinja2
import pandas as pd
from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from sondecast.db.demo import DemoTimes, demo_times
from sondecast.db.errors import DatabaseError
from sondecast.models.places import place_name
from sondecast.service.formatting import NOTICE, label, plural, span
from sondecast.service.products import headline, wording

_STATIC = Path(__file__).parent.parent / "static"
_LIBRARIES = {
    "leaflet": Path(str(files("xstatic.pkg.leaflet") / "data")),
    "swagger": Path(str(files("swagger_ui") / "static")),
}
"""The folders of browser libraries that come in Python packages. Each is served under `static/NAME/`."""

POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; font-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'; img-src 'self'"
)
"""The Content-Security-Policy of the pages: nothing from another host, and no inline script or style."""

_HEADERS = {"Content-Security-Policy": POLICY, "Cache-Control": "no-cache"}
_REQUEST: ContextVar[Request] = ContextVar("request")
_DEMO: ContextVar[DemoTimes | None] = ContextVar("demo", default=None)

SYMBOLS = {
    **dict(zip(headline.CLASSES[::-1], headline.WORDS[::-1], strict=True)),
    "light-low": headline.label(headline.LIGHT, sure=False),
    "nil-low": headline.label(headline.NIL, sure=False),
    "no-data": headline.NO_DATA,
}
"""The CSS name and the label of each symbol. `symbols.html` gives each its own shape and pattern."""


class Assets(StaticFiles):
    """The static files. A browser may keep one for a year if its address holds the version that `asset` adds."""

    def __init__(self) -> None:
        super().__init__(directory=_STATIC)
        self._libraries = {name: StaticFiles(directory=folder) for name, folder in _LIBRARIES.items()}

    def lookup_path(self, path: str) -> tuple[str, os.stat_result | None]:
        library, _, name = path.partition(os.sep)
        return self._libraries[library].lookup_path(name) if library in _LIBRARIES else super().lookup_path(path)

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        # A script that another one imports has no version in its address, so the browser must ask if it has changed.
        versioned = scope["query_string"].startswith(b"v=")
        response.headers["Cache-Control"] = "max-age=31536000" if versioned else "no-cache"
        return response


@contextmanager
def answering(request: Request) -> Iterator[None]:
    """Tell `page` which request it answers, so that no route has to pass on what the frame of every page needs."""
    token = _REQUEST.set(request)
    try:
        yield
    finally:
        _REQUEST.reset(token)


def page(template: str, code: int = 200, /, **context: Any) -> HTMLResponse:
    """Render a template as the reply to the current request."""
    request, demo = _REQUEST.get(), None
    if code < 500:
        with suppress(DatabaseError):
            demo = demo_times(request.app.state.database)
    # Links are relative, so a page at a wrong address such as /a/b must first climb back to the site's root.
    root = "../" * (request.scope["raw_path"].count(b"/") - 1)
    token = _DEMO.set(demo)
    try:
        html = _TEMPLATES.get_template(f"{template}.html").render(
            context, template=template, root=root, demo_times=demo
        )
    finally:
        _DEMO.reset(token)
    return HTMLResponse(html, code, _HEADERS)


def _is_demo() -> bool:
    """Say whether the page shows the demo. It is a function because an imported macro cannot see a page's context."""
    return _DEMO.get() is not None


def link(path: str, /, **query: Any) -> str:
    """Build a relative link, which also works behind a proxy. Put ids in the query, where `../x` is only text."""
    given = {
        name: label(value) if isinstance(value, datetime) else value
        for name, value in query.items()
        if value not in (None, "")
    }
    return f"{path}?{urlencode(given)}" if given else path


def symbol(rank: int | None, sure: bool) -> str:
    """Return the symbol of a class. NIL and LGT have another in low confidence, because the air may be rough."""
    if rank is None or rank < headline.NIL:
        return "no-data"
    return headline.CLASSES[rank] if sure or rank >= headline.MODERATE else f"{headline.CLASSES[rank]}-low"


def answer_symbol(answer: Mapping[str, Any]) -> str:
    return symbol(answer["rank"], answer["confidence"] == "high")


def place(sounding: Mapping[str, Any]) -> str:
    """Return a sounding's place. Results of an earlier release have none stored, so it is found here."""
    return sounding["place"] or place_name(sounding["station_name"], sounding["latitude"], sounding["longitude"])


@cache
def asset(name: str) -> str:
    """Return the address of a static file. It changes whenever the content does."""
    library, _, rest = name.partition("/")
    file = _LIBRARIES[library] / rest if library in _LIBRARIES else _STATIC / name
    return f"static/{name}?v={zlib.crc32(file.read_bytes()):x}"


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
    is_demo=_is_demo,
    plural=plural,
    asset=asset,
    span=span,
    symbol_name=answer_symbol,
    place=place,
    headline=headline,
    wording=wording,
    SYMBOLS=SYMBOLS,
    NOTICE=NOTICE,
)
