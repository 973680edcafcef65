"""Score the guidance from rawinsondes against one hour of EDR measured by aircraft. Nothing is fitted to this hour."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from sondecast.db import Database
from sondecast.ingest.pireps.observations import observations
from sondecast.ingest.reading import raw_batches
from sondecast.models import verification
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings
from sondecast.service.verification.scores import DIAGNOSTICS, Windows, match_guidance
from validation.score import write_table

AIRCRAFT, RAWINSONDES = "truth/madis_2005082600_acars.nc.gz", "truth/madis_2005082600_rawin.nc.gz"
_LIGHT = 2


def matches(shared: Path) -> pd.DataFrame:
    """Match as `verify` does, but at all levels and with the light reports, because the hour has little else."""
    measured, _ = observations([shared / AIRCRAFT])
    with TemporaryDirectory() as folder, Database.open(Path(folder) / "hour.db") as database:
        Pipeline(database, Settings()).ingest(raw_batches(shared / RAWINSONDES))
        return match_guidance(database, measured, Windows(lowest_flight_level=0)).dropna(subset="cat_forecast")


def _row(title: str, rows: pd.DataFrame, value: "pd.Series[float]") -> str:
    rows, value = rows[value.notna()], value.dropna()
    rough, ascent = rows["intensity"].to_numpy() >= _LIGHT, rows["sounding_id"].to_numpy(np.int64)
    area = "too few"
    if min(rough.sum(), (~rough).sum()) >= verification.FEWEST_MATCHES:
        found = verification.scores(rough, rough, value.to_numpy(float), ascent)
        area = "**{roc_area:.2f}** ({roc_area_low:.2f} to {roc_area_high:.2f})".format_map(found)
    return f"| {title} | {rough.sum()} | {(~rough).sum()} | {len(np.unique(ascent))} | {area} |\n"


def table(rows: pd.DataFrame) -> str:
    """Return the ROC area of each diagnostic that has values, and of height alone."""
    lines = [
        _row(f"`{one.column}`", rows, one.sign * rows[one.column])
        for one in DIAGNOSTICS
        if rows[one.column].notna().any()
    ]
    lines.append(_row("Height alone: lower is rougher", rows, -rows["level_ft"]))
    heading = "| Diagnostic | EDR over 0.1 | Smooth | Ascents | ROC area |\n| --- | --- | --- | --- | --- |\n"
    return heading + "".join(lines)


def update_page(shared: Path) -> str:
    """Write the table into the manual, and return it."""
    text = table(matches(shared))
    write_table("validation.md", "aircraft", text)
    return text
