"""Draw a map of a model's EDR at one flight level, with convection, coastlines and borders."""

import gzip
import json
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Shape
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import Affine2D

from sondecast.models.arrays import Array
from sondecast.service.plots.common import INK, MUTED
from sondecast.service.products import headline
from sondecast.service.products.areas import (
    MODEL_NOTICE,
    OUTLINES,
    LevelAreas,
    Polygon,
    WorldGrid,
    classes_from,
    lowest_edr,
)
from sondecast.service.products.headline import Aircraft

if TYPE_CHECKING:
    import xarray as xr

_WIDTH_IN, _MAP_WIDTH_IN, _TALLEST_MAP_IN = 13.0, 12.1, 7.5
_ABOVE_IN, _BELOW_IN = 0.8, 1.25
_DPI = 120
_WIDEST_WITH_STATES_DEG = 150

_NO_DATA = {"facecolor": headline.NO_DATA_COLOUR, "edgecolor": "#aab4be", "hatch": "xxx", "linewidth": 0}
_GROUND = {"facecolor": "#77706a", "linewidth": 0}
_CONVECTION = {"facecolor": "none", "edgecolor": "#5b1fa8", "linewidth": 0.8, "zorder": 3}
_UNKNOWN_CONVECTION = {**_CONVECTION, "hatch": "....", "linewidth": 0}
_CONVECTION_HATCHES = {headline.LIGHT: "", headline.MODERATE: "//////"}


def edr_map(field: "xr.Dataset", flight_level: int, aircraft: Aircraft = Aircraft.ICAO) -> Figure:
    """Draw one flight level of an EDR Dataset of one time."""
    return draw_areas(LevelAreas.of(field, flight_level, aircraft, WorldGrid.of(field, map_west(field))))


def map_west(field: "xr.Dataset") -> float:
    """Return the longitude at which to cut the world open: the date line, unless that would cut a region in two."""
    longitudes = np.unique(((field["longitude"].to_numpy() + 180) % 360 - 180).round(1))
    gaps = np.diff(longitudes, append=longitudes[0] + 360)
    widest = gaps.argmax()
    if gaps[widest] <= max(1.5 * gaps[-1], 5):
        return -180
    return float(np.round(longitudes[widest] + gaps[widest] / 2))


def draw_areas(areas: LevelAreas) -> Figure:
    """Draw the map of one flight level, over the model's domain."""
    figure, axes = _frame(areas.grid)
    legend = _draw_classes(axes, areas)
    if "convection" not in areas.left_out:
        for rank, hatch in _CONVECTION_HATCHES.items():
            words = f"Convection from {lowest_edr(rank, areas.aircraft):.2f}"
            legend.append(_fill(axes, areas.convection(rank), words, {**_CONVECTION, "hatch": hatch}))
        legend.append(_fill(axes, areas.unknown_convection(), "Convection unknown", _UNKNOWN_CONVECTION))
    legend.append(_fill(axes, areas.no_data(), "No data", _NO_DATA))
    legend.append(_fill(axes, areas.ground(), "Ground", _GROUND))
    _draw_outlines(axes)
    _annotate(figure, areas, legend)
    return figure


