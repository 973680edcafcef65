"""Compute distances and paths on great circles.

Positions are unit vectors, so the date line and the poles need no special care.
"""

import numpy as np
from numpy.typing import ArrayLike

from sondecast.models.arrays import Array
from sondecast.models.constants import EARTH_RADIUS_M

RADIUS_NM = EARTH_RADIUS_M / 1852


def vectors(latitude: ArrayLike, longitude: ArrayLike) -> Array:
    """Return unit vectors for positions in degrees. The last axis holds x, y and z."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def position(vector: Array) -> tuple[float, float]:
    """Return the latitude and longitude of a vector, in degrees."""
    x, y, z = vector
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))


def distances_nm(some: Array, others: Array) -> Array:
    """Return the distance [nautical miles] from each vector of `some` (rows) to each of `others` (columns)."""
    return np.asarray(RADIUS_NM * np.arccos(np.clip(some @ others.T, -1, 1)))


def between(start: Array, end: Array, fractions: Array) -> Array:
    """Return the points at these fractions of the shorter arc. Its ends must not be the same or opposite."""
    angle = np.arccos(np.clip(start @ end, -1, 1))
    weights = np.sin(np.stack([1 - fractions, fractions], axis=-1) * angle) / np.sin(angle)
    return np.asarray(weights @ np.stack([start, end]))
