"""Write a field of EDR to a packed CF netCDF file, and read points or levels back from it."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sondecast.db.errors import DatabaseError
from sondecast.models.arrays import Array, Index
from sondecast.models.datasets import NETCDF_LOCK
from sondecast.models.grid_points import nearest_points

if TYPE_CHECKING:
    import xarray as xr

VARIABLES = ("edr", "edr_shear", "edr_mountain_wave", "edr_convective", "agreement_pct")

_EDR_BINS_PER_UNIT = 200
_EDR_STEP = 0.5 / _EDR_BINS_PER_UNIT
# A chunk holds one level, so that a map reads no other level. It is small, so that a route reads little beside it.
_TILE = 64
_TIME_ATTRIBUTES = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}
_COORDINATE_ATTRIBUTES: Mapping[str, Mapping[str, str]] = {
    "time": {"standard_name": "time", **_TIME_ATTRIBUTES},
    "run_time": {"standard_name": "forecast_reference_time", **_TIME_ATTRIBUTES},
    "flight_level": {"long_name": "flight level", "units": "100 ft", "positive": "up", "axis": "Z"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
}
_CACHED_GRIDS = 4
_coordinates_by_grid: dict[str, tuple[Array, Array]] = {}


def grid_id(dataset: "xr.Dataset") -> str:
    """Return a short text that is the same for all fields on the same grid points."""
    digest = hashlib.sha256()
    for name in ("latitude", "longitude"):
        digest.update(str(dataset[name].shape).encode())
        digest.update(np.ascontiguousarray(dataset[name].values, np.float32).tobytes())
    return digest.hexdigest()[:8]


def pack_edr(edr: NDArray[Any]) -> NDArray[np.int16]:
    """Convert EDR to whole steps of 0.0025. NaN becomes −1, and zero stays zero.

    Any other value moves to the middle of its bin of 0.005. Every class begins at the edge of a bin, so no value
    changes its class, nor its rounding to two decimals.
    """
    bins = np.multiply(edr, _EDR_BINS_PER_UNIT, dtype=np.float64)
    missing, positive = np.isnan(bins), bins > 0
    steps: NDArray[np.int16] = np.fmin(np.fmax(bins, 0, out=bins), 16_000, out=bins).astype(np.int16)
    steps *= 2
    steps += positive
    steps -= missing
    return steps


class FieldWriter:
    """Writes EDR Datasets of one grid to a new netCDF file, one after another along `time`.

    If `packed`, EDR and agreement are stored as integers. Otherwise every value is kept exactly.
    """

    def __init__(self, path: Path, *, packed: bool) -> None:
        import netCDF4

        self._packed = packed
        with _library():
            self._file: Any = netCDF4.Dataset(path, "w")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with _library():
            self._file.close()

    def append(self, dataset: "xr.Dataset") -> None:
        """Add every time of the Dataset to the file."""
        with _library():
            if not self._file.dimensions:
                self._define(dataset)
            first = len(self._file.dimensions["time"])
        for name, variable in dataset.variables.items():
            if "time" not in variable.dims:
                continue
            values = variable.transpose("time", ...).values
            for index in np.ndindex(values.shape[:-2] if values.ndim > 2 else values.shape[:1]):
                encoded = self._encode(str(name), values[index])
                # The lock is taken for one level at a time, so that readers do not wait for the whole field.
                with _library():
                    self._file[name][(first + index[0], *index[1:])] = encoded

    def _packing(self, name: str) -> str | None:
        if not self._packed or name not in VARIABLES:
            return None
        return "percent" if name == "agreement_pct" else "edr"

    def _encode(self, name: str, values: NDArray[Any]) -> NDArray[Any]:
        if values.dtype.kind == "M":
            return values.astype("datetime64[s]").astype(np.float64)
        if values.dtype.kind == "U":
            return values.astype(object)
        if self._packing(name) == "percent":
            return np.asarray(np.fmax(np.rint(values), -1), np.int8)
        return pack_edr(values) if self._packing(name) == "edr" else values

    def _define(self, dataset: "xr.Dataset") -> None:
        """Create the dimensions and variables, and write those that do not depend on time."""
        self._file.setncatts({**dataset.attrs, "Conventions": "CF-1.8", "grid_id": grid_id(dataset)})
        for dimension, size in dataset.sizes.items():
            self._file.createDimension(dimension, None if dimension == "time" else size)
        for key, variable in dataset.variables.items():
            name = str(key)
            dimensions = sorted(variable.dims, key=lambda dimension: dimension != "time")
            dtype = self._encode(name, np.zeros(1, variable.dtype)).dtype
            options: dict[str, Any] = {}
            attributes = {**variable.attrs, **_COORDINATE_ATTRIBUTES.get(name, {})}
            if variable.ndim > 1:
                tile = [min(_TILE, dataset.sizes[dimension]) for dimension in dimensions[-2:]]
                options = {"compression": "zlib", "complevel": 1, "chunksizes": [1] * (variable.ndim - 2) + tile}
            if name in dataset.data_vars:
                options["fill_value"] = -1 if self._packing(name) else np.nan if dtype.kind == "f" else None
                auxiliary = [str(other) for other in dataset[name].coords if other not in dataset.dims]
                attributes |= {"coordinates": " ".join(sorted(auxiliary))} if auxiliary else {}
            if self._packing(name) == "edr":
                attributes["scale_factor"] = np.float32(_EDR_STEP)
            stored = self._file.createVariable(name, str if dtype.kind == "O" else dtype, dimensions, **options)
            stored.set_auto_maskandscale(False)
            stored.set_var_chunk_cache(size=2**20)  # The default would keep much of the field in memory.
            stored.setncatts(attributes)
            if "time" not in dimensions:
                stored[...] = self._encode(name, variable.values)


@contextmanager
def _library() -> Iterator[None]:
    """Use the netCDF library alone, and raise its failures, such as a full disk, as `OSError`."""
    with NETCDF_LOCK:
        try:
            yield
        except RuntimeError as error:
            raise OSError(str(error)) from error


class FieldFile:
    """A stored field, open for reading. Use it in a ``with`` block. Threads may share it.

    Only the chunks that a call needs are read. A file that is missing or damaged raises `DatabaseError`.
    """

    def __init__(self, path: str | Path) -> None:
        import netCDF4

        self.path = Path(path)
        with self._reading():
            self._file: Any = netCDF4.Dataset(self.path)
            self._file.set_auto_maskandscale(False)
            self.attributes: dict[str, Any] = dict(self._file.__dict__)
            self.flight_levels: Index = self._file["flight_level"][:].astype(np.intp)
            self._shape: tuple[int, int] = self._file["edr"].shape[-2:]
            self._names = set(self._file.variables)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        self.close()  # The library would otherwise close the file without the lock.

    def close(self) -> None:
        with NETCDF_LOCK:
            if hasattr(self, "_file") and self._file.isopen():
                self._file.close()

    @property
    def latitude(self) -> Array:
        """The latitudes [degrees]: one for each row, or for each point of a projected grid."""
        return self._coordinates[0]

    @property
    def longitude(self) -> Array:
        """The longitudes [degrees]: one for each column, or for each point of a projected grid."""
        return self._coordinates[1]

    def covers(self, latitudes: ArrayLike, longitudes: ArrayLike) -> NDArray[np.bool_]:
        """Return whether each place is inside the grid."""
        return nearest_points(self.latitude, self.longitude, latitudes, longitudes).inside

    def at(self, latitudes: ArrayLike, longitudes: ArrayLike, variables: Sequence[str] = VARIABLES) -> dict[str, Array]:
        """Return each variable at the grid point nearest to each place, as an array [flight level, place].

        The result also has `surface_altitude` [m], as an array [place]. Everything is NaN outside the grid.
        """
        rows, columns, inside = nearest_points(self.latitude, self.longitude, latitudes, longitudes)
        found: dict[str, Array] = {name: np.full((len(self.flight_levels), len(rows)), np.nan) for name in variables}
        found["surface_altitude"] = np.full(len(rows), np.nan)
        tiles = rows // _TILE * self._shape[1] + columns // _TILE
        for tile in np.unique(tiles[inside]):
            places = np.flatnonzero(inside & (tiles == tile))
            row, column = rows[places], columns[places]
            window = (..., slice(row.min(), row.max() + 1), slice(column.min(), column.max() + 1))
            for name in found.keys() & self._names:
                found[name][..., places] = self._read(name, window)[..., row - row.min(), column - column.min()]
        return found

    def level(self, flight_level: int, variable: str = "edr") -> Array:
        """Return one variable at one flight level, on the grid's own axes."""
        levels = self.flight_levels.tolist()
        if flight_level not in levels:
            raise ValueError(f"{self.path} has no FL{flight_level:03d}. Choose one of {levels}.")
        if variable in VARIABLES and variable not in self._names:
            return np.full(self._shape, np.nan)
        return self._read(variable, (levels.index(flight_level), ...))

    def surface_altitude(self) -> Array:
        """Return the height of the model's ground [m] on the grid's own axes. It is NaN if the model gave none."""
        known = "surface_altitude" in self._names
        return self._read("surface_altitude", (...,)) if known else np.full(self._shape, np.nan)

    def calibration_sample(self) -> dict[str, Array]:
        """Return the indices at the random points that are kept for calibration. There may be none."""
        if "calibration_sample" not in self._names:
            return {}
        with self._reading():
            names = self._file["calibration_sample"].quantities.split()
        return dict(zip(names, self._read("calibration_sample", (...,)).T, strict=True))

    @cached_property
    def _coordinates(self) -> tuple[Array, Array]:
        """The coordinates of a projected grid are large, so all the fields on one grid share them."""
        grid = self.attributes["grid_id"]
        with self._reading():
            if grid not in _coordinates_by_grid:
                if len(_coordinates_by_grid) >= _CACHED_GRIDS:
                    del _coordinates_by_grid[next(iter(_coordinates_by_grid))]
                latitude, longitude = (self._file[name][:].astype(float) for name in ("latitude", "longitude"))
                latitude.flags.writeable = longitude.flags.writeable = False
                _coordinates_by_grid[grid] = latitude, longitude
            return _coordinates_by_grid[grid]

    def _read(self, name: str, index: tuple[Any, ...]) -> Array:
        with self._reading():
            variable = self._file[name]
            stored = variable[(0, *index) if "time" in variable.dimensions else index]
            step = _EDR_STEP if "scale_factor" in variable.ncattrs() else 1.0
        values: Array = stored.astype(float) / (1 / step)  # Dividing gives the nearest float to the decimal value.
        if stored.dtype.kind == "i":
            values[stored < 0] = np.nan
        return values

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with _library():
                yield
        except (OSError, IndexError) as error:
            reason = getattr(error, "strerror", None) or error
            raise DatabaseError(
                f"{self.path}: cannot read the forecast field ({reason}). Fetch or ingest its model run again."
            ) from None
