"""Compute turbulence at any low height: by similarity up to zi, and from the local shear and stability above it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sondecast.models import wind
from sondecast.models.arrays import Array, Index
from sondecast.models.boundary_layer import constants
from sondecast.models.boundary_layer.mean_profile import MeanProfile
from sondecast.models.constants import GRAVITY, VON_KARMAN
from sondecast.models.results import TABLES
from sondecast.models.similarity import overrides, profiles
from sondecast.models.similarity.default import Columns, ScaledHeights

Values = dict[str, NDArray[Any]]

TOP_M = 300.0
HEIGHTS_M = profiles.HEIGHTS_M[profiles.HEIGHTS_M <= TOP_M]

_LONGEST_MIXING_M = 12.0
_HORIZONTAL_RATIOS = {"sigma_u_m_s": 2.35 / 1.25, "sigma_v_m_s": 1.9 / 1.25}  # to σw, as in neutral air
_BAND_FACTOR = 3.0  # chosen, not published; `make validate` scores it
_WEAKEST_GRADIENT_K_M = 0.001  # a sounding cannot tell a weaker one from zero
_FADING_DEPTH = 1 / 3  # as a fraction of zi; AERMOD's convective σw fades at the same rate


class ProfileRows(NamedTuple):
    """The rows of a table, each with the index of its sounding."""

    sounding_index: Index
    values: Values


def tables(
    boundary: Mapping[str, Array], air: MeanProfile, relations: Sequence[str]
) -> tuple[ProfileRows, ProfileRows]:
    """Return `turbulence_profiles` and `low_level_profiles`. The heights that they share are computed once."""
    zi_m = profiles.usable_zi(boundary)
    inside_index, inside_m = profiles.heights(zi_m)
    above_index, slot = np.nonzero(zi_m[:, None] < HEIGHTS_M)
    index, z_m = np.append(inside_index, above_index), np.append(inside_m, HEIGHTS_M[slot])
    columns = at_heights(index, z_m, boundary, air, relations)

    low = np.flatnonzero(np.isin(z_m, HEIGHTS_M))
    low = low[np.argsort(index[low], kind="stable")]
    return (
        ProfileRows(inside_index, {name: values[: len(inside_m)] for name, values in columns.items()}),
        ProfileRows(index[low], {name: values[low] for name, values in columns.items()}),
    )


def at_heights(
    layer_index: Index, z_m: Array, scales: Mapping[str, Array], air: MeanProfile, relations: Sequence[str] = ()
) -> Values:
    """Return the columns of `low_level_profiles`, with a row for each pair of `layer_index` and `z_m`.

    `scales` has the columns of `boundary_layer`, with one value for each profile of `air`. Values are NaN at the
    ground, where there is no boundary layer, and above both zi and 300 m.
    """
    of_row = {name: scales[name][layer_index] for name in profiles.SCALES}
    zi_m = profiles.usable_zi(of_row)
    given_m = np.where((z_m > 0) & (z_m <= np.maximum(zi_m, TOP_M)), z_m, np.nan)
    columns = profiles.within_layer(np.minimum(given_m, zi_m), of_row, relations)

    above = given_m > zi_m
    layer = ScaledHeights(z_m=z_m[above], **{name: values[above] for name, values in of_row.items()})
    at_zi = {name: values[above] for name, values in columns.items()}
    for name, values in _above_layer(layer, at_zi, _local_turbulence(layer, layer_index[above], air)).items():
        columns[name][above] = values

    speed, direction = air.wind_at(layer_index, given_m, of_row["z0_m"])
    # Without any measured wind, the wind of the similarity law stays.
    columns |= profiles.wind_columns(columns, np.where(np.isnan(speed), columns["wind_speed_m_s"], speed), direction)
    rows: Values = columns | {"z_m": z_m, "above_zi": z_m > zi_m, "extrapolated": z_m > air.top_m[layer_index]}
    return {name: rows[name] for name in TABLES["low_level_profiles"]}


def extrapolated_above_m(zi_m: Array, air: MeanProfile) -> Array:
    """Return the height at which each sounding ends, or NaN if its profiles do not go higher than that."""
    return np.where(air.top_m < np.maximum(zi_m, TOP_M), air.top_m, np.nan)


def _above_layer(layer: ScaledHeights, at_zi: Columns, local: Columns) -> Columns:
    """Return values that change smoothly from those at zi to the local ones. There are no thermals above zi."""
    weight = np.exp(-(layer.z_over_zi - 1) / _FADING_DEPTH)
    columns = {name: weight * at_zi[name] + (1 - weight) * values for name, values in local.items()}
    derived = {
        "epsilon_m2_s3": columns["edr"] ** 3,
        "cv2": 2 * columns["edr"] ** 2,
        "cn2": profiles.refractivity_per_k(layer) ** 2 * columns["ct2"],
    }
    thermals = {name: np.full_like(weight, np.nan) for name in at_zi if name.startswith("thermal_")}
    return columns | overrides.tke(columns) | derived | thermals


def _local_turbulence(layer: ScaledHeights, index: Index, air: MeanProfile) -> Columns:
    """Return the turbulence that the shear keeps up against the stability, with the background of very stable air.

    σw has the gradient-based form of Sorbjan 2010. Where a sounding has no layer to take a gradient from, the air is
    taken as neutral, with the shear of the logarithmic law, so that missing data does not read as smooth air.
    """
    z_m = layer.z_m
    shear = wind.speed(*air.wind_m_s.gradient(index, z_m))
    shear = np.where(np.isnan(shear), layer.u_star / (VON_KARMAN * z_m), shear)
    gradient_k_m = np.nan_to_num(air.theta_v_k.gradient(index, z_m)[0])
    frequency = np.sqrt(GRAVITY / layer.theta_v_k * np.maximum(gradient_k_m, 0))
    richardson = (frequency / np.maximum(shear, 1e-6)) ** 2

    mixing_m = 1 / (1 / (VON_KARMAN * z_m) + 1 / _LONGEST_MIXING_M)
    from_shear = mixing_m * shear / (0.85 * np.sqrt(1 + 450 * richardson**2))
    sigma_w = np.hypot(from_shear, constants.BACKGROUND_SIGMA_W_M_S)
    slow_m_s = np.hypot(constants.MEANDER_M_S, constants.BACKGROUND_SIGMA_UV_M_S)
    # An eddy lifts air by a few mixing lengths, or until buoyancy stops it.
    lift_m = 1 / (1 / (5 * mixing_m) + frequency / sigma_w)
    gradient_k_m = np.maximum(np.abs(gradient_k_m), _WEAKEST_GRADIENT_K_M)
    sigmas = {
        **{name: np.hypot(ratio * from_shear, slow_m_s) for name, ratio in _HORIZONTAL_RATIOS.items()},
        "sigma_w_m_s": sigma_w,
        "sigma_t_k": lift_m * gradient_k_m,
        "sigma_q_g_kg": lift_m * 1000 * np.abs(air.mixing_ratio.gradient(index, z_m)[0]),
    }

    # In neutral air the first term equals the production by shear. The second is the limit in very stable air.
    epsilon = (0.85 * sigma_w) ** 3 / mixing_m + 0.45 * sigma_w**2 * frequency
    k_momentum = (0.85 * sigma_w) ** 4 / epsilon
    k_heat = k_momentum / 0.9
    return {
        **sigmas,
        **{overrides.BOUNDS[name][0]: sigma / _BAND_FACTOR for name, sigma in sigmas.items()},
        **{overrides.BOUNDS[name][1]: sigma * _BAND_FACTOR for name, sigma in sigmas.items()},
        "edr": np.cbrt(epsilon),
        "ct2": 3.2 * k_heat * gradient_k_m**2 / np.cbrt(epsilon),
        "k_momentum_m2_s": k_momentum,
        "k_heat_m2_s": k_heat,
        # The peak wavelengths keep the proportions that they have at the top of a neutral layer.
        "eddy_size_x_m": 4 * np.pi * lift_m,
        "eddy_size_y_m": 2 * np.pi * lift_m,
        "eddy_size_z_m": 2 * np.pi * lift_m,
    }
