"""Estimate the eddy dissipation rate (EDR) at every flight level, and calibrate the estimate.

EDR is the greatest of three parts: shear, mountain waves and the boundary layer. The part from shear is an index of
shear and Richardson number, mapped by its quantiles to the EDR that aircraft measure.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.cat import quantile_mapping
from sondecast.models.constants import KT_PER_1000FT
from sondecast.models.results import CAUSES, EDR_METHODS, UNKNOWN
from sondecast.models.science import Edr, plausible_quantiles
from sondecast.models.segments import Interpolator, Segments

MODEL_SPACINGS_M = (600, 1200, 2000)
"""The widest level spacing of each calibration for model columns. Wider spacings have none."""
SHAPE = (1 + len(MODEL_SPACINGS_M), len(quantile_mapping.BAND_TOPS_FL), len(quantile_mapping.NORMAL_SCORES))
"""The shape of `science.edr.shear_quantiles`: ascents and then each model spacing, by altitude band, by quantile."""

_BLEND_LOG_SPACING = 0.25
# Winds in whole knots cannot tell a weaker shear from zero.
_MIN_SHEAR_KT_PER_1000FT = 0.5
# Below 0.25 a layer is turbulent whatever its stability. Far above, the ratio is mostly the noise of weak shear.
_RICHARDSON_RANGE = (0.25, 20.0)
_RICHARDSON_POWER = 0.6
# The squared buoyancy frequency of the standard troposphere. In the stratosphere it errs on the rough side.
_STANDARD_N2_PER_S2 = 1.2e-4
# The first is light on ICAO's scale, and the second is less than moderate for every weight of aircraft.
_LEAST_IF_FORECAST, _MOST_IF_INTENSITY_N = 0.11, 0.15

MODERATE, SEVERE = 0.20, 0.45
_CLASS_THRESHOLDS = {
    "edr_class": (np.nextafter(0.10, 1), MODERATE, SEVERE),  # ICAO counts exactly 0.10 as nil.
    "edr_class_light": (0.13, 0.16, 0.36, 0.64),
    "edr_class_medium": (0.15, 0.20, 0.44, 0.79),
    "edr_class_heavy": (0.17, 0.24, 0.54, 0.96),
}

_MAPPED, _SIMILARITY = EDR_METHODS.index("mapped"), EDR_METHODS.index("similarity")
# The dissipation rate of a slab is averaged at these fractions of its depth.
_SAMPLE_FRACTIONS = (np.arange(6) + 0.5) / 6

MIN_SLABS = 1000
MIN_SOUNDINGS = 30
"""The slabs of one sounding are correlated, so a calibration cell needs many soundings as well as many slabs."""
CALIBRATION_COLUMNS = ("sounding_id", "flight_level", "resolution_m", "shear_kt_per_1000ft", "bulk_richardson")

_CELLS = SHAPE[0] * SHAPE[1]
_HISTOGRAM_EDGES = np.linspace(-10, 2, 6001)


def log_shear_index(shear_kt_per_1000ft: Array, bulk_richardson: Array) -> Array:
    """Return ln of the shear index S / RB^0.6, with S in 1/s. An unknown RB is that of standard stability."""
    shear = np.maximum(shear_kt_per_1000ft, _MIN_SHEAR_KT_PER_1000FT) * KT_PER_1000FT
    richardson = np.where(np.isnan(bulk_richardson), _STANDARD_N2_PER_S2 / shear**2, bulk_richardson)
    result: Array = np.log(shear) - _RICHARDSON_POWER * np.log(np.clip(richardson, *_RICHARDSON_RANGE))
    return result


def mapped_edr(log_index: Array, flight_level: Array, resolution_m: Array, is_model: Mask, edr: Edr) -> Array:
    """Convert the shear index to EDR [m^(2/3)/s].

    All ascents share one mapping, because a wide gap between their winds is itself a sign of calm air. A model's levels
    are fixed, and wider ones smooth the shear more, so its mapping depends on their spacing.
    """
    ascents, *models = np.reshape(edr.shear_quantiles, SHAPE)
    result = quantile_mapping.log_edr(log_index, flight_level, ascents)
    rows = np.flatnonzero(is_model & ~np.isnan(log_index))
    by_spacing = np.array([quantile_mapping.log_edr(log_index[rows], flight_level[rows], each) for each in models])
    finer, weight = quantile_mapping.blend(
        np.log(np.fmax(resolution_m[rows], 1)), np.log(MODEL_SPACINGS_M[:-1]), _BLEND_LOG_SPACING
    )
    each = np.arange(len(rows))
    result[rows] = (1 - weight) * by_spacing[finer, each] + weight * by_spacing[finer + 1, each]
    return np.exp(result)


def within_cat_rules(edr: Array, cat: Mapping[str, NDArray[Any]]) -> Array:
    """Limit the EDR from shear, so that a forecast of CAT is never nil and intensity N is never moderate."""
    least = np.where(cat["cat_forecast"] == 1, _LEAST_IF_FORECAST, 0)
    most = np.where(cat["cat_intensity_rank"] == 0, _MOST_IF_INTENSITY_N, np.inf)
    return np.clip(edr, least, most)


class Aircraft(StrEnum):
    """The table that turns EDR into a class: ICAO's, or the one for a weight of aircraft."""

    ICAO = "icao"
    LIGHT = "light"
    MEDIUM = "medium"
    HEAVY = "heavy"

    @property
    def column(self) -> str:
        """The column of `cat_guidance` that holds this table's class."""
        return "edr_class" if self is Aircraft.ICAO else f"edr_class_{self}"

    @property
    def thresholds(self) -> tuple[float, ...]:
        """The lowest EDR of each class, from light upward. ICAO's table has no extreme class."""
        return tuple(map(float, _CLASS_THRESHOLDS[self.column]))

    @property
    def description(self) -> str:
        return "ICAO classes" if self is Aircraft.ICAO else f"classes for {self} aircraft"


