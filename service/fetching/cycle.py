"""One cycle from one source: fetch, store, put on record, and issue the products."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from sondecast.db import runs
from sondecast.db.database import Database, try_lock
from sondecast.db.errors import DatabaseError
from sondecast.ingest.sources.base import Query, WantedRun
from sondecast.ingest.sources.client import LONG_WAIT_S, Client
from sondecast.ingest.sources.errors import SourceError, Stopped
from sondecast.ingest.sources.registry import MODEL_PROVIDERS, PROVIDERS
from sondecast.service.fetching import clients
from sondecast.service.fetching.collect import Collector
from sondecast.service.fetching.coverage import FetchCounts, Status
from sondecast.service.fetching.source_choice import site_names, uses_stations
from sondecast.service.fetching.station_lists import refresh_list, stale_lists
from sondecast.service.pipeline.storing import Pipeline
from sondecast.service.products.expected import missing_stations
from sondecast.service.products.files import publish
from sondecast.service.scheduler import timetable
from sondecast.service.settings import Settings
from sondecast.service.sites import sites

_LIST_PAUSE = timedelta(hours=1)
_QUICK_TRIES = 4


def utc_now() -> datetime:
    return datetime.now(UTC)


@dataclass(frozen=True)
class FetchReport:
    """How one source's run ended."""

    source: str
    cycle: datetime
    status: Status
    tally: FetchCounts
    message: str

    def __str__(self) -> str:
        tally = self.tally
        counts = f", {tally.stored} stored, {tally.rejected} rejected" if tally.stations or tally.rejected else ""
        counts += f", {tally.kept} already stored from a report at least as full" if tally.kept else ""
        status = self.status.replace("_", " ")
        why = self.message.removeprefix(status) if self.status == "no_data" else self.message and f": {self.message}"
        return f"{self.source} {self.cycle:%Y-%m-%dT%HZ}: {status}{counts}{why}"


