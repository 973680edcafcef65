"""`/metrics`. Every figure is read from the database, so a restart loses none and two services agree."""

from collections.abc import Iterator
from datetime import UTC, datetime

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Gauge, ProcessCollector, generate_latest

from sondecast.db import status as summaries
from sondecast.db.database import Database
from sondecast.db.status import last_delivery
from sondecast.service.monitoring.freshness import freshness, sources
from sondecast.service.monitoring.status import describe
from sondecast.service.scheduler.timetable import latest_cycle_due, next_run
from sondecast.service.settings import Settings
from sondecast.service.web.probe import TimedQuery

GAUGES = {
    "database_up": "1 if the database answered.",
    "products_stale": "1 if products are stale.",
    "owed_cycle_timestamp_seconds": "The cycle that must have products by now.",
    "newest_cycle_timestamp_seconds": "The newest cycle that has them; 0 if none has.",
    "cycle_stations": "Stations in the products of the cycle that is owed.",
    "cycle_missing_stations": "Stations missing from them.",
    "cycle_revision": "Their revision.",
    "last_delivery_timestamp_seconds": "When the source last gave data for its newest cycle; 0 if it never has.",
    "next_run_timestamp_seconds": "When the source is next asked.",
    "run_tries": "Tries at the source's latest due cycle.",
    "run_status": "1 for the way that the last of them ended.",
    "run_stored_soundings": "Soundings that it stored.",
    "run_rejected_soundings": "Soundings that it rejected.",
}

_STATUSES = ("running", "complete", "partial", "no_data", "failed")
_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_Sample = tuple[str, dict[str, str], float]


def metrics_router(database: Database, settings: Settings) -> APIRouter:
    routes, probe = (
        APIRouter(tags=["monitoring"]),
        TimedQuery(lambda: list(_samples(database, settings, datetime.now(UTC)))),
    )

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
        yield "products_stale", {}, any(one.stale for one in fresh)
        for one in fresh:
            yield "owed_cycle_timestamp_seconds", {"kind": one.kind}, _seconds(one.owed)
            yield "newest_cycle_timestamp_seconds", {"kind": one.kind}, _seconds(one.newest)
        (cycle,) = describe(connection, [fresh[0].owed])
        yield "cycle_stations", {}, cycle.products.stations if cycle.products else 0
        if cycle.products:
            yield "cycle_missing_stations", {}, len(cycle.missing)
            yield "cycle_revision", {}, cycle.products.revision
        for name in sources(settings):
            source = {"source": name}
            yield "last_delivery_timestamp_seconds", source, _seconds(last_delivery(connection, name))
            attempts = summaries.attempts(connection, [latest_cycle_due(settings, name, now)])
            tried = next((one for one in attempts if one.source == name), None)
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
