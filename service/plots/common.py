"""The data, colours and helpers that all figures share. No figure shows a meaning by colour alone."""

import math
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from sondecast.models.boundary_layer.estimate import SHALLOWEST_M
from sondecast.models.boundary_layer.fluxes import STRONGEST_COOLING_W_M2
from sondecast.service.products.headline import Aircraft

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, MUTED, FAINT = "#17212b", "#5a6773", "#c9d1d9"
BLUE, ORANGE, RED, GREEN = "#0b5cad", "#d9730d", "#b3261e", "#00795c"


NO_OUTLOOK = "only an observed sounding with a time, a position and a surface report has an outlook"


@dataclass(frozen=True)
class SoundingResults:
    """One sounding's rows in the views of the same names, ordered from the ground up."""

    sounding: Mapping[Any, Any]
    boundary_layer: Mapping[Any, Any]
    layers: pd.DataFrame
    cat_guidance: pd.DataFrame
    turbulence_profiles: pd.DataFrame
    outlook: pd.DataFrame
    aircraft: Aircraft = Aircraft.ICAO

    @classmethod
    def from_views(
        cls, sounding: Mapping[Any, Any], view: Callable[[str], pd.DataFrame], aircraft: Aircraft = Aircraft.ICAO
    ) -> Self:
        """Select the rows of this sounding. `view` returns a view by name, from a database or an analysis."""

        def rows_of(name: str) -> pd.DataFrame:
            rows = view(name)
            return rows[rows["sounding_id"] == int(sounding["sounding_id"])].reset_index(drop=True)

        (boundary,) = rows_of("boundary_layer").reindex([0]).to_dict("records")
        frames = {name: rows_of(name) for name in ("layers", "cat_guidance", "turbulence_profiles", "outlook")}
        return cls(sounding, boundary, **frames, aircraft=aircraft)

    @property
    def why_no_profile(self) -> str:
        reason = self.boundary_layer["no_data_reason"]
        return "the boundary layer could not be estimated" if pd.isna(reason) else str(reason)


def at_floor(scales: Mapping[Any, Any]) -> bool:
    """Return whether zi is the least depth that the analysis gives, rather than a depth that it found."""
    return pd.notna(scales["zi_m"]) and math.isclose(scales["zi_m"], SHALLOWEST_M)


def at_cap(scales: Mapping[Any, Any]) -> bool:
    """Return whether the heat flux is the strongest cooling that the night's scheme allows."""
    heat = scales["sensible_heat_w_m2"]
    return pd.notna(heat) and scales["flux_method"] == "wind_and_cloud" and math.isclose(heat, STRONGEST_COOLING_W_M2)


def style_axes(*panels: "Axes") -> None:
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(MUTED)
        axes.tick_params(color=MUTED, labelsize=9)


def show_no_data(axes: "Axes", reason: str) -> None:
    """Write "No data" and the reason in place of a plot, so that an empty frame is never read as calm air."""
    axes.set_axis_off()
    axes.text(0.5, 0.54, "No data", transform=axes.transAxes, ha="center", color=INK, size=14, weight="bold")
    words = textwrap.fill(reason, 40)
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="top", color=MUTED, parse_math=False)
