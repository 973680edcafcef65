"""Take soundings from a model grid in a netCDF file or an xarray Dataset."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.ingest.document import Document
from sondecast.ingest.errors import ReadError
from sondecast.ingest.grids import columns, grib_fields, patches
from sondecast.ingest.grids.cf import (
    ALOFT,
    AT_GROUND,
    PRESSURE,
    SUMMED,
    DatasetLayout,
    GridVariable,
    has_name,
    pressure_axis,
    unit_of,
)
from sondecast.ingest.grids.geometry import Curvilinear, Points, outside_error, wanted_sites
from sondecast.ingest.options import option_name
from sondecast.models.arrays import Array, Index
from sondecast.models.soundings import Soundings

if TYPE_CHECKING:
    import xarray as xr

_WINDS = ("u_m_s", "v_m_s")
_FROM_GRIB = ("GRIB_paramId", "Grib2_Parameter", "Grib1_Parameter")
_RUN = r"forecast_reference_time|reftime\d*|(init(ial)?|run)_time"
_MEMBER = r"realization|number|member|ens\d*|ensemble(_member)?"
_STEP_UNITS_S = {"hours": 3600, "hour": 3600, "h": 3600, "minutes": 60, "seconds": 1, "s": 1, "days": 86_400}
_ECMWF_FLUXES = r"(avg_)?(ishf|slhtf)|m?s[sl]hf"
_MODEL_PATTERNS = {"era5": r"era-?5|adaptor\.mars", "merra2": "merra-?2", "narr": r"\bnarr\b"} | {
    name: rf"\b{name}(?![a-z])" for name in ("gefs", "gfs", "hrrr", "nam", "rap", "aifs", "ifs", "icon")
}
_LONG_NAMES = {"global forecast system": "gfs", "ncep.*reanalysis": "reanalysis", "ecmf|ecmwf": "ifs", "kwbc": "ncep"}


def is_grid(dataset: "xr.Dataset") -> bool:
    """Return whether the dataset is a model grid, or a column cut from one, rather than the track of a sonde."""
    for variable in dataset.data_vars.values():
        if (layout := DatasetLayout.from_variable(dataset, variable)) is None:
            continue
        levels = pressure_axis(dataset, variable)
        on_levels = levels is not None and levels.dims[0] not in layout.dims
        converted = any(key in variable.attrs for key in _FROM_GRIB) or "grib_to_netcdf" in str(dataset.attrs)
        crossed = layout.north.ndim == layout.east.ndim == 1 and len(layout.dims) == 2
        if on_levels and (len(layout.dims) == 2 or (converted and _is_one_place_or_reduced(layout, variable))):
            return True
        if crossed and layout.north.size * layout.east.size > 1:
            return True
    return False


def _is_one_place_or_reduced(layout: DatasetLayout, variable: "xr.DataArray") -> bool:
    return layout.north.dims != layout.east.dims or layout.north.size == 1 or "reduced" in str(variable.attrs)


def soundings(document: Document, dataset: "xr.Dataset") -> Iterator[Soundings]:
    """Yield one batch with a sounding for each wanted site and each slice of the grid."""
    on_levels = [each for each in dataset.data_vars.values() if pressure_axis(dataset, each) is not None]
    aloft = match_variables(on_levels, ALOFT)
    main = next((aloft[name] for name in ("temperature_k", *_WINDS) if name in aloft), None)
    if main is None or (layout := DatasetLayout.from_variable(dataset, main)) is None:
        raise document.error("holds no temperature or wind on pressure levels. Fetch the model's pressure-level file.")
    geometry = layout.geometry(dataset)
    sites = wanted_sites(document, geometry)
    points = Points.from_sites(geometry, sites)
    if not points.inside.any():
        raise outside_error(document, sites, geometry)
    sites = [site for site, inside in zip(sites, points.inside, strict=True) if inside]
    points = Points.from_sites(geometry, sites)
    spanned = (*layout.dims, *pressure_levels(dataset, main)[1])
    slices = Slices.from_variable(
        dataset, main, tuple(str(dim) for dim in main.dims if dim not in spanned), document.stem
    )
    reader = _GridReader(document, dataset, layout, slices, points, isinstance(geometry, Curvilinear))

    profiles = reader.profiles(aloft)
    level_names = {each.name for each in on_levels}
    off_levels = [each for each in dataset.data_vars.values() if each.name not in level_names]
    ground = reader.ground(off_levels)
    keep = _distinct_slices(document, slices, profiles)
    around = patches.SitePatches.of_points(geometry, points.index[0])
    blocks = reader.diagnostics(around, aloft, match_variables(off_levels, AT_GROUND)) if around else None
    yield columns.soundings(
        {name: {level: values[keep].ravel() for level, values in each.items()} for name, each in profiles.items()},
        {name: values[keep].ravel() for name, values in ground.items()},
        sites * len(keep),
        source="netcdf",
        grid_diagnostics="" if blocks is None else blocks[keep].ravel(),
        **{name: np.repeat(getattr(slices, name)[keep], len(sites)) for name in ("model", "run_time", "valid_time")},
    )


@dataclass(frozen=True)
class Slices:
    """The model, run time and valid time of each slice of a grid.

    A slice is one combination of the dimensions other than position and level, such as time and ensemble member. The
    arrays list the slices in C order of `dims`.
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    producer: str
    model: NDArray[Any]
    run_time: NDArray[Any]
    valid_time: NDArray[Any]

    @classmethod
    def from_variable(
        cls, dataset: "xr.Dataset", variable: "xr.DataArray", dims: tuple[str, ...], file_name: str
    ) -> Self:
        sizes = {dim: dataset.sizes[dim] for dim in dims}
        count = int(np.prod(list(sizes.values())))
        labels = [dataset[name] for name, each in dataset.variables.items() if set(each.dims) <= set(dims)]
        times = [each for each in labels if each.dtype.kind == "M"]

        def per_slice(among: "list[xr.DataArray]", names: str, blank: Any) -> NDArray[Any]:
            found = next((each for each in among if has_name(each, names)), None)
            if found is None:
                return np.full(count, blank)
            absent = [at for at, dim in enumerate(dims) if dim not in found.dims]
            values = found.transpose(*dims, missing_dims="ignore").values
            return np.broadcast_to(np.expand_dims(values, absent), tuple(sizes.values())).ravel()

        no_time = np.datetime64("NaT", "s")
        run, valid = per_slice(times, _RUN, no_time), per_slice(times, "valid_time", no_time)
        if np.isnat(valid).all():
            valid = per_slice([each for each in times if not has_name(each, _RUN)], ".*", no_time)
            step = next((each for each in labels if has_name(each, "forecast_period|step|lead_time")), None)
            if step is not None and (np.isnat(valid).all() or np.isnat(run).all()):
                seconds = per_slice([step], ".*", 0) * _STEP_UNITS_S.get(unit_of(step), np.nan)
                lead = seconds.astype("timedelta64[s]")
                if np.isnat(run).all():  # if the steps form an axis, the other time is the run time
                    run = valid if step.ndim and step.dims[0] == step.name else valid - lead
                valid = run + lead
        valid = np.where(np.isnat(valid), run, valid)
        producer = _producer(dataset, variable, file_name, is_forecast=bool((run < valid).any()))
        members, versions = per_slice(labels, _MEMBER, 0), per_slice(labels, "expver", "")
        members = members if members.dtype.kind in "iuf" else np.unique(members, return_inverse=True)[1]
        model = [grib_fields.variant(producer, int(n), v) for n, v in zip(members, versions.astype(str), strict=True)]
        run = valid if producer == "era5" else run
        times_s = (each.astype("datetime64[s]") for each in (run, valid))
        return cls(dims, tuple(sizes.values()), producer, np.array(model, dtype=object), *times_s)

    def aligned(self, dataset: "xr.Dataset", variable: "xr.DataArray") -> "xr.DataArray":
        """Put the variable on the slices' time axis, if a server has given it a separate one."""
        ours = [dim for dim in self.dims if dataset[dim].dtype.kind == "M" and dim not in variable.dims]
        theirs = [dim for dim in variable.dims if dataset[dim].dtype.kind == "M" and dim not in self.dims]
        if len(ours) == len(theirs) == 1 and variable.indexes[theirs[0]].is_unique:
            return variable.reset_coords(drop=True).rename({theirs[0]: ours[0]}).reindex({ours[0]: dataset[ours[0]]})
        return variable

    def flux(self, variable: "xr.DataArray", values: Array) -> Array:
        """Convert a flux of shape (slice, site) to a rate at the valid time, with heat positive upward.

        The result is NaN where the sign or the averaging period is not known.
        """
        name, standard = str(variable.name).lower(), str(variable.attrs.get("standard_name", ""))
        from_ecmwf = self.producer.startswith(("era", "ifs", "aifs"))
        if re.fullmatch(_ECMWF_FLUXES, name) and "upward" not in str(variable.attrs.get("long_name", "")).lower():
            # ECMWF's fluxes are downward, although its files give them the standard name of upward ones.
            sign = -1 if from_ecmwf else 1 if self.producer in ("gfs", "gefs", "hrrr", "rap", "ncep") else np.nan
        else:
            sign = -1 if "downward" in standard else np.nan if self.producer == "narr" else 1
        summed = unit_of(variable) in SUMMED
        described = f"{name} {variable.attrs.get('GRIB_stepType')} {variable.attrs.get('cell_methods')}"
        if not summed and not re.search(r"av(g|erage)|time: mean|^ms[sl]hf|^[sl]htfl", described.lower()):
            return sign * values
        if self.producer == "era5":  # ERA5's means and sums cover the last hour
            return sign * values / (3600 if summed else 1)
        lead_s = (self.valid_time - self.run_time) / np.timedelta64(1, "s")
        start_s = np.full(len(lead_s), np.nan)
        if summed and from_ecmwf:
            start_s[:] = 0
        elif not summed and self.producer == "gfs":  # GFS restarts its means every six hours
            start_s = (lead_s - 1) // 21_600 * 21_600
        rates = np.full(values.shape, np.nan)
        runs: dict[tuple[str, Any], dict[int, columns.MeanFlux]] = {}
        for index in np.flatnonzero((start_s >= 0) & (lead_s > start_s)):
            mean = sign * values[index] / (lead_s[index] if summed else 1)
            own = runs.setdefault((self.model[index], self.run_time[index]), {})
            own[int(index)] = columns.MeanFlux(start_s[index], lead_s[index], mean)
        for means in runs.values():
            for at, mean_to in means.items():
                if (rate := columns.flux_at(mean_to.end_s, list(means.values()))) is not None:
                    rates[at] = rate
        return rates


