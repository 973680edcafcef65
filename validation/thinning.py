"""Thin fine ascents to the levels of a TEMP report, and count the rough air that the report would hide."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sondecast.models import analyze, wind
from sondecast.models.arrays import Array, Index
from sondecast.models.cat.confidence import MANDATORY_HPA
from sondecast.models.segments import Segments
from sondecast.models.soundings import Soundings

# Straight lines between significant levels must be this close to the ascent (WMO-306, regulation 32.3.1).
_DIRECTION_DEG, _SPEED_M_S, _TEMPERATURE_K = 10.0, 5.0, 1.0


def significant_levels(z: Array, curves: list[Array]) -> Index:
    """Return the levels between which straight lines stay within 1 of every curve. The worst misfit is added first."""
    kept = [0, len(z) - 1]
    while True:
        misfit = np.max([np.abs(curve - np.interp(z, z[kept], curve[kept])) for curve in curves], axis=0)
        misfit[kept] = 0
        if misfit.max() <= 1:
            return np.array(kept)
        kept = sorted([*kept, int(misfit.argmax())])


def _mandatory_levels(pressure_hpa: Array) -> Index:
    distance = np.abs(np.subtract.outer(MANDATORY_HPA, pressure_hpa))
    return distance.argmin(axis=1)[distance.min(axis=1) < 0.5]


def thinned(soundings: Soundings, *, significant: bool = True) -> Soundings:
    """Return the soundings with only their lowest, their mandatory and, if wanted, their significant levels."""
    levels = soundings.levels
    z, pressure, u, v = (levels[name] for name in ("height_m", "pressure_hpa", "u_m_s", "v_m_s"))
    winds, temperatures = np.zeros((2, len(z)), dtype=bool)
    for rows in np.split(np.arange(len(z)), soundings.offsets[1:-1]):
        windy, warm = rows[~np.isnan(u[rows])], rows[~np.isnan(levels["temperature_k"][rows])]
        direction = np.unwrap(np.degrees(np.arctan2(u[windy], v[windy])), period=360)
        wind_curves = [direction / _DIRECTION_DEG, wind.speed(u[windy], v[windy]) / _SPEED_M_S]
        temperature_curves = [levels["temperature_k"][warm] / _TEMPERATURE_K]
        for kept, known, curves in (winds, windy, wind_curves), (temperatures, warm, temperature_curves):
            if len(known) > 1:
                kept[known[[0, *_mandatory_levels(pressure[known])]]] = True
                if significant:
                    kept[known[significant_levels(z[known], curves)]] = True
    chosen = winds | temperatures
    reported = {**levels, "u_m_s": np.where(winds, u, np.nan), "v_m_s": np.where(winds, v, np.nan)}
    offsets = Segments(soundings.segments.sounding_index[chosen], len(soundings)).offsets
    return replace(soundings, levels={name: values[chosen] for name, values in reported.items()}, offsets=offsets)


def hidden_roughness(soundings: Soundings) -> "pd.Series[bool]":
    """Return whether the full ascent is rough, for each level at cruise that is confidently smooth after thinning."""
    full, thin = (
        analyze(each).cat_guidance.query("210 <= flight_level <= 450").set_index(["sounding_id", "flight_level"])
        for each in (soundings, thinned(soundings))
    )
    reference = full.reindex(thin.index)
    judged = (thin["verdict"] == "smooth") & ~reference["coarse"].fillna(True)
    return reference["verdict"][judged] == "rough"
