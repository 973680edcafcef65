"""Compute a stored sounding's profile at other heights or hours, from its rows in the result tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sondecast.models import thermo, wind
from sondecast.models.boundary_layer.mean_profile import MeanProfile
from sondecast.models.science import Science
from sondecast.models.segments import Segments
from sondecast.models.similarity import low_levels, profiles

Row = Mapping[Any, Any]

_AIR = ("pressure_hpa", "theta_v_k", "dewpoint_k", "wind_direction_deg", "wind_speed_m_s")


def profile_at(
    z_m: Sequence[float], scales: pd.DataFrame, sounding: Row, boundary: Row, layers: pd.DataFrame
) -> pd.DataFrame:
    """Return the columns of `low_level_profiles` at these heights, for each row of `scales`.

    `scales` is the sounding's row of `boundary_layer`, or rows of its `outlook`, whose identifying columns are kept.
    In the outlook, the air above zi keeps the shear and stability of the sounding.
    """
    index, heights_m = np.repeat(np.arange(len(scales)), len(z_m)), np.tile(np.array(z_m, dtype=float), len(scales))
    values = {name: scales[name].to_numpy(dtype=float) for name in profiles.SCALES}
    relations = profiles.chosen(boundary["profile_relations"])
    air = _mean_profile(sounding, boundary, layers, copies=len(scales))
    columns = low_levels.at_heights(index, heights_m, values, air, relations)
    is_outlook = "hours_ahead" in scales
    if is_outlook:
        # The sounding's wind is out of date, so the wind is that of similarity, as in every profile of the outlook.
        within = profiles.within_layer(heights_m, {name: each[index] for name, each in values.items()}, relations)
        columns |= profiles.wind_columns(columns, within["wind_speed_m_s"], within["wind_direction_deg"])
    identity = scales.loc[:, : "hours_ahead" if is_outlook else "lead_h"]
    return identity.iloc[index].assign(**columns).reset_index(drop=True)


def _mean_profile(sounding: Row, boundary: Row, layers: pd.DataFrame, *, copies: int) -> MeanProfile:
    """Rebuild the measured profile from the surface report and the top of each layer."""
    surface = {name: sounding.get(f"surface_{name}") for name in _AIR} | {"theta_v_k": boundary["theta_v_k"]}
    surface["top_m"] = layers["bottom_m"].min()
    level = {
        name: np.tile(np.append(np.array(value, dtype=float), layers[name].to_numpy(dtype=float)), copies)
        for name, value in surface.items()
    }
    u, v = wind.components(level["wind_direction_deg"], level["wind_speed_m_s"])
    segments = Segments.from_sizes(np.full(copies, len(layers) + 1))
    return MeanProfile.from_levels(
        segments,
        level["top_m"] - np.array(sounding["elevation_m"], dtype=float),
        u_m_s=u,
        v_m_s=v,
        theta_v_k=level["theta_v_k"],
        mixing_ratio=thermo.mixing_ratio(thermo.vapour_pressure_hpa(level["dewpoint_k"]), level["pressure_hpa"]),
        max_gap_m=Science().grid.max_gap_m,
    )
