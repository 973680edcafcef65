"""Declare the result tables. The analysis, the SQL schema, the views and Parquet all follow this declaration.

A column's type is `float` (NaN where unknown), a nullable `int` or `bool`, `str`, `datetime`, or a tuple of the words
that it may hold.

A database stores a word as its index in the tuple, and keeps a view's columns in the order given here. So add words and
columns only at the end, and never to a group of columns that several tables share.
"""

from collections.abc import Mapping
from datetime import datetime
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

ColumnType = type | tuple[str, ...]
Tables = Mapping[str, pd.DataFrame]

INTENSITIES = ("N", "N-L", "L", "L-M", "M", "M-S", "S")
STABILITIES = ("stable", "neutral", "unstable")
DYNAMIC_STATES = ("turbulent", "either", "laminar")
GAPS = ("no_wind", "no_temperature", "below_data", "above_data", "gap")
ZI_COMPARED = (
    "bulk_richardson",
    "parcel",
    "liu_liang",
    "heffter",
    "gradient",
    "nieuwstadt",
    "zilitinkevich",
    "venkatram",
)
ZI_METHODS = ("supplied", "growth", *ZI_COMPARED, "mechanical")
FLUX_METHODS = ("supplied", "energy_budget", "wind_and_cloud", "bulk_water", "neutral_water", "snow_balance")
SURFACES = ("land", "snow", "water", "sea_ice", "ice_sheet", "desert")
EDR_METHODS = ("mapped", "similarity")
EDR_CLASSES = ("nil", "light", "moderate", "severe")
AIRCRAFT_EDR_CLASSES = (*EDR_CLASSES, "extreme")
VERDICTS = ("rough", "smooth", "coarse", "shear only", "no data")
CAUSES = ("shear", "mountain_wave", "boundary_layer")
CONFIDENCES = ("high", "low")

STABLE, NEUTRAL, UNSTABLE = range(3)
UNKNOWN = -1
"""The code for a missing value in a column of words, integers or booleans."""

_CAT: Mapping[str, ColumnType] = {
    "cat_probability_pct": float,
    "cat_intensity": INTENSITIES,
    "cat_intensity_rank": int,
    "cat_forecast": bool,
}

_SCALES: Mapping[str, ColumnType] = {
    "regime": STABILITIES,
    "zi_m": float,
    "zi_method": ZI_METHODS,
    "u_star_m_s": float,
    "heat_flux_k_m_s": float,
    "sensible_heat_w_m2": float,
    "obukhov_length_m": float,
    "inverse_obukhov_per_m": float,
    "w_star_m_s": float,
    "flux_method": FLUX_METHODS,
    "latent_heat_w_m2": float,
    "moisture_flux_g_kg_m_s": float,
    "theta_v_k": float,
    "pressure_hpa": float,
    "z0_m": float,
    "solar_elevation_deg": float,
}

_PROFILE: Mapping[str, ColumnType] = {
    "z_m": float,
    "sigma_u_m_s": float,
    "sigma_v_m_s": float,
    "sigma_w_m_s": float,
    "sigma_t_k": float,
    "tke_m2_s2": float,
    "epsilon_m2_s3": float,
    "edr": float,
    "sigma_q_g_kg": float,
    "ct2": float,
    "cv2": float,
    "cn2": float,
    "sigma_u_low_m_s": float,
    "sigma_u_high_m_s": float,
    "sigma_v_low_m_s": float,
    "sigma_v_high_m_s": float,
    "sigma_w_low_m_s": float,
    "sigma_w_high_m_s": float,
    "sigma_t_low_k": float,
    "sigma_t_high_k": float,
    "sigma_q_low_g_kg": float,
    "sigma_q_high_g_kg": float,
    "tke_low_m2_s2": float,
    "tke_high_m2_s2": float,
    "eddy_size_x_m": float,
    "eddy_size_y_m": float,
    "eddy_size_z_m": float,
    "k_momentum_m2_s": float,
    "k_heat_m2_s": float,
    "wind_speed_m_s": float,
    "thermal_w_m_s": float,
    "thermal_theta_v_k": float,
    "thermal_q_g_kg": float,
    "thermal_width_m": float,
    "thermal_fraction": float,
    "turbulence_intensity": float,
    "wind_direction_deg": float,
}

