"""Refit the mapping from shear to EDR on stored soundings, and write the result as settings."""

import tomllib
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit
from tomlkit.exceptions import TOMLKitError

from sondecast.db import Database, climatology
from sondecast.models.cat.edr import MODEL_SPACINGS_M, ShearSample
from sondecast.models.cat.quantile_mapping import BAND_TOPS_FL, PROBABILITIES
from sondecast.models.science import Edr
from sondecast.models.selection import Selection
from sondecast.service.errors import UserError

BANDS = tuple(f"FL{low + 10:03d}-{high}" for low, high in pairwise((0, *BAND_TOPS_FL)))
SOURCES = ("ascents", *(f"models, {low}-{high} m" for low, high in pairwise((0, *MODEL_SPACINGS_M))))
_CELLS = list(product(SOURCES, BANDS))


def gather(database: Database, selection: Selection) -> ShearSample:
    """Collect the shear index of the selected soundings."""
    sample = ShearSample()
    for slabs in climatology.shear_history(database, selection):
        sample.add(slabs, slabs["is_model"].to_numpy(dtype=bool))
    return sample


def summary(sample: ShearSample) -> pd.DataFrame:
    """Return one row per calibration cell, with its sample size and whether it was refitted."""
    return pd.DataFrame(_CELLS, columns=["data", "band"]).assign(
        soundings=sample.soundings,
        slabs=sample.slabs,
        result=np.select(
            [sample.usable, sample.enough], ["fitted", "kept: implausible spread"], "kept: too few samples"
        ),
    )


def to_toml(edr: Edr, existing: str = "") -> str:
    """Return a settings file that holds the quantiles. The other settings and comments of `existing` are kept."""
    document = tomlkit.parse(existing)
    section = document.setdefault("science", tomlkit.table(is_super_table=True)).setdefault("edr", tomlkit.table())
    values = tomlkit.array()
    values.add_line(comment=f"ln shear index at {', '.join(f'{100 * p:.1f}' for p in PROBABILITIES)} %")
    for cell, row in zip(_CELLS, np.reshape(edr.shear_quantiles, (len(_CELLS), -1)).tolist(), strict=True):
        values.add_line(*row, comment=", ".join(cell))
    values.add_line(indent="")
    section["shear_quantiles"] = values
    for replaced in ("log_shear_mean", "log_shear_sd"):
        section.pop(replaced, None)
    text = tomlkit.dumps(document)
    # With unusual dotted keys, tomlkit can write a new table where it takes in the settings that follow it.
    if tomllib.loads(text) != document.unwrap():
        raise ValueError("the quantiles cannot be added without changing other settings")
    return text


def write(path: Path, edr: Edr) -> None:
    """Write the quantiles to a settings file, and keep everything else that it holds."""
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
