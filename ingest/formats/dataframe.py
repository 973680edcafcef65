"""Read soundings that are already in memory, in a pandas DataFrame or an xarray Dataset."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.ingest.document import Document
from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.formats.tables import build
from sondecast.ingest.formats.tables.choice import not_understood
from sondecast.ingest.formats.tables.columns import Sheet, is_sounding, parse_name
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.units import is_unit
from sondecast.models.soundings import Soundings

_STANDARD_UNITS = ("m", "Pa", "K", "m/s", "m**2/s**2")


def from_frame(frame: pd.DataFrame, name: str, options: ReadOptions) -> Iterator[Soundings]:
    """Read a DataFrame as a table of levels.

    Units come from pint, from Siphon's `frame.units`, from `frame.attrs["units"]` or from the column names.
    """
    listed = (vars(frame).get("units"), frame.attrs.get("units"))
    units = next((found for found in listed if isinstance(found, Mapping)), {})
    if frame.empty:
        raise NoSoundings(f"{name}: has no rows, so there is nothing to read.")
    index = [(key, frame.index.get_level_values(at).to_series()) for at, key in enumerate(frame.index.names) if key]
    names, columns = [], []
    for label, series in [*frame.items(), *index]:
        title, *rest = label if isinstance(label, tuple) else (label,)  # pint-pandas puts units in a second row
        values, unit = _column(series, units.get(label), f'{name}: column "{title}"')
        unit = unit or " ".join(map(str, rest)).replace("No Unit", "")
        names.append(f"{title} ({unit})" if unit else str(title))
        columns.append(values)
    if not options.columns and not is_sounding(names):
        advice = not_understood([title for title in names if not parse_name(title)])
        raise ReadError(f"{name}: needs columns named for height or pressure, and for temperature or wind.{advice}")
    attrs = {str(key).replace("_", " "): value for key, value in frame.attrs.items() if key != "units"}
    preamble = [f"{key}: {_attribute_text(value)}" for key, value in attrs.items()]
    yield build.soundings(Sheet(name, options, names, columns, np.arange(len(frame)), None, preamble), "python")


def from_dataset(dataset: Any, name: str, options: ReadOptions) -> Iterator[Soundings]:
    """Read a Dataset like a netCDF file. If that fails and it has one dimension, read it as a table."""
    from sondecast.ingest.formats import netcdf
    from sondecast.ingest.grids.dataset import is_grid, netcdf_soundings

    dataset = with_unit_attributes(dataset)
    if is_grid(dataset):
        yield from netcdf_soundings(Document(name, "data", io.BytesIO, options), dataset)
        return
    try:
        batches = list(netcdf.from_dataset(dataset, name, options))
    except ReadError:
        if len(dataset.sizes) != 1:
            raise
        frame, units = pd.DataFrame(index=range(*dataset.sizes.values())), {}
        for key, variable in dataset.variables.items():
            frame[key] = np.broadcast_to(variable.values, len(frame))
            units[key] = variable.attrs.get("units")
        frame.attrs = {**dataset.attrs, "units": units}
        batches = list(from_frame(frame, name, options))
    yield from batches


def _column(series: "pd.Series[Any]", listed_unit: Any, where: str) -> tuple[NDArray[Any], str]:
    """Return a column as floats or text, with its unit. A unit that the values carry overrides `listed_unit`."""
    quantity: Any = getattr(series.array, "quantity", series.values)  # the first is where pint-pandas keeps it
    if _is_quantity(quantity):
        return _split_quantity(_floats(pd.Series(quantity.magnitude)), quantity.units)
    if pd.api.types.is_numeric_dtype(series):
        if listed_unit is None or isinstance(listed_unit, str):
            return _floats(series), listed_unit or ""
        return _split_quantity(_floats(series), listed_unit)
    if pd.api.types.is_timedelta64_dtype(series):
        return series.dt.total_seconds().to_numpy(), "s"
    values = series.tolist()
    unit = next((value.units for value in values if _is_quantity(value)), None)
    if unit is None:
        return np.array([str(value).strip() for value in values], dtype=object), str(listed_unit or "")
    if not all(value.is_compatible_with(unit) if _is_quantity(value) else pd.isna(value) for value in values):
        raise ReadError(f'{where} has values in "{unit}" and values of another kind. Give them all a unit of one kind.')
    return _split_quantity(np.array([value.m_as(unit) if _is_quantity(value) else np.nan for value in values]), unit)


def _split_quantity(values: Any, unit: Any) -> tuple[Any, str]:
    """Return the numbers and the unit's symbol. `unit` is a pint unit or, as MetPy's `units("m")` is, a quantity.

    A unit that the readers do not know, such as miles, is converted. Others stay, so that missing-value codes such
    as -9999 are still recognised.
    """
    if _is_quantity(unit):
        values, unit = values * unit.magnitude, unit.units
    quantity = type(1 * unit)(values, unit)
    if not is_unit(_symbol(quantity)):
        quantity = _converted(quantity)
    return quantity.magnitude, _symbol(quantity)


def with_unit_attributes(dataset: Any) -> Any:
    """Return a copy in which each pint variable has plain numbers and a `units` attribute, as it would in a file."""
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        # The public `data` would load every variable of a large file into memory.
        if _is_quantity(variable._data):
            quantity = _converted(variable.data)
            variable.data, variable.attrs["units"] = quantity.magnitude, _symbol(quantity)
    dataset.attrs = {
        key: _attribute_text(value) if _is_quantity(value) else value for key, value in dataset.attrs.items()
    }
    return dataset


def _attribute_text(value: Any) -> str:
    """Write an attribute as a file's header would. A length is written in metres, and an angle in degrees."""
    if not _is_quantity(value):
        return str(value)
    quantity = _converted(value, ("m", "degree"))
    return f"{quantity.magnitude} {_symbol(quantity)}"


def _converted(quantity: Any, units: tuple[str, ...] = _STANDARD_UNITS) -> Any:
    """Convert a quantity to the first of these units that is of its kind, if there is one."""
    return quantity.to(next(filter(quantity.is_compatible_with, units), quantity.units))


def _symbol(quantity: Any) -> str:
    return f"{quantity.units:~D}" or "1"


def _is_quantity(value: Any) -> bool:
    return hasattr(value, "m_as")


def _floats(series: "pd.Series[Any]") -> NDArray[np.float64]:
    return series.to_numpy(dtype=float, na_value=np.nan)