TABLES: Mapping[str, Mapping[str, ColumnType]] = {
    "soundings": {
        "station_id": str,
        "valid_time": datetime,
        "cycle": datetime,
        "kind": str,
        "model": str,
        "run_time": datetime,
        "lead_h": float,
        "station_name": str,
        "latitude": float,
        "longitude": float,
        "elevation_m": float,
        "release_time": datetime,
        "source": str,
        "surface_pressure_hpa": float,
        "surface_temperature_k": float,
        "surface_dewpoint_k": float,
        "surface_wind_direction_deg": float,
        "surface_wind_speed_m_s": float,
        "tropopause_m": float,
        "top_m": float,
        "usable_levels": int,
        "quality": str,
        "dropped": str,
        "analysis_version": str,
        "tropopause_flight_level": int,
        "max_wind_kt": float,
        "max_wind_direction_deg": float,
        "max_wind_flight_level": int,
        "low_level_shear_kt": float,
        "place": str,
        "cape_j_kg": float,
        "cin_j_kg": float,
        "storm_top_flight_level": int,
        "storm_edr": float,
        "low_level_shear_top_ft": int,
        "low_level_shear_alert": bool,
        "low_level_shear_wind_direction_deg": float,
        "low_level_shear_wind_kt": float,
        "low_level_edr": float,
        "low_level_edr_height_m": float,
    },
    "layers": {
        "bottom_m": float,
        "top_m": float,
        "pressure_hpa": float,
        "temperature_k": float,
        "dewpoint_k": float,
        "theta_v_k": float,
        "wind_direction_deg": float,
        "wind_speed_m_s": float,
        "theta_v_gradient_k_m": float,
        "shear_per_s": float,
        "bulk_richardson": float,
        "static_stability": STABILITIES,
        "dynamic_state": DYNAMIC_STATES,
        **_CAT,
        "coarse": bool,
        "ellrod_ti1_per_s2": float,
    },
    "cat_guidance": {
        "flight_level": int,
        "height_m": float,
        "bulk_richardson": float,
        "shear_kt_per_1000ft": float,
        **_CAT,
        "resolution_m": float,
        "coarse": bool,
        "no_data_reason": GAPS,
        "ellrod_ti1_per_s2": float,
        "edr": float,
        "edr_method": EDR_METHODS,
        "edr_class": EDR_CLASSES,
        "edr_class_light": AIRCRAFT_EDR_CLASSES,
        "edr_class_medium": AIRCRAFT_EDR_CLASSES,
        "edr_class_heavy": AIRCRAFT_EDR_CLASSES,
        "edr_thorpe": float,
        "verdict": VERDICTS,
        "severity": int,
        "edr_shear": float,
        "edr_mountain_wave": float,
        "cause": CAUSES,
        "confidence": CONFIDENCES,
    },
    "boundary_layer": {
        **_SCALES,
        "no_data_reason": str,
        "surface": SURFACES,
        "cloud_fraction": float,
        "albedo": float,
        "wetness": float,
        "zi_spread_m": float,
        **{f"zi_{method}_m": float for method in ZI_COMPARED},
        "surface_inversion_m": float,
        "profile_relations": str,
        "extrapolated_above_m": float,
    },
    "outlook": {"hours_ahead": int, **_SCALES},
    "turbulence_profiles": _PROFILE,
    "low_level_profiles": {**_PROFILE, "above_zi": bool, "extrapolated": bool},
    "rejects": {"station_id": str, "valid_time": datetime, "source": str, "reason": str, "file": str},
}
"""Each table also has `sounding_id` as its first column. Rows are sorted by sounding, and then by height."""


def table(name: str, sounding_index: NDArray[np.int64], values: Mapping[str, NDArray[Any]]) -> pd.DataFrame:
    """Build a result table from plain arrays, in which words are given as their codes.

    Infinite floats, `UNKNOWN` codes and empty text become missing values.
    """
    columns = {column: typed_column(kind, values[column]) for column, kind in TABLES[name].items()}
    return pd.DataFrame({"sounding_id": sounding_index + 1, **columns}, copy=False)


@cache
def categories(kind: tuple[str, ...]) -> pd.CategoricalDtype:
    """Return the pandas type of a column of words. Only intensities have an order."""
    return pd.CategoricalDtype(list(kind), ordered=kind == INTENSITIES)


def typed_column(kind: ColumnType, values: NDArray[Any]) -> Any:
    """Convert a plain array to the pandas type of a result column."""
    if isinstance(kind, tuple):
        return pd.Categorical.from_codes(values, dtype=categories(kind))
    if kind is float:
        return np.where(np.isinf(values), np.nan, values)
    if kind is int:
        return pd.arrays.IntegerArray(values.astype(np.int64), values == UNKNOWN)
    if kind is bool:
        return pd.arrays.BooleanArray(values == 1, values == UNKNOWN)
    if kind is str:
        return pd.array(np.where(values == "", np.array(None), values), dtype="string")
    return values.astype("datetime64[s]")
