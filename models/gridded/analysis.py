"""Forecast EDR at every point and flight level of a model grid."""

from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from multiprocessing import cpu_count
from typing import TYPE_CHECKING, Any

import numpy as np

from sondecast.models.arrays import Array
from sondecast.models.cat.diagnostics import DIAGNOSTICS, Values
from sondecast.models.cat.edr import MODERATE
from sondecast.models.errors import SondecastError
from sondecast.models.gridded.columns import Columns
from sondecast.models.gridded.convection import convective_edr
from sondecast.models.gridded.derivatives import Block, Fields
from sondecast.models.gridded.mapping import ShearMapping
from sondecast.models.gridded.metric import Metric
from sondecast.models.gridded.mountain_wave import Mountains, wave_edr
from sondecast.models.gridded.science import GridScience

if TYPE_CHECKING:
    import xarray as xr

FLIGHT_LEVELS = tuple(range(20, 461, 20))

_REQUIRED = ("eastward_wind", "northward_wind", "air_temperature", "geopotential_height", "air_pressure")
_POSITION = ("latitude", "longitude")
_OPTIONAL = (
    "specific_humidity",
    "surface_altitude",
    "surface_air_pressure",
    "convective_precipitation_flux",
    "atmosphere_convective_available_potential_energy",
)
_EDR_UNITS = "m2/3 s-1"
_RESULTS = {
    "edr": ("EDR, the greater of the parts from shear and from mountain waves", _EDR_UNITS),
    "edr_shear": ("EDR from shear, deformation and fronts", _EDR_UNITS),
    "edr_mountain_wave": ("EDR from mountain waves", _EDR_UNITS),
    "edr_convective": ("EDR in convective cloud, which is no part of edr", _EDR_UNITS),
    "agreement_pct": ("share of the indices that find turbulence", "%"),
}
_DIAGNOSTIC_RESULTS = {
    **{name: (diagnostic.long_name, diagnostic.units) for name, diagnostic in DIAGNOSTICS.items()},
    "level_spacing_m": ("spacing of the model's levels", "m"),
}
# Smaller blocks spend their time in Python, and larger ones wait for memory.
_VALUES_IN_BLOCK = 200_000
_MOST_THREADS = 4


class GridError(SondecastError, ValueError):
    """A Dataset is not a model grid that can be analysed."""


