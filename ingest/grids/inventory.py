"""List the fields that a GRIB file or a netCDF grid holds, without decoding their values."""

import logging
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sondecast.ingest.document import Document, read_errors
from sondecast.ingest.grids import cf, grib, netcdf
from sondecast.ingest.grids.geometry import Curvilinear, GridGeometry
from sondecast.ingest.grids.grib_fields import LOG_PRESSURE, Field, GribQuantity, KeyValues, ModelRun
from sondecast.ingest.grids.state import RAIN, REQUIRED, WINDS, StoredField, Values, Vertical
from sondecast.ingest.parsing.native import check_eccodes, netcdf_errors

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)

_LARGEST_VALUE = 1e14  # anything larger is a fill value that the file does not declare
_WORTH_A_THREAD_BYTES = 100_000  # each thread starts its own process to decode GRIB
_MODEL_LEVEL_DIMS = ("level", "lev", "hybrid", "model_level")


def grib_fields(document: Document, geometries: dict[str, GridGeometry]) -> Iterator[StoredField]:
    """Yield the useful fields of a GRIB file. `geometries` keeps each grid, for the files that follow."""
    check_eccodes(document, "GRIB")
    with grib.grib_errors(document):
        for (place, part), field in Field.each(document.name, _placed_messages(document)):
            if (found := field.grid_quantity()) is None:
                continue
            quantity, vertical, level = found
            if (grid := field.text("md5GridSection")) not in geometries:
                next(grib.split_fields(field.message))  # ecCodes unpacks the values to find the positions
                geometries[grid] = field.geometry()
            valid = field.valid_time()
            since = valid - timedelta(seconds=field.period_s(quantity)) if quantity.name == RAIN else None
            yield StoredField(
                document,
                "pressure_hpa" if quantity.name == LOG_PRESSURE else quantity.name,
                field.run(),
                valid,
                geometries[grid],
                partial(_read_grib, document, place, part, quantity, field.known),
                vertical=vertical,
                levels=() if vertical == "surface" else (level,),
                grid_relative=field.is_grid_relative() and isinstance(geometries[grid], Curvilinear),
                summed_since=since if quantity.accumulated else None,
                mean_since=None if quantity.accumulated else since,
                coefficients=field.coefficients() if vertical == "model" else (),
                thread_safe=len(field.message) > _WORTH_A_THREAD_BYTES,
            )


def _placed_messages(document: Document) -> Iterator[tuple[tuple[slice | bytes, int], bytes]]:
    """Yield each field's message, labelled with the whole message that holds it and its number there."""
    for offset, message in grib.whole_messages(document):
        # A plain file is read again when the values are needed, so that memory does not grow with its length.
        place = slice(offset, offset + len(message)) if document.path else message
        for part, content in enumerate(grib.split_fields(message, check_packing=False)):
            yield (place, part), content


def _read_grib(document: Document, place: slice | bytes, part: int, quantity: GribQuantity, known: KeyValues) -> Values:
    if isinstance(place, slice):
        with read_errors(document.name), document.open() as stream:
            stream.seek(place.start)
            place = stream.read(place.stop - place.start)
    with grib.grib_errors(document):
        field = Field(document.name, list(grib.split_fields(place))[part], known)
        values: Values = field.values(slice(None), dtype=np.float32)[0]
    if quantity.name == LOG_PRESSURE:
        values = np.exp(values)
    if quantity.factor != 1:
        values *= quantity.factor
    return values[None]


def netcdf_fields(document: Document, dataset: "xr.Dataset") -> Iterator[StoredField]:
    """Yield the useful fields of a netCDF grid, or of a Dataset in memory."""
    by_vertical: dict[Vertical, list[xr.DataArray]] = {"pressure": [], "model": [], "surface": []}
    for variable in dataset.data_vars.values():
        if cf.pressure_axis(dataset, variable) is not None:
            by_vertical["pressure"].append(variable)
        elif set(variable.dims) & set(_MODEL_LEVEL_DIMS):
            by_vertical["model"].append(variable)
        # A variable that was cut from one pressure level is not at the ground, although it has no levels.
        elif not any(each.ndim == 0 and cf.unit_of(each) in cf.PRESSURE for each in variable.coords.values()):
            by_vertical["surface"].append(variable)
    geometries: dict[tuple[str, ...], GridGeometry] = {}
    for vertical, variables in by_vertical.items():
        table = cf.GRID_AT_GROUND if vertical == "surface" else cf.GRID_ALOFT
        for name, variable in netcdf.match_variables(variables, table).items():
            layout = cf.DatasetLayout.from_variable(dataset, variable)
            if layout is None or (name, vertical) == ("pressure_hpa", "pressure"):
                continue
            if cf.unit_of(variable) not in table[name].units:
                error = netcdf.unit_error(document, variable, table[name])
                if vertical != "surface" and name in (*REQUIRED, "height_m", "pressure_hpa"):
                    raise error
                log.warning("%s It is left out.", error)
                continue
            if layout.dims not in geometries:
                geometries[layout.dims] = layout.geometry(dataset)
            yield from _variable_fields(document, dataset, variable, name, vertical, layout, geometries[layout.dims])


