"""What the station figures share. No meaning rests on colour alone."""

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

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


# The results of one sounding, which is what a station's figures and page show.


NO_OUTLOOK = "only an observed sounding with a time, a position and a surface report has an outlook"


@dataclass(frozen=True)
class SoundingResults:
    """Rows of the views of the same names, from the ground up."""

    sounding: Mapping[Any, Any]
    boundary_layer: Mapping[Any, Any]
    layers: pd.DataFrame
    cat_guidance: pd.DataFrame
    turbulence_profiles: pd.DataFrame
    outlook: pd.DataFrame

    @classmethod
    def of(cls, sounding: Mapping[Any, Any], view: Callable[[str], pd.DataFrame]) -> Self:
        """`view` gives a view by name, from a database or an analysis, and may include other soundings' rows."""

        def own(name: str) -> pd.DataFrame:
            rows = view(name)
            return rows[rows["sounding_id"] == int(sounding["sounding_id"])].reset_index(drop=True)

        (boundary,) = own("boundary_layer").reindex([0]).to_dict("records")
        return cls(sounding, boundary, *map(own, ("layers", "cat_guidance", "turbulence_profiles", "outlook")))

    @property
    def why_no_profile(self) -> str:
        reason = self.boundary_layer["no_data_reason"]
        return "the boundary layer could not be estimated" if pd.isna(reason) else str(reason)
