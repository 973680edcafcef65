"""Plot the skew-T and the hodograph with MetPy, from the layers that were analysed."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sondecast.models.constants import KNOT, ZERO_CELSIUS
from sondecast.service.plots.common import BLUE, FAINT, GREEN, INK, MUTED, ORANGE, RED, SoundingResults, show_no_data

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_TOP_HPA = 100
_BARBS = 26
_AT_SURFACE = ("pressure_hpa", "temperature_k", "dewpoint_k", "wind_direction_deg", "wind_speed_m_s")
_DEPTHS_KM = ((0, 3, ORANGE, "-"), (3, 6, GREEN, "--"), (6, 12, BLUE, "-"), (12, 18, MUTED, ":"))


def skew_t(figure: "FigureBase", results: SoundingResults) -> None:
    from metpy.plots import SkewT

    levels = _levels(results, "theta_v_gradient_k_m")
    levels = levels[~(levels["pressure_hpa"] < _TOP_HPA)]
    pressure = levels["pressure_hpa"].to_numpy()
    if np.isnan(pressure).all():
        show_no_data(figure.add_subplot(), f"no pressure is given below the {_TOP_HPA} hPa level")
        return
    skew = SkewT(figure, rotation=35, aspect="auto")
    axes = skew.ax
    surface_c = levels["temperature_k"].max() - ZERO_CELSIUS
    right_c = 50 if surface_c > 28 else 20 if surface_c < -10 else 40
    axes.set(xlim=(right_c - 85, right_c), ylim=(1060, _TOP_HPA))
    skew.plot_dry_adiabats(colors=ORANGE, alpha=0.25, linewidths=0.6, linestyles="-")
    skew.plot_moist_adiabats(colors=BLUE, alpha=0.2, linewidths=0.6)
    axes.grid(color=FAINT, linewidth=0.6)
    if levels["temperature_k"].notna().any():
        axes.plot(levels["temperature_k"] - ZERO_CELSIUS, pressure, color=RED, linewidth=1.8, label="temperature")
        axes.plot(levels["dewpoint_k"] - ZERO_CELSIUS, pressure, "--", color=BLUE, linewidth=1.5, label="dew point")
        axes.legend(loc="lower left", fontsize=9, edgecolor="none")
    else:
        axes.text(0.45, 0.5, "no temperature", transform=axes.transAxes, ha="center", color=INK, size=12)
    winds = levels[levels["pressure_hpa"] > 1.06 * _TOP_HPA].dropna(subset="u_kt")  # A higher barb would stick out.
    winds = winds[~np.floor(np.log10(winds["pressure_hpa"]) * _BARBS).duplicated()]
    if len(winds):
        barbs = (winds[name].to_numpy() for name in ("pressure_hpa", "u_kt", "v_kt"))
        skew.plot_barbs(*barbs, xloc=0.93, length=5.8, linewidth=0.7, color=INK).set_in_layout(False)
    axes.set(xlabel="Temperature (°C); barbs in knots", ylabel="Pressure (hPa)")
    axes.tick_params(labelsize=9)


def hodograph(figure: "FigureBase", results: SoundingResults) -> None:
    from metpy.plots import Hodograph

    axes = figure.add_subplot()
    levels = _levels(results, "shear_per_s")
    km = (levels["top_m"] / 1000).to_numpy()
    shown = levels[km <= _DEPTHS_KM[-1][1]].dropna(subset="u_kt")
    if shown.empty:
        show_no_data(axes, f"there is no wind below {_DEPTHS_KM[-1][1]} km")
        return
    # The frame fits the winds and the origin. Centred on the origin, a jet would leave three quarters empty.
    low, high = np.minimum(shown[["u_kt", "v_kt"]].min(), 0), np.maximum(shown[["u_kt", "v_kt"]].max(), 0)
    half, (u_mid, v_mid) = max(0.6 * (high - low).max(), 15), (low + high) / 2
    Hodograph(axes, component_range=3 * half).add_grid(20 if half > 35 else 10, color=FAINT, linewidth=0.8)
    u, v = levels["u_kt"].to_numpy(), levels["v_kt"].to_numpy()
    for bottom, top, colour, dashes in _DEPTHS_KM:
        inside = (km <= top) & (km > bottom if bottom else True)
        if np.isfinite(u[inside]).any():
            inside[:-1] |= inside[1:]
            label = f"{bottom}–{top}"
            axes.plot(np.where(inside, u, np.nan), v, color=colour, linestyle=dashes, linewidth=1.9, label=label)
    labelled: list[tuple[float, float]] = []
    for _, level in shown[~(shown["top_m"] // 3000).duplicated()].iterrows():
        place = level["u_kt"], level["v_kt"]
        if any(math.dist(place, other) < half / 6 for other in labelled):
            continue
        labelled.append(place)
        axes.plot(*place, "o", color=INK, markersize=4)
        axes.annotate(f"{level['top_m'] / 1000:.1f}", place, (5, 5), textcoords="offset points", size=9, weight="bold")
    axes.set(xlim=(u_mid - half, u_mid + half), ylim=(v_mid - half, v_mid + half))
    axes.set(xlabel="Eastward wind (kt)", ylabel="Northward wind (kt)")
    axes.tick_params(labelsize=9)
    figure.legend(
        loc="outside lower center", ncols=4, frameon=False, fontsize=9, columnspacing=1, title="km above sea level"
    )


def _levels(results: SoundingResults, measured: str) -> pd.DataFrame:
    """Return the surface and each layer's top. A layer without `measured` adds an empty row, which breaks the line."""
    layers, sounding = results.layers, results.sounding
    rows = layers[["top_m", *_AT_SURFACE]]
    gaps = ((layers["bottom_m"] + layers["top_m"]) / 2)[layers[measured].isna()].to_frame("top_m")
    surface = {"top_m": sounding["elevation_m"], **{name: sounding[f"surface_{name}"] for name in _AT_SURFACE}}
    reaches_ground = bool(layers["bottom_m"].min() < sounding["elevation_m"] + 100)
    parts = [pd.DataFrame([surface] if reaches_ground else [], columns=rows.columns, dtype=float), gaps, rows]
    levels = pd.concat(parts).sort_values("top_m", ignore_index=True)
    speed_kt, angle = levels["wind_speed_m_s"] / KNOT, np.radians(levels["wind_direction_deg"])
    angle = angle.where(speed_kt > 0, 0)
    return levels.assign(u_kt=-speed_kt * np.sin(angle), v_kt=-speed_kt * np.cos(angle))
