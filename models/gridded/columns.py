"""Hold the columns of air over a part of a grid, and interpolate along them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sondecast.models import thermo
from sondecast.models.arrays import AnyArray, Index, Mask
from sondecast.models.constants import FOOT


@dataclass(frozen=True)
class Columns:
    """A model's fields, as arrays of levels by points. Levels run from the ground upward.

    The points may have any shape. `pressure_hpa` only needs to broadcast to the others. Values under the ground may be
    NaN or extrapolated.
    """

    pressure_hpa: AnyArray
    height_m: AnyArray
    temperature_k: AnyArray
    u_m_s: AnyArray
    v_m_s: AnyArray
    specific_humidity: AnyArray | None = None

    def at(self, chosen: Mask) -> Self:
        """Return the columns at the chosen points, along one axis."""
        points = np.flatnonzero(chosen)

        def take(field: AnyArray) -> AnyArray:
            flat = field.reshape(len(field), -1)
            if flat.shape[1] == 1:
                return np.broadcast_to(flat.astype(self.height_m.dtype), (len(field), len(points)))
            return flat.take(points, axis=1)

        return type(self)(**{name: take(field) for name, field in vars(self).items() if field is not None})

    def lowest_in_air(self, ground_m: AnyArray | float = -np.inf) -> Index:
        """Return each column's first level that is above the ground and has a temperature and a wind."""
        known = ~np.isnan(self.height_m + self.temperature_k + self.u_m_s)
        first: Index = (known & ~(self.height_m < ground_m)).argmax(axis=0)
        return first

    def flight_level_height_m(self, flight_levels: AnyArray, lowest: Index) -> AnyArray:
        """Return the height of each flight level in each column of a flat array. It is NaN above the top level."""
        same_levels = self.pressure_hpa.strides[1] == 0
        altitude_m = thermo.pressure_altitude_m(self.pressure_hpa[:, :1] if same_levels else self.pressure_hpa)
        wanted_m = (100 * FOOT * np.asarray(flight_levels)).astype(self.height_m.dtype)[:, None]
        return Bracket(altitude_m, wanted_m, lowest).extend(self.height_m)


class Bracket:
    """The two levels around each wanted value of a rising coordinate, in arrays of levels by points.

    Levels below each point's `lowest` are not used. The result is NaN above the top level.
    """

    def __init__(self, coordinate: AnyArray, wanted: AnyArray, lowest: Index) -> None:
        count = np.zeros(np.broadcast_shapes(wanted.shape, coordinate.shape[1:]), dtype=np.uint8)
        # Counting from the top is not misled by levels under the ground, which may have no value.
        for level in coordinate[1:]:
            count += level >= wanted
        below = np.minimum(np.maximum(len(coordinate) - 1 - count, lowest), len(coordinate) - 2)
        self._points = len(lowest)
        self._index = below * self._points + np.arange(self._points)
        lower, upper = self._ends(np.broadcast_to(coordinate, (len(coordinate), self._points)))
        self._weight = (wanted - lower) / (upper - lower)
        self._weight[self._weight > 1] = np.nan

    def extend(self, field: AnyArray) -> AnyArray:
        """Interpolate a field, and continue its lowest gradient downward."""
        lower, upper = self._ends(field)
        return np.asarray(lower + self._weight * (upper - lower))

    def hold(self, field: AnyArray) -> AnyArray:
        """Interpolate a field, and continue its lowest value downward."""
        lower, upper = self._ends(field)
        return np.asarray(lower + np.maximum(self._weight, 0) * (upper - lower))

    def _ends(self, field: AnyArray) -> tuple[AnyArray, AnyArray]:
        flat = field.ravel()
        return flat.take(self._index), flat[self._points :].take(self._index)
