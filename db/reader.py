"""Read a database's views from Python, as DataFrames."""

import logging
import os
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Self

import pandas as pd

from sondecast.db.database import Database, open_read_only, snapshot
from sondecast.db.grids import fields
from sondecast.db.hourly import read_hourly
from sondecast.db.lookup import match_station
from sondecast.db.queries import read_view
from sondecast.db.routes import SPEED_KT, read_flight
from sondecast.models.cat.edr import Aircraft
from sondecast.models.hourly import USUAL_HEIGHTS_M
from sondecast.models.science import Science

_log = logging.getLogger(__name__)

StationIds = str | int | Iterable[str | int] | None
TimeLimit = str | date | None


def connect(url_or_path: str | os.PathLike[str], *, upgrade: bool = False) -> "Reader":
    """Open an existing database for reading. It is safe to do so while the service writes to it.

    Parameters
    ----------
    url_or_path : str or path
        A SQLite file, ``sqlite:///FILE`` or ``postgresql://USER:PASSWORD@HOST/NAME``.
    upgrade : bool, default False
        If an earlier release wrote the database, first migrate it to the current schema. This is the only write that
        `connect` can make. It keeps every stored value, but the earlier release cannot open the database afterwards.

    Returns
    -------
    Reader
        An object with one method for each SQL view. Use it in a ``with`` block, or close it.

    Raises
    ------
    DatabaseError
        If the database does not exist, cannot be reached, or needs an upgrade that was not allowed.

    Examples
    --------
    The examples read the file that ``sondecast demo`` makes.

    >>> with connect("sondecast.db") as db:
    ...     guidance = db.cat_guidance(station="70350")
    >>> guidance["flight_level"].head(3).tolist()
    [10, 20, 30]
    """
    if upgrade:
        Database.open(url_or_path, create=False).close()
    return Reader(open_read_only(url_or_path))


