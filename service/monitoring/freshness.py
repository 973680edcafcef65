"""Whether the products are as new as they should be."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

import sqlalchemy as sa

from sondecast.db import status
from sondecast.ingest.sources.registry import MODEL_PROVIDERS
from sondecast.service.fetching.source_choice import checked_sources
from sondecast.service.scheduler.timetable import latest_cycle_due
from sondecast.service.settings import Settings
from sondecast.service.times import label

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
