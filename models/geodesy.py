"""Compute distances and paths on great circles.

Positions are unit vectors, so the date line and the poles need no special care.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from sondecast.models.arrays import Array
from sondecast.models.constants import EARTH_RADIUS_M
from sondecast.models.errors import SondecastError

RADIUS_NM = EARTH_RADIUS_M / 1852
MAX_POINTS = 100

_SAME_PLACE_NM = 0.01


class RouteError(SondecastError, ValueError):
    """A route cannot be flown as it was given, whatever data is stored."""


def vectors(latitude: ArrayLike, longitude: ArrayLike) -> Array:
    """Return unit vectors for positions in degrees. The last axis holds x, y and z."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def position(vector: Array) -> tuple[float, float]:
    """Return the latitude and longitude of a vector, in degrees."""
    latitude, longitude = positions(vector)
    return float(latitude), float(longitude)


def positions(vectors: Array) -> tuple[Array, Array]:
    """Return the latitudes and longitudes of vectors, in degrees."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def distances_nm(some: Array, others: Array) -> Array:
    """Return the distance [nautical miles] from each vector of `some` (rows) to each of `others` (columns)."""
    return np.asarray(RADIUS_NM * np.arccos(np.clip(some @ others.T, -1, 1)))


def between(start: Array, end: Array, fractions: Array) -> Array:
    """Return the points at these fractions of the shorter arc. Its ends must not be the same or opposite."""
    angle = np.arccos(np.clip(start @ end, -1, 1))
    weights = np.sin(np.stack([1 - fractions, fractions], axis=-1) * angle) / np.sin(angle)
    return np.asarray(weights @ np.stack([start, end]))


@dataclass(frozen=True)
class Leg:
    """The great circle between two waypoints. `start_nm` is the distance flown before it."""

    origin: str
    destination: str
    start: Array
    end: Array
    start_nm: float
    length_nm: float

    def at(self, fractions: Array) -> tuple[Array, Array]:
        """Return the distances flown [nautical miles] and the unit vectors at these fractions of the leg."""
        return self.start_nm + fractions * self.length_nm, between(self.start, self.end, fractions)


def legs(names: Sequence[str], places: Array) -> list[Leg]:
    """Join waypoints, given as names and unit vectors, by great circles. A repeated waypoint is passed over."""
    found, flown_nm = [], 0.0
    for (origin, start), (destination, end) in pairwise(zip(names, places, strict=True)):
        length_nm = float(distances_nm(start, end))
        if length_nm > np.pi * RADIUS_NM - 1:
            raise RouteError(
                f"{origin!r} and {destination!r} are on opposite sides of the earth: add a point between them"
            )
        if length_nm > _SAME_PLACE_NM:
            found.append(Leg(origin, destination, start, end, flown_nm, length_nm))
            flown_nm += length_nm
    if not found:
        raise RouteError("the route has no length: give two different points")
    return found
