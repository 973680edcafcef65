"""Estimate the eddy dissipation rate (EDR) at every flight level, and calibrate the estimate.

In the boundary layer, EDR comes from the similarity profile. Above it, shear is converted to EDR by the log-normal
mapping of Sharman and Pearson (2017).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.constants import KT_PER_1000FT
from sondecast.models.results import EDR_METHODS, UNKNOWN
from sondecast.models.science import MOMENT_RANGES, Edr
from sondecast.models.segments import Interpolator, Segments

BAND_EDGES_FL = (100, 200, 450)
RESOLUTION_EDGES_M = (200, 600, 1200)
"""These divide slabs into calibration cells. A value exactly on an edge belongs to the lower cell."""
SHAPE = (len(BAND_EDGES_FL) + 1, len(RESOLUTION_EDGES_M) + 1)

# The mean and standard deviation of ln EDR that aircraft measure in each altitude band.
# No values are published above FL450, so the band below is used there too.
_AIRCRAFT_MEAN = np.array([[-2.248], [-2.578], [-2.953], [-2.953]])
_AIRCRAFT_SD = np.array([[0.4235], [0.557], [0.602], [0.602]])

_BLEND_FL = 40.0
_BLEND_LOG_RESOLUTION = 0.25
_MIN_SHEAR_KT_PER_1000FT = 0.5

_CLASS_THRESHOLDS = {
    "edr_class": (np.nextafter(0.10, 1), 0.20, 0.45),  # ICAO counts exactly 0.10 as nil.
    "edr_class_light": (0.13, 0.16, 0.36, 0.64),
    "edr_class_medium": (0.15, 0.20, 0.44, 0.79),
    "edr_class_heavy": (0.17, 0.24, 0.54, 0.96),
}

_MAPPED, _SIMILARITY = EDR_METHODS.index("mapped"), EDR_METHODS.index("similarity")
# The dissipation rate of a slab is averaged at these fractions of its depth.
_SAMPLE_FRACTIONS = (np.arange(6) + 0.5) / 6

MIN_SLABS = 300
MIN_SOUNDINGS = 30
"""The slabs of one sounding are correlated, so a calibration cell needs many soundings as well as many slabs."""
CALIBRATION_COLUMNS = ("sounding_id", "flight_level", "resolution_m", "shear_kt_per_1000ft")

_CELLS = SHAPE[0] * SHAPE[1]


def log_shear(shear_kt_per_1000ft: Array) -> Array:
    """Return ln of the shear [1/s].

    The shear is raised to at least 0.5 kt per 1000 ft, since winds in whole knots cannot tell that from zero.
    """
    return np.log(np.maximum(shear_kt_per_1000ft, _MIN_SHEAR_KT_PER_1000FT) * KT_PER_1000FT)


def calibration_cell(flight_level: Array, resolution_m: Array) -> Index:
    """Return the index of each slab's calibration cell in the lists of `science.edr`."""
    band, spacing = np.searchsorted(BAND_EDGES_FL, flight_level), np.searchsorted(RESOLUTION_EDGES_M, resolution_m)
    return band * SHAPE[1] + spacing


