"""Software that writes no units, known by its set of column names."""

import re
from dataclasses import replace

import numpy as np

from sondecast.ingest.formats.tables.columns import TableColumn
from sondecast.ingest.formats.tables.sheet import Sheet
from sondecast.models.arrays import Array

_METRIC = {"height": "m", "speed": "m/s", "u": "m/s", "v": "m/s"}
_LAYOUTS = (
    ({"windf", "windd", "ve", "vn"}, _METRIC | {"latitude": "rad", "longitude": "rad", "time": "s"}),  # Meteomodem
    ({"pscl", "dd", "ff"}, _METRIC),  # Vaisala MW31
    ({"lintyp"}, {"height": "m", "temperature": "0.1 C", "dewpoint": "0.1 C"}),  # NOAA FSL
)


def with_known_units(sheet: Sheet, columns: dict[str, TableColumn]) -> dict[str, TableColumn]:
    names = {re.sub(r"\W", "", name.lower()) for name in sheet.names}
    units = next((units for marks, units in _LAYOUTS if marks <= names), {})
    return {key: replace(column, unit=column.unit or units.get(key, "")) for key, column in columns.items()}


def fsl_wind_unit(speed: Array, pressure_hpa: Array) -> str:
    """FSL writes knots or tenths of m/s. Only winds that the other unit could not give tell which."""
    known = ~np.isnan(speed)
    if speed[known].max(initial=0) > 300:
        return "0.1 m/s"
    # No ascent through both the jet level and the middle stratosphere stays under 8 m/s all the way.
    deep = (pressure_hpa[known] < 30).any() and ((pressure_hpa[known] > 150) & (pressure_hpa[known] < 300)).any()
    return "kt" if deep and speed[known].max() < 80 else ""
