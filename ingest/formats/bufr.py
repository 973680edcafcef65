"""WMO BUFR: TEMP and PILOT reports, bare or in bulletins, decoded by ecCodes."""

import re
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.errors import NoSoundings
from sondecast.ingest.formats.binary.bufr_reports import BufrReport, reports
from sondecast.ingest.formats.binary.isolation import LibraryFailure, isolated
from sondecast.ingest.formats.binary.native_worker import decode_bufr
from sondecast.ingest.formats.binary.netcdf_file import is_netcdf
from sondecast.ingest.formats.format import BINARY, Format
from sondecast.models.errors import SondecastError, require
from sondecast.models.soundings import HEADER, LEVELS, Soundings

_START = re.compile(rb"BUFR(...)[\x02-\x04]", re.DOTALL)
_END = b"7777"
_LONGEST_BYTES = 2**24
_HELD_LEVELS = 2_000_000
"""Parts of one ascent are joined if they lie within about this many levels of each other."""

_DAMAGED = "is cut off or damaged"
_NO_TABLES = "is damaged, or needs tables that ecCodes lacks"


def recognises(document: Document) -> bool:
    return _START.search(document.head) is not None and not is_netcdf(document)


def parse(document: Document) -> Iterator[Soundings]:
    if find_spec("eccodes") is None:
        _require_eccodes(document)
    held: list[BufrReport] = []
    faults: list[str] = []
    levels, found = 0, False
    for number, message in enumerate(_messages(document), 1):
        try:
            if message is None:
                faults.append(f"message {number} {_DAMAGED}")
            elif decoded := isolated(decode_bufr, message):
                new = list(reports(decoded))
                held += new
                levels += sum(len(report.levels["surface"]) for report in new)
        except LibraryFailure as failure:
            if str(failure) in ("ImportError", "ModuleNotFoundError", "RuntimeError"):
                _require_eccodes(document)
            faults.append(f"message {number} {_NO_TABLES}")
        except ValueError:
            faults.append(f"message {number} is damaged, or laid out in a way that cannot be followed")
        if levels > _HELD_LEVELS:
            yield _batch(held)
            held, levels, found = [], 0, True
    if held:
        yield _batch(held)
    elif faults and not found:
        raise document.error(f"BUFR {faults[0]}. Fetch or copy it again.")
    elif not found:
        raise NoSoundings(f"{document.name}: is BUFR, but holds no TEMP or PILOT report.")
    if faults:
        yield Soundings.build([0] * len(faults), {}, source="bufr", reject_reason=[f"BUFR {fault}" for fault in faults])


def _require_eccodes(document: Document) -> None:
    try:
        require("eccodes", "eccodes")
    except (SondecastError, RuntimeError) as error:  # the latter if the bindings cannot find their C library
        raise document.error(f"is BUFR: {error}") from None


def _messages(document: Document) -> Iterator[bytes | None]:
    """Each message without its envelope, or None for one that is not whole."""
    chunks, held, at, more = document.chunks(), b"", 0, True
    in_wreck = False
    while True:
        while more and len(held) - at < 2 * _LONGEST_BYTES:
            chunk = next(chunks, b"")
            held, at, more = held[at:] + chunk, 0, bool(chunk)
        start = _START.search(held, at, at + _LONGEST_BYTES)
        stop = start.start() if start else at + _LONGEST_BYTES - 8
        # Envelopes are text, so binary data with a start or an end mark is a message that has lost its other parts.
        if not in_wreck and re.search(rb"\x00.*7777|BUFR(\x00|$)", held[at:stop][-4096:], re.DOTALL):
            yield None
        if not start:
            if stop >= len(held):
                return
            at = stop
            continue
        end = stop + int.from_bytes(start[1])
        in_wreck = end <= start.end() or held[end - len(_END) : end] != _END
        yield None if in_wreck else held[stop:end]
        at = start.end() if in_wreck else end


def _batch(held: list[BufrReport]) -> Soundings:
    """A balloon's fall is a sounding only where there is nothing else."""
    ascents: dict[object, list[BufrReport]] = {}
    for report in [report for report in held if not report.after_burst] or held:
        header = report.header
        place = header["station_id"] or str((header["latitude"], header["longitude"]))
        time = header.get("valid_time", header.get("release_time"))
        known = time is not None and place != "(nan, nan)"
        ascents.setdefault((place, time) if known else len(ascents), []).append(report)
    whole = [_joined(parts) for parts in ascents.values()]
    columns = {key for report in whole for key in report.header}
    return Soundings.build(
        [len(report.levels["surface"]) for report in whole],
        {name: np.concatenate([report.levels[name] for report in whole]) for name in LEVELS if name in whole[0].levels},
        source="bufr",
        **{key: [report.header.get(key, HEADER[key]) for report in whole] for key in columns},
    )


def _joined(parts: list[BufrReport]) -> BufrReport:
    """Where parts repeat a level, the latest correction, then the fullest part, has the say."""
    if len(parts) == 1:
        return parts[0]
    first, *rest = sorted(parts, key=lambda part: (part.correction, len(part.levels["surface"])))[::-1]
    header, levels = dict(first.header), first.levels
    for part in rest:
        # Heights are negated so that none is mistaken for a pressure.
        old, new = (
            np.where(np.isnan(p := each["pressure_hpa"]), -each["height_m"], p) for each in (levels, part.levels)
        )
        repeated = {name: np.isin(new, old[~np.isnan(values)]) for name, values in levels.items()}
        adds = np.any([~repeated[name] & ~np.isnan(part.levels[name]) for name in levels], axis=0)
        for name in levels.keys() - {"pressure_hpa", "height_m", "surface"}:
            part.levels[name][repeated[name]] = np.nan
        levels = {name: np.concatenate([values, part.levels[name][adds]]) for name, values in levels.items()}
        header["removed_by_source"] += part.header["removed_by_source"] if adds.any() else 0
        header |= {key: value for key, value in part.header.items() if _blank(header.get(key, ""))}
    return BufrReport(header, levels)


def _blank(value: object) -> bool:
    return value == "" if isinstance(value, str) else isinstance(value, float) and bool(np.isnan(value))


FORMAT = Format("BUFR", recognises, parse, BINARY)
