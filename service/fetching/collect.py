"""Ask one provider for one cycle, store what comes, and count what does not."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from sondecast.db.database import Database
from sondecast.db.rejects import record_reject
from sondecast.db.stations import refreshed_at
from sondecast.db.store import StoreResult
from sondecast.ingest.sources.base import ModelProvider, Provider, Query, WantedRun, fetch, fetch_run
from sondecast.ingest.sources.client import Client
from sondecast.models.soundings import Soundings
from sondecast.service.counts import plural
from sondecast.service.fetching.coverage import FetchCounts
from sondecast.service.pipeline.storing import Pipeline
from sondecast.service.settings import Settings
from sondecast.service.sites import sites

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
