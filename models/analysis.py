"""The results for a batch of soundings, shaped as the SQL views."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.models import batches, cycles
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.boundary_layer.estimate import estimate
from sondecast.models.boundary_layer.inputs import BoundaryLayerInputs, SurfaceObservation
from sondecast.models.boundary_layer.outlook import outlook
from sondecast.models.cat.edr import BoundaryLayerDissipation
from sondecast.models.cat.guidance import guidance
from sondecast.models.cat.thorpe import thorpe_edr
from sondecast.models.column import Column, flight_level, low_level_shear_kt, max_wind, tropopause_m
from sondecast.models.layers import layers
from sondecast.models.results import TABLES, UNSTABLE, Tables, table
from sondecast.models.science import Science
from sondecast.models.segments import Interpolator
from sondecast.models.similarity import profiles
from sondecast.models.soundings import Soundings

IDENTITY = ("sounding_id", "station_id", "valid_time", "cycle", "kind", "model", "run_time", "lead_h")
OUTLOOK_IDENTITY = ("sounding_id", "station_id", "sounding_time", "cycle", "valid_time")


@dataclass(frozen=True, repr=False)
class Analysis:
    """What `analyze` found. Each property is a DataFrame with the columns of the SQL view of the same name.

    `tables` holds the same results compactly, for storage: times there have no zone, and only `soundings` and
    `rejects` carry more of a sounding's identity than its `sounding_id`, which counts the batch from 1.
    """

    tables: Mapping[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"<Analysis: {len(self.tables['soundings'])} soundings, {len(self.tables['rejects'])} rejected>"

    @cached_property
    def soundings(self) -> pd.DataFrame:
        return _in_utc(self.tables["soundings"])

    @cached_property
    def rejects(self) -> pd.DataFrame:
        return _in_utc(self.tables["rejects"])

    @cached_property
    def layers(self) -> pd.DataFrame:
        return self._identified("layers")

    @cached_property
    def cat_guidance(self) -> pd.DataFrame:
        return self._identified("cat_guidance")

    @cached_property
    def boundary_layer(self) -> pd.DataFrame:
        return self._identified("boundary_layer")

    @cached_property
    def turbulence_profiles(self) -> pd.DataFrame:
        return self._identified("turbulence_profiles")

    @cached_property
    def outlook(self) -> pd.DataFrame:
        table = self._identified("outlook")
        table["sounding_time"] = table["valid_time"]
        table["valid_time"] += pd.to_timedelta(table["hours_ahead"].astype(int), unit="h")
        return table[[*OUTLOOK_IDENTITY, *TABLES["outlook"]]]

    def outlook_profiles(self, hours_ahead: int) -> pd.DataFrame:
        """The columns of `turbulence_profiles` for one hour of each sounding's outlook."""
        hours = self.outlook["hours_ahead"]
        if len(hours) and not (hours == hours_ahead).any():
            raise profiles.ProfileError(f"the outlook is for {hours.min()} to {hours.max()} whole hours ahead")
        return profiles.of_outlook(self.outlook[hours == hours_ahead], self.tables["boundary_layer"])

    def _identified(self, name: str) -> pd.DataFrame:
        table = self.tables[name]
        rows = np.searchsorted(self.soundings["sounding_id"], table["sounding_id"])
        identity = self.soundings[list(IDENTITY)].iloc[rows].reset_index(drop=True)
        return pd.concat([identity, table.drop(columns="sounding_id")], axis=1)


def _in_utc(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{str(name): table[name].dt.tz_localize("UTC") for name in table.select_dtypes("datetime")})


# From screened soundings to every result.


Values = dict[str, NDArray[Any]]


