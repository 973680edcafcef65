"""Outline the rough air of a gridded field as polygons. The maps and the GeoJSON show the same outlines.

Every grid is first laid on rows of latitude and columns of longitude that span the world once, with no data outside
the model's domain. So no outline crosses the edge of the world, and projected grids need no case of their own.
"""

import json
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from contourpy import contour_generator
from numpy.typing import ArrayLike

from sondecast.models.arrays import Array, Index
from sondecast.models.constants import FOOT
from sondecast.models.geodesy import vectors
from sondecast.service.errors import UsageError
from sondecast.service.formatting import iso
from sondecast.service.products import headline
from sondecast.service.products.headline import Aircraft

if TYPE_CHECKING:
    import xarray as xr

Polygon = list[Array]
"""Closed rings of longitude and latitude: the outer one anticlockwise, and then its holes clockwise."""

MODEL_NOTICE = "Guidance computed from a weather model. This is not an official forecast."

OUTLINES = Path(__file__).parent.parent / "plots/outlines.json.gz"
"""JSON with the rings of `land` and the lines of `countries` and `states`, made by tools/make_coastline.py.

Each is a flat list: the first longitude and latitude, and then the move to each next point, in `steps_per_degree`.
"""

_OUTSIDE = -1
_EDGE_DEG = 0.01
"""The distance from the edge of a model's domain to the first row or column with no data."""
_MARGIN_RANGE = 0.002, 0.1
"""Limits on the distance of an EDR from a threshold. They keep outlines apart, so rounding cannot make them cross."""
_DECIMALS = 4


@dataclass(frozen=True)
class WorldGrid:
    """Rising latitudes and longitudes, and at each crossing the flat index of the model's point that stands there."""

    latitude: Array
    longitude: Array
    source: Index

    @classmethod
    def of(cls, field: "xr.Dataset", west: float = -180) -> Self:
        """Lay a field's grid on the 360° that begin at `west`."""
        latitude, longitude = field["latitude"].to_numpy().astype(float), field["longitude"].to_numpy().astype(float)
        return cls.of_points(latitude, longitude, west)

    @classmethod
    def of_points(cls, latitude: Array, longitude: Array, west: float = -180) -> Self:
        """Do the work of `of` for a grid's coordinates, which have two dimensions if it is projected."""
        longitude = (longitude - west) % 360 + west
        if latitude.ndim == 1:
            source = np.arange(latitude.size * longitude.size).reshape(latitude.size, longitude.size)
        else:
            latitude, longitude, source = _nearest_points(latitude, longitude, west)
        north, rows = _span(latitude, -90, 90, wraps=False)
        east, columns = _span(longitude, west, west + 360, wraps=True)
        return cls(north, east, np.pad(source, (0, 1), constant_values=_OUTSIDE)[np.ix_(rows, columns)])

    def take(self, values: ArrayLike) -> Array:
        """Return a model's 2-D values on this grid, with NaN outside the model's domain."""
        taken: Array = np.append(values, np.nan)[self.source]
        return taken

    def where(self, inside: ArrayLike) -> list[Polygon]:
        """Outline the points at which `inside` is true, halfway to their neighbours."""
        return self._positive(np.where(inside, 1.0, -1.0))

    def at_least(self, edr: Array, threshold: float) -> list[Polygon]:
        """Outline the air whose EDR reaches a threshold. Rough air runs on into no data, to leave no smooth gap."""
        margin = np.fmin(np.fmax(np.abs(edr - threshold), _MARGIN_RANGE[0]), _MARGIN_RANGE[1])
        return self._positive(np.where(edr >= threshold, margin, -margin))

    def _positive(self, values: Array) -> list[Polygon]:
        if not (values > 0).any():
            return []
        generator = contour_generator(self.longitude, self.latitude, values, fill_type="OuterOffset")
        filled: Any = generator.filled(0, np.inf)
        return [np.split(points, offsets[1:-1]) for points, offsets in zip(*filled, strict=True)]


def _span(given: Array, start: float, end: float, *, wraps: bool) -> tuple[Array, Index]:
    """Return rising positions from `start` to `end`, and for each its index in `given`, or `_OUTSIDE`."""
    positions, index = np.unique(given.round(_DECIMALS), return_index=True)
    widest_step = 1.5 * np.median(np.diff(positions)) if len(positions) > 1 else 2 * _EDGE_DEG
    if wraps:
        positions = np.r_[positions[-1] - 360, positions, positions[0] + 360]
        index = np.r_[index[-1], index, index[0]]
        gaps = np.flatnonzero(np.diff(positions) > widest_step)
        edges = np.r_[positions[gaps] + _EDGE_DEG, positions[gaps + 1] - _EDGE_DEG]
    else:
        edges = np.array([positions[0] - _EDGE_DEG, positions[-1] + _EDGE_DEG])
    positions, index = np.r_[positions, edges], np.r_[index, np.full(len(edges), _OUTSIDE)]
    at_start, at_end = index[np.abs(positions - start).argmin()], index[np.abs(positions - end).argmin()]
    order = np.argsort(positions)
    between = order[(positions[order] > start + _EDGE_DEG / 2) & (positions[order] < end - _EDGE_DEG / 2)]
    return np.r_[start, positions[between], end], np.r_[at_start, index[between], at_start if wraps else at_end]


