"""Render the templates as pages, and serve the style sheet and the icon."""

import zlib
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import jinja2
import pandas as pd
from fastapi import Response
from fastapi.responses import HTMLResponse
from starlette.staticfiles import StaticFiles

from sondecast.models.cat.verdict import ROUGH
from sondecast.models.results import INTENSITIES
from sondecast.service.formatting import NOTICE, label, plural, span

_STATIC = Path(__file__).parent.parent / "static"
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-cache",
}


SYMBOLS = {
    "severe": "M-S or severe",
    "moderate": "moderate",
    "light": "light to moderate",
    "smooth": "smooth",
    "coarse": "coarse",
    "shear-only": "shear only",
    "no-data": "no data",
}
"""The CSS name and the label of each verdict's symbol. `symbols.html` gives each its own shape and pattern."""


class Assets(StaticFiles):
    """The static files. A browser may keep them for a year, because their addresses change with their content."""

    def __init__(self) -> None:
        super().__init__(directory=_STATIC)

    def file_response(self, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(*arguments, **options)
        response.headers["Cache-Control"] = "max-age=31536000"
        return response


def page(template: str, code: int = 200, /, **context: Any) -> HTMLResponse:
    return HTMLResponse(_TEMPLATES.get_template(f"{template}.html").render(context), code, _HEADERS)


def link(path: str, /, **query: Any) -> str:
    """Build a relative link, which also works behind a proxy. Put ids in the query, where `../x` is only text."""
    given = {
        name: label(value) if isinstance(value, datetime) else value
        for name, value in query.items()
        if value not in (None, "")
    }
    return f"{path}?{urlencode(given)}" if given else path


def symbol(verdict: str, severity: int | None) -> str:
    if verdict != ROUGH:
        return verdict.replace(" ", "-")
    return {"S": "severe", "M-S": "severe", "M": "moderate"}.get(INTENSITIES[severity or 0], "light")


@cache
def _asset(name: str) -> str:
    """Return the address of a static file. It changes whenever the content does."""
    return f"static/{name}?v={zlib.crc32((_STATIC / name).read_bytes()):x}"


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
    asset=_asset,
    span=span,
    symbol_name=symbol,
    SYMBOLS=SYMBOLS,
    INTENSITIES=INTENSITIES,
    NOTICE=NOTICE,
)
