"""NOAA's Global Forecast System: of each lead's 540 MB file, only the fields that a column needs."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, NamedTuple

import numpy as np

from sondecast.ingest.errors import ReadError
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.reading import raw_batches
from sondecast.ingest.sources.base import Columns, ModelProvider, Part, WantedRun, check_run
from sondecast.ingest.sources.client import Client, is_not_found
from sondecast.ingest.sources.errors import NoData, SourceError
from sondecast.ingest.sources.settings import GFS_LAST_HOURLY_H, GfsSettings
from sondecast.ingest.sources.transport import ByteRange, merged
from sondecast.models.soundings import Soundings

# The index beside each GFS file, and which of its messages a column needs.


_TOP_HPA = 50  # the first level but one above FL600
_ON_LEVELS = {"HGT", "TMP", "RH", "UGRD", "VGRD"}
_FLUXES = {"SHTFL", "LHTFL"}
_NEAR_GROUND = {
    "surface": {"PRES", "HGT", "TMP", "FRICV", "HPBL", "SFCR", "LAND", "ICEC", "WEASD", *_FLUXES},
    "2 m above ground": {"TMP", "DPT"},
    "10 m above ground": {"UGRD", "VGRD"},
}
_LINE = re.compile(r"\d+(?:\.\d+)?:(\d{1,12}):d=(\d{10}):([^:]+):([^:]+):([^:]+):.*")


class Entry(NamedTuple):
    span: ByteRange
    run: str  # YYYYMMDDHH
    name: str
    level: str
    time: str


def read_index(body: bytes) -> list[Entry]:
    """The entries in the file's order. Fields that share a message, as winds may, share a span."""
    rows = []
    for number, line in enumerate(body.decode(errors="replace").strip().splitlines(), start=1):
        if not (row := _LINE.fullmatch(line)):
            raise ReadError(f"index, line {number}: not a whole line of a GRIB index")
        rows.append(row)
    starts = sorted({int(row[1]) for row in rows})
    stops = dict(zip(starts, [*starts[1:], None], strict=False))
    entries = [Entry(ByteRange(int(row[1]), stops[int(row[1])]), row[2], row[3], row[4], row[5]) for row in rows]
    if lacking := {"HGT", "TMP", "UGRD", "VGRD"} - {entry.name for entry in entries if _is_level(entry)}:
        raise ReadError(f"index: it lists no {', '.join(sorted(lacking))} on pressure levels")
    return entries


def column_spans(entries: Sequence[Entry]) -> list[ByteRange]:
    """One span for each message that is needed."""
    return sorted(
        {e.span for e in entries if e.name in (_ON_LEVELS if _is_level(e) else _NEAR_GROUND.get(e.level, ()))}
    )


def flux_spans(entries: Sequence[Entry]) -> list[ByteRange]:
    return sorted({entry.span for entry in entries if entry.name in _FLUXES and entry.level == "surface"})


def flux_hours(entries: Sequence[Entry]) -> int:
    """How many hours the heat flux is a mean over."""
    periods = (re.match(r"(\d+)-(\d+) hour ave", entry.time) for entry in entries if entry.name in _FLUXES)
    return max((int(period[2]) - int(period[1]) for period in periods if period), default=0)


def _is_level(entry: Entry) -> bool:
    level = re.fullmatch(r"(\d+) mb", entry.level)
    return level is not None and int(level[1]) >= _TOP_HPA


_ATMOS_SINCE = date(2021, 3, 23)
_GRIB_HEADER_BYTES = 16


def _plan(settings: GfsSettings, wanted: WantedRun) -> list[Part]:
    leads_h = settings.leads_h if wanted.sites else []
    return [Part(f"hour {lead_h}", list(wanted.sites), partial(_columns, wanted, lead_h)) for lead_h in leads_h]


def _path(run: datetime, lead_h: int) -> str:
    folder = "/atmos" if run.date() >= _ATMOS_SINCE else ""
    return f"/gfs.{run:%Y%m%d/%H}{folder}/gfs.t{run:%H}z.pgrb2.0p25.f{lead_h:03d}"


def _columns(wanted: WantedRun, lead_h: int, client: Client) -> Columns:
    path = _path(wanted.cycle, lead_h)
    entries = _index(client, path, wanted)
    with TemporaryDirectory(prefix="sondecast-") as folder:
        file = Path(folder, "fields.grib2")
        with file.open("wb") as sink:
            _download(client, path, column_spans(entries), sink)
            note = _add_earlier_fluxes(client, wanted, lead_h, flux_hours(entries), sink)
        hints = ReadOptions(sites=list(wanted.sites.values()))
        soundings = Soundings.concat(list(raw_batches(file, name="reply", options=hints)))
    check_run(soundings.column("run_time"), wanted)
    times = soundings.column("valid_time")
    if (others := times[~np.isnat(times) & (times != wanted.run + np.timedelta64(lead_h, "h"))]).size:
        raise SourceError(f"the reply is for {others[0].astype('datetime64[m]')}Z, so it was not stored")
    return Columns(soundings.assign(model="gfs"), note=note)


def _add_earlier_fluxes(client: Client, wanted: WantedRun, lead_h: int, mean_h: int, sink: IO[bytes]) -> str:
    """Fluxes are means over up to six hours. With the step before, the reader can take out the last step alone.

    The column is worth having without them, so a failure is only noted.
    """
    step_h = 1 if lead_h <= GFS_LAST_HOURLY_H else 3
    if mean_h > step_h:
        path = _path(wanted.cycle, lead_h - step_h)
        try:
            _download(client, path, flux_spans(_index(client, path, wanted)), sink)
        except (NoData, SourceError):
            return f"hour {lead_h} has no heat flux of its last step, as hour {lead_h - step_h} could not be had"
    return ""


def _index(client: Client, path: str, wanted: WantedRun) -> list[Entry]:
    entries = client.get(f"{path}.idx", read_index, is_absent=is_not_found)
    if others := {entry.run for entry in entries} - {f"{wanted.cycle:%Y%m%d%H}"}:
        raise SourceError(f"the index is for the run of {min(others)}, so nothing was fetched")
    return entries


def _download(client: Client, path: str, messages: Sequence[ByteRange], sink: IO[bytes]) -> None:
    """A request for each stretch of neighbouring messages, unless the server answers with the whole file."""
    while messages:
        body, count = client.get_ranges(path, merged(messages), partial(_checked, messages))
        sink.write(body)
        messages = messages[count:]


def _checked(messages: Sequence[ByteRange], body: bytes, spans: Sequence[ByteRange]) -> tuple[bytes, int]:
    """The body and its number of messages, if it is the whole messages that the index puts in these spans."""
    end = spans[-1].stop
    expected = [message for message in messages if end is None or message.start < end]
    at = 0
    for start, stop in expected:
        size = int.from_bytes(body[at + 8 : at + _GRIB_HEADER_BYTES])
        whole = body.startswith(b"GRIB", at) and body[at + size - 4 : at + size] == b"7777"
        if not whole or (stop is not None and size != stop - start):
            raise ReadError(f"reply: there is no whole GRIB message at byte {start}, where the index has one")
        at += size
    return body[:at], len(expected)


GFS = ModelProvider("gfs", _plan, extra="eccodes")
