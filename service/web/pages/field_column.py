"""Read the column of a forecast field above one place. The map, the search and the station pages all show this one."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sondecast.db.field_files import FieldFile
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.gridded.cross_section import on_levels, underground
from sondecast.service.products.headline import Aircraft, Headline

_VARIABLES = ("edr", "edr_shear", "edr_mountain_wave", "edr_convective")

CONFIDENCE = "high"
"""A field has no confidence of its own, so its values are taken as they are."""


@dataclass(frozen=True)
class ForecastCell:
    """One level of a forecast column. `storm` is the turbulence that is expected inside convective cloud."""

    air: Headline
    storm: Headline
    below_ground: bool


@dataclass(frozen=True)
class FieldColumn:
    """The EDR and its parts at each flight level, at the grid point that is nearest to a place."""

    flight_levels: Index
    values: dict[str, Array]
    surface_altitude_m: Array

    @classmethod
    def read(cls, field: FieldFile, latitude: float, longitude: float) -> Self:
        found = field.at([latitude], [longitude], _VARIABLES)
        return cls(field.flight_levels, {name: found[name][:, 0] for name in _VARIABLES}, found["surface_altitude"])

    def on_levels(self, wanted: Index) -> Self:
        """Return the column at other flight levels."""
        values = {name: on_levels(own[:, None], self.flight_levels, wanted)[:, 0] for name, own in self.values.items()}
        return type(self)(wanted, values, self.surface_altitude_m)

    @property
    def causes(self) -> NDArray[Any]:
        wave_is_stronger = self.values["edr_mountain_wave"] > np.nan_to_num(self.values["edr_shear"])
        return np.where(wave_is_stronger, "mountain_wave", "shear")

    @property
    def below_ground(self) -> Mask:
        """Whether the ground explains that a level has no value."""
        return underground(self.flight_levels, self.surface_altitude_m)[:, 0] & np.isnan(self.values["edr"])

    def cells(self, aircraft: Aircraft) -> dict[int, ForecastCell]:
        """Return the classes of each flight level for one weight of aircraft."""
        causes, below_ground = self.causes.tolist(), self.below_ground.tolist()
        return {
            level: ForecastCell(
                Headline.of(self.values["edr"][row], causes[row], CONFIDENCE, aircraft),
                Headline.of(self.values["edr_convective"][row], None, CONFIDENCE, aircraft),
                below_ground[row],
            )
            for row, level in enumerate(self.flight_levels.tolist())
        }
