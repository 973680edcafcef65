"""Recognise the variables and coordinates of a netCDF grid, by CF standard name or by the names in common use."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from sondecast.ingest.grids.geometry import Curvilinear, GridGeometry, Rectangular, Reduced
from sondecast.models.arrays import Array, Index
from sondecast.models.constants import GRAVITY, KNOT, ZERO_CELSIUS

if TYPE_CHECKING:
    import xarray as xr

_VALUES_AT_ONCE = 10_000_000
_X, _Y = "projection_x_coordinate|grid_longitude|x|rlon", "projection_y_coordinate|grid_latitude|y|rlat"

Units = Mapping[str, tuple[float, float]]
"""The factor and offset that convert each unit, keyed by the spelling that `unit_of` returns."""


def _units(spellings: str, factor: float = 1, offset: float = 0) -> dict[str, tuple[float, float]]:
    return dict.fromkeys(spellings.split("|"), (factor, offset))


PRESSURE = _units("hpa|mb|mbar|millibar|millibars|hectopascal") | _units("pa|pascal", 0.01) | _units("kpa", 10)
_KELVIN = _units("k|degk|kelvin|degreesk|degreek") | _units(
    "c|degc|celsius|degreec|degreesc|degreecelsius|degreescelsius", 1, ZERO_CELSIUS
)
_SPEED = (
    _units("m/s|ms-1|meter/second|meterspersecond") | _units("kt|kts|knot|knots", KNOT) | _units("km/h|kmh-1", 1 / 3.6)
)
_LENGTH = _units("m|gpm|meter|meters|metre|metres") | _units("dam|gpdm", 10) | _units("km", 1000)
_HEIGHT = _LENGTH | _units("m2s-2|m2/s2|jkg-1|j/kg|m+2s-2", 1 / GRAVITY)
_SPECIFIC = _units("kg/kg|kgkg-1|1|") | _units("g/kg|gkg-1", 0.001)
_PERCENT = _units("%|percent") | _units("1|fraction", 100)
_FRACTION = _units("1||(0-1)|0-1|fraction|proportion|dimensionless") | _units("%", 0.01)
SUMMED = _units("jm-2|j/m2|wm-2s|nm-2s")
_HEAT = _units("wm-2|w/m2") | SUMMED
_STRESS = _units("nm-2|n/m2|pa") | SUMMED


class GridVariable(NamedTuple):
    """The units and names by which a quantity is recognised."""

    units: Units
    names: str  # a pattern for the standard name or the variable's own, in lower index


_UCAR = "_isobaric"
ALOFT = {
    "temperature_k": GridVariable(_KELVIN, f"air_temperature|t|ta|air|temp|tmp(prs)?|temperature({_UCAR})?"),
    "dewpoint_k": GridVariable(_KELVIN, f"dew_point_temperature|dpt|dewpoint_temperature{_UCAR}"),
    "relative_humidity_pct": GridVariable(_PERCENT, f"relative_humidity({_UCAR})?|r|rh(prs)?|rhum|hur"),
    "specific_humidity": GridVariable(_SPECIFIC, f"specific_humidity({_UCAR})?|q|qv|shum|hus|spfh(prs)?"),
    "u_m_s": GridVariable(_SPEED, f"(grid_)?eastward_wind|x_wind|u|ua|uwnd|ugrd(prs)?|u.component_of_wind({_UCAR})?"),
    "v_m_s": GridVariable(_SPEED, f"(grid_)?northward_wind|y_wind|v|va|vwnd|vgrd(prs)?|v.component_of_wind({_UCAR})?"),
    "height_m": GridVariable(_HEIGHT, f"geopotential(_height)?({_UCAR})?|z|zg|gh|h|hgt(prs)?"),
}

_ABOVE = "_height_above_ground"
AT_GROUND = {
    "temperature_k": GridVariable(_KELVIN, f"t2m|2t|tas|tmp2m|2m_temperature|temperature{_ABOVE}"),
    "dewpoint_k": GridVariable(_KELVIN, f"d2m|2d|2m_dewpoint_temperature|dewpoint_temperature{_ABOVE}"),
    "relative_humidity_pct": GridVariable(_PERCENT, f"r2|rh2m|hurs|relative_humidity{_ABOVE}"),
    "specific_humidity": GridVariable(_SPECIFIC, f"sh2|huss|qv2m|specific_humidity{_ABOVE}"),
    "u_m_s": GridVariable(_SPEED, f"u10m?|10u|uas|ugrd10m|10m_u_component_of_wind|u-component_of_wind{_ABOVE}"),
    "v_m_s": GridVariable(_SPEED, f"v10m?|10v|vas|vgrd10m|10m_v_component_of_wind|v-component_of_wind{_ABOVE}"),
    "pressure_hpa": GridVariable(PRESSURE, "surface_(air_)?pressure|sp|ps|pressfc|pressure_surface"),
    "height_m": GridVariable(
        _HEIGHT, "surface_(altitude|geopotential)|orog|phis|hgtsfc|z_?(sfc|surface)|geopotential(_height|_at)_surface"
    ),
    "u_star_m_s": GridVariable(_SPEED, "zust|fricv|ustar|friction(al)?_velocity(_surface)?"),
    "zi_m": GridVariable(
        _LENGTH, "atmosphere_boundary_layer_thickness|blh|hpbl(sfc)?|pblh|(planetary_)?boundary_layer_height(_surface)?"
    ),
    "z0_m": GridVariable(_LENGTH, "surface_roughness(_length|_surface)?|fsr|sfcr"),
    "land_fraction": GridVariable(_FRACTION, "land_(binary_mask|area_fraction|sea_mask)|lsm|land_cover_0.*_surface"),
    "ice_fraction": GridVariable(_FRACTION, "sea_ice_area_fraction|siconc|ci|ice_cover_surface"),
    "snow_kg_m2": GridVariable(
        _units("kgm-2|kg/m2") | _units("mofwaterequivalent", 1000),
        "surface_snow_amount|sd|sdwe|water_equivalent_of_accumulated_snow_depth_surface",
    ),
    "sea_k": GridVariable(_KELVIN, "sea_surface_temperature|sst"),
    "skin_k": GridVariable(_KELVIN, "surface_temperature|skt|tmpsfc|temperature_surface"),
    "sensible_w_m2": GridVariable(
        _HEAT,
        "surface_(up|down)ward_sensible_heat_flux|(avg_)?ishf|m?sshf|shtfl(sfc)?|sensible_heat_net_flux_surface.*",
    ),
    "latent_w_m2": GridVariable(
        _HEAT, "surface_(up|down)ward_latent_heat_flux|(avg_)?slhtf|m?slhf|lhtfl(sfc)?|latent_heat_net_flux_surface.*"
    ),
    "stress_x_pa": GridVariable(_STRESS, "surface_downward_eastward_stress|(avg_)?iews|ewss"),
    "stress_y_pa": GridVariable(_STRESS, "surface_downward_northward_stress|(avg_)?inss|nsss"),
}

# A whole grid needs fewer of these quantities than a sounding does, and some more.
RAIN_SUM = _units("kgm-2|kg/m2|mm") | _units("m", 1000)
GRID_ALOFT = {
    name: ALOFT[name]
    for name in ("u_m_s", "v_m_s", "temperature_k", "height_m", "specific_humidity", "relative_humidity_pct")
} | {
    "pressure_hpa": GridVariable(PRESSURE, "air_pressure|pres|pressure"),
    "omega_pa_s": GridVariable(
        _units("pa/s|pas-1|pascal/s") | _units("hpa/s|hpas-1", 100),
        f"lagrangian_tendency_of_air_pressure|w|wap|omega|vvel(prs)?|vertical_velocity_pressure{_UCAR}",
    ),
}
GRID_AT_GROUND = {
    "pressure_hpa": AT_GROUND["pressure_hpa"],
    "height_m": GridVariable(_HEIGHT, AT_GROUND["height_m"].names + "|z"),
    "cape_j_kg": GridVariable(
        _units("jkg-1|j/kg|m2s-2|m2/s2"),
        "(mu)?cape(sfc)?|(atmosphere_)?convective_available_potential_energy(_surface)?",
    ),
    "convective_rain_kg_m2_s": GridVariable(
        _units("kgm-2s-1|kg/m2/s|kg/s/m2|mm/s") | _units("mm/h|mm/hr|mmh-1", 1 / 3600) | RAIN_SUM,
        "convective_precipitation_(flux|rate_surface.*)|cprat(sfc)?|m?cpr|avg_cpr|crr|prc|cp",
    ),
}


def unit_of(variable: "xr.DataArray") -> str:
    """Return the variable's unit in lower case, without spaces or marks such as `*` and `^`."""
    return re.sub(r"[\s*^._°]", "", str(variable.attrs.get("units", ""))).lower()