def _producer(dataset: "xr.Dataset", variable: "xr.DataArray", file_name: str, *, is_forecast: bool) -> str:
    """Guess the model's name from the attributes, then from the file's name. netCDF has no standard field for it."""
    if "run_time" in dataset.coords and "model" in dataset.attrs:  # as `read_grid` returns it
        return str(dataset.attrs["model"])
    attributes = " ".join(str(value) for value in dataset.attrs.values()).lower()
    attributes += f" {variable.attrs.get('dataset', '')}".lower()
    # Files from the Copernicus data store do not name ERA5, but this layout identifies it.
    if "ecmf" in attributes and "valid_time" in variable.dims and "expver" in dataset.variables and not is_forecast:
        return "era5"
    for text in (attributes.replace("_", " "), file_name.lower().replace("_", " ")):
        for name, pattern in _MODEL_PATTERNS.items():
            if re.search(pattern, text):
                return name
    return next((name for pattern, name in _LONG_NAMES.items() if re.search(pattern, attributes)), "model")


@dataclass(frozen=True)
class _GridReader:
    """Reads the variables of a grid as arrays of shape (slice, site)."""

    document: Document
    dataset: "xr.Dataset"
    layout: DatasetLayout
    slices: Slices
    points: Points
    projected: bool

    def profiles(self, variables: "dict[str, xr.DataArray]") -> dict[str, dict[float, Array]]:
        """Read the variables on pressure levels, by quantity and then by pressure [hPa]."""
        profiles = {}
        for name, variable in variables.items():
            pressures, dims = pressure_levels(self.dataset, variable)
            if unit_of(variable) not in ALOFT[name].units:
                raise unit_error(self.document, variable, ALOFT[name])
            if (values := self._read(variable, ALOFT[name], dims, whole_stencil=name in _WINDS)) is None:
                raise self.document.error(f'variable "{variable.name}" is not on the grid of the others. Regrid it.')
            profiles[name] = {float(p): values[:, level] for level, p in enumerate(pressures) if p > 0}
        u, v = (profiles.pop(name, {}) for name in _WINDS)
        if shared := [level for level in u if level in v]:
            winds = self._wind(variables["u_m_s"], *(np.stack([each[level] for level in shared]) for each in (u, v)))
            for name, values in zip((*_WINDS, "deformation_1e6_per_s"), winds, strict=True):
                profiles[name] = dict(zip(shared, values, strict=True))
        return profiles

    def ground(self, candidates: "list[xr.DataArray]") -> dict[str, Array]:
        """Read the surface, 2 m and 10 m fields. Skip those with an unknown unit or on another grid."""
        fields, variables = {}, match_variables(candidates, AT_GROUND)
        for name, variable in variables.items():
            for dim in variable.dims:
                if str(dim).startswith("height") and dim in variable.coords:
                    wanted = np.isin(variable[dim].values, (10,) if name in _WINDS else (1.5, 2))
                    variable = variable.isel({dim: np.flatnonzero(wanted)[:1]})
            if unit_of(variable) in AT_GROUND[name].units and variable.size:
                values = self._read(variable, AT_GROUND[name], (), whole_stencil=name in _WINDS)
                if values is not None:
                    fields[name] = self.slices.flux(variable, values) if name in columns.FLUXES else values
        u, v = (fields.pop(name, None) for name in _WINDS)
        if u is not None and v is not None:
            fields["u_m_s"], fields["v_m_s"], _ = self._wind(variables["u_m_s"], u, v)
        return fields

    def diagnostics(
        self, around: patches.SitePatches, aloft: "dict[str, xr.DataArray]", at_ground: "dict[str, xr.DataArray]"
    ) -> NDArray[Any] | None:
        """Return the block of indices for each slice and site, or None if the grid lacks what they need."""
        if not patches.ALOFT.keys() <= aloft.keys():
            return None
        profiles, ground = {}, {}
        for name in patches.ALOFT:
            pressures, dims = pressure_levels(self.dataset, aloft[name])
            if (values := self._read_at(around.index, aloft[name], ALOFT[name], dims)) is not None:
                profiles[name] = {float(p): values[:, level] for level, p in enumerate(pressures) if p > 0}
        for name in patches.AT_GROUND.keys() & at_ground.keys():
            readable = unit_of(at_ground[name]) in AT_GROUND[name].units and at_ground[name].size
            if readable and (values := self._read_at(around.index, at_ground[name], AT_GROUND[name], ())) is not None:
                ground[name] = values
        relative = self.projected and is_grid_relative(aloft["u_m_s"], self.slices)
        return around.blocks(profiles, ground, grid_relative=relative)

    def _wind(self, u_variable: "xr.DataArray", u: Array, v: Array) -> tuple[Array, Array, Array]:
        relative = is_grid_relative(u_variable, self.slices)
        east, north, deformation = self.points.wind(u, v, grid_relative=relative and self.projected)
        return east, north, 1e6 * deformation

    def _read(
        self, variable: "xr.DataArray", spec: GridVariable, levels: tuple[str, ...], *, whole_stencil: bool
    ) -> Array | None:
        """Read a variable at the sites, or at all five points of their stencils."""
        values = self._read_at(self.points.index if whole_stencil else self.points.index[:1], variable, spec, levels)
        return values if whole_stencil or values is None else values[..., 0, :]

    def _read_at(
        self, index: Index, variable: "xr.DataArray", spec: GridVariable, levels: tuple[str, ...]
    ) -> Array | None:
        """Read a variable in its standard unit. Return None if its dimensions do not match those of the grid."""
        factor, offset = spec.units[unit_of(variable)]
        variable = self.slices.aligned(self.dataset, variable)
        known = (*self.slices.dims, *levels, *self.layout.dims)
        variable = variable.isel({dim: 0 for dim, size in variable.sizes.items() if size == 1 and dim not in known})
        if not set(self.layout.dims) <= set(variable.dims) <= set(known):
            return None
        variable = variable.transpose(*(dim for dim in known if dim in variable.dims))
        values = self.layout.at(variable, index)
        values = np.expand_dims(values, [at for at, dim in enumerate(self.slices.dims) if dim not in variable.dims])
        rest = values.shape[len(self.slices.dims) :]
        values = np.broadcast_to(values, self.slices.shape + rest).reshape(-1, *rest)
        return np.where(np.abs(values) < 1e14, values, np.nan) * factor + offset  # undeclared fill values