def analyze(soundings: Soundings, science: Science | None = None, *, version: str | None = None) -> Analysis:
    """Layers, CAT guidance, boundary layer and turbulence profiles for soundings from `sondecast.ingest.read`.

    `version` is recorded as `analysis_version`, in place of that of the science alone.
    """
    if not getattr(soundings, "screened", False):
        raise ValueError(
            "analyze takes soundings that have passed quality control: get them from sondecast.ingest.read"
        )
    science = science or Science()
    version = version or science.version
    return Analysis(batches.joined([(len(part), _tables(part, science, version)) for part in batches.split(soundings)]))


def _tables(soundings: Soundings, science: Science, version: str) -> Tables:
    ground_m = soundings.column("elevation_m")
    has_pressure = np.array(["no_pressure" not in flags for flags in soundings.column("quality")], dtype=bool)

    fine = Column.from_soundings(soundings, science.grid.max_gap_m)
    high_resolution = fine.is_high_resolution(science.grid.averaging_m)
    column = fine.averaged(high_resolution, science.grid.averaging_m)
    altitude = Interpolator(column.segments, column.altitude_m(has_pressure), np.ones(len(column.height_m), dtype=bool))
    scene = BoundaryLayerInputs.from_soundings(soundings, fine, science)
    boundary = estimate(soundings, scene, science)
    boundary["profile_relations"] = np.full(len(soundings), profiles.choice(science))
    summary = _summary(soundings, column, scene.weather, has_pressure, version)
    summary |= _for_flight(column, altitude.x, ground_m, summary["tropopause_m"])

    profile_owner, profile = profiles.of_layers(boundary, science)
    air = BoundaryLayerDissipation(
        profile_owner, profile["z_m"], profile["epsilon_m2_s3"], boundary["regime"] == UNSTABLE
    )
    slab_owner, slabs = guidance(column, altitude, ground_m, air, science)
    slabs["edr_thorpe"] = thorpe_edr(
        fine, high_resolution, slab_owner, slabs["bottom_m"], slabs["top_m"], science.edr.thorpe_constant
    )

    results = {
        "soundings": _rows(soundings.accepted, summary),
        "layers": layers(column, has_pressure, science, ground_m),
        "cat_guidance": (slab_owner, slabs),
        "boundary_layer": _rows(soundings.accepted, boundary),
        "outlook": outlook(soundings, scene, boundary),
        "turbulence_profiles": (profile_owner, profile),
        "rejects": _rows(~soundings.accepted, summary | {"reason": soundings.column("reject_reason")}),
    }
    return {name: table(name, sounding_index, values) for name, (sounding_index, values) in results.items()}


def _rows(chosen: Mask, values: Values) -> tuple[Index, Values]:
    return np.flatnonzero(chosen), {name: column[chosen] for name, column in values.items()}


def _for_flight(column: Column, altitude_m: Array, ground_m: Array, tropopause_height_m: Array) -> Values:
    tropopause = column.temperatures.locate(np.arange(len(ground_m)), tropopause_height_m)
    return {
        "tropopause_flight_level": flight_level(tropopause(altitude_m)),
        **max_wind(column, altitude_m),
        "low_level_shear_kt": low_level_shear_kt(column, ground_m),
    }


def _summary(
    soundings: Soundings, column: Column, weather: SurfaceObservation, has_pressure: Mask, version: str
) -> Values:
    header = {str(name): values.to_numpy() for name, values in soundings.header.items()}
    return header | {
        "cycle": cycles.nearest_cycle(header["valid_time"]),
        "kind": np.where(header["model"] == "", "observed", "model"),
        "lead_h": (header["valid_time"] - header["run_time"]) / np.timedelta64(1, "h"),
        "surface_pressure_hpa": np.where(has_pressure, weather.pressure_hpa, np.nan),
        "surface_temperature_k": weather.temperature_k,
        "surface_dewpoint_k": weather.dewpoint_k,
        "surface_wind_direction_deg": weather.wind_direction_deg,
        "surface_wind_speed_m_s": weather.wind_m_s,
        "tropopause_m": tropopause_m(column),
        "top_m": soundings.segments.max(soundings.levels["height_m"]),
        "analysis_version": np.full(len(soundings), version),
    }
