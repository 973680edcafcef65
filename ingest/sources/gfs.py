"""Model soundings from NOAA's GFS. Of each forecast hour's 540 MB file, only the needed fields are downloaded."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date, datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from sondecast.ingest.errors import ReadError
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.reading import raw_batches
from sondecast.ingest.sources.base import Download, FetchResult, Query, Source
from sondecast.ingest.sources.checks import REPLY, check_times
from sondecast.ingest.sources.replies import ByteRange, NoData, SourceError, is_not_found, join_ranges
from sondecast.ingest.sources.settings import BaseUrl, Deadline, DueAfter, Interval, Leads, SourceSettings
from sondecast.models.soundings import Soundings

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client

_TOP_HPA = 50  # the second level above FL600
_ON_LEVELS = {"HGT", "TMP", "RH", "UGRD", "VGRD"}
_FLUXES = {"SHTFL", "LHTFL"}
_NEAR_GROUND = {
    "surface": {"PRES", "HGT", "TMP", "FRICV", "HPBL", "SFCR", "LAND", "ICEC", "WEASD", *_FLUXES},
    "2 m above ground": {"TMP", "DPT"},
    "10 m above ground": {"UGRD", "VGRD"},
}
_LINE = re.compile(r"\d+(?:\.\d+)?:(\d{1,12}):d=(\d{10}):([^:]+):([^:]+):([^:]+):.*")


_ATMOS_SINCE = date(2021, 3, 23)  # when the files moved into the folder "atmos"
_GRIB_HEADER_BYTES = 16
_LAST_HOURLY_H = 120


def _check_leads(leads_h: list[int]) -> list[int]:
    if absent := [lead_h for lead_h in leads_h if lead_h > _LAST_HOURLY_H and lead_h % 3]:
        raise ValueError(f"GFS has no hour {absent[0]}: after {_LAST_HOURLY_H} it has every third")
    return leads_h


class GfsSettings(SourceSettings):
    base_url: BaseUrl = "https://noaa-gfs-bdp-pds.s3.amazonaws.com"
    min_interval_s: Interval = 0.5  # within the 120 requests a minute of NOMADS, should that be the address
    due_after_min: DueAfter = 340  # a run's last file comes after about 5 h 35 min
    deadline_s: Deadline = 900  # a server that ignores ranges sends the whole file
    max_reply_mb: float = Field(default=1000, gt=0, description="Largest reply that is accepted, in megabytes.")
    leads_h: Annotated[Leads, AfterValidator(_check_leads)] = Field(
        default=[0, 6, 12, 18, 24], min_length=1, description="Forecast hours to fetch."
    )


class IndexEntry(NamedTuple):
    """One line of the index that lies beside each GRIB file."""

    byte_range: ByteRange
    run: str  # YYYYMMDDHH
    name: str
    level: str
    time: str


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
    if missing := {"HGT", "TMP", "UGRD", "VGRD"} - {entry.name for entry in entries if _is_level(entry)}:
        raise ReadError(f"index: it lists no {', '.join(sorted(missing))} on pressure levels")
    return entries


def column_ranges(entries: Sequence[IndexEntry]) -> list[ByteRange]:
    """Return the byte range of each GRIB message that a sounding needs."""
    return sorted(
        {e.byte_range for e in entries if e.name in (_ON_LEVELS if _is_level(e) else _NEAR_GROUND.get(e.level, ()))}
    )


def flux_ranges(entries: Sequence[IndexEntry]) -> list[ByteRange]:
    return sorted({entry.byte_range for entry in entries if entry.name in _FLUXES and entry.level == "surface"})


def flux_hours(entries: Sequence[IndexEntry]) -> int:
    """Return the number of hours over which the heat flux is averaged."""
    periods = (re.match(r"(\d+)-(\d+) hour ave", entry.time) for entry in entries if entry.name in _FLUXES)
    return max((int(period[2]) - int(period[1]) for period in periods if period), default=0)


def _is_level(entry: IndexEntry) -> bool:
    level = re.fullmatch(r"(\d+) mb", entry.level)
    return level is not None and int(level[1]) >= _TOP_HPA


def _plan(settings: GfsSettings, query: Query, client: Client) -> list[Download]:
    leads_h = settings.leads_h if query.sites else []
    return [Download(f"hour {lead_h}", list(query.sites), partial(_get, client, query, lead_h)) for lead_h in leads_h]


def _path(run: datetime, lead_h: int) -> str:
    folder = "/atmos" if run.date() >= _ATMOS_SINCE else ""
    return f"/gfs.{run:%Y%m%d/%H}{folder}/gfs.t{run:%H}z.pgrb2.0p25.f{lead_h:03d}"


def _get(client: Client, query: Query, lead_h: int) -> FetchResult:
    path = _path(query.cycle, lead_h)
    entries = _index(client, path, query)
    with TemporaryDirectory(prefix="sondecast-") as folder:
        file = Path(folder, "fields.grib2")
        with file.open("wb") as output:
            _download(client, path, column_ranges(entries), output)
            note = _add_earlier_fluxes(client, query, lead_h, flux_hours(entries), output)
        options = ReadOptions(sites=list(query.sites.values()))
        soundings = Soundings.concat(list(raw_batches(file, name=REPLY, options=options)))
    check_times(soundings.column("run_time"), query.cycle64, "the run of ")
    check_times(soundings.column("valid_time"), query.cycle64 + np.timedelta64(lead_h, "h"))
    return FetchResult(soundings.assign(model="gfs"), note=note)


def _add_earlier_fluxes(client: Client, query: Query, lead_h: int, mean_h: int, output: IO[bytes]) -> str:
    """Download the previous step's heat fluxes too. Return a note for the operator if that fails.

    GFS averages fluxes over up to six hours. From two such means, the reader works out the flux of the last step.
    """
    step_h = 1 if lead_h <= _LAST_HOURLY_H else 3
    if mean_h > step_h:
        path = _path(query.cycle, lead_h - step_h)
        try:
            _download(client, path, flux_ranges(_index(client, path, query)), output)
        except (NoData, SourceError):
            return f"hour {lead_h} has no heat flux of its last step, as hour {lead_h - step_h} could not be fetched"
    return ""


def _index(client: Client, path: str, query: Query) -> list[IndexEntry]:
    entries = client.get(f"{path}.idx", read_index, is_absent=is_not_found)
    if others := {entry.run for entry in entries} - {f"{query.cycle:%Y%m%d%H}"}:
        raise SourceError(f"the index is for the run of {min(others)}, so nothing was fetched")
    return entries


def _download(client: Client, path: str, messages: Sequence[ByteRange], output: IO[bytes]) -> None:
    """Download GRIB messages, with one request for each group of adjacent messages."""
    while messages:
        body, count = client.get_ranges(path, join_ranges(messages), partial(_check_messages, messages))
        output.write(body)
        messages = messages[count:]


def _check_messages(messages: Sequence[ByteRange], body: bytes, ranges: Sequence[ByteRange]) -> tuple[bytes, int]:
    """Check that the body holds the complete messages that the index lists. Return them and their number."""
    end = ranges[-1].stop
    expected = [message for message in messages if end is None or message.start < end]
    at = 0
    for start, stop in expected:
        size = int.from_bytes(body[at + 8 : at + _GRIB_HEADER_BYTES])
        whole = body.startswith(b"GRIB", at) and body[at + size - 4 : at + size] == b"7777"
        if not whole or (stop is not None and size != stop - start):
            raise ReadError(f"reply: there is no whole GRIB message at byte {start}, where the index has one")
        at += size
    return body[:at], len(expected)


GFS = Source(
    "gfs",
    "model",
    GfsSettings,
    _plan,
    description="NOAA's GFS model: any place.",
    needs_positions=True,
    extra="eccodes",
)