def is_grid_relative(wind: "xr.DataArray", slices: Slices) -> bool:
    """Return whether a wind component lies along an axis of the grid, if the grid is projected."""
    # cfgrib calls every u eastward, and marks grid-relative winds by a flag. THREDDS does not rotate NCEP's winds.
    by_name = has_name(wind, "[xy]_wind|grid_(east|north)ward_wind") or (
        has_name(wind, "[uv]-component_of_wind.*") and slices.producer != "narr"
    )
    # cfgrib loses the flag on GRIB2's stereographic grids, on which NCEP and CMC give grid-relative winds.
    stereographic = wind.attrs.get("GRIB_gridType") == "polar_stereographic"
    return bool(wind.attrs.get("GRIB_uvRelativeToGrid", by_name or stereographic))


def unit_error(document: Document, variable: "xr.DataArray", spec: GridVariable) -> ReadError:
    """Return the error for a variable whose unit cannot be converted."""
    return document.error(
        f'variable "{variable.name}" has the unit "{variable.attrs.get("units", "")}", which is not known. '
        f'Set its units attribute, for example to "{next(iter(spec.units))}".'
    )


def match_variables(variables: "list[xr.DataArray]", wanted: dict[str, GridVariable]) -> "dict[str, xr.DataArray]":
    """Find the variable for each wanted quantity by name, preferring one whose unit is known."""
    found = {}
    for name, spec in wanted.items():
        if named := [each for each in variables if has_name(each, spec.names)]:
            found[name] = next((each for each in named if unit_of(each) in spec.units), named[0])
    return found


