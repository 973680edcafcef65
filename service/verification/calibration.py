"""Refitting the EDR mapping from stored history, and the result as a table and as settings."""

import re
import tomllib
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from sondecast.db import Database, climatology
from sondecast.models.cat.edr import BAND_EDGES_FL, RESOLUTION_EDGES_M, SHAPE, Moments
from sondecast.models.science import MOMENT_RANGES, Edr
from sondecast.models.selection import Selection
from sondecast.service.errors import UserError

BANDS = (
    *(f"FL{low + 10:03d}-{high}" for low, high in pairwise((0, *BAND_EDGES_FL))),
    f"above FL{BAND_EDGES_FL[-1]}",
)
RESOLUTIONS = (
    *(f"{low}-{high} m" for low, high in pairwise((0, *RESOLUTION_EDGES_M))),
    f"over {RESOLUTION_EDGES_M[-1]} m",
)

_HEADER = "[science.edr]\n"
_OLD_MOMENTS = re.compile(rf"^[ \t]*({'|'.join(MOMENT_RANGES)})\s*=\s*\[[^\]]*\].*\n?", re.MULTILINE)


def gather(database: Database, selection: Selection) -> Moments:
    moments = Moments()
    for slabs in climatology.shear_history(database, selection):
        moments.add(slabs)
    return moments


def summary(moments: Moments, edr: Edr) -> pd.DataFrame:
    """A row for each cell: its sample, the moments that it now has, and whether they are new."""
    return pd.DataFrame(
        {
            "band": np.repeat(BANDS, SHAPE[1]),
            "resolution": np.tile(RESOLUTIONS, SHAPE[0]),
            "soundings": moments.soundings,
            "slabs": moments.slabs,
            "mean": edr.log_shear_mean,
            "sd": edr.log_shear_sd,
            "result": np.select(
                [moments.usable, moments.enough], ["fitted", "kept: implausible spread"], "kept: too few samples"
            ),
        }
    )


def to_toml(edr: Edr) -> str:
    lines = []
    for name in MOMENT_RANGES:
        lines.append(f"{name} = [  # wind levels {', '.join(RESOLUTIONS)} apart")
        for band, row in zip(BANDS, np.reshape(getattr(edr, name), SHAPE).tolist(), strict=True):
            lines.append(f"    {', '.join(map(str, row))},  # {band}")
        lines.append("]")
    return _HEADER + "\n".join(lines) + "\n"


def write(path: Path, edr: Edr) -> None:
    """Put the moments into a settings file, and leave whatever else it holds."""
    try:
        target = path.resolve()
        text = _merged(target.read_text(encoding="utf-8-sig") if target.exists() else "", edr)
        if text is None:
            raise UserError(f"{path} is not TOML that a [science.edr] table can be put into: name another file")
        # In place, so that a file with passwords keeps its owner and mode, and a mounted one can be written.
        target.write_text(text, encoding="utf-8")
    except OSError as error:
        raise UserError(f"{path} cannot be written: {error.strerror}. Name another file") from None
    except UnicodeDecodeError:
        raise UserError(f"{path} is not UTF-8 text: name another file") from None


def _merged(old: str, edr: Edr) -> str | None:
    """None unless the new text reads as the old with only the moments changed."""
    rest, table = _OLD_MOMENTS.sub("", old).rstrip("\n") + "\n", to_toml(edr)
    new = rest.replace(_HEADER, table, 1) if _HEADER in rest else f"{rest}\n{table}".lstrip("\n")
    try:
        written, wanted = tomllib.loads(new), tomllib.loads(old)
    except tomllib.TOMLDecodeError:
        return None
    wanted.setdefault("science", {}).setdefault("edr", {}).update(tomllib.loads(table)["science"]["edr"])
    return new if written == wanted else None
