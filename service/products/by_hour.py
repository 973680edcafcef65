"""Guidance as flight level against time, one table for each station."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sondecast.models.cat import verdict
from sondecast.models.results import INTENSITIES
from sondecast.service import formatting

KEY = f"""\
{formatting.NOTICE}
L-M, M, M-S, S  rough, by CAT or EDR, Light to Severe; + coarse: at least that
.  smooth    ?  coarse or shear only, so it may be rough    --  no data"""

_MOST_TIMES = 24
_MARKS = {verdict.SMOOTH: ".", verdict.COARSE: "?", verdict.SHEAR_ONLY: "?", verdict.NO_DATA: "--"}


def level_symbols(guidance: pd.DataFrame) -> "pd.Series[str]":
    """Each level's cell in a grid, as `KEY` explains it."""
    rough = pd.Series(np.array(INTENSITIES)[verdict.severity(guidance)], index=guidance.index, dtype="string")
    rough = rough.mask(guidance["coarse"].fillna(False), rough + "+")
    return verdict.verdicts(guidance).map(_MARKS).astype("string").fillna(rough)


def hourly_lines(guidance: pd.DataFrame) -> Iterator[str]:
    """Lines of text. Each column says which sounding it is from: the observation, or a model run and lead."""
    for station, rows in guidance.assign(mark=level_symbols(guidance)).groupby("station_id"):
        soundings = rows.drop_duplicates("sounding_id").sort_values(["valid_time", "run_time"])
        grid = rows.pivot(index="flight_level", columns="sounding_id", values="mark").sort_index(ascending=False)
        for start in range(0, len(soundings), _MOST_TIMES):
            yield ""
            yield from _page(str(station), soundings.iloc[start : start + _MOST_TIMES], grid.fillna("--"))


def _page(station: str, soundings: pd.DataFrame, grid: pd.DataFrame) -> Iterator[str]:
    modelled, times = soundings["kind"] == "model", soundings["valid_time"]
    runs = soundings["model"] + soundings["run_time"].dt.strftime(" run %Y-%m-%d %HZ")
    letters = {run: chr(ord("a") + number) for number, run in enumerate(runs.dropna().unique())}
    named = [f"{letter}: {run}" for run, letter in letters.items()] if len(letters) > 1 else list(letters)
    yield formatting.printable("  ".join([station, f"from {times.iloc[0]:%Y-%m-%d %H:%MZ}", *named]))
    heads = {
        "day": times.dt.strftime("%d"),
        "UTC": times.dt.strftime("%H"),
        "hour": soundings["lead_h"].map("+{:g}".format).where(modelled, "obs"),
        **({"run": runs.map(letters).fillna("")} if len(letters) > 1 else {}),
    }
    levels = {f"FL{level:03d}": row for level, row in grid[soundings["sounding_id"].to_list()].iterrows()}
    for label, cells in (heads | levels).items():
        yield f"{label:<5}" + "".join(f"{cell:>5}" for cell in cells)
