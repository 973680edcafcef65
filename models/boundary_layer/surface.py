"""Choose the surface beneath each sounding, from the settings, the data, the map and the air."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sondecast.models import terrain
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.boundary_layer.constants import SEA_ICE_Z0_M
from sondecast.models.constants import ZERO_CELSIUS
from sondecast.models.results import SURFACES, UNKNOWN
from sondecast.models.science import Science
from sondecast.models.soundings import Soundings

LAND, SNOW, WATER, SEA_ICE, ICE_SHEET, DESERT = range(len(SURFACES))
FROZEN = (SNOW, SEA_ICE, ICE_SHEET)

# Roughness length [m], albedo and wetness. NaN means that the value follows from the weather.
_USUAL = {
    "land": (0.1, 0.2, np.nan),
    "snow": (0.01, 0.7, 1.0),  # bushes, fences and buildings stand out of the snow
    "water": (np.nan, 0.06, np.nan),
    "sea_ice": (SEA_ICE_Z0_M, 0.8, 1.0),
    "ice_sheet": (SEA_ICE_Z0_M, 0.8, 1.0),  # both are snow that the wind has packed
    "desert": (0.01, 0.3, 0.1),
}
_Z0_M, _ALBEDO, _WETNESS = np.array([_USUAL[name] for name in SURFACES]).T
_IGRA_PLATFORMS = {"ZZV": "water", "ZZXUAICE": "sea_ice"}


@dataclass(frozen=True)
class SurfaceProperties:
    """The ground, ice or water beneath each sounding.

    `z0_m` over water, `wetness` and `sea_temperature_k` are NaN where they are to be estimated later.
    """

    surface: Index
    z0_m: Array
    albedo: Array
    wetness: Array
    sea_temperature_k: Array

    @classmethod
    def from_soundings(cls, soundings: Soundings, air_k: Array, warmest_k: Array, science: Science) -> Self:
        """Take each value from the sounding, else the station's setting, else the general setting, else an estimate.

        `air_k` is the temperature at the ground, and `warmest_k` is the highest in the lowest kilometre.
        """
        which, stations = pd.factorize(soundings.column("station_id"))

        def setting(station: str, name: str) -> object:
            own = getattr(science.stations.get(station), name, None)
            return getattr(science.surface, name) if own is None else own

        def number(name: str, usual: Array | float) -> Array:
            values = np.array([setting(station, name) for station in stations], dtype=float)[which]
            return np.where(np.isnan(values), usual, values)

        sea_k, z0_m = soundings.column("sea_temperature_k"), soundings.column("z0_m")
        sea_k = np.where(np.isnan(sea_k), number("sea_temperature_k", np.nan), sea_k)
        chosen = _codes(np.array([setting(station, "type") for station in stations], dtype=object))[which]
        platform = _codes([_platform(station) for station in stations])[which]
        reported = np.where(platform == UNKNOWN, _codes(soundings.column("surface_type")), platform)
        surface = np.where(chosen == UNKNOWN, _likely_surface(soundings, reported, sea_k, air_k, warmest_k), chosen)
        return cls(
            surface=surface,
            z0_m=np.where(np.isnan(z0_m), number("z0_m", _Z0_M[surface]), z0_m),
            albedo=number("albedo", _ALBEDO[surface]),
            wetness=number("wetness", _WETNESS[surface]),
            sea_temperature_k=sea_k,
        )


def _codes(names: ArrayLike) -> Index:
    """Return the place of each name in `SURFACES`, or UNKNOWN."""
    words = np.asarray(names, dtype=object)
    return np.select([words == name for name in SURFACES], list(range(len(SURFACES))), UNKNOWN)


def _platform(station_id: str) -> str:
    return next((surface for start, surface in _IGRA_PLATFORMS.items() if station_id.startswith(start)), "")


_HIGHEST_ISLAND_M = 500.0  # a higher station is above the sea's air, or its position is wrong
_OPEN_WATER_K = ZERO_CELSIUS - 1  # sea water among ice is colder than this
_SNOW_LATITUDE, _WINTER_SNOW_LATITUDE = 45.0, 60.0
_SNOW_AIR_K, _LOW_LATITUDE_SNOW_AIR_K = ZERO_CELSIUS - 5, ZERO_CELSIUS - 12


def _likely_surface(soundings: Soundings, reported: Index, sea_k: Array, air_k: Array, warmest_k: Array) -> Index:
    """Judge the surface from the map and the air, within what the data report.

    A model knows its own snow and sea ice. A ship reports only that it is at sea, and may lie in the ice.
    """
    latitude, longitude = soundings.column("latitude"), soundings.column("longitude")
    unreported = reported == UNKNOWN
    ship = (reported == WATER) & (soundings.column("model") == "")
    ice_sheet, desert = terrain.is_ice_sheet(latitude, longitude), terrain.is_desert(latitude, longitude)
    at_sea = terrain.is_sea(latitude, longitude) & ~(soundings.column("elevation_m") > _HIGHEST_ISLAND_M)
    frozen_sea = _is_frozen_sea(latitude, longitude, air_k)
    # A clear night chills the air at the ground anywhere, so snow needs a whole air mass well below freezing.
    snowy = warmest_k < np.where(np.abs(latitude) >= _SNOW_LATITUDE, _SNOW_AIR_K, _LOW_LATITUDE_SNOW_AIR_K)
    # Near the poles the snow lies all winter, also when mild air flows over the cold air at the ground.
    snowy |= (np.abs(latitude) >= _WINTER_SNOW_LATITUDE) & (air_k < _SNOW_AIR_K)
    first_that_holds = [
        (ship & frozen_sea & ~(sea_k > _OPEN_WATER_K), SEA_ICE),
        ((reported == SNOW) & ice_sheet, ICE_SHEET),
        ((reported == LAND) & desert, DESERT),
        (~unreported, reported),
        (~np.isnan(sea_k), WATER),
        (ice_sheet, ICE_SHEET),
        (at_sea & frozen_sea, SEA_ICE),
        (at_sea, WATER),
        (desert, DESERT),
        (snowy, SNOW),
    ]
    cases, surfaces = zip(*first_that_holds, strict=True)
    return np.asarray(np.select(cases, surfaces, LAND))


_SEA_ICE_LATITUDE, _SEA_ICE_AIR_K = 55.0, ZERO_CELSIUS - 5
_PACK_LATITUDE, _PACK_AIR_K = 75.0, ZERO_CELSIUS + 3
# Warm currents keep these seas open under the coldest air. Each has its south, north, west and east edge.
_OPEN_SEAS = {
    "North Atlantic": (55, 63, -52, 10),
    "Norwegian and southern Barents Seas": (63, 75, -12, 45),
    "west of Svalbard": (75, 80, 3, 15),
    "Gulf of Alaska": (55, 61, -155, -130),
}


def _is_frozen_sea(latitude: Array, longitude: Array, air_k: Array) -> Mask:
    """Return whether a sea at this place would be frozen. Melting pack ice holds the summer air near 0 °C."""
    east = (longitude + 180) % 360 - 180
    always_open = np.any(
        [(latitude >= s) & (latitude <= n) & (east >= w) & (east <= e) for s, n, w, e in _OPEN_SEAS.values()], axis=0
    )
    winter_ice = (np.abs(latitude) >= _SEA_ICE_LATITUDE) & (air_k < _SEA_ICE_AIR_K)
    pack = (latitude >= _PACK_LATITUDE) & (air_k < _PACK_AIR_K)
    frozen: Mask = (winter_ice | pack) & ~always_open
    return frozen
