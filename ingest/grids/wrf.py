"""List the fields of a WRF history file (wrfout), on the model's own levels and mass points."""

import logging
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.grids.geometry import Curvilinear
from sondecast.ingest.grids.grib_fields import ModelRun
from sondecast.ingest.grids.state import RAIN, WINDS, StoredField, Values
from sondecast.ingest.grids.window import same_grid
from sondecast.ingest.parsing.native import netcdf_errors
from sondecast.models.constants import GRAVITY

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)

_Formula = Callable[..., Values]

_BASE_THETA_K, _KAPPA = 300, 2 / 7  # WRF's own constants
_AXES = ("south_north", "west_east")
_NEEDED = ("Times", "XLAT", "XLONG", "U", "V", "T", "P", "PB")


def _specific_humidity(mixing_ratio: Values) -> Values:
    return mixing_ratio / (1 + mixing_ratio)


# For each quantity: the variables that it needs, and the formula. T is dry θ, also when USE_THETA_M is 1.
_ALOFT: dict[str, tuple[str, _Formula]] = {
    "u_m_s": ("U", np.asarray),
    "v_m_s": ("V", np.asarray),
    "temperature_k": ("T P PB", lambda t, p, base: (t + _BASE_THETA_K) * ((p + base) / 1e5) ** _KAPPA),
    "pressure_hpa": ("P PB", lambda p, base: (p + base) / 100),
    "height_m": ("PH PHB", lambda geopotential, base: (geopotential + base) / GRAVITY),
    "specific_humidity": ("QVAPOR", _specific_humidity),
}
_AT_GROUND: dict[str, tuple[str, _Formula]] = {
    "height_m": ("HGT", np.asarray),
    "pressure_hpa": ("PSFC", lambda pressure: pressure / 100),
    "temperature_k": ("T2", np.asarray),
    "specific_humidity": ("Q2", _specific_humidity),
    "u_m_s": ("U10", np.asarray),
    "v_m_s": ("V10", np.asarray),
    "u_star_m_s": ("UST", np.asarray),
    "zi_m": ("PBLH", np.asarray),
    "z0_m": ("ZNT", np.asarray),
    "sensible_w_m2": ("HFX", np.asarray),
    "latent_w_m2": ("LH", np.asarray),
    "land_fraction": ("LANDMASK", np.asarray),
    "ice_fraction": ("SEAICE", np.asarray),
    "snow_kg_m2": ("SNOW", np.asarray),
    "skin_k": ("TSK", np.asarray),
    RAIN: ("RAINC", np.asarray),
}


def is_wrf(dataset: "xr.Dataset") -> bool:
    return {"bottom_top", *_AXES} <= set(dataset.dims)


def fields(document: Document, dataset: "xr.Dataset") -> Iterator[StoredField]:
    """Yield the fields of each time. The grid of a moving nest differs from one time to the next."""
    geometry = None
    for moment in _moments(document, dataset):
        here = Curvilinear(*(moment[name].values.astype(float) for name in ("XLAT", "XLONG")))
        geometry = geometry if geometry and same_grid(geometry, here) else here
        valid = _time(document, moment["Times"].values.tobytes().decode(errors="replace"))
        start = dataset.attrs.get("SIMULATION_START_DATE")
        run = ModelRun("wrf", "", _time(document, start) if start else valid)
        levels = tuple(range(1, moment.sizes["bottom_top"] + 1))
        for table in (_ALOFT, _AT_GROUND):
            for name, (variables, formula) in table.items():
                if not set(variables.split()) <= set(moment.variables) or (name == RAIN and not _has_rain(dataset)):
                    continue
                yield StoredField(
                    document,
                    name,
                    run,
                    valid,
                    geometry,
                    partial(_read, document, moment, variables, formula),
                    vertical="model" if table is _ALOFT else "surface",
                    levels=levels if table is _ALOFT else (),
                    grid_relative=name in WINDS,
                    summed_since=run.time if name == RAIN else None,
                )


def fixed_area_fields(document: Document, dataset: "xr.Dataset") -> Iterator[StoredField]:
    """Yield the fields in the area that all times cover. A moving nest moves by whole cells, so they share points."""
    moments = _moments(document, dataset)
    first = Curvilinear(*(moments[0][name].values.astype(float) for name in ("XLAT", "XLONG")))
    shape = np.array(moments[0]["XLAT"].shape)
    middle = tuple(shape // 2)
    centres = np.array([[moment[name].values[middle] for moment in moments] for name in ("XLAT", "XLONG")], dtype=float)
    points = first.nearest(*centres)
    if (points < 0).any():
        raise document.error("is a nest that moves by over half its width. Read fewer times at once.")
    shifts = np.column_stack(np.unravel_index(points, tuple(shape))) - middle
    if shifts.any():
        log.warning("%s is a moving nest. Only the area that all its times cover is read.", document.name)
    for moment, shift in zip(moments, shifts, strict=True):
        starts, stops = shifts.max(axis=0) - shift, shape + shifts.min(axis=0) - shift
        area: dict[str, slice] = {}
        for axis, start, stop in zip(_AXES, starts, stops, strict=True):
            area |= {axis: slice(start, stop), f"{axis}_stag": slice(start, stop + 1)}
        yield from fields(document, moment.isel(area, missing_dims="ignore"))


def _moments(document: Document, dataset: "xr.Dataset") -> "list[xr.Dataset]":
    if missing := [name for name in _NEEDED if name not in dataset.variables]:
        raise document.error(f"is WRF output without {', '.join(missing)}. Write or copy those variables too.")
    return [dataset.isel(Time=at) for at in range(dataset.sizes["Time"])] if "Time" in dataset.dims else [dataset]


def _has_rain(dataset: "xr.Dataset") -> bool:
    """Return whether RAINC is all the convective rain. It is not without a cumulus scheme, or if it is reset."""
    return bool(dataset.attrs.get("CU_PHYSICS") != 0 and dataset.attrs.get("BUCKET_MM", -1) <= 0)


def _time(document: Document, text: str) -> datetime:
    try:
        return datetime.fromisoformat(text.strip("\0 ").replace("_", "T"))
    except ValueError:
        raise document.error(f"has the time {text!r}. Write it like 2026-01-25_12:00:00.") from None


def _read(document: Document, moment: "xr.Dataset", variables: str, formula: _Formula) -> Values:
    with netcdf_errors(document):
        values = formula(*(_on_mass_points(moment[name]) for name in variables.split()))
    return values.reshape(-1, values.shape[-2] * values.shape[-1])


def _on_mass_points(variable: "xr.DataArray") -> Values:
    """Average a variable from the faces of the cells to their centres."""
    values = variable.values.astype(np.float32)
    for axis, dim in enumerate(variable.dims):
        if str(dim).endswith("_stag"):
            values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
    return values
