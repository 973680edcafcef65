"""Look up the height and relief of the ground, and tell sea, ice sheet and desert from other land, at any position.

The values come from a packaged table, which `terrain.md` describes and credits.
"""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sondecast.models.arrays import Array, Index, Mask, floats

STEPS = {"height_m": 25.0, "relief_m": 25.0, "across_deg": 10.0, "slope_ratio": 0.1}
"""The table holds each quantity in one byte, as a multiple of its step."""

MISSING = 255


@dataclass(frozen=True)
class Terrain:
    """The ground around some positions. A value is NaN without a position, and where the table does not know the ice.

    Attributes
    ----------
    height_m
        The mean height of a cell of half a degree. The sea counts as 0.
    relief_m
        Twice the standard deviation of the height within a square of 110 km.
    across_deg
        The bearing across the ridges, from 0 to 180: it is 90 for a ridge that runs from north to south.
    slope_ratio
        The slope along the ridges divided by the slope across them: 0 for a long ridge, and 1 for round hills.
    """

    height_m: Array
    relief_m: Array
    across_deg: Array
    slope_ratio: Array

    @classmethod
    def at(cls, latitude: ArrayLike, longitude: ArrayLike) -> Self:
        """Look up positions in degrees north and east, of any shape."""
        row, column, known = _cells(latitude, longitude, len(_table("height_m")))
        codes = {name: _table(name)[row, column] for name in STEPS}
        return cls(**{name: np.where(known & (c != MISSING), c * STEPS[name], np.nan) for name, c in codes.items()})

    def relief_along_m(self, bearing_deg: Array) -> Array:
        """Return the relief that a wind along this bearing meets: all of it across the ridges, and less along them."""
        angle = np.radians(bearing_deg - self.across_deg)
        relief: Array = self.relief_m * np.hypot(np.cos(angle), self.slope_ratio * np.sin(angle))
        return relief


def is_sea(latitude: ArrayLike, longitude: ArrayLike) -> Mask:
    """Return whether each position is at sea or on an island of under about 1000 km².

    Lakes, the water within about 10 km of a coast, and unknown positions are not sea.
    """
    return _is_marked("sea", latitude, longitude)


def is_ice_sheet(latitude: ArrayLike, longitude: ArrayLike) -> Mask:
    """Return whether each position is on polar land ice, where no month is warmer than 0 °C (Köppen's class EF)."""
    return _is_marked("ice_sheet", latitude, longitude)


def is_desert(latitude: ArrayLike, longitude: ArrayLike) -> Mask:
    """Return whether each position has the climate of a hot or cold desert (Köppen's class BW)."""
    return _is_marked("desert", latitude, longitude)


def _is_marked(mask: str, latitude: ArrayLike, longitude: ArrayLike) -> Mask:
    bits = _table(mask)
    row, column, known = _cells(latitude, longitude, len(bits))
    marked: Mask = known & ((bits[row, column // 8] >> (7 - column % 8)) & 1 == 1)
    return marked


def _cells(latitude: ArrayLike, longitude: ArrayLike, rows: int) -> tuple[Index, Index, Mask]:
    """Return the row and column in a grid that starts at 90° N, 180° W, and whether the position is valid."""
    north, east = floats(latitude), floats(longitude)
    known = (np.abs(north) <= 90) & np.isfinite(east)
    row = np.floor((90 - np.where(known, north, 0)) * rows / 180).astype(np.int64)
    column = np.floor((180 + np.where(known, east, 0)) * rows / 180).astype(np.int64)
    return np.minimum(row, rows - 1), column % (2 * rows), known


@cache
def _table(name: str) -> NDArray[np.uint8]:
    with files("sondecast.models").joinpath("terrain.npz").open("rb") as file, np.load(file) as tables:
        codes: NDArray[np.uint8] = tables[name]
    return codes
