"""Pilot reports from the Aviation Weather Center (AWC) as they come, and later from the archive of IEM."""

from __future__ import annotations

import math
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Annotated, NamedTuple

import pandas as pd
from pydantic import Field

from sondecast.ingest.pireps import files
from sondecast.ingest.sources.base import Query, Source
from sondecast.ingest.sources.replies import NoData
from sondecast.ingest.sources.settings import BaseUrl, DueAfter, Interval, Poll, Retries, SourceSettings

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client

REPLY_LIMIT = 400
"""The AWC sends at most this many reports in one reply, and does not say that there were more."""

_MOST_REQUESTS = 100  # for one period, so that a server that ignores the box is not asked without end
_Path = Annotated[str, Field(pattern=r"^/[^?#\s]*$")]


class PirepSettings(SourceSettings):
    base_url: BaseUrl = "https://aviationweather.gov"
    min_interval_s: Interval = 1  # it allows 100 requests a minute
    due_after_min: DueAfter = Field(default=120, description="Minutes for which late reports are awaited.")
    poll_min: Poll = Field(default=15, description="Minutes between two requests for the newest reports.")
    retries: Retries = 5  # a poll is usually one request, and the next poll asks for the same reports again
    path: _Path = Field(default="/api/data/pirep", description="Path of the reports at `base_url`.")
    archive_path: _Path = Field(
        default="/cgi-bin/request/gis/pireps.py", description="Path of the archive at `sources.iem.base_url`."
    )
    archive_every_h: float = Field(
        default=6, ge=0, le=168, description="Hours between two requests to IEM's archive; 0 for none."
    )


class Delivery(NamedTuple):
    """The reports of one period, and whether the provider's limit may have kept some back."""

    reports: pd.DataFrame
    cut_off: bool = False


class _Box(NamedTuple):
    south: float
    west: float
    north: float
    east: float

    def halves(self) -> list[_Box]:
        """Divide the box across its longer side."""
        if self.east - self.west >= self.north - self.south:
            middle = (self.west + self.east) / 2
            return [self._replace(east=middle), self._replace(west=middle)]
        middle = (self.south + self.north) / 2
        return [self._replace(north=middle), self._replace(south=middle)]


_WORLD = _Box(-90, -180, 90, 180)


def from_awc(settings: PirepSettings, client: Client, start: datetime, end: datetime) -> Delivery:
    """Fetch the reports of a period. A box whose reply reaches the limit is asked for again in two halves."""
    boxes = [_WORLD]
    tables: list[pd.DataFrame] = []
    while boxes and len(tables) < _MOST_REQUESTS:
        box = boxes.pop(0)
        tables.append(_get(client, _awc_path(settings, box, start, end)))
        if len(tables[-1]) >= REPLY_LIMIT:
            boxes += box.halves()
    return Delivery(pd.concat(tables).drop_duplicates(ignore_index=True), cut_off=bool(boxes))


def from_archive(settings: PirepSettings, client: Client, start: datetime, end: datetime) -> Delivery:
    """Fetch the reports of a period in one request. Give IEM's client, so that its crawl delay is shared."""
    period = f"sts={start:%Y-%m-%dT%H:%MZ}&ets={end:%Y-%m-%dT%H:%MZ}"
    return Delivery(_get(client, f"{settings.archive_path}?{period}&fmt=csv"))


def _awc_path(settings: PirepSettings, box: _Box, start: datetime, end: datetime) -> str:
    hours = math.ceil((end - start) / timedelta(hours=1))
    corners = ",".join(f"{degrees:g}" for degrees in box)
    return f"{settings.path}?format=json&bbox={corners}&age={hours}&date={end:%Y-%m-%dT%H:%M:%SZ}"


def _get(client: Client, path: str) -> pd.DataFrame:
    def parse(body: bytes) -> pd.DataFrame:
        return pd.concat(list(files.reports(body)) or [files.no_reports()], ignore_index=True)

    try:
        return client.get(path, parse, is_absent=lambda status, body: status == 204, cache=False)
    except NoData:
        return files.no_reports()


def _probe(settings: PirepSettings, query: Query, client: Client) -> str:
    reports = _get(client, _awc_path(settings, _WORLD, query.now - timedelta(hours=1), query.now))
    return f"pilot reports of the last hour: {len(reports)}"


PIREPS = Source(
    "pireps",
    "reports",
    PirepSettings,
    lambda settings, query, client: [],  # Reports belong to no cycle, and are fetched by period.
    description="Pilot reports from the Aviation Weather Center and IEM's archive, to score the guidance.",
    needs_lists=lambda query: False,
    runs_at=lambda settings, time: True,
    probe=_probe,
)