def has_name(variable: "xr.DataArray", names: str) -> bool:
    """Return whether the variable's standard name or its own name matches the pattern."""
    return any(re.fullmatch(names, str(name).lower()) for name in (variable.attrs.get("standard_name"), variable.name))


def pressure_axis(dataset: "xr.Dataset", variable: "xr.DataArray") -> "xr.DataArray | None":
    """Return the variable's pressure coordinate, or None. The nominal pressures of hybrid levels do not count."""
    for name in (*variable.dims, *variable.coords):
        if name in dataset.variables and (axis := dataset[name]).ndim == 1 and axis.dims[0] in variable.dims:
            unlabelled = not unit_of(axis) and str(name).lower() in ("isobaricinhpa", "pressure_level")
            terrain_following = "formula_terms" in axis.attrs or "hybrid" in str(axis.attrs).lower()
            if (unit_of(axis) in PRESSURE or unlabelled) and not terrain_following:
                return axis
    return None


@dataclass(frozen=True)
class DatasetLayout:
    """The horizontal dimensions of a grid, with the coordinates along them."""

    dims: tuple[str, ...]
    north: "xr.DataArray"
    east: "xr.DataArray"
    projection: "xr.DataArray | None" = None

    @classmethod
    def from_variable(cls, dataset: "xr.Dataset", variable: "xr.DataArray") -> Self | None:
        """Find the variable's horizontal coordinates, or return None if it has none."""
        coordinates = [
            dataset[name] for name, each in dataset.variables.items() if set(each.dims) <= set(variable.dims)
        ]
        coordinates = [each for each in coordinates if each.ndim <= 2 and not has_name(each, "grid_l(at|ong)itude")]
        north = next((a for a in coordinates if has_name(a, "lat|latitude") or re.match("degrees?n", unit_of(a))), None)
        east = next((a for a in coordinates if has_name(a, "lon|longitude") or re.match("degrees?e", unit_of(a))), None)
        projection = None
        if north is None or east is None:
            north, east = (next((each for each in coordinates if has_name(each, axis)), None) for axis in (_Y, _X))
            projection = dataset.get(variable.attrs.get("grid_mapping", ""))
            if north is None or east is None or projection is None:
                return None
        return cls(tuple(map(str, dict.fromkeys(north.dims + east.dims))), north, east, projection)

    def geometry(self, dataset: "xr.Dataset") -> GridGeometry:
        if self.projection is not None:
            latitude, longitude = self._projected_positions(self.projection)
        elif self.north.ndim == self.east.ndim == 2:
            latitude, longitude = (each.transpose(*self.dims).values.astype(float) for each in (self.north, self.east))
        else:
            latitude, longitude = (np.atleast_1d(each.values).astype(float) for each in (self.north, self.east))
            along_one = self.north.dims == self.east.dims and latitude.size > 1
            return Reduced(latitude, longitude) if along_one else Rectangular(latitude, longitude)
        x_dimension = 0 if has_name(dataset[self.dims[0]], _X) else 1
        x = dataset[self.dims[x_dimension]].values
        return Curvilinear(latitude, longitude, x_dimension=x_dimension, x_falls=bool(x[-1] < x[0]))

    def at(self, variable: "xr.DataArray", index: Index) -> Array:
        """Read the variable at these points, loading only the box that encloses them.

        The result has the variable's other dimensions, followed by those of `index`.
        """
        variable = variable.transpose(..., *self.dims)
        shape = tuple(variable.sizes[dim] for dim in self.dims)
        where = np.unravel_index(np.where(index < 0, index.max(), index), shape) if shape else ()
        box = variable.isel({dim: slice(at.min(), at.max() + 1) for dim, at in zip(self.dims, where, strict=True)})
        values = _read_points(box, tuple(at - at.min() for at in where)) if shape else box.values[..., None, None]
        return np.where(index < 0, np.nan, values)

    def _projected_positions(self, projection: "xr.DataArray") -> tuple[Array, Array]:
        """Compute the latitude and longitude of each point from its x and y."""
        import pyproj

        crs = pyproj.CRS.from_cf(projection.attrs)
        x, y = np.meshgrid(*(a.values * (1000.0 if unit_of(a) == "km" else 1.0) for a in (self.east, self.north)))
        longitude, latitude = pyproj.Transformer.from_crs(crs, crs.source_crs, always_xy=True).transform(x, y)
        return latitude, longitude


def _read_points(box: "xr.DataArray", where: tuple[Index, ...]) -> Array:
    """Read the points from the box. A large box is read in halves, to limit memory."""
    leading = box.shape[: box.ndim - len(where)]
    if box.size <= _VALUES_AT_ONCE or max(leading, default=1) == 1:
        return np.asarray(box.values[(slice(None),) * len(leading) + where], dtype=float)
    axis = next(axis for axis, size in enumerate(leading) if size > 1)
    halves = slice(None, leading[axis] // 2), slice(leading[axis] // 2, None)
    return np.concatenate([_read_points(box.isel({box.dims[axis]: half}), where) for half in halves], axis=axis)
