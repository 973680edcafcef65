"""Iowa State's archive of BUFKIT files: a model's own levels at fixed sites, one file for each run and site."""

import re
from datetime import datetime
from functools import partial

import numpy as np

from sondecast.ingest.errors import ReadError
from sondecast.ingest.reading import raw_batches
from sondecast.ingest.sources.base import Columns, ModelProvider, Part, WantedRun, at_leads, check_position, check_run
from sondecast.ingest.sources.client import Client, is_not_found
from sondecast.ingest.sources.errors import NoData, SourceError
from sondecast.ingest.sources.settings import BufkitSettings
from sondecast.models.soundings import Soundings
from sondecast.models.stations import is_wmo

_HOURLY = ("hrrr", "rap")
_ID = r"[A-Z][A-Z0-9#]{2,3}"


def _models(settings: BufkitSettings, run: datetime) -> list[str]:
    return [model for model in settings.models if model in _HOURLY or run.hour % 6 == 0]


def _plan(settings: BufkitSettings, wanted: WantedRun) -> list[Part]:
    return [
        Part(f"{model} at {station}", [key], partial(_columns, settings, wanted, model, station))
        for key, station in wanted.by_key.items()
        for model in _models(settings, wanted.cycle)
    ]


def _path(run: datetime, model: str, site: str) -> str:
    prefix = {"gfs": "gfs3", "nam": "namm" if run.hour % 12 else "nam"}.get(model, model)
    return f"/{run:%Y/%m/%d}/bufkit/{run:%H}/{model}/{prefix}_{site.lower().replace('#', '%23')}.buf"


def _site_ids(wanted: WantedRun, station: str) -> list[str]:
    """The archive has some sites under their ICAO id, and some without its first letter."""
    ids = [*wanted.ids_like(_ID, station), *wanted.ids_like(_ID, wanted.key(station))]
    return list(dict.fromkeys([*ids, *(icao[1:] for icao in ids if re.fullmatch(r"K[A-Z]{3}", icao))]))


def _columns(settings: BufkitSettings, wanted: WantedRun, model: str, station: str, client: Client) -> Columns:
    if not (ids := _site_ids(wanted, station)):
        return Columns(failure="no BUFKIT site is known for it; give the site's own id, such as KDSM", permanent=True)
    for site in ids:
        try:
            raw = client.get(_path(wanted.cycle, model, site), _read, is_absent=is_not_found)
        except NoData:
            continue
        check_run(raw.column("run_time")[raw.accepted], wanted)
        _check_site(raw, wanted, station, ids)
        ours = raw.assign(station_id=wanted.key(station), model=model, run_time=wanted.run)
        return Columns(at_leads(ours, settings.leads_h))
    raise NoData


def _read(body: bytes) -> Soundings:
    raw = Soundings.concat(list(raw_batches(body, name="reply")))
    if b"SNPARM" not in body[:1024]:
        raise ReadError("reply: it is not a BUFKIT file")
    # A file that is cut off between two hours still parses, but the surface table comes last.
    if b"YYMMDD/HHMM" not in body:
        raise ReadError("reply: it is cut off before its surface table")
    return raw


def _check_site(raw: Soundings, wanted: WantedRun, station: str, ids: list[str]) -> None:
    """GFS files give a number and no id, which only a station list or the position can tie to the site asked for."""
    key, catalogue, usable = wanted.key(station), wanted.catalogue, raw.take(raw.accepted)
    for found in np.unique(usable.column("station_id")):
        if found in ids or wanted.key(found) == key or not found:
            continue
        listed = catalogue.get(key)
        is_placed = listed is not None and listed.latitude is not None
        has_other_id = bool(wanted.ids_like(_ID, found))
        if re.fullmatch(_ID, found) or (not is_placed and (has_other_id or (is_wmo(key) and is_wmo(found)))):
            raise SourceError(f"the reply is for station {found}, so it was not stored")
    check_position(usable, wanted, key)


BUFKIT = ModelProvider(
    "bufkit", _plan, needs_positions=False, runs_at=lambda settings, time: bool(_models(settings, time))
)
