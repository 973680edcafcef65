"""The weather at the ground, as far as a sounding shows it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sondecast.models import thermo, wind
from sondecast.models.column import Column
from sondecast.models.segments import Array, take_or_nan

NEAR_GROUND_M = 100.0
"""The highest that a level can be and still speak for the surface."""

ANEMOMETER_M = 10.0
_AT_GROUND_M = 5.0


@dataclass(frozen=True)
class SurfaceObservation:
    """One value for each sounding; NaN where nothing was reported near the ground."""

    pressure_hpa: Array
    temperature_k: Array
    dewpoint_k: Array
    theta_v_k: Array
    wind_direction_deg: Array
    wind_m_s: Array
    wind_height_m: Array

    @classmethod
    def from_soundings(cls, column: Column, z_m: Array) -> Self:
        """From the lowest reports. A surface wind is listed at the ground but measured on a mast."""
        near = z_m <= NEAR_GROUND_M
        air = column.segments.first(near & column.temperature_reported)
        mast = column.segments.first(near & column.wind_reported)
        u, v = take_or_nan(column.u_m_s, mast), take_or_nan(column.v_m_s, mast)
        return cls(
            pressure_hpa=take_or_nan(column.pressure_hpa, column.segments.first(near)),
            temperature_k=take_or_nan(column.temperature_k, air),
            dewpoint_k=take_or_nan(column.dewpoint_k, air),
            theta_v_k=take_or_nan(column.theta_v_k, air),
            wind_direction_deg=wind.direction_deg(u, v),
            wind_m_s=wind.speed(u, v),
            wind_height_m=np.where(take_or_nan(z_m, mast) <= _AT_GROUND_M, ANEMOMETER_M, take_or_nan(z_m, mast)),
        )

    @property
    def relative_humidity(self) -> Array:
        return thermo.vapour_pressure_hpa(self.dewpoint_k) / thermo.vapour_pressure_hpa(self.temperature_k)

    @property
    def density_kg_m3(self) -> Array:
        return thermo.density_kg_m3(self.pressure_hpa, self.theta_v_k * thermo.exner(self.pressure_hpa))
