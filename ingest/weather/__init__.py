"""Read the user's own surface weather and fluxes.

`table` reads any table whose columns are named with their units, and `asos` reads IEM's download of airport reports.
`zones` turns the times of both into UTC.
"""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sondecast.ingest.document import documents
from sondecast.ingest.errors import ReadError
from sondecast.ingest.options import ReadOptions, naming_arguments
from sondecast.ingest.weather import asos, table
from sondecast.models.boundary_layer.weather import LIMITS, WeatherError, checked_weather


def read_weather(
    source: "str | os.PathLike[str] | bytes",
    *,
    station: str | None = None,
    zone: str | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    r"""Read hourly or finer surface weather, and fluxes if there are any, for the hourly series of a station.

    No unit or time zone is guessed. Unused columns and impossible values are left out, with a logged warning.

    Parameters
    ----------
    source : str, os.PathLike or bytes
        The path or content of a table (text or xlsx) with units in its column names, or of an ASOS download from the
        Iowa Environmental Mesonet. It may be compressed.
    station : str, optional
        The station to keep, as the file spells it.
    zone : str, optional
        The zone of the times if the file states none, such as ``"UTC"``, ``"UTC-6"`` or ``"America/Chicago"``.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, for dates that can be read in two ways.

    Returns
    -------
    pandas.DataFrame
        `time` (UTC), and those of these columns that the file gives: `station_id`, `temperature_k`, `dewpoint_k`,
        `pressure_hpa` (at the station), `wind_speed_m_s`, `wind_direction_deg`, `wind_height_m`, `cloud_fraction`,
        `precipitation_mm_h`, `u_star_m_s`, `heat_flux_k_m_s`, `sensible_heat_w_m2`, `latent_heat_w_m2` and `zi_m`.
        Fluxes are positive upward.

    Raises
    ------
    ReadError
        If the file cannot be read, or a unit or the time zone is in doubt.

    Examples
    --------
    >>> from sondecast.ingest import read_weather
    >>> weather = read_weather(b"time,temperature_c,wind_10m_km_h\n2026-01-25 06:00,5,18\n", zone="UTC-6")
    >>> print(weather.to_string(index=False))
                         time  temperature_k  wind_speed_m_s  wind_height_m
    2026-01-25 12:00:00+00:00         278.15             5.0           10.0
    """
    with naming_arguments():
        return weather_from(source if isinstance(source, bytes) else Path(source), station, zone, date_order)


def weather_from(
    source: Path | bytes, station: str | None = None, zone: str | None = None, date_order: str | None = None
) -> pd.DataFrame:
    """Do the work of `read_weather`. Called directly, its messages name flags instead of arguments."""
    name = "data" if isinstance(source, bytes) else str(source)
    parts = []
    for document in documents(source, name):
        reader = asos if asos.recognises(document) else table
        parts += reader.read(replace(document, options=ReadOptions(date_order=date_order)), zone)
    weather: pd.DataFrame = pd.concat(parts, ignore_index=True)
    if station is not None:
        weather = _of_station(weather, station, name)
    weather = weather.dropna(axis="columns", how="all")
    if not any(column in weather for column in LIMITS):
        raise ReadError(f"{name}: holds no measurements. Check the period and the columns of the file.")
    try:
        return checked_weather(weather, name)
    except WeatherError as error:
        raise ReadError(str(error)) from error


def _of_station(weather: pd.DataFrame, station: str, name: str) -> pd.DataFrame:
    if "station_id" not in weather:
        raise ReadError(f"{name}: has no station column, so {station!r} cannot be chosen. Name no station.")
    ids = weather["station_id"].str.upper()
    # IEM leaves out the K of an airport in the United States.
    chosen = weather[(ids == station.upper()) | ("K" + ids == station.upper())]
    if chosen.empty:
        raise ReadError(f"{name}: has no station {station!r}. Choose one of {', '.join(ids.dropna().unique()[:8])}.")
    return chosen
