"""Refit the mappings to EDR on stored soundings and fields, and write the result as settings."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit
from tomlkit.exceptions import TOMLKitError

from sondecast.db import Database, climatology, grids
from sondecast.models.cat.diagnostics import DIAGNOSTICS
from sondecast.models.cat.edr import MODEL_SPACINGS_M, ShearSample
from sondecast.models.cat.quantile_mapping import BAND_TOPS_FL, PROBABILITIES
from sondecast.models.gridded import mapping
from sondecast.models.gridded.science import GridScience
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


@dataclass(frozen=True)
class GridFit:
    """The constants for grids after a refit to this many stored fields, and the altitude bands that it changed."""

    science: GridScience
    fields: int
    bands: list[str]


def fit_grids(database: Database, start: datetime | None, end: datetime | None, science: GridScience) -> GridFit:
    """Refit the constants for grids to the samples of the fields that are valid in the period."""
    samples = []
    for path in grids.fields(database, start, end)["path"]:
        if field := grids.try_open_field(path):
            with field:
                sample = field.calibration_sample()
            if sample.keys() >= set(mapping.SAMPLE_COLUMNS):
                # On a small grid a point is drawn many times, and it must not count as many.
                samples.append(pd.DataFrame(sample).dropna().drop_duplicates())
    try:
        fitted = mapping.refit(pd.concat(samples), science) if samples else science
    except ValueError as error:
        raise UserError(f"the stored fields do not vary as real air does ({error}): choose another period") from None
    bands = [BANDS[band] for band in mapping.fitted_bands(pd.concat(samples))] if samples else []
    return GridFit(fitted, len(samples), bands)


def _rows(values: Sequence[float], heading: str, labels: Sequence[str]) -> tomlkit.items.Array:
    """Return a TOML array with one commented line for each label."""
    array = tomlkit.array()
    array.add_line(comment=heading)
    for label, row in zip(labels, np.reshape(values, (len(labels), -1)).tolist(), strict=True):
        array.add_line(*row, comment=label)
    array.add_line(indent="")
    return array


def to_toml(edr: Edr | None, existing: str = "", grid: GridScience | None = None) -> str:
    """Return a settings file that holds the given fits. The other settings and comments of `existing` are kept."""
    document = tomlkit.parse(existing)
    percents = ", ".join(f"{100 * p:.1f}" for p in PROBABILITIES)
    if edr:
        section = document.setdefault("science", tomlkit.table(is_super_table=True)).setdefault("edr", tomlkit.table())
        cells = [", ".join(cell) for cell in _CELLS]
        section["shear_quantiles"] = _rows(edr.shear_quantiles, f"ln shear index at {percents} %", cells)
        for replaced in ("log_shear_mean", "log_shear_sd"):
            section.pop(replaced, None)
    if grid:
        section = document.setdefault("grids", tomlkit.table(is_super_table=True)).setdefault(
            "science", tomlkit.table()
        )
        section["index_medians"] = _rows(grid.index_medians, ", ".join(DIAGNOSTICS), BANDS)
        section["index_spreads"] = _rows(grid.index_spreads, "the same indices", BANDS)
        section["blend_quantiles"] = _rows(grid.blend_quantiles, f"ln blend at {percents} %", BANDS)
    text = tomlkit.dumps(document)
    # With unusual dotted keys, tomlkit can write a new table where it takes in the settings that follow it.
    if tomllib.loads(text) != document.unwrap():
        raise ValueError("the quantiles cannot be added without changing other settings")
    return text


def write(path: Path, edr: Edr | None, grid: GridScience | None = None) -> None:
    """Write the given fits to a settings file, and keep everything else that it holds."""
    try:
        text = to_toml(edr, path.read_text(encoding="utf-8-sig") if path.exists() else "", grid)
        # Writing in place keeps the owner and mode of a file that holds passwords, and works on a mounted file.
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise UserError(f"{path} cannot be written: {error.strerror}. Name another file") from None
    except UnicodeDecodeError:
        raise UserError(f"{path} is not UTF-8 text: name another file") from None
    except (TOMLKitError, AttributeError, TypeError, ValueError):
        table = "science.edr" if edr else "grids.science"
        raise UserError(f"{path} is not a TOML file that can hold a [{table}] table: name another file") from None
