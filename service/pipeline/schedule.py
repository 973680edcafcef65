"""Work out which cycles are due, when to try them again, and which stations are expected to report."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from sondecast.db import revisions
from sondecast.db.database import Database
from sondecast.db.runs import Attempt, attempts
from sondecast.db.schema import naive_utc
from sondecast.db.stations import read_catalogue
from sondecast.ingest.sources.registry import SOURCES
from sondecast.ingest.sources.settings import SourceSettings
from sondecast.service.settings import Settings

_HOUR = timedelta(hours=1)
_LONGEST_PAUSE = timedelta(hours=12)
_HISTORY_DAYS = 7


def delay(settings: Settings, source: str) -> timedelta:
    """Return how long after a cycle the source's data is due."""
    return timedelta(minutes=settings.sources[source].due_after_min)


def latest_cycle_due(settings: Settings, source: str, now: datetime) -> datetime:
    """Return the newest main cycle whose data is due."""
    end = now - delay(settings, source)
    return _cycles(settings.schedule.hours, end - 24 * _HOUR, end)[0]


def due_cycles(database: Database, settings: Settings, source: str, now: datetime) -> list[datetime]:
    """Return the cycles to fetch now: main cycles before special ones, and the newest first."""
    return [cycle for cycle, time in _next_tries(database, settings, source, now).items() if time <= now]


def next_run(database: Database, settings: Settings, source: str, now: datetime) -> datetime:
    """Return the time at which the source is next fetched."""
    return max(now, min(_next_tries(database, settings, source, now).values(), default=now + 24 * _HOUR))


def next_try(
    source_settings: SourceSettings, cycle: datetime, earlier: Sequence[Attempt], *, special: bool, model: bool
) -> datetime | None:
    """Return when to fetch a cycle next, or None if no more tries are needed.

    Observations are polled until the cut-off even after a complete run, because late and corrected ones may come.
    After the cut-off only failures are tried again, at doubling intervals.
    """
    due = cycle + timedelta(minutes=source_settings.due_after_min)
    if not earlier:
        return due
    last, poll, cutoff = (
        earlier[-1],
        timedelta(minutes=source_settings.poll_min),
        due + timedelta(minutes=source_settings.cutoff_min),
    )
    if last.started_at < due and not (model and last.status == "complete"):
        return due
    if last.started_at >= cutoff:
        failures = sum(attempt.started_at >= cutoff for attempt in earlier)
        return last.started_at + min(poll * 2 ** min(failures - 1, 16), _LONGEST_PAUSE) if last.retry else None
    if model and last.status == "complete":
        return None
    return cutoff if special and not last.retry else min(last.started_at + poll, cutoff)


def _next_tries(database: Database, settings: Settings, source: str, now: datetime) -> dict[datetime, datetime]:
    """Return the time of the next try for each unfinished cycle, up to one day ahead."""
    schedule, source_settings, model = settings.schedule, settings.sources[source], SOURCES[source].kind == "model"
    newest = now - delay(settings, source)
    start = min(newest - timedelta(days=schedule.catch_up_days), latest_cycle_due(settings, source, now))
    if model:
        # An old model run is a large download, and a newer run has replaced it.
        start = max(start, latest_cycle_due(settings, source, now) - 12 * _HOUR)
    earlier = attempts(database, source, start)
    special = [] if model else [hour for hour in schedule.special_hours if hour not in schedule.hours]
    plan = {
        cycle: next_try(source_settings, cycle, earlier[cycle], special=hours is special, model=model)
        for hours in (schedule.hours, special)
        for cycle in _cycles(hours, start, newest + 24 * _HOUR)
    }
    return {cycle: time for cycle, time in plan.items() if time}


def _cycles(hours: Sequence[int], start: datetime, end: datetime) -> list[datetime]:
    """Return the cycles at these hours from `start` to `end` inclusive, newest first."""
    last = end.astimezone(UTC).replace(minute=0, second=0, microsecond=0)
    times = (last - back * _HOUR for back in range((last - start) // _HOUR + 1))
    return [time for time in times if time.hour in hours]


def missing_stations(database: Database, settings: Settings, cycle: datetime) -> list[str]:
    """Return the sorted ids of the expected stations that have no observed sounding at the cycle."""
    return missing_of(database, settings, cycle, listed_stations(database, settings))


def missing_of(database: Database, settings: Settings, cycle: datetime, listed: set[str]) -> list[str]:
    """Do the work of `missing_stations`, for a caller that already has the result of `listed_stations`."""
    if not is_main(settings, cycle):
        return []
    week = [cycle - timedelta(days=days) for days in range(1, _HISTORY_DAYS + 1)]
    expected = listed or revisions.regular_stations(database, week)
    return sorted(expected - revisions.regular_stations(database, [cycle]))


def listed_stations(database: Database, settings: Settings) -> set[str]:
    """Return the ids of the stations whose observations the settings ask for."""
    if not (settings.run.stations and observes(settings)):
        return set()
    return set(map(read_catalogue(database).resolve, settings.run.stations))


def observes(settings: Settings) -> bool:
    """Return whether any source in the settings delivers observations."""
    return any(SOURCES[name].kind == "observed" for name in settings.run.sources)


def is_main(settings: Settings, cycle: datetime) -> bool:
    """Return whether products are always expected for this cycle (`schedule.hours`)."""
    return naive_utc(cycle).hour in settings.schedule.hours
