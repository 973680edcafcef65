"""Report the state of the service from the database: freshness, stored data, sources, cycles and rejects."""

import os
import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Literal

import sqlalchemy as sa

from sondecast.db import status
from sondecast.db.database import Database
from sondecast.db.demo import demo_times
from sondecast.db.grids import fields
from sondecast.db.schema import latest_possible
from sondecast.db.status import Attempts, Issue, Refusals, RejectRow, RunSummary, StoredSoundings
from sondecast.ingest.sources.registry import SOURCES
from sondecast.models.cycles import HALF_CYCLE
from sondecast.service.formatting import counted, iso, label, minute
from sondecast.service.logs import scrub
from sondecast.service.monitoring.fetching import Fetching, fetching
from sondecast.service.pipeline.pireps import last_failures
from sondecast.service.pipeline.report import USUAL_SHARE
from sondecast.service.pipeline.schedule import due_at, latest_cycle_due, next_run
from sondecast.service.pipeline.sources import region
from sondecast.service.settings import Settings

DataKind = Literal["observed", "model", "grid"]
"""Observed soundings, a model's soundings at sites, or a model's whole fields."""

FOLDER = "the watched folder"

REJECT_DAYS = 3

_CYCLES_SHOWN = 8
_REJECTS_SHOWN = 10
_FEWEST_REFUSED = 3  # One or two bad soundings are normal, even if nothing else came at that time.
# URLs, times and line numbers are removed from reasons, so that similar rejects are counted together.
_DETAILS = re.compile(r"https?://\S*[^\s:,;.)]|\d{4}-\d\d-\d\d(?:[T ]\d[\d:]*Z?)?|(?<=\bline )\d+")


@dataclass(frozen=True)
class Freshness:
    """For one kind of data, the cycle that should have products by now and the newest cycle that has them."""

    kind: DataKind
    source: str
    due: datetime
    newest: datetime | None

    @property
    def stale(self) -> bool:
        return self.newest is None or self.newest < self.due

    @property
    def products(self) -> str:
        """Say which products are the newest."""
        what = {"observed": "observations", "model": "a model run", "grid": "model fields"}[self.kind]
        if self.newest is None:
            return f"there are no products from {what}"
        return f"the newest products from {what} are of {label(self.newest)}"

    def __str__(self) -> str:
        return f"{self.products}; {label(self.due)} is overdue from {self.source}" if self.stale else self.products


def summary(fresh: list[Freshness], arriving: Fetching) -> str:
    """Describe the products in one line. Nothing is called overdue if nothing is fetching."""
    if arriving.active:
        return "; ".join(map(str, fresh))
    return "; ".join(["not fetching", *(one.products for one in fresh)])


def freshness(connection: sa.Connection, settings: Settings, now: datetime) -> list[Freshness]:
    """Return the freshness of the fastest source, and of the fastest sources of observations and whole fields."""
    cycle = due_by(settings, FOLDER, now)
    names = sorted(sources(settings), key=lambda name: due_at(settings, name, cycle))
    judged: dict[DataKind, str] = {} if names else {"observed": FOLDER}
    for name in names:
        if (kind := kind_of(settings, name)) != "model" or not judged:
            judged.setdefault(kind, name)
    then = now - timedelta(minutes=settings.monitoring.grace_min)
    return [
        Freshness(kind, name, due_by(settings, name, then), newest(connection, kind, now))
        for kind, name in judged.items()
    ]


def due_by(settings: Settings, source: str, now: datetime) -> datetime:
    """Return the newest main cycle that is due. In a watched folder, a cycle is due at its nominal time."""
    if source != FOLDER:
        return latest_cycle_due(settings, source, now)
    hour = now.astimezone(UTC).replace(minute=0, second=0, microsecond=0)
    return hour - timedelta(hours=min((hour.hour - main) % 24 for main in settings.schedule.hours))


def newest(connection: sa.Connection, kind: DataKind, now: datetime) -> datetime | None:
    """Return the newest cycle with products. For a model it is the run, since old runs also forecast today."""
    until = latest_possible(now)
    if kind == "grid":
        return max(status.newest_field_runs(connection, until).values(), default=None)
    return (status.newest_observed if kind == "observed" else status.newest_model_run)(connection, until)


def sources(settings: Settings) -> list[str]:
    """Return the names of the sources of guidance. The list is empty if only a folder is watched."""
    return [name for name in dict.fromkeys(settings.run.sources) if SOURCES[name].kind != "reports"]


