"""Keeping the providers' station lists in the database up to date."""

from datetime import datetime

from sondecast.db.database import Database
from sondecast.db.stations import refreshed_at
from sondecast.ingest.errors import ReadError
from sondecast.ingest.sources.client import Client
from sondecast.ingest.sources.registry import PROVIDERS
from sondecast.ingest.station_lists import read_station_list
from sondecast.models.stations import Station
from sondecast.service.pipeline.storing import Pipeline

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
    pipeline.learn(entries, client.name)
    return len(entries)
