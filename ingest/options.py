"""What the caller knows of a file's soundings and the file may lack."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from sondecast.ingest.errors import ReadError
from sondecast.ingest.units import unit
from sondecast.models.soundings import Soundings

Key = tuple[Any, ...]

UNIT_CHOICES = {
    "wind": ("kt", "m/s", "km/h", "mph", "0.1m/s"),
    "height": ("m", "ft", "km"),
    "pressure": ("hPa", "kPa", "Pa", "0.1hPa"),
    "temperature": ("C", "K", "F", "0.1C"),
}
DATE_ORDERS = ("dmy", "mdy", "ymd")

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
}
"""The command-line flag for each argument of `read`."""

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
    return f"{' and '.join(FLAGS[name] for name in names)} {' or '.join(choices)}".rstrip()


@contextmanager
def naming_arguments() -> Iterator[None]:
    """Make the messages that are written inside this block name Python arguments instead of flags."""
    token = _called_from_python.set(True)
    try:
        yield
    finally:
        _called_from_python.reset(token)


_HEADER = ("latitude", "longitude", "elevation_m", "u_star_m_s", "heat_flux_k_m_s", "z0_m")


@dataclass(frozen=True)
class Location:
    """A place to draw a model's column at."""

    station_id: str
    latitude: float
    longitude: float


@dataclass(frozen=True)
class ReadOptions:
    """Each value that is given overrides the data's own. A time without a zone is UTC."""

    station: str | None = None
    time: datetime | None = None
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    u_star_m_s: float | None = None
    heat_flux_k_m_s: float | None = None
    z0_m: float | None = None
    sites: Sequence[Location] = ()  # where to draw columns from a grid
    # These settle only what a table leaves open: a unit that it states stands.
    wind_unit: str | None = None
    height_unit: str | None = None
    pressure_unit: str | None = None
    temperature_unit: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        for kind, choices in UNIT_CHOICES.items():
            if (name := getattr(self, f"{kind}_unit")) is not None and not unit(kind, name):
                raise ValueError(f"{name!r} is not a {kind} unit. Give one of {', '.join(choices)}.")
        if self.date_order not in (None, *DATE_ORDERS):
            raise ValueError(f"{self.date_order!r} is not a date order. Give one of {', '.join(DATE_ORDERS)}.")


def apply_options(batch: Soundings, options: ReadOptions) -> Soundings:
    columns = {name: getattr(options, name) for name in _HEADER} | {"station_id": options.station}
    if time := options.time:
        columns["valid_time"] = np.datetime64(time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time, "s")
        launch = batch.column("release_time")
        # A launch this far off is the very time that the caller is correcting, and would misplace the sun.
        overruled = np.abs(launch - columns["valid_time"]) > np.timedelta64(3, "h")
        columns["release_time"] = np.where(overruled, np.datetime64("NaT"), launch)
    given = {name: value for name, value in columns.items() if value is not None}
    return batch.assign(**given) if given else batch


class Collisions:
    """Watches one file for different soundings that options would give one key, so that one would replace the other."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        given = [key for key in ("station", "time", "latitude", "longitude") if getattr(options, key) is not None]
        self._flags = option_name(*given)
        self._name = name
        self._original: dict[Key, Key] = {}

    def check(self, plain: Soundings, hinted: Soundings) -> None:
        if not self._flags:
            return
        for old, new in zip(_keys(plain), _keys(hinted), strict=True):
            if self._original.setdefault(new, old) != old:
                raise ReadError(
                    f"{self._name}: holds several soundings, which {self._flags} would make into one. "
                    f"Leave out {self._flags}, or split the file."
                )


def _keys(batch: Soundings) -> list[Key]:
    header = batch.header[batch.accepted]
    position = header["latitude"].map(str).astype(object) + "," + header["longitude"].map(str).astype(object)
    place = header["station_id"].where(header["station_id"] != "", position)
    times = (header["valid_time"].fillna(header["release_time"]), header["run_time"])
    return list(zip(place, header["model"], *(time.to_numpy().astype(np.int64) for time in times), strict=True))