def classes(edr: Array) -> dict[str, Index]:
    """Return ICAO's class of each EDR, and the Aviation Weather Center's class for each weight of aircraft."""
    unknown = np.isnan(edr)
    return {
        name: np.where(unknown, UNKNOWN, sum(edr >= at for at in thresholds))
        for name, thresholds in _CLASS_THRESHOLDS.items()
    }


@dataclass(frozen=True)
class BoundaryLayerDissipation:
    """The dissipation rate at each height up to zi, for a batch of this many soundings."""

    sounding_index: Index
    z_m: Array
    epsilon_m2_s3: Array
    soundings: int


def boundary_layer_edr(
    sounding_index: Index, bottom_m: Array, top_m: Array, dissipation: BoundaryLayerDissipation
) -> Array:
    """Return the profile's EDR in the part below zi of slabs between these heights above ground. It is NaN above zi."""
    profile = Interpolator(
        Segments(dissipation.sounding_index, dissipation.soundings),
        dissipation.z_m,
        np.ones(len(dissipation.z_m), dtype=bool),
    )
    rows = np.flatnonzero((bottom_m < profile.highest[sounding_index]) & ~np.isnan(top_m))
    soundings, zi = sounding_index[rows], profile.highest[sounding_index[rows]]
    heights = bottom_m[rows, None] + _SAMPLE_FRACTIONS * (np.minimum(top_m[rows], zi) - bottom_m[rows])[:, None]
    epsilon = profile.locate(np.repeat(soundings, len(_SAMPLE_FRACTIONS)), heights.ravel(), hold=True)(
        dissipation.epsilon_m2_s3
    )
    edr = np.full(len(sounding_index), np.nan)
    edr[rows] = np.cbrt(epsilon.reshape(heights.shape).mean(axis=1))
    return edr


def columns(shear: Array, mountain_wave: Array, boundary_layer: Array) -> dict[str, NDArray[Any]]:
    """Return the greatest of the three parts as `edr`, with its cause, method and classes.

    Unknown shear could be rough. So without it EDR is unknown, unless another part is already moderate or worse.
    """
    edr = np.fmax(shear, np.fmax(mountain_wave, boundary_layer))
    edr[np.isnan(shear) & (edr < MODERATE)] = np.nan
    parts = {"shear": shear, "mountain_wave": mountain_wave, "boundary_layer": boundary_layer}
    cause = np.select([parts[name] == edr for name in CAUSES], list(range(len(CAUSES))), UNKNOWN)
    method = np.select([cause == UNKNOWN, cause == CAUSES.index("boundary_layer")], [UNKNOWN, _SIMILARITY], _MAPPED)
    return {
        "edr": edr,
        "edr_shear": shear,
        "edr_mountain_wave": mountain_wave,
        "cause": cause,
        "edr_method": method,
        **classes(edr),
    }


class ShearSample:
    """A histogram of the shear index in each calibration cell, so that a history of any length fits in memory."""

    def __init__(self) -> None:
        self.soundings = np.zeros(_CELLS, dtype=np.int64)
        self._counts = np.zeros((_CELLS, len(_HISTOGRAM_EDGES) - 1), dtype=np.int64)

    def add(self, guidance: pd.DataFrame, is_model: Mask) -> None:
        """Add rows of `cat_guidance`. All the rows of a sounding must come in the same call."""
        slabs = guidance[list(CALIBRATION_COLUMNS)].to_numpy(dtype=float, na_value=np.nan)
        sounding, level, resolution, shear, richardson = slabs.T
        source = np.where(is_model, 1 + np.searchsorted(MODEL_SPACINGS_M, resolution), 0)
        known = ~np.isnan(shear) & ~np.isnan(richardson)
        used = known & (source < SHAPE[0]) & (level <= quantile_mapping.BAND_TOPS_FL[-1])
        cell = (source * SHAPE[1] + quantile_mapping.band(level))[used]
        bins = np.searchsorted(_HISTOGRAM_EDGES[1:-1], log_shear_index(shear[used], richardson[used]))
        np.add.at(self._counts, (cell, bins), 1)
        pairs = np.unique(sounding[used].astype(np.int64) * _CELLS + cell)
        self.soundings += np.bincount(pairs % _CELLS, minlength=_CELLS)

    @property
    def slabs(self) -> Index:
        total: Index = self._counts.sum(axis=1)
        return total

    @property
    def quantiles(self) -> Array:
        """The quantiles of each cell, one row for each."""
        ranks = np.outer(self.slabs, quantile_mapping.PROBABILITIES)
        bins = [np.searchsorted(counts.cumsum(), rank) for counts, rank in zip(self._counts, ranks, strict=True)]
        return _HISTOGRAM_EDGES[np.array(bins)].round(3)

    @property
    def enough(self) -> Mask:
        """Whether each cell has enough slabs and soundings."""
        return (self.slabs >= MIN_SLABS) & (self.soundings >= MIN_SOUNDINGS)

    @property
    def usable(self) -> Mask:
        """Whether each cell has enough samples, and quantiles that are plausible for real air."""
        plausible: Mask = np.array([plausible_quantiles(row) for row in self.quantiles.tolist()])
        return self.enough & plausible

    def applied_to(self, edr: Edr) -> Edr:
        """Return the settings with the new quantiles in every usable cell."""
        quantiles = np.where(self.usable[:, None], self.quantiles, np.reshape(edr.shear_quantiles, (_CELLS, -1)))
        return replace(edr, shear_quantiles=tuple(quantiles.ravel().tolist()))
