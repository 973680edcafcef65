"""What the station figures share. No meaning rests on colour alone."""

import textwrap
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, MUTED, FAINT = "#17212b", "#5a6773", "#c9d1d9"
BLUE, ORANGE, RED, GREEN = "#0b5cad", "#d9730d", "#b3261e", "#00795c"


def tidy(*panels: "Axes") -> None:
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(MUTED)
        axes.tick_params(color=MUTED, labelsize=9)


def no_data(axes: "Axes", reason: str) -> None:
    """In place of a plot, so that an empty frame is never read as calm air."""
    axes.set_axis_off()
    axes.text(0.5, 0.54, "No data", transform=axes.transAxes, ha="center", color=INK, size=14, weight="bold")
    words = textwrap.fill(reason, 40)
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="top", color=MUTED, parse_math=False)