def kind_of(settings: Settings, source: str) -> DataKind:
    """Return the kind of data by which a source is judged. With a region, soundings at sites are not enough."""
    if region(settings, source):
        return "grid"
    return "model" if SOURCES[source].kind == "model" else "observed"


@dataclass(frozen=True)
class CycleStatus:
    """A cycle's latest products, and each source's tries to fetch it."""

    cycle: datetime
    products: Issue | None
    observed: int  # stations with an observed sounding
    attempts: list[Attempts]
    refused: int = 0  # soundings, if many were refused

    @property
    def missing(self) -> list[str]:
        return self.products.missing.split(",") if self.products and self.products.missing else []

    @property
    def coverage_pct(self) -> float | None:
        """Return the percentage of expected stations that reported. Model soundings do not count."""
        if self.products is None:
            return None
        # A new database does not yet know which stations to expect, but the refused ones were surely expected.
        if expected := self.observed + max(len(self.missing), self.refused):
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
class ModelFields:
    """The stored fields of one model: its newest run, and the files of all its runs."""

    model: str
    run_time: datetime
    leads: int
    valid_until: datetime
    runs: int
    size_bytes: int
    missing_files: int

    def __str__(self) -> str:
        lost = f"; {counted(self.missing_files, 'file')} missing" if self.missing_files else ""
        size = f"{counted(self.runs, 'run')} in {self.size_bytes / 1e6:.1f} MB"
        return (
            f"Fields of {self.model}: run {label(self.run_time)} has {counted(self.leads, 'lead')}, "
            f"to {minute(self.valid_until)}; {size}{lost}"
        )

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"run_time": iso(self.run_time), "valid_until": iso(self.valid_until)}


def stored_fields(database: Database) -> list[ModelFields]:
    """Summarise the stored fields of each model."""
    summaries = []
    for model, rows in fields(database).groupby("model"):
        latest = rows[rows["run_time"] == rows["run_time"].max()]
        summary = ModelFields(
            model=str(model),
            run_time=latest["run_time"].max().to_pydatetime(),
            leads=latest["valid_time"].nunique(),
            valid_until=latest["valid_time"].max().to_pydatetime(),
            runs=rows["run_time"].nunique(),
            size_bytes=int(rows["size_bytes"].sum()),
            missing_files=sum(not os.path.isfile(path) for path in rows["path"]),  # noqa: PTH113 - it never raises
        )
        summaries.append(summary)
    return summaries


@dataclass(frozen=True)
class SourceStatus:
    """What one source has delivered, and when it is asked."""

    name: str
    due: datetime  # the newest main cycle whose grace has ended
    delivered: datetime | None  # the newest cycle for which it gave data
    latest: Attempts | None  # its tries at the newest main cycle that has any
    last_fetch: RunSummary | None
    next_fetch: datetime | None  # None if no scheduler is running

    def as_json(self) -> dict[str, Any]:
        return {
            "source": self.name,
            "newest_cycle": iso(self.delivered),
            "last_fetch": _as_json(self.last_fetch) if self.last_fetch else None,
            "next_fetch": iso(self.next_fetch),
        }


def _source_status(
    connection: sa.Connection, settings: Settings, name: str, now: datetime, next_fetch: datetime | None
) -> SourceStatus:
    due = latest_cycle_due(settings, name, now - timedelta(minutes=settings.monitoring.grace_min))
    tries = status.attempts(connection, [due, latest_cycle_due(settings, name, now)])
    finished = [one for one in tries if one.source == name and one.finished_at]
    latest = finished[-1] if finished else None
    delivered = status.newest_delivered(connection, name)
    return SourceStatus(name, due, delivered, latest, status.last_run(connection, name), next_fetch)


def _as_json(row: RunSummary | StoredSoundings | RejectRow) -> dict[str, Any]:
    """Convert a row for JSON, and remove any secrets from its texts."""
    return {
        name: iso(value) if isinstance(value, datetime) else scrub(value) if isinstance(value, str) else value
        for name, value in row._asdict().items()
    }


def _folder_error(folder: Path) -> str | None:
    """Return why this process cannot list the folder, or None if it can."""
    try:
        os.scandir(folder).close()
    except OSError as error:
        return f"{folder}: {error.strerror}"
    return None


