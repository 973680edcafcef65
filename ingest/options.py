"""The options of `read`: what the caller knows about the soundings, and the file may lack.

The command line takes the same options. Their flags, ranges and choices are declared here once for both.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sondecast.ingest.units import unit
from sondecast.models.arrays import to_unit


class ValidRange(NamedTuple):
    """The values that a numeric option may have, with advice for a common mistake."""

    low: float
    high: float
    unit: str
    advice: str = ""


RANGES = {
    "latitude": ValidRange(-90, 90, "degrees"),
    "longitude": ValidRange(-180, 360, "degrees"),
    "elevation_m": ValidRange(-440, 8900, "m"),
    "u_star_m_s": ValidRange(0.001, 5, "m/s"),
    "heat_flux_k_m_s": ValidRange(-1, 2, "K m/s", "Divide a flux in W/m² by about 1200."),
    "z0_m": ValidRange(0.00001, 3, "m"),
}
"""The numeric options. Each replaces the header column of the same name."""

TIMED = ("u_star_m_s", "heat_flux_k_m_s", "z0_m")
"""The options that may be a Series with a time index."""

UNIT_CHOICES = {
    "wind": ("kt", "m/s", "km/h", "mph", "0.1m/s"),
    "height": ("m", "ft", "km"),
    "pressure": ("hPa", "kPa", "Pa", "0.1hPa"),
    "temperature": ("C", "K", "F", "0.1C"),
}
DATE_ORDERS = ("dmy", "mdy", "ymd")

COLUMN_QUANTITIES = {
    "pressure": ("pressure", "pressure"),
    "height": ("height", "height"),
    "height_above_ground": ("height", "height"),
    "temperature": ("temperature", "temperature"),
    "potential_temperature": ("theta", "temperature"),
    "dewpoint": ("dewpoint", "temperature"),
    "dewpoint_depression": ("depression", "temperature"),
    "relative_humidity": ("humidity", "share"),
    "mixing_ratio": ("mixing_ratio", "mass_share"),
    "specific_humidity": ("specific_humidity", "mass_share"),
    "wind_speed": ("speed", "wind"),
    "wind_direction": ("direction", "angle"),
    "heading": ("heading", "angle"),
    "u": ("u", "wind"),
    "v": ("v", "wind"),
    "latitude": ("latitude", "angle"),
    "longitude": ("longitude", "angle"),
    "elevation": ("elevation", "height"),
    "elapsed": ("elapsed", "duration"),
    **{name: (name, "") for name in ("station", "flight", "release_time", "date", "time")},
    **{name: (name, "") for name in ("year", "month", "day", "hour", "minute", "second", "ignore")},
}
"""What the caller can say that a column holds, with the table reader's name for it and its kind of unit."""

FLAGS = {
    "station": "--station",
    "time": "--time",
    "latitude": "--lat",
    "longitude": "--lon",
    "elevation_m": "--elevation",
    "u_star_m_s": "--u-star",
    "heat_flux_k_m_s": "--heat-flux",
    "z0_m": "--z0",
    "wind_unit": "--wind-unit",
    "height_unit": "--height-unit",
    "pressure_unit": "--pressure-unit",
    "temperature_unit": "--temperature-unit",
    "date_order": "--date-order",
    "columns": "--columns",
}
"""The command-line flag for each argument of `read`."""

WEATHER_FLAGS = {"zone": "--weather-zone"}


@dataclass(frozen=True)
class Location:
    """A named place at which to take a column from a model's grid."""

    station_id: str
    latitude: float
    longitude: float


@dataclass(frozen=True)
class ReadOptions:
    """The options for reading one file, as `read` describes them. Numbers have been through `checked_number`."""

    station: str | None = None
    time: datetime | None = None
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    u_star_m_s: float | None = None
    heat_flux_k_m_s: float | None = None
    z0_m: float | None = None
    sites: Sequence[Location] = ()
    wind_unit: str | None = None
    height_unit: str | None = None
    pressure_unit: str | None = None
    temperature_unit: str | None = None
    date_order: str | None = None
    columns: str | None = None

    def __post_init__(self) -> None:
        for kind, choices in UNIT_CHOICES.items():
            given = getattr(self, f"{kind}_unit")
            if given is not None and not unit(kind, given):
                option = option_name(f"{kind}_unit", choices=choices)
                raise ValueError(f"{given!r} is not a {kind} unit. Pass {option}.")
        if self.date_order not in (None, *DATE_ORDERS):
            option = option_name("date_order", choices=DATE_ORDERS)
            raise ValueError(f"{self.date_order!r} is not a date order. Pass {option}.")
        if self.columns is not None:
            parse_columns(self.columns)


