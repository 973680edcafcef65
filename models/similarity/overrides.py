"""Use relations from the catalogue in place of the default formulas of a profile."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sondecast.models import scales
from sondecast.models.arrays import Array
from sondecast.models.results import STABILITIES
from sondecast.models.similarity.catalogue import find
from sondecast.models.similarity.default import Columns, ScaledHeights
from sondecast.models.similarity.relation import Relation, RelationError, RelationInputs
from sondecast.models.stability import regime

BOUNDS = {
    f"{stem}_{unit}": (f"{stem}_low_{unit}", f"{stem}_high_{unit}")
    for stem, unit in (
        ("sigma_u", "m_s"),
        ("sigma_v", "m_s"),
        ("sigma_w", "m_s"),
        ("sigma_t", "k"),
        ("sigma_q", "g_kg"),
        ("tke", "m2_s2"),
    )
}
_TKE = "tke_m2_s2"
_VELOCITIES = ("sigma_u_m_s", "sigma_v_m_s", "sigma_w_m_s")
_BY_QUANTITY = {
    **{name.removesuffix("_m_s"): name for name in _VELOCITIES},
    "sigma_t": "sigma_t_k",
    "sigma_q": "sigma_q_g_kg",
    "tke": _TKE,
    "ct2": "ct2",
    "cv2": "cv2",
    "thermal_w": "thermal_w_m_s",
    "thermal_theta_v": "thermal_theta_v_k",
    "thermal_q": "thermal_q_g_kg",
}
_BY_SYMBOL = {"λx": "eddy_size_x_m", "λy": "eddy_size_y_m", "λz": "eddy_size_z_m"}
_BY_ID = {"stull1990.eddy_size.unstable.5": "thermal_width_m", "stull1990.eddy_size.unstable.6": "thermal_fraction"}
_SCALES = ("z_m", "zi_m", "u_star_m_s", "heat_flux_k_m_s", "theta_v_k", "moisture_flux_g_kg_m_s", "z0_m")


class Override(NamedTuple):
    """A relation, and the column of the profile that it replaces."""

    relation: Relation
    column: str


def resolve(ids: Sequence[str]) -> list[Override]:
    """Return the overrides for these ids, or raise an error that says why one cannot be used in a profile."""
    overrides = [_override(find(id)) for id in dict.fromkeys(ids)]
    for total in (override.relation for override in overrides if override.column == _TKE):
        for part in (override.relation for override in overrides if override.column in _VELOCITIES):
            if part.regime == total.regime:
                raise RelationError(f"{total.id} and {part.id} would disagree on the TKE: choose one of them")
    return overrides


def _override(relation: Relation) -> Override:
    column = _BY_ID.get(relation.id) or _BY_SYMBOL.get(relation.symbol) or _BY_QUANTITY.get(relation.quantity)
    if column is None or "max" in relation.symbol:
        reason = f"a profile has no column for {relation.symbol}"
    elif relation.regime not in STABILITIES:
        reason = "it is not for a single stability regime"
    elif missing := RelationInputs(dict.fromkeys((*_SCALES, "epsilon_m2_s3"), 1.0)).missing(relation.inputs):
        reason = f"the surface scales do not give its {', '.join(missing)}"
    else:
        return Override(relation, column)
    raise RelationError(f"{relation.id} cannot be used in a profile: {reason}. Use `similarity.evaluate`.")


def apply(overrides: Sequence[Override], layer: ScaledHeights, default: Columns) -> Columns:
    """Return the columns with the overrides applied and the TKE added.

    A relation applies in its own regime and height range. Where two apply, the first in the list is used.
    """
    columns = dict(default)
    for override in reversed(overrides):
        if override.column != _TKE:
            columns |= _replaced(override, layer, columns)
    columns |= tke(columns)
    summed = columns[_TKE]
    for override in reversed(overrides):
        if override.column == _TKE:
            columns |= _replaced(override, layer, columns)
    if columns[_TKE] is not summed:
        # σu, σv and σw are scaled by one factor, so that they add up to the chosen TKE.
        factor = np.sqrt(columns[_TKE] / summed)
        columns |= {name: columns[name] * factor for sigma in _VELOCITIES for name in (sigma, *BOUNDS[sigma])}
    return columns


def tke(columns: Columns) -> Columns:
    """Return the TKE and its band from the three velocity variances."""
    parts = ((sigma, *BOUNDS[sigma]) for sigma in _VELOCITIES)
    return {
        total: (columns[u] ** 2 + columns[v] ** 2 + columns[w] ** 2) / 2
        for total, u, v, w in zip((_TKE, *BOUNDS[_TKE]), *parts, strict=True)
    }


def _replaced(override: Override, layer: ScaledHeights, columns: Columns) -> Columns:
    """Return the override's column and band, with the relation's values wherever it applies."""
    inputs: dict[str, Array] = {name: getattr(layer, name) for name in _SCALES}
    estimate = override.relation.evaluate(**inputs, epsilon_m2_s3=columns["epsilon_m2_s3"])
    inverse = scales.inverse_obukhov(layer.u_star_m_s, layer.heat_flux_k_m_s, layer.theta_v_k)
    applies = (regime(layer.zi_m, inverse) == STABILITIES.index(override.relation.regime)) & ~np.isnan(estimate.value)
    names = (override.column, *BOUNDS.get(override.column, ()))
    values = (estimate.value, estimate.low, estimate.high)
    return {name: np.where(applies, new, columns[name]) for name, new in zip(names, values, strict=False)}
