"""Friction velocity and heat flux from routine weather, against a flux tower in an Illinois crop field."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sondecast.ingest import read
from sondecast.models import analyze
from validation.score import Score, compare, rmse

_ELEVATION_M, _MAST_M, _Z0_M = 218, 6, 0.03


@cache
def cases(shared: Path) -> pd.DataFrame:
    """Each half hour's measurements, and the product's estimates from a sounding made of its weather alone."""
    tower = pd.read_csv(shared / "truth/bondville_1998.csv", parse_dates=["time"])
    tower = tower.dropna(subset=["wind_m_s", "temperature_k", "u_star_m_s"])
    mast = tower[["time", "pressure_hpa", "temperature_k", "relative_humidity_pct"]].assign(
        station="BONDVILLE", release_time=tower.time, u_m_s=tower.wind_m_s, v_m_s=0, height_m=_ELEVATION_M + _MAST_M
    )
    # A sounding needs two levels. This one lies below the lowest cloud deck, so the cloud stays unknown.
    above = mast.assign(height_m=_ELEVATION_M + 50, pressure_hpa=np.nan)
    text = pd.concat([mast, above]).sort_values(["time", "height_m"]).to_csv(index=False)
    found = analyze(read(text.encode(), latitude=40.01, longitude=-88.37, elevation_m=_ELEVATION_M, z0_m=_Z0_M))
    return tower.merge(found.boundary_layer, left_on="time", right_on="valid_time", suffixes=("", "_estimate"))


def scores(shared: Path) -> list[Score]:
    rows = cases(shared)
    neutral = 0.4 * rows.wind_m_s / np.log(_MAST_M / _Z0_M)
    heat = rows.dropna(subset="sensible_heat_w_m2")
    measured = heat.sensible_heat_w_m2
    return [
        Score(
            "u* from routine weather, RMSE (m/s)",
            len(rows),
            rmse(rows.u_star_m_s_estimate, rows.u_star_m_s),
            rmse(neutral, rows.u_star_m_s),
            "neutral log law",
            "≤ 0.09",
            ".3f",
        ),
        Score(
            "Sensible heat from routine weather, RMSE (W/m²)",
            len(heat),
            rmse(heat.sensible_heat_w_m2_estimate, measured),
            rmse(measured.groupby(heat.time.dt.hour).transform("mean"), measured),
            "the site's mean for the hour of day",
            spec=".0f",
        ),
    ]


def plot(shared: Path, out_dir: Path) -> None:
    rows = cases(shared)
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    titles = {"u_star_m_s": "u* at Bondville (m/s)", "sensible_heat_w_m2": "Sensible heat (W/m²)"}
    for axes, (name, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        axes.scatter(rows[name], rows[f"{name}_estimate"], s=3, alpha=0.3)
        compare(axes, title, "measured", "from routine weather")
    figure.savefig(out_dir / "bondville.png", dpi=90)