class GivenColumn(NamedTuple):
    """What the caller says about one column of a table."""

    key: str  # its name, or its position counted from 1
    quantity: str  # as the table reader names it
    unit: str
    above_ground: bool


def parse_columns(text: str) -> list[GivenColumn]:
    """Parse a list such as `TT=temperature:C,3=height:m`, and raise ValueError if any part of it is wrong."""
    # A column's name may itself hold a comma, a colon or an equals sign.
    entry = re.compile(r"(.+?)=\s*(\w+)\s*(?::([^,=]*))?(?:,\s*|$)")
    if not text.strip() or entry.sub("", text).strip():
        example = columns_option("TT=temperature:C,3=height:m")
        raise ValueError(f"{text!r} is not a list of columns. Write it like {example}.")
    given: list[GivenColumn] = []
    for key, name, stated in (map(str.strip, parts) for parts in entry.findall(text)):
        where = f"{option_name('columns')} for {key!r}"
        if name.lower() not in COLUMN_QUANTITIES:
            raise ValueError(f"{where}: {name!r} is not a quantity. Choose from {', '.join(COLUMN_QUANTITIES)}.")
        quantity, kind = COLUMN_QUANTITIES[name.lower()]
        if stated and not unit(kind, stated):
            advice = f"Choose from {', '.join(UNIT_CHOICES[kind])}." if kind in UNIT_CHOICES else "Leave it out."
            raise ValueError(f"{where}: {stated!r} is not a unit of {name}. {advice}")
        if any(key == other.key or quantity == other.quantity != "ignore" for other in given):
            raise ValueError(f"{where}: the column or its quantity is given twice. Give each once.")
        given.append(GivenColumn(key, quantity, stated, name.lower() == "height_above_ground"))
    return given


def columns_option(text: str) -> str:
    """Spell the option that names columns, with quotes, so that it can be copied from a message."""
    quoted = f"'{text}'" if '"' in text else f'"{text}"'
    return f"columns={quoted}" if _called_from_python.get() else f"{FLAGS['columns']} {quoted}"


def checked_number(name: str, value: Any) -> Any:
    """Convert a numeric option to its unit, and raise ValueError if it is out of range.

    The result is None, a float, or an array with one value for each sounding. In an array, NaN means unknown.
    """
    if value is None:
        return None
    if isinstance(value, pd.Series) and not value.index.equals(pd.RangeIndex(len(value))):
        by_time = "Give it a DatetimeIndex to match by time, or pass" if name in TIMED else "Pass"
        raise ValueError(
            f"{option_name(name)} is a Series whose index is not 0, 1, 2 and so on. "
            f"{by_time} its .to_numpy() to match by position."
        )
    values, valid = to_unit(name, value), RANGES[name]
    for number in values[~np.isnan(values)] if values.size > 1 else values.ravel():
        if not valid.low <= number <= valid.high:
            problem = f"{option_name(name)} must be from {valid.low:g} to {valid.high:g} {valid.unit}, not {number:g}."
            raise ValueError(f"{problem} {valid.advice}".rstrip())
    return values.item() if values.size == 1 else values.ravel()


# A context variable, because messages are written deep inside the formats, where the caller is not known.
_called_from_python = ContextVar("called_from_python", default=False)


def option_name(*names: str, choices: Sequence[str] = ()) -> str:
    """Spell options for a message: as arguments inside `naming_arguments`, and as flags everywhere else.

    >>> option_name("latitude", "longitude")
    '--lat and --lon'
    >>> with naming_arguments():
    ...     option_name("wind_unit", choices=["kt", "m/s"])
    'wind_unit="kt" or "m/s"'
    """
    if _called_from_python.get():
        return " and ".join(f"{name}=" for name in names) + " or ".join(f'"{choice}"' for choice in choices)
    return f"{' and '.join((FLAGS | WEATHER_FLAGS)[name] for name in names)} {' or '.join(choices)}".rstrip()


@contextmanager
def naming_arguments() -> Iterator[None]:
    """Make the messages that are written inside this block name Python arguments instead of flags."""
    token = _called_from_python.set(True)
    try:
        yield
    finally:
        _called_from_python.reset(token)
