"""Prepare the boundary layer of the station page: its scales, its turbulence by height, and the hours ahead."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, ClassVar, NamedTuple, Self

import pandas as pd

from sondecast.db.database import Database
from sondecast.db.queries import read_view
from sondecast.models.boundary_layer.estimate import SHALLOWEST_M
from sondecast.models.boundary_layer.fluxes import STRONGEST_COOLING_W_M2
from sondecast.models.similarity import stored
from sondecast.models.similarity.overrides import BOUNDS
from sondecast.service import tables
from sondecast.service.plots.common import NO_OUTLOOK, SoundingResults, at_cap, at_floor
from sondecast.service.products.headline import NO_DATA
from sondecast.service.products.text import profile_note

Row = Mapping[Any, Any]

HEIGHT_M = 100
"""The height of the table of the hours ahead, which is about the hub of a wind turbine and the ceiling of a drone."""


class Quantity(NamedTuple):
    column: str
    symbol: str
    meaning: str
    unit: str


QUANTITIES = (
    Quantity("sigma_u_m_s", "σu", "gusts along the wind", "m/s"),
    Quantity("sigma_v_m_s", "σv", "gusts across the wind", "m/s"),
    Quantity("sigma_w_m_s", "σw", "vertical gusts", "m/s"),
    Quantity("tke_m2_s2", "TKE", "turbulent kinetic energy", "m²/s²"),
    Quantity("sigma_t_k", "σT", "temperature fluctuation", "K"),
)

_LONGEST_RUN = timedelta(days=16)
_FLUX_SOURCES = {
    "supplied": "given with the sounding",
    "energy_budget": "estimated from sun, cloud and humidity",
    "wind_and_cloud": "estimated from wind and cloud",
    "bulk_water": "estimated from the temperature of the sea",
    "snow_balance": "estimated from the energy balance of snow and ice",
    "neutral_water": "estimated without a temperature of the sea",
}


@dataclass(frozen=True)
class BoundaryLayerReport:
    """The rows that the page shows, as plain values with None for a missing one."""

    scales: Row
    heights: list[dict[str, Any]]
    """The rows of `turbulence_profiles` and those of `low_level_profiles` above zi, from the top down."""
    hours: list[dict[str, Any]]
    """The scales in each hour ahead, with the turbulence at `HEIGHT_M`."""
    why_no_profile: str
    quantities: ClassVar = QUANTITIES
    height_m: ClassVar = HEIGHT_M
    why_no_outlook: ClassVar = NO_OUTLOOK
    note: ClassVar = staticmethod(profile_note)
    at_floor: ClassVar = staticmethod(at_floor)
    at_cap: ClassVar = staticmethod(at_cap)

    @classmethod
    def read(cls, database: Database, results: SoundingResults) -> Self:
        """Take the hours ahead from an ascent's outlook, or from the later soundings of the same model run."""
        sounding = results.sounding
        if sounding["kind"] == "observed":
            hours = results.outlook
            turbulence = stored.profile_at([HEIGHT_M], hours, sounding, results.boundary_layer, results.layers)
        else:
            hours, turbulence = (
                _later_in_run(database, view, sounding) for view in ("boundary_layer", "low_level_profiles")
            )
        at_height = turbulence[turbulence["z_m"] == HEIGHT_M].set_index("valid_time").loc[:, "z_m":]
        scales = {name: None if pd.isna(value) else value for name, value in results.boundary_layer.items()}
        heights = _heights(database, results)[::-1]
        rows = tables.records(hours.join(at_height, on="valid_time"))
        ahead = [row | {"valid_time": time} for row, time in zip(rows, hours["valid_time"], strict=True)]
        return cls(scales, heights, ahead, results.why_no_profile)

    @property
    def flux_source(self) -> str:
        return _FLUX_SOURCES.get(self.scales["flux_method"], "")

    @property
    def limits(self) -> list[str]:
        """Explain each floor and cap that the page marks."""
        rows, notes = [self.scales, *self.hours], []
        if any(map(at_floor, rows)):
            notes.append(
                f"Where zi is marked “floor”, the layer may be shallower: the least given is {SHALLOWEST_M:g} m."
            )
        if any(map(at_cap, rows)):
            notes.append(
                f"Where the heat flux is marked “cap”, it was held at {STRONGEST_COOLING_W_M2:g} W/m². "
                "The true cooling may be stronger, and L is computed from the capped value."
            )
        return notes

    @property
    def trust(self) -> str:
        """Say how far to trust the values. The scores behind this are in docs/validation.md."""
        if self.scales["flux_method"] == "supplied":
            flux = "the heat flux was given with the sounding"
        elif self.scales["surface"] in ("land", "desert"):
            flux = "the estimated heat flux can be wrong by a factor of two"
        elif self.scales["surface"] == "sea_ice":
            flux = "the small heat flux over sea ice can have the wrong sign"
        else:
            surface = str(self.scales["surface"]).replace("ice_sheet", "an ice sheet")
            flux = f"the heat flux over {surface} has never been checked"
        return (
            "These are estimates, not measurements: the bands hold only if zi, u* and the heat flux are right, "
            f"{flux}, and zi and EDR have hardly been checked against measurements."
        )

    @staticmethod
    def obukhov_length(scales: Row) -> str:
        """Format the Obukhov length. An infinite one is stored as missing, but its inverse is zero."""
        if pd.notna(scales["obukhov_length_m"]):
            length = scales["obukhov_length_m"]
            return f"{length:.1f} m" if abs(length) < 10 else f"{length:.0f} m"
        return NO_DATA if pd.isna(scales["inverse_obukhov_per_m"]) else "infinite"

    @staticmethod
    def band(row: Row, column: str) -> str:
        """Format the range in which observations scatter about a value. It is empty if there is none."""
        low, high = (row[name] for name in BOUNDS[column])
        return "" if pd.isna(low) or pd.isna(high) else f"{low:.2f}–{high:.2f}"


def _heights(database: Database, results: SoundingResults) -> list[dict[str, Any]]:
    """Return the profile up to zi or 300 m, whichever is higher, from the ground up."""
    sounding, boundary = results.sounding, results.boundary_layer
    time = sounding["valid_time"]
    low = read_view(database, "low_level_profiles", stations=[sounding["station_id"]], start=time, end=time)
    above = low[(low["sounding_id"] == sounding["sounding_id"]) & low["above_zi"]]
    inside = results.turbulence_profiles
    inside = inside.assign(extrapolated=inside["z_m"] > boundary["extrapolated_above_m"])
    rows = [*tables.records(inside), *tables.records(above)]
    return [row | {"at_zi": number == len(inside)} for number, row in enumerate(rows, start=1)]


def _later_in_run(database: Database, view: str, sounding: Row) -> pd.DataFrame:
    time = sounding["valid_time"]
    rows = read_view(database, view, stations=[sounding["station_id"]], start=time, end=time + _LONGEST_RUN)
    same_run = rows["model"].isin([sounding["model"]]) & rows["run_time"].isin([sounding["run_time"]])
    later: pd.DataFrame = rows[same_run & (rows["valid_time"] > time)]
    return later
