"""Turn a file, a provider's reply or a table in memory into soundings."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sondecast.ingest import formats
from sondecast.ingest.document import Document, documents
from sondecast.ingest.errors import NoSoundings, PointNeeded, ReadError
from sondecast.ingest.formats import dataframe, temp_code
from sondecast.ingest.formats.base import LazyBatch
from sondecast.ingest.grids.archives import SurfaceMembers
from sondecast.ingest.options import RANGES, TIMED, Location, ReadOptions, checked_number, naming_arguments, option_name
from sondecast.ingest.quality import quality_control
from sondecast.models.arrays import to_unit
from sondecast.models.batches import split
from sondecast.models.boundary_layer.weather import TOLERANCE_MIN, nearest, span, utc_times
from sondecast.models.cycles import HALF_CYCLE
from sondecast.models.parts import joined_batches
from sondecast.models.segments import take_or_nan
from sondecast.models.soundings import Soundings
from sondecast.models.stations import identify

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)

ARCHIVE = "archive"
"""The source of the rejected sounding that stands for a member of an archive that cannot be read."""

_Key = tuple[Any, ...]
_MOST_NAMED = 5
_NO_OPTIONS = ReadOptions()


def read(
    source: "str | os.PathLike[str] | bytes | pd.DataFrame | xr.Dataset",
    *,
    station: str | None = None,
    time: datetime | str | None = None,
    latitude: ArrayLike | None = None,
    longitude: ArrayLike | None = None,
    elevation_m: ArrayLike | None = None,
    u_star_m_s: ArrayLike | None = None,
    heat_flux_k_m_s: ArrayLike | None = None,
    z0_m: ArrayLike | None = None,
    sites: Sequence[tuple[str, float, float]] = (),
    wind_unit: str | None = None,
    height_unit: str | None = None,
    pressure_unit: str | None = None,
    temperature_unit: str | None = None,
    date_order: str | None = None,
    columns: str | Mapping[str | int, str] | None = None,
) -> Soundings:
    """Read all the soundings of a file, a DataFrame or a Dataset, and apply quality control.

    The arguments from `station` to `z0_m` supply what the data lacks, or replace what it says. A number is in the
    unit given below, and a pint quantity is converted to that unit. An array gives one value for each sounding.
    `u_star_m_s`, `heat_flux_k_m_s` and `z0_m` may also be a pandas Series with a time index (UTC if it has no zone).
    Each sounding then gets the value nearest to its release time, if there is one within 30 minutes.

    Parameters
    ----------
    source : str, os.PathLike, bytes, pandas.DataFrame or xarray.Dataset
        The path of a file, its content, or data in memory. A file may be compressed, and its format is recognised
        from its content. A DataFrame has one row for each level. Its units come from pint quantities in its columns,
        from ``df.units`` (as Siphon sets it), from ``df.attrs["units"]`` or from the column names.
    station : str, optional
        The station's id.
    time : datetime.datetime or str, optional
        The valid time, as a datetime or as ISO 8601 text. A time without a zone is in UTC. TEMP and PILOT code
        takes only the month and year from it.
    latitude, longitude : float or array_like, optional
        The position [degrees north, -90 to 90; degrees east, -180 to 360]. In a model grid, one position chooses
        the column to read.
    elevation_m : float or array_like, optional
        The height of the ground above sea level [m, -440 to 8900]. If a sounding has its own surface level, that
        level's height is used instead.
    u_star_m_s : float or array_like, optional
        The friction velocity [m/s, 0.001 to 5].
    heat_flux_k_m_s : float or array_like, optional
        The kinematic virtual heat flux at the surface, positive upward [K m/s, -1 to 2].
    z0_m : float or array_like, optional
        The roughness length [m, 0.00001 to 3].
    sites : sequence of (str, float, float), optional
        The id, latitude and longitude of each place at which to take a column from a model grid.
    wind_unit, height_unit, pressure_unit, temperature_unit : str, optional
        Units such as ``"kt"``, ``"ft"``, ``"hPa"`` and ``"C"``. They apply only to table columns that state none.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, for a table whose dates can be read in two ways.
    columns : str or mapping, optional
        What the columns of a table hold, by name or by position counted from 1, with their units:
        ``"TT=temperature:C,3=height:m"`` or ``{"TT": "temperature:C", 3: "height:m"}``. The table needs no header.

    Returns
    -------
    sondecast.models.Soundings
        A batch for `sondecast.models.analyze`. A damaged sounding stays in it, with a ``reject_reason``.

    Raises
    ------
    ReadError
        If the source cannot be read as a whole.
    ValueError
        If an argument is out of range, or has a unit that cannot be converted, or is a Series that cannot be matched.

    Examples
    --------
    >>> import pandas as pd
    >>> from metpy.units import units
    >>> from sondecast.ingest import read
    >>> levels = pd.DataFrame({"height_ft": [0, 1000, 5000], "temperature_c": [15, 13, 5]})
    >>> soundings = read(levels, station="72357", u_star_m_s=40 * units("cm/s"))
    >>> soundings.levels["height_m"].round(1).tolist()
    [0.0, 304.8, 1524.0]
    >>> soundings.header["u_star_m_s"].tolist()
    [0.4]
    >>> read(levels, latitude=135, longitude=35)
    Traceback (most recent call last):
    ValueError: latitude= must be from -90 to 90 degrees, not 135.
    """
    surface = dict(zip(TIMED, (u_star_m_s, heat_flux_k_m_s, z0_m), strict=True))
    timed = {
        name: value
        for name, value in surface.items()
        if isinstance(value, pd.Series) and isinstance(value.index, pd.DatetimeIndex)
    }
    with naming_arguments():
        options = ReadOptions(
            station=station,
            time=_parse_time(time) if isinstance(time, str) else time,
            latitude=checked_number("latitude", latitude),
            longitude=checked_number("longitude", longitude),
            elevation_m=checked_number("elevation_m", elevation_m),
            **{name: checked_number(name, value) for name, value in surface.items() if name not in timed},
            sites=[
                Location(name, checked_number("latitude", north), checked_number("longitude", east))
                for name, north, east in sites
            ],
            wind_unit=wind_unit,
            height_unit=height_unit,
            pressure_unit=pressure_unit,
            temperature_unit=temperature_unit,
            date_order=date_order,
            columns=_columns_text(columns) if isinstance(columns, Mapping) else columns,
        )
        joined = joined_batches(raw_batches(source, options=options, check_first=False))
        batches = [quality_control(identify(raw)) for raw in joined]
        soundings = Soundings.concat(batches or [quality_control(Soundings.build([], {}))])
        for name, series in timed.items():
            soundings = _with_series(soundings, name, series)
    return soundings


def _columns_text(columns: Mapping[str | int, str]) -> str:
    return ",".join(f"{key}={meaning}" for key, meaning in columns.items())


def _with_series(soundings: Soundings, name: str, series: "pd.Series[Any]") -> Soundings:
    """Give each sounding the value at its release time. A sounding with none keeps what its file says."""
    values, released = to_unit(name, series), soundings.column("release_time")
    times = np.where(np.isnan(values), np.datetime64("NaT"), utc_times(series.index))
    matched = take_or_nan(values, nearest(times, released))
    found = ~np.isnan(matched)
    problem = f"{option_name(name)} ({span(times)}) has no value within {TOLERANCE_MIN} minutes of"
    if not found.any():
        raise ValueError(f"{problem} any release time ({span(released)}). Check the period and the time zone.")
    if not found.all():
        log.warning("%s the release time of %d of %d soundings.", problem, (~found).sum(), len(found))
    checked_number(name, matched[found])
    return soundings.assign(**{name: np.where(found, matched, soundings.column(name))})


def raw_batches(
    source: "str | os.PathLike[str] | bytes | pd.DataFrame | xr.Dataset",
    *,
    name: str | None = None,
    options: ReadOptions = _NO_OPTIONS,
    check_first: bool = True,
) -> Iterator[Soundings]:
    """Yield the soundings before quality control, in batches of about 100,000 levels.

    An error late in a long file is raised after the earlier batches have been yielded. A wrong checksum makes those
    batches doubtful too, so it is tested first. A caller that uses nothing before the end can turn `check_first` off.
    """
    if isinstance(source, str | os.PathLike | bytes):
        content = source if isinstance(source, bytes) else Path(source)
        name = name or ("data" if isinstance(content, bytes) else str(content))
        parsed = ((stem, lazy.read()) for stem, lazy in _parse_documents(content, name, options, check_first))
    elif isinstance(source, pd.DataFrame):
        name = name or "DataFrame"
        parsed = (("data", batch) for batch in dataframe.from_frame(source, name, options))
    elif hasattr(source, "data_vars"):
        name = name or "Dataset"
        parsed = (("data", batch) for batch in dataframe.from_dataset(source, name, options))
    else:
        raise TypeError(f"cannot read a {type(source).__name__}. Give a path, bytes, a DataFrame or a Dataset.")
    arrays = {key: getattr(options, key) for key in RANGES if np.ndim(getattr(options, key))}
    original_keys: dict[_Key, _Key] = {}
    count = 0
    for stem, batch in parsed:
        first, count = count, count + len(batch)
        if any(len(values) < count for values in arrays.values()):
            continue  # only count the rest, for the error below
        for_batch = replace(options, **{key: values[first:count] for key, values in arrays.items()})
        changed = _name_after_file(_apply_options(batch, for_batch), stem)
        _check_distinct(_name_after_file(batch, stem), changed, original_keys, options, name)
        yield from split(changed)
    for key, values in arrays.items():
        if len(values) != count:
            raise ValueError(f"{option_name(key)} has {len(values)} values. Give one, or {count}: one per sounding.")


def lazy_batches(
    content: Path | bytes,
    name: str,
    sites: Sequence[Location] = (),
    *,
    columns: str | None = None,
    check_first: bool = True,
) -> Iterator[LazyBatch]:
    """Yield the same soundings as `raw_batches`, but leave the parsing for later where the format allows it.

    An unreadable member of an archive raises its error after the other members have been yielded.
    """
    options = ReadOptions(sites=sites, columns=columns)
    for stem, lazy in _parse_documents(content, name, options, check_first, strict=True):
        yield lazy.then(partial(_name_after_file, stem=stem))


def _parse_time(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{option_name('time')} must be a time such as 2026-01-25T12Z, not {text!r}.") from None


def _parse_documents(
    content: Path | bytes, name: str, options: ReadOptions, check_first: bool, *, strict: bool = False
) -> Iterator[tuple[str, LazyBatch]]:
    """Yield each batch with the stem of its file's name.

    If only some members of an archive can be read, each of the others becomes one rejected sounding. With
    `strict`, their errors are raised at the end.
    """
    failures: list[tuple[Document, ReadError]] = []
    members, found, surface = 0, False, SurfaceMembers(content, name)
    for document in documents(content, name):
        members += 1
        # An error in one of several members is not raised, so their checksums must always be tested first.
        check = document.path is None and (check_first or document.name != name)
        try:
            prepared = replace(document, options=options, check_first=check)
            for batch in _parse_document(prepared, surface if document.name != name else None):
                found = True
                yield document.stem, batch
        except ReadError as error:
            failures.append((document, error))
    failures = [(document, error) for document, error in failures if document.name not in surface.joined]
    faults = [(document.stem, error) for document, error in failures if not isinstance(error, NoSoundings)]
    if failures and (members == 1 or not found):
        # A surface member cannot be read alone, so its error would hide that the grid needs a point.
        errors = [error for _, error in faults] or [failures[0][1]]
        raise next((error for error in errors if isinstance(error, PointNeeded)), errors[0])
    if strict and faults:
        raise ReadError(" ".join(str(error) for _, error in faults[:_MOST_NAMED]))
    for stem, fault in faults:
        yield stem, LazyBatch.from_soundings(Soundings.build([0], {}, source=ARCHIVE, reject_reason=str(fault)))


def _parse_document(document: Document, surface: SurfaceMembers | None) -> Iterator[LazyBatch]:
    joined = surface.soundings(document) if surface else None
    if joined is None:
        return formats.parse(document)
    return (LazyBatch.from_soundings(part) for batch in joined for part in split(batch))


def unread_members(batch: Soundings) -> list[str]:
    """Return the error of each member of an archive that a batch reports as unreadable."""
    return list(batch.column("reject_reason")[batch.column("source") == ARCHIVE])


def _name_after_file(batch: Soundings, stem: str) -> Soundings:
    """Use the file's name as the station id of soundings that have neither an id nor a position."""
    ids = batch.column("station_id")
    unknown = (ids == "") & np.isnan(batch.column("latitude") + batch.column("longitude"))
    return batch.assign(station_id=np.where(unknown, stem, ids)) if unknown.any() else batch


