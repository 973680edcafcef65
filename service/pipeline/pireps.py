"""Fetch pilot reports, store them beside the guidance, and score the days that have ended.

The database remembers how far each service has been read, so a restart or an outage leaves no gap.
"""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import pandas as pd
import sqlalchemy as sa

from sondecast.db import state
from sondecast.db.database import Database
from sondecast.db.pireps import store_reports
from sondecast.db.scores import score_days
from sondecast.ingest.pireps.observations import reported_layers
from sondecast.ingest.sources import pireps
from sondecast.ingest.sources.client import Client
from sondecast.ingest.sources.pireps import Delivery, PirepSettings
from sondecast.ingest.sources.replies import SourceError
from sondecast.models.cycles import CLOCK_ERROR
from sondecast.service.formatting import counted
from sondecast.service.pipeline.report import FetchCounts, FetchReport, Status
from sondecast.service.settings import Settings

_NAME = pireps.PIREPS.name
_FAILURES = "pireps failure"
_AROUND_A_CYCLE = timedelta(hours=6)


@dataclass(frozen=True)
class _Service:
    """A service that has reports. It is asked through the client of the source that `source` names."""

    name: str
    source: str
    fetch: Callable[[PirepSettings, Client, datetime, datetime], Delivery]
    every: timedelta
    longest_request: timedelta
    history: timedelta = timedelta.max


def _services(settings: Settings) -> list[_Service]:
    chosen, day = settings.sources.pireps, timedelta(days=1)
    awc = _Service("awc", _NAME, pireps.from_awc, timedelta(minutes=chosen.poll_min), day / 8, history=15 * day)
    archive = _Service("iem", "iem", pireps.from_archive, timedelta(hours=chosen.archive_every_h), 10 * day)
    return [awc, archive] if chosen.archive_every_h else [awc]


@dataclass
class _Outcome:
    """What a run has got so far. `new` and `matched` count reported layers."""

    answers: int = 0
    received: int = 0
    new: int = 0
    matched: int = 0
    problems: list[str] = field(default_factory=list)

    def status(self) -> tuple[Status, str]:
        if not self.answers and self.problems:
            return "failed", "; ".join(self.problems)
        if not (self.received or self.problems):
            return "no_data", "no data"
        stored = f"{counted(self.new, 'new observation')} of turbulence, {self.matched} with guidance"
        message = "; ".join([f"{counted(self.received, 'report')} read, {stored}", *self.problems])
        return "partial" if self.problems else "complete", message


def last_failures(connection: sa.Connection, settings: Settings) -> list[str]:
    """Return the error of each service that is in use and whose last request for reports failed."""
    if _NAME not in settings.run.sources:
        return []
    failures = state.every(connection, _FAILURES)
    return [failures[service.name] for service in _services(settings) if failures.get(service.name)]


@dataclass(frozen=True)
class PirepFetcher:
    """Fetches pilot reports into a database. Hold the source's lock while `run` works."""

    database: Database
    settings: Settings
    client: Callable[[str], AbstractContextManager[Client]]
    clock: Callable[[], datetime]
    stopping: threading.Event

    def is_due(self) -> bool:
        """Return whether it is time to ask any service again."""
        return any(map(self._is_due, _services(self.settings)))

    def run(self, cycle: datetime | None = None) -> FetchReport:
        """Fetch the reports since the last run, or those within six hours of a cycle, and update the scores."""
        now, outcome = self.clock(), _Outcome()
        awc, *others = _services(self.settings)
        # A request to the archive would make IEM's soundings wait, so it is not made at every run.
        for service in (awc, *(other for other in others if cycle or self._is_due(other))):
            failure = ""
            try:
                if cycle:
                    self._fetch(service, cycle - _AROUND_A_CYCLE, min(cycle + _AROUND_A_CYCLE, now), outcome)
                else:
                    self._catch_up(service, now, outcome)
            except SourceError as error:
                failure = f"{service.name}: {error}"
                outcome.problems.append(failure)
            if not cycle:
                self._remember(service, "asked at", now)
                with self.database.writing() as connection:
                    state.put(connection, _FAILURES, service.name, failure)
        score_days(self.database, now, self.stopping.is_set)
        status, message = outcome.status()
        return FetchReport(
            _NAME, cycle or now.replace(minute=0, second=0, microsecond=0), status, FetchCounts(), message
        )

    def _is_due(self, service: _Service) -> bool:
        asked_at = self._recall(service, "asked at")
        return asked_at is None or abs(self.clock() - asked_at) >= service.every

    def _catch_up(self, service: _Service, now: datetime, outcome: _Outcome) -> None:
        """Fetch from a little before the end of the last fetch, because reports come late."""
        late = max(timedelta(minutes=self.settings.sources[_NAME].due_after_min), service.every)
        oldest = now - timedelta(days=self.settings.schedule.catch_up_days)
        read_until = self._recall(service, "read until")
        if read_until is None:  # If this first try fails, the next one must still start from here.
            self._remember(service, "read until", now)
        elif read_until > now + CLOCK_ERROR:  # A fast clock wrote it, so we do not know what has been read.
            read_until = oldest
        start = min(max(read_until or now, oldest), now) - late
        self._fetch(service, start, now, outcome, remember=True)

    def _fetch(
        self, service: _Service, start: datetime, end: datetime, outcome: _Outcome, *, remember: bool = False
    ) -> None:
        """Fetch and store a period piece by piece, the oldest first, as far back as the service keeps reports."""
        now = self.clock()
        if now - start > service.history:
            start = now - service.history
        with self.client(service.source) as client:
            while start < end:
                until = min(start + service.longest_request, end)
                reports, cut_off = service.fetch(self.settings.sources.pireps, client, start, until)
                layers, _ = reported_layers([reports], keep_text=True)
                # A report from the future has a wrong date, and would be scored on guidance that came after it.
                layers = layers[pd.to_datetime(layers["time"], utc=True) <= self.clock() + CLOCK_ERROR]
                stored = store_reports(self.database, layers, service.name)
                outcome.answers += 1
                outcome.received += len(reports)
                outcome.new += stored.new
                outcome.matched += stored.matched
                if cut_off:
                    outcome.problems.append(
                        f"{service.name}: replies up to {until:%Y-%m-%dT%H:%MZ} stayed at the limit of "
                        f"{pireps.REPLY_LIMIT} reports, so some may be missing"
                    )
                if remember:
                    self._remember(service, "read until", until)
                start = until

    def _recall(self, service: _Service, what: str) -> datetime | None:
        with self.database.reading() as connection:
            text = state.get(connection, _NAME, f"{service.name} {what}")
        return datetime.fromisoformat(text) if text else None

    def _remember(self, service: _Service, what: str, time: datetime) -> None:
        with self.database.writing() as connection:
            state.put(connection, _NAME, f"{service.name} {what}", time.isoformat())
