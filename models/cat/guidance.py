"""Compute the `cat_guidance` table, on slabs of 1000 ft that are centred on flight levels.

The slabs are in pressure altitude, so that all stations and sources can be compared.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models import richardson, wind
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.cat import confidence, edr, rules, verdict
from sondecast.models.cat.mountain_wave import slab_edr
from sondecast.models.column import Column
from sondecast.models.constants import FOOT, KT_PER_1000FT
from sondecast.models.results import GAPS, UNKNOWN
from sondecast.models.science import Science
from sondecast.models.segments import Interpolator, take_or_nan
from sondecast.models.soundings import Soundings

_SLAB_M = 1000 * FOOT


def guidance(
    soundings: Soundings,
    column: Column,
    altitude: Interpolator,
    ground_m: Array,
    dissipation: edr.BoundaryLayerDissipation,
    science: Science,
    of_grid: tuple[Array, Mask],
) -> tuple[Index, dict[str, NDArray[Any]]]:
    """Return the sounding index of each slab, and its `cat_guidance` columns with `bottom_m` and `top_m`.

    `altitude` interpolates in pressure altitude. Slabs that touch the ground are left out. Every other slab has a row,
    even if it has no data, so that the reader sees what is missing.

    `of_grid` holds, by sounding and slab, the `edr_shear` of the grid that a column is drawn from, and whether that
    grid has a calibration. Where that EDR is known, it takes the place of the column's own.
    """
    segments, z = column.segments, column.height_m

    slabs = np.arange(1, science.grid.top_flight_level // 10 + 1)
    ground_altitude = altitude.lowest - (segments.min(z) - ground_m)
    above_ground = ~((slabs - 0.5) * _SLAB_M < ground_altitude[:, None]) & (segments.sizes > 0)[:, None]
    sounding_index, slab = np.nonzero(above_ground)
    centre = slabs[slab] * _SLAB_M
    bottom, top = (altitude.locate(sounding_index, centre + side * _SLAB_M / 2)(z) for side in (-1, 1))
    middle, depth = (bottom + top) / 2, top - bottom

    gap = column.max_gap_m
    low, high = (column.winds.locate(sounding_index, at, max_gap=gap) for at in (bottom, top))
    # An edge exactly on a wind level would give a spacing of zero, so measure just inside the slab.
    inside = (
        column.winds.locate(sounding_index, at, max_gap=gap).gap for at in (bottom + 0.01, middle + 0.01, top - 0.01)
    )
    resolution = np.maximum.reduce(list(inside))
    delta_wind = wind.speed(high(column.u_m_s) - low(column.u_m_s), high(column.v_m_s) - low(column.v_m_s))
    delta_wind[np.isnan(resolution)] = np.nan
    resolution[np.isnan(delta_wind)] = np.nan
    speed = wind.speed(column.u_m_s, column.v_m_s)
    max_wind = np.maximum.reduce([take_or_nan(speed, rows) for rows in (low.below, low.above, high.below, high.above)])

    theta_bottom, theta_top = (
        column.temperatures.locate(sounding_index, at, max_gap=gap)(column.theta_v_k) for at in (bottom, top)
    )
    bulk = richardson.bulk((theta_bottom + theta_top) / 2, theta_top - theta_bottom, depth, delta_wind)

    flight_level, shear_kt = 10 * slabs[slab], delta_wind / depth / KT_PER_1000FT
    cat = rules.columns(bulk, delta_wind / depth, max_wind, science.cat)
    from_model = (soundings.column("model") != "")[sounding_index]
    shear_index = edr.log_shear_index(shear_kt, bulk)
    mapped = edr.mapped_edr(shear_index, flight_level.astype(float), resolution, from_model, science.edr)
    grid_slab = np.minimum(slab, of_grid[0].shape[1] - 1)
    grid_shear, calibrated = (values[sounding_index, grid_slab] for values in of_grid)
    from_grid = (slab == grid_slab) & ~np.isnan(grid_shear)
    shear = np.where(from_grid, grid_shear, edr.within_cat_rules(mapped, cat))
    ground = ground_m[sounding_index]
    boundary_layer = edr.boundary_layer_edr(sounding_index, bottom - ground, top - ground, dissipation)
    mountain_wave = slab_edr(soundings, column, sounding_index, middle)

    reasons = {
        "above_data": centre + _SLAB_M / 2 > altitude.highest[sounding_index],
        "below_data": centre - _SLAB_M / 2 < altitude.lowest[sounding_index],
        "gap": np.isnan(delta_wind)
        & (bottom >= column.winds.lowest[sounding_index])
        & (top <= column.winds.highest[sounding_index]),
        "no_wind": np.isnan(delta_wind),
        "no_temperature": np.isnan(bulk),
    }
    values = {
        "flight_level": flight_level,
        "bottom_m": bottom,
        "top_m": top,
        "height_m": middle,
        "bulk_richardson": bulk,
        "shear_kt_per_1000ft": shear_kt,
        **cat,
        "resolution_m": resolution,
        "coarse": np.where(np.isnan(resolution), UNKNOWN, resolution > science.grid.coarse_m),
        "no_data_reason": np.select(
            [np.isnan(bulk) & mask for mask in reasons.values()], [GAPS.index(name) for name in reasons], UNKNOWN
        ),
        "ellrod_ti1_per_s2": delta_wind / depth * (low(column.deformation_per_s) + high(column.deformation_per_s)) / 2,
        **edr.columns(shear, mountain_wave, boundary_layer),
    }
    significant_winds = confidence.reports_significant_winds(column)[sounding_index]
    doubtful = np.array(["doubtful_wind" in flags for flags in soundings.column("quality")], dtype=bool)
    calibrated = np.where(from_grid, calibrated, resolution <= edr.MODEL_SPACINGS_M[-1])
    values["confidence"] = confidence.confidence(
        values, from_model, calibrated, significant_winds, doubtful[sounding_index]
    )
    return sounding_index, values | verdict.columns(values)
