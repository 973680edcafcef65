"""Check the chosen sources, build their clients and refresh their station lists."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from urllib.parse import urlsplit

from sondecast.db.database import Database
from sondecast.db.state import DatabaseRateLimitStore
from sondecast.db.stations import refreshed_at
from sondecast.db.url import DatabaseUrl
from sondecast.ingest.errors import ReadError
from sondecast.ingest.sources.client import Client
from sondecast.ingest.sources.model_files import ModelFileSettings
from sondecast.ingest.sources.region import Region
from sondecast.ingest.sources.registry import SOURCES
from sondecast.ingest.sources.spool import Spool
from sondecast.ingest.station_lists import read_station_list
from sondecast.models.errors import require
from sondecast.models.stations import Station
from sondecast.service.errors import UsageError
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings

LISTS = {name: source.station_list for name, source in SOURCES.items() if source.station_list}
"""The path of each provider's station list."""


def checked_sources(
    settings: Settings, given: Sequence[str], stations: Sequence[str] = (), cycle: datetime | None = None
) -> list[str]:
    """Return the sources' names in their standard spelling. Raise `UsageError` if a source cannot work as asked."""
    names = list(dict.fromkeys(name.lower().replace("-", "_") for name in given))
    if not names:
        raise UsageError(f"No source is set. Pass --source with one of {', '.join(SOURCES)}.")
    for name in names:
        if name not in SOURCES:
            raise UsageError(f'There is no source "{name}". Choose from {", ".join(SOURCES)}.')
        source, places = SOURCES[name], station_names(settings, name, stations)
        if source.needs_positions and not (places or region(settings, name)):
            has_fields = isinstance(settings.sources[name], ModelFileSettings)
            advice = f" For whole fields, set sources.{name}.region." if has_fields else ""
            raise UsageError(f"{name} needs a position. Pass --station to `run`, or set run.stations or sites.{advice}")
        if source.needs_stations and not places:
            raise UsageError(f"{name} gives one station at a time. Pass --station to `run`, or set run.stations.")
        if cycle and not source.runs_at(settings.sources[name], cycle):
            raise UsageError(
                f"--cycle {cycle:%Y-%m-%dT%HZ} is not a cycle of {name}: those are at 00, 06, 12 and 18 UTC. "
                "Only bufkit's hrrr and rap run every hour."
            )
        if source.extra:
            require(source.extra, source.extra)
    return names


def region(settings: Settings, source: str) -> Region | None:
    """Return the region for which the source's whole fields are fetched, or None if they are not."""
    chosen = settings.sources[source]
    return chosen.region if isinstance(chosen, ModelFileSettings) else None


def station_names(settings: Settings, source: str, stations: Sequence[str]) -> Sequence[str]:
    """Return the given stations or, if there are none, the stations and sites in the settings that suit the source."""
    return stations or [*settings.run.stations, *(settings.sites if SOURCES[source].needs_positions else ())]


def gives_only_fields(settings: Settings, source: str) -> bool:
    """Return whether the settings ask a source for whole fields, and for no column at a station or site."""
    return source in SOURCES and region(settings, source) is not None and not station_names(settings, source, ())


def uses_stations(settings: Settings, sources: Sequence[str], stations: Sequence[str]) -> bool:
    """Return whether a run uses the station lists. A model that is fetched only at named sites does not."""
    sites = {name.upper() for name in settings.sites}
    return any(
        SOURCES[source].kind == "observed"
        or any(name.upper() not in sites for name in station_names(settings, source, stations))
        for source in sources
        if SOURCES[source].kind != "reports"
    )


def client(name: str, settings: Settings, database: Database) -> Client:
    """Build a source's client. It shares its rate limit with all processes that use the database."""
    source, network = settings.sources[name], settings.network
    return Client(
        name,
        source,
        proxy=network.proxy.get_secret_value() if network.proxy else None,
        contact=network.contact,
        # The key includes the host, because a pause that the provider asked for does not apply to a mirror.
        rate_limit_store=DatabaseRateLimitStore(database, f"{name} at {urlsplit(source.base_url).hostname}"),
        spool=_spool(settings, str(database)),
    )


def sweep(settings: Settings, older_than: timedelta) -> None:
    """Delete this database's spooled replies that are older than the given age."""
    _spool(settings, str(DatabaseUrl.parse(settings.db))).sweep(older_than.total_seconds())


def _spool(settings: Settings, database: str) -> Spool:
    return Spool(settings.spool or settings.out / ".spool", database)


def stale_lists(database: Database, max_age_days: float, now: datetime) -> list[str]:
    """Return the names of the sources whose station lists are missing or old."""
    dates = {name: refreshed_at(database, name) for name in LISTS}
    return [name for name, date in dates.items() if not date or abs(now - date) > timedelta(days=max_age_days)]


def refresh_list(pipeline: Pipeline, client: Client, *, retry: bool) -> int:
    """Download and store a station list, and return its length. After a `SourceError` the old list remains."""

    def parse(body: bytes) -> list[Station]:
        entries = read_station_list(body, "reply")
        if entries[0].origin != client.name:
            raise ReadError(f"reply: not {client.name}'s station list")
        return entries

    entries = client.get(LISTS[client.name], parse, retry=retry)
    pipeline.update_catalogue(entries, client.name)
    return len(entries)
