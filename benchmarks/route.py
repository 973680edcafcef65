"""Measure whether a route takes longer to read from a fine grid than from a coarse one."""

from datetime import UTC
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measure import in_turns, python

from sondecast.db import Database, connect
from sondecast.db.grids import store_field
from sondecast.ingest import read_grid
from sondecast.models import analyze_grid
from sondecast.service.demo import MODEL_RUN

ROUTES = (("KDEN", "KJFK"), ("EGLL", "KJFK"))


def timings_s() -> dict[str, dict[str, float]]:
    """Return the median seconds of each route from a `fine` and a `demo` run, in Python and as a whole command."""
    demo = analyze_grid(read_grid(MODEL_RUN))
    paths = {name: Path(name, "sondecast.db").absolute() for name in ("fine", "demo")}
    for path, field in zip(paths.values(), (_quarter_degree(demo), demo), strict=True):
        path.parent.mkdir()
        with Database.open(path) as database:
            store_field(database, path.parent, field, source="benchmark")
    depart = (pd.Timestamp(demo["time"].values[0], tz=UTC) - pd.Timedelta(hours=3)).isoformat()

    def in_python(path: Path, places: tuple[str, str]) -> None:
        with connect(path) as db:
            if db.route(*places, depart=depart, speed_kt=520, base=200, top=400)["edr"].isna().any():
                raise RuntimeError(f"the route {places} has gaps in {path}")

    def as_command(path: Path, places: tuple[str, str]) -> None:
        python("-m", "sondecast.service", "route", *places, "--depart", depart, "--db", path)

    return {
        f"{' to '.join(places)}, {how}": in_turns({name: partial(work, paths[name], places) for name in paths}, rounds)
        for places in ROUTES
        for how, work, rounds in (("in Python", in_python, 7), ("whole command", as_command, 3))
    }


def _quarter_degree(field: xr.Dataset) -> xr.Dataset:
    """Spread a field over a global 0.25° grid. Noise keeps it from compressing better than a real one."""
    axes = {"latitude": np.linspace(90, -90, 721), "longitude": np.arange(1440) / 4 + float(field["longitude"].min())}
    fine = field.reindex(axes, method="nearest")
    noise = np.random.default_rng(0).uniform(0.8, 1.2, (721, 1440)).astype(np.float32)
    for name in fine.data_vars:
        fine[name].values *= noise
    return fine
