"""Work out which cycles are due, when to try them again, and which stations are expected to report."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from itertools import count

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
_REVISITED_FOR = timedelta(days=12)
_HISTORY_DAYS = 7


def due_at(settings: Settings, source: str, cycle: datetime) -> datetime:
    """Return the time by which all of a cycle's data is due from the source."""
    return max(settings.sources[source].timetable(cycle).due)


def cutoff_at(source_settings: SourceSettings, cycle: datetime) -> datetime:
    """Return the time at which the polling of a cycle ends."""
    return max(source_settings.timetable(cycle).due) + timedelta(minutes=source_settings.cutoff_min)


def latest_cycle_due(settings: Settings, source: str, now: datetime) -> datetime:
    """Return the newest main cycle whose data is all due."""
    hour = now.astimezone(UTC).replace(minute=0, second=0, microsecond=0)
    times = (hour - back * _HOUR for back in count())
    return next(
        time for time in times if time.hour in settings.schedule.hours and due_at(settings, source, time) <= now
    )


def due_cycles(database: Database, settings: Settings, source: str, now: datetime) -> dict[datetime, datetime]:
    """Return the cycles to fetch now, each with the time at which its try fell due.

    Main cycles come before special ones, and the newest first.
    """
    return {cycle: time for cycle, time in _next_tries(database, settings, source, now).items() if time <= now}


def next_run(database: Database, settings: Settings, source: str, now: datetime) -> datetime:
    """Return the time at which the source is next fetched."""
    return max(now, min(_next_tries(database, settings, source, now).values(), default=now + 24 * _HOUR))


def next_try(
    source_settings: SourceSettings, cycle: datetime, earlier: Sequence[Attempt], *, special: bool, model: bool
) -> datetime | None:
    """Return when to fetch a cycle next: at the next time of the source's timetable, or at a poll before that.

    Return None if no more tries are needed.
    """
    timetable = source_settings.timetable(cycle)
    if not earlier:
        return min(timetable.due)
    last = earlier[-1]
    if model and last.status == "complete":
        return None
    times = [time for time in (*timetable.due, *timetable.revisits) if time > last.started_at]
    if poll := _next_poll(source_settings, cycle, earlier, special=special):
        times.append(poll)
    return min(times, default=None)


def _next_poll(
    source_settings: SourceSettings, cycle: datetime, earlier: Sequence[Attempt], *, special: bool
) -> datetime | None:
    """Return when to ask again for what the last try may have missed.

    A cycle that can grow is polled until the cut-off, even after a complete run. One that cannot is polled at doubling
    intervals, in case the provider is late. After the cut-off only failures are tried again, at doubling intervals.
    """
    last, poll = earlier[-1], timedelta(minutes=source_settings.poll_min)
    timetable, cutoff = source_settings.timetable(cycle), cutoff_at(source_settings, cycle)

    def after_doubling(since: datetime) -> datetime:
        tries = sum(attempt.started_at >= since for attempt in earlier)
        return last.started_at + min(poll * (1 << min(tries - 1, 16)), _LONGEST_PAUSE)

    if last.started_at < min(timetable.due):
        return None
    if last.started_at >= cutoff:
        since = max(time for time in (cutoff, *timetable.revisits) if time <= last.started_at)
        return after_doubling(since) if last.retry else None
    if last.retry:
        return min(last.started_at + poll, cutoff)
    if timetable.grows:
        return cutoff if special else min(last.started_at + poll, cutoff)
    return None if special or last.status == "complete" else min(after_doubling(min(timetable.due)), cutoff)


def _next_tries(database: Database, settings: Settings, source: str, now: datetime) -> dict[datetime, datetime]:
    """Return the time of the next try for each unfinished cycle, up to one day ahead."""
    schedule, source_settings, model = settings.schedule, settings.sources[source], SOURCES[source].kind == "model"
    latest = latest_cycle_due(settings, source, now)
    newest = now - (due_at(settings, source, latest) - latest)
    start = min(newest - timedelta(days=schedule.catch_up_days), latest)
    if model:
        # An old model run is a large download, and a newer run has replaced it.
        start = max(start, latest - 12 * _HOUR)
    # A cycle that is too old to be caught up is still revisited, if it was fetched before.
    oldest = min(start, now - _REVISITED_FOR) if source_settings.timetable(latest).revisits else start
    earlier = attempts(database, source, oldest, now)
    special = [] if model else [hour for hour in schedule.special_hours if hour not in schedule.hours]
    plan = {
        cycle: next_try(source_settings, cycle, earlier[cycle], special=hours is special, model=model)
        for hours in (schedule.hours, special)
        for cycle in _cycles(hours, oldest, newest + 24 * _HOUR)
        if cycle >= start or earlier[cycle]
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