def analyze_grid(
    dataset: "xr.Dataset",
    science: GridScience | None = None,
    *,
    flight_levels: Sequence[int] = FLIGHT_LEVELS,
    diagnostics: bool = False,
) -> "xr.Dataset":
    """Forecast the eddy dissipation rate (EDR) at every point and flight level of a model grid.

    Parameters
    ----------
    dataset
        A model run, as `sondecast.ingest.read_grid` returns it. It is loaded one time after another.
    science
        The constants of the mapping to EDR. The default has those fitted by sondecast.
    flight_levels
        Pressure altitudes [hundreds of feet]. The default is every 2000 ft from FL020 to FL460.
    diagnostics
        Whether to add each index, such as `ellrod_ti1_per_s2`, and the spacings that its mapping depends on.

    Returns
    -------
    xarray.Dataset
        `edr`, `edr_shear`, `edr_mountain_wave`, `edr_convective` [m^(2/3)/s] and `agreement_pct` [%], on `time`,
        `flight_level` and the grid's own axes. `edr` never includes `edr_convective`. Values are NaN underground,
        outside the model's levels and where data is missing. The attribute `left_out` names the parts that the
        input cannot give.

    References
    ----------
    Sharman and Pearson (2017), J. Appl. Meteor. Climatol. 56, 317–337.

    Examples
    --------
    A jet that is strongest at 45° N and 250 hPa is rougher on its flank than far from it:

    >>> import numpy as np, xarray as xr
    >>> latitude = xr.DataArray(np.arange(20.0, 61), dims="latitude")
    >>> height = xr.DataArray([5570.0, 7190, 9160, 10360, 11780], dims="level")
    >>> jet = 5 + 80 * np.exp(-(((latitude - 45) / 4) ** 2) - ((height - 10360) / 2500) ** 2)
    >>> grid = xr.Dataset(
    ...     {"eastward_wind": jet, "northward_wind": 0.0, "air_temperature": 288 - 0.0065 * height},
    ...     {"latitude": latitude, "longitude": [0.0, 1, 2], "air_pressure": ("level", [5e4, 4e4, 3e4, 2.5e4, 2e4])},
    ... ).assign(geopotential_height=height)
    >>> edr = analyze_grid(grid)["edr_shear"].sel(flight_level=280, longitude=1).squeeze()
    >>> bool(edr.sel(latitude=47) > 0.1 > edr.sel(latitude=25))
    True
    """
    import xarray as xr

    dataset, axes = _checked(dataset)
    levels = _checked_levels(flight_levels)
    metric = Metric.of_grid(*(dataset[name].transpose(*axes, missing_dims="ignore").values for name in _POSITION))
    mapping = ShearMapping(levels[:, None, None], science or GridScience())
    latitude, longitude = (
        each.transpose(*axes).values for each in xr.broadcast(*(dataset[name] for name in _POSITION))
    )
    mountains = Mountains.of_grid(latitude, longitude, _orography_m(dataset, axes))
    described = _RESULTS | _DIAGNOSTIC_RESULTS if diagnostics else _RESULTS
    times, rows, columns = (dataset.sizes[name] for name in ("time", *axes))
    results = {name: np.empty((times, len(levels), rows, columns), dtype=np.float32) for name in described}

    def analyze_rows(fields: Fields, time: int, rows: slice) -> None:
        with np.errstate(all="ignore"):
            # A buffer longer than a row makes NumPy copy what it broadcasts. The size is restored with `errstate`.
            np.setbufsize(1024)
            block = Block(fields, metric, rows, levels)
            for name, values in _analyze_block(block, mapping, mountains[rows], diagnostics).items():
                results[name][time, :, rows] = values

    # NumPy releases the interpreter's lock, so threads use several cores.
    with ThreadPoolExecutor(min(cpu_count(), _MOST_THREADS)) as threads:
        for time in range(times):
            work = partial(analyze_rows, _fields(dataset.isel(time=time), axes), time)
            list(threads.map(work, _blocks(rows, columns * dataset.sizes["level"])))
            del work  # The next time must not be loaded beside this one.

    dims = ("time", "flight_level", *axes)
    variables: dict[str, Any] = {
        name: (dims, results[name], {"long_name": long_name, "units": units})
        for name, (long_name, units) in described.items()
    }
    if diagnostics:
        spacing_m = np.broadcast_to(np.abs(metric.step_y_m), (rows, columns))
        variables["spacing_m"] = (axes, spacing_m, {"long_name": "spacing of the grid's rows", "units": "m"})
    if "surface_altitude" in dataset:
        ground = dataset["surface_altitude"].isel(time=0, missing_dims="ignore").variable
        variables["surface_altitude"] = ground.set_dims(dict(zip(axes, (rows, columns), strict=True))).compute()
    coordinates: dict[Hashable, Any] = {
        name: values.variable for name, values in dataset.coords.items() if set(values.dims) <= {"time", *axes}
    }
    coordinates["flight_level"] = (
        "flight_level",
        levels.astype(np.int32),
        {"long_name": "pressure altitude in hundreds of feet", "units": "100 ft", "positive": "up", "axis": "Z"},
    )
    attributes = {"Conventions": "CF-1.8", "left_out": " ".join(_left_out(dataset))}
    if "model" in dataset.attrs:
        attributes["model"] = dataset.attrs["model"]
    return xr.Dataset(variables, coordinates, attributes)


def _analyze_block(block: Block, mapping: ShearMapping, mountains: Mountains, diagnostics: bool) -> dict[str, Values]:
    """Return each result for one block of rows."""
    indices = list(block.indices()) if diagnostics else block.indices()
    shear, agreement = mapping.edr(indices, block.spacing_m, block.level_spacing_m)
    wave, convective = _waves_and_storms(block, mountains)
    edr = np.fmax(shear, wave)
    # Unknown shear could be rough, so a weak wave alone gives no answer.
    np.copyto(edr, np.nan, where=np.isnan(shear) & (edr < MODERATE))
    results = dict(zip(_RESULTS, (edr, shear, wave, convective, agreement), strict=True))
    if diagnostics:
        results |= zip(_DIAGNOSTIC_RESULTS, (*indices, block.level_spacing_m), strict=True)
    return results


