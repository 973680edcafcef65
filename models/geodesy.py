"""Positions as unit vectors, on which the date line and the poles are nothing special."""

import numpy as np
from numpy.typing import ArrayLike

from sondecast.models.arrays import Array
from sondecast.models.constants import EARTH_RADIUS_M

RADIUS_NM = EARTH_RADIUS_M / 1852


def vectors(latitude: ArrayLike, longitude: ArrayLike) -> Array:
    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def position(vector: Array) -> tuple[float, float]:
    x, y, z = vector
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))


def distances_nm(some: Array, others: Array) -> Array:
    """From each of `some` (rows) to each of `others` (columns)."""
    return np.asarray(RADIUS_NM * np.arccos(np.clip(some @ others.T, -1, 1)))


def between(start: Array, end: Array, fractions: Array) -> Array:
    """Points at these fractions of the shorter arc, whose ends must be neither the same nor opposite."""
    angle = np.arccos(np.clip(start @ end, -1, 1))
    weights = np.sin(np.stack([1 - fractions, fractions], axis=-1) * angle) / np.sin(angle)
    return np.asarray(weights @ np.stack([start, end]))
