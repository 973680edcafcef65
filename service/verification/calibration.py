"""Refit the mapping from shear to EDR on stored soundings, and write the result as settings."""

import tomllib
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit
from tomlkit.exceptions import TOMLKitError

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


def gather(database: Database, selection: Selection) -> Moments:
    """Compute the moments of ln shear from the selected soundings."""
    moments = Moments()
    for slabs in climatology.shear_history(database, selection):
        moments.add(slabs)
    return moments


def summary(moments: Moments, edr: Edr) -> pd.DataFrame:
    """Return one row per calibration cell, with its sample size, its moments and whether they were refitted."""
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


def to_toml(edr: Edr, existing: str = "") -> str:
    """Return a settings file that holds the moments. The other settings and comments of `existing` are kept."""
    document = tomlkit.parse(existing)
    section = document.setdefault("science", tomlkit.table(is_super_table=True)).setdefault("edr", tomlkit.table())
    for name in MOMENT_RANGES:
        values = tomlkit.array()
        values.add_line(comment=f"wind levels {', '.join(RESOLUTIONS)} apart")
        for band, row in zip(BANDS, np.reshape(getattr(edr, name), SHAPE).tolist(), strict=True):
            values.add_line(*row, comment=band)
        values.add_line(indent="")
        section[name] = values
    text = tomlkit.dumps(document)
    # With unusual dotted keys, tomlkit can write a new table where it takes in the settings that follow it.
    if tomllib.loads(text) != document.unwrap():
        raise ValueError("the moments cannot be added without changing other settings")
    return text


def write(path: Path, edr: Edr) -> None:
    """Write the moments to a settings file, and keep everything else that it holds."""
    try:
        text = to_toml(edr, path.read_text(encoding="utf-8-sig") if path.exists() else "")
        # Writing in place keeps the owner and mode of a file that holds passwords, and works on a mounted file.
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise UserError(f"{path} cannot be written: {error.strerror}. Name another file") from None
    except UnicodeDecodeError:
        raise UserError(f"{path} is not UTF-8 text: name another file") from None
    except (TOMLKitError, AttributeError, TypeError, ValueError):
        raise UserError(f"{path} is not a TOML file that can hold a [science.edr] table: name another file") from None
