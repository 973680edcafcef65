"""Lift the most unstable parcel, and estimate the tops and the turbulence of the storms that it could make.

`Parcel` and `cloud_edr` work element by element, on arrays of any shape and precision. `storms` applies them to a
batch of soundings.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sondecast.models import thermo
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.column import Column, flight_level
from sondecast.models.constants import CP_DRY, EPSILON, KAPPA, LATENT_HEAT, R_DRY, ZERO_CELSIUS
from sondecast.models.segments import Segments, take_or_nan

LEAST_CAPE_J_KG = 100.0  # less than this makes no storm
CAPPED_J_KG = -100.0  # with more inhibition than this, storms need strong lifting to start
SOURCE_DEPTH_HPA = 300.0  # the parcel comes from this layer above the ground

_HIGHEST_EDR = 0.6  # about the most that has been measured in thunderstorms
_LOWEST_END_HPA = 300.0  # an ascent that ends lower may have stopped in a stable layer with buoyant air above it
_HIGHEST_START_M = 300.0  # humidity that begins higher above the ground misses the air that feeds most storms
_DRY_BELOW_K = ZERO_CELSIUS - 30  # colder air holds too little vapour to feed a storm, so it needs no humidity

# The table of pseudo-adiabats has a row for each step of ln p, and names an adiabat by its temperature in the first.
_BOTTOM_HPA, _TOP_HPA, _LOG_STEP = 1100.0, 50.0, 0.04
_ADIABATS_K = np.arange(200.0, 319.0)
_VIRTUAL_K = np.arange(130.0, 335.0)


def _log_height(pressure_hpa: Array) -> Array:
    """Return the number of scale heights above the bottom of the table."""
    return np.log(_BOTTOM_HPA / pressure_hpa)


def _saturation_mixing(temperature_k: Array, pressure_hpa: Any) -> Array:
    return thermo.mixing_ratio(thermo.vapour_pressure_hpa(temperature_k), pressure_hpa)


def _moist_cooling_k(temperature_k: Array, pressure_hpa: float) -> Array:
    """Return dT/d(ln p) of a saturated parcel that loses its condensate (Bakhshaii and Stull 2013)."""
    latent = LATENT_HEAT * _saturation_mixing(temperature_k, pressure_hpa)
    return (R_DRY * temperature_k + latent) / (CP_DRY + LATENT_HEAT * EPSILON * latent / (R_DRY * temperature_k**2))


@cache
def _pseudo_adiabats() -> tuple[Array, Array]:
    """Tabulate the virtual temperature by pressure and adiabat, and the adiabat by pressure and virtual temperature."""
    pressures = np.exp(np.arange(np.log(_BOTTOM_HPA), np.log(_TOP_HPA) - _LOG_STEP, -_LOG_STEP))
    rows = [_ADIABATS_K]
    for pressure in pressures[:-1]:
        halfway = rows[-1] - _LOG_STEP / 2 * _moist_cooling_k(rows[-1], pressure)
        rows.append(rows[-1] - _LOG_STEP * _moist_cooling_k(halfway, pressure * np.exp(-_LOG_STEP / 2)))
    temperature = np.array(rows)
    virtual = thermo.virtual(temperature, _saturation_mixing(temperature, pressures[:, None]))
    return virtual, np.array([np.interp(_VIRTUAL_K, row, _ADIABATS_K) for row in virtual])


def _look_up(table: Array, log_height: Array, column: Array) -> Array:
    """Interpolate a table bilinearly, in the precision of `column`. Its edges continue outward, and NaN stays NaN."""
    height, width = table.shape
    row, column = np.clip(log_height / _LOG_STEP, 0, height - 1), np.clip(column, 0, width - 1)
    # fmin turns NaN into a valid cell, and the weights then bring the NaN back.
    cell_row, cell_column = np.floor(np.fmin(row, height - 2)), np.floor(np.fmin(column, width - 2))
    corner = (cell_row * width + cell_column).astype(np.intp)
    flat, across = table.ravel().astype(column.dtype, copy=False), column - cell_column
    lower, upper = flat[corner], flat[width:][corner]
    lower += across * (flat[1:][corner] - lower)
    upper += across * (flat[width + 1 :][corner] - upper)
    result: Array = lower + (row - cell_row) * (upper - lower)
    return result


@dataclass(frozen=True)
class Parcel:
    """Air that rises dry-adiabatically to its lifting condensation level (LCL), and then pseudo-adiabatically.

    `adiabat_k` is the temperature of its pseudo-adiabat at 1100 hPa. Like θe, it is highest for the most unstable air.
    """

    lcl_hpa: Array
    lcl_virtual_k: Array
    adiabat_k: Array

    @classmethod
    def from_air(cls, pressure_hpa: Array, temperature_k: Array, dewpoint_k: Array) -> Self:
        """Find the LCL (Bolton 1980, eq. 15) and the pseudo-adiabat through it."""
        lcl_k = 56 + 1 / (1 / (dewpoint_k - 56) + np.log(temperature_k / dewpoint_k) / 800)
        lcl_hpa = pressure_hpa * np.minimum(lcl_k / temperature_k, 1) ** (1 / KAPPA)
        virtual_k = thermo.virtual(lcl_k, _saturation_mixing(dewpoint_k, pressure_hpa))
        adiabat_k = _look_up(_pseudo_adiabats()[1], _log_height(lcl_hpa), virtual_k - float(_VIRTUAL_K[0]))
        return cls(lcl_hpa, virtual_k, adiabat_k)

    def take(self, index: Index) -> Self:
        """Return the chosen parcels of a flat array, with NaN where the index is −1."""
        return type(self)(*(take_or_nan(part, index) for part in (self.lcl_hpa, self.lcl_virtual_k, self.adiabat_k)))

    def virtual_temperature_k(self, pressure_hpa: Array) -> Array:
        """Return the parcel's virtual temperature when it has been lifted to a pressure of 50 hPa or more."""
        dry = self.lcl_virtual_k * (pressure_hpa / self.lcl_hpa) ** KAPPA
        moist = _look_up(_pseudo_adiabats()[0], _log_height(pressure_hpa), self.adiabat_k - float(_ADIABATS_K[0]))
        return np.where(pressure_hpa >= self.lcl_hpa, dry, moist)


