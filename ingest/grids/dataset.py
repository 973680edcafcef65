"""Join the fields of one or more files into an xarray Dataset, or into soundings at some sites."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from datetime import datetime
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.core import indexing

from sondecast.ingest.document import Document
from sondecast.ingest.errors import ReadError
from sondecast.ingest.grids import columns, netcdf, patches, wrf
from sondecast.ingest.grids.geometry import GridGeometry, Points, outside_error, wanted_sites
from sondecast.ingest.grids.state import RAIN, WINDS, ModelState, StoredField, Values, complete_levels, upward
from sondecast.ingest.grids.window import Bounds, Window, same_grid
from sondecast.models.soundings import Soundings

# For each CF name: our own name, the CF unit, and the factor that converts to it.
_ALOFT = {
    "eastward_wind": ("u_m_s", "m s-1", 1),
    "northward_wind": ("v_m_s", "m s-1", 1),
    "air_temperature": ("temperature_k", "K", 1),
    "geopotential_height": ("height_m", "m", 1),
    "air_pressure": ("pressure_hpa", "Pa", 100),
    "specific_humidity": ("specific_humidity", "kg kg-1", 1),
    "lagrangian_tendency_of_air_pressure": ("omega_pa_s", "Pa s-1", 1),
}
_AT_GROUND = {
    "surface_altitude": ("height_m", "m", 1),
    "surface_air_pressure": ("pressure_hpa", "Pa", 100),
    "convective_precipitation_flux": (RAIN, "kg m-2 s-1", 1),
    "atmosphere_convective_available_potential_energy": ("cape_j_kg", "J kg-1", 1),
}
_RELATIVE_HEIGHTS = "Thicknesses are hydrostatic. The lowest level is put at its height in the standard atmosphere."


def join(
    fields: Sequence[StoredField], name: str, region: Bounds | None, model: str | None, files: ExitStack
) -> xr.Dataset:
    """Return the Dataset that `read_grid` describes. Its values are decoded from `files` when they are used."""
    model = _only_model(fields, name, model)
    # Of two runs for one valid time, the later one replaces the earlier.
    by_time = {valid: (run, own) for (run, valid), own in sorted(_states(fields, model).items())}
    times = sorted(by_time)
    runs, groups = zip(*(by_time[time] for time in times), strict=True)
    main = next(field for field in groups[0] if field.levels)
    for geometry, field in {field.geometry: field for group in groups for field in group}.items():
        _check_grid(field, geometry, main)
    window = Window.from_region(main.document, main.geometry, region)
    levels = upward({level for group in groups for level in complete_levels(group)}, main)

    @lru_cache(maxsize=1)  # only one time stays decoded
    def state(at: int) -> ModelState:
        return ModelState(groups[at], window.index, levels)

    def decode(variable: str, at: int) -> Values:
        quantity, _, factor = (_ALOFT | _AT_GROUND)[variable]
        values = state(at).aloft(quantity) if variable in _ALOFT else state(at).ground(quantity)
        return values if factor == 1 else values * factor

    states = [ModelState(group, window.index, levels) for group in groups]
    derived = ("height_m", "pressure_hpa") if main.vertical == "model" else ("height_m",)
    variables = {}
    for variable, (quantity, unit, _) in (_ALOFT | _AT_GROUND).items():
        aloft = variable in _ALOFT
        if (aloft and quantity in derived) or any(each.has(quantity, aloft=aloft) for each in states):
            sizes = {"time": len(times)} | ({"level": len(levels)} if aloft else {}) | window.sizes
            data = indexing.LazilyIndexedArray(_LazyTimes(tuple(sizes.values()), partial(decode, variable), files))
            variables[variable] = xr.Variable(tuple(sizes), data, {"standard_name": variable, "units": unit})
    if not all(each.has_true_heights for each in states):
        variables["geopotential_height"].attrs["comment"] = _RELATIVE_HEIGHTS
    coordinates = {
        "time": ("time", np.array(times, "datetime64[ns]"), {"standard_name": "time"}),
        "run_time": ("time", np.array(runs, "datetime64[ns]"), {"standard_name": "forecast_reference_time"}),
        **_level_coordinates(levels, on_pressure=main.vertical == "pressure"),
        **window.coordinates,
    }
    dataset = xr.Dataset(variables, coordinates, {"model": model})
    dataset.set_close(files.close)
    return dataset


def is_grid(dataset: xr.Dataset) -> bool:
    return wrf.is_wrf(dataset) or netcdf.is_grid(dataset)


def netcdf_soundings(document: Document, dataset: xr.Dataset) -> Iterator[Soundings]:
    """Yield the soundings at the wanted sites of a netCDF grid or a Dataset."""
    if wrf.is_wrf(dataset):
        return model_level_soundings(document, list(wrf.fields(document, dataset)), "netcdf")
    return netcdf.soundings(document, dataset)


def model_level_soundings(document: Document, fields: Sequence[StoredField], source: str) -> Iterator[Soundings]:
    """Yield a batch of soundings at the wanted sites for each model, run and time of a file on model levels."""
    geometry = next(field.geometry for field in fields if field.levels)
    sites, found = wanted_sites(document, geometry), False
    for model in sorted({field.run.model for field in fields if field.levels}):
        for (run, valid), group in sorted(_states(fields, model).items()):
            main = next(field for field in group if field.levels)
            group = [field for field in group if same_grid(field.geometry, main.geometry)]
            inside = Points.from_sites(main.geometry, sites).inside
            if wanted := [site for site, keep in zip(sites, inside, strict=True) if keep]:
                found = True
                points = Points.from_sites(main.geometry, wanted)
                aloft, ground = _sample(group, points)
                blocks = _diagnostics(group, patches.SitePatches.of_points(main.geometry, points.index[0]))
                yield columns.soundings(
                    aloft,
                    ground,
                    wanted,
                    source=source,
                    model=model,
                    run_time=run,
                    valid_time=valid,
                    grid_diagnostics=blocks,
                )
    if not found:
        raise outside_error(document, sites, geometry)


def _sample(fields: list[StoredField], points: Points) -> tuple[columns.Profiles, dict[str, Any]]:
    """Return the profiles and the surface values at the points."""
    state = ModelState(fields, np.maximum(points.index, 0))
    u, v = (np.where(points.index < 0, np.nan, state.aloft(name).astype(float)) for name in WINDS)
    east, north, deformation = points.wind(u, v, grid_relative=False)
    names = ["pressure_hpa", "temperature_k", "specific_humidity", *(["height_m"] if state.has_true_heights else [])]
    air = {name: state.aloft(name)[:, 0].astype(float) for name in names}
    air |= {"u_m_s": east, "v_m_s": north, "deformation_1e6_per_s": 1e6 * deformation}
    aloft: dict[str, Any] = {name: {float(-at): row for at, row in enumerate(values)} for name, values in air.items()}
    return aloft, {field.name: state.ground(field.name)[0].astype(float) for field in fields if not field.levels}


def _diagnostics(fields: list[StoredField], around: patches.SitePatches | None) -> Any:
    """Return each site's block of indices, or empty text if the grid gives none."""
    if around is None:
        return ""
    state = ModelState(fields, around.index)
    names = (*patches.ALOFT, "pressure_hpa")
    aloft: dict[str, Any] = {
        name: {float(-at): row[None] for at, row in enumerate(state.aloft(name))} for name in names
    }
    given = patches.AT_GROUND.keys() & {field.name for field in fields if not field.levels}
    at_ground: dict[str, Any] = {name: state.ground(name)[None] for name in given}
    blocks = around.blocks(aloft, at_ground, grid_relative=False)
    return "" if blocks is None else blocks[0]


