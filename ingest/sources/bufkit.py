"""Model soundings from Iowa State's BUFKIT archive: model levels at fixed sites, in one file per run and site."""

from __future__ import annotations

import re
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from sondecast.ingest.errors import ReadError
from sondecast.ingest.sources.base import Download, FetchResult, Query, Source
from sondecast.ingest.sources.checks import check_position, check_times, read_reply, select_leads, wrong_reply
from sondecast.ingest.sources.replies import ByteRange, NoData, is_not_found
from sondecast.ingest.sources.settings import (
    LOWER_CASE_LIST,
    BaseUrl,
    DueAfter,
    Interval,
    Leads,
    SourceSettings,
    Timetable,
)
from sondecast.models.cycles import is_cycle
from sondecast.models.soundings import Soundings
from sondecast.models.stations import is_wmo

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client

_HOURLY = ("hrrr", "rap")
# The archive states no delays. These are estimates from the end of each model's longest run.
_DELAY_MIN = {"rap": 105, "hrrr": 135, "nam": 210, "nam4km": 210, "gfs": 300}
_ID = r"[A-Z][A-Z0-9#]{2,3}"


class BufkitSettings(SourceSettings):
    base_url: BaseUrl = "https://mtarchive.geol.iastate.edu"
    min_interval_s: Interval = 1
    due_after_min: DueAfter = 360
    models: Annotated[list[Literal["hrrr", "rap", "nam", "nam4km", "gfs"]], LOWER_CASE_LIST] = Field(
        default=["hrrr", "rap", "gfs"], min_length=1, description="Any of hrrr, rap, nam, nam4km and gfs."
    )
    leads_h: Leads = Field(default=[], description="Forecast hours to store; all that a file has, if empty.")

    def timetable(self, cycle: datetime) -> Timetable:
        return Timetable([self.due_at(cycle, _DELAY_MIN[model]) for model in self.models])


def _models(settings: BufkitSettings, run: datetime) -> list[str]:
    return [model for model in settings.models if model in _HOURLY or is_cycle(run)]


def _plan(settings: BufkitSettings, query: Query, client: Client) -> list[Download]:
    return [
        Download(
            f"{model} at {station}",
            [key],
            partial(_get, settings, query, model, station, client) if _site_ids(query, station) else None,
            due=settings.due_at(query.cycle, _DELAY_MIN[model]),
        )
        for key, station in query.by_key.items()
        for model in _models(settings, query.cycle)
    ]


def _path(run: datetime, model: str, site: str) -> str:
    prefix = {"gfs": "gfs3", "nam": "namm" if run.hour % 12 else "nam"}.get(model, model)
    return f"/{run:%Y/%m/%d}/bufkit/{run:%H}/{model}/{prefix}_{site.lower().replace('#', '%23')}.buf"


def _site_ids(query: Query, station: str) -> list[str]:
    """Return the ids to try. The archive names some sites by their ICAO id, and some without its first letter."""
    ids = [*query.ids_like(_ID, station), *query.ids_like(_ID, query.key(station))]
    return list(dict.fromkeys([*ids, *(icao[1:] for icao in ids if re.fullmatch(r"K[A-Z]{3}", icao))]))


def _get(settings: BufkitSettings, query: Query, model: str, station: str, client: Client) -> FetchResult:
    ids = _site_ids(query, station)
    for site in ids:
        try:
            raw = client.get(_path(query.cycle, model, site), _read, is_absent=is_not_found)
        except NoData:
            continue
        check_times(raw.column("run_time")[raw.accepted], query.cycle64, "the run of ")
        _check_site(raw, query, station, ids)
        soundings = raw.assign(station_id=query.key(station), model=model, run_time=query.cycle64)
        return FetchResult(select_leads(soundings, settings.leads_h))
    raise NoData


def _read(body: bytes) -> Soundings:
    raw = read_reply(body)
    if b"SNPARM" not in body[:1024]:
        raise ReadError("reply: it is not a BUFKIT file")
    # A file that is cut off between two hours still parses. The surface table comes last, so it shows the cut.
    if b"YYMMDD/HHMM" not in body:
        raise ReadError("reply: it is cut off before its surface table")
    return raw


def _check_site(raw: Soundings, query: Query, station: str, ids: list[str]) -> None:
    """Refuse a reply for another site. GFS files give only a number, so the catalogue or the position must decide."""
    key, catalogue, usable = query.key(station), query.catalogue, raw.take(raw.accepted)
    for found in np.unique(usable.column("station_id")):
        if found in ids or query.key(found) == key or not found:
            continue
        listed = catalogue.get(key)
        has_position = listed is not None and listed.latitude is not None
        has_other_id = bool(query.ids_like(_ID, found))
        if re.fullmatch(_ID, found) or (not has_position and (has_other_id or (is_wmo(key) and is_wmo(found)))):
            raise wrong_reply(f"station {found}")
    check_position(usable, query, key)


def _probe(settings: BufkitSettings, query: Query, client: Client) -> str:
    model = settings.models[0]

    def read(body: bytes) -> str:
        if b"SNPARM" not in body:
            raise ReadError("reply: it is not a BUFKIT file")
        return f"the start of {model} at KDSM for {query.cycle:%Y-%m-%dT%HZ}"

    return client.get_ranges(_path(query.cycle, model, "KDSM"), [ByteRange(0, 1024)], lambda body, ranges: read(body))


BUFKIT = Source(
    "bufkit",
    "model",
    BufkitSettings,
    _plan,
    description="BUFKIT files of NOAA's models: fixed sites, mostly in North America.",
    needs_stations=True,
    probe=_probe,
    runs_at=lambda settings, time: bool(_models(settings, time)),
)
