"""Soundings that are already in memory: a pandas DataFrame or an xarray Dataset."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.ingest.document import Document
from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.formats.tables import build
from sondecast.ingest.formats.tables.columns import Sheet, is_sounding
from sondecast.ingest.options import ReadOptions
from sondecast.models.soundings import Soundings


def from_frame(frame: pd.DataFrame, name: str, hints: ReadOptions) -> Iterator[Soundings]:
    """Units come from pint, from siphon's `frame.units`, from `frame.attrs["units"]` or from the names."""
    listed = (vars(frame).get("units"), frame.attrs.get("units"))
    units = next((found for found in listed if isinstance(found, Mapping)), {})
    if frame.empty:
        raise NoSoundings(f"{name}: has no rows, so there is nothing to read.")
    index = [(key, frame.index.get_level_values(at).to_series()) for at, key in enumerate(frame.index.names) if key]
    names, columns = [], []
    for label, series in [*frame.items(), *index]:
        title, *rest = label if isinstance(label, tuple) else (label,)  # pint-pandas puts units in a second row
        values, unit = _plain(series)
        unit = unit or str(units.get(label) or "") or " ".join(map(str, rest)).replace("No Unit", "")
        names.append(f"{title} ({unit})" if unit else str(title))
        columns.append(values)
    if not is_sounding(names):
        raise ReadError(f"{name}: needs columns named for height or pressure, and for temperature or wind.")
    preamble = [f"{str(key).replace('_', ' ')}: {value}" for key, value in frame.attrs.items() if key != "units"]
    yield build.soundings(Sheet(name, hints, names, columns, np.arange(len(frame)), None, preamble), "python")


def from_dataset(dataset: Any, name: str, hints: ReadOptions) -> Iterator[Soundings]:
    """A Dataset is read as a netCDF file would be; one of a single dimension, failing that, as a table."""
    from sondecast.ingest.formats import netcdf
    from sondecast.ingest.grids.netcdf import is_grid, soundings

    if is_grid(dataset):
        yield from soundings(Document(name, "data", io.BytesIO, hints), dataset)
        return
    try:
        batches = list(netcdf.from_dataset(dataset, name, hints))
    except ReadError:
        if len(dataset.sizes) != 1:
            raise
        frame, units = pd.DataFrame(index=range(*dataset.sizes.values())), {}
        for key, variable in dataset.variables.items():
            values = getattr(variable.data, "magnitude", variable.data)
            frame[key] = np.broadcast_to(np.asarray(values), len(frame))
            units[key] = getattr(variable.data, "units", None) or variable.attrs.get("units")
        frame.attrs = {**dataset.attrs, "units": units}
        batches = list(from_frame(frame, name, hints))
    yield from batches


def _plain(series: "pd.Series[Any]") -> tuple[NDArray[Any], str]:
    """Floats or text, and the unit if the values carry one."""
    if (quantity := getattr(series.array, "quantity", None)) is not None:
        return pd.Series(quantity.magnitude).to_numpy(dtype=float, na_value=np.nan), str(quantity.units)
    if pd.api.types.is_numeric_dtype(series):
        return series.to_numpy(dtype=float, na_value=np.nan), ""
    if pd.api.types.is_timedelta64_dtype(series):
        return series.dt.total_seconds().to_numpy(), "s"
    values = series.tolist()
    if (unit := next((value.units for value in values if hasattr(value, "m_as")), None)) is not None:
        return np.array([value.m_as(unit) if hasattr(value, "m_as") else np.nan for value in values], float), str(unit)
    return np.array([str(value).strip() for value in values], dtype=object), ""
