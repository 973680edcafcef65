"""Find out from the database whether any process is fetching into it.

The scheduler leaves a heartbeat there. So `sondecast status` and `serve --no-schedule` can tell a source that is late
from one that nobody asks.
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import sqlalchemy as sa

from sondecast.db import state, status
from sondecast.db.database import Database
from sondecast.db.errors import DatabaseError
from sondecast.models.cycles import CLOCK_ERROR
from sondecast.service.settings import Settings

_KIND, _KEY = "scheduler", "alive until"
_BEAT_EVERY = timedelta(seconds=15)
_SLACK = timedelta(minutes=2)  # A beat may have to wait for another writer.
_LONGEST_BETWEEN_RUNS = timedelta(hours=25)  # It allows for a timer that starts `sondecast run` once a day.


@dataclass(frozen=True)
class Fetching:
    """How data arrives: by the scheduler of `serve`, by `sondecast run`, or not at all."""

    by: Literal["scheduler", "run"] | None
    ended_at: datetime | None = None
    """About when the last fetching ended, if there was any and there is none now."""

    @property
    def active(self) -> bool:
        return self.by is not None


def fetching(connection: sa.Connection, settings: Settings, now: datetime) -> Fetching:
    """Return how data arrives in this database."""
    saved = state.get(connection, _KIND, _KEY)
    alive_until = datetime.fromisoformat(saved) if saved else None
    if alive_until and alive_until > now + _beat_lasts(settings) + CLOCK_ERROR:
        alive_until = None  # A fast clock wrote it.
    if alive_until and now < alive_until:
        return Fetching("scheduler")
    runs = (status.last_run(connection, source) for source in settings.run.sources)
    last_start = max((run.started_at for run in runs if run), default=None)
    # A run that began after the scheduler's end was not the scheduler's.
    if last_start and (alive_until is None or last_start > alive_until):
        return Fetching("run") if now - last_start < _LONGEST_BETWEEN_RUNS else Fetching(None, last_start)
    return Fetching(None, alive_until)


def _beat_lasts(settings: Settings) -> timedelta:
    return 2 * timedelta(seconds=settings.schedule.tick_s) + _SLACK


class Heartbeat:
    """Records that a scheduler is running. After a crash, the record expires by itself."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._lasts = _beat_lasts(settings)
        self._last_beat: datetime | None = None

    def beat(self, now: datetime) -> None:
        if self._last_beat is None or abs(now - self._last_beat) >= _BEAT_EVERY:
            self._record(now + self._lasts)
            self._last_beat = now

    def end(self, now: datetime) -> None:
        """Record a clean stop. If another scheduler uses the database, its next beat corrects the record."""
        with suppress(DatabaseError):
            self._record(now)

    def _record(self, alive_until: datetime) -> None:
        with self._database.writing() as connection:
            state.put(connection, _KIND, _KEY, alive_until.isoformat())
