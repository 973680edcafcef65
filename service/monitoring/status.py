"""How the service has been doing, from the database alone."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import sqlalchemy as sa

from sondecast.db import status
from sondecast.db.database import Database
from sondecast.db.status import Attempts, Issue
from sondecast.ingest.sources.registry import MODEL_PROVIDERS
from sondecast.service.formatting import iso, label
from sondecast.service.logs import scrub
from sondecast.service.pipeline.schedule import latest_cycle_due, next_run
from sondecast.service.pipeline.sources import checked_sources
from sondecast.service.settings import Settings

# Whether the products are as new as they should be.


Kind = Literal["observed", "model"]

FOLDER = "the watched folder"

AHEAD = timedelta(hours=3)
"""A sounding belongs to the nearest cycle, which may be this far off. One dated later still is wrongly dated."""


@dataclass(frozen=True)
class Freshness:
    """One kind of data: the cycle that its soonest source owes by now, and the newest that has products."""

    kind: Kind
    source: str
    owed: datetime
    newest: datetime | None

    @property
    def stale(self) -> bool:
        return self.newest is None or self.newest < self.owed

    def __str__(self) -> str:
        what = "observations" if self.kind == "observed" else "a model run"
        if self.newest is None:
            return f"there are no products from {what}; {self.source} owes {label(self.owed)}"
        owes = f"; {self.source} owes {label(self.owed)}" if self.stale else ""
        return f"the newest products from {what} are of {label(self.newest)}{owes}"


def freshness(connection: sa.Connection, settings: Settings, now: datetime) -> list[Freshness]:
    """That of the soonest source, and that of the soonest observing source, which no forecast can stand in for."""
    names = sorted(sources(settings), key=lambda name: getattr(settings.sources, name).due_after_min)
    judged = dict.fromkeys(names[:1] + [name for name in names if kind_of(name) == "observed"][:1])
    then = now - timedelta(minutes=settings.monitoring.grace_min)
    return [
        Freshness(kind_of(name), name, due_by(settings, name, then), newest(connection, kind_of(name), now))
        for name in judged or [FOLDER]
    ]


def due_by(settings: Settings, source: str, now: datetime) -> datetime:
    """The newest main cycle that is due. From a watched folder, a cycle is due on its hour."""
    if source != FOLDER:
        return latest_cycle_due(settings, source, now)
    hour = now.astimezone(UTC).replace(minute=0, second=0, microsecond=0)
    return hour - timedelta(hours=min((hour.hour - main) % 24 for main in settings.schedule.hours))


def newest(connection: sa.Connection, kind: Kind, now: datetime) -> datetime | None:
    """A model counts by its run, or yesterday's forecast of today would hide that it has stopped."""
    return (status.newest_observed if kind == "observed" else status.newest_model_run)(connection, now + AHEAD)


def sources(settings: Settings) -> list[str]:
    """The providers' names; none where a watched folder is the only source."""
    # Whoever asks need not know the stations: `serve` may have been given them in its own environment.
    return checked_sources(settings, settings.run.sources, stations=["any"]) if settings.run.sources else []


def kind_of(source: str) -> Kind:
    return "model" if source in MODEL_PROVIDERS else "observed"


REJECT_DAYS = 3

_CYCLES = 8
# Addresses, times and line numbers would make each reject a reason of its own.
_PARTICULARS = re.compile(r"https?://\S*[^\s:,;.)]|\d{4}-\d\d-\d\d(?:[T ]\d[\d:]*Z?)?|(?<=\bline )\d+")


@dataclass(frozen=True)
class Cycle:
    cycle: datetime
    products: Issue | None
    observed: int  # stations with an observed sounding
    attempts: list[Attempts]

    @property
    def missing(self) -> list[str]:
        return self.products.missing.split(",") if self.products and self.products.missing else []

    @property
    def coverage_pct(self) -> float | None:
        """The share of the stations expected that were observed. A model's column fills no gap here."""
        if self.products is None:
            return None
        if expected := self.observed + len(self.missing):
            return 100 * self.observed / expected
        return None if self.products.stations else 0.0

    def as_json(self) -> dict[str, Any]:
        products = self.products
        return {
            "cycle": iso(self.cycle),
            "revision": products and products.revision,
            "issued_at": iso(products.issued_at) if products else None,
            "stations": products and products.stations,
            "observed": self.observed,
            "missing": self.missing,
            "coverage_pct": self.coverage_pct and round(self.coverage_pct, 1),
            "note": scrub(products.note) if products and products.note else None,
            "sources": [
                {
                    "source": one.source,
                    "status": one.status,
                    "tries": one.tries,
                    "finished_at": iso(one.finished_at),
                    "stored": one.stored,
                    "rejected": one.rejected,
                    "message": one.message and scrub(one.message),
                }
                for one in self.attempts
            ],
        }


@dataclass(frozen=True)
class StatusReport:
    now: datetime
    freshness: list[Freshness]
    cycles: list[Cycle]  # newest first
    rejects: list[tuple[str | None, str, int]]  # source, reason and count; commonest first
    next_runs: dict[str, datetime]

    @property
    def stale(self) -> bool:
        return any(one.stale for one in self.freshness)

    @property
    def summary(self) -> str:
        return "; ".join(str(one) for one in self.freshness if one.stale == self.stale)

    def as_json(self) -> dict[str, Any]:
        return {
            "time": iso(self.now),
            "stale": self.stale,
            "summary": self.summary,
            "cycles": [cycle.as_json() for cycle in self.cycles],
            "rejects": [{"source": source, "reason": reason, "count": count} for source, reason, count in self.rejects],
            "next_runs": {source: iso(time) for source, time in self.next_runs.items()},
        }


def report(database: Database, settings: Settings, now: datetime) -> StatusReport:
    """Whether products are stale, the last cycles, recent rejects by reason, and each source's next run."""
    with database.reading() as connection:
        fresh = freshness(connection, settings, now)
        cycles = describe(connection, _last_cycles(connection, settings, fresh[0].source, now))
        reasons = Counter[tuple[str | None, str]]()
        for source, reason, count in status.rejects_by_reason(connection, now - timedelta(days=REJECT_DAYS)):
            reasons[source, _PARTICULARS.sub("...", scrub(reason))] += count
    rejects = sorted(((*key, count) for key, count in reasons.items()), key=lambda row: (-row[2], row[1]))
    upcoming = {name: next_run(database, settings, name, now) for name in sources(settings)}
    return StatusReport(now, fresh, cycles, rejects, upcoming)


def describe(connection: sa.Connection, cycles: list[datetime]) -> list[Cycle]:
    revisions, observed = status.last_revisions(connection, cycles), status.observed_stations(connection, cycles)
    attempts = status.attempts(connection, cycles)
    return [
        Cycle(cycle, revisions.get(cycle), observed.get(cycle, 0), [one for one in attempts if one.cycle == cycle])
        for cycle in cycles
    ]


def _last_cycles(connection: sa.Connection, settings: Settings, source: str, now: datetime) -> list[datetime]:
    """Those on record, and the main cycles since the first of them that nobody tried: a gap must show."""
    known = status.last_cycles(connection, now + AHEAD, _CYCLES)
    cycle = due_by(settings, source, now)
    owed = [cycle]
    for back in range(1, 24 * _CYCLES):
        earlier = cycle - timedelta(hours=back)
        if known and earlier > known[-1] and earlier.hour in settings.schedule.hours:
            owed.append(earlier)
    # However long the service has been down, its last cycles stay in view.
    untried = [cycle for cycle in owed if cycle not in known][: _CYCLES // 2]
    return sorted([*known, *untried], reverse=True)[:_CYCLES]
