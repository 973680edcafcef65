"""Soundings and whole fields from the open data of ECMWF's IFS model (CC BY 4.0)."""

import json
from collections.abc import Sequence
from datetime import date
from functools import cached_property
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
from sondecast.ingest.sources.replies import ByteRange
from sondecast.ingest.sources.settings import BaseUrl, DueAfter, Interval

_NEAR_GROUND = {"sp", "z", "lsm", "skt", "2t", "2d", "10u", "10v"}
_ONE_STREAM_SINCE = date(2026, 5, 12)  # before that, the runs of 06 and 18 UTC were in the stream "scda"
_LAST_THREE_HOURLY_H = 144
_LAST_H = 360


def _check_leads(leads_h: list[int]) -> list[int]:
    for lead_h in leads_h:
        if lead_h > _LAST_H or lead_h % (3 if lead_h <= _LAST_THREE_HOURLY_H else 6):
            raise ValueError(
                f"ECMWF has no hour {lead_h}: it has every third to {_LAST_THREE_HOURLY_H}, "
                f"and every sixth to {_LAST_H}"
            )
    return leads_h


class EcmwfSettings(ModelFileSettings):
    base_url: BaseUrl = "https://data.ecmwf.int/forecasts"
    path: PathTemplate = "/{run:%Y%m%d/%H}z/ifs/0p25/{stream}/{run:%Y%m%d%H}0000-{lead}h-{stream}-fc.grib2"
    min_interval_s: Interval = 0.2
    due_after_min: DueAfter = 480  # a run appears after 7 to 9 hours
    leads_h: Annotated[SiteLeads, AfterValidator(_check_leads)] = SITE_LEADS_H
    grid_leads_h: Annotated[GridLeads, AfterValidator(_check_leads)] = GRID_LEADS_H


def read_index(body: bytes) -> list[IndexEntry]:
    """Return the entries of an index, which has one JSON object on each line."""
    entries = []
    for number, line in enumerate(body.strip().splitlines(), start=1):
        try:
            row = json.loads(line)
            start, size = int(row["_offset"]), int(row["_length"])
            level = {"pl": f"{row.get('levelist')} mb", "sfc": "surface"}.get(row["levtype"], str(row["levtype"]))
            run = f"{row['date']}{row['time'][:2]}"
            entries.append(IndexEntry(ByteRange(start, start + size), run, str(row["param"]), level, row["step"]))
        except (ValueError, KeyError, TypeError):
            raise ReadError(f"index, line {number}: not a whole line of a GRIB index") from None
    grid_entries(entries)  # A sounding needs these fields too.
    return entries


def column_entries(entries: Sequence[IndexEntry]) -> list[IndexEntry]:
    """Choose the fields that a sounding needs."""
    return on_levels(entries, {*_required(entries), "q"}, COLUMN_TOP_HPA) + _at_surface(entries, _NEAR_GROUND)


def grid_entries(entries: Sequence[IndexEntry]) -> list[IndexEntry]:
    """Choose the fields that the analysis of a grid needs. The open data has no rate of convective rain."""
    required = _required(entries)
    chosen = on_levels(entries, required, GRID_TOP_HPA) + _at_surface(entries, {"sp", "z"})
    check_listed(chosen, required, {"sp"})
    return chosen


def _required(entries: Sequence[IndexEntry]) -> set[str]:
    """Return the names that every level must have. IFS gives the height `gh`, and AIFS only the geopotential `z`."""
    return {"u", "v", "t", "gh" if any(entry.name == "gh" for entry in entries) else "z"}


def _at_surface(entries: Sequence[IndexEntry], names: set[str]) -> list[IndexEntry]:
    return [entry for entry in entries if entry.level == "surface" and entry.name in names]


class _EcmwfFiles(ModelFiles):
    model = "ecmwf"
    parse_index = staticmethod(read_index)
    for_columns = staticmethod(column_entries)
    for_grid = staticmethod(grid_entries)

    def path(self, lead_h: int) -> str:
        run = self.query.cycle
        stream = "scda" if run.hour % 12 and run.date() < _ONE_STREAM_SINCE else "oper"
        return self.settings.path.format(run=run, lead=lead_h, stream=stream)

    def index_path(self, lead_h: int) -> str:
        return f"{self.path(lead_h).removesuffix('.grib2')}.index"

    def add_other_leads(
        self, lead_h: int, entries: Sequence[IndexEntry], columns: list[bytes], grid: list[bytes]
    ) -> str:
        """Add the orography of hour 0 if the lead has none. If that download fails, the lead waits for another try."""
        if _at_surface(entries, {"z"}):
            return ""
        for messages in filter(None, (columns, grid)):
            messages += self._orography
        return "" if self._orography else "the run has no orography, so it has no mountain waves"

    @cached_property
    def _orography(self) -> list[bytes]:
        return next(self.messages(0, _at_surface(self.index(0, cache=False), {"z"})))


ECMWF = Source(
    "ecmwf",
    "model",
    EcmwfSettings,
    _EcmwfFiles.plan,
    description="ECMWF's IFS model: any place, and whole fields.",
    needs_positions=True,
    extra="eccodes",
    probe=_EcmwfFiles.probe,
)
