"""Which sources a run uses and where, and whether that can work at all."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from urllib.parse import urlsplit

from sondecast.db.database import Database
from sondecast.db.state import DatabaseRateLimitStore
from sondecast.db.stations import refreshed_at
from sondecast.db.url import DatabaseUrl
from sondecast.ingest.errors import ReadError
from sondecast.ingest.sources.client import Client
from sondecast.ingest.sources.registry import MODEL_PROVIDERS, NAMES, PROVIDERS
from sondecast.ingest.sources.spool import Spool
from sondecast.ingest.station_lists import read_station_list
from sondecast.models.errors import require
from sondecast.models.stations import Station
from sondecast.service.errors import UsageError
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings


def checked_sources(
    settings: Settings, given: Sequence[str], stations: Sequence[str] = (), cycle: datetime | None = None
) -> list[str]:
    """The providers' names. A choice that cannot work is refused before anything is begun."""
    sources = list(dict.fromkeys(name.lower().replace("-", "_") for name in given))
    if not sources:
        raise UsageError(f"No source is set. Pass --source with one of {', '.join(NAMES)}.")
    for name in sources:
        if name not in NAMES:
            raise UsageError(f'There is no source "{name}". Choose from {", ".join(NAMES)}.')
        _check_places(settings, name, stations)
        if cycle:
            _check_cycle(settings, name, cycle)
        if name in MODEL_PROVIDERS and (extra := MODEL_PROVIDERS[name].extra):
            require(extra, extra)
    return sources


def site_names(settings: Settings, source: str, stations: Sequence[str]) -> Sequence[str]:
    """The stations and named places that a model is wanted at: these, or else all in the settings that it can give."""
    return stations or [*settings.run.stations, *(settings.sites if MODEL_PROVIDERS[source].needs_positions else ())]


def uses_stations(settings: Settings, sources: Sequence[str], stations: Sequence[str]) -> bool:
    """Whether station lists are of any use, as they are not to a model at named places."""
    places = {name.upper() for name in settings.sites}
    return any(
        source in PROVIDERS or any(name.upper() not in places for name in site_names(settings, source, stations))
        for source in sources
    )


def _check_places(settings: Settings, name: str, stations: Sequence[str]) -> None:
    if stations or settings.run.stations:
        return
    if name in MODEL_PROVIDERS and MODEL_PROVIDERS[name].needs_positions:
        if not settings.sites:
            raise UsageError(f"{name} needs to know where. Pass --station to `run`, or set run.stations or sites.")
    elif name in MODEL_PROVIDERS or PROVIDERS[name].needs_stations:
        raise UsageError(f"{name} gives one station at a time. Pass --station to `run`, or set run.stations.")


def _check_cycle(settings: Settings, name: str, cycle: datetime) -> None:
    model = MODEL_PROVIDERS.get(name)
    if not (model.runs_at(getattr(settings.sources, name), cycle) if model else cycle.hour % 6 == 0):
        raise UsageError(
            f"--cycle {cycle:%Y-%m-%dT%HZ} is not a cycle of {name}: those are at 00, 06, 12 and 18 UTC. "
            "Only bufkit's hrrr and rap run every hour."
        )


# A provider's client, joined to the settings' network and spool and to the database's record of its pace.


def client(name: str, settings: Settings, database: Database, say: Callable[[str], None]) -> Client:
    source, network = getattr(settings.sources, name), settings.network
    return Client(
        name,
        source,
        say,
        proxy=network.proxy.get_secret_value() if network.proxy else None,
        contact=network.contact,
        # A mirror is not bound by a pause that the provider asked for.
        ledger=DatabaseRateLimitStore(database, f"{name} at {urlsplit(source.base_url).hostname}"),
        spool=_spool(settings, str(database)),
    )


def sweep(settings: Settings, older_than: timedelta) -> None:
    """Remove this database's spooled downloads that nothing has come back for in so long."""
    _spool(settings, str(DatabaseUrl.parse(settings.db))).sweep(older_than.total_seconds())


def _spool(settings: Settings, database: str) -> Spool:
    return Spool(settings.spool or settings.out / ".spool", database)


# Keeping the providers' station lists in the database up to date.


LISTS = {name: provider.station_list for name, provider in PROVIDERS.items() if provider.station_list}
"""The path of each provider's station list."""

_DAY_S = 86_400


def stale_lists(database: Database, max_age_days: float, now: datetime) -> list[str]:
    """The providers whose lists are absent or old."""
    dates = {name: refreshed_at(database, name) for name in LISTS}
    return [name for name, date in dates.items() if not date or (now - date).total_seconds() > max_age_days * _DAY_S]


def refresh_list(pipeline: Pipeline, client: Client, *, patient: bool) -> int:
    """Download and keep one provider's list, and count its stations. A SourceError leaves the old list in place."""

    def parse(body: bytes) -> list[Station]:
        entries = read_station_list(body, "reply")
        if entries[0].origin != client.name:
            raise ReadError(f"reply: not {client.name}'s station list")
        return entries

    entries = client.get(LISTS[client.name], parse, patient=patient)
    pipeline.update_catalogue(entries, client.name)
    return len(entries)
