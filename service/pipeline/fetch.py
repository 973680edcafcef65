"""Fetch one cycle from one source, store its soundings and fields, and record the run."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

from sondecast.db import runs
from sondecast.db.database import Database, try_lock
from sondecast.db.errors import DatabaseError
from sondecast.db.rejects import record_reject
from sondecast.db.stations import refreshed_at
from sondecast.ingest.sources.base import Download, FetchResult, Query, Source, fetch
from sondecast.ingest.sources.client import LONG_WAIT_S, Client
from sondecast.ingest.sources.model_files import ModelFileSettings
from sondecast.ingest.sources.registry import SOURCES
from sondecast.ingest.sources.replies import SourceError, Stopped
from sondecast.service.formatting import counted
from sondecast.service.pipeline import schedule, sources
from sondecast.service.pipeline.leads import LeadQueue, stored_leads
from sondecast.service.pipeline.listed_files import ListedFiles
from sondecast.service.pipeline.memory import DownloadMemory, ScheduledTry
from sondecast.service.pipeline.pireps import PirepFetcher
from sondecast.service.pipeline.report import FetchCounts, FetchReport, Status
from sondecast.service.pipeline.schedule import missing_stations
from sondecast.service.pipeline.sources import refresh_list, stale_lists, station_names, uses_stations
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings, sites

_log = logging.getLogger(__name__)

_PROGRESS_EVERY = 25  # downloads
_MAX_SPOOLED_STATIONS = 100
_LIST_PAUSE = timedelta(hours=1)
_QUICK_TRIES = 4
_GET_A_LIST = "Load one with `sondecast stations --refresh` or `--import FILE`"
_NO_POSITION = (
    "its position is not known. Find it with `sondecast stations`, or give it one under `sites` in the settings"
)


def utc_now() -> datetime:
    return datetime.now(UTC)


class CycleFetcher:
    """Fetches cycles into a database. Each source may be fetched in its own thread."""

    def __init__(self, database: Database, settings: Settings, clock: Callable[[], datetime] | None = None) -> None:
        self.database, self.settings = database, settings
        self.clock: Callable[[], datetime] = lambda: (clock or utc_now)().astimezone(UTC)
        self.stopping = threading.Event()
        self.pireps = PirepFetcher(database, settings, self._client, self.clock, self.stopping)
        self._pipeline = Pipeline(database, settings)
        self._clients: set[Client] = set()
        self._list_locks = {name: threading.Lock() for name in sources.LISTS}
        self._list_tried: dict[str, datetime] = {}

    def stop(self) -> None:
        """Interrupt every run, so that it raises `Stopped`. Any thread may call this."""
        self.stopping.set()
        for client in self._clients.copy():
            client.interrupt()

    @contextmanager
    def lock_source(self, source: str, *, wait: bool) -> Iterator[bool]:
        """Take the lock that lets only one process fetch from a source. Yield whether it was acquired."""
        logged = False
        while True:
            with try_lock(self.database, f"source-{source}") as acquired:
                if acquired or not wait:
                    yield acquired
                    return
            if not logged:
                _log.info("%s: waiting for another process's run to end", source)
            logged = True
            if self.stopping.wait(0.1):
                raise Stopped

    def run(
        self,
        source: str,
        cycle: datetime | None,
        stations: Sequence[str] = (),
        *,
        whole: bool,
        scheduled: ScheduledTry | None = None,
    ) -> FetchReport:
        """Fetch a cycle (for a model, a run), by default the latest that is due. Hold `lock_source` meanwhile.

        With no `stations`, those in the settings are fetched. `whole` says that the run counts as a try at the whole
        cycle, and not only at some stations. Only such a run fetches the fields of a model's region. A
        `scheduled` run leaves out what is not due yet, and what has arrived before.
        """
        if SOURCES[source].kind == "reports":
            return self.pireps.run(cycle)
        if uses_stations(self.settings, [source], stations):
            # Station lists come first, unless the rate limit would then delay soundings that do not need a list.
            needed = SOURCES[source].needs_lists(self._query(source, cycle, stations))
            slow = self.settings.sources[source].min_interval_s > LONG_WAIT_S
            self.refresh_lists(skip=source if slow and not needed else None, needed=source if needed else None)
        return self._run_and_record(source, self._query(source, cycle, stations), whole, scheduled)

    def key(self, station: str) -> str:
        """Return the id under which the station's soundings are stored."""
        return Query(self.clock(), (), self._pipeline.catalogue, self.clock()).key(station)

    def gaps(self, source: str, cycle: datetime) -> list[str] | None:
        """Return the stations to request from the source's fallback: `[]` for all, or None if nothing is missing."""
        if missing := missing_stations(self.database, self.settings, cycle):
            return missing
        attempts = runs.attempts(self.database, source, cycle, self.clock())[cycle]
        if not attempts or any(attempt.status not in ("failed", "no_data") for attempt in attempts):
            return None
        if self.settings.run.stations or SOURCES[self.settings.run.fallback[source]].needs_stations:
            return None
        return [] if cycle.hour in self.settings.schedule.hours or attempts[-1].status == "failed" else None

    def refresh_lists(self, *, skip: str | None = None, needed: str | None = None) -> bool:
        """Fetch missing or old station lists, each at most once an hour. Return whether any was updated."""
        updated = False
        for name in stale_lists(self.database, self.settings.run.catalogue_max_age_days, self.clock()):
            if name == skip:
                continue
            with self._list_locks[name]:
                if name in self._list_tried and abs(self.clock() - self._list_tried[name]) < _LIST_PAUSE:
                    continue
                _log.info("%s: fetching the station list", name)
                try:
                    self._refresh_list(name, retry=name == needed)
                    updated = True
                except SourceError as error:
                    _log.warning("continuing without a fresh station list from %s: %s", name, error)
                self._list_tried[name] = self.clock()
        return updated

    def _refresh_list(self, name: str, *, retry: bool) -> None:
        """Fetch one station list. Without `retry`, try again only while that takes a few seconds in total."""
        started = time.monotonic()
        with self._client(name) as client:
            for tries_left in reversed(range(1 if retry else _QUICK_TRIES)):
                try:
                    refresh_list(self._pipeline, client, retry=retry)
                    return
                except SourceError as error:
                    slow = time.monotonic() - started + client.settings.min_interval_s > LONG_WAIT_S
                    if slow or error.permanent or not tries_left:
                        raise

    @contextmanager
    def _client(self, name: str) -> Iterator[Client]:
        with closing(sources.client(name, self.settings, self.database)) as client:
            self._clients.add(client)
            try:
                if self.stopping.is_set():
                    raise Stopped
                yield client
            finally:
                self._clients.discard(client)

    def _query(self, source: str, cycle: datetime | None, stations: Sequence[str]) -> Query:
        settings, catalogue, now = self.settings, self._pipeline.catalogue, self.clock()
        latest = schedule.latest_cycle_due(settings, source, now)
        cycle = cycle or latest
        names = station_names(settings, source, stations)
        positions = sites(settings, catalogue, names) if SOURCES[source].needs_positions else []
        return Query(cycle, names, catalogue, now, {site.station_id: site for site in positions}, exact=cycle != latest)

    def _run_and_record(self, source: str, query: Query, whole: bool, scheduled: ScheduledTry | None) -> FetchReport:
        database, cycle = self.database, query.cycle
        memory = None
        if scheduled:
            has_fields = sources.region(self.settings, source) is not None
            memory = DownloadMemory(database, SOURCES[source], query, scheduled, has_fields=has_fields)
            query = memory.widen(query)
        with self._client(source) as client, client.spooling(f"{cycle:%Y%m%dT%HZ}"):
            run_id = runs.start_run(database, cycle, source, query.now)
            run = _Run(database, self.settings, SOURCES[source], query, client, self.stopping, memory)
            counts = run.counts
            status: Status = "failed"
            message, retry = runs.INTERRUPTED, True
            try:
                runs.close_abandoned(database, source, but=run_id)
                runs.clear_failures(database, source, cycle, None if whole else list(query.by_key))
                run.fetch_and_store(with_fields=whole)
                status, message = run.status()
                # A reply from the spool may be older than soundings that have come since.
                retry = bool(counts.failures.keys() - counts.permanent) or client.reused
            except (Stopped, KeyboardInterrupt, DatabaseError):
                whole = False  # This is not the provider's fault, so the cycle is due again at once.
                raise
            except Exception as error:
                message = f"stopped by {type(error).__name__}: {error}"
                raise
            finally:
                runs.finish_run(
                    database,
                    run_id,
                    status=status,
                    message=message,
                    retry=retry,
                    whole=whole,
                    now=self.clock(),
                    stored=counts.stored,
                    rejected=counts.rejected,
                )
        return FetchReport(source, cycle, status, counts, message)