def _apply_options(batch: Soundings, options: ReadOptions) -> Soundings:
    """Replace the header's values with those that the caller gave."""
    columns = {name: getattr(options, name) for name in RANGES} | {"station_id": options.station}
    if options.station is not None:
        columns["other_id"] = ""  # The caller's id must not become an alias of the file's.
    # TEMP code has its own day and hour, and has taken only the month and year from the given time.
    time = None if (batch.column("source") == temp_code.SOURCE).any() else options.time
    if time:
        columns["valid_time"] = np.datetime64(time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time, "s")
        launch = batch.column("release_time")
        # A launch far from the given time is the mistake that the caller is correcting. It would misplace the sun.
        wrong = np.abs(launch - columns["valid_time"]) > np.timedelta64(HALF_CYCLE)
        columns["release_time"] = np.where(wrong, np.datetime64("NaT"), launch)
    given = {name: value for name, value in columns.items() if value is not None}
    return batch.assign(**given) if given else batch


def _check_distinct(
    before: Soundings, after: Soundings, original_keys: dict[_Key, _Key], options: ReadOptions, name: str
) -> None:
    """Refuse options that give two different soundings the same key, since one would then replace the other.

    `original_keys` maps each new key to the old one. It is kept from one batch of a file to the next.
    """
    given = [key for key in ("station", "time", "latitude", "longitude") if getattr(options, key) is not None]
    if not given:
        return
    for old, new in zip(_keys(before), _keys(after), strict=True):
        if original_keys.setdefault(new, old) != old:
            raise ReadError(
                f"{name}: holds several soundings, and {option_name(*given)} would give them the same place and time. "
                f"Leave out {option_name(*given)}, or split the file."
            )


def _keys(batch: Soundings) -> list[_Key]:
    """Return the place, model, time and run time of each accepted sounding."""
    header = batch.header[batch.accepted]
    position = header["latitude"].map(str).astype(object) + "," + header["longitude"].map(str).astype(object)
    place = header["station_id"].where(header["station_id"] != "", position)
    times = (header["valid_time"].fillna(header["release_time"]), header["run_time"])
    return list(zip(place, header["model"], *(time.to_numpy().astype(np.int64) for time in times), strict=True))