def _variable_fields(
    document: Document,
    dataset: "xr.Dataset",
    variable: "xr.DataArray",
    name: str,
    vertical: Vertical,
    layout: cf.DatasetLayout,
    geometry: GridGeometry,
) -> Iterator[StoredField]:
    """Yield one field for each time and ensemble member of a variable."""
    coefficients = tuple(variable.attrs.get("GRIB_pv", ())) if vertical == "model" else ()
    levels, level_dims = _levels(dataset, variable, vertical, numbered=bool(coefficients))
    spanned = (*level_dims, *layout.dims)
    dims = tuple(str(dim) for dim in variable.dims if dim not in spanned)
    slices = netcdf.Slices.from_variable(dataset, variable, dims, document.stem)
    conversion = (cf.GRID_AT_GROUND if vertical == "surface" else cf.GRID_ALOFT)[name].units[cf.unit_of(variable)]
    versions: dict[tuple[str, Any, Any], list[xr.DataArray]] = {}
    for at, model, run, valid in zip(
        np.ndindex(slices.shape), slices.model, slices.run_time.tolist(), slices.valid_time.tolist(), strict=True
    ):
        piece = variable.isel(dict(zip(dims, at, strict=True)))
        versions.setdefault((model, None if slices.producer == "era5" else run, valid), []).append(piece)
    for (model, run, valid), pieces in versions.items():
        if len(pieces) > 1 and "expver" not in dims:
            raise document.error(
                f'has several fields of "{variable.name}" for one time, or times that cannot be read, along '
                f"{', '.join(dims)}. Select one of each, and save the file again."
            )
        is_sum = name == RAIN and cf.unit_of(variable) in cf.RAIN_SUM
        since = _start_of_sum(slices.producer, run, valid) if is_sum else None
        if is_sum and since is None:
            continue
        relative = name in WINDS and isinstance(geometry, Curvilinear) and netcdf.is_grid_relative(variable, slices)
        yield StoredField(
            document,
            name,
            ModelRun(model, "", run),
            valid,
            geometry,
            partial(_read_netcdf, document, pieces, spanned, geometry.latitude.size, *conversion),
            vertical=vertical,
            levels=levels,
            grid_relative=relative,
            summed_since=since,
            coefficients=coefficients,
        )


def _levels(
    dataset: "xr.Dataset", variable: "xr.DataArray", vertical: Vertical, *, numbered: bool
) -> tuple[tuple[float, ...], tuple[str, ...]]:
    """Return the variable's levels and their dimension. Model levels without coefficients count from the ground."""
    if vertical == "surface":
        return (), ()
    if vertical == "pressure":
        pressures, dims = netcdf.pressure_levels(dataset, variable)
        return tuple(pressures.tolist()), dims
    dim = next(str(dim) for dim in variable.dims if dim in _MODEL_LEVEL_DIMS)
    if numbered:
        return tuple(dataset[dim].values.tolist()), (dim,)
    numbers = tuple(range(1, variable.sizes[dim] + 1))
    on_levels = [each for each in dataset.data_vars.values() if dim in each.dims]
    if (pressure := netcdf.match_variables(on_levels, cf.GRID_ALOFT).get("pressure_hpa")) is not None:
        first, last = (float(pressure.isel({dim: end}).mean()) for end in (0, -1))
        numbers = numbers[::-1] if first < last else numbers
    return numbers, (dim,)


def _start_of_sum(producer: str, run: datetime | None, valid: datetime | None) -> datetime | None:
    """Return the time at which a sum of rain began, or None. netCDF files do not say, so the model must be known."""
    if producer == "era5" and valid:
        return valid - timedelta(hours=1)
    return run if producer in ("ifs", "aifs") else None


def _read_netcdf(
    document: Document, versions: "list[xr.DataArray]", dims: tuple[str, ...], points: int, factor: float, offset: float
) -> Values:
    """Read a field in its standard unit. Each version of ERA5 is blank at the other's times, and fills its gaps."""
    with netcdf_errors(document):
        stored = [np.asarray(each.values, np.float32).transpose(each.get_axis_num(dims)) for each in versions]
    # A field is large, so it is copied only if it must change. It may be the caller's own array.
    values, *others = (each.reshape(-1, points) for each in stored)
    for other in others:
        values = np.where(np.isnan(values), other, values)
    if max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None)) > _LARGEST_VALUE:
        values = np.where(np.abs(values) > _LARGEST_VALUE, np.float32(np.nan), values)
    if (factor, offset) != (1, 0):
        values = values * np.float32(factor) + np.float32(offset)
    return values
