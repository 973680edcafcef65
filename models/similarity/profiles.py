"""Turbulence against height: for each sounding, for an hour of its outlook, or for scales that the caller gives."""

from collections.abc import Mapping, Sequence
from dataclasses import fields

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sondecast.models import thermo
from sondecast.models.arrays import Array, Index, to_unit
from sondecast.models.constants import CP_DRY, GRAVITY, KAPPA
from sondecast.models.errors import SondecastError
from sondecast.models.results import TABLES
from sondecast.models.science import Science
from sondecast.models.similarity import default, overrides
from sondecast.models.similarity.default import ScaledHeights

HEIGHTS_M = np.array(
    [10, 20, 30, 50, 75, 100, 150, 200, 300, 400, 500, 600, 800, 1000, 1250, 1500, 2000, 2500, 3000, 4000, 5000.0]
)
DEFAULT = "default"  # the value of `profile_relations` when no relation is chosen

SCALES = tuple(field.name for field in fields(ScaledHeights) if field.name != "z_m")
_CALM_M_S = 0.01
_REFRACTIVITY_K_HPA = 79e-6  # of air, for visible light
_VALID_RANGES = {
    "u_star_m_s": (0, 5, "m/s"),
    "heat_flux_k_m_s": (-1, 2, "K m/s (1 K m/s is about 1200 W/m²)"),
    "zi_m": (1, 10000, "m"),
    "theta_v_k": (180, 400, "K"),
    "moisture_flux_g_kg_m_s": (-1, 2, "g/kg m/s"),
    "z0_m": (1e-6, 10, "m"),
    "pressure_hpa": (300, 1100, "hPa"),
}


class ProfileError(SondecastError, ValueError):
    """A profile was requested for impossible scales, or for an hour that the outlook does not have."""


def heights(zi_m: Array) -> tuple[Index, Array]:
    """Return the layer index and height of each row: the standard heights below zi, then zi. A NaN zi has no rows."""
    grid = np.minimum(np.append(HEIGHTS_M, np.inf), zi_m[:, None])
    sounding_index, slot = np.nonzero(np.append(0, HEIGHTS_M) < zi_m[:, None])
    return sounding_index, grid[sounding_index, slot]


def choice(science: Science) -> str:
    """Return the ids of the chosen relations, as the column `profile_relations` stores them."""
    return ",".join(science.profile.relations) or DEFAULT


def chosen(text: str | None) -> list[str]:
    """Return the ids of the relations that a value of `profile_relations` names."""
    return [] if pd.isna(text) or text == DEFAULT else str(text).split(",")


def from_outlook(outlook: pd.DataFrame, boundary_layer: pd.DataFrame) -> pd.DataFrame:
    """Return profiles for these rows of `outlook`, using the relations that their soundings were analysed with."""
    choices = outlook["sounding_id"].map(boundary_layer.set_index("sounding_id")["profile_relations"]).fillna(DEFAULT)
    parts = []
    for text in choices.unique() if len(choices) else [DEFAULT]:
        rows = outlook[choices == text]
        scales = {name: rows[name].to_numpy(dtype=float) for name in SCALES}
        sounding_index, columns = _at_standard_heights(scales, chosen(text))
        identity = rows.loc[:, :"hours_ahead"].iloc[sounding_index]
        parts.append(identity.assign(**columns))
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def profile(
    z_m: ArrayLike,
    *,
    u_star_m_s: ArrayLike,
    heat_flux_k_m_s: ArrayLike,
    zi_m: ArrayLike,
    theta_v_k: ArrayLike = 300.0,
    moisture_flux_g_kg_m_s: ArrayLike | None = None,
    z0_m: ArrayLike | None = None,
    pressure_hpa: ArrayLike = 1013.25,
    relations: Sequence[str] = (),
) -> pd.DataFrame:
    """Return turbulence against height in a boundary layer with the given surface scales.

    Each scale is the value at the surface. Give one number, or one for each height.

    Parameters
    ----------
    z_m : array_like
        Heights above ground [m].
    u_star_m_s : array_like
        Friction velocity [m/s].
    heat_flux_k_m_s : array_like
        Kinematic flux of θv, positive upward [K m/s].
    zi_m : array_like
        Depth of the boundary layer [m].
    theta_v_k : array_like, default 300
        Virtual potential temperature [K].
    moisture_flux_g_kg_m_s : array_like, optional
        Kinematic moisture flux, positive upward [g/kg m/s]. The humidity columns need it.
    z0_m : array_like, optional
        Roughness length [m]. The mean wind needs it.
    pressure_hpa : array_like, default 1013.25
        Pressure at the ground [hPa], which is used for Cn².
    relations : sequence of str, optional
        Ids of catalogue relations to use in place of the default formulas.

    Returns
    -------
    DataFrame
        One row for each height, with the columns of `turbulence_profiles`. Values are NaN at the ground, above zi, and
        where a scale that they need is NaN.

    Raises
    ------
    ValueError
        If a scale is physically impossible, or a relation cannot be used in a profile.

    References
    ----------
    Stull 1990; Hicks 1985; Carson 1985; Han et al. 2000.

    Examples
    --------
    >>> rows = profile([10, 100, 500], u_star_m_s=0.3, heat_flux_k_m_s=0.2, zi_m=1000)
    >>> rows["sigma_w_m_s"].round(2).tolist()
    [0.61, 1.03, 1.19]
    """
    given = {
        "z_m": z_m,
        "u_star_m_s": u_star_m_s,
        "heat_flux_k_m_s": heat_flux_k_m_s,
        "zi_m": zi_m,
        "theta_v_k": theta_v_k,
        "moisture_flux_g_kg_m_s": moisture_flux_g_kg_m_s,
        "z0_m": z0_m,
        "pressure_hpa": pressure_hpa,
    }
    arrays = {name: _checked(name, value) for name, value in given.items()}
    if len({len(array) for array in arrays.values()} - {1}) > 1:
        raise ProfileError("each scale must be one number, or one for each height")
    z, *scales = np.broadcast_arrays(*arrays.values())
    ids = [relations] if isinstance(relations, str) else relations
    return pd.DataFrame(within_layer(z, dict(zip(list(arrays)[1:], scales, strict=True)), ids))


