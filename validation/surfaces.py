"""Other surfaces: the fluxes over Arctic pack ice (SHEBA) and at AmeriFlux's towers, and zi over Cabauw's meadows."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sondecast.ingest import read
from sondecast.models import analyze, thermo
from sondecast.models.constants import EPSILON
from validation.score import Score, compare, rmse

FITTED_MONTHS = (11, 3, 7)
_NAIVE_Z0_M = 5e-4
_ASSUMED_WIND_M_S = 3.0  # AmeriFlux's table has no wind, and the budget by day does not use it


def _with_estimates(measured: pd.DataFrame, weather: pd.DataFrame) -> pd.DataFrame:
    """Add what the product makes of the weather alone. It chooses the surface itself, and the cloud is unknown."""
    ground = weather.assign(release_time=weather.time, height_m=weather.elevation_m, v_m_s=0)
    # A sounding needs two levels.
    above = ground.assign(height_m=ground.height_m + 50, pressure_hpa=np.nan)
    text = pd.concat([ground, above]).sort_values(["station", "time", "height_m"]).to_csv(index=False)
    found = analyze(read(text.encode())).boundary_layer.rename(columns={"station_id": "station", "valid_time": "time"})
    found["station"] = found.station.astype(str)
    return measured.merge(found, how="left", on=["station", "time"], suffixes=("", "_estimate"))


@cache
def sheba(shared: Path) -> pd.DataFrame:
    tower = pd.read_csv(shared / "truth/sheba.csv", parse_dates=["time"]).assign(station="SHEBA")
    humidity = tower.specific_humidity_2m_g_kg / 1000
    vapour_hpa = tower.pressure_hpa * humidity / (EPSILON + (1 - EPSILON) * humidity)
    weather = tower[["station", "time", "latitude", "longitude", "pressure_hpa"]].assign(
        elevation_m=0,
        temperature_k=tower.temperature_2m_k,
        dewpoint_k=np.minimum(thermo.dewpoint_k(vapour_hpa), tower.temperature_2m_k),
        u_m_s=tower.wind_10m_m_s,
    )
    return _with_estimates(tower, weather)


@cache
def ameriflux(shared: Path) -> pd.DataFrame:
    towers = pd.read_csv(shared / "truth/ameriflux.csv", parse_dates=["time"])
    towers["station"] = towers.station.str.upper()
    given = ["station", "time", "latitude", "longitude", "elevation_m", "temperature_k", "relative_humidity_pct"]
    standard_hpa = 1013.25 * (1 - 2.25577e-5 * towers.elevation_m) ** 5.25588
    return _with_estimates(towers, towers[given].assign(pressure_hpa=standard_hpa, u_m_s=_ASSUMED_WIND_M_S))


def scores(shared: Path) -> list[Score]:
    ice, towers = sheba(shared), ameriflux(shared)
    fitted = ice.time.dt.month.isin(FITTED_MONTHS)
    return [
        *_ice_scores("SHEBA, months left out", ice[~fitted]),
        *_ice_scores("SHEBA, months of the fit", ice[fitted]),
        *_tower_scores("AmeriFlux", towers),
        *_tower_scores("AmeriFlux, taken for desert", towers[towers.surface == "desert"]),
        *_depth_scores(shared),
    ]


def _ice_scores(name: str, rows: pd.DataFrame) -> list[Score]:
    heat, u_star = rows.sensible_heat_w_m2, rows.u_star_m_s
    neutral = 0.4 * rows.wind_10m_m_s / np.log(10 / _NAIVE_Z0_M)
    heat_errors = rmse(rows.sensible_heat_w_m2_estimate, heat), rmse(0, heat)
    u_star_errors = rmse(rows.u_star_m_s_estimate, u_star), rmse(neutral, u_star)
    return [
        Score(f"{name}: sensible heat, RMSE (W/m²)", len(rows), *heat_errors, "always zero", "< 13", ".1f"),
        Score(f"{name}: u*, RMSE (m/s)", len(rows), *u_star_errors, "log law, z0 0.5 mm", "< 0.065", ".3f"),
    ]


def _tower_scores(name: str, rows: pd.DataFrame) -> list[Score]:
    """Score against the fluxes as measured, and as raised to close the energy balance. The truth lies between."""
    pairs = {
        "sensible heat as measured": (rows.sensible_heat_w_m2_estimate, rows.sensible_heat_w_m2),
        "sensible heat with closure": (rows.sensible_heat_w_m2_estimate, rows.sensible_heat_closed_w_m2),
        "latent heat": (rows.latent_heat_w_m2_estimate, rows.latent_heat_w_m2),
    }
    return [
        Score(
            f"{name}: {what}, RMSE (W/m²)", len(rows), rmse(ours, seen), rmse(seen.mean(), seen), "the mean", spec=".0f"
        )
        for what, (ours, seen) in pairs.items()
    ]


def _depth_scores(shared: Path) -> list[Score]:
    """Score the late morning's ascent at Cabauw, and its outlook, against the depth that was measured on that day."""
    result = analyze(read(shared / "truth/cabauw_2003_sonde.dat"))
    measured = pd.read_csv(shared / "truth/cabauw_2003_zi.csv", parse_dates=["time"])

    def errors(rows: pd.DataFrame) -> tuple[int, float, float]:
        pairs = pd.merge_asof(
            rows.assign(time=rows.valid_time.astype(measured.time.dtype)).sort_values("time"),
            measured.rename(columns={"zi_m": "measured_m"}),
            on="time",
            direction="nearest",
            tolerance=pd.Timedelta(minutes=10),
        ).dropna(subset="measured_m")
        return len(pairs), rmse(pairs.zi_m, pairs.measured_m), rmse(measured.zi_m.median(), pairs.measured_m)

    tables = {"of the ascent": result.boundary_layer, "of its outlook": result.outlook}
    return [
        Score(f"Cabauw: zi {name}, RMSE (m)", *errors(rows), "the day's median", spec=".0f")
        for name, rows in tables.items()
    ]


def plot(shared: Path, out_dir: Path) -> None:
    panels = (
        ("u* at SHEBA (m/s)", sheba(shared), "u_star_m_s"),
        ("Sensible heat at SHEBA (W/m²)", sheba(shared), "sensible_heat_w_m2"),
        ("Sensible heat at AmeriFlux (W/m²)", ameriflux(shared), "sensible_heat_w_m2"),
    )
    figure = Figure(figsize=(14, 4.8), layout="constrained")
    for axes, (title, rows, name) in zip(figure.subplots(1, 3), panels, strict=True):
        for surface, part in rows.groupby("surface", observed=True):
            axes.scatter(part[name], part[f"{name}_estimate"], s=3, alpha=0.4, label=surface)
        compare(axes, title, "measured", "from routine weather")
    figure.savefig(out_dir / "surfaces.png", dpi=90)
