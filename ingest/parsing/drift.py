"""Compare the reported wind with the drift of the balloon, which moves with the air."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sondecast.models.arrays import Array
from sondecast.models.segments import Segments

_METRES_PER_DEGREE = 111_195.0
_LEGS = 10  # a track is compared in long legs, so that the noise of single positions does not count
_MIN_STEPS = 4
_MIN_TRACK_M = 1000.0
_CLOSE = 0.9  # the mean cosine of the angle between wind and drift, where they agree
_LOOSE = 0.5
_CLEARLY_BETTER = 0.02
_SPEED_MISFIT = 0.1


class Agreement(Enum):
    """How the direction of the wind relates to the drift."""

    UNKNOWN = auto()  # the track is missing or too short
    AGREES = auto()
    OPPOSED = auto()
    MIRRORED_EAST = auto()  # they would agree if the longitude had the other sign
    MIRRORED_NORTH = auto()
    OPPOSED_OR_MIRRORED = auto()  # the track runs along a parallel or a meridian, where these look the same
    DISAGREES = auto()


class Comparison(NamedTuple):
    """The result for each sounding."""

    agreement: NDArray[np.object_]
    speed_ratio: Array  # wind speed divided by drift speed; NaN unless it is about the same all along the track


def compare(segments: Segments, u: Array, v: Array, latitude: Array, longitude: Array, seconds: Array) -> Comparison:
    """Compare wind [m/s] and drift for rows in time order."""
    rows = np.flatnonzero(~np.isnan(u + v + longitude + seconds) & (np.abs(latitude) < 85))
    known = segments.select(rows)
    u, v, latitude, longitude, seconds = (values[rows] for values in (u, v, latitude, longitude, seconds))
    leg = known.sounding_index * _LEGS + known.position * _LEGS // known.sizes[known.sounding_index]

    def by_leg(east: Array, north: Array) -> NDArray[np.complex128]:
        x, y = (np.bincount(leg, np.nan_to_num(part), segments.count * _LEGS) for part in (east, north))
        return np.reshape(x + 1j * y, (-1, _LEGS))

    east_deg = (longitude - known.previous(longitude) + 180) % 360 - 180
    drift = _METRES_PER_DEGREE * by_leg(east_deg * np.cos(np.radians(latitude)), latitude - known.previous(latitude))
    step_s = seconds - known.previous(seconds)
    wind_run = by_leg(step_s * (u + known.previous(u)) / 2, step_s * (v + known.previous(v)) / 2)
    track_m, run_m = np.abs(drift).sum(axis=1), np.abs(wind_run).sum(axis=1)
    usable = ((drift != 0).sum(axis=1) >= _MIN_STEPS) & (track_m > _MIN_TRACK_M) & (run_m > 0)

    with np.errstate(invalid="ignore", divide="ignore"):
        weight = np.abs(drift * wind_run).sum(axis=1)
        along = (drift * wind_run.conj()).real.sum(axis=1) / weight
        mirrored_north = (drift * wind_run).real.sum(axis=1) / weight
        ratio = run_m / track_m
        misfit = np.abs(np.abs(wind_run) - ratio[:, None] * np.abs(drift)).sum(axis=1) / run_m
    opposed, mirrored = -along, np.abs(mirrored_north)
    rules = {
        Agreement.UNKNOWN: ~usable,
        Agreement.OPPOSED: (opposed > _CLOSE) & (opposed > mirrored + _CLEARLY_BETTER),
        Agreement.OPPOSED_OR_MIRRORED: (opposed > _CLOSE) & (mirrored < opposed + _CLEARLY_BETTER),
        Agreement.AGREES: along > _CLOSE,
        Agreement.MIRRORED_EAST: -mirrored_north > _CLOSE,
        Agreement.MIRRORED_NORTH: mirrored_north > _CLOSE,
        Agreement.DISAGREES: along < _LOOSE,
    }
    first_rule = np.argmax([*rules.values(), np.ones_like(usable)], axis=0)
    agreement = np.array([*rules, Agreement.AGREES], dtype=object)[first_rule]
    return Comparison(agreement, np.where(usable & (misfit < _SPEED_MISFIT), ratio, np.nan))
