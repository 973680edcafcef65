"""One column of EDR from the ground up: the similarity profile within the boundary layer, mapped shear above it."""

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

# EDR from shear, by the log-normal mapping of Sharman and Pearson (2017), and the classes of EDR.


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


_MAPPED, _SIMILARITY = EDR_METHODS.index("mapped"), EDR_METHODS.index("similarity")
_POINTS = (np.arange(6) + 0.5) / 6


@dataclass(frozen=True)
class BoundaryLayerDissipation:
    """The rows of `turbulence_profiles`, which end at zi, and whether each sounding's layer is convective."""

    sounding_index: Index
    z_m: Array
    epsilon_m2_s3: Array
    convective: Mask


def columns(
    mapped: Array, sounding_index: Index, bottom_m: Array, top_m: Array, air: BoundaryLayerDissipation
) -> dict[str, NDArray[Any]]:
    """EDR, its method and its classes, for slabs between these heights above ground.

    The profile alone speaks for a slab inside a convective layer, where mixing has removed the shear. It knows nothing
    of shear at zi or of a night-time jet, so any other slab that it reaches needs both, and takes the greater.
    """
    profile = Interpolator(
        Segments(air.sounding_index, len(air.convective)), air.z_m, np.ones(len(air.z_m), dtype=bool)
    )
    rows = np.flatnonzero((bottom_m < profile.highest[sounding_index]) & ~np.isnan(top_m))
    whose, zi = sounding_index[rows], profile.highest[sounding_index[rows]]
    heights = bottom_m[rows, None] + _POINTS * (np.minimum(top_m[rows], zi) - bottom_m[rows])[:, None]
    epsilon = profile.locate(np.repeat(whose, len(_POINTS)), heights.ravel(), hold=True)(air.epsilon_m2_s3)
    similar = np.cbrt(epsilon.reshape(heights.shape).mean(axis=1))

    mixed = air.convective[whose] & (top_m[rows] <= zi)
    taken = ~np.isnan(similar) & (mixed | (similar > mapped[rows]))
    edr, method = mapped.copy(), np.where(np.isnan(mapped), UNKNOWN, _MAPPED)
    edr[rows[taken]], method[rows[taken]] = similar[taken], _SIMILARITY
    return {"edr": edr, "edr_method": method, **classes(edr)}


# The moments of ln shear that calibrate the EDR mapping, gathered a batch at a time.


LEAST_SLABS = 300
LEAST_SOUNDINGS = 30
"""The slabs of one ascent share its weather, so many slabs are not enough."""
NEEDED = ("sounding_id", "flight_level", "resolution_m", "shear_kt_per_1000ft")

_CELLS = SHAPE[0] * SHAPE[1]


class Moments:
    """One value for each cell, in the order of `science.edr`."""

    def __init__(self) -> None:
        self.slabs, self.soundings = np.zeros(_CELLS, dtype=np.int64), np.zeros(_CELLS, dtype=np.int64)
        self._sum, self._squares = np.zeros(_CELLS), np.zeros(_CELLS)

    def add(self, guidance: pd.DataFrame) -> None:
        """Count these rows of `cat_guidance`, which hold whole soundings."""
        sounding, level, resolution, shear = guidance[list(NEEDED)].dropna().to_numpy(dtype=float).T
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
        return (self.slabs >= LEAST_SLABS) & (self.soundings >= LEAST_SOUNDINGS)

    @property
    def usable(self) -> Mask:
        """Cells with enough samples, whose shear also varies as real air's does."""
        usable = self.enough
        for name, values in self._by_setting().items():
            low, high = MOMENT_RANGES[name]
            usable &= (values >= low) & (values <= high)
        return usable

    def applied_to(self, edr: Edr) -> Edr:
        """These settings, with every usable cell refitted."""
        mean, sd = (
            tuple(np.where(self.usable, values.round(3), getattr(edr, name)).tolist())
            for name, values in self._by_setting().items()
        )
        return replace(edr, log_shear_mean=mean, log_shear_sd=sd)

    def _by_setting(self) -> dict[str, Array]:
        return {"log_shear_mean": self.mean, "log_shear_sd": self.sd}
