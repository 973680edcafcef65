"""Observations from NCEI's Integrated Global Radiosonde Archive: worldwide, with history, in one file per station."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING

from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.sources.base import Download, FetchResult, Query, Source
from sondecast.ingest.sources.checks import read_observations
from sondecast.ingest.sources.replies import ByteRange, NoData, Unchanged, is_not_found
from sondecast.ingest.sources.settings import (
    BaseUrl,
    Cutoff,
    Deadline,
    DueAfter,
    Interval,
    Poll,
    SourceSettings,
    Timetable,
)
from sondecast.models.soundings import Soundings

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client

_ID = r"[A-Z]{2}[IMVWX][A-Z0-9]{8}"
_LIST = "/igra2-station-list.txt"
_PASS_HOUR = 12  # UTC
_LIST_LAG = timedelta(days=60)  # early in a year, the list still gives the year before as an active station's last


class IgraSettings(SourceSettings):
    base_url: BaseUrl = "https://www.ncei.noaa.gov/pub/data/igra"
    min_interval_s: Interval = 1
    due_after_min: DueAfter = 2 * 24 * 60
    poll_min: Poll = 24 * 60  # its files change once a day
    cutoff_min: Cutoff = 24 * 60
    deadline_s: Deadline = 900  # a station's whole record is one file

    def timetable(self, cycle: datetime) -> Timetable:
        """Make a cycle wait for the next daily pass, because the same files hold every cycle."""
        due = self.due_at(cycle)
        wait_h = 0 if self.is_set("due_after_min") else (_PASS_HOUR - due.hour) % 24
        return Timetable([due + timedelta(hours=wait_h)])


def active(query: Query, until: datetime) -> list[str]:
    """Return the keys of the listed stations that may have reported between the query's cycle and `until`."""
    opened = (s for s in query.catalogue if (s.first_year or 0) <= until.year)
    years = {s.station_id: s.last_year for s in opened if s.last_year and query.ids_like(_ID, s.station_id)}
    since = min((query.cycle - _LIST_LAG).year, max(years.values(), default=0))
    return [key for key, last_year in years.items() if last_year >= since]


def file_paths(query: Query, station: str) -> list[str]:
    """Return the files that may hold the cycle, smallest first. Return none if the station has no IGRA id."""
    ids = query.ids_like(_ID, station)
    return [_path(ids[0], year) for year in [*_first_years(query), None]] if ids else []


def _first_years(query: Query) -> list[int]:
    """Return the years in which a station's recent file may begin, and after which it is named."""
    this_year = query.now.year
    if query.cycle.year < this_year - 1:
        return []
    return list(range(min(query.cycle.year, this_year), this_year - 3, -1))


def _path(igra_id: str, first_year: int | None) -> str:
    """Return the path of the recent file that begins in this year or, with no year, of the whole record."""
    if first_year is None:
        return f"/data/data-por/{igra_id}-data.txt.zip"
    return f"/data/data-y2d/{igra_id}-data-beg{first_year}.txt.zip"


def _stations(query: Query) -> dict[str, str]:
    return query.by_key or {key: key for key in active(query, query.cycle)}


def _needs_lists(query: Query) -> bool:
    stations = _stations(query).values()
    return not stations or not all(query.ids_like(_ID, station) for station in stations)


def _get(client: Client, path: str, read: Callable[[bytes], Soundings], query: Query, key: str) -> FetchResult:
    """Download one file. A scheduled pass asks for it only if it has changed since the last pass."""
    if not query.since:
        return FetchResult(client.get(path, read, is_absent=is_not_found).assign(file=path))
    try:
        soundings, version = client.get_if_changed(path, read, query.versions.get(key, ""))
    except Unchanged:
        return FetchResult(unchanged=True)
    return FetchResult(soundings.assign(file=path), version=version)


def _plan(settings: IgraSettings, query: Query, client: Client) -> list[Download]:
    years = _first_years(query)

    def get(key: str, igra_id: str) -> FetchResult:
        read = partial(read_observations, query, key, many_cycles=True)
        for year in [*years, None]:
            try:
                result = _get(client, _path(igra_id, year), read, query, key)
            except (NoData, NoSoundings):
                continue
            if year:
                # All recent files usually begin in the same year, so try this one first for the next station.
                years.remove(year)
                years.insert(0, year)
            return result
        raise NoData

    ids = {key: query.ids_like(_ID, station) for key, station in _stations(query).items()}
    return [Download(key, [key], partial(get, key, found[0]) if found else None) for key, found in ids.items()]


def _probe(settings: IgraSettings, query: Query, client: Client) -> str:
    def read(body: bytes) -> str:
        if not re.match(rf"{_ID} +-?\d".encode(), body):
            raise ReadError("reply: it is not IGRA's station list")
        return "the start of its station list"

    return client.get_ranges(_LIST, [ByteRange(0, 1024)], lambda body, ranges: read(body))


IGRA = Source(
    "igra",
    "observed",
    IgraSettings,
    _plan,
    description="NCEI's IGRA: the world, and history.",
    needs_lists=_needs_lists,
    station_list=_LIST,
    probe=_probe,
    many_cycles=True,
)
