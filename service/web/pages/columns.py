"""Read what is stored about the air above a station through time: its ascents, its model soundings and model fields."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from sondecast.db import grids, views
from sondecast.db.database import Database
from sondecast.db.errors import DatabaseError
from sondecast.db.queries import neighbouring_times, read_view, typed_frame
from sondecast.service import tables
from sondecast.service.products import wording
from sondecast.service.products.bands import StationHeadline, station_headlines
from sondecast.service.products.headline import Aircraft
from sondecast.service.web.pages.field_column import CONFIDENCE, FieldColumn

_log = logging.getLogger(__name__)

_STEP_FL = 10
_CACHED_FIELD_COLUMNS = 1024


@dataclass(frozen=True)
class Site:
    """A station, as its newest soundings describe it."""

    station_id: str
    name: str
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    newest: datetime
    """The cycle of the newest ascent, or of the first hour of the newest model run."""
    observed_until: datetime | None
    """The time of the ascent in that cycle. Model fields carry on from there."""

    @classmethod
    def read(cls, database: Database, station_id: str, newest: datetime) -> Self:
        rows = read_view(database, "soundings", cycle=newest, stations=[station_id])
        observed = rows[rows["kind"] == "observed"]
        row: dict[str, Any] = tables.records(rows if observed.empty else observed)[-1]
        until = None if observed.empty else datetime.fromisoformat(row["valid_time"])
        return cls(station_id, wording.name(row), row["latitude"], row["longitude"], row["elevation_m"], newest, until)


@dataclass(frozen=True)
class SiteColumn:
    """The turbulence above a station at one time, and where it comes from."""

    valid_time: datetime
    source: str | None
    model: str | None
    run_time: datetime | None
    headline: StationHeadline
    sounding: dict[str, Any] | None = None
    """The row of `soundings`, if the column is a sounding."""
    field_levels: pd.DataFrame | None = None
    """The EDR and its parts at each flight level, if the column is read from a model field."""

    @property
    def observed(self) -> bool:
        return self.model is None

    @property
    def run(self) -> str:
        """The model and its run, or the word for an ascent."""
        if self.observed:
            return "observed"
        run = f"run {self.run_time:%d %b %HZ}" if self.run_time else "unknown run"
        return f"{self.model} {'forecast' if self.sounding else 'forecast field'}, {run}"

    @property
    def lead(self) -> str:
        return f"{(self.valid_time - self.run_time).total_seconds() / 3600:+g} h" if self.run_time else ""

    @property
    def origin(self) -> str:
        """The source, the run and the lead, in words."""
        return f"{self.run} {self.lead}".rstrip() + f" ({self.source or 'unknown source'})"


def read_columns(
    database: Database, site: Site, start: datetime, end: datetime, aircraft: Aircraft
) -> list[SiteColumn]:
    """Return the columns that are valid in a period, in order of time.

    At one time the ascent comes first, then the newest run, and of one run the station's own sounding before a field.
    """
    found = [*_soundings(database, site, start, end, aircraft), *_fields(database, site, start, end, aircraft)]
    return sorted(
        found, key=lambda one: (one.valid_time, not one.observed, -(one.run_time or one.valid_time).timestamp())
    )


def nearest_times(database: Database, site: Site, time: datetime) -> tuple[datetime | None, datetime | None]:
    """Return the nearest earlier and later times at which the station has a column."""
    earlier, later = neighbouring_times(database, time, site.station_id)
    rows = _field_rows(database, site, earlier, later)
    before, after = rows[rows["valid_time"] < time][::-1], rows[rows["valid_time"] > time]
    return (
        next((row["valid_time"] for row, _ in _covering(before, site)), earlier),
        next((row["valid_time"] for row, _ in _covering(after, site)), later),
    )


def _soundings(
    database: Database, site: Site, start: datetime, end: datetime, aircraft: Aircraft
) -> Iterator[SiteColumn]:
    levels, soundings = (
        read_view(database, view, stations=[site.station_id], start=start, end=end)
        for view in ("latest_guidance", "soundings")
    )
    if levels.empty:
        return
    headlines = station_headlines(levels, aircraft)
    rows: list[dict[str, Any]] = tables.records(soundings[soundings["sounding_id"].isin(levels["sounding_id"])])
    for row in rows:
        valid, run = (row[name] and datetime.fromisoformat(row[name]) for name in ("valid_time", "run_time"))
        yield SiteColumn(valid, row["source"], row["model"], run, headlines[row["sounding_id"]], sounding=row)


def _fields(database: Database, site: Site, start: datetime, end: datetime, aircraft: Aircraft) -> Iterator[SiteColumn]:
    best = []
    for _, rows in _field_rows(database, site, start, end).groupby("valid_time"):
        if found := next(_covering(grids.rank_fields(rows, rows["valid_time"].iloc[0]), site), None):
            best.append(found)
    if not best:
        return
    numbered = pd.concat([levels.assign(sounding_id=number) for number, (_, levels) in enumerate(best)])
    headlines = station_headlines(numbered, aircraft)
    for number, (row, levels) in enumerate(best):
        source = None if pd.isna(row["source"]) else row["source"]
        yield SiteColumn(
            row["valid_time"], source, row["model"], row["run_time"], headlines[number], field_levels=levels
        )


def _field_rows(database: Database, site: Site, start: datetime | None, end: datetime | None) -> pd.DataFrame:
    rows = grids.fields(database, start, end)
    return rows[rows["valid_time"] > site.observed_until] if site.observed_until else rows


def _covering(rows: pd.DataFrame, site: Site) -> Iterator[tuple[dict[Any, Any], pd.DataFrame]]:
    """Yield each field that can be read and that has values above the station, with those values."""
    if site.latitude is None or site.longitude is None:
        return
    for row in rows[(rows["south"] <= site.latitude) & (site.latitude <= rows["north"])].to_dict("records"):
        try:
            levels = _field_levels(row["path"], row["stored_at"], site.latitude, site.longitude)
        except DatabaseError as error:
            _log.warning("%s", error)
            continue
        if levels["edr"].notna().any():
            yield row, levels


# `stored_at` is only part of the cache key, so that a replaced field is read again.
@lru_cache(maxsize=_CACHED_FIELD_COLUMNS)
def _field_levels(path: str, stored_at: datetime, latitude: float, longitude: float) -> pd.DataFrame:
    """Return the field's nearest column as rows of `cat_guidance`, without the levels that are below the ground."""
    with grids.open_field(path) as field:
        own = FieldColumn.read(field, latitude, longitude)
    column = own.on_levels(np.arange(_STEP_FL, own.flight_levels.max() + 1, _STEP_FL))
    levels = typed_frame(views.COLUMNS["cat_guidance"], []).reindex(range(len(column.flight_levels)))
    levels = levels.assign(
        flight_level=column.flight_levels, **column.values, cause=column.causes, confidence=CONFIDENCE
    )
    return levels[~column.below_ground]
