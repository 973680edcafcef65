"""Draw the turbulence along a flight, as flight level against time and distance."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from sondecast.models.arrays import Array
from sondecast.models.gridded.cross_section import stretches
from sondecast.models.results import UNKNOWN
from sondecast.service.formatting import NOTICE
from sondecast.service.plots.common import INK, MUTED, style_axes
from sondecast.service.products import flight_text, headline
from sondecast.service.products.flight import FlightBriefing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINE_WIDTH = 150


def cross_section(briefing: FlightBriefing) -> "Figure":
    """Draw the cross-section under the briefing's answer, with its sources below."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 6.8), layout="constrained")
    axes = figure.subplots()
    _draw_air(axes, briefing)
    _draw_flight(axes, briefing)
    axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1), frameon=False, fontsize=9)
    title = f"{flight_text.title(briefing)}. {flight_text.answer(briefing)}"
    figure.suptitle(textwrap.fill(title, 110), weight="bold", parse_math=False)
    axes.set_title(_fill(flight_text.schedule(briefing), *briefing.flight.notes), size=9, parse_math=False)
    sources = "; ".join(flight_text.source_lines(briefing)) or "none"
    figure.supxlabel(_fill(f"Sources: {sources}.", NOTICE), size=8, color=MUTED, parse_math=False)
    return figure


def _fill(*paragraphs: str) -> str:
    return "\n".join(textwrap.fill(text, _LINE_WIDTH) for text in paragraphs)


def _level_edges(briefing: FlightBriefing) -> Array:
    """Return the boundaries between the levels. Each level stands for the air halfway to its neighbours."""
    levels = briefing.section.flight_levels
    halves = np.diff(levels) / 2 if len(levels) > 1 else np.array([5.0])
    return np.concatenate([levels[:1] - halves[0], levels[:-1] + halves, levels[-1:] + halves[-1]])


def _draw_air(axes: "Axes", briefing: FlightBriefing) -> None:
    section, shades = briefing.section, flight_text.shades(briefing)
    edges_min, level_edges = section.track.minutes(section.track.edges_nm), _level_edges(briefing)
    storms = section.ranks(briefing.aircraft, "edr_convective") > headline.LIGHT
    layers: list[tuple[str, Any, dict[str, Any]]] = [
        (word, shades == rank, {"facecolor": headline.COLOURS[rank]})
        for rank, word in enumerate(headline.WORDS)
        if rank < headline.EXTREME or (shades == rank).any()
    ]
    storms_unknown = np.isnan(section.values["edr_convective"]) & ~section.below_ground
    storm_label = "convective,\nMOD or worse"
    if storms_unknown.any():
        storm_label += "\n(NO DATA)" if storms_unknown[~section.below_ground].all() else "\n(no data in parts)"
    layers += [
        ("low confidence", section.doubtful, {"facecolor": "none", "hatch": "///", "edgecolor": MUTED}),
        (storm_label, storms, {"facecolor": "none", "hatch": "|||", "edgecolor": INK}),
        (headline.NO_DATA, shades == UNKNOWN, {"facecolor": "white", "hatch": "..", "edgecolor": MUTED}),
        ("ground", shades == flight_text.GROUND, {"facecolor": "#777777"}),
    ]
    for label, where, style in layers:
        # An empty shape puts the layer in the legend once, even if this flight has none of it.
        axes.fill([], [], label=label, linewidth=0, **style)
        for row in np.flatnonzero(where.any(axis=1)):
            runs = stretches(where[row], section.track)
            spans = [(edges_min[run.start], edges_min[run.stop] - edges_min[run.start]) for run in runs]
            band = level_edges[row], level_edges[row + 1] - level_edges[row]
            axes.broken_barh(spans, band, linewidth=0, antialiased=False, **style)
    axes.set(xlim=(0, edges_min[-1]), ylim=level_edges[[0, -1]])


def _draw_flight(axes: "Axes", briefing: FlightBriefing) -> None:
    """Draw the axes, the waypoints, the smoothest level and the soundings beside the track."""
    track, levels = briefing.section.track, briefing.section.flight_levels
    per_nm = 60 / track.speed_kt
    style_axes(axes)
    ticks = levels[:: 1 + len(levels) // 26]
    axes.set_yticks(ticks, [f"FL{level:03d}" for level in ticks])
    axes.set_xlabel("Minutes after take-off")
    marks = {leg.start_nm: leg.origin for leg in track.legs} | {briefing.length_nm: track.legs[-1].destination}
    top = axes.secondary_xaxis("top")
    labels = [f"{name}\n{distance_nm:.0f} NM" for distance_nm, name in marks.items()]
    top.set_xticks([distance_nm * per_nm for distance_nm in marks], labels, size=9, parse_math=False)
    for leg in track.legs[1:]:
        axes.axvline(leg.start_nm * per_nm, color=INK, linewidth=0.6)
    if briefing.smoothest is not None:
        axes.axhline(briefing.smoothest, color=INK, linestyle="--", label=f"smoothest, FL{briefing.smoothest:03d}")
    for sounding in briefing.soundings:
        at_min = sounding["distance_nm"] * per_nm
        axes.axvline(at_min, color=INK, linewidth=0.6, linestyle=":")
        text = f"{sounding['station_id']}: worst {sounding['worst']}"
        if sounding["worst_flight_level"] is not None:
            text += f" at FL{sounding['worst_flight_level']:03d}"
        side = "left" if at_min < briefing.duration_min / 2 else "right"
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        style: dict[str, Any] = {"rotation": 90, "ha": side, "va": "bottom", "size": 7, "bbox": box}
        axes.text(at_min, 0.01, text, transform=axes.get_xaxis_transform(), parse_math=False, **style)
