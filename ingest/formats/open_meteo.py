"""Read Open-Meteo's JSON: hourly forecasts on pressure levels for one or more places, in the units that it states."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.formats.base import Format
from sondecast.models import thermo
from sondecast.models.arrays import Array, Mask
from sondecast.models.boundary_layer.fluxes import BUOYANCY_OF_LATENT_HEAT
from sondecast.models.constants import CP_DRY, FOOT, KNOT, ZERO_CELSIUS
from sondecast.models.cycles import Times
from sondecast.models.soundings import Soundings

Units = Mapping[str, tuple[float, float]]
"""For each unit, the factor and the offset that convert it to our unit."""

_TEMPERATURE: Units = {"°C": (1, ZERO_CELSIUS), "°F": (5 / 9, ZERO_CELSIUS - 32 * 5 / 9)}
_SPEED: Units = {"m/s": (1, 0), "km/h": (1 / 3.6, 0), "kn": (KNOT, 0), "mp/h": (0.44704, 0), "mph": (0.44704, 0)}
_LENGTH: Units = {"m": (1, 0), "ft": (FOOT, 0)}
_FLUX: Units = {"W/m²": (1, 0)}
_COLUMNS: Mapping[str, tuple[str, str, Units]] = {  # name in the reply, height of its surface value, units
    "temperature_k": ("temperature", "2m", _TEMPERATURE),
    "dewpoint_k": ("dew_point", "2m", _TEMPERATURE),
    "relative_humidity_pct": ("relative_humidity", "2m", {"%": (1, 0)}),
    "wind_speed_m_s": ("wind_speed", "10m", _SPEED),
    "wind_direction_deg": ("wind_direction", "10m", {"°": (1, 0)}),
}
_UPWARD = {"gfs": 1.0, "icon": -1.0}  # Open-Meteo keeps each model's own sign convention for fluxes
_ON_LEVEL = re.compile(r"[a-z_]+?_(\d{1,4})hPa(?:_(\w+))?")
_OLD_SPELLING = re.compile(r"^(dew|relative|wind)(?=[a-z])")


def recognises(document: Document) -> bool:
    return re.match(r'\s*\[?\s*\{[^{}]*"(generationtime_ms|hourly_units|hourly)"\s*:', document.head_text) is not None


def parse(document: Document) -> Iterator[Soundings]:
    yield read(document.text(), document.name)


def read(text: str, name: str, model: str = "") -> Soundings:
    """Parse a reply. It does not give the run time, so its first hour is used.

    A reply names its models only if it has several. Otherwise the name comes from `model`.
    """
    try:
        # Open-Meteo writes an unknown elevation as nan, which is not valid JSON.
        reply = json.loads(re.sub(r":\s*nan\b", ":null", text))
    except (ValueError, RecursionError) as error:
        raise ReadError(f"{name}: the JSON is cut off or damaged. Fetch or copy it again.") from error
    try:
        places = reply if isinstance(reply, list) else [reply]
        soundings = Soundings.concat([_soundings(s) for place in places for s in _series(place, name, model)])
    except ReadError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise ReadError(f"{name}: not hourly values as Open-Meteo writes them. Fetch or copy it again.") from error
    if not len(soundings):
        raise NoSoundings(f"{name}: every value on pressure levels is null. Try another time or model.")
    return soundings


@dataclass(frozen=True)
class _Series:
    """The hourly values of one model at one place."""

    name: str
    place: Mapping[str, Any]
    model: str
    levels_hpa: list[int]  # from the ground up
    hourly: Mapping[str, Any]
    units: Mapping[str, Any]

    def values(self, variable: str, units: Units) -> Array:
        hours = len(self.hourly["time"])
        values = np.array(self.hourly.get(variable, [None] * hours), dtype=np.float64).reshape(hours)
        if np.isnan(values).all():
            return values
        if (unit := self.units.get(variable)) not in units:
            stated = f'is in "{unit}"' if unit else "has no unit"
            raise ReadError(f"{self.name}: {variable} {stated}. Fetch it again in one of {', '.join(units)}.")
        factor, offset = units[str(unit)]
        return np.where(np.isfinite(values), values * factor + offset, np.nan)

    def on_levels(self, variable: str, units: Units) -> Array:
        return np.column_stack([self.values(f"{variable}_{level}hPa", units) for level in self.levels_hpa])

    def number(self, key: str) -> float:
        value = np.nan if self.place.get(key) is None else float(self.place[key])
        return value if np.isfinite(value) else np.nan

    def times(self) -> Times:
        """Return the times in UTC. Unix times are always UTC, whichever time zone was requested."""
        times: Times = np.array(self.hourly["time"], dtype="datetime64[s]")
        if not (times.astype("datetime64[Y]") < np.datetime64("3000")).all() or (times < np.datetime64("1800")).any():
            raise ReadError(f"{self.name}: the times are not ISO 8601 or Unix seconds. Fetch it again in one of these.")
        is_local = any(isinstance(time, str) for time in self.hourly["time"])
        times -= np.timedelta64(int(self.place.get("utc_offset_seconds", 0)) if is_local else 0, "s")
        return times


def _series(place: Mapping[str, Any], name: str, model: str) -> Iterator[_Series]:
    found = [match for key in place.get("hourly", {}) if (match := _ON_LEVEL.fullmatch(key))]
    if not found:
        raise ReadError(f"{name}: has no hourly values on pressure levels. Request, for example, temperature_500hPa.")
    levels_hpa = sorted({int(match[1]) for match in found}, reverse=True)
    for model_suffix in dict.fromkeys(match[2] or "" for match in found):
        hourly, units = (
            {_OLD_SPELLING.sub(r"\1_", key.removesuffix(f"_{model_suffix}")): value for key, value in table.items()}
            for table in (place["hourly"], place.get("hourly_units", {}))
        )
        yield _Series(name, place, model_suffix or model, levels_hpa, hourly, units)


def _soundings(series: _Series) -> Soundings:
    times, elevation_m = series.times(), series.number("elevation")
    aloft = {column: series.on_levels(variable, units) for column, (variable, _, units) in _COLUMNS.items()}
    ground = {column: series.values(f"{variable}_{z}", units) for column, (variable, z, units) in _COLUMNS.items()}
    has_level, has_ground = (~np.isnan(list(values.values())).all(axis=0) for values in (aloft, ground))
    aloft["height_m"] = series.on_levels("geopotential_height", _LENGTH)
    aloft["pressure_hpa"] = np.broadcast_to(np.array(series.levels_hpa, dtype=np.float64), has_level.shape)
    ground["height_m"] = np.full(len(times), elevation_m)
    ground["pressure_hpa"] = series.values("surface_pressure", {"hPa": (1, 0)})
    aloft["surface"], ground["surface"] = np.zeros(has_level.shape), np.ones(len(times))

    keep = np.column_stack([has_ground, has_level & _above_ground(aloft, ground)])
    placed = keep[:, 1:].any(axis=1)
    heat_flux_k_m_s, latent_w_m2 = _fluxes(series, ground)
    soundings = Soundings.build(
        keep.sum(axis=1),
        {column: np.column_stack([ground[column], aloft[column]])[keep] for column in aloft},
        source="open_meteo",
        model=series.model or "open-meteo",
        valid_time=times,
        run_time=times[0] if len(times) else times,
        latitude=series.number("latitude"),
        longitude=series.number("longitude"),
        elevation_m=elevation_m,
        zi_m=series.values("boundary_layer_height", _LENGTH),
        heat_flux_k_m_s=heat_flux_k_m_s,
        latent_heat_w_m2=latent_w_m2,
        reject_reason=np.where(placed, "", "no level is known to be above ground: ask for geopotential_height too"),
    )
    return soundings.take(np.flatnonzero(np.any(has_level, axis=1)))  # hours past the model's range are all null


def _above_ground(aloft: Mapping[str, Array], ground: Mapping[str, Array]) -> Mask:
    """Return which levels are known to be above the ground. Levels below it also hold realistic numbers."""
    over_m = aloft["height_m"] - ground["height_m"][:, None]
    over_hpa = ground["pressure_hpa"][:, None] - aloft["pressure_hpa"]
    known_above = np.logical_or.accumulate((over_m > 0) | (over_hpa > 0), axis=1)
    above: Mask = known_above & ~(over_m <= 0) & ~(over_hpa <= 0)
    return above


def _fluxes(series: _Series, ground: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the upward kinematic virtual heat flux and latent heat flux, or NaN if the model's sign is unknown."""
    sign = next((sign for family, sign in _UPWARD.items() if family in series.model.split("_")), np.nan)
    sensible, latent = (sign * series.values(f"{kind}_heat_flux", _FLUX) for kind in ("sensible", "latent"))
    with np.errstate(all="ignore"):
        density = thermo.density_kg_m3(ground["pressure_hpa"], ground["temperature_k"])
        return (sensible + BUOYANCY_OF_LATENT_HEAT * np.nan_to_num(latent)) / (density * CP_DRY), latent


FORMATS = (Format("Open-Meteo JSON", recognises, parse),)
