"""Find the guidance that had been issued before each aircraft report, from soundings and from forecast fields.

Guidance is issued when it is stored. If it is replaced or analysed again, it is issued anew, so nothing that was
computed after a report can be matched to that report.
"""

import logging
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import sqlalchemy as sa

from sondecast.db import bulk, grids, schema
from sondecast.db.database import Database, snapshot
from sondecast.db.errors import DatabaseError
from sondecast.db.field_files import VARIABLES
from sondecast.db.queries import typed_frame
from sondecast.models import geodesy, skill
from sondecast.models.arrays import Array
from sondecast.models.cat import edr
from sondecast.models.constants import EARTH_RADIUS_M
from sondecast.models.results import EDR_CLASSES, TABLES, categories

DISTANCE_KM = 100
LEVEL_FT = 1000
FORECAST_REACH = timedelta(minutes=90)
ASCENT_REACH = timedelta(hours=3)
"""An ascent arrives an hour or more after its valid time, so a shorter reach would leave it almost no reports."""

_log = logging.getLogger(__name__)

_SLAB_FT = 1000
_OF_SOUNDING = (*skill.PRODUCT, "run_time", "lead_h", "valid_time", "station_id", "latitude", "longitude")
_SIGNS = {name: one.sign for name, one in skill.PREDICTORS.items() if name in TABLES["cat_guidance"]} | {"coarse": 1}


def issued_guidance(database: Database, reports: pd.DataFrame) -> pd.DataFrame:
    """Return the `GUIDANCE_COLUMNS` for reports, with `report` holding the label of each one's row.

    A report gets one row for each source, model and range of leads: that of the newest run that has an EDR there.
    """
    with snapshot(database) as frozen:
        hours = reports.groupby(reports["valid_time"].dt.floor("h"))
        found = [part for _, of_hour in hours for part in _from_soundings(frozen, of_hour)]
        found += _from_fields(frozen, reports)
    if not found:
        return typed_frame({"report": int, **skill.GUIDANCE_COLUMNS}, [])
    rows = pd.concat(found, ignore_index=True).reindex(columns=["report", "apart", *skill.GUIDANCE_COLUMNS])
    rows = rows[rows["edr"].notna()]
    rows = rows.assign(leads=skill.lead_ranges(rows["lead_h"].to_numpy()), whole_km=rows["distance_km"].round())
    rows = rows.sort_values(["run_time", "whole_km", "apart"], ascending=[False, True, True], kind="stable")
    rows = rows.drop_duplicates(["report", *skill.PRODUCT, "leads"])
    classes = edr.classes(rows["edr"].to_numpy())["edr_class"]
    return rows.assign(
        newest=~rows.duplicated(["report", *skill.PRODUCT]),
        coarse=rows["coarse"].astype("boolean"),
        edr_class=pd.Categorical.from_codes(classes, dtype=categories(EDR_CLASSES)),
    )[["report", *skill.GUIDANCE_COLUMNS]]


