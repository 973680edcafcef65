"""A sounding's turbulence profiles and its outlook."""

from typing import TYPE_CHECKING

from sondecast.service.plots import profile
from sondecast.service.plots.ascent import NO_OUTLOOK, SoundingResults
from sondecast.service.plots.style import BLUE, GREEN, MUTED, ORANGE, no_data, tidy

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase


def gusts(figure: "FigureBase", ascent: SoundingResults) -> None:
    _profiles(figure, ascent, "sigma_u", "sigma_v", "sigma_w")


def energy(figure: "FigureBase", ascent: SoundingResults) -> None:
    _profiles(figure, ascent, "tke", "sigma_t", "edr")


def outlook(figure: "FigureBase", ascent: SoundingResults) -> None:
    hours = ascent.outlook
    if hours["zi_m"].isna().all():
        no_data(figure.add_subplot(), ascent.why_no_profile if ascent.turbulence_profiles.empty else NO_OUTLOOK)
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
    speed.plot(ahead, hours["u_star_m_s"], ".-", color=BLUE, label="u*")
    speed.plot(ahead, hours["w_star_m_s"], ".--", color=GREEN, label="w*")
    speed.set(ylabel="m/s", xlabel="Time (UTC)", ylim=(0, None))
    speed.legend(frameon=False, fontsize=9, ncols=2)
    speed.set_xticks(ahead[::2], hours["valid_time"].dt.strftime("%H:%M").tolist()[::2])
    for axes in (depth, heat, speed):
        axes.grid(alpha=0.25)
    tidy(depth, heat, speed)


def _profiles(figure: "FigureBase", ascent: SoundingResults, *names: str) -> None:
    if ascent.turbulence_profiles.empty:
        no_data(figure.add_subplot(), ascent.why_no_profile)
        return
    panels = figure.subplots(1, len(names), sharey=True)
    for axes, name in zip(panels, names, strict=True):
        profile.draw(axes, ascent.turbulence_profiles, profile.PANELS[name])
        if axes.lines:
            axes.locator_params(axis="x", nbins=3)
    panels[0].set(ylabel="Height above ground (m)", ylim=(0, ascent.turbulence_profiles["z_m"].max() * 1.03))
    tidy(*panels)