def mapped_edr(shear_kt_per_1000ft: Array, flight_level: Array, resolution_m: Array, edr: Edr) -> Array:
    """Convert shear to EDR [m^(2/3)/s].

    The result is as rare in aircraft measurements as the shear is among slabs of similar altitude and resolution.
    """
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
    """Return the lower of two neighbouring cells and the weight of the upper one.

    Cells are blended near their edges, so that EDR has no step there.
    """
    ramps = (edges[:, None] + [-half_width, half_width]).ravel()
    place = np.interp(x, ramps, np.arange(1, len(ramps) + 1) // 2)
    lower = np.minimum(place.astype(np.int64), len(edges) - 1)
    return lower, place - lower


def classes(edr: Array) -> dict[str, Index]:
    """Return ICAO's class of each EDR, and the Aviation Weather Center's class for each weight of aircraft."""
    unknown = np.isnan(edr)
    return {
        name: np.where(unknown, UNKNOWN, sum(edr >= at for at in thresholds))
        for name, thresholds in _CLASS_THRESHOLDS.items()
    }


@dataclass(frozen=True)
class BoundaryLayerDissipation:
    """The dissipation rate at each height up to zi, and whether each sounding's boundary layer is convective."""

    sounding_index: Index
    z_m: Array
    epsilon_m2_s3: Array
    convective: Mask


def columns(
    mapped: Array, sounding_index: Index, bottom_m: Array, top_m: Array, dissipation: BoundaryLayerDissipation
) -> dict[str, NDArray[Any]]:
    """Return the EDR, its method and its classes for slabs between these heights above ground.

    A slab that is wholly inside a convective boundary layer takes the profile's EDR, because mixing has removed the
    shear there. The profile does not include the shear at zi or in a nocturnal jet. So any other slab that the profile
    reaches takes the greater of the profile's EDR and the `mapped` one.
    """
    profile = Interpolator(
        Segments(dissipation.sounding_index, len(dissipation.convective)),
        dissipation.z_m,
        np.ones(len(dissipation.z_m), dtype=bool),
    )
    rows = np.flatnonzero((bottom_m < profile.highest[sounding_index]) & ~np.isnan(top_m))
    soundings, zi = sounding_index[rows], profile.highest[sounding_index[rows]]
    heights = bottom_m[rows, None] + _SAMPLE_FRACTIONS * (np.minimum(top_m[rows], zi) - bottom_m[rows])[:, None]
    epsilon = profile.locate(np.repeat(soundings, len(_SAMPLE_FRACTIONS)), heights.ravel(), hold=True)(
        dissipation.epsilon_m2_s3
    )
    from_profile = np.cbrt(epsilon.reshape(heights.shape).mean(axis=1))

    mixed = dissipation.convective[soundings] & (top_m[rows] <= zi)
    use_profile = ~np.isnan(from_profile) & (mixed | (from_profile > mapped[rows]))
    edr, method = mapped.copy(), np.where(np.isnan(mapped), UNKNOWN, _MAPPED)
    edr[rows[use_profile]], method[rows[use_profile]] = from_profile[use_profile], _SIMILARITY
    return {"edr": edr, "edr_method": method, **classes(edr)}


class Moments:
    """The running mean and standard deviation of ln shear in each calibration cell, in the order of `science.edr`."""

    def __init__(self) -> None:
        self.slabs, self.soundings = np.zeros(_CELLS, dtype=np.int64), np.zeros(_CELLS, dtype=np.int64)
        self._sum, self._squares = np.zeros(_CELLS), np.zeros(_CELLS)

    def add(self, guidance: pd.DataFrame) -> None:
        """Add rows of `cat_guidance`. All the rows of a sounding must come in the same call."""
        sounding, level, resolution, shear = guidance[list(CALIBRATION_COLUMNS)].dropna().to_numpy(dtype=float).T
        cell, value = calibration_cell(level, resolution), log_shear(shear)
        self.slabs += np.bincount(cell, minlength=_CELLS)
        self.soundings += np.bincount(np.unique(sounding.astype(np.int64) * _CELLS + cell) % _CELLS, minlength=_CELLS)
        self._sum += np.bincount(cell, value, _CELLS)
        self._squares += np.bincount(cell, value**2, _CELLS)

    @property
    def mean(self) -> Array:
        return self._sum / np.maximum(self.slabs, 1)

    @property
    def sd(self) -> Array:
        return np.sqrt(np.maximum(self._squares / np.maximum(self.slabs, 1) - self.mean**2, 0))

    @property
    def enough(self) -> Mask:
        """Whether each cell has enough slabs and soundings."""
        return (self.slabs >= MIN_SLABS) & (self.soundings >= MIN_SOUNDINGS)

    @property
    def usable(self) -> Mask:
        """Whether each cell has enough samples, and a mean and spread that are plausible for real air."""
        usable = self.enough
        for name, values in self._by_setting().items():
            low, high = MOMENT_RANGES[name]
            usable &= (values >= low) & (values <= high)
        return usable

    def applied_to(self, edr: Edr) -> Edr:
        """Return the settings with the new moments in every usable cell."""
        mean, sd = (
            tuple(np.where(self.usable, values.round(3), getattr(edr, name)).tolist())
            for name, values in self._by_setting().items()
        )
        return replace(edr, log_shear_mean=mean, log_shear_sd=sd)

    def _by_setting(self) -> dict[str, Array]:
        return {"log_shear_mean": self.mean, "log_shear_sd": self.sd}