def _waves_and_storms(block: Block, mountains: Mountains) -> tuple[Values, Values]:
    air = Columns(
        block.pressure_hpa, block.height, block.temperature, block.u, block.v, block.field("specific_humidity")
    )
    wave = wave_edr(air, mountains, block.flight_levels)
    np.copyto(wave, np.nan, where=block.underground)
    rain = block.field("convective_precipitation_flux")
    if rain is None:
        return wave, np.full((1, 1, 1), np.nan, dtype=np.float32)
    cape = block.field("atmosphere_convective_available_potential_energy")
    convective = convective_edr(air, rain, block.flight_levels, cape)
    np.copyto(convective, np.nan, where=block.underground)
    return wave, convective


def _orography_m(dataset: "xr.Dataset", axes: tuple[Hashable, ...]) -> Values | None:
    if "surface_altitude" not in dataset:
        return None
    ground = dataset["surface_altitude"].isel(time=0, missing_dims="ignore").variable
    values = ground.set_dims({axis: dataset.sizes[axis] for axis in axes}).values
    return None if np.isnan(values).all() else values


def _left_out(dataset: "xr.Dataset") -> list[str]:
    return [] if "convective_precipitation_flux" in dataset else ["edr_convective"]


def _blocks(rows: int, values_in_row: int) -> Iterator[slice]:
    """Divide the rows into blocks. Each has at least two, so that a pole is in the same block as its neighbour."""
    count = max(1, rows // max(2, round(_VALUES_IN_BLOCK / values_in_row)))
    return (slice(*ends) for ends in pairwise(rows * each // count for each in range(count + 1)))


def _fields(moment: "xr.Dataset", axes: tuple[Hashable, ...]) -> Fields:
    """Load the variables of one time as arrays, with the levels from the ground up."""
    fields = {}
    for name in (*_REQUIRED, *_OPTIONAL):
        if name in moment.variables:
            variable = moment[name].variable.compute()
            dims = ("level", *axes) if name in _REQUIRED or "level" in variable.dims else axes
            if name == "air_pressure" and variable.ndim == 1:
                fields[name] = variable.values[:, None, None]
            else:
                fields[name] = variable.set_dims({dim: moment.sizes[dim] for dim in dims}).values
    if (fields["air_pressure"][0] < fields["air_pressure"][-1]).any():
        fields = {name: values[::-1] if values.ndim == 3 else values for name, values in fields.items()}
    return {name: values.astype(np.float32, copy=False) for name, values in fields.items()}


def _checked(dataset: "xr.Dataset") -> tuple["xr.Dataset", tuple[Hashable, ...]]:
    """Return the Dataset with a time dimension, and the names of its horizontal axes."""
    missing = [name for name in (*_REQUIRED, *_POSITION) if name not in dataset.variables]
    if missing:
        raise GridError(f"the grid has no {', '.join(missing)}. Pass the file or Dataset through read_grid first.")
    axes = tuple(dict.fromkeys(dataset["latitude"].dims + dataset["longitude"].dims))
    if len(axes) != 2 or min(dataset.sizes.get(name, 1) for name in ("level", *axes)) < 2:
        raise GridError(
            "a grid needs at least two levels, two rows and two columns for its derivatives. "
            "Use read and analyze for single columns."
        )
    return dataset if "time" in dataset.dims else dataset.expand_dims("time"), axes


def _checked_levels(flight_levels: Sequence[int]) -> Array:
    levels = np.unique(np.asarray(flight_levels, dtype=float))
    if not len(levels) or not ((levels >= 0) & (levels <= 1000) & (levels == levels.round())).all():
        raise GridError(f"flight_levels is {flight_levels}, but must be whole hundreds of feet, such as [300, 350].")
    return levels