def _only_model(fields: Sequence[StoredField], name: str, wanted: str | None) -> str:
    models = sorted({field.run.model for field in fields if field.levels})
    if not models:
        raise ReadError(
            f"{name}: holds no temperature or wind on pressure levels. Fetch the model's pressure-level file."
        )
    if wanted in models or (wanted is None and len(models) == 1):
        return wanted or models[0]
    problem = f"has no model {wanted!r}" if wanted else "holds several models or ensemble members"
    raise ReadError(f"{name}: {problem}. Keep one of {', '.join(models)} in the file, or choose it with model=.")


def _states(fields: Sequence[StoredField], model: str) -> dict[tuple[datetime, datetime], list[StoredField]]:
    """Group a model's fields by run and valid time. Pressure levels are preferred to model levels."""
    aloft = [field for field in fields if field.levels and field.run.model == model]
    aloft = [field for field in aloft if field.vertical == "pressure"] or aloft
    ground = [field for field in fields if not field.levels]
    # A netCDF file seldom names its model, so a file of surface fields may seem to come from another one.
    others = {field.run.model for field in ground} - {field.run.model for field in fields if field.levels}
    ground = [field for field in ground if field.run.model == model or {field.run.model} == others]
    ground.sort(key=lambda field: (field.run.model != model, field.run.version))

    states = defaultdict(list)
    for field in sorted(aloft, key=lambda field: field.run.version):  # the final version of ERA5 comes first
        if field.valid_time is None:
            raise field.document.error("has no time that can be read. Add a time coordinate in the standard calendar.")
        states[field.run.time or field.valid_time, field.valid_time].append(field)
    for (run, valid), own in states.items():
        same_run = [field for field in ground if own[0].run.time is None or field.run.time in (run, None)]
        own += [field for field in same_run if field.valid_time == valid or field.name == RAIN]
        # ECMWF sends its orography with the first step only.
        own += [field for field in ground if field.name == "height_m" and field not in own][:1]
    return states


def _check_grid(field: StoredField, geometry: GridGeometry, main: StoredField) -> None:
    if not same_grid(geometry, main.geometry):
        raise field.document.error(f"has {field.name} on another grid than {main.name}. Put all fields on one grid.")


def _level_coordinates(levels: list[float], *, on_pressure: bool) -> dict[str, Any]:
    if not on_pressure:
        return {"level": ("level", np.array(levels, dtype=int), {"standard_name": "model_level_number"})}
    return {
        "level": ("level", np.array(levels, dtype=float), {"units": "hPa", "positive": "down"}),
        "air_pressure": ("level", 100 * np.array(levels, np.float32), {"standard_name": "air_pressure", "units": "Pa"}),
    }


class _LazyTimes(xr.backends.BackendArray):
    """An array whose first axis is time. Only the times that are asked for are decoded."""

    def __init__(self, shape: tuple[int, ...], decode: Callable[[int], Values], files: ExitStack) -> None:
        self.shape, self.dtype, self._decode = shape, np.dtype(np.float32), decode
        self._files = files  # they stay open while any selection from the array is alive

    def __deepcopy__(self, memo: object) -> Self:
        return self  # it never changes, and open files cannot be copied

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> Values:
        times, rest = range(self.shape[0])[key[0]], key[1:]
        if isinstance(times, int):
            return np.asarray(self._decode(times)[rest])
        if len(times) == 1:
            return self._decode(times[0])[(None, *rest)]
        values = np.empty(np.broadcast_to(np.float32(0), self.shape)[key].shape, np.float32)
        for row, time in enumerate(times):
            values[row] = self._decode(time)[rest]
        return values