def _from_soundings(database: Database, reports: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield every pair of a report and a nearby sounding that was issued before it, with the sounding's guidance."""
    times = reports["valid_time"]
    soundings = _soundings(database, times.min() - ASCENT_REACH, times.max() + ASCENT_REACH, issued_before=times.max())
    if soundings.empty:
        return
    aircraft, sites = (
        geodesy.vectors(rows["latitude"].to_numpy(), rows["longitude"].to_numpy()) for rows in (reports, soundings)
    )
    cosine = aircraft @ sites.T
    report, sounding = np.nonzero(cosine >= np.cos(1000 * DISTANCE_KM / EARTH_RADIUS_M))
    pairs = soundings.iloc[sounding].reset_index(drop=True)
    time = times.iloc[report].reset_index(drop=True)
    pairs = pairs.assign(
        report=reports.index[report],
        level_ft=reports["level_ft"].to_numpy()[report],
        apart=(pairs["guidance_time"] - time).abs(),
        distance_km=EARTH_RADIUS_M / 1000 * np.arccos(np.minimum(cosine[report, sounding], 1)),
    )
    in_reach = (pairs["apart"] <= FORECAST_REACH) | ((pairs["kind"] == "observed") & (pairs["apart"] <= ASCENT_REACH))
    pairs = pairs[in_reach & (pairs["issued_at"] < time)]
    if len(pairs):
        yield pairs.assign(**_roughest_slabs(database, pairs))


def _soundings(database: Database, start: datetime, end: datetime, issued_before: datetime) -> pd.DataFrame:
    """List the soundings that are valid in a period, with the time at which their results were stored."""
    table, inputs = schema.soundings.c, schema.inputs.c
    query = sa.select(table.sounding_id, inputs.stored_at, *(table[name] for name in _OF_SOUNDING)).where(
        table.valid_time.between(start, end), inputs.sounding_id == table.sounding_id, inputs.stored_at < issued_before
    )
    kinds = {"sounding_id": int, "issued_at": datetime} | {name: TABLES["soundings"][name] for name in _OF_SOUNDING}
    with database.reading() as connection:
        rows = connection.execute(query.order_by(table.sounding_id)).all()
    return typed_frame(kinds, rows).rename(columns={"valid_time": "guidance_time"})


def _roughest_slabs(database: Database, pairs: pd.DataFrame) -> dict[str, Array]:
    """Return each diagnostic's roughest value near each report's level, or NaN if any slab there lacks it."""
    table, key = schema.results["cat_guidance"].c, ["sounding_id", "flight_level"]
    query = sa.select(*(table[name] for name in (*key, *_SIGNS)))
    with database.reading() as connection:
        rows = [
            tuple(row)
            for ids in bulk.chunks(pairs["sounding_id"].unique().tolist())
            for row in connection.execute(query.where(table.sounding_id.in_(ids)))
        ]
    stored = pd.DataFrame(rows, columns=[*key, *_SIGNS], dtype=float).set_index(key)
    stored["bulk_richardson"] = skill.with_infinities(
        stored["bulk_richardson"].to_numpy(), stored["cat_probability_pct"].to_numpy()
    )
    steps = np.arange(-LEVEL_FT // _SLAB_FT, LEVEL_FT // _SLAB_FT + 1)
    levels = 10 * (np.floor(pairs["level_ft"].to_numpy() / _SLAB_FT + 0.5)[:, None] + steps)
    slabs = stored.reindex(pd.MultiIndex.from_arrays([pairs["sounding_id"].repeat(len(steps)), levels.ravel()]))
    roughest = {
        name: sign * np.max(sign * slabs[name].to_numpy().reshape(levels.shape), axis=1)
        for name, sign in _SIGNS.items()
    }
    return {name: np.where(np.isinf(values), np.nan, values) for name, values in roughest.items()}


def _from_fields(database: Database, reports: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield each field's guidance for the reports that came after it was issued. The finest grid comes first."""
    if reports.empty:
        return
    times = reports["valid_time"]
    fields = grids.fields(database, times.min() - FORECAST_REACH, times.max() + FORECAST_REACH)
    for field in fields.sort_values("spacing_km", kind="stable").to_dict("records"):
        apart = (times - field["valid_time"]).abs()
        near = reports[(apart <= FORECAST_REACH) & (times > field["stored_at"])]
        if near.empty:
            continue
        try:
            values = _roughest_levels(field["path"], near)
        except DatabaseError as error:
            _log.warning("%s", error)
            continue
        yield pd.DataFrame(values).assign(
            report=near.index,
            apart=apart[near.index].array,
            kind="grid",
            guidance_time=field["valid_time"],
            issued_at=field["stored_at"],
            **{name: field[name] for name in ("source", "model", "run_time", "lead_h")},
        )


def _roughest_levels(path: str, reports: pd.DataFrame) -> dict[str, Array]:
    """Return each variable's greatest value near each report's level, or NaN if any level there lacks it."""
    with grids.open_field(path) as field:
        columns = field.at(reports["latitude"].to_numpy(), reports["longitude"].to_numpy())
        near = np.abs(100 * field.flight_levels[:, None] - reports["level_ft"].to_numpy()) <= LEVEL_FT
    greatest = {name: np.max(columns[name], axis=0, where=near, initial=-np.inf) for name in VARIABLES}
    return {name: np.where(near.any(axis=0), values, np.nan) for name, values in greatest.items()}
