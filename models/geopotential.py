"""Geopotential height, in which every level is kept."""

import numpy as np

from sondecast.models.constants import GRAVITY
from sondecast.models.segments import Array


def height_m(altitude_m: Array, latitude: float) -> Array:
    """From geometric altitude, with normal gravity on the ellipsoid; at 45° if the latitude is unknown."""
    sine2 = np.sin(np.radians(latitude)) ** 2 if abs(latitude) <= 90 else 0.5
    gravity, radius_m = (
        9.780327 * (1 + 0.0052790 * sine2 + 0.0000233 * sine2**2),
        6378137 / (1.006803 - 0.006706 * sine2),
    )
    with np.errstate(all="ignore"):
        height: Array = gravity / GRAVITY * radius_m * altitude_m / (radius_m + altitude_m)
    return height
