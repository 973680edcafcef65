"""Small made-up model runs, laid out on the replay server as GFS and ECMWF publish theirs."""

import json
from functools import cache
from itertools import accumulate

import numpy as np

from support import grib
from support.replay import Reply

LATITUDES = tuple(np.arange(90.0, -91, -5))
LEVELS_HPA = (1000, 850, 500, 300, 250, 200, 100)
_ECMWF_NAMES = {"HGT": "gh", "TMP": "t", "UGRD": "u", "VGRD": "v", "PRES": "sp", "GP": "z"}


@cache
def messages(source, run, lead_h):
    """A standard atmosphere with a meandering jet that moves east, over ground 300 m high."""
    longitudes = tuple(np.arange(0.0, 360, 5) - (180 if source == "ecmwf" else 0))
    north, east = np.meshgrid(LATITUDES, np.radians(longitudes), indexing="ij")
    jet = np.exp(-(((north - 42 - 6 * np.sin(5 * east - lead_h / 6)) / 8) ** 2))
    fields = {key: value for key, value in grib.gfs_fields(LEVELS_HPA).items() if key[0] in _ECMWF_NAMES}
    fields = {key: value for key, value in fields.items() if "above" not in key[1] and key != ("TMP", "surface")}
    for level in LEVELS_HPA:
        fields["UGRD", f"{level} mb"] = 5 + 70 * jet * np.exp(-(((level - 250) / 120) ** 2))
    if source == "ecmwf":
        orography = fields.pop(("HGT", "surface"))
        fields |= {} if lead_h else {("GP", "surface"): 9.80665 * orography}
    return grib.gfs_messages(fields, run=run, lead_h=lead_h, latitudes=LATITUDES, longitudes=longitudes)


def path(source, run, lead_h):
    if source == "gfs":
        return f"/gfs/gfs.{run:%Y%m%d/%H}/atmos/gfs.t{run:%H}z.pgrb2.0p25.f{lead_h:03d}"
    return f"/ecmwf/{run:%Y%m%d/%H}z/ifs/0p25/oper/{run:%Y%m%d%H}0000-{lead_h}h-oper-fc.grib2"


def index(source, run, lead_h, listed):
    lines = []
    starts = accumulate(map(len, listed.values()), initial=0)
    for number, (((name, level), message), start) in enumerate(zip(listed.items(), starts, strict=False), start=1):
        row = {"date": f"{run:%Y%m%d}", "time": f"{run:%H%M}", "step": str(lead_h), "param": _ECMWF_NAMES[name]}
        row |= {"levtype": "sfc"} if level == "surface" else {"levtype": "pl", "levelist": level.split()[0]}
        row |= {"_offset": start, "_length": len(message)}
        of_gfs = f"{number}:{start}:d={run:%Y%m%d%H}:{name}:{level}:{lead_h} hour fcst:"
        lines.append(of_gfs if source == "gfs" else json.dumps(row))
    return "\n".join(lines).encode()


def stale_index(source, run, lead_h):
    """An index with two winds exchanged. They have the same size, so every range still holds whole messages."""
    listed = messages(source, run, lead_h)
    swap = {("UGRD", "250 mb"): ("UGRD", "850 mb"), ("UGRD", "850 mb"): ("UGRD", "250 mb")}
    return index(source, run, lead_h, {swap.get(key, key): message for key, message in listed.items()})


def offer(replay, source, run, lead_h, *, before=(), indexes_before=()):
    listed, file = messages(source, run, lead_h), path(source, run, lead_h)
    replay.on(file, *before, Reply(b"".join(listed.values()), ranges=True))
    beside = f"{file}.idx" if source == "gfs" else file.replace(".grib2", ".index")
    replay.on(beside, *indexes_before, index(source, run, lead_h, listed))


def downloads(replay, source, run, lead_h):
    """The ranges of a lead's file that were asked for."""
    return [seen.headers["Range"] for seen in replay.log if seen.path == path(source, run, lead_h)]
