"""Rebuild a station's ascents from their result tables, so that its history needs no second analysis."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sondecast.models import thermo, wind
from sondecast.models.boundary_layer.inputs import BoundaryLayerInputs, coalesce
from sondecast.models.boundary_layer.outlook import Ascents
from sondecast.models.boundary_layer.weather import utc_times
from sondecast.models.column import Column
from sondecast.models.constants import GRAVITY, R_DRY
from sondecast.models.results import TABLES
from sondecast.models.science import Science
from sondecast.models.soundings import Soundings

_AIR = ("pressure_hpa", "temperature_k", "dewpoint_k", "wind_direction_deg", "wind_speed_m_s")
LAYER_COLUMNS = ("sounding_id", "bottom_m", "top_m", *_AIR)
"""The columns of `layers` that are needed."""


def from_tables(soundings: pd.DataFrame, boundary: pd.DataFrame, layers: pd.DataFrame, science: Science) -> Ascents:
    """Return the observed ascents that have a boundary layer and a known sun, in order of release.

    The tables are `soundings`, `boundary_layer` and `layers`, for one station.
    """
    usable = boundary[boundary["no_data_reason"].isna() & boundary["solar_elevation_deg"].notna()]
    rows = soundings[(soundings["kind"] == "observed") & soundings["sounding_id"].isin(layers["sounding_id"])]
    rows = rows.merge(usable[["sounding_id", *TABLES["boundary_layer"]]], on="sounding_id")
    rows = rows.sort_values(["release_time", "valid_time"]).drop_duplicates("release_time", ignore_index=True)

    batch = _soundings(rows, layers)
    found = BoundaryLayerInputs.from_soundings(batch, Column.from_soundings(batch, science.grid.max_gap_m), science)
    layer = {
        name: rows[name].cat.codes.to_numpy() if isinstance(kind, tuple) else rows[name].to_numpy()
        for name, kind in TABLES["boundary_layer"].items()
    }
    site = replace(found.site, albedo=np.asarray(layer["albedo"], dtype=float))
    cloud = np.asarray(layer["cloud_fraction"], dtype=float)
    return Ascents.from_soundings(batch, replace(found, site=site, cloud=cloud), layer)


def _soundings(rows: pd.DataFrame, layers: pd.DataFrame) -> Soundings:
    """Return a batch whose levels are the surface and the top of each layer."""
    ids = pd.Index(rows["sounding_id"])
    surface = pd.DataFrame({name: rows[f"surface_{name}"] for name in _AIR}).assign(
        ascent=np.arange(len(rows)), top_m=layers.groupby("sounding_id")["bottom_m"].min()[ids].to_numpy()
    )
    aloft = layers[["top_m", *_AIR]].assign(ascent=ids.get_indexer(pd.Index(layers["sounding_id"])))
    table = pd.concat([surface, aloft[aloft["ascent"] >= 0]]).sort_values(["ascent", "top_m"])
    ascent, height_m = table["ascent"].to_numpy(), table["top_m"].to_numpy(float)
    levels = {name: table[name].to_numpy(float) for name in _AIR}

    # A pressure that was not measured is not stored, so it is found again from the height.
    mean_k = (rows["surface_temperature_k"].to_numpy(float)[ascent] + levels["temperature_k"]) / 2
    rise_m = height_m - surface["top_m"].to_numpy(float)[ascent]
    barometric = rows["pressure_hpa"].to_numpy(float)[ascent] * np.exp(-GRAVITY * rise_m / (R_DRY * mean_k))
    levels["pressure_hpa"] = coalesce(levels["pressure_hpa"], barometric)
    levels["potential_temperature_k"] = levels["temperature_k"] / thermo.exner(levels["pressure_hpa"])
    levels["u_m_s"], levels["v_m_s"] = wind.components(levels["wind_direction_deg"], levels["wind_speed_m_s"])
    return Soundings.build(
        np.bincount(ascent, minlength=len(rows)),
        levels | {"height_m": height_m},
        station_id=rows["station_id"].fillna("").to_numpy(object),
        surface_type=rows["surface"].to_numpy(object),
        **{name: rows[name].to_numpy(float) for name in ("latitude", "longitude", "elevation_m", "z0_m")},
        **{name: utc_times(rows[name]) for name in ("valid_time", "release_time")},
    )
