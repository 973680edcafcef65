"""The index beside each GFS file, and which of its messages a column needs."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from sondecast.ingest.errors import ReadError
from sondecast.ingest.sources.ranges import ByteRange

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
