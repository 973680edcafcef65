"""How the service has been doing, from the database alone."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from sondecast.db import status
from sondecast.db.database import Database
from sondecast.db.status import Attempts, Issue
from sondecast.service.monitoring.freshness import AHEAD, Freshness, due_by, freshness, sources
from sondecast.service.monitoring.redaction import scrub
from sondecast.service.scheduler.timetable import next_run
from sondecast.service.settings import Settings
from sondecast.service.times import iso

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