@dataclass(frozen=True)
class StatusReport:
    """What `sondecast status` and the status page show."""

    now: datetime
    freshness: list[Freshness]
    cycles: list[CycleStatus]  # newest first
    rejects: list[tuple[str | None, str, int]]  # source, reason and count; commonest first
    next_runs: dict[str, datetime]
    fields: list[ModelFields]
    fetching: Fetching
    demo: bool
    stored: list[StoredSoundings]
    sources: list[SourceStatus]
    refusals: list[Refusals]  # the cycles in which many soundings were refused, newest first
    unread_files: int
    newest_rejects: list[RejectRow]
    folder: Path | None
    folder_error: str | None
    pirep_failures: list[str]

    @property
    def stale(self) -> bool:
        return any(one.stale for one in self.freshness)

    @property
    def summary(self) -> str:
        return summary([one for one in self.freshness if one.stale == self.stale], self.fetching)

    def as_json(self) -> dict[str, Any]:
        return {
            "time": iso(self.now),
            "stale": self.stale,
            "summary": self.summary,
            "cycles": [cycle.as_json() for cycle in self.cycles],
            "rejects": [{"source": source, "reason": reason, "count": count} for source, reason, count in self.rejects],
            "next_runs": {source: iso(time) for source, time in self.next_runs.items()},
            "fields": [one.as_json() for one in self.fields],
            "fetching": self.fetching.by,
            "demo": self.demo,
            "stored": [_as_json(one) for one in self.stored],
            "sources": [one.as_json() for one in self.sources],
            "folder": str(self.folder) if self.folder else None,
            "newest_rejects": [_as_json(one) for one in self.newest_rejects],
        }


def report(database: Database, settings: Settings, now: datetime) -> StatusReport:
    """Build the status report."""
    since, folder = now - timedelta(days=REJECT_DAYS), settings.watch.folder
    upcoming = {name: next_run(database, settings, name, now) for name in sources(settings)}
    model_fields, demo = stored_fields(database), demo_times(database) is not None
    with database.reading() as connection:
        fresh, arriving = freshness(connection, settings, now), fetching(connection, settings, now)
        cycles = status.last_cycles(connection, now + HALF_CYCLE, _CYCLES_SHOWN)
        if arriving.active:
            cycles = _with_untried(cycles, settings, due_by(settings, fresh[0].source, now))
        refusals = [
            one
            for one in status.refusals(connection, since)
            if one.refused >= _FEWEST_REFUSED and one.stored < USUAL_SHARE * (one.stored + one.refused)
        ]
        refused = {one.cycle: one.refused for one in refusals}
        return StatusReport(
            now=now,
            freshness=fresh,
            cycles=[replace(one, refused=refused.get(one.cycle, 0)) for one in describe(connection, cycles)],
            rejects=_reasons(connection, since),
            next_runs=upcoming,
            fields=model_fields,
            fetching=arriving,
            demo=demo,
            stored=status.stored_soundings(connection, settings.analysis_version),
            sources=[
                _source_status(connection, settings, name, now, time if arriving.by == "scheduler" else None)
                for name, time in upcoming.items()
            ],
            refusals=refusals,
            unread_files=status.unread_files(connection, since),
            newest_rejects=status.newest_rejects(connection, since, _REJECTS_SHOWN),
            pirep_failures=last_failures(connection, settings),
            folder=folder,
            folder_error=_folder_error(folder) if folder else None,
        )


def _reasons(connection: sa.Connection, since: datetime) -> list[tuple[str | None, str, int]]:
    reasons = Counter[tuple[str | None, str]]()
    for source, reason, count in status.rejects_by_reason(connection, since):
        reasons[source, _DETAILS.sub("...", scrub(reason))] += count
    return sorted(((*key, count) for key, count in reasons.items()), key=lambda row: (-row[2], row[1]))


def describe(connection: sa.Connection, cycles: list[datetime]) -> list[CycleStatus]:
    revisions, observed = status.last_revisions(connection, cycles), status.observed_stations(connection, cycles)
    attempts = status.attempts(connection, cycles)
    return [
        CycleStatus(
            cycle, revisions.get(cycle), observed.get(cycle, 0), [one for one in attempts if one.cycle == cycle]
        )
        for cycle in cycles
    ]


def _with_untried(known: list[datetime], settings: Settings, cycle: datetime) -> list[datetime]:
    """Add to the recorded cycles the main ones up to `cycle` that were never tried, so that gaps are visible."""
    due = [cycle]
    for back in range(1, 24 * _CYCLES_SHOWN):
        earlier = cycle - timedelta(hours=back)
        if known and earlier > known[-1] and earlier.hour in settings.schedule.hours:
            due.append(earlier)
    # Limit the untried cycles, so that the last recorded ones stay visible after a long outage.
    untried = [cycle for cycle in due if cycle not in known][: _CYCLES_SHOWN // 2]
    return sorted([*known, *untried], reverse=True)[:_CYCLES_SHOWN]
