"""What each source owes, worked out from the record of runs and the time alone."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from sondecast.db import revisions
from sondecast.db.database import Database
from sondecast.db.runs import Attempt, attempts
from sondecast.db.schema import naive_utc
from sondecast.db.stations import read_catalogue
from sondecast.ingest.sources.registry import MODEL_PROVIDERS, PROVIDERS
from sondecast.ingest.sources.settings import SourceSettings
from sondecast.service.settings import Settings

_HOUR = timedelta(hours=1)
_LONGEST_PAUSE = timedelta(hours=12)


def delay(settings: Settings, source: str) -> timedelta:
    """How long after a cycle this source's data is due."""
    return timedelta(minutes=_of(settings, source).due_after_min)


def latest_cycle_due(settings: Settings, source: str, now: datetime) -> datetime:
    """The newest main cycle whose data is due."""
    end = now - delay(settings, source)
    return _cycles(settings.schedule.hours, end - 24 * _HOUR, end)[0]


def due_cycles(database: Database, settings: Settings, source: str, now: datetime) -> list[datetime]:
    """The cycles to fetch now: main ones before special ones, and newest first."""
    return [cycle for cycle, time in _plan(database, settings, source, now).items() if time <= now]


def next_run(database: Database, settings: Settings, source: str, now: datetime) -> datetime:
    return max(now, min(_plan(database, settings, source, now).values(), default=now + 24 * _HOUR))


def next_try(
    pace: SourceSettings, cycle: datetime, tried: Sequence[Attempt], *, special: bool, model: bool
) -> datetime | None:
    """When to ask for a cycle again; None once it is settled.

    Observations are polled until the cut-off even when complete, for late and corrected ones. A failure is tried
    again beyond it, ever less often.
    """
    due = cycle + timedelta(minutes=pace.due_after_min)
    if not tried:
        return due
    last, poll, cutoff = tried[-1], timedelta(minutes=pace.poll_min), due + timedelta(minutes=pace.cutoff_min)
    if last.started_at < due and not (model and last.status == "complete"):
        return due
    if last.started_at >= cutoff:
        failures = sum(attempt.started_at >= cutoff for attempt in tried)
        return last.started_at + min(poll * 2 ** min(failures - 1, 16), _LONGEST_PAUSE) if last.retry else None
    if model and last.status == "complete":
        return None
    return cutoff if special and not last.retry else min(last.started_at + poll, cutoff)


def _plan(database: Database, settings: Settings, source: str, now: datetime) -> dict[datetime, datetime]:
    """Each unsettled cycle, up to a day ahead, with the time of its next try."""
    schedule, pace, model = settings.schedule, _of(settings, source), source in MODEL_PROVIDERS
    newest = now - delay(settings, source)
    start = min(newest - timedelta(days=schedule.catch_up_days), latest_cycle_due(settings, source, now))
    if model:
        # An old forecast has been overtaken, and is a large download.
        start = max(start, latest_cycle_due(settings, source, now) - 12 * _HOUR)
    tried = attempts(database, source, start)
    special = [] if model else [hour for hour in schedule.special_hours if hour not in schedule.hours]
    plan = {
        cycle: next_try(pace, cycle, tried[cycle], special=hours is special, model=model)
        for hours in (schedule.hours, special)
        for cycle in _cycles(hours, start, newest + 24 * _HOUR)
    }
    return {cycle: time for cycle, time in plan.items() if time}


def _cycles(hours: Sequence[int], start: datetime, end: datetime) -> list[datetime]:
    """Newest first; both ends included."""
    last = end.astimezone(UTC).replace(minute=0, second=0, microsecond=0)
    times = (last - back * _HOUR for back in range((last - start) // _HOUR + 1))
    return [time for time in times if time.hour in hours]


def _of(settings: Settings, source: str) -> SourceSettings:
    found: SourceSettings = getattr(settings.sources, source)
    return found


# Which stations should have reported at a cycle.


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
    return set(map(read_catalogue(database).resolve, settings.run.stations))


def observes(settings: Settings) -> bool:
    """Whether any provider in the settings gives observations."""
    return any(name.lower().replace("-", "_") in PROVIDERS for name in settings.run.sources)


def is_main(settings: Settings, cycle: datetime) -> bool:
    return naive_utc(cycle).hour in settings.schedule.hours
