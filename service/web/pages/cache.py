"""Keep pages that are slow to build, so that each is built once for each state of the database."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, wraps
from typing import Any

from fastapi import Request, Response

from sondecast.db.database import Database, last_change

MAX_AGE_S = 30
"""A page also depends on the clock, because it shows the age of its data and opens at the time nearest to now."""

_KEPT_PAGES = 32


@dataclass
class _Entry:
    """The newest page at one address. Requests wait at the lock while one of them builds it."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    page: Response | None = None
    change: str | None = None
    expires: float = 0.0


class PageCache:
    """A decorator for a route that takes `request`, and whose page is the same for every visitor."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._entry = lru_cache(_KEPT_PAGES)(lambda *address: _Entry())

    def __call__(self, build: Callable[..., Response]) -> Callable[..., Response]:
        @wraps(build)
        def answer(request: Request, **parameters: Any) -> Response:
            with self._lock:
                entry = self._entry(request.scope["raw_path"], request.scope["query_string"])
            # Asking the database every time also means that an outage is never hidden behind a kept page.
            change = last_change(self._database)
            with entry.lock:
                if entry.page is None or entry.change != change or time.monotonic() > entry.expires:
                    # This is read before the page is built, so that a write during the build outdates the page.
                    change = last_change(self._database)
                    entry.page = build(request, **parameters)
                    entry.change, entry.expires = change, time.monotonic() + MAX_AGE_S
                page = entry.page
            # Each visitor gets a copy, because compression changes the headers of a reply.
            return Response(page.body, page.status_code, page.headers)

        return answer