class Reader:
    """A read-only database, as `connect` returns it, with one method for each SQL view.

    Each method returns a DataFrame with the view's columns, sorted by station, time and height. The column types are
    those of `sondecast.models.analyze`: UTC times, categoricals, and nullable integers and booleans. A missing value
    means "no data". It never means smooth air.

    The methods share three optional arguments:

    station : str or list of str
        One station or several, by WMO number or any alias in the catalogue, such as an ICAO or IGRA id. The default is
        every station. An airport's ICAO or IATA code, or a city, gives the nearest station, and logs a warning with its
        distance. An unknown station raises `ValueError`.
    start, end : str, date or datetime
        The first and the last valid time, both included. Text is ISO 8601, such as ``"2026-01-25T12Z"``. A time with
        no zone is UTC. An `end` that is only a date includes the whole of that day.

    Examples
    --------
    >>> with connect("sondecast.db") as db:
    ...     soundings = db.soundings(["70350"], start="2000-01-01", end="2030-12-31")
    >>> str(soundings["valid_time"].dt.tz)
    'UTC'
    """

    def __init__(self, database: Database) -> None:
        self._database = database

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Reader {self._database}>"

    def close(self) -> None:
        """Close the connections to the database."""
        self._database.close()

    def soundings(self, station: StationIds = None, start: TimeLimit = None, end: TimeLimit = None) -> pd.DataFrame:
        """Return one row for each sounding: its position, source, surface values and quality flags.

        Examples
        --------
        >>> connect("sondecast.db").soundings("70350")["kind"].unique().tolist()
        ['observed']
        """
        return self._read("soundings", station, start, end)

    def layers(self, station: StationIds = None, start: TimeLimit = None, end: TimeLimit = None) -> pd.DataFrame:
        """Return the stability, shear and CAT estimates of each layer between a sounding's levels.

        Examples
        --------
        >>> connect("sondecast.db").layers("70350").eval("top_m > bottom_m").all().item()
        True
        """
        return self._read("layers", station, start, end)

    def cat_guidance(self, station: StationIds = None, start: TimeLimit = None, end: TimeLimit = None) -> pd.DataFrame:
        """Return the turbulence guidance of each sounding and flight level. EDR is in m^(2/3)/s.

        Examples
        --------
        >>> connect("sondecast.db").cat_guidance("70350")["flight_level"].head(3).tolist()
        [10, 20, 30]
        """
        return self._read("cat_guidance", station, start, end)

    def latest_guidance(
        self, station: StationIds = None, start: TimeLimit = None, end: TimeLimit = None
    ) -> pd.DataFrame:
        """Return `cat_guidance` from the observation if there is one, else from the newest model run.

        Examples
        --------
        >>> connect("sondecast.db").latest_guidance("70350").duplicated(["valid_time", "flight_level"]).any().item()
        False
        """
        return self._read("latest_guidance", station, start, end)

    def boundary_layer(
        self, station: StationIds = None, start: TimeLimit = None, end: TimeLimit = None
    ) -> pd.DataFrame:
        """Return the regime, depth, surface fluxes and scales of each sounding's boundary layer.

        Examples
        --------
        >>> connect("sondecast.db").boundary_layer("70350")["regime"].cat.categories.tolist()
        ['stable', 'neutral', 'unstable']
        """
        return self._read("boundary_layer", station, start, end)

    def turbulence_profiles(
        self, station: StationIds = None, start: TimeLimit = None, end: TimeLimit = None
    ) -> pd.DataFrame:
        """Return the turbulence at each standard height above the ground, up to the top of the boundary layer.

        Examples
        --------
        >>> connect("sondecast.db").turbulence_profiles("70350").filter(["z_m", "sigma_w_m_s"]).dtypes.tolist()
        [dtype('float64'), dtype('float64')]
        """
        return self._read("turbulence_profiles", station, start, end)

    def low_level_profiles(
        self, station: StationIds = None, start: TimeLimit = None, end: TimeLimit = None
    ) -> pd.DataFrame:
        """Return the turbulence and wind at each standard height up to 300 m, below or above the boundary layer's top.

        Examples
        --------
        >>> connect("sondecast.db").low_level_profiles("70350")["z_m"].unique().tolist()
        [10.0, 20.0, 30.0, 50.0, 75.0, 100.0, 150.0, 200.0, 300.0]
        """
        return self._read("low_level_profiles", station, start, end)

    def outlook(self, station: StationIds = None, start: TimeLimit = None, end: TimeLimit = None) -> pd.DataFrame:
        """Return the boundary layer for each hour after a sounding. `start` and `end` apply to those hours.

        Examples
        --------
        >>> connect("sondecast.db").outlook("70350")["hours_ahead"].head(3).tolist()
        [1, 2, 3]
        """
        return self._read("outlook", station, start, end)

    def hourly(
        self,
        station: str | int,
        start: TimeLimit = None,
        end: TimeLimit = None,
        z_m: Sequence[float] = USUAL_HEIGHTS_M,
        weather: pd.DataFrame | None = None,
        *,
        science: Science | None = None,
    ) -> pd.DataFrame:
        """Return one station's boundary layer and turbulence at every whole UTC hour, tied to its ascents.

        Parameters
        ----------
        station : str
            One station.
        start, end : str, date or datetime, optional
            The period. The default runs from the first ascent to the end of the last one's outlook.
        z_m : sequence of float, default (10, 100)
            Heights above ground [m].
        weather : DataFrame, optional
            Measured surface weather and fluxes, as `sondecast.ingest.read_weather` returns them. They take the place
            of the estimates, hour by hour.
        science : Science, optional
            The settings that the ascents were analysed with. They are needed only if they set `wetness`.

        Returns
        -------
        DataFrame
            One row for each hour and height, with the columns of `boundary_layer` and `low_level_profiles` and the
            surface weather. `hourly_method` says how the hour was made. An hour in a long gap has missing values.

        Examples
        --------
        >>> rows = connect("sondecast.db").hourly("70350", "2008-12-08T13Z", "2008-12-08T14Z", z_m=[80])
        >>> rows["hourly_method"].tolist()
        ['outlook', 'outlook']
        """
        first, last = _parse_period(start, end)
        stations = self._resolve(station, first, last) or []
        if len(stations) != 1:
            raise ValueError("the hourly series is for one station: give exactly one")
        with snapshot(self._database) as frozen:
            return read_hourly(frozen, stations[0], first, last, z_m, weather, science)

    def rejects(self, station: StationIds = None, start: TimeLimit = None, end: TimeLimit = None) -> pd.DataFrame:
        """Return the soundings and files that were refused, with the reason for each.

        Examples
        --------
        >>> connect("sondecast.db").rejects().columns.tolist()
        ['station_id', 'valid_time', 'source', 'reason', 'file']
        """
        return self._read("rejects", station, start, end)

    def stations(self, station: StationIds = None) -> pd.DataFrame:
        """Return the station catalogue: ids, names, positions and aliases.

        Examples
        --------
        >>> connect("sondecast.db").stations("USM00070350")["station_id"].tolist()
        ['70350']
        """
        return self._read("stations", station)

    def runs(self, start: TimeLimit = None, end: TimeLimit = None) -> pd.DataFrame:
        """Return each attempt to fetch a cycle from a source. `start` and `end` apply to the cycle.

        Examples
        --------
        >>> connect("sondecast.db").runs(end="1900-01-01").empty
        True
        """
        return self._read("runs", None, start, end)

    def revisions(self, start: TimeLimit = None, end: TimeLimit = None) -> pd.DataFrame:
        """Return each published revision of a cycle's products. `start` and `end` apply to the cycle.

        Examples
        --------
        >>> connect("sondecast.db").revisions().columns[:3].tolist()
        ['cycle', 'revision', 'issued_at']
        """
        return self._read("revisions", None, start, end)

    def forecasts(self, start: TimeLimit = None, end: TimeLimit = None) -> pd.DataFrame:
        """Return one row for each stored field of EDR. Open its `path` with `xarray.open_dataset`.

        Examples
        --------
        >>> connect("sondecast.db").forecasts().columns[:4].tolist()
        ['model', 'run_time', 'valid_time', 'lead_h']
        """
        return fields(self._database, *_parse_period(start, end))

    def aircraft_reports(self, start: TimeLimit = None, end: TimeLimit = None) -> pd.DataFrame:
        """Return each pilot report beside the guidance that had been issued before it, in order of time.

        A report has one row for each source, model and range of leads, or one row with no guidance.

        Examples
        --------
        >>> connect("sondecast.db").aircraft_reports().columns[:5].tolist()
        ['report_id', 'valid_time', 'latitude', 'longitude', 'level_ft']
        """
        return self._read("aircraft_reports", None, start, end)

    def skill(self, start: TimeLimit = None, end: TimeLimit = None) -> pd.DataFrame:
        """Return the daily and running scores of the guidance against pilot reports. `start` and `end` apply to `day`.

        Examples
        --------
        >>> connect("sondecast.db").skill().columns[:5].tolist()
        ['day', 'period_days', 'kind', 'source', 'model']
        """
        return self._read("skill", None, start, end)

    def route(
        self,
        *places: str | Sequence[str],
        depart: TimeLimit = None,
        speed_kt: float = SPEED_KT,
        base: int | None = None,
        top: int | None = None,
        aircraft: str = "icao",
    ) -> pd.DataFrame:
        """Return the turbulence along a flight, as ``sondecast route`` gives it.

        Parameters
        ----------
        *places : str, or one list of str
            Two or more airports, cities, stations or positions such as ``"35.2,-97.4"``.
        depart : str or datetime, optional
            The time of take-off. The default is now, or the time of the newest data if nothing is stored near now.
        speed_kt : float, default 460
            The ground speed [kt].
        base, top : int, optional
            The lowest and the highest flight level.
        aircraft : {"icao", "light", "medium", "heavy"}
            The table that turns EDR [m^(2/3)/s] into `edr_class`.

        Returns
        -------
        DataFrame
            One row for each step of the track and each flight level. `minutes` is the time that the step takes.
            ``attrs["smoothest_flight_level"]`` is None if there is no data.

        Examples
        --------
        >>> rows = connect("sondecast.db").route("KDEN", "KJFK", base=300, top=400)
        >>> rows.columns[:6].tolist()
        ['distance_nm', 'time', 'latitude', 'longitude', 'flight_level', 'edr']
        >>> rows.groupby("flight_level")["minutes"].sum().round().unique().tolist()
        [184.0]
        """
        names = [name for place in places for name in ([place] if isinstance(place, str) else place)]
        weight, time = Aircraft(aircraft), _parse_time("depart", depart)
        with snapshot(self._database) as frozen:
            flight = read_flight(frozen, names, time, speed_kt=speed_kt, base=base, top=top)
        for note in flight.notes:
            _log.warning("%s", note)
        rows = flight.section.rows(weight)
        rows.attrs["smoothest_flight_level"] = flight.section.smoothest_level(weight, *flight.cruise)
        return rows

    def _read(self, view: str, station: StationIds, start: TimeLimit = None, end: TimeLimit = None) -> pd.DataFrame:
        first, last = _parse_period(start, end)
        return read_view(self._database, view, stations=self._resolve(station, first, last), start=first, end=last)

    def _resolve(self, station: StationIds, start: datetime | None, end: datetime | None) -> list[str] | None:
        """Return the ids under which these stations are stored."""
        if station is None:
            return None
        names = station if isinstance(station, Iterable) and not isinstance(station, str) else [station]
        matches = [match_station(self._database, str(name), start, end) for name in names]
        for match in matches:
            if match.note:
                _log.warning("%s", match.note)
        return [match.station_id for match in matches]


def _parse_period(start: TimeLimit, end: TimeLimit) -> tuple[datetime | None, datetime | None]:
    first, last = _parse_time("start", start), _parse_time("end", end)
    if first and last and first > last:
        raise ValueError(f"start ({start}) is after end ({end}). Swap them.")
    return first, last


def _parse_time(argument: str, value: TimeLimit) -> datetime | None:
    """Convert `start` or `end` to a UTC time, by the rules of the command line."""
    if value is None:
        return None
    text = re.sub(r"^(\d{8})(\d\d|\d{4})$", r"\1T\2", str(value).strip().upper())
    try:
        time = datetime.fromisoformat(text)
        time = time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise ValueError(f"{argument}={value!r} is not a time. Write it as 2026-01-25 or 2026-01-25T12Z.") from None
    is_date = re.fullmatch(r"\d{4}-?\d\d-?\d\d", text)
    return time + timedelta(days=1, seconds=-1) if is_date and argument == "end" else time
