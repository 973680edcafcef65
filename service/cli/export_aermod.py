"""`sondecast export aermod`: write a station's hourly series as input for the dispersion model AERMOD."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Self

import pandas as pd

from sondecast.db import Database
from sondecast.db.hourly import read_hourly
from sondecast.db.queries import read_view
from sondecast.models.boundary_layer.inputs import ANEMOMETER_M
from sondecast.models.boundary_layer.weather import weather_at
from sondecast.models.science import Science
from sondecast.service.cli.options import say
from sondecast.service.errors import UsageError, UserError
from sondecast.service.export import aermod
from sondecast.service.formatting import counted

_YEARS = range(1801, 2199)
_MARGIN = timedelta(days=2)  # An ascent before or after the period can still give some of its hours.


@dataclass(frozen=True)
class AermodExport:
    """What the command line asks for. Without `utc_offset_h`, the time zone follows from the longitude."""

    start: datetime
    end: datetime
    stem: Path
    utc_offset_h: int | None

    @classmethod
    def checked(cls, start: datetime | None, end: datetime | None, out: Path | None, utc_offset_h: int | None) -> Self:
        if start is None or end is None:
            raise UsageError("aermod needs the first and the last local day: give --start and --end")
        if start.time() != time() or end.time() != time(23, 59, 59):
            raise UsageError("aermod is for whole local days: give --start and --end as dates, such as 2026-01-25")
        if start.year not in _YEARS or end.year not in _YEARS:
            raise UsageError(f"the period must lie within the years {_YEARS[0]} to {_YEARS[-1]}")
        if out is None or out.is_dir():
            raise UsageError("aermod writes STEM.sfc and STEM.pfl: name them with --out STEM, such as --out met/site")
        return cls(start, end, out, utc_offset_h)

    def run(self, database: Database, station_id: str, science: Science, weather: pd.DataFrame | None = None) -> None:
        """Write the two files, and say what they hold."""
        latitude, longitude = self._position(database, station_id)
        offset_h = round(longitude / 15) if self.utc_offset_h is None else self.utc_offset_h
        days = aermod.LocalDays(self.start.date(), self.end.date(), offset_h)
        ends = days.utc_ends
        series = read_hourly(database, station_id, ends[0], ends[-1], [ANEMOMETER_M], weather, science)
        if weather is not None:
            series["precipitation_mm_h"] = weather_at(weather, series["valid_time"], station_id)["precipitation_mm_h"]
        hours = aermod.surface_hours(series, days)
        counts = aermod.count_hours(hours)
        if counts.missing == len(hours):
            raise UserError(f"no ascent of {station_id} gives a boundary layer on these days: choose other days")
        try:
            aermod.write(hours, aermod.header(station_id, latitude, longitude), self.stem)
        except OSError as error:
            raise UserError(f"cannot write to {self.stem} ({error.strerror or error}): choose another --out") from None

        surface, profile = aermod.paths(self.stem)
        say(
            f"{counted(len(hours), 'hour')} of {station_id} in {surface} and {profile}: "
            f"{counts.usable:,} usable, {counts.calm:,} calm, {counts.missing:,} missing"
        )
        origin = ", taken from the longitude; --utc-offset sets another" if self.utc_offset_h is None else ""
        say(f"Hours are named by their end, in local standard time (UTC{offset_h:+d}{origin}).")
        if weather is None:
            say("The wind between ascents is estimated. Give hourly measurements with --weather if you have them.")
        else:
            say(f"--weather gave measurements for {counted(int(series['weather_measured'].sum()), 'hour')}.")
        say("The files are for screening and research. They do not replace AERMET in a permit.")

    def _position(self, database: Database, station_id: str) -> tuple[float, float]:
        """Return the position of the station's last ascent in or near the period."""
        rows = read_view(
            database, "soundings", stations=[station_id], start=self.start - _MARGIN, end=self.end + _MARGIN
        )
        placed = rows[rows["kind"] == "observed"].dropna(subset=["latitude", "longitude"])
        if placed.empty:
            raise UserError(
                f"no ascent of {station_id} with a position is stored for these days: "
                "fetch some with `sondecast backfill`, or choose other days"
            )
        return float(placed["latitude"].iloc[-1]), float(placed["longitude"].iloc[-1])
