"""Map the indices of a grid point to EDR, blend them, and fit the constants of that mapping.

Each index is mapped to the EDR of the same rarity (Sharman and Pearson 2017). A mean of several has too few extremes,
so the mean is mapped once more, by its quantiles. Every step needs only the point itself.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sondecast.models.arrays import Array
from sondecast.models.cat import quantile_mapping
from sondecast.models.cat.diagnostics import DIAGNOSTICS, Values
from sondecast.models.cat.quantile_mapping import BAND_TOPS_FL, NORMAL_SCORES
from sondecast.models.gridded.science import GridScience

if TYPE_CHECKING:
    import xarray as xr

REFERENCE_SPACING_M, REFERENCE_LEVEL_SPACING_M = 100_000.0, 1000.0
SAMPLE_COLUMNS = (*DIAGNOSTICS, "flight_level", "spacing_m", "level_spacing_m")
CRUISE_FL = (300, 400)
MIN_POINTS = 2000
"""An altitude band with fewer sampled points keeps its constants."""

_BANDS = len(BAND_TOPS_FL)
# The spread of ln EDR at cruise. With it, the blend is the mean EDR of the indices divided by the median EDR.
_BLEND_SPREAD = 0.602
# Closer levels resolve little more, because models smooth their smallest scales.
_WIDEST_SPACING_M, _LEVEL_SPACING_RANGE_M = 600_000.0, (250.0, 5000.0)


class ShearMapping:
    """The mapping from the indices to EDR at some flight levels, which must broadcast against the indices."""

    def __init__(self, flight_level: Array, science: GridScience) -> None:
        self._science = science
        flight_level = np.asarray(flight_level, dtype=float)
        lower, weight = quantile_mapping.blend(flight_level, np.array(BAND_TOPS_FL[:-1]), quantile_mapping.BLEND_FL)

        def by_level(constants: tuple[float, ...]) -> Values:
            table = np.reshape(constants, (_BANDS, -1)).T
            result: Values = (table[:, lower] * (1 - weight) + table[:, lower + 1] * weight).astype(np.float32)
            return result

        self._medians, self._spreads = by_level(science.index_medians), by_level(science.index_spreads)
        self._quantiles = by_level(science.blend_quantiles)
        scores = np.tile(NORMAL_SCORES, (_BANDS, 1))
        self._log_edr = np.array(
            [quantile_mapping.log_edr(np.full(flight_level.shape, each), flight_level, scores) for each in scores[0]],
            dtype=np.float32,
        )
        self._slopes = np.diff(self._log_edr, axis=0) / np.diff(self._quantiles, axis=0)
        spread = (self._log_edr[-1] - self._log_edr[0]) / float(np.ptp(NORMAL_SCORES))
        score = float(NORMAL_SCORES[0]) + (float(np.log(science.agreement_edr)) - self._log_edr[0]) / spread
        self._agreeing = _BLEND_SPREAD * score

    def blend(self, indices: Iterable[Values], spacing_m: Values, level_spacing_m: Values) -> tuple[Values, Values]:
        """Return ln of the blend, and the percentage of the indices that agree. Both are NaN if any index is."""
        shifts = _shifts(spacing_m, level_spacing_m, self._science)
        total, agreeing = np.zeros((), dtype=np.float32), np.zeros((), dtype=np.uint8)
        with np.errstate(divide="ignore"):
            for values, median, spread, shift in zip(indices, self._medians, self._spreads, shifts, strict=True):
                mapped = np.log(values, dtype=np.float32)
                mapped -= median + shift
                mapped *= _BLEND_SPREAD / spread
                agreeing = agreeing + (mapped >= self._agreeing).view(np.uint8)
                total = np.add(np.exp(mapped, out=mapped), total, out=mapped)
            total /= len(DIAGNOSTICS)
            agreement = agreeing * np.float32(100 / len(DIAGNOSTICS))
            np.copyto(agreement, np.nan, where=np.isnan(total))
            return np.log(total, out=total), agreement

    def edr(self, indices: Iterable[Values], spacing_m: Values, level_spacing_m: Values) -> tuple[Values, Values]:
        """Return `edr_shear` and `agreement_pct`, from the indices in SI units and in the order of `DIAGNOSTICS`."""
        blend, agreement = self.blend(indices, spacing_m, level_spacing_m)
        log_edr = (blend - self._quantiles[0]) * self._slopes[0] + self._log_edr[0]
        zero = np.zeros_like(blend)  # NumPy compares two arrays faster than an array and a number.
        for corner, bend in zip(self._quantiles[1:-1], np.diff(self._slopes, axis=0), strict=True):
            beyond = np.maximum(blend - corner, zero)
            beyond *= bend
            log_edr += beyond
        # Aircraft report no EDR above 1.
        return np.exp(np.minimum(log_edr, zero, out=log_edr), out=log_edr), agreement


def _shifts(spacing_m: Values, level_spacing_m: Values, science: GridScience) -> Iterable[Values]:
    """Yield how much greater ln of each index is at these spacings than at the reference spacings."""
    effective_m = np.hypot(np.minimum(spacing_m, _WIDEST_SPACING_M), science.smooth_below_m)
    across = np.log(effective_m / np.hypot(REFERENCE_SPACING_M, science.smooth_below_m), dtype=np.float32)
    upward = np.log(np.clip(level_spacing_m, *_LEVEL_SPACING_RANGE_M) / REFERENCE_LEVEL_SPACING_M, dtype=np.float32)
    for power, level_power in zip(science.spacing_powers, science.level_spacing_powers, strict=True):
        yield power * across + level_power * upward


def sample(result: "xr.Dataset", points: int = 5000) -> pd.DataFrame:
    """Draw columns at random, in proportion to their area, from the result of `analyze_grid(..., diagnostics=True)`.

    Each row of the table is one flight level of one column, with `SAMPLE_COLUMNS`.
    """
    times, levels, rows, columns = result["edr"].shape
    area = np.broadcast_to(np.square(result["spacing_m"].values, dtype=float), (rows, columns))
    if result["latitude"].ndim == 1:
        area = area * np.cos(np.radians(result["latitude"].values))[:, None].clip(0)
    area = np.nan_to_num(area).ravel()
    random = np.random.default_rng(0)
    row, column = np.divmod(random.choice(len(area), points, p=area / area.sum()), columns)
    time = random.integers(times, size=points)
    table = {name: result[name].values[time, :, row, column].ravel() for name in (*DIAGNOSTICS, "level_spacing_m")}
    table["flight_level"] = np.tile(result["flight_level"].values, points)
    table["spacing_m"] = np.repeat(result["spacing_m"].values[row, column], levels)
    return pd.DataFrame(table)[list(SAMPLE_COLUMNS)].dropna()


def refit(points: pd.DataFrame, science: GridScience) -> GridScience:
    """Fit the medians, spreads and quantiles of each altitude band to a table of `SAMPLE_COLUMNS`.

    The powers of the spacings are kept, because one model cannot tell them.
    """
    points = _usable(points)
    *indices, flight_level, spacing_m, level_spacing_m = points[list(SAMPLE_COLUMNS)].to_numpy(dtype=float).T
    logs = np.log(indices) - np.array(list(_shifts(spacing_m, level_spacing_m, science)))
    enough = {band: quantile_mapping.band(flight_level) == band for band in fitted_bands(points)}
    medians, spreads, quantiles = (
        np.reshape(constants, (_BANDS, -1))
        for constants in (science.index_medians, science.index_spreads, science.blend_quantiles)
    )
    for band, chosen in enough.items():
        # Only the rough side matters, and the logarithm of an index has a long tail on the calm side.
        _, medians[band], _, rare = np.transpose([quantile_mapping.fit(each) for each in logs[:, chosen]])
        spreads[band] = (rare - medians[band]) / NORMAL_SCORES[-1]
    science = replace(science, index_medians=_rounded(medians), index_spreads=_rounded(spreads))
    blend, _ = ShearMapping(flight_level, science).blend(indices, spacing_m, level_spacing_m)
    for band, chosen in enough.items():
        quantiles[band] = quantile_mapping.fit(blend[chosen])
    return replace(science, blend_quantiles=_rounded(quantiles))


def fitted_bands(points: pd.DataFrame) -> list[int]:
    """Return the altitude bands that have enough of these points for `refit`."""
    counts = np.bincount(quantile_mapping.band(_usable(points)["flight_level"].to_numpy()), minlength=_BANDS)
    return [band for band, count in enumerate(counts) if count >= MIN_POINTS]


def _usable(points: pd.DataFrame) -> pd.DataFrame:
    # The aircraft measurements of the highest band come mostly from cruise, so only cruise stands for it.
    measured = (points["flight_level"] <= BAND_TOPS_FL[-2]) | points["flight_level"].between(*CRUISE_FL)
    return points[(points[list(DIAGNOSTICS)] > 0).all(axis=1) & measured]


def _rounded(table: Array) -> tuple[float, ...]:
    return tuple(table.round(3).ravel().tolist())
