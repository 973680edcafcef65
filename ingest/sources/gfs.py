"""Soundings and whole fields from NOAA's GFS. Of each forecast hour's 540 MB file, only the needed part is fetched."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime
from http import HTTPStatus
from typing import Annotated

from pydantic import AfterValidator

from sondecast.ingest.errors import ReadError
from sondecast.ingest.sources.base import Source
from sondecast.ingest.sources.grib_ranges import IndexEntry
from sondecast.ingest.sources.model_files import (
    COLUMN_TOP_HPA,
    GRID_LEADS_H,
    GRID_TOP_HPA,
    SITE_LEADS_H,
    GridLeads,
    ModelFiles,
    ModelFileSettings,
    PathTemplate,
    SiteLeads,
    check_listed,
    on_levels,
)
from sondecast.ingest.sources.replies import ByteRange, NoData, Reply, SourceError
from sondecast.ingest.sources.settings import BaseUrl, DueAfter, Interval

_REQUIRED = {"HGT", "TMP", "UGRD", "VGRD"}
_FLUXES = {"SHTFL", "LHTFL"}
_NEAR_GROUND = {
    "surface": {"PRES", "HGT", "TMP", "FRICV", "HPBL", "SFCR", "LAND", "ICEC", "WEASD", *_FLUXES},
    "2 m above ground": {"TMP", "DPT"},
    "10 m above ground": {"UGRD", "VGRD"},
}
_GRID_ALOFT = {*_REQUIRED, "SPFH"}  # the humidity is for convection
_GRID_SURFACE = {"PRES", "HGT", "CPRAT", "CAPE"}
_LINE = re.compile(r"\d+(?:\.\d+)?:(\d{1,12}):d=(\d{10}):([^:]+):([^:]+):([^:]+):.*")
_MEAN = re.compile(r"(\d+)-(\d+) hour ave")

_ATMOS_SINCE = date(2021, 3, 23)  # when the files moved into the folder "atmos"
_LAST_HOURLY_H = 120
_THROTTLED_S = 60.0  # NOMADS counts requests by the minute
_LAST_H = 384
_FIRST_DUE_MIN, _LAST_DUE_MIN = 215, 340  # hour 6 comes after about 3 h 36 min, and hour 384 after 5 h 35 min
_DUE_STEP_MIN = 5  # so that one try serves several leads


def _check_leads(leads_h: list[int]) -> list[int]:
    if absent := [lead_h for lead_h in leads_h if lead_h > _LAST_HOURLY_H and lead_h % 3]:
        raise ValueError(f"GFS has no hour {absent[0]}: after {_LAST_HOURLY_H} it has every third")
    return leads_h


class GfsSettings(ModelFileSettings):
    base_url: BaseUrl = "https://noaa-gfs-bdp-pds.s3.amazonaws.com"
    path: PathTemplate = "/gfs.{run:%Y%m%d/%H}/atmos/gfs.t{run:%H}z.pgrb2.0p25.f{lead:03d}"
    min_interval_s: Interval = 0.5  # within the 120 requests a minute of NOMADS, should that be the address
    due_after_min: DueAfter = _LAST_DUE_MIN
    leads_h: Annotated[SiteLeads, AfterValidator(_check_leads)] = SITE_LEADS_H
    grid_leads_h: Annotated[GridLeads, AfterValidator(_check_leads)] = GRID_LEADS_H

    def pause_s(self, reply: Reply, now: datetime) -> float:
        """Return a minute after status 302, which is how NOMADS answers too many requests."""
        return _THROTTLED_S if reply.status == HTTPStatus.FOUND else 0.0

    def lead_due_at(self, run: datetime, lead_h: int) -> datetime:
        """Return when the file of one lead is due. The files appear in the order of their leads, at an even pace."""
        minutes = _FIRST_DUE_MIN + (_LAST_DUE_MIN - _FIRST_DUE_MIN) * lead_h / _LAST_H
        return self.due_at(run, math.ceil(minutes / _DUE_STEP_MIN) * _DUE_STEP_MIN)


def read_index(body: bytes) -> list[IndexEntry]:
    """Return the entries of an index in file order. Fields in one GRIB message have the same byte range."""
    rows = []
    for number, line in enumerate(body.decode(errors="replace").strip().splitlines(), start=1):
        if not (row := _LINE.fullmatch(line)):
            raise ReadError(f"index, line {number}: not a whole line of a GRIB index")
        rows.append(row)
    starts = sorted({int(row[1]) for row in rows})
    stops = dict(zip(starts, [*starts[1:], None], strict=False))
    entries = [IndexEntry(ByteRange(int(row[1]), stops[int(row[1])]), row[2], row[3], row[4], row[5]) for row in rows]
    if missing := _REQUIRED - {entry.name for entry in on_levels(entries, _REQUIRED, COLUMN_TOP_HPA)}:
        raise ReadError(f"index: it lists no {', '.join(sorted(missing))} on pressure levels")
    return entries


def column_entries(entries: Sequence[IndexEntry]) -> list[IndexEntry]:
    """Choose the fields that a sounding needs."""
    near_ground = [entry for entry in entries if entry.name in _NEAR_GROUND.get(entry.level, ())]
    return on_levels(entries, {*_REQUIRED, "RH"}, COLUMN_TOP_HPA) + near_ground


def grid_entries(entries: Sequence[IndexEntry]) -> list[IndexEntry]:
    """Choose the fields that the analysis of a grid needs. Of the two rain rates, it takes that of the moment."""
    chosen = on_levels(entries, _GRID_ALOFT, GRID_TOP_HPA)
    chosen += [e for e in entries if e.level == "surface" and e.name in _GRID_SURFACE and not _MEAN.match(e.time)]
    check_listed(chosen, _REQUIRED, {"PRES", "HGT"})
    return chosen


def flux_hours(entries: Sequence[IndexEntry]) -> int:
    """Return the number of hours over which the heat flux is averaged."""
    periods = (_MEAN.match(entry.time) for entry in entries if entry.name in _FLUXES)
    return max((int(period[2]) - int(period[1]) for period in periods if period), default=0)


class _GfsFiles(ModelFiles):
    model = "gfs"
    parse_index = staticmethod(read_index)
    for_columns = staticmethod(column_entries)
    for_grid = staticmethod(grid_entries)

    def path(self, lead_h: int) -> str:
        run = self.query.cycle
        path = self.settings.path.format(run=run, lead=lead_h, stream="")
        return path if run.date() >= _ATMOS_SINCE else path.replace("/atmos/", "/")

    def index_path(self, lead_h: int) -> str:
        return f"{self.path(lead_h)}.idx"

    def add_other_leads(
        self, lead_h: int, entries: Sequence[IndexEntry], columns: list[bytes], grid: list[bytes]
    ) -> str:
        """Add the previous step's heat fluxes to the columns.

        GFS averages fluxes over up to six hours. From two such means, the reader works out the flux of the last step.
        """
        step_h = 1 if lead_h <= _LAST_HOURLY_H else 3
        if columns and flux_hours(entries) > step_h:
            earlier_h = lead_h - step_h
            try:
                fluxes = [e for e in self.index(earlier_h) if e.name in _FLUXES and e.level == "surface"]
                columns += next(self.messages(earlier_h, fluxes))
            except (NoData, SourceError):
                return f"hour {lead_h} has no heat flux of its last step, as hour {earlier_h} could not be fetched"
        return ""


GFS = Source(
    "gfs",
    "model",
    GfsSettings,
    _GfsFiles.plan,
    description="NOAA's GFS model: any place, and whole fields.",
    needs_positions=True,
    extra="eccodes",
    probe=_GfsFiles.probe,
)