def cloud_edr(energy_j_kg: Array) -> Array:
    """Return the EDR in a cloud whose parcel has gained this energy. Real updraughts have half the parcel's speed.

    The power law puts ICAO's light, moderate and severe at updraughts of 1, 3 and 10 m/s. Its skill is untested.
    """
    updraught_m_s = np.sqrt(2 * energy_j_kg) / 2
    return np.minimum(0.1 * updraught_m_s**0.65, _HIGHEST_EDR)


class _Path(NamedTuple):
    """The levels that each sounding's parcel passes, from its start upward. Its LCL is one of them."""

    segments: Segments
    pressure_hpa: Array
    altitude_m: Array
    excess_k: Array  # the parcel's virtual temperature minus that of the air around it
    in_cloud: Mask


def storms(column: Column, altitude_m: Array, ground_m: Array) -> dict[str, NDArray[Any]]:
    """Return CAPE and CIN of each sounding's most unstable parcel, and the top and EDR of its storms.

    If the temperatures end before the parcel has surely stopped, CAPE and the top are unknown. The EDR is then a
    lower bound where the energy so far is enough for a storm, and otherwise it is unknown too.
    """
    path = _lift(column, altitude_m, *_most_unstable(column, ground_m))
    cape, cin, top_m = _energies(path)
    end = path.segments.last(path.in_cloud)
    complete = (take_or_nan(path.pressure_hpa, end) <= _LOWEST_END_HPA) & (take_or_nan(path.excess_k, end) <= 0)
    stormy = cape >= LEAST_CAPE_J_KG
    return {
        "cape_j_kg": np.where(complete, cape, np.nan),
        "cin_j_kg": np.where(stormy | (complete & (cape > 0)), cin, np.nan),
        "storm_top_flight_level": flight_level(np.where(stormy & complete, top_m, np.nan)),
        "storm_edr": np.where(stormy, cloud_edr(cape), np.where(complete, 0.0, np.nan)),
    }


