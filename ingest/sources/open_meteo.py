"""Open-Meteo: the latest run of a global model at any place. It is free for non-commercial use only."""

import json
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import NamedTuple
from urllib.parse import urlencode

import numpy as np

from sondecast.ingest.errors import ReadError
from sondecast.ingest.formats import open_meteo as reply_format
from sondecast.ingest.options import Location
from sondecast.ingest.sources.base import Columns, ModelProvider, Part, WantedRun, at_leads, check_distance
from sondecast.ingest.sources.client import Client
from sondecast.ingest.sources.errors import SourceError
from sondecast.ingest.sources.settings import OpenMeteoSettings


class _Model(NamedTuple):
    folder: str  # of its meta.json
    levels_hpa: tuple[int, ...]
    boundary_layer: tuple[str, ...]


_USUAL_HPA = (1000, 975, 950, 925, 900, 850, 800, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50)
_FLUXES = ("sensible_heat_flux", "latent_heat_flux")
_MODELS = {
    "gfs_global": _Model("ncep_gfs025", (*range(1000, 75, -25), 70, 50), (*_FLUXES, "boundary_layer_height")),
    "icon_global": _Model("dwd_icon", _USUAL_HPA, _FLUXES),
    "ecmwf_ifs025": _Model("ecmwf_ifs025", tuple(p for p in _USUAL_HPA if p not in (975, 950, 900, 800, 70)), ()),
}
_ON_LEVELS = ("temperature", "relative_humidity", "wind_speed", "wind_direction", "geopotential_height")
_NEAR_GROUND = ("surface_pressure", "temperature_2m", "dew_point_2m", "wind_speed_10m", "wind_direction_10m")
_DAY_H = 24
_SETTLING = timedelta(minutes=10)  # until all of its servers have a new run


def _plan(settings: OpenMeteoSettings, wanted: WantedRun) -> list[Part]:
    return [
        Part(f"{model} at {key}", [key], partial(_columns, settings, wanted, model, site))
        for model in settings.models
        for key, site in wanted.sites.items()
    ]


def _columns(settings: OpenMeteoSettings, wanted: WantedRun, model: str, site: Location, client: Client) -> Columns:
    run, note = _run(client, wanted, model)
    if wanted.exact and run != wanted.cycle:
        return Columns(note=f"Open-Meteo has only the latest run of {model}, which is {run:%Y-%m-%dT%HZ}")
    leads_h = settings.leads_h or list(range(_DAY_H + 1))
    path = _path(model, site, run + timedelta(hours=min(leads_h)), run + timedelta(hours=max(leads_h)))
    raw = client.get(path, lambda body: reply_format.read(body.decode(errors="replace"), "reply", model))
    check_distance(raw, site.latitude, site.longitude)
    start = np.datetime64(run.replace(tzinfo=None), "s")
    ours = at_leads(raw.assign(station_id=site.station_id, model=model, run_time=start), leads_h)
    if not len(ours):
        first = raw.column("valid_time").min().astype("datetime64[m]")
        raise SourceError(f"the reply is for other hours, from {first}Z, so it was not stored")
    return Columns(ours, note=note)


def _run(client: Client, wanted: WantedRun, model: str) -> tuple[datetime, str]:
    """The run that is being served, and what is to be said of it. It is asked for each site, as it may change."""
    try:
        # An old answer from the spool would put an old run's name on a new run's values.
        path = f"/data/{_MODELS[model].folder}/static/meta.json"
        run, available = client.get(path, _read_meta, perishable=True)
    except SourceError as error:
        assumed = f"{wanted.cycle:%Y-%m-%dT%HZ}"
        return wanted.cycle, f"the run of {model} is assumed to be {assumed}, as its meta.json was not had: {error}"
    if wanted.now < available + _SETTLING:
        return run, f"the {run:%Y-%m-%dT%HZ} run of {model} is minutes old, so values may still be the last run's"
    return run, "" if run == wanted.cycle else f"{model} is from its latest run, {run:%Y-%m-%dT%HZ}"


def _read_meta(body: bytes) -> tuple[datetime, datetime]:
    """When the latest run began, and when it became available."""
    try:
        meta = json.loads(body)
        run_s = meta["last_run_initialisation_time"]
        available_s = meta.get("last_run_availability_time") or run_s
        return datetime.fromtimestamp(run_s, UTC), datetime.fromtimestamp(available_s, UTC)
    except (ValueError, LookupError, TypeError, OverflowError, OSError, RecursionError) as error:
        raise ReadError("reply: it names no run") from error


def _path(model: str, site: Location, first: datetime, last: datetime) -> str:
    on_levels = [f"{name}_{level}hPa" for name in _ON_LEVELS for level in _MODELS[model].levels_hpa]
    query = {
        "latitude": site.latitude,
        "longitude": round((site.longitude + 180) % 360 - 180, 6),
        "models": model,
        # The model's own cell and ground; else it prefers land, and shifts 2 m values to a terrain map's height.
        "cell_selection": "nearest",
        "elevation": "nan",
        "start_hour": f"{first:%Y-%m-%dT%H:%M}",
        "end_hour": f"{last:%Y-%m-%dT%H:%M}",
        "timeformat": "unixtime",
        "wind_speed_unit": "ms",
        "hourly": ",".join([*_NEAR_GROUND, *_MODELS[model].boundary_layer, *on_levels]),
    }
    return f"/v1/forecast?{urlencode(query, safe=',:')}"


OPEN_METEO = ModelProvider("open_meteo", _plan)
