"""`/healthz` and `/metrics`. Both read only the database, so a restart loses nothing and two services agree."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import Generic, Literal, TypeVar

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Gauge, ProcessCollector, generate_latest
from pydantic import BaseModel

from sondecast.db.database import Database
from sondecast.db.errors import DatabaseError
from sondecast.db.status import attempts, last_delivery
from sondecast.service.monitoring.fetching import fetching
from sondecast.service.monitoring.status import describe, freshness, sources, summary
from sondecast.service.pipeline.schedule import latest_cycle_due, next_run
from sondecast.service.settings import Settings

DEADLINE_S = 2.0

_MAX_PENDING = 8


GAUGES = {
    "database_up": "1 if the database answered.",
    "products_stale": "1 if products are stale.",
    "owed_cycle_timestamp_seconds": "The cycle that must have products by now.",
    "newest_cycle_timestamp_seconds": "The newest cycle that has products; 0 if none has.",
    "cycle_stations": "Stations in the products of the cycle that is due.",
    "cycle_missing_stations": "Stations missing from the products of the cycle that is due.",
    "cycle_revision": "Revision of the products of the cycle that is due.",
    "last_delivery_timestamp_seconds": "When the source last gave data for its newest cycle; 0 if it never has.",
    "next_run_timestamp_seconds": "When the source is next asked.",
    "run_tries": "Tries at the source's latest due cycle.",
    "run_status": "1 for the status of the source's last try.",
    "run_stored_soundings": "Soundings that the source's last try stored.",
    "run_rejected_soundings": "Soundings that the source's last try rejected.",
    "fetching": "1 if any process is fetching into the database.",
}

_STATUSES = ("running", "complete", "partial", "no_data", "failed")
_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_Sample = tuple[str, dict[str, str], float]

_T = TypeVar("_T")
_log = logging.getLogger(__name__)


class TimedQuery(Generic[_T]):
    """A database query with a deadline, which holds even if the database neither answers nor disconnects.

    Callers at the same time share one query, so that threads and connections do not pile up in an outage.
    """

    def __init__(self, query: Callable[[], _T]) -> None:
        self._query = query
        self._lock = threading.Lock()
        self._pending: list[Future[_T | None]] = []
        self._latest: Future[_T | None] = Future()
        self._deadline = 0.0

    def __call__(self) -> _T | None:
        """Return the answer, or None if the database gave none in time."""
        with self._lock:
            self._pending = [answer for answer in self._pending if not answer.done()]
            overdue = time.monotonic() > self._deadline
            if not self._pending or ((overdue or self._latest.done()) and len(self._pending) < _MAX_PENDING):
                self._latest = Future()
                self._pending.append(self._latest)
                self._deadline = time.monotonic() + DEADLINE_S
                # A stuck daemon thread does not delay the exit, as a pool's worker would.
                threading.Thread(target=self._answer, args=[self._latest], name="probe", daemon=True).start()
            answer, wait_s = self._latest, self._deadline - time.monotonic()
        try:
            return answer.result(max(wait_s, 0))
        except TimeoutError:
            return None

    def _answer(self, answer: "Future[_T | None]") -> None:
        try:
            answer.set_result(self._query())
        except DatabaseError as error:
            _log.debug("%s", error)
            answer.set_result(None)
        except Exception as error:
            answer.set_exception(error)


class Health(BaseModel):
    status: Literal["ok", "stale", "down"]
    database_up: bool
    stale: bool | None
    detail: str


def router(database: Database, settings: Settings) -> APIRouter:
    def query() -> Health:
        now = datetime.now(UTC)
        with database.reading() as connection:
            fresh = freshness(connection, settings, now)
            detail = summary(fresh, fetching(connection, settings, now))
        stale = any(one.stale for one in fresh)
        return Health(status="stale" if stale else "ok", database_up=True, stale=stale, detail=detail)

    routes, probe = APIRouter(tags=["monitoring"]), TimedQuery(query)

    @routes.head("/healthz", include_in_schema=False)
    @routes.get("/healthz", responses={503: {"model": Health}})
    def healthz(response: Response, strict: bool = False) -> Health:
        """503 if the database is down. Stale products give 503 only if `strict`, since a restart would not help."""
        response.headers["Cache-Control"] = "no-store"
        if (found := probe()) is None:
            response.status_code = 503
            return Health(status="down", database_up=False, stale=None, detail="the database cannot be reached")
        response.status_code = 503 if found.stale and strict else 200
        return found

    return routes


def metrics_router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(tags=["monitoring"])
    probe = TimedQuery(lambda: list(_samples(database, settings, datetime.now(UTC))))

    @routes.get("/metrics", response_class=PlainTextResponse)
    def metrics() -> Response:
        """Prometheus metrics. In an outage only `sondecast_database_up` and those of the process are given."""
        registry, gauges = CollectorRegistry(), dict[str, Gauge]()
        ProcessCollector(registry=registry)
        for name, labels, value in probe() or [("database_up", {}, 0)]:
            if name not in gauges:
                gauges[name] = Gauge(f"sondecast_{name}", GAUGES[name], list(labels), registry=registry)
            (gauges[name].labels(**labels) if labels else gauges[name]).set(value)
        return Response(generate_latest(registry), media_type=_CONTENT_TYPE)

    return routes


def _samples(database: Database, settings: Settings, now: datetime) -> Iterator[_Sample]:
    yield "database_up", {}, 1
    with database.reading() as connection:
        fresh = freshness(connection, settings, now)
        yield "fetching", {}, fetching(connection, settings, now).active
        yield "products_stale", {}, any(one.stale for one in fresh)
        for one in fresh:
            yield "owed_cycle_timestamp_seconds", {"kind": one.kind}, _seconds(one.due)
            yield "newest_cycle_timestamp_seconds", {"kind": one.kind}, _seconds(one.newest)
        (cycle,) = describe(connection, [fresh[0].due])
        yield "cycle_stations", {}, cycle.products.stations if cycle.products else 0
        if cycle.products:
            yield "cycle_missing_stations", {}, len(cycle.missing)
            yield "cycle_revision", {}, cycle.products.revision
        for name in sources(settings):
            source = {"source": name}
            yield "last_delivery_timestamp_seconds", source, _seconds(last_delivery(connection, name))
            tries = attempts(connection, [latest_cycle_due(settings, name, now)])
            tried = next((one for one in tries if one.source == name), None)
            yield "run_tries", source, tried.tries if tried else 0
            for status in _STATUSES:
                yield "run_status", {**source, "status": status}, tried is not None and tried.status == status
            if tried:
                yield "run_stored_soundings", source, tried.stored
                yield "run_rejected_soundings", source, tried.rejected
    for name in sources(settings):
        yield "next_run_timestamp_seconds", {"source": name}, _seconds(next_run(database, settings, name, now))


def _seconds(time: datetime | None) -> float:
    return time.timestamp() if time else 0