@dataclass(frozen=True)
class _Run:
    """One run in progress: it downloads and stores what a query asks for, and counts the results."""

    database: Database
    settings: Settings
    source: Source
    query: Query
    client: Client
    stopping: threading.Event
    memory: DownloadMemory | None
    counts: FetchCounts = field(default_factory=FetchCounts)

    def fetch_and_store(self, *, with_fields: bool) -> None:
        source, counts = self.source, self.counts
        query = self._query_with_fields() if with_fields else self.query
        if source.needs_positions:
            for station in query.stations:
                if not sites(self.settings, query.catalogue, [station]):
                    self._fail(station, query.key(station), _NO_POSITION, permanent=True)
        try:
            downloads = source.plan(self.client.settings, query, self.client)
        except SourceError as error:
            self._fail(None, None, str(error), permanent=error.permanent)
            return
        if source.lists_files:
            ListedFiles(self.database, self.settings, source, query, self.client, counts).load(downloads)
            return
        with ExitStack() as stack:
            leads = LeadQueue(self.database, self.settings, source.name, self.stopping, stack, self._count_field)
            self._download(self.memory.needed(downloads, counts) if self.memory else downloads, leads)
            leads.wait()
        if source.station_list and not downloads:
            counts.failures[None] = f"no station list has any of its stations. {_GET_A_LIST}"
        self._blame_missing_list()

    def _query_with_fields(self) -> Query:
        """Add to the query the leads that the region still lacks, and count what earlier tries have stored."""
        chosen, name, query, counts = self.client.settings, self.source.name, self.query, self.counts
        if not isinstance(chosen, ModelFileSettings) or chosen.region is None:
            return query
        stored = stored_leads(self.database, name, query.cycle, chosen.region)
        missing_h = [lead_h for lead_h in chosen.grid_leads_h if lead_h not in stored]
        counts.fields_asked = len(chosen.grid_leads_h)
        counts.fields_kept = counts.fields_asked - len(missing_h)
        columns, keys = runs.stored_columns(self.database, name, query.cycle), set(query.sites)
        done_h = [lead_h for lead_h in chosen.leads_h if keys <= columns[query.cycle + timedelta(hours=lead_h)]]
        if done_h:
            counts.stations |= keys
            counts.kept += len(keys) * len(done_h)
        return replace(query, grid_leads_h=missing_h, stored_leads_h=done_h)

    def _download(self, downloads: Sequence[Download], leads: LeadQueue) -> None:
        source, counts, region = self.source, self.counts, sources.region(self.settings, self.source.name)
        for done, (download, result) in enumerate(fetch(source, downloads), start=1):
            leads.store_finished()
            if result.note and result.note not in counts.notes:
                counts.notes.append(result.note)
            if result.failure:
                key = download.stations[0] if len(download.stations) == 1 else None
                self._fail(download.label, key, result.failure, permanent=result.permanent)
            elif result.unchanged and self.memory:
                self.memory.confirm(download, counts)
            elif download.stations or not result.grib:
                self._store(download, result, is_last=done == len(downloads))
            if result.grib and region:
                leads.add(str(download.label), result.grib, region)
                self.client.drop_spooled()
            if done % _PROGRESS_EVERY == 0:
                stored = counted(counts.stored, "sounding")
                _log.info("%s: %d of %d downloads, %s stored", source.name, done, len(downloads), stored)

    def _count_field(self, label: str, failure: str | None) -> None:
        if failure:
            self._fail(label, None, failure, permanent=False)
        else:
            self.counts.fields_stored += 1

    def status(self) -> tuple[Status, str]:
        """Return the run's status, and the message that explains it."""
        if self.source.kind == "observed":
            usual = runs.usual_count(self.database, self.source.name, self.query.cycle)
            status, message = self.counts.status(list(self.query.by_key), usual)
        else:
            status, message = self.counts.status([], 0)
        advice = self._advice() if status in ("partial", "no_data") else ""
        return status, "; ".join(filter(None, [message, advice, *self.counts.notes]))

    def _store(self, download: Download, result: FetchResult, *, is_last: bool) -> None:
        pipeline = Pipeline(self.database, self.settings)
        if self.memory:
            stored, others = (pipeline.ingest([part]) for part in self.memory.split(result.soundings))
            self.memory.record(download, result, stored, others)
        else:
            stored = pipeline.ingest([result.soundings])
        self.counts.add(stored)
        # Replies stay in the spool in case the run is interrupted, but those of a worldwide run would fill the disk.
        if len(self.counts.stations) > _MAX_SPOOLED_STATIONS and len(stored.stations) == 1:
            self.client.drop_spooled()
        if self.source.kind != "model":
            return
        # One station is in several downloads of a model run, so each download is checked and logged on its own.
        if not stored.stations:
            self.counts.absent.append(str(download.label))
            return
        if len(download.stations) > 1:
            self.counts.absent += [
                f"{download.label} at {key}" for key in download.stations if key not in stored.stations
            ]
        if not is_last:
            _log.info("%s: %s: %s", self.source.name, download.label, stored)

    def _fail(self, label: str | None, station: str | None, reason: str, *, permanent: bool) -> None:
        self.counts.failures[label] = reason
        if permanent:
            self.counts.permanent.add(label)
        record_reject(
            self.database, source=self.source.name, reason=reason, station_id=station, valid_time=self.query.cycle
        )

    def _blame_missing_list(self) -> None:
        """Count a station as failed, not as without data, if the reply may hold it under an id that we cannot know."""
        source, counts = self.source, self.counts
        if not source.station_list or refreshed_at(self.database, source.name) or None in counts.failures:
            return
        for key, station in self.query.by_key.items():
            if key not in counts.stations and source.needs_lists(replace(self.query, stations=[station])):
                counts.failures[key] = f"it cannot be found without {source.name}'s station list. {_GET_A_LIST}"

    def _advice(self) -> str:
        """Return the likely reason for missing data when the provider did not fail."""
        query = self.query
        due = schedule.due_at(self.settings, self.source.name, query.cycle)
        if query.now < due and not self.memory:
            return f"this cycle is not due until {due:%Y-%m-%dT%H:%MZ}"
        absent = query.by_key.keys() - self.counts.stations - self.counts.failures.keys()
        unlisted = sorted(key for key in absent if not query.catalogue.get(key))
        if self.source.kind == "observed" and unlisted:
            return f"no station list has {unlisted[0]}: look it up with `sondecast stations`"
        return ""
