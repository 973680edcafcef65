"""Draw a sounding's figures, each as its own image or all on one sheet."""

import io
import textwrap
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from sondecast.service import formatting
from sondecast.service.plots import boundary_layer, cat, skewt
from sondecast.service.plots.common import INK, MUTED, SoundingResults
from sondecast.service.products import bands, headline, text, wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure, FigureBase


class SheetPanel(NamedTuple):
    title: str
    draw: Callable[["FigureBase", SoundingResults], None]
    description: str


SHEET_PANELS = {
    "edr": SheetPanel("EDR from the ground up", cat.edr, "EDR, its parts and its classes against flight level"),
    "shear": SheetPanel(
        "Evidence: shear and Richardson number",
        cat.shear_and_richardson,
        "Wind shear and bulk Richardson number in each 1000 ft slab, with its class shaded",
    ),
    "skew-t": SheetPanel("Skew-T", skewt.skew_t, "Temperature, dew point and wind barbs against pressure"),
    "hodograph": SheetPanel("Hodograph", skewt.hodograph, "The wind vector's path with height"),
    "gusts": SheetPanel(
        "Wind fluctuations",
        boundary_layer.gusts,
        "Gusts along the wind (σu), across it (σv) and vertical (σw), with their bands shaded",
    ),
    "energy": SheetPanel(
        "Energy, heat and dissipation",
        boundary_layer.energy,
        "Turbulent kinetic energy (TKE), temperature fluctuation (σT) and eddy dissipation rate (EDR)",
    ),
    "outlook": SheetPanel(
        "Outlook",
        boundary_layer.outlook,
        "Depth (zi), heat flux, friction velocity (u*) and convective velocity (w*) in the hours ahead",
    ),
}

_SIZE_IN = 4.6, 5.0
_DPI = 180
_MOST_BANDS = 16
# Even without pyplot, figures share Matplotlib's fonts and its parser of mathematical text.
DRAWING = threading.Lock()


def png(name: str, results: SoundingResults) -> bytes:
    """Draw one of `SHEET_PANELS` without its title. Any thread may call this."""
    from matplotlib.figure import Figure

    image = io.BytesIO()
    with DRAWING:
        figure = Figure(figsize=_SIZE_IN, layout="constrained")
        SHEET_PANELS[name].draw(figure, results)
        figure.savefig(image, format="png", dpi=_DPI)
    return image.getvalue()


def sheet(results: SoundingResults) -> "Figure":
    """Draw every panel on one sheet, with the rough levels as text."""
    from matplotlib.figure import Figure

    size = 4 * _SIZE_IN[0], 2.2 * _SIZE_IN[1]
    figure = Figure(figsize=size, layout="constrained")
    cells = list(figure.subfigures(2, 4, wspace=0.03, hspace=0.03, squeeze=False).flat)
    text_cell = cells.pop(4)
    for cell, panel in zip(cells, SHEET_PANELS.values(), strict=True):
        panel.draw(cell, results)
        cell.suptitle(panel.title, weight="bold", color=INK)
    text_cell.suptitle("Rough levels", weight="bold", color=INK)
    text_cell.text(0.08, 0.9, _rough_levels(results), va="top", family="monospace", linespacing=1.5)
    figure.suptitle(textwrap.shorten(text.heading(results.sounding), 140), size=16, color=INK, parse_math=False)
    figure.supxlabel(formatting.NOTICE, size=10, color=MUTED)
    return figure


def _rough_levels(results: SoundingResults) -> str:
    station = bands.station_headlines(results.cat_guidance, results.aircraft)[int(results.sounding["sounding_id"])]
    lines = [
        f"{formatting.span(layer['base'], layer['top']):<10} {wording.answer(layer)}" for layer in station["layers"]
    ][::-1]
    if len(lines) > _MOST_BANDS:
        lines[_MOST_BANDS:] = [f"and {len(lines) - _MOST_BANDS} lower"]
    counts = (
        headline.of_levels(results.cat_guidance, results.aircraft).sort_values("rank")["label"].value_counts(sort=False)
    )
    totals = [f"{count:3d} {name}" for name, count in counts.items()]
    lines = lines or [f"highest: {wording.answer(station)}"]
    return "\n".join(
        [*lines, "", f"Of {counts.sum()} flight levels:", *totals, f"{headline.DOUBT} marks low confidence"]
    )
