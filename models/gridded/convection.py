"""Estimate the EDR inside the storms of a grid, at the points where the model makes convective rain."""

import numpy as np

from sondecast.models import thermo
from sondecast.models.arrays import AnyArray, Index
from sondecast.models.constants import EPSILON, FOOT, R_DRY
from sondecast.models.convection import LEAST_CAPE_J_KG, SOURCE_DEPTH_HPA, Parcel, cloud_edr
from sondecast.models.gridded.columns import Bracket, Columns

LEAST_RAIN_KG_M2_S = 0.1 / 3600
"""A tenth of a millimetre an hour. Models spread lighter convective rain over most of the warm oceans."""

_BASE_J_KG = 8.0  # the energy that gives an updraught of 2 m/s, which is usual at the base of a shower cloud
_HIGHEST_HPA = 50.0  # the table of pseudo-adiabats ends here
_DRIEST = 1e-7
_ASSUMED_SATURATION = 0.8  # for a model that gives no humidity: the air that feeds a shower is moist


def convective_edr(
    columns: Columns,
    rain_kg_m2_s: AnyArray,
    flight_levels: AnyArray,
    cape_j_kg: AnyArray | None = None,
) -> AnyArray:
    """Return the EDR [m^(2/3)/s] in convective cloud, as an array of flight levels by points.

    It is 0 where the model has no convective rain, and below and above the cloud. It is NaN where the rain is unknown,
    and where it rains but the column shows no cloud: the storm is there, and its depth is unknown. Values
    under the ground must be NaN.
    """
    edr = np.zeros((len(flight_levels), *rain_kg_m2_s.shape), dtype=np.float32)
    raining = rain_kg_m2_s >= LEAST_RAIN_KG_M2_S
    edr[:, raining | np.isnan(rain_kg_m2_s)] = np.nan
    if raining.any():
        cape = np.zeros(1, dtype=np.float32) if cape_j_kg is None else cape_j_kg[raining]
        edr[:, raining] = _in_storms(columns.at(raining), flight_levels, cape)
    return edr


def _in_storms(air: Columns, flight_levels: AnyArray, model_cape_j_kg: AnyArray) -> AnyArray:
    humidity = _assumed_humidity(air) if air.specific_humidity is None else air.specific_humidity
    lowest = air.lowest_in_air()
    parcel = _most_unstable(air.pressure_hpa, air.temperature_k, humidity, lowest)

    # The parcel rises through fixed levels, because few of a model's own may lie inside a shallow cloud.
    altitude_m: AnyArray = np.union1d(100 * FOOT * np.asarray(flight_levels), np.arange(0, 600, 20) * 100 * FOOT)
    pressure_hpa = thermo.standard_pressure_hpa(altitude_m).astype(np.float32)[:, None]
    humidity = np.nan_to_num(humidity)  # models leave it out aloft, where it hardly changes the density
    virtual_k = air.temperature_k * (1 + (1 / EPSILON - 1) * humidity)
    same_levels = air.pressure_hpa.strides[1] == 0
    coordinate = -np.log(air.pressure_hpa[:, :1] if same_levels else air.pressure_hpa)
    around_k = Bracket(coordinate, -np.log(pressure_hpa), lowest).extend(virtual_k)
    excess_k = parcel.virtual_temperature_k(np.maximum(pressure_hpa, _HIGHEST_HPA)) - around_k

    above_base = pressure_hpa <= parcel.lcl_hpa
    buoyant = above_base & (excess_k > 0)
    below_top = np.logical_or.accumulate(buoyant[::-1], axis=0)[::-1]
    step = np.gradient(-np.log(pressure_hpa), axis=0)
    energy = np.cumsum(np.where(buoyant, R_DRY * step * excess_k, 0), axis=0)
    # The model's CAPE comes from all its levels, but convection that rains has used some of it up.
    cape = np.fmax(np.fmax(energy[-1], model_cape_j_kg), LEAST_CAPE_J_KG)
    energy *= cape / np.maximum(energy[-1], 1e-3)

    rows = np.searchsorted(altitude_m, 100 * FOOT * np.asarray(flight_levels))
    # Air rises through the cloud base too, before buoyancy has given it any speed.
    edr = np.where((above_base & below_top)[rows], cloud_edr(np.maximum(energy[rows], _BASE_J_KG)), 0)
    return np.where(np.isnan(excess_k[rows]) | ~below_top[0], np.nan, edr)


def _assumed_humidity(air: Columns) -> AnyArray:
    mixing = thermo.mixing_ratio(_ASSUMED_SATURATION * thermo.vapour_pressure_hpa(air.temperature_k), air.pressure_hpa)
    return mixing / (1 + mixing)


def _most_unstable(pressure_hpa: AnyArray, temperature_k: AnyArray, humidity: AnyArray, lowest: Index) -> Parcel:
    """Return the most unstable parcel of the lowest 300 hPa of each column."""
    points = np.arange(len(lowest))
    source = np.arange(len(pressure_hpa))[:, None] >= lowest
    source &= pressure_hpa >= pressure_hpa[lowest, points] - SOURCE_DEPTH_HPA
    levels = source.any(axis=1)
    pressure, q = pressure_hpa[levels], np.maximum(humidity[levels], _DRIEST)
    dewpoint_k = thermo.dewpoint_k(q * pressure / (EPSILON + (1 - EPSILON) * q))
    parcels = Parcel.from_air(pressure, temperature_k[levels], np.minimum(dewpoint_k, temperature_k[levels]))
    best = np.where(source[levels], np.nan_to_num(parcels.adiabat_k), -1).argmax(axis=0)
    return Parcel(*(part[best, points] for part in vars(parcels).values()))
