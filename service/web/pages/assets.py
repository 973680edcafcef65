"""The style sheet and the icon."""

import zlib
from functools import cache
from importlib.resources import files

from fastapi import APIRouter, Response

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
    return (files("sondecast.service.web.pages") / "static" / name).read_bytes()
