"""The lower atmosphere on evenly spaced heights: one row for each sounding."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sondecast.models import thermo, wind
from sondecast.models.boundary_layer.weather import NEAR_GROUND_M
from sondecast.models.column import Column
from sondecast.models.segments import Array, Interpolator, Mask, Weights

STEP_M = 45.0
"""About 5 hPa, to which Liu and Liang resample."""

HEIGHTS_M = STEP_M * np.arange(121)


@dataclass(frozen=True)
class RegularProfile:
    """Each quantity is NaN from the first height at which it is unknown."""

    theta_v_k: Array
    temperature_k: Array
    mixing_ratio: Array
    u_m_s: Array
    v_m_s: Array

    @classmethod
    def from_column(cls, column: Column, ground_m: Array) -> Self:
        sounding_index = np.repeat(np.arange(len(ground_m)), len(HEIGHTS_M))

        def locate(axis: Interpolator) -> Weights:
            lowest = np.where(axis.lowest - ground_m <= NEAR_GROUND_M, axis.lowest, np.nan)
            heights = np.maximum(ground_m[:, None] + HEIGHTS_M, lowest[:, None])
            return axis.locate(sounding_index, heights.ravel(), max_gap=column.max_gap_m)

        def unbroken(values: Array) -> Array:
            rows = values.reshape(-1, len(HEIGHTS_M))
            return np.where(np.logical_or.accumulate(np.isnan(rows), axis=1), np.nan, rows)

        air, flow = locate(column.temperatures), locate(column.winds)
        mixing = thermo.mixing_ratio(thermo.vapour_pressure_hpa(column.dewpoint_k), column.pressure_hpa)
        return cls(
            *(unbroken(air(values)) for values in (column.theta_v_k, column.temperature_k, mixing)),
            *(unbroken(flow(values)) for values in (column.u_m_s, column.v_m_s)),
        )

    @property
    def wind_m_s(self) -> Array:
        return wind.speed(self.u_m_s, self.v_m_s)


def first_height_m(found: Mask) -> Array:
    """The lowest true rung of each row; NaN if there is none."""
    return np.where(found.any(axis=1), HEIGHTS_M[found.argmax(axis=1)], np.nan)


def crossing_m(excess: Array) -> Array:
    """Where each row first exceeds zero above the ground, linear between rungs; NaN if it never does."""
    found = excess[:, 1:] > 0
    rows, below = np.arange(len(excess)), found.argmax(axis=1)
    low = np.minimum(excess[rows, below], 0)
    high = np.where(found[rows, below], excess[rows, below + 1], np.nan)
    height: Array = STEP_M * (below + low / (low - high))
    return height


def at(values: Array, z_m: Array) -> Array:
    """Each row's value at a height of its own."""
    place = np.clip(np.nan_to_num(z_m) / STEP_M, 0, len(HEIGHTS_M) - 1.000001)
    rows, below = np.arange(len(values)), place.astype(np.int64)
    low = values[rows, below]
    return np.where(np.isnan(z_m), np.nan, low + (place - below) * (values[rows, below + 1] - low))
