"""From screened soundings to every result."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models import flight_winds, parts, synoptic
from sondecast.models.analysis import Analysis
from sondecast.models.boundary_layer.estimate import BoundaryLayerInputs, estimate
from sondecast.models.boundary_layer.outlook import outlook
from sondecast.models.boundary_layer.weather import SurfaceObservation
from sondecast.models.cat.edr import BoundaryLayerDissipation
from sondecast.models.cat.guidance import guidance
from sondecast.models.cat.thorpe import thorpe_edr
from sondecast.models.column import Column
from sondecast.models.layers import layers
from sondecast.models.results import UNSTABLE, Tables, table
from sondecast.models.science import Science
from sondecast.models.segments import Array, Index, Interpolator, Mask
from sondecast.models.similarity import profiles
from sondecast.models.soundings import Soundings
from sondecast.models.tropopause import tropopause_m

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
    return Analysis(parts.joined([(len(part), _tables(part, science, version)) for part in parts.split(soundings)]))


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
        "tropopause_flight_level": flight_winds.flight_level(tropopause(altitude_m)),
        **flight_winds.max_wind(column, altitude_m),
        "low_level_shear_kt": flight_winds.low_level_shear_kt(column, ground_m),
    }


def _summary(
    soundings: Soundings, column: Column, weather: SurfaceObservation, has_pressure: Mask, version: str
) -> Values:
    header = {str(name): values.to_numpy() for name, values in soundings.header.items()}
    return header | {
        "cycle": synoptic.nearest_cycle(header["valid_time"]),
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
