"""Choose the times that the map offers, and the soundings that it shows at each."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import pandas as pd
import sqlalchemy as sa

from sondecast.db import grids, schema
from sondecast.db.database import Database
from sondecast.db.queries import latest_cycle, latest_soundings, not_future
from sondecast.models.cycles import HALF_CYCLE
from sondecast.service.products.briefing import StationSummary, build_briefing
from sondecast.service.products.headline import Aircraft

_SLIDER = timedelta(days=-2), timedelta(days=16)
_SAME_HOUR = timedelta(minutes=30)
_FEW_STATIONS = 200


class MapTimes(NamedTuple):
    """The time shown, among the times for which something is stored."""

    time: datetime
    steps: list[datetime]
    """The stops of the slider, which include `time`."""
    earlier: datetime | None
    later: datetime | None
    opening: datetime | None
    """The time that is shown if none is chosen."""
    newest_cycle: datetime | None
    nearest_field: datetime | None


def timeline(database: Database, chosen: datetime | None, now: datetime) -> MapTimes | None:
    """Return the timeline around a chosen time, or around the opening time. It is None if there is neither."""
    fields, newest_cycle = grids.fields(database), latest_cycle(database)
    field_times = {time.to_pydatetime() for time in fields["valid_time"].unique()}
    opening = _opening(database, fields, field_times, newest_cycle, now)
    time = chosen or opening
    if time is None:
        return None
    # The slider keeps its stops while the visitor moves along it.
    anchor = opening if opening and _SLIDER[0] <= time - opening <= _SLIDER[1] else time
    start, end = anchor + _SLIDER[0], anchor + _SLIDER[1]
    times = field_times | _sounding_times(database, start, end) | _times_outside(database, start, end) | {time}
    return MapTimes(
        time,
        steps=sorted(one for one in times if start <= one <= end),
        earlier=max((one for one in times if one < time), default=None),
        later=min((one for one in times if one > time), default=None),
        opening=opening,
        newest_cycle=newest_cycle,
        nearest_field=min(field_times, key=lambda one: abs(one - time), default=None),
    )


def _opening(
    database: Database, fields: pd.DataFrame, field_times: set[datetime], cycle: datetime | None, now: datetime
) -> datetime | None:
    """Return the stored time nearest to now. If none is near, return the newest cycle or the newest run's start."""
    stored = field_times | _sounding_times(database, now - grids.REACH, now + grids.REACH)
    if near := [time for time in stored if abs(time - now) <= grids.REACH]:
        return min(near, key=lambda time: (abs(time - now), time))
    newest = [cycle] if cycle else []
    if len(fields):
        newest.append(fields["valid_time"][fields["run_time"] == fields["run_time"].max()].min().to_pydatetime())
    return max(newest, default=None)


def _sounding_times(database: Database, start: datetime, end: datetime) -> set[datetime]:
    """Return the cycles of the observations in a period, and the valid times of the model columns."""
    table = schema.soundings.c
    query = sa.select(table.cycle, table.valid_time, table.model).distinct()
    with database.reading() as connection:
        rows = connection.execute(query.where(table.cycle.between(start - HALF_CYCLE, end + HALF_CYCLE))).all()
    return {(row.cycle if row.model is None else row.valid_time).replace(tzinfo=UTC) for row in rows}


def _times_outside(database: Database, start: datetime, end: datetime) -> set[datetime]:
    """Return the nearest cycles before and after a period, which lead on across any gap."""
    cycle = schema.soundings.c.cycle
    queries = (
        sa.select(sa.func.max(cycle)).where(cycle < start),
        sa.select(sa.func.min(cycle)).where(cycle > end, not_future()),
    )
    with database.reading() as connection:
        return {time.replace(tzinfo=UTC) for time in map(connection.scalar, queries) if time}


def soundings_at(database: Database, time: datetime) -> pd.DataFrame:
    """Return the row of `soundings` that stands for each station at a time.

    A model column counts only at its own hour. An observation counts until the next 00 or 12 UTC, so a special launch
    is added to the main cycle and does not replace it.
    """
    main_cycle = time.replace(hour=time.hour // 12 * 12, minute=0, second=0, microsecond=0)
    rows = latest_soundings(database, main_cycle - HALF_CYCLE, time + HALF_CYCLE)
    observed, offset = rows["kind"] == "observed", (rows["valid_time"] - time).abs()
    rows = rows.assign(apart=(rows["cycle"] - time).abs().where(observed, offset), modelled=~observed, offset=offset)
    rows = rows[(observed & (rows["cycle"] <= time)) | (~observed & (offset <= _SAME_HOUR))]
    return rows.sort_values(["apart", "modelled", "offset"], kind="stable").drop_duplicates("station_id")


def summaries(
    database: Database, soundings: pd.DataFrame, base: int, top: int, aircraft: Aircraft
) -> list[StationSummary]:
    """Summarise these rows of `soundings` for a band of levels."""
    found: list[StationSummary] = []
    for _, rows in soundings.groupby("cycle"):
        cycle, ids = rows["cycle"].iloc[0].to_pydatetime(), set(rows["sounding_id"])
        stations = rows["station_id"] if len(rows) <= _FEW_STATIONS else ()
        briefing = build_briefing(database, cycle, stations, base=base, top=top, aircraft=aircraft)
        found += [one for one in briefing.stations if one["sounding_id"] in ids]
    return found
