"""The ground beneath each sounding."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sondecast.models.boundary_layer.ladder import HEIGHTS_M, RegularProfile
from sondecast.models.constants import ZERO_CELSIUS
from sondecast.models.results import SURFACES
from sondecast.models.science import Science
from sondecast.models.segments import Array, Index
from sondecast.models.soundings import Soundings

LAND, SNOW, WATER = range(len(SURFACES))

_Z0_M = np.array([0.1, 0.01, np.nan])  # that of water follows from the wind
_ALBEDO = np.array([0.2, 0.7, 0.06])
_SNOW_AIR_K = ZERO_CELSIUS - 5
_SNOW_LATITUDE = 45.0
_IGRA_PLATFORMS = {"ZZV": "water", "ZZXUAICE": "snow"}


@dataclass(frozen=True)
class SurfaceProperties:
    """`z0_m` over water, `wetness` and `sea_temperature_k` are NaN where they are left to be estimated."""

    surface: Index
    z0_m: Array
    albedo: Array
    wetness: Array
    sea_temperature_k: Array

    @classmethod
    def from_soundings(cls, soundings: Soundings, air: RegularProfile, science: Science) -> Self:
        """A value given with the sounding, else the station's setting, else the general one, else an estimate."""
        which, stations = pd.factorize(soundings.column("station_id"))

        def setting(station: str, name: str) -> object:
            own = getattr(science.stations.get(station), name, None)
            return getattr(science.surface, name) if own is None else own

        def number(name: str) -> Array:
            return np.array([setting(station, name) for station in stations], dtype=float)[which]

        sea = coalesce(soundings.column("sea_temperature_k"), number("sea_temperature_k"))
        chosen = np.array([setting(station, "type") or _platform(station) for station in stations], dtype=object)[which]
        named = np.where(chosen == "", soundings.column("surface_type"), chosen)
        surface = np.select(
            [*(named == name for name in SURFACES), ~np.isnan(sea), _frozen(air, soundings.column("latitude"))],
            [LAND, SNOW, WATER, WATER, SNOW],
            LAND,
        )
        return cls(
            surface=surface,
            z0_m=coalesce(soundings.column("z0_m"), number("z0_m"), _Z0_M[surface]),
            albedo=coalesce(number("albedo"), _ALBEDO[surface]),
            wetness=coalesce(number("wetness"), np.where(surface == SNOW, 1.0, np.nan)),
            sea_temperature_k=sea,
        )


def _platform(station_id: str) -> str:
    return next((surface for start, surface in _IGRA_PLATFORMS.items() if station_id.startswith(start)), "")


def _frozen(air: RegularProfile, latitude: Array) -> np.ndarray:
    """Snow is likely under an air mass that is well below freezing, which a frosty dawn alone is not."""
    warmest = air.temperature_k[:, HEIGHTS_M <= 1000].max(axis=1)
    frozen: np.ndarray = warmest < np.where(np.abs(latitude) >= _SNOW_LATITUDE, _SNOW_AIR_K, _SNOW_AIR_K - 7)
    return frozen


def coalesce(best: Array, *others: Array | float) -> Array:
    for other in others:
        best = np.where(np.isnan(best), other, best)
    return best
