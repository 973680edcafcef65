"""Model soundings from Open-Meteo: a global model's latest run at any position. Free for non-commercial use only."""

from __future__ import annotations

import json
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple
from urllib.parse import urlencode

import numpy as np
from pydantic import Field

from sondecast.ingest.errors import ReadError
from sondecast.ingest.formats import open_meteo as reply_format
from sondecast.ingest.options import Location
from sondecast.ingest.sources.base import Download, FetchResult, Query, Source
from sondecast.ingest.sources.checks import REPLY, check_distance, minute, select_leads, wrong_reply
from sondecast.ingest.sources.replies import SourceError
from sondecast.ingest.sources.settings import LOWER_CASE_LIST, BaseUrl, DueAfter, Interval, Leads, SourceSettings

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client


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
_ROLLOUT = timedelta(minutes=10)  # the time that a new run takes to reach all of Open-Meteo's servers


class OpenMeteoSettings(SourceSettings):
    base_url: BaseUrl = "https://api.open-meteo.com"
    min_interval_s: Interval = 3  # a site of GFS counts as 20 calls, of the 600 a minute that are free
    due_after_min: DueAfter = 360
    models: Annotated[list[Literal["gfs_global", "icon_global", "ecmwf_ifs025"]], LOWER_CASE_LIST] = Field(
        default=["gfs_global"], min_length=1, description="Any of gfs_global, icon_global and ecmwf_ifs025."
    )
    leads_h: Leads = Field(default=[], description="Forecast hours to store; every hour up to 24, if empty.")


def _plan(settings: OpenMeteoSettings, query: Query, client: Client) -> list[Download]:
    return [
        Download(f"{model} at {key}", [key], partial(_get, settings, query, model, site, client))
        for model in settings.models
        for key, site in query.sites.items()
    ]


def _get(settings: OpenMeteoSettings, query: Query, model: str, site: Location, client: Client) -> FetchResult:
    run, note = _latest_run(client, query, model)
    if query.exact and run != query.cycle:
        return FetchResult(note=f"Open-Meteo has only the latest run of {model}, which is {run:%Y-%m-%dT%HZ}")
    leads_h = settings.leads_h or list(range(_DAY_H + 1))
    path = _path(model, site, run + timedelta(hours=min(leads_h)), run + timedelta(hours=max(leads_h)))
    raw = client.get(path, lambda body: reply_format.read(body.decode(errors="replace"), REPLY, model))
    check_distance(raw, site.latitude, site.longitude)
    start = np.datetime64(run.replace(tzinfo=None), "s")
    soundings = select_leads(raw.assign(station_id=site.station_id, model=model, run_time=start), leads_h)
    if not len(soundings):
        raise wrong_reply(f"other hours, from {minute(raw.column('valid_time').min())}")
    return FetchResult(soundings, note=note)


def _latest_run(client: Client, query: Query, model: str) -> tuple[datetime, str]:
    """Return the run that Open-Meteo serves now, and a note for the operator. The run can change between two sites."""
    try:
        # A cached answer would label the values of a new run with the time of an old one.
        path = f"/data/{_MODELS[model].folder}/static/meta.json"
        run, available = client.get(path, _read_meta, cache=False)
    except SourceError as error:
        assumed = f"{query.cycle:%Y-%m-%dT%HZ}"
        return (
            query.cycle,
            f"the run of {model} is assumed to be {assumed}, because its meta.json could not be fetched: {error}",
        )
    if query.now < available + _ROLLOUT:
        return run, f"the {run:%Y-%m-%dT%HZ} run of {model} is minutes old, so values may still be the last run's"
    return run, "" if run == query.cycle else f"{model} is from its latest run, {run:%Y-%m-%dT%HZ}"


def _read_meta(body: bytes) -> tuple[datetime, datetime]:
    """Return the start time of the latest run, and the time when it became available."""
    try:
        meta = json.loads(body)
        run_s = meta["last_run_initialisation_time"]
        available_s = meta.get("last_run_availability_time") or run_s
        return datetime.fromtimestamp(run_s, UTC), datetime.fromtimestamp(available_s, UTC)
    except (ValueError, LookupError, TypeError, OverflowError, OSError, RecursionError) as error:
        raise ReadError("reply: it names no run") from error


def _path(model: str, site: Location, first: datetime, last: datetime) -> str:
    on_levels = [f"{name}_{level}hPa" for name in _ON_LEVELS for level in _MODELS[model].levels_hpa]
    parameters = {
        "latitude": site.latitude,
        "longitude": round((site.longitude + 180) % 360 - 180, 6),
        "models": model,
        # Ask for the model's own cell and terrain. By default, Open-Meteo prefers land and adjusts the 2 m values.
        "cell_selection": "nearest",
        "elevation": "nan",
        "start_hour": f"{first:%Y-%m-%dT%H:%M}",
        "end_hour": f"{last:%Y-%m-%dT%H:%M}",
        "timeformat": "unixtime",
        "wind_speed_unit": "ms",
        "hourly": ",".join([*_NEAR_GROUND, *_MODELS[model].boundary_layer, *on_levels]),
    }
    return f"/v1/forecast?{urlencode(parameters, safe=',:')}"


OPEN_METEO = Source(
    "open_meteo",
    "model",
    OpenMeteoSettings,
    _plan,
    description="Open-Meteo: any place; free for non-commercial use only.",
    needs_positions=True,
)
