"""Store each aircraft report once, beside the guidance that had been issued before it."""

from datetime import timedelta
from typing import Any, NamedTuple

import pandas as pd
import sqlalchemy as sa

from sondecast.db import bulk, schema, scores
from sondecast.db.database import Database, lock_reports
from sondecast.db.matching import issued_guidance
from sondecast.models.skill import REPORT_COLUMNS

_TABLE = schema.reports
_KEYS = ["place_key", "fix_key"]
_MINUTE = timedelta(minutes=1)


class StoredReports(NamedTuple):
    """The numbers of reported layers that were new, that were stored already, and that were new and had guidance."""

    new: int
    known: int
    matched: int


def store_reports(database: Database, observations: pd.DataFrame, provider: str) -> StoredReports:
    """Store the reports that are new, each beside its guidance. A correction replaces the report that it corrects.

    `observations` has one row for each reported layer, with `time` (UTC), `latitude`, `longitude`, `level_ft` and
    `intensity` (0 to 8). It may also have `aircraft`, `text`, `fix` (the /OV group), `report_level_ft` and `corrected`.
    """
    if observations.empty:
        return StoredReports(0, 0, 0)
    reports = _with_keys(observations).assign(provider=provider)
    with database.reading() as connection:
        reports, _ = _compare(connection, reports)
    # Matching reads files, so it is done before the lock is taken, and the comparison is then repeated.
    guidance = issued_guidance(database, reports)
    with database.writing() as connection:
        lock_reports(connection)
        reports, corrected = _compare(connection, reports)
        last_id = connection.scalar(sa.select(sa.func.max(_TABLE.c.report_id))) or 0
        for some in bulk.chunks(corrected):
            for table in (schema.report_guidance, _TABLE):
                connection.execute(table.delete().where(table.c.report_id.in_(some)))
        ids = pd.Series(range(last_id + 1, last_id + 1 + len(reports)), reports.index)
        guidance = guidance[guidance["report"].isin(reports.index)]
        guidance = guidance.assign(
            report_id=guidance["report"].map(ids), position=guidance.groupby("report").cumcount()
        )
        bulk.insert(connection, _TABLE, reports.assign(report_id=ids))
        bulk.insert(connection, schema.report_guidance, guidance.drop(columns="report"))
        if len(guidance) or corrected:
            scores.reopen(connection, reports["valid_time"].min())
    return StoredReports(len(reports), len(observations) - len(reports), guidance["report"].nunique())


def _with_keys(observations: pd.DataFrame) -> pd.DataFrame:
    """Return the columns to store. Two reports are the same if they share either key.

    Both keys hold the minute, aircraft type and level. One adds the position, and the other the /OV group, because
    providers give one group different coordinates.
    """
    defaults: dict[str, Any] = {
        "aircraft": "",
        "text": "",
        "fix": "",
        "corrected": False,
        "report_level_ft": observations["level_ft"],
    }
    rows = observations.assign(**{name: value for name, value in defaults.items() if name not in observations})
    rows = rows.reset_index(drop=True)
    words = {name: rows[name].fillna("").map(schema.sanitise).astype("string") for name in ("aircraft", "text", "fix")}
    time = pd.to_datetime(rows["time"], utc=True).dt.as_unit("s")
    longitude = rows["longitude"].where(rows["longitude"] <= 180, rows["longitude"] - 360)

    def number(values: "pd.Series[float]") -> "pd.Series[str]":
        return values.astype(float).round(2).astype("string").fillna("")

    minute = time.dt.strftime("%Y%m%d%H%M").astype("string")
    flight = minute + " " + words["aircraft"] + " " + number(rows["report_level_ft"]) + " "
    rows = rows.assign(
        valid_time=time,
        longitude=longitude,
        intensity=rows["intensity"].astype(int),
        provider=None,
        place_key=flight + number(rows["latitude"]) + " " + number(longitude),
        fix_key=(flight + words["fix"]).where(words["fix"] != ""),
        **{name: words[name].where(words[name] != "") for name in ("aircraft", "text")},
    )
    return rows[[*REPORT_COLUMNS, *_KEYS, "corrected"]].drop_duplicates(["place_key", "level_ft"])


def _compare(connection: sa.Connection, reports: pd.DataFrame) -> tuple[pd.DataFrame, list[int]]:
    """Return the reports that are new or are new corrections, and the ids of the stored rows that those correct."""
    if reports.empty:
        return reports, []
    names, times = ["report_id", "corrected", *_KEYS], reports["valid_time"]
    query = sa.select(*(_TABLE.c[name] for name in names))
    query = query.where(_TABLE.c.valid_time.between(times.min() - _MINUTE, times.max() + _MINUTE))
    stored = pd.DataFrame([tuple(row) for row in connection.execute(query)], columns=names)
    known = _is_among(reports, stored)
    correction = reports["corrected"] & ~_is_among(reports, stored[stored["corrected"].astype(bool)])
    return reports[~known | correction], stored["report_id"][_is_among(stored, reports[correction])].tolist()


def _is_among(reports: pd.DataFrame, others: pd.DataFrame) -> "pd.Series[bool]":
    by_place, by_fix = (reports[key].isin(others[key].dropna()) for key in _KEYS)
    return by_place | by_fix
