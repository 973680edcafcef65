"""One cycle from one source: fetch, store, put on record, and issue the products."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

from sondecast.db import runs
from sondecast.db.database import Database, try_lock
from sondecast.db.errors import DatabaseError
from sondecast.db.rejects import record_reject
from sondecast.db.stations import refreshed_at
from sondecast.db.store import StoreResult
from sondecast.ingest.sources.base import ModelProvider, Provider, Query, WantedRun, fetch, fetch_run
from sondecast.ingest.sources.client import LONG_WAIT_S, Client
from sondecast.ingest.sources.errors import SourceError, Stopped
from sondecast.ingest.sources.registry import MODEL_PROVIDERS, PROVIDERS
from sondecast.models.soundings import Soundings
from sondecast.service.formatting import plural
from sondecast.service.pipeline import schedule, sources
from sondecast.service.pipeline.report import FetchCounts, FetchReport, Status
from sondecast.service.pipeline.schedule import missing_stations
from sondecast.service.pipeline.sources import refresh_list, site_names, stale_lists, uses_stations
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings, sites

# Ask one provider for one cycle, store what comes, and count what does not.


_PROGRESS_EVERY = 25
_MOST_SPOOLED = 100
_GET_A_LIST = "Load one with `sondecast stations --refresh` or `--import FILE`"
_NO_POSITION = (
    "its position is not known. Find it with `sondecast stations`, or give it one under `sites` in the settings"
)


@dataclass(frozen=True)
class Collector:
    database: Database
    settings: Settings
    pipeline: Pipeline
    client: Client
    say: Callable[[str], None]
    tally: FetchCounts = field(default_factory=FetchCounts)

    def observations(self, provider: Provider, wanted: Query) -> None:
        tally, requests = self.tally, len(provider.plan(wanted))
        if not requests:
            tally.failures[None] = f"no station list has any of its stations. {_GET_A_LIST}"
        for done, delivery in enumerate(fetch(provider, self.client, wanted), start=1):
            if delivery.failure:
                self._fail(wanted, delivery.station, delivery.failure, delivery.station, permanent=delivery.permanent)
            else:
                self._store(delivery.soundings)
            if done % _PROGRESS_EVERY == 0:
                stored = f"{tally.stored} {plural(tally.stored, 'sounding')} stored"
                self.say(f"{provider.name}: {done} of {requests} stations, {stored}")
        if provider.station_list and not refreshed_at(self.database, provider.name) and None not in tally.failures:
            # The reply may well hold such a station under the provider's own id, so this is not "no data".
            for key, station in wanted.by_key.items():
                if key not in tally.stations and provider.needs_lists(replace(wanted, stations=[station])):
                    tally.failures[key] = f"it cannot be found without {provider.name}'s station list. {_GET_A_LIST}"

    def model_run(self, provider: ModelProvider, wanted: WantedRun) -> None:
        tally = self.tally
        if provider.needs_positions:
            for station in wanted.stations:
                if not sites(self.settings, wanted.catalogue, [station]):
                    self._fail(wanted, station, _NO_POSITION, wanted.key(station), permanent=True)
        parts = provider.plan(self.client.settings, wanted)
        for done, (part, got) in enumerate(fetch_run(provider.name, parts, self.client), start=1):
            if got.note and got.note not in tally.notes:
                tally.notes.append(got.note)
            if got.failure:
                station_id = part.stations[0] if len(part.stations) == 1 else None
                self._fail(wanted, part.label, got.failure, station_id, permanent=got.permanent)
                continue
            outcome = self._store(got.soundings)
            if not outcome.stations:
                tally.absent.append(part.label)
            elif len(part.stations) > 1:
                tally.absent += [f"{part.label} at {key}" for key in part.stations if key not in outcome.stations]
            if outcome.stations and done < len(parts):
                self.say(f"{provider.name}: {part.label}: {outcome}")

    def _store(self, soundings: Soundings) -> StoreResult:
        outcome = self.pipeline.ingest([soundings])
        self.tally.add(outcome)
        # A run cut short starts again from the spool, so replies stay there; but a worldwide run's would fill a disk.
        if len(self.tally.stations) > _MOST_SPOOLED and len(outcome.stations) == 1:
            self.client.stored()
        return outcome

    def _fail(self, wanted: Query, label: str | None, reason: str, station: str | None, *, permanent: bool) -> None:
        self.tally.failures[label] = reason
        if permanent:
            self.tally.refused.add(label)
        record_reject(
            self.database, source=self.client.name, reason=reason, station_id=station, valid_time=wanted.cycle
        )


_LIST_PAUSE = timedelta(hours=1)
_QUICK_TRIES = 4


def utc_now() -> datetime:
    return datetime.now(UTC)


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
        with closing(sources.client(name, self.settings, self.database, self._say)) as client:
            self._open.add(client)
            try:
                if self.stopping.is_set():
                    raise Stopped
                yield client
            finally:
                self._open.discard(client)

    def _wanted(self, source: str, cycle: datetime | None, stations: Sequence[str]) -> Query:
        settings, catalogue, now = self.settings, self._pipeline.catalogue, self.clock()
        latest = schedule.latest_cycle_due(settings, source, now)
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
        if wanted.now < (due := wanted.cycle + schedule.delay(self.settings, source)):
            return f"this cycle is not due until {due:%Y-%m-%dT%H:%MZ}"
        absent = wanted.by_key.keys() - tally.stations - tally.failures.keys()
        if source in PROVIDERS and (unlisted := sorted(key for key in absent if not wanted.catalogue.get(key))):
            return f"no station list has {unlisted[0]}: look it up with `sondecast stations`"
        return ""