def _most_unstable(column: Column, ground_m: Array) -> tuple[Parcel, Array]:
    """Return each sounding's most unstable parcel and its pressure, or NaN if missing humidity could hide it."""
    axis = column.temperatures
    pressure = column.pressure_hpa[axis.rows]
    low = pressure >= (axis.segments.max(pressure) - SOURCE_DEPTH_HPA)[axis.segments.sounding_index]
    segments, rows = axis.segments.select(low), axis.rows[low]
    pressure, temperature, dewpoint = pressure[low], column.temperature_k[rows], column.dewpoint_k[rows]
    parcels = Parcel.from_air(pressure, temperature, dewpoint)
    best = segments.first(parcels.adiabat_k == segments.max(parcels.adiabat_k)[segments.sounding_index])

    near_ground = column.height_m[rows] - ground_m[segments.sounding_index] <= _HIGHEST_START_M
    humid = ~np.isnan(dewpoint)
    unseen = ~humid & ~near_ground & (temperature > _DRY_BELOW_K)
    best[(segments.count_true(humid & near_ground) == 0) | (segments.count_true(unseen) > 0)] = -1
    return parcels.take(best), take_or_nan(pressure, best)


def _lift(column: Column, altitude_m: Array, parcel: Parcel, start_hpa: Array) -> _Path:
    """Follow each parcel to the end of the temperatures, or to the first gap that is too wide to interpolate."""
    axis = column.temperatures
    pressure, sounding = column.pressure_hpa[axis.rows], axis.segments.sounding_index
    after_gap = axis.x - axis.segments.previous(axis.x) > column.max_gap_m
    gap_hpa = np.nan_to_num(take_or_nan(pressure, axis.segments.first(after_gap)))
    passed = (pressure <= start_hpa[sounding]) & (pressure > np.maximum(gap_hpa, _TOP_HPA)[sounding])
    segments, rows, pressure = axis.segments.select(passed), axis.rows[passed], pressure[passed]
    sounding, altitude = segments.sounding_index, altitude_m[rows]
    around_k = column.theta_v_k[rows] * thermo.exner(pressure)
    parcels = parcel.take(sounding)
    excess = parcels.virtual_temperature_k(pressure) - around_k
    in_cloud = pressure <= parcels.lcl_hpa

    # The parcel's temperature has a corner at the LCL, which widely spaced levels would cut off.
    above = np.flatnonzero(in_cloud[1:] & ~in_cloud[:-1] & ~segments.is_first[1:]) + 1
    below, lcl_hpa = above - 1, parcels.lcl_hpa[above]
    weight = np.log(pressure[below] / lcl_hpa) / np.log(pressure[below] / pressure[above])
    lcl_m, lcl_around_k = (values[below] + weight * (values[above] - values[below]) for values in (altitude, around_k))
    return _Path(
        Segments(np.insert(sounding, above, sounding[above]), segments.count),
        np.insert(pressure, above, lcl_hpa),
        np.insert(altitude, above, lcl_m),
        np.insert(excess, above, parcels.lcl_virtual_k[above] - lcl_around_k),
        np.insert(in_cloud, above, True),
    )


def _energies(path: _Path) -> tuple[Array, Array, Array]:
    """Return CAPE, CIN and the altitude of the highest equilibrium level.

    CAPE is the most energy that the parcel gains between two levels in cloud, and the lower of them is the level of
    free convection. So a thin buoyant layer under an inversion does not hide the inversion from CIN.
    """
    # The energy can only turn next to a buoyant level, so the levels above the highest one need no work.
    highest = path.segments.last(path.in_cloud & (path.excess_k > 0))[path.segments.sounding_index]
    needed = (highest >= 0) & (np.arange(len(highest)) <= highest + 1)
    segments, in_cloud = path.segments.select(needed), path.in_cloud[needed]
    x, excess, altitude = _log_height(path.pressure_hpa[needed]), path.excess_k[needed], path.altitude_m[needed]

    # Where buoyancy changes sign just above a level, that point takes the place of the level.
    next_excess = segments.following(excess)
    crosses = ((excess > 0) != (next_excess > 0)) & ~segments.is_last
    share = np.divide(excess, excess - next_excess, out=np.zeros(len(x)), where=crosses)
    to_crossing = np.where(crosses, excess / 2 * share * (segments.following(x) - x), 0)
    energy = np.where(in_cloud, R_DRY * (segments.integral(x, excess) + to_crossing), np.nan)

    least = -segments.running_max(-energy)
    gain = energy - least
    cape = segments.max(gain)
    cin = np.minimum(take_or_nan(least, segments.first(gain == cape[segments.sounding_index])), 0)
    crossing_m = altitude + share * (segments.following(altitude) - altitude)
    return np.nan_to_num(cape), cin, take_or_nan(crossing_m, segments.last(excess > 0))
