"""Plot a sounding's turbulence profiles and its boundary-layer outlook."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from sondecast.models.similarity.overrides import BOUNDS
from sondecast.service.errors import UsageError, UserError
from sondecast.service.plots.common import (
    BLUE,
    GREEN,
    INK,
    MUTED,
    NO_OUTLOOK,
    ORANGE,
    SoundingResults,
    at_cap,
    at_floor,
    show_no_data,
    style_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase


class Panel(NamedTuple):
    label: str
    curves: Mapping[str, str]  # Each column, with its name in the legend.
    log: bool = False


PANELS = {
    "sigma_u": Panel("σu (m/s)", {"sigma_u_m_s": ""}),
    "sigma_v": Panel("σv (m/s)", {"sigma_v_m_s": ""}),
    "sigma_w": Panel("σw (m/s)", {"sigma_w_m_s": ""}),
    "tke": Panel("TKE (m²/s²)", {"tke_m2_s2": ""}),
    "edr": Panel("EDR (m$^{2/3}$/s)", {"edr": ""}),
    "sigma_t": Panel("σT (K)", {"sigma_t_k": ""}),
    "sigma_q": Panel("σq (g/kg)", {"sigma_q_g_kg": ""}),
    "cn2": Panel("Cn² (m$^{-2/3}$)", {"cn2": ""}, log=True),
    "diffusivity": Panel("K (m²/s)", {"k_momentum_m2_s": "momentum", "k_heat_m2_s": "heat"}),
    "wind": Panel("Mean wind (m/s)", {"wind_speed_m_s": ""}),
}
_STYLES = ((BLUE, "-"), ("#c2570c", "--"))


def _draw_panel(axes: "Axes", profile: pd.DataFrame, panel: Panel) -> None:
    """Draw one panel of a profile against height, or write "no data" if the quantity is unknown."""
    profile = profile.sort_values("z_m")
    axes.set_xlabel(panel.label)
    values = profile[list(panel.curves)]
    if values.isna().all(axis=None):
        axes.text(0.5, 0.5, "no data", transform=axes.transAxes, ha="center", color="0.4")
        axes.set_xticks([])
        return
    marker = "." if len(profile) < 30 else ""
    for (column, name), (colour, dashes) in zip(panel.curves.items(), _STYLES, strict=False):
        axes.plot(profile[column], profile["z_m"], color=colour, linestyle=dashes, marker=marker, label=name)
        if column in BOUNDS:
            low, high = BOUNDS[column]
            axes.fill_betweenx(profile["z_m"], profile[low], profile[high], color=colour, alpha=0.18, linewidth=0)
    if panel.log and (values > 0).any(axis=None):
        axes.set_xscale("log")
    else:
        axes.set_xlim(left=0)
    if len(panel.curves) > 1:
        axes.legend(frameon=False, fontsize="small")
    axes.grid(alpha=0.3)


def figure(profile: pd.DataFrame, title: str) -> "Figure":
    """Draw every panel of a profile. Without pyplot, this needs no display."""
    from matplotlib.figure import Figure

    drawing = Figure(figsize=(13, 7.5), layout="constrained")
    grid = drawing.subplots(2, len(PANELS) // 2, sharey=True, squeeze=False)
    for axes, panel in zip(grid.flat, PANELS.values(), strict=True):
        _draw_panel(axes, profile, panel)
    grid[0, 0].set_ylim(bottom=0)
    drawing.supylabel("Height above ground (m)", fontsize="medium")
    drawing.supxlabel("Shading shows how observations scatter around the relations, for these scales", fontsize="small")
    drawing.suptitle(title, parse_math=False)
    return drawing


def save(drawing: "Figure", path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    try:
        drawing.savefig(path, dpi=110)
    except OSError as error:
        raise UserError(f"{path}: cannot write the plot: {error.strerror}") from None


def gusts(figure: "FigureBase", results: SoundingResults) -> None:
    _profiles(figure, results, "sigma_u", "sigma_v", "sigma_w")


def energy(figure: "FigureBase", results: SoundingResults) -> None:
    _profiles(figure, results, "tke", "sigma_t", "edr")


def outlook(figure: "FigureBase", results: SoundingResults) -> None:
    hours = results.outlook
    if hours["zi_m"].isna().all():
        show_no_data(figure.add_subplot(), results.why_no_profile if results.turbulence_profiles.empty else NO_OUTLOOK)
        return
    depth, heat, speed = figure.subplots(3, sharex=True, height_ratios=(3, 2, 2))
    ahead = hours["hours_ahead"].to_numpy(dtype=float)
    depth.plot(ahead, hours["zi_m"], ".-", color=BLUE)
    depth.fill_between(ahead, hours["zi_m"], color=BLUE, alpha=0.1, linewidth=0)
    depth.set(ylabel="Depth zi (m)", ylim=(0, 1.12 * hours["zi_m"].max()))
    heat.bar(ahead, hours["sensible_heat_w_m2"], color=ORANGE)
    heat.set_ylabel("Heat (W/m²)")
    if hours["sensible_heat_w_m2"].isna().all():
        heat.text(0.5, 0.5, "no data", transform=heat.transAxes, ha="center", color=MUTED)
        heat.set_yticks([])
    for axes, column, is_limit, word in (
        (depth, "zi_m", at_floor, "floor"),
        (heat, "sensible_heat_w_m2", at_cap, "cap"),
    ):
        limited = hours[[is_limit(hour) for hour in hours.to_dict("records")]]
        if len(limited):
            axes.plot(limited["hours_ahead"], limited[column], "x", color=INK, clip_on=False, label=f"at the {word}")
            axes.legend(frameon=False, fontsize=9)
    speed.plot(ahead, hours["u_star_m_s"], ".-", color=BLUE, label="u*")
    speed.plot(ahead, hours["w_star_m_s"], ".--", color=GREEN, label="w*")
    speed.set(ylabel="m/s", xlabel="Time (UTC)", ylim=(0, None))
    speed.legend(frameon=False, fontsize=9, ncols=2)
    speed.set_xticks(ahead[::2], hours["valid_time"].dt.strftime("%H:%M").tolist()[::2])
    for axes in (depth, heat, speed):
        axes.grid(alpha=0.25)
    style_axes(depth, heat, speed)


def _profiles(figure: "FigureBase", results: SoundingResults, *names: str) -> None:
    if results.turbulence_profiles.empty:
        show_no_data(figure.add_subplot(), results.why_no_profile)
        return
    panels = figure.subplots(1, len(names), sharey=True)
    for axes, name in zip(panels, names, strict=True):
        _draw_panel(axes, results.turbulence_profiles, PANELS[name])
        if axes.lines:
            axes.locator_params(axis="x", nbins=3)
    panels[0].set(ylabel="Height above ground (m)", ylim=(0, results.turbulence_profiles["z_m"].max() * 1.03))
    style_axes(*panels)
