"""One cycle from one source: fetch, store, put on record, and write the products."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Self

from sondecast.db.database import Database
from sondecast.db.queries import read_view
from sondecast.db.rejects import record_reject
from sondecast.db.runs import finish_run, start_run
from sondecast.db.stations import refreshed_at
from sondecast.ingest.sources.fetch import fetch
from sondecast.ingest.sources.http import LONG_WAIT_S, Client, SourceError
from sondecast.ingest.sources.model_runs import ModelProvider, WantedRun, fetch_run
from sondecast.ingest.sources.provider import Provider, Wanted
from sondecast.ingest.sources.registry import MODEL_PROVIDERS, NAMES, PROVIDERS
from sondecast.service.coverage import Status, Tally, usual_count
from sondecast.service.pipeline import Pipeline
from sondecast.service.products.files import write_guidance
from sondecast.service.scheduler import latest_due, utc_now
from sondecast.service.settings import Settings
from sondecast.service.sites import sites
from sondecast.service.source_choice import site_names, uses_stations
from sondecast.service.station_lists import refresh_list, stale_lists

_PROGRESS_EVERY = 25
_GET_A_LIST = "Load one with `sondecast stations --refresh` or `--import FILE`"
_NO_POSITION = (
    "its position is not known. Find it with `sondecast stations`, or give it one under `sites` in the settings"
)


@dataclass(frozen=True)
class Report:
    """How one source's run ended."""

    source: str
    cycle: datetime
    status: Status
    tally: Tally
    message: str

    def __str__(self) -> str:
        tally = self.tally
        counts = f", {tally.stored} stored, {tally.rejected} rejected" if tally.stations or tally.rejected else ""
        counts += f", {tally.kept} already stored from a report at least as full" if tally.kept else ""
        status = self.status.replace("_", " ")
        why = self.message.removeprefix(status) if self.status == "no_data" else self.message and f": {self.message}"
        return f"{self.source} {self.cycle:%Y-%m-%dT%HZ}: {status}{counts}{why}"