def pressure_levels(dataset: "xr.Dataset", variable: "xr.DataArray") -> tuple[Array, tuple[str, ...]]:
    """Return the variable's pressures [hPa], and the dimension along which they lie."""
    axis = pressure_axis(dataset, variable)
    assert axis is not None
    return np.round(axis.values.astype(float) * PRESSURE.get(unit_of(axis), (1, 0))[0], 4), (str(axis.dims[0]),)


def _distinct_slices(document: Document, slices: Slices, profiles: dict[str, dict[float, Array]]) -> Index:
    """Return the indices of the slices that have data, without repeats.

    An ERA5 file may hold a final and a preliminary version, each blank at the other's times. The final one is first.
    """
    filled = np.zeros(len(slices.model), dtype=bool)
    for profile in profiles.values():
        for values in profile.values():
            filled |= ~np.isnan(values).all(axis=1)
    if not filled.any():
        point = option_name("latitude", "longitude")
        raise document.error(f"has only missing values at that point. Choose another point with {point}.")
    keys = pd.DataFrame({"model": slices.model, "run": slices.run_time, "valid": slices.valid_time})[filled]
    if keys.duplicated().any() and "expver" not in slices.dims:
        raise document.error(
            f"has several columns for one time, or times that cannot be read, along {', '.join(slices.dims)}. "
            "Select one of each, and save the file again."
        )
    return keys.drop_duplicates().index.to_numpy()
