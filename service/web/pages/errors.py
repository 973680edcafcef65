"""Answer a request that fails with a page that says why, and that offers a way on."""

import difflib
from collections.abc import Mapping
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from sondecast.db.errors import DatabaseError
from sondecast.service.web.pages.templating import answering, link, page

_PAGES = ("route", "status", "docs", "search", "station", "history")
_TITLES = {
    400: "This address needs a correction",
    404: "Nothing is here",
    405: "This service is read-only",
    503: "The service is not available",
}


class PageError(Exception):
    """A request that cannot be answered. The visitor sees the message, and `links`, which are addresses by text."""

    def __init__(self, status: int, message: str, links: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.links = links or {}


def error_page(request: Request, error: Exception) -> Response:
    """Return the page for any error. Only the text of a `PageError` is shown, since others may hold secrets."""
    problem = _explain(request, error)
    message = str(problem)
    with answering(request):
        return page(
            "error",
            problem.status,
            title=_TITLES.get(problem.status, "This page cannot be shown"),
            message=f"{message[:1].upper()}{message[1:]}" + ("" if message.endswith((".", "?")) else "."),
            links=problem.links,
        )


def _explain(request: Request, error: Exception) -> PageError:
    match error:
        case PageError():
            return error
        case RequestValidationError():
            return _wrong_parameters(request, error)
        case DatabaseError():
            return PageError(503, "The database cannot be reached. Try again later.")
        case HTTPException(status_code=404):
            return _wrong_address(request)
        case HTTPException():
            return PageError(error.status_code, error.detail)
        case _:
            return PageError(500, "sondecast has failed. The service's log gives its operator the details.")


def _wrong_parameters(request: Request, error: RequestValidationError) -> PageError:
    """Name each wrong parameter, and offer the same address without them, so that the other choices are kept."""
    sentences = {}
    for problem in error.errors():
        name, why = str(problem["loc"][-1]), problem["msg"].removeprefix("Value error, ").rstrip(".")
        fault = "is missing" if problem["type"] == "missing" else f"is wrong: {why[:1].lower()}{why[1:]}"
        sentences[name] = f"The parameter “{name}” {fault}."
    given = request.query_params.multi_items()
    kept = [(name, value) for name, value in given if name not in sentences]
    links = {}
    if len(kept) < len(given):
        path = request.url.path.rpartition("/")[2] or "./"
        links["Go on without it"] = f"{path}?{urlencode(kept)}" if kept else path
    return PageError(400, " ".join(sentences.values()), links)


def _wrong_address(request: Request) -> PageError:
    """Offer the page with a similar name, and a search for the last word, which may well be a place."""
    words = [word[:60] for word in request.scope["path"].split("/") if word] or [""]
    similar = difflib.get_close_matches(words[0].lower(), _PAGES, n=1, cutoff=0.7)
    links = {f"Go to /{name}": name for name in similar if name not in ("station", "history")}
    links = links or {f"Search for “{words[-1]}”": link("search", q=words[-1])}
    return PageError(404, "There is no page at this address.", links)