class Runner:
    """Runs cycles. It keeps its clients, so that each provider's pace holds from one run to the next.

    `say` takes progress and warnings, and `announce` each result, with whether it tells of something amiss.
    """

    def __init__(
        self,
        database: Database,
        settings: Settings,
        say: Callable[[str], None],
        announce: Callable[[str, bool], None],
    ) -> None:
        self._database, self._settings, self._say, self._announce = database, settings, say, announce
        self._clients = {name: Client(name, getattr(settings.sources, name), say) for name in NAMES}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for client in self._clients.values():
            client.close()

    def delay(self, source: str) -> timedelta:
        """How long after a cycle this source's data is due."""
        return timedelta(minutes=self._clients[source].settings.due_after_min)

    def run(self, sources: Sequence[str], stations: Sequence[str], cycle: datetime | None = None) -> list[Report]:
        """Run each source for `cycle`, or else for the latest cycle that is due from it. A model's cycle is its run.

        With no `stations`, those of the settings are meant, and for a model its named places too.
        """
        pipeline, now = Pipeline(self._database, self._settings), utc_now()
        cycles = {name: cycle or latest_due(now, self.delay(name)) for name in sources}

        def wanted(name: str) -> Wanted:
            catalogue = pipeline.catalogue
            if name in PROVIDERS:
                return Wanted(cycles[name], stations or self._settings.run.stations, catalogue, now)
            names = site_names(self._settings, name, stations)
            placed = {site.station_id: site for site in sites(self._settings, catalogue, names)}
            return WantedRun(cycles[name], names, catalogue, now, placed, exact=cycle is not None)

        # A list goes first, unless asking for it would put off that provider's soundings, which can do without it.
        stale = stale_lists(self._database, self._settings.run.catalogue_max_age_days, now)
        if not uses_stations(self._settings, sources, stations):
            stale = []
        later = [name for name in stale if name in cycles and self._clients[name].settings.min_interval_s > LONG_WAIT_S]
        self._refresh(pipeline, [name for name in stale if name not in later])
        if any(
            PROVIDERS[name].needs_lists(wanted(name)) if name in PROVIDERS else wanted(name).stations for name in cycles
        ):
            self._refresh(pipeline, later)
            later = []

        reports = [self._run_source(pipeline, name, wanted(name)) for name in cycles]
        for path in self._write_products(reports):
            self._announce(f"wrote {path}", False)
        if self._refresh(pipeline, [r.source for r in reports if r.source in later and r.status != "failed"]):
            self._write_products(reports)  # now with the stations' names
        return reports

    def _refresh(self, pipeline: Pipeline, names: Sequence[str]) -> bool:
        learned = False
        for name in names:
            self._say(f"{name}: fetching the station list")
            try:
                refresh_list(pipeline, self._clients[name], patient=False)
                learned = True
            except SourceError as error:
                self._say(f"warning: going on without a fresh station list from {name}: {error}")
        return learned

    def _run_source(self, pipeline: Pipeline, name: str, wanted: Wanted) -> Report:
        usual = usual_count(read_view(self._database, "runs"), name, wanted.cycle)
        run_id, tally = start_run(self._database, wanted.cycle, name), Tally()
        status: Status = "failed"
        message = "interrupted"
        try:
            if isinstance(wanted, WantedRun):
                self._store_run(pipeline, MODEL_PROVIDERS[name], wanted, tally)
                status, message = tally.verdict([], 0)
            else:
                self._store(pipeline, PROVIDERS[name], wanted, tally)
                status, message = tally.verdict(list(wanted.by_key), usual)
            message = "; ".join(filter(None, [message, self._advice(name, wanted, status, tally), *tally.notes]))
        except Exception as error:
            message = f"stopped by {type(error).__name__}: {error}"
            raise
        finally:
            finish_run(
                self._database, run_id, status=status, stored=tally.stored, rejected=tally.rejected, message=message
            )
        report = Report(name, wanted.cycle, status, tally, message)
        self._announce(str(report), status != "complete")
        return report

    def _store(self, pipeline: Pipeline, provider: Provider, wanted: Wanted, tally: Tally) -> None:
        requests = len(provider.plan(wanted))
        if not requests:
            tally.failures[None] = f"no station list has any of its stations. {_GET_A_LIST}"
        for done, delivery in enumerate(fetch(provider, self._clients[provider.name], wanted), start=1):
            if delivery.failure:
                tally.failures[delivery.station] = delivery.failure
                record_reject(
                    self._database,
                    source=provider.name,
                    reason=delivery.failure,
                    station_id=delivery.station,
                    valid_time=wanted.cycle,
                )
            elif len(delivery.soundings):
                tally.add(pipeline.ingest([delivery.soundings]))
            if done % _PROGRESS_EVERY == 0:
                self._say(f"{provider.name}: {done} of {requests} stations, {tally.stored} soundings stored")
        if provider.station_list and not refreshed_at(self._database, provider.name) and None not in tally.failures:
            # The reply may well hold such a station under the provider's own id, so this is not "no data".
            for key, station in wanted.by_key.items():
                if key not in tally.stations and provider.needs_lists(replace(wanted, stations=[station])):
                    tally.failures[key] = f"it cannot be found without {provider.name}'s station list. {_GET_A_LIST}"

    def _store_run(self, pipeline: Pipeline, provider: ModelProvider, wanted: WantedRun, tally: Tally) -> None:
        name, client = provider.name, self._clients[provider.name]

        def fail(label: str, reason: str, station: str | None) -> None:
            tally.failures[label] = reason
            record_reject(self._database, source=name, reason=reason, station_id=station, valid_time=wanted.cycle)

        if provider.needs_positions:
            for station in wanted.stations:
                if not sites(self._settings, wanted.catalogue, [station]):
                    fail(station, _NO_POSITION, wanted.key(station))
        parts = provider.plan(client.settings, wanted)
        for done, (part, got) in enumerate(fetch_run(name, parts, client), start=1):
            if got.note and got.note not in tally.notes:
                tally.notes.append(got.note)
            if got.failure:
                fail(part.label, got.failure, part.stations[0] if len(part.stations) == 1 else None)
                continue
            outcome = pipeline.ingest([got.soundings])
            tally.add(outcome)
            if not outcome.stations:
                tally.absent.append(part.label)
            elif len(part.stations) > 1:
                tally.absent += [f"{part.label} at {key}" for key in part.stations if key not in outcome.stations]
            if outcome.stations and done < len(parts):
                self._say(f"{name}: {part.label}: {outcome}")

    def _advice(self, name: str, wanted: Wanted, status: Status, tally: Tally) -> str:
        """The likely reason for a gap that is not the provider's failure."""
        if status not in ("partial", "no_data"):
            return ""
        if wanted.now < (due := wanted.cycle + self.delay(name)):
            return f"this cycle is not due until {due:%Y-%m-%dT%H:%MZ}"
        absent = wanted.by_key.keys() - tally.stations - tally.failures.keys()
        if name in PROVIDERS and (unlisted := sorted(key for key in absent if not wanted.catalogue.get(key))):
            return f"no station list has {unlisted[0]}: look it up with `sondecast stations`"
        return ""

    def _write_products(self, reports: Sequence[Report]) -> list[Path]:
        cycles = sorted({cycle for report in reports for cycle in report.tally.cycles})
        return [path for cycle in cycles for path in write_guidance(self._database, cycle, self._settings.out)]
