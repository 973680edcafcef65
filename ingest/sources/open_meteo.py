"""Model soundings from Open-Meteo: a global model's latest run at any position. Free for non-commercial use only."""

from __future__ import annotations

import json
import re
from datetime import UTC, datetime, timedelta
from functools import partial
from http import HTTPStatus
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple
from urllib.parse import urlencode

import numpy as np
from pydantic import Field, SecretStr, field_validator, model_validator

from sondecast.ingest.errors import ReadError
from sondecast.ingest.formats import open_meteo as reply_format
from sondecast.ingest.options import Location
from sondecast.ingest.sources.base import Download, FetchResult, Query, Source
from sondecast.ingest.sources.checks import REPLY, check_distance, minute, select_leads, wrong_reply
from sondecast.ingest.sources.replies import Reply, SourceError
from sondecast.ingest.sources.settings import LOWER_CASE_LIST, BaseUrl, DueAfter, Interval, Leads, SourceSettings

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client


class _Model(NamedTuple):
    """What a model itself has. Open-Meteo answers for other levels and hours too, but it interpolates them."""

    folder: str  # of its meta.json
    levels_hpa: tuple[int, ...]
    leads_h: tuple[int, ...]
    boundary_layer: tuple[str, ...]


_FLUXES = ("sensible_heat_flux", "latent_heat_flux")
_MODELS = {
    # GFS is also offered every 25 hPa. But temperatures aloft are rounded to as much as 0.5 K, which would move the
    # Richardson number of so thin a layer. Near the ground they are rounded to 0.1 K.
    "gfs_global": _Model(
        "ncep_gfs025",
        (1000, 975, 950, 925, *range(900, 50, -50), 70, 50),
        (*range(120), *range(120, 385, 3)),
        (*_FLUXES, "boundary_layer_height"),
    ),
    "icon_global": _Model(
        "dwd_icon",
        (1000, 950, 925, 900, 850, 800, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50),
        (*range(78), *range(78, 181, 3)),
        _FLUXES,
    ),
    "ecmwf_ifs025": _Model(
        "ecmwf_ifs025",
        (1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 50),
        (*range(0, 144, 3), *range(144, 361, 6)),
        (),
    ),
}
_ON_LEVELS = ("temperature", "relative_humidity", "wind_speed", "wind_direction", "geopotential_height")
_NEAR_GROUND = ("surface_pressure", "temperature_2m", "dew_point_2m", "wind_speed_10m", "wind_direction_10m")
_DAY_H = 24
_ROLLOUT = timedelta(minutes=10)  # the time that a new run takes to reach all of Open-Meteo's servers
_CUSTOMER_URL = "https://customer-api.open-meteo.com"
_QUOTA_PERIODS_S = {b"Minutely": 60, b"Hourly": 3600, b"Daily": 86_400}
_RENEWAL_S = 60  # a quota is renewed within the first minute of its period


class OpenMeteoSettings(SourceSettings):
    base_url: BaseUrl = "https://api.open-meteo.com"
    min_interval_s: Interval = 3  # a site of GFS counts as 13 calls, of the 600 a minute that are free
    due_after_min: DueAfter = 360
    models: Annotated[list[Literal["gfs_global", "icon_global", "ecmwf_ifs025"]], LOWER_CASE_LIST] = Field(
        default=["gfs_global"], min_length=1, description="Any of gfs_global, icon_global and ecmwf_ifs025."
    )
    leads_h: Leads = Field(default=[], description="Forecast hours to store; the model's own up to 24, if empty.")
    api_key: SecretStr | None = Field(
        default=None, description=f"Key of a subscription, kept secret; `base_url` is then {_CUSTOMER_URL} unless set."
    )

    @model_validator(mode="before")
    @classmethod
    def _use_customer_host(cls, values: Any) -> Any:
        return {"base_url": _CUSTOMER_URL, **values} if isinstance(values, dict) and values.get("api_key") else values

    @field_validator("api_key")
    @classmethod
    def _check_key(cls, key: SecretStr | None) -> SecretStr | None:
        # Such a key has only one spelling in an address, so it can always be found and hidden.
        if key and not re.fullmatch(r"[\w.~-]+", key.get_secret_value(), re.ASCII):
            raise ValueError("expected only letters, digits and the signs - _ . ~")
        return key

    def secret_parameters(self) -> dict[str, str]:
        return {"apikey": self.api_key.get_secret_value()} if self.api_key else {}

    def pause_s(self, reply: Reply, now: datetime) -> float:
        """Return the seconds until a spent quota is renewed. Only the reply's text says which quota it is."""
        if reply.status == HTTPStatus.TOO_MANY_REQUESTS:
            for word, period_s in _QUOTA_PERIODS_S.items():
                if word in reply.body:
                    return period_s - (now.timestamp() - _RENEWAL_S) % period_s + 1
        return 0.0


def _plan(settings: OpenMeteoSettings, query: Query, client: Client) -> list[Download]:
    return [
        Download(f"{model} at {key}", [key], partial(_get, settings, query, model, site, client))
        for model in settings.models
        for key, site in query.sites.items()
    ]


def _get(settings: OpenMeteoSettings, query: Query, model: str, site: Location, client: Client) -> FetchResult:
    leads_h = [lead_h for lead_h in settings.leads_h or range(_DAY_H + 1) if lead_h in _MODELS[model].leads_h]
    if not leads_h:
        raise SourceError("the model has none of the hours in sources.open_meteo.leads_h", permanent=True)
    run, note = _latest_run(client, query, model)
    if query.exact and run != query.cycle:
        return FetchResult(note=f"Open-Meteo has only the latest run of {model}, which is {run:%Y-%m-%dT%HZ}")
    path = _path(model, site, run + timedelta(hours=min(leads_h)), run + timedelta(hours=max(leads_h)))
    raw = client.get(path, lambda body: reply_format.read(body.decode(errors="replace"), REPLY, model))
    check_distance(raw, site.latitude, site.longitude)
    start = np.datetime64(run.replace(tzinfo=None), "s")
    soundings = select_leads(raw.assign(station_id=site.station_id, model=model, run_time=start), leads_h)
    if not len(soundings):
        raise wrong_reply(f"other hours, from {minute(raw.column('valid_time').min())}")
    if absent_h := sorted({*settings.leads_h} - {*leads_h}):
        note = "; ".join(filter(None, [note, f"{model} has no hour {', '.join(map(str, absent_h))}"]))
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


def _probe(settings: OpenMeteoSettings, query: Query, client: Client) -> str:
    """Ask for one value, which counts as one call and also tries the key."""
    model = settings.models[0]

    def read(body: bytes) -> str:
        if not re.search(rb'"temperature_500hPa"\s*:\s*\[\s*-?\d', body):
            raise ReadError(f"{REPLY}: it has no temperature at 500 hPa")
        return f"a forecast of {model}"

    parameters = {"latitude": 50, "longitude": 0, "models": model, "hourly": "temperature_500hPa", "forecast_hours": 1}
    return client.get(f"/v1/forecast?{urlencode(parameters)}", read)


OPEN_METEO = Source(
    "open_meteo",
    "model",
    OpenMeteoSettings,
    _plan,
    description="Open-Meteo: any place; free for non-commercial use only.",
    needs_positions=True,
    probe=_probe,
)
