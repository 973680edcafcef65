"""Cloud cover from the humidity profile."""

import numpy as np

from sondecast.models import thermo
from sondecast.models.column import Column
from sondecast.models.constants import ZERO_CELSIUS
from sondecast.models.segments import Array

_CRITICAL_HUMIDITY = 0.8
# Base, top, and the cover that a saturated level stands for: one ascent through cloud does not prove an overcast, and
# high cloud is thin. The first two were chosen at the Southern Great Plains site. Humid air at the ground is dew.
_DECKS = ((150, 2000, 0.85), (2000, 6000, 0.7), (6000, 13000, 0.4))


def cloud_fraction(column: Column, z_m: Array) -> Array:
    """Sundqvist's fraction in three decks that overlap at random; NaN with no humidity."""
    temperature = column.temperature_k
    over_water = thermo.vapour_pressure_hpa(temperature)
    saturation = np.where(temperature < ZERO_CELSIUS, thermo.ice_vapour_pressure_hpa(temperature), over_water)
    humidity = np.clip(thermo.vapour_pressure_hpa(column.dewpoint_k) / saturation, _CRITICAL_HUMIDITY, 1)
    cover = 1 - np.sqrt((1 - humidity) / (1 - _CRITICAL_HUMIDITY))
    decks = np.array(
        [
            share * column.segments.max(np.where((z_m >= base) & (z_m < top), cover, np.nan))
            for base, top, share in _DECKS
        ]
    )
    return np.where(np.isnan(decks[0]), np.nan, 1 - np.nanprod(1 - decks, axis=0))
