"""EDR from shear, by the log-normal mapping of Sharman and Pearson (2017), and the classes of EDR."""

import numpy as np

from sondecast.models.constants import KT_PER_1000FT
from sondecast.models.results import UNKNOWN
from sondecast.models.science import Edr
from sondecast.models.segments import Array, Index

BAND_EDGES_FL = (100, 200, 450)
RESOLUTION_EDGES_M = (200, 600, 1200)
"""A value on an edge belongs to the band or class beneath it."""
SHAPE = (len(BAND_EDGES_FL) + 1, len(RESOLUTION_EDGES_M) + 1)

# Mean and standard deviation of ln EDR as aircraft measure it. None is published above FL450, so the last is repeated.
_AIRCRAFT_MEAN = np.array([[-2.248], [-2.578], [-2.953], [-2.953]])
_AIRCRAFT_SD = np.array([[0.4235], [0.557], [0.602], [0.602]])

_BLEND_FL = 40.0
_BLEND_LOG_RESOLUTION = 0.25
_LEAST_KT_PER_1000FT = 0.5

_ONSETS = {
    "edr_class": (np.nextafter(0.10, 1), 0.20, 0.45),  # ICAO's nil includes 0.10
    "edr_class_light": (0.13, 0.16, 0.36, 0.64),
    "edr_class_medium": (0.15, 0.20, 0.44, 0.79),
    "edr_class_heavy": (0.17, 0.24, 0.54, 0.96),
}


def log_shear(shear_kt_per_1000ft: Array) -> Array:
    """ln of the shear in 1/s. Zero has no logarithm, and winds in whole knots cannot tell it from half a knot."""
    return np.log(np.maximum(shear_kt_per_1000ft, _LEAST_KT_PER_1000FT) * KT_PER_1000FT)


def calibration_cell(flight_level: Array, resolution_m: Array) -> Index:
    """Each slab's place in the lists of `science.edr`."""
    band, spacing = np.searchsorted(BAND_EDGES_FL, flight_level), np.searchsorted(RESOLUTION_EDGES_M, resolution_m)
    return band * SHAPE[1] + spacing


def mapped_edr(shear_kt_per_1000ft: Array, flight_level: Array, resolution_m: Array, edr: Edr) -> Array:
    """The EDR that is as rare for aircraft as this shear is among slabs of like altitude and resolution."""
    slope = _AIRCRAFT_SD / np.reshape(edr.log_shear_sd, SHAPE)
    intercept = _AIRCRAFT_MEAN - slope * np.reshape(edr.log_shear_mean, SHAPE)
    band, upward = _blend(flight_level, np.array(BAND_EDGES_FL), _BLEND_FL)
    spacing, wider = _blend(np.log(np.fmax(resolution_m, 1)), np.log(RESOLUTION_EDGES_M), _BLEND_LOG_RESOLUTION)
    first, diagnostic = band * SHAPE[1] + spacing, log_shear(shear_kt_per_1000ft)

    def along_band(at: Index) -> Array:
        fine, coarse = (intercept.take(each) + slope.take(each) * diagnostic for each in (at, at + 1))
        result: Array = fine + wider * (coarse - fine)
        return result

    below, above = along_band(first), along_band(first + SHAPE[1])
    return np.exp(below + upward * (above - below))


def _blend(x: Array, edges: Array, half_width: float) -> tuple[Index, Array]:
    """The lower of two neighbouring cells and the weight of the upper, so that no edge shows as a step in EDR."""
    ramps = (edges[:, None] + [-half_width, half_width]).ravel()
    place = np.interp(x, ramps, np.arange(1, len(ramps) + 1) // 2)
    lower = np.minimum(place.astype(np.int64), len(edges) - 1)
    return lower, place - lower


def classes(edr: Array) -> dict[str, Index]:
    """ICAO's class, and the Aviation Weather Center's for each weight of aircraft."""
    unknown = np.isnan(edr)
    return {name: np.where(unknown, UNKNOWN, sum(edr >= at for at in onsets)) for name, onsets in _ONSETS.items()}
