"""Observations from the University of Wyoming, one per request. It may not welcome robots, so it is never a default."""

from __future__ import annotations

import re
from functools import partial
from typing import TYPE_CHECKING
from urllib.parse import quote, urlencode

import numpy as np

from sondecast.ingest.errors import ReadError
from sondecast.ingest.sources.base import Download, FetchResult, Query, Source
from sondecast.ingest.sources.checks import REPLY, check_position, read_reply, select_requested
from sondecast.ingest.sources.replies import NoData
from sondecast.ingest.sources.settings import BaseUrl, DueAfter, Interval, Poll, SourceSettings
from sondecast.models.soundings import Soundings

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client


class WyomingSettings(SourceSettings):
    base_url: BaseUrl = "https://weather.arcc.uwyo.edu"
    min_interval_s: Interval = 10
    due_after_min: DueAfter = 180
    poll_min: Poll = 180


def _plan(settings: WyomingSettings, query: Query, client: Client) -> list[Download]:
    ids = {key: _id(query, station) for key, station in query.by_key.items()}
    return [
        Download(key, [key], partial(_get, client, query, key, name) if name else None) for key, name in ids.items()
    ]


def _id(query: Query, station: str) -> str | None:
    """Return the station's WMO number or three-letter id, which are the ids that Wyoming accepts."""
    if re.fullmatch(r"[A-Z]{3}", station):
        return station
    ids = query.ids_like(r"\d{5}", station) or [icao[1:] for icao in query.ids_like(r"K[A-Z]{3}", station)]
    return ids[0] if ids else None


def _path(query: Query, name: str) -> str:
    parameters = {"datetime": f"{query.cycle:%Y-%m-%d %H:%M:%S}", "id": name, "type": "TEXT:CSV"}
    return f"/wsgi/sounding?{urlencode(parameters, quote_via=quote)}"


def _get(client: Client, query: Query, key: str, name: str) -> FetchResult:
    return FetchResult(client.get(_path(query, name), partial(_read, query, key), is_absent=_is_absent))


def _is_absent(status: int, body: bytes) -> bool:
    # Any other 404 means that the service has moved. That must not look like a station that did not launch.
    return (status == 404 and b"Unable to retrieve" in body) or (status == 200 and b"Can't get" in body)


def _read(query: Query, key: str, body: bytes) -> Soundings:
    """Read and check a reply. It names no station and no nominal time, so these are taken from the query."""
    raw = read_reply(body)
    ids = raw.column("station_id")
    raw = raw.assign(station_id=np.where(np.isin(ids, ["", REPLY]), key, ids))
    requested = select_requested(raw, query, key)
    check_position(raw, query, key)
    # A reply that is cut off still parses. All rows have the same width, so a short last row shows the cut.
    if not body.endswith(b"\n") and len({len(row) for row in body.splitlines()[-2:]}) > 1:
        raise ReadError(f"{REPLY}: it is cut off in the middle of a row")
    return requested.assign(valid_time=query.cycle64)


def _probe(settings: WyomingSettings, query: Query, client: Client) -> str:
    which = f"sounding of 72357 for {query.cycle:%Y-%m-%dT%HZ}"
    try:
        client.get(_path(query, "72357"), read_reply, is_absent=_is_absent)
    except NoData:
        return f"its usual message that it has no {which}"
    return f"the {which}"


WYOMING = Source(
    "wyoming",
    "observed",
    WyomingSettings,
    _plan,
    description="University of Wyoming: named stations only.",
    needs_stations=True,
    probe=_probe,
    fetch_once=True,
    needs_lists=lambda query: not all(_id(query, station) for station in query.by_key.values()),
)