def _checked(name: str, value: ArrayLike | None) -> Array:
    """Convert an argument of `profile` to a 1-D array in its unit, and check its range."""
    array = np.atleast_1d(to_unit(name, np.nan if value is None else value))
    if array.ndim > 1:
        raise ProfileError(f"{name} must be a number or a flat list of numbers")
    low, high, unit = _VALID_RANGES.get(name, (0, 100_000, "m above ground"))
    wrong = array[(array < low) | (array > high)]
    if wrong.size:
        raise ProfileError(f"{name} is {wrong[0]:g}, but must be from {low:g} to {high:g} {unit}")
    return array


def usable_zi(scales: Mapping[str, Array]) -> Array:
    """Return zi, with NaN where a scale that every profile needs is missing."""
    return np.where(
        np.isnan(scales["u_star_m_s"] + scales["heat_flux_k_m_s"] + scales["theta_v_k"]), np.nan, scales["zi_m"]
    )


def _at_standard_heights(scales: Mapping[str, Array], relations: Sequence[str]) -> tuple[Index, default.Columns]:
    sounding_index, z_m = heights(usable_zi(scales))
    return sounding_index, within_layer(z_m, {name: scales[name][sounding_index] for name in SCALES}, relations)


def within_layer(z_m: Array, scales: Mapping[str, Array], relations: Sequence[str]) -> default.Columns:
    """Return the columns of `turbulence_profiles` from scales with one value for each height. Above zi they are NaN."""
    inside = (z_m > 0) & (z_m <= usable_zi(scales))
    layer = ScaledHeights(z_m=np.where(inside, z_m, np.nan), **scales)
    columns = overrides.apply(overrides.resolve(relations), layer, default.turbulence(layer))
    columns["cn2"] = refractivity_per_k(layer) ** 2 * columns["ct2"]
    columns |= wind_columns(columns, columns["wind_speed_m_s"], np.full(len(z_m), np.nan))
    if not inside.all():
        columns = {name: np.where(inside, values, np.nan) for name, values in columns.items()}
    columns["z_m"] = z_m
    return {name: columns[name] for name in TABLES["turbulence_profiles"]}


def wind_columns(turbulence: default.Columns, speed_m_s: Array, direction_deg: Array) -> default.Columns:
    """Return the columns of the mean wind, and the turbulence intensity σu/U, which a calm does not have."""
    intensity = turbulence["sigma_u_m_s"] / np.where(speed_m_s >= _CALM_M_S, speed_m_s, np.nan)
    return {"wind_speed_m_s": speed_m_s, "wind_direction_deg": direction_deg, "turbulence_intensity": intensity}


def refractivity_per_k(layer: ScaledHeights) -> Array:
    """Return |∂n/∂T|, with pressure and temperature on the dry adiabat from the ground."""
    surface = thermo.exner(layer.pressure_hpa)
    exner = surface - GRAVITY * layer.z_m / (CP_DRY * layer.theta_v_k)
    pressure_hpa = layer.pressure_hpa * (exner / surface) ** (1 / KAPPA)
    return _REFRACTIVITY_K_HPA * pressure_hpa / (layer.theta_v_k * exner) ** 2
