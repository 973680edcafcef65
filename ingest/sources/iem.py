"""Observations from the Iowa Environmental Mesonet: the contiguous United States, about an hour after the cycle.

The rest of the United States and Canada are added from IGRA on Mondays.
"""

from __future__ import annotations

import re
from datetime import datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING

from sondecast.ingest.errors import ReadError
from sondecast.ingest.sources.base import Download, FetchResult, Query, Source
from sondecast.ingest.sources.checks import read_observations
from sondecast.ingest.sources.settings import BaseUrl, DueAfter, Interval, Retries, SourceSettings, Timetable

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client

_ID = r"[A-Z][A-Z0-9]{3}"
_BACKFILL_DONE_HOUR = 15  # UTC on Monday; the job starts at 02 in Iowa
_IGRA_DELAY = timedelta(days=2)


class IemSettings(SourceSettings):
    base_url: BaseUrl = "https://mesonet.agron.iastate.edu"
    min_interval_s: Interval = 120  # the Crawl-delay of its robots.txt
    due_after_min: DueAfter = 80  # it loads a cycle 70 minutes after the hour
    retries: Retries = 5  # a cycle is one request, and each try costs two minutes

    def timetable(self, cycle: datetime) -> Timetable:
        """Ask after the one load of a cycle, and after the Monday backfill.

        If IGRA may not have the cycle yet on the first Monday, the second Monday is tried too.
        """
        due = self.due_at(cycle)
        mondays = [] if self.is_set("cutoff_min") else [_next_backfill(due), _next_backfill(cycle + _IGRA_DELAY)]
        return Timetable([due], grows=self.is_set("poll_min", "cutoff_min"), revisits=mondays)


def _next_backfill(after: datetime) -> datetime:
    monday = after.replace(hour=_BACKFILL_DONE_HOUR, minute=0, second=0) - timedelta(days=after.weekday())
    return monday if monday > after else monday + timedelta(weeks=1)


def _plan(settings: IemSettings, query: Query, client: Client) -> list[Download]:
    """Plan a single request, because a second one would have to wait two minutes."""
    path = f"/json/raob.py?ts={query.cycle:%Y%m%d%H%M}"
    if len(query.by_key) == 1:
        ((key, station),) = query.by_key.items()
        ids = query.ids_like(_ID, station)
        # A station that has moved has several ids, and only the reply for all stations shows which was in use.
        if len(ids) == 1:
            return [Download(key, [key], partial(_get, client, f"{path}&station={ids[0]}", query, key))]
    return [Download(None, [], partial(_get, client, path, query, None))]


def _get(client: Client, path: str, query: Query, key: str | None) -> FetchResult:
    read = partial(read_observations, query, key)
    return FetchResult(client.get(path, read, is_absent=lambda status, body: status == 200 and not body))


def _probe(settings: IemSettings, query: Query, client: Client) -> str:
    """Ask for one level of all stations, since any single station may have missed its launch."""

    def read(body: bytes) -> str:
        if not (count := len(re.findall(rb'"profile"\s*:\s*\[\s*\{', body))):
            raise ReadError("reply: it has no soundings")
        return f"soundings for {query.cycle:%Y-%m-%dT%HZ}, {count} in all"

    return client.get(f"/json/raob.py?ts={query.cycle:%Y%m%d%H%M}&pressure=500", read)


IEM = Source(
    "iem",
    "observed",
    IemSettings,
    _plan,
    description="Iowa Environmental Mesonet: the contiguous United States, and days later Canada and the other states.",
    needs_lists=lambda query: not all(query.ids_like(_ID, station) for station in query.by_key.values()),
    station_list="/geojson/network.py?network=RAOB",
    probe=_probe,
)
