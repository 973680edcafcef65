"""CAT on 1000 ft slabs of pressure altitude, centred on flight levels, so that stations and sources compare."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models import richardson, wind
from sondecast.models.cat import rules
from sondecast.models.column import Column
from sondecast.models.columns import GAPS, UNKNOWN
from sondecast.models.constants import FOOT, KT_PER_1000FT
from sondecast.models.science import Science
from sondecast.models.segments import Array, Axis, Index, Mask, pick

_SLAB_M = 1000 * FOOT


def guidance(
    column: Column, ground_m: Array, has_pressure: Mask, science: Science
) -> tuple[Index, dict[str, NDArray[Any]]]:
    """Each slab's sounding, and the columns of `cat_guidance`.

    Slabs that touch the ground are left out. Every other has a row, so that a lack of data shows.
    """
    segments, z = column.segments, column.height_m
    altitude = segments.running_max(np.where(has_pressure[segments.owner], column.pressure_altitude_m, z))
    levels = Axis(segments, altitude, np.ones(len(z), dtype=bool))

    slabs = np.arange(1, science.grid.top_flight_level // 10 + 1)
    ground_altitude = levels.lowest - (segments.min(z) - ground_m)
    clear = ~((slabs - 0.5) * _SLAB_M < ground_altitude[:, None]) & (segments.sizes > 0)[:, None]
    owner, slab = np.nonzero(clear)
    centre = slabs[slab] * _SLAB_M
    bottom, top = (levels.locate(owner, centre + side * _SLAB_M / 2)(z) for side in (-1, 1))
    middle, depth = (bottom + top) / 2, top - bottom

    gap = column.max_gap_m
    low, high = (column.winds.locate(owner, at, max_gap=gap) for at in (bottom, top))
    # An edge that sits on a wind level has no spacing of its own, so spacing is judged just inside.
    inside = (column.winds.locate(owner, at, max_gap=gap).gap for at in (bottom + 0.01, middle + 0.01, top - 0.01))
    resolution = np.maximum.reduce(list(inside))
    delta_wind = wind.speed(high(column.u_m_s) - low(column.u_m_s), high(column.v_m_s) - low(column.v_m_s))
    delta_wind[np.isnan(resolution)] = np.nan
    resolution[np.isnan(delta_wind)] = np.nan
    speed = wind.speed(column.u_m_s, column.v_m_s)
    fastest = np.maximum.reduce([pick(speed, rows) for rows in (low.below, low.above, high.below, high.above)])

    cold, warm = (column.temperatures.locate(owner, at, max_gap=gap)(column.theta_v_k) for at in (bottom, top))
    bulk = richardson.bulk((cold + warm) / 2, warm - cold, depth, delta_wind)

    reasons = {
        "above_data": centre + _SLAB_M / 2 > levels.highest[owner],
        "below_data": centre - _SLAB_M / 2 < levels.lowest[owner],
        "gap": np.isnan(delta_wind) & (bottom >= column.winds.lowest[owner]) & (top <= column.winds.highest[owner]),
        "no_wind": np.isnan(delta_wind),
        "no_temperature": np.isnan(bulk),
    }
    return owner, {
        "flight_level": 10 * slabs[slab],
        "height_m": middle,
        "bulk_richardson": bulk,
        "shear_kt_per_1000ft": delta_wind / depth / KT_PER_1000FT,
        **rules.verdict(bulk, delta_wind / depth, fastest, science.cat),
        "resolution_m": resolution,
        "coarse": np.where(np.isnan(resolution), UNKNOWN, resolution > science.grid.coarse_m),
        "no_data_reason": np.select(
            [np.isnan(bulk) & mask for mask in reasons.values()], [GAPS.index(name) for name in reasons], UNKNOWN
        ),
        "ellrod_ti1_per_s2": delta_wind / depth * (low(column.deformation_per_s) + high(column.deformation_per_s)) / 2,
        "edr": np.full(len(owner), np.nan),
    }