def _nearest_points(latitude: Array, longitude: Array, west: float) -> tuple[Array, Array, Index]:
    """Cover a projected grid with finer rows and columns, and find the model's point nearest to each crossing."""
    from scipy.spatial import KDTree  # `nearest_points` suits a route, but is too slow for a million places.

    points = vectors(latitude, longitude)
    spacing = np.maximum(*(np.linalg.norm(np.gradient(points, axis=axis), axis=-1) for axis in (0, 1))).ravel()
    # With this step, even a grid that is turned by 45° loses few of its points.
    step_deg = max(0.7 * float(np.degrees(np.median(spacing))), 3 * _EDGE_DEG)
    north = np.linspace(-90, 90, round(180 / step_deg) + 1)
    north = north[(north > latitude.min() - step_deg) & (north < latitude.max() + step_deg)]
    east = np.linspace(west, west + 360, round(360 / step_deg), endpoint=False)
    occupied = np.unique(np.floor(longitude))
    east = east[np.isin(np.floor(east), occupied[:, None] + np.arange(-2, 3))] if step_deg < 1 else east
    wanted = vectors(*np.meshgrid(north, east, indexing="ij"))
    distance, nearest = KDTree(points.reshape(-1, 3)).query(wanted, distance_upper_bound=spacing.max())
    return north, east, np.where(distance <= 0.75 * np.append(spacing, 0)[nearest], nearest, _OUTSIDE)


@dataclass(frozen=True)
class LevelAreas:
    """One flight level of one lead, laid on a `WorldGrid`."""

    model: str
    run_time: datetime
    valid_time: datetime
    flight_level: int
    aircraft: Aircraft
    grid: WorldGrid
    edr: Array
    edr_convective: Array
    underground: ArrayLike
    left_out: tuple[str, ...]
    """The causes of turbulence, in words, that the model's fields could not give."""

    @classmethod
    def of(cls, field: "xr.Dataset", flight_level: int, aircraft: Aircraft, grid: WorldGrid) -> Self:
        """Select a flight level from an EDR Dataset of one time."""
        levels = field["flight_level"].to_numpy()
        if flight_level not in levels:
            listed = ", ".join(f"{level:.0f}" for level in levels)
            raise UsageError(f"The forecast has no FL{flight_level:03d}. Choose one of its levels: {listed}.")
        level = field.sel(flight_level=flight_level).compute()
        edr = grid.take(level["edr"])
        ground_m = grid.take(level["surface_altitude"]) if "surface_altitude" in level else np.nan
        causes = {"edr_mountain_wave": "mountain waves", "edr_convective": "convection"}
        return cls(
            model=str(field.attrs.get("model") or "model"),
            run_time=pd.Timestamp(field["run_time"].item(), tz="UTC"),
            valid_time=pd.Timestamp(field["time"].item(), tz="UTC"),
            flight_level=flight_level,
            aircraft=aircraft,
            grid=grid,
            edr=edr,
            edr_convective=grid.take(level["edr_convective"]),
            underground=np.isnan(edr) & (ground_m >= flight_level * 100 * FOOT),
            left_out=tuple(words for name, words in causes.items() if level[name].isnull().all()),
        )

    @property
    def lead_h(self) -> float:
        return (self.valid_time - self.run_time) / timedelta(hours=1)

    def rough(self, rank: int) -> list[Polygon]:
        """Outline the air of this class or worse."""
        return self.grid.at_least(self.edr, lowest_edr(rank, self.aircraft))

    def convection(self, rank: int) -> list[Polygon]:
        """Outline the convective turbulence of this class or worse."""
        return self.grid.at_least(self.edr_convective, lowest_edr(rank, self.aircraft))

    def unknown_convection(self) -> list[Polygon]:
        """Outline the air that has an EDR, but no estimate of convective turbulence."""
        return self.grid.where(np.isnan(self.edr_convective) & ~np.isnan(self.edr))

    def no_data(self) -> list[Polygon]:
        """Outline all that has no EDR, which includes the ground and the world outside the model's domain."""
        return self.grid.where(np.isnan(self.edr))

    def ground(self) -> list[Polygon]:
        """Outline the ground that rises above this level."""
        return self.grid.where(self.underground)


def lowest_edr(rank: int, aircraft: Aircraft) -> float:
    """Return the EDR at which a class begins."""
    return aircraft.thresholds[rank - headline.LIGHT]


def classes_from(rank: int, aircraft: Aircraft) -> range:
    """Return the ranks from this one to the worst that the aircraft's table has."""
    return range(rank, headline.LIGHT + len(aircraft.thresholds))


def geojson(areas: LevelAreas) -> str:
    """Write the areas of moderate or worse turbulence, and those with no data, as GeoJSON (RFC 7946)."""
    forecast = {
        "model": areas.model,
        "run_time": iso(areas.run_time),
        "valid_time": iso(areas.valid_time),
        "lead_h": areas.lead_h,
        "flight_level": areas.flight_level,
        "aircraft": areas.aircraft.value,
    }
    layers: list[tuple[str, str | None, float | None, list[Polygon]]] = [
        (kind, headline.CLASSES[rank], lowest_edr(rank, areas.aircraft), outline(rank))
        for kind, outline in (("turbulence", areas.rough), ("convection", areas.convection))
        for rank in classes_from(headline.MODERATE, areas.aircraft)
    ]
    layers += [("no_data", None, None, areas.no_data()), ("ground", None, None, areas.ground())]
    layers.append(("convection_no_data", None, None, areas.unknown_convection()))
    features = [
        {
            "type": "Feature",
            "properties": {"kind": kind, "class": name, "edr_min": edr_min, **forecast},
            "geometry": {
                "type": "MultiPolygon",
                "coordinates": [[ring.round(_DECIMALS).tolist() for ring in polygon] for polygon in polygons],
            },
        }
        for kind, name, edr_min, polygons in layers
        if polygons
    ]
    about = {**forecast, "left_out": areas.left_out, "notice": MODEL_NOTICE}
    return json.dumps({"type": "FeatureCollection", **about, "features": features}, separators=(",", ":"))
