"""Plot EDR, and the shear and Richardson number that explain it, with each level's class shaded behind them."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sondecast.models.constants import FOOT
from sondecast.service.plots.common import BLUE, FAINT, GREEN, INK, MUTED, SoundingResults, show_no_data, style_axes
from sondecast.service.products import headline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

_FLIGHT_LEVEL_M = 100 * FOOT
_HALF_SLAB_FL = 5
_RB_RANGE = 0.05, 100
_CRITICAL_RB = 0.25
_STRETCH_FL = 160
_EDR_TICKS_FL = 0, 20, 50, 100, 150, 200, 300, 400, 500, 600
_PARTS = {"edr_shear": ("shear", BLUE, ":"), "edr_mountain_wave": ("mountain wave", "#7a4fb5", "-.")}
_LOW_CONFIDENCE = {"facecolor": "none", "edgecolor": "#aab4be", "hatch": "///"}
_NO_DATA = {"facecolor": "#eceff2", "edgecolor": FAINT, "hatch": "xxx"}


def shear_and_richardson(figure: "FigureBase", results: SoundingResults) -> None:
    levels = results.cat_guidance
    if levels["shear_kt_per_1000ft"].isna().all():
        show_no_data(figure.add_subplot(), "no flight level has a wind shear")
        return
    left, right = figure.subplots(1, 2, sharey=True)
    levels, edges = _slabs(levels)
    # An infinite Richardson number is stored as missing, but still has a probability.
    infinite = levels["bulk_richardson"].isna() & levels["cat_probability_pct"].notna()
    richardson = levels["bulk_richardson"].mask(infinite, np.where(levels["cat_probability_pct"] > 0, -np.inf, np.inf))
    for axes, values in ((left, levels["shear_kt_per_1000ft"]), (right, richardson.clip(*_RB_RANGE))):
        _shade(axes, levels, edges, results.aircraft, labelled=axes is left)
        axes.plot(np.repeat(values.to_numpy(), 2), np.repeat(edges, 2)[1:-1], color=BLUE, linewidth=1.6)
        axes.grid(alpha=0.25)
    left.set(xlabel="Shear (kt per 1000 ft)", ylabel="Flight level", ylim=(edges[0], edges[-1]))
    left.set_xlim(0, max(12, 1.08 * levels["shear_kt_per_1000ft"].max()))
    right.set(xscale="log", xlim=(_RB_RANGE[0] / 1.2, _RB_RANGE[1] * 1.2), xlabel="Bulk Richardson number")
    right.set_xticks([_RB_RANGE[0], _CRITICAL_RB, 1, 10, _RB_RANGE[1]], ["≤.05", "¼", "1", "10", "≥100"])
    right.minorticks_off()
    right.axvline(_CRITICAL_RB, color=INK, linestyle="--", linewidth=0.8)
    style_axes(left, right)
    _legend(figure, left)


def edr(figure: "FigureBase", results: SoundingResults) -> None:
    axes, levels, profile = figure.add_subplot(), results.cat_guidance, results.turbulence_profiles
    with_height = levels.dropna(subset="height_m")
    if with_height["edr"].isna().all():
        show_no_data(axes, "no flight level has an EDR")
        return
    levels, edges = _slabs(levels)
    _shade(axes, levels, edges, results.aircraft, labelled=True)
    heights = np.repeat(edges, 2)[1:-1]
    axes.plot(np.repeat(levels["edr"].to_numpy(), 2), heights, color=INK, alpha=0.55, linewidth=3, label="EDR")
    for column, (name, colour, style) in _PARTS.items():
        if (levels[column] > 0).any():
            part = levels[column].where(levels[column] > 0).to_numpy()
            axes.plot(np.repeat(part, 2), heights, style, color=colour, linewidth=1.3, label=name)
    bottom, ground_m = edges[0], results.sounding["elevation_m"]
    if profile["edr"].notna().any() and pd.notna(ground_m):
        # The difference between pressure altitude and height changes little from one slab to the next.
        height_m = profile["z_m"] + ground_m
        departure = with_height["flight_level"].to_numpy(dtype=float) - with_height["height_m"] / _FLIGHT_LEVEL_M
        flight_level = height_m / _FLIGHT_LEVEL_M + np.interp(height_m, with_height["height_m"], departure)
        axes.plot(profile["edr"], flight_level, "--", color=GREEN, linewidth=1.6, label="boundary layer")
        bottom = min(bottom, flight_level.min())
    widest = np.nanmax([0.6, 1.08 * levels["edr"].max(), profile["edr"].max()])
    for name, onset in _class_onsets(results.aircraft, widest).items():
        axes.axvline(onset, color=MUTED, linestyle=":", linewidth=1)
        axes.annotate(
            name, (onset, 1), (0, 3), ("data", "axes fraction"), "offset points", size=8, ha="left", rotation=45
        )
    # The lowest levels are stretched, so that the boundary layer is thick enough to see.
    axes.set_yscale("asinh", linear_width=_STRETCH_FL)
    axes.set_yticks(_EDR_TICKS_FL, [f"{tick:03d}" for tick in _EDR_TICKS_FL])
    axes.minorticks_off()
    axes.set(xlim=(0, widest), ylim=(bottom, edges[-1]))
    axes.set(
        xlabel=f"EDR (m$^{{2/3}}$/s), with {results.aircraft.description}",
        ylabel="Flight level (stretched near the ground)",
    )
    style_axes(axes)
    _legend(figure, axes)


def _slabs(levels: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the levels up to just above the data, so that a shallow sounding fills the plot, and their edges."""
    highest = np.flatnonzero(levels[["shear_kt_per_1000ft", "edr"]].notna().any(axis=1))[-1]
    levels = levels.iloc[: highest + 3]
    level = levels["flight_level"].to_numpy(dtype=float)
    return levels, np.append(level - _HALF_SLAB_FL, level[-1] + _HALF_SLAB_FL)


def _class_onsets(aircraft: headline.Aircraft, widest: float) -> dict[str, float]:
    """Return the EDR at which each class above NIL begins, up to the edge of the plot."""
    scale = np.arange(0, widest, 0.001)
    ranks, first = np.unique(headline.ranks(scale, aircraft), return_index=True)
    return {headline.label(rank): scale[at] for rank, at in zip(ranks[1:], first[1:], strict=True)}


def _shade(
    axes: "Axes", levels: pd.DataFrame, edges: np.ndarray, aircraft: headline.Aircraft, *, labelled: bool
) -> None:
    """Colour each level by its class, and hatch it if its confidence is low or it has no data."""
    found = headline.of_levels(levels, aircraft)
    known = levels["edr"].notna()
    shades: dict[str, tuple[Any, dict[str, Any]]] = {
        word: (found["rank"] == rank, {"facecolor": colour, "alpha": 0.45})
        for rank, (word, colour) in enumerate(zip(headline.WORDS, headline.COLOURS, strict=True))
    }
    shades |= {"low confidence": (known & ~found["sure"], _LOW_CONFIDENCE), headline.NO_DATA: (~known, _NO_DATA)}
    heights, across = np.repeat(edges, 2)[1:-1], axes.get_yaxis_transform()
    for name, (chosen, shade) in shades.items():
        if chosen.any():
            where, label = np.repeat(chosen.to_numpy(), 2), name if labelled else None
            axes.fill_betweenx(heights, 0, 1, where=where, transform=across, linewidth=0, label=label, **shade)


def _legend(figure: "FigureBase", axes: "Axes") -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        columns = 4 if len(handles) <= 4 else 3
        figure.legend(
            handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9, columnspacing=1
        )