def _frame(grid: WorldGrid) -> tuple[Figure, Axes]:
    """Make a figure whose axes fit the model's domain, with true shapes at its middle latitude."""
    inside = grid.source >= 0
    south, north = grid.latitude[inside.any(axis=1)][[0, -1]]
    west, east = grid.longitude[inside.any(axis=0)][[0, -1]]
    stretch = 1 / np.cos(np.radians(min(abs(south + north) / 2, 70)))
    map_height_in = float(np.clip(_MAP_WIDTH_IN * stretch * (north - south) / (east - west), 2, _TALLEST_MAP_IN))
    height_in = _BELOW_IN + map_height_in + _ABOVE_IN
    figure = Figure(figsize=(_WIDTH_IN, height_in), dpi=_DPI)
    axes = figure.add_axes((0.048, _BELOW_IN / height_in, _MAP_WIDTH_IN / _WIDTH_IN, map_height_in / height_in))
    axes.set(xlim=(west, east), ylim=(south, north), aspect=stretch)
    for axis, letters in ((axes.xaxis, "EW"), (axes.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(nbins=8, steps=[1, 2, 3, 5, 6, 10]))
        axis.set_major_formatter(FuncFormatter(partial(_degrees, letters)))
    axes.tick_params(color=MUTED, labelcolor=MUTED, labelsize=9)
    return figure, axes


def _degrees(letters: str, degrees: float, _position: int) -> str:
    wrapped = round((degrees + 180) % 360 - 180, 3)
    letter = "" if wrapped % 180 == 0 else letters[int(wrapped < 0)]
    return f"{abs(wrapped):g}°{letter}"


def _draw_classes(axes: Axes, areas: LevelAreas) -> list[Patch]:
    """Fill each class over the one before it, and return their entries for the legend."""
    nil = headline.COLOURS[headline.NIL]
    axes.set_facecolor(nil)
    legend = [Patch(facecolor=nil, label=f"NIL below {lowest_edr(headline.LIGHT, areas.aircraft):.2f}")]
    for rank in classes_from(headline.LIGHT, areas.aircraft):
        words = f"{headline.WORDS[rank]} from {lowest_edr(rank, areas.aircraft):.2f}"
        legend.append(_fill(axes, areas.rough(rank), words, {"facecolor": headline.COLOURS[rank], "linewidth": 0}))
    return legend


def _fill(axes: Axes, polygons: list[Polygon], label: str, style: dict[str, Any]) -> Patch:
    """Fill polygons, and return their entry for the legend."""
    if polygons:
        # `add_patch` would walk through every vertex in Python, to find limits that are already set.
        axes.add_artist(PathPatch(_shape([ring for polygon in polygons for ring in polygon]), **style))
    return Patch(label=label, **style)


def _shape(lines: list[Array]) -> Shape:
    points = np.concatenate(lines)
    codes = np.full(len(points), Shape.LINETO)
    codes[np.cumsum([0, *map(len, lines[:-1])])] = Shape.MOVETO
    return Shape(points, codes)


@cache
def _outlines() -> dict[str, Shape]:
    content = json.loads(gzip.decompress(OUTLINES.read_bytes()))
    shapes = {}
    for name in ("land", "countries", "states"):
        lines = [np.reshape(steps, (-1, 2)).cumsum(axis=0) / content["steps_per_degree"] for steps in content[name]]
        shape = _shape(lines)
        points, codes = np.asarray(shape.vertices), np.array(shape.codes)
        # Land that is cut at the date line has an edge there, which is no coast.
        on_the_cut = np.abs(points[:, 0]) == 180
        codes[1:][on_the_cut[1:] & on_the_cut[:-1]] = Shape.MOVETO
        shapes[name] = Shape(points, codes)
    return shapes


def _draw_outlines(axes: Axes) -> None:
    west, east = axes.get_xlim()
    widths = {"land": 0.5, "countries": 0.3}
    if east - west <= _WIDEST_WITH_STATES_DEG:
        widths = {"land": 0.8, "countries": 0.6, "states": 0.25}
    for turn in (-360, 0, 360):
        if west < turn + 180 and east > turn - 180:
            shifted = Affine2D().translate(turn, 0) + axes.transData
            for name, width in widths.items():
                axes.add_artist(PathPatch(_outlines()[name], fill=False, color=INK, linewidth=width, transform=shifted))


def _annotate(figure: Figure, areas: LevelAreas, legend: list[Patch]) -> None:
    """Write the title, the run, the legend and the notice."""
    inches = figure.dpi_scale_trans
    top_in = figure.get_figheight()

    def write(height_in: float, text: str, **style: Any) -> None:
        figure.text(0.62, height_in, text, transform=inches, parse_math=False, **style)

    title = f"Turbulence at FL{areas.flight_level:03d}, valid {areas.valid_time:%Y-%m-%d %H:%MZ}"
    write(top_in - 0.36, title, color=INK, size=15, weight="bold")
    run = f"{areas.model.upper()} run of {areas.run_time:%Y-%m-%d %H:%MZ} + {areas.lead_h:g} h."
    left_out = f" No data for {' or '.join(areas.left_out)}." if areas.left_out else ""
    write(top_in - 0.64, f"{run} EDR in m^(2/3)/s, {areas.aircraft.description}.{left_out}", color=INK, size=11)
    figure.legend(
        handles=legend,
        loc="center left",
        bbox_to_anchor=(0.52, 0.66),
        bbox_transform=inches,
        ncols=len(legend),
        frameon=False,
        fontsize=8.5,
        handleheight=1.4,
        handlelength=1.6,
        handletextpad=0.4,
        columnspacing=0.9,
    )
    notes = "The colours leave out convection. No data does not mean smooth. Outlines: Natural Earth."
    write(0.2, f"{MODEL_NOTICE} {notes}", color=MUTED, size=9)
