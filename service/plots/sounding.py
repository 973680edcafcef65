"""A sounding's figures: each as an image of its own, or all on one sheet."""

import io
import textwrap
import threading
from collections.abc import Callable
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from sondecast.models.cat import verdict as bands
from sondecast.models.cat.verdict import ROUGH, SMOOTH
from sondecast.models.errors import require
from sondecast.models.results import INTENSITIES
from sondecast.service import formatting
from sondecast.service.plots import boundary_layer, cat, skewt
from sondecast.service.plots.common import INK, MUTED, SoundingResults
from sondecast.service.products import text

if TYPE_CHECKING:
    from matplotlib.figure import Figure, FigureBase


class SheetPanel(NamedTuple):
    title: str
    draw: Callable[["FigureBase", SoundingResults], None]
    about: str


PARTS = {
    "shear": SheetPanel(
        "Shear and Richardson number",
        cat.shear_and_richardson,
        "Wind shear and bulk Richardson number in each 1000 ft slab, with rough levels shaded",
    ),
    "edr": SheetPanel("EDR from the ground up", cat.edr, "Eddy dissipation rate against flight level"),
    "skew-t": SheetPanel("Skew-T", skewt.skew_t, "Temperature, dew point and wind barbs against pressure"),
    "hodograph": SheetPanel("Hodograph", skewt.hodograph, "The wind vector's path with height"),
    "gusts": SheetPanel(
        "Wind fluctuations", boundary_layer.gusts, "σu, σv and σw against height above ground, with their bands"
    ),
    "energy": SheetPanel(
        "Energy, heat and dissipation", boundary_layer.energy, "TKE, σT and EDR against height above ground, with bands"
    ),
    "outlook": SheetPanel(
        "Outlook", boundary_layer.outlook, "Boundary-layer depth, heat flux and velocity scales in the hours ahead"
    ),
}

_SIZE_IN = 4.6, 5.0
_DPI = 180
_MOST_BANDS = 16
# Even without pyplot, figures share matplotlib's fonts and its parser of mathematical text.
_DRAWING = threading.Lock()


def available() -> bool:
    """Whether the `plot` extra is installed. Importing it to find out would take seconds."""
    return all(find_spec(name) for name in ("matplotlib", "metpy"))


def png(name: str, ascent: SoundingResults) -> bytes:
    """One of `PARTS`, without its title. Safe in any thread."""
    with _DRAWING:
        made = require("matplotlib.figure", "plot").Figure(figsize=_SIZE_IN, layout="constrained")
        PARTS[name].draw(made, ascent)
        made.savefig(image := io.BytesIO(), format="png", dpi=_DPI)
    return image.getvalue()


def sheet(ascent: SoundingResults) -> "Figure":
    """The guidance in words, and every part."""
    size = 4 * _SIZE_IN[0], 2.2 * _SIZE_IN[1]
    made: Figure = require("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    cells = list(made.subfigures(2, 4, wspace=0.03, hspace=0.03, squeeze=False).flat)
    words = cells.pop(4)
    for cell, part in zip(cells, PARTS.values(), strict=True):
        part.draw(cell, ascent)
        cell.suptitle(part.title, weight="bold", color=INK)
    words.suptitle("Rough levels", weight="bold", color=INK)
    words.text(0.08, 0.9, _rough_levels(ascent), va="top", family="monospace", linespacing=1.5)
    made.suptitle(textwrap.shorten(text.heading(ascent.sounding), 140), size=16, color=INK, parse_math=False)
    made.supxlabel(formatting.NOTICE, size=10, color=MUTED)
    return made


def _rough_levels(ascent: SoundingResults) -> str:
    verdicts = ascent.cat_guidance["verdict"].astype("string")
    found = bands.bands(ascent.cat_guidance).iloc[::-1]
    lines = [
        f"{formatting.span(band['base'], band['top']):<10} {INTENSITIES[band['severity']]:<4}"
        + (f"{band['probability_pct']:4.0f} %" if band["issued"] else "by EDR")
        + (f"  EDR {band['edr']:.2f}" if pd.notna(band["edr"]) else "")
        + (" coarse" if band["coarse"] else "")
        for band in found[found["verdict"] == ROUGH].to_dict("records")
    ]
    if len(lines) > _MOST_BANDS:
        lines[_MOST_BANDS:] = [f"and {len(lines) - _MOST_BANDS} lower"]
    counts = verdicts.value_counts()
    tally = [f"{count:3d} {verdict}" for verdict, count in counts.items()]
    none = "none in the levels measured well" if SMOOTH in counts else "unknown"
    return "\n".join([*(lines or [none]), "", f"Of {counts.sum()} flight levels:", *tally])
