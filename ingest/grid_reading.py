"""Turn GRIB files, netCDF files or Datasets into one model grid."""

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from sondecast.ingest.document import Document, documents
from sondecast.ingest.formats.dataframe import with_unit_attributes
from sondecast.ingest.grids import inventory, wrf
from sondecast.ingest.grids.geometry import GridGeometry
from sondecast.ingest.grids.grib import is_grib
from sondecast.ingest.grids.state import StoredField
from sondecast.ingest.grids.window import check_region
from sondecast.ingest.parsing.native import is_netcdf, open_dataset, with_times

if TYPE_CHECKING:
    import xarray as xr

_Source: TypeAlias = "str | os.PathLike[str] | bytes | xr.Dataset"


def read_grid(
    source: "_Source | Iterable[_Source]",
    *,
    region: tuple[float, float, float, float] | None = None,
    model: str | None = None,
) -> "xr.Dataset":
    """Read a model's grid as one Dataset with CF names, SI units and float32 values.

    Parameters
    ----------
    source : str, os.PathLike, bytes, xarray.Dataset, or a list of these
        GRIB, netCDF or WRF output, as paths, as content or as Datasets. The items of a list are joined, so they may
        hold different times or variables. A Dataset gives its units in attributes or as pint quantities.
    region : (south, north, west, east), optional
        The area to keep [degrees]. It runs eastward from `west` to `east`, and may cross the date line. A projected
        grid is cut to the rectangle that holds the area.
    model : str, optional
        The model or ensemble member to read, such as ``"gefs-m03"``, if the source holds several.

    Returns
    -------
    xarray.Dataset
        The dimensions are ``time`` (the valid time), ``level`` (from the ground upward), and either ``latitude``
        and ``longitude`` or ``y`` and ``x``. The coordinate ``run_time`` and the attribute ``model`` name the run.
        It always has ``eastward_wind`` and ``northward_wind`` [m/s], ``air_temperature`` [K],
        ``geopotential_height`` [m] and ``air_pressure`` [Pa]. If the source gives them, it also has
        ``specific_humidity`` [kg/kg], ``lagrangian_tendency_of_air_pressure`` [Pa/s], ``surface_altitude`` [m],
        ``surface_air_pressure`` [Pa], ``convective_precipitation_flux`` [kg/m²/s] and
        ``atmosphere_convective_available_potential_energy`` [J/kg]. With several times, each is decoded only when
        it is used, so the files must stay in place.

    Raises
    ------
    ReadError
        If the source is damaged, or cannot make one grid with wind and temperature on at least two levels.
    ValueError
        If `region` is not an area on the earth.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> from sondecast.ingest import read_grid
    >>> axes = {"level": ("level", [250, 300], {"units": "hPa"}), "lat": [30, 40, 50], "lon": range(0, 360, 10)}
    >>> def field(value, unit):
    ...     return ("level", "lat", "lon"), np.full((2, 3, 36), value), {"units": unit}
    >>> data = xr.Dataset({"u": field(100, "kt"), "v": field(0, "kt"), "t": field(-50, "degC")}, axes)
    >>> grid = read_grid(data.assign_coords(time=np.datetime64("2026-01-25T12:00:00")), region=(30, 50, 170, -170))
    >>> grid["longitude"].values.tolist(), grid["air_pressure"].values.tolist()
    ([170.0, 180.0, 190.0], [30000.0, 25000.0])
    >>> round(float(grid["eastward_wind"].max()), 1)
    51.4
    """
    from sondecast.ingest.grids.dataset import join

    if region is not None:
        check_region(region)
    is_one = isinstance(source, str | os.PathLike | bytes) or hasattr(source, "data_vars")
    sources: list[_Source] = [source] if is_one else list(source)  # type: ignore[list-item, arg-type]
    if not sources:
        raise ValueError("read_grid got an empty list. Give at least one file.")
    name = _name(sources[0]) + (f" and {len(sources) - 1} more" if sources[1:] else "")
    open_files = ExitStack()
    with ExitStack() as files:
        geometries: dict[str, GridGeometry] = {}
        fields = [field for each in sources for field in _fields(each, files, geometries)]
        grid = join(fields, name, region, model, open_files)
        if grid.sizes["time"] == 1:
            return grid.load()
        open_files.push(files.pop_all())
    return grid


def _name(source: _Source) -> str:
    if isinstance(source, str | os.PathLike):
        return str(source)
    if isinstance(source, bytes):
        return "data"
    if hasattr(source, "data_vars"):
        return "Dataset"
    raise TypeError(f"cannot read a {type(source).__name__}. Give a path, bytes or a Dataset.")


def _fields(source: _Source, files: ExitStack, geometries: dict[str, GridGeometry]) -> Iterator[StoredField]:
    """List the fields of one source. A netCDF file stays open in `files`."""
    name = _name(source)
    if not isinstance(source, str | os.PathLike | bytes):
        yield from _dataset_fields(Document(name, "data", io.BytesIO), with_times(with_unit_attributes(source)))
        return
    for document in documents(source if isinstance(source, bytes) else Path(source), name):
        if is_netcdf(document):
            yield from _dataset_fields(document, files.enter_context(open_dataset(document)))
        elif is_grib(document):
            yield from inventory.grib_fields(document, geometries)
        else:
            raise document.error("is neither GRIB nor netCDF. Give a model's grid in one of those formats.")


def _dataset_fields(document: Document, dataset: "xr.Dataset") -> Iterator[StoredField]:
    return (wrf.fixed_area_fields if wrf.is_wrf(dataset) else inventory.netcdf_fields)(document, dataset)
