"""The ground beneath each sounding."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sondecast.models.boundary_layer.weather import Weather
from sondecast.models.science import Science
from sondecast.models.segments import Array
from sondecast.models.soundings import Soundings

_Z0_M = 0.1
_ALBEDO = 0.2
_WETNESS_PER_HUMIDITY = 1.4


@dataclass(frozen=True)
class Site:
    z0_m: Array
    albedo: Array
    wetness: Array

    @classmethod
    def of(cls, soundings: Soundings, weather: Weather, science: Science) -> Self:
        """A value given with the sounding, else the station's setting, else the general one, else an estimate."""
        which, stations = pd.factorize(soundings.column("station_id"))

        def chosen(name: str) -> Array:
            own = np.array([getattr(science.stations.get(key), name, None) for key in stations], dtype=float)
            return first_known(own[which], np.array(getattr(science.surface, name), dtype=float))

        wetness = np.minimum(_WETNESS_PER_HUMIDITY * weather.relative_humidity, 1)
        return cls(
            z0_m=first_known(soundings.column("z0_m"), chosen("z0_m"), _Z0_M),
            albedo=first_known(chosen("albedo"), _ALBEDO),
            wetness=first_known(chosen("wetness"), wetness, 0.8),
        )


def first_known(best: Array, *others: Array | float) -> Array:
    for other in others:
        best = np.where(np.isnan(best), other, best)
    return best
