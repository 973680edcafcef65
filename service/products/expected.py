"""Which stations should have reported at a cycle."""

from datetime import datetime, timedelta

from sondecast.db import revisions
from sondecast.db.database import Database
from sondecast.db.schema import naive_utc
from sondecast.ingest.sources.registry import PROVIDERS
from sondecast.service.pipeline.storing import Pipeline
from sondecast.service.settings import Settings

_HISTORY_DAYS = 7


def missing_stations(database: Database, settings: Settings, cycle: datetime) -> list[str]:
    """The stations expected at the cycle that have no observed sounding, in order of id."""
    return missing_of(database, settings, cycle, listed_stations(database, settings))


def missing_of(database: Database, settings: Settings, cycle: datetime, listed: set[str]) -> list[str]:
    """The same, for a caller with many cycles, who has asked for `listed_stations` once."""
    if not is_main(settings, cycle):
        return []
    week = [cycle - timedelta(days=days) for days in range(1, _HISTORY_DAYS + 1)]
    expected = listed or revisions.regular_stations(database, week)
    return sorted(expected - revisions.regular_stations(database, [cycle]))


def listed_stations(database: Database, settings: Settings) -> set[str]:
    """The ids of the stations whose observations the settings ask for."""
    if not (settings.run.stations and observes(settings)):
        return set()
    return set(map(Pipeline(database, settings).catalogue.resolve, settings.run.stations))


def observes(settings: Settings) -> bool:
    """Whether any provider in the settings gives observations."""
    return any(name.lower().replace("-", "_") in PROVIDERS for name in settings.run.sources)


def is_main(settings: Settings, cycle: datetime) -> bool:
    return naive_utc(cycle).hour in settings.schedule.hours