class CycleFetcher:
    """Runs cycles, each source in a thread of its own if the caller likes. `say` takes progress and warnings."""

    def __init__(
        self,
        database: Database,
        settings: Settings,
        say: Callable[[str], None],
        clock: Callable[[], datetime] | None = None,
    ) -> None:
        self.database, self.settings, self._say = database, settings, say
        self.clock: Callable[[], datetime] = lambda: (clock or utc_now)().astimezone(UTC)
        self.stopping = threading.Event()
        self._pipeline = Pipeline(database, settings)
        self._open: set[Client] = set()
        self._list_locks = {name: threading.Lock() for name in PROVIDERS}
        self._list_tried: dict[str, datetime] = {}

    def stop(self) -> None:
        """From any thread: end every wait and request, so that each run raises `Stopped`."""
        self.stopping.set()
        for client in self._open.copy():
            client.interrupt()

    @contextmanager
    def turn(self, source: str, *, wait: bool) -> Iterator[bool]:
        """Whether this process may run the source now, as only one at a time does."""
        said = False
        while True:
            with try_lock(self.database, f"source-{source}") as ours:
                if ours or not wait:
                    yield ours
                    return
            if not said:
                self._say(f"{source}: waiting for another process's run to end")
            said = True
            if self.stopping.wait(0.1):
                raise Stopped

    def run(self, source: str, cycle: datetime | None, stations: Sequence[str] = (), *, whole: bool) -> FetchReport:
        """Run the cycle, or the latest that is due; the caller holds the source's turn. A model's cycle is its run.

        With no `stations`, those of the settings are meant, and for a model its named places too.
        """
        if uses_stations(self.settings, [source], stations):
            # A list goes first, unless asking for it would put off that provider's soundings, which can do without it.
            wanted = self._wanted(source, cycle, stations)
            needed = PROVIDERS[source].needs_lists(wanted) if source in PROVIDERS else True
            slow = getattr(self.settings.sources, source).min_interval_s > LONG_WAIT_S
            self.refresh_lists(but=source if slow and not needed else None, needed=source if needed else None)
        return self._recorded(source, self._wanted(source, cycle, stations), whole)

    def key(self, station: str) -> str:
        """The id that a station's soundings are stored under."""
        return Query(self.clock(), (), self._pipeline.catalogue, self.clock()).key(station)

    def gaps(self, source: str, cycle: datetime) -> list[str] | None:
        """The stations that a fallback should be asked for: all it has, if empty; None if there is nothing to ask."""
        if missing := missing_stations(self.database, self.settings, cycle):
            return missing
        tried = runs.attempts(self.database, source, cycle)[cycle]
        nothing = bool(tried) and all(attempt.status in ("failed", "no_data") for attempt in tried)
        able = self.settings.run.stations or not PROVIDERS[self.settings.run.fallback[source]].needs_stations
        wanted = nothing and (cycle.hour in self.settings.schedule.hours or tried[-1].status == "failed")
        return [] if wanted and able and not self.settings.run.stations else None

    def issue(self, reports: Sequence[FetchReport]) -> list[str]:
        """Issue the products that these runs bear on, and name the files written."""
        cycles = {cycle for report in reports for cycle in report.tally.cycles}
        cycles |= {report.cycle for report in reports if report.source in PROVIDERS}
        return [
            str(path) for cycle in sorted(cycles) for path in publish(self.database, self.settings, cycle, self.clock())
        ]

    def refresh_lists(self, *, but: str | None = None, needed: str | None = None) -> bool:
        """Fetch the station lists that are absent or old, each at most once an hour. Whether any came."""
        learned = False
        for name in stale_lists(self.database, self.settings.run.catalogue_max_age_days, self.clock()):
            if name == but:
                continue
            with self._list_locks[name]:
                if name in self._list_tried and self.clock() - self._list_tried[name] < _LIST_PAUSE:
                    continue
                self._say(f"{name}: fetching the station list")
                try:
                    self._refresh_list(name, patient=name == needed)
                    learned = True
                except SourceError as error:
                    self._say(f"warning: going on without a fresh station list from {name}: {error}")
                self._list_tried[name] = self.clock()
        return learned

    def _refresh_list(self, name: str, *, patient: bool) -> None:
        """A list that a run can do without is asked for again only while that costs the run next to no time."""
        started = time.monotonic()
        with self._client(name) as client:
            for tries_left in reversed(range(1 if patient else _QUICK_TRIES)):
                try:
                    refresh_list(self._pipeline, client, patient=patient)
                    return
                except SourceError as error:
                    slow = time.monotonic() - started + client.settings.min_interval_s > LONG_WAIT_S
                    if slow or error.permanent or not tries_left:
                        raise

    @contextmanager
    def _client(self, name: str) -> Iterator[Client]:
        with closing(clients.client(name, self.settings, self.database, self._say)) as client:
            self._open.add(client)
            try:
                if self.stopping.is_set():
                    raise Stopped
                yield client
            finally:
                self._open.discard(client)

    def _wanted(self, source: str, cycle: datetime | None, stations: Sequence[str]) -> Query:
        settings, catalogue, now = self.settings, self._pipeline.catalogue, self.clock()
        latest = timetable.latest_cycle_due(settings, source, now)
        chosen = cycle or latest
        if source in PROVIDERS:
            return Query(chosen, stations or settings.run.stations, catalogue, now)
        names = site_names(settings, source, stations)
        placed = {site.station_id: site for site in sites(settings, catalogue, names)}
        # A provider that has only its newest run may give that in place of the latest that is due.
        return WantedRun(chosen, names, catalogue, now, placed, exact=chosen != latest)

    def _recorded(self, source: str, wanted: Query, whole: bool) -> FetchReport:
        database, cycle = self.database, wanted.cycle
        with self._client(source) as client, client.spooling(f"{cycle:%Y%m%dT%HZ}"):
            run_id = runs.start_run(database, cycle, source, wanted.now)
            collector = Collector(database, self.settings, self._pipeline, client, self._say)
            tally = collector.tally
            status: Status = "failed"
            message, retry = "interrupted", True
            try:
                runs.close_abandoned(database, source, but=run_id)
                runs.clear_failures(database, source, cycle, None if whole else list(wanted.by_key))
                status, message = self._collect(collector, source, wanted)
                # A reply from the spool may be older than soundings that have come since.
                retry = bool(tally.failures.keys() - tally.refused) or client.reused
            except (Stopped, KeyboardInterrupt, DatabaseError):
                whole = False  # No fault of the provider's: the cycle is owed again at once.
                raise
            except Exception as error:
                message = f"stopped by {type(error).__name__}: {error}"
                raise
            finally:
                counts = {"stored": tally.stored, "rejected": tally.rejected}
                runs.finish_run(
                    database,
                    run_id,
                    status=status,
                    message=message,
                    retry=retry,
                    whole=whole,
                    now=self.clock(),
                    **counts,
                )
        return FetchReport(source, cycle, status, tally, message)

    def _collect(self, collector: Collector, source: str, wanted: Query) -> tuple[Status, str]:
        tally = collector.tally
        if isinstance(wanted, WantedRun):
            collector.model_run(MODEL_PROVIDERS[source], wanted)
            status, message = tally.verdict([], 0)
        else:
            collector.observations(PROVIDERS[source], wanted)
            status, message = tally.verdict(list(wanted.by_key), runs.usual_count(self.database, source, wanted.cycle))
        advice = self._advice(source, wanted, tally) if status in ("partial", "no_data") else ""
        return status, "; ".join(filter(None, [message, advice, *tally.notes]))

    def _advice(self, source: str, wanted: Query, tally: FetchCounts) -> str:
        """The likely reason for a gap that is not the provider's failure."""
        if wanted.now < (due := wanted.cycle + timetable.delay(self.settings, source)):
            return f"this cycle is not due until {due:%Y-%m-%dT%H:%MZ}"
        absent = wanted.by_key.keys() - tally.stations - tally.failures.keys()
        if source in PROVIDERS and (unlisted := sorted(key for key in absent if not wanted.catalogue.get(key))):
            return f"no station list has {unlisted[0]}: look it up with `sondecast stations`"
        return ""
