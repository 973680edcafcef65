"""Turbulence on stable nights, against the towers of CASES-99 in Kansas and of Cabauw in the Netherlands."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sondecast.ingest import read
from sondecast.models import analyze
from sondecast.models.boundary_layer.inputs import sun_elevation_deg
from sondecast.models.similarity.overrides import BOUNDS
from validation.score import Score, compare

_CASES = {"latitude": 37.648, "longitude": -96.736, "elevation_m": 434, "z0_m": 0.03}
_CABAUW = {"latitude": 51.971, "longitude": 4.927, "elevation_m": 0, "z0_m": 0.1}
_FLUXES = ["u_star_m_s", "heat_flux_k_m_s"]
_SIGMA_W, _SIGMA_T, _SIGMA_U = "sigma_w_m_s", "sigma_t_k", "sigma_u_m_s"
_MEASURABLE_U_STAR_M_S = 0.05


def _at_night(rows: pd.DataFrame, site: dict[str, float]) -> pd.DataFrame:
    time = rows.time.dt.tz_localize(None).to_numpy()
    return rows[sun_elevation_deg(time, np.array(site["latitude"]), np.array(site["longitude"])) < 0]


def _predict(levels: pd.DataFrame, site: dict[str, float], seen: pd.DataFrame, measured: bool) -> pd.DataFrame:
    """Analyse the levels as soundings, and return the low-level profile at each time and height of `seen`."""
    levels = levels[levels.time.isin(seen.time)].sort_values(["time", "height_m"])
    levels = levels.assign(station="TOWER", release_time=levels.time, height_m=levels.height_m + site["elevation_m"])
    surface = seen.groupby("time")[_FLUXES].first()
    fluxes = {name: surface[name].to_numpy() for name in _FLUXES if measured}
    found = analyze(read(levels.to_csv(index=False).encode(), **site, **fluxes))
    columns = [column for name in (_SIGMA_W, _SIGMA_T, _SIGMA_U) for column in (name, *BOUNDS[name])]
    profiles = found.low_level_profiles.pivot(index="z_m", columns="valid_time", values=columns)
    profiles = profiles.reindex(profiles.index.union(seen.height_m.unique())).interpolate("index", limit_area="inside")
    made = profiles.stack(future_stack=True).reindex(list(zip(seen.height_m, seen.time, strict=True)))
    layer = found.boundary_layer.set_index("valid_time")
    above_zi = seen.height_m > seen.time.map(layer.zi_m)
    return made.set_index(seen.index).assign(u_star_m_s=seen.time.map(layer.u_star_m_s), above_zi=above_zi)


@cache
def cases99(shared: Path, measured: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Observed and predicted at 20 to 55 m, in every half hour of the night with a downward flux at 5 m.

    The sounding has the routine weather, and the tower's mean wind and temperature above it.
    """
    tower = pd.read_csv(shared / "truth/cases99_tower.csv", parse_dates=["time"])
    weather = pd.read_csv(shared / "truth/cases99_weather.csv", parse_dates=["time"])
    ground = weather.rename(columns=lambda name: name.replace("_2m", "").replace("_10m", ""))
    ground = ground[["time", "pressure_hpa", "temperature_k", "relative_humidity_pct", "u_m_s", "v_m_s"]].dropna()
    aloft = tower[tower.height_m >= 20]
    temperatures = [
        weather[["time"]].assign(height_m=z, temperature_k=weather[f"temperature_{z}m_k"]) for z in (25, 55)
    ]
    air = aloft[["time", "height_m", "u_m_s", "v_m_s"]].merge(pd.concat(temperatures), how="outer")

    surface = tower[tower.height_m == 5].set_index("time")[["u_star_5min_m_s", "heat_flux_5min_k_m_s"]]
    seen = aloft.drop(columns=_FLUXES).join(surface.set_axis(_FLUXES, axis=1), on="time")
    seen = seen.assign(wind_m_s=seen.time.map(np.hypot(ground.u_m_s, ground.v_m_s).set_axis(ground.time)))
    seen = _at_night(seen[seen.heat_flux_k_m_s < 0].dropna(subset=["wind_m_s", "u_star_m_s", _SIGMA_W]), _CASES)
    return seen, _predict(pd.concat([ground.assign(height_m=0), air]), _CASES, seen, measured)


@cache
def cabauw(shared: Path, heights_m: tuple[int, int] = (20, 80)) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Observed and predicted σu between two heights, from measured fluxes. The tower's file has no temperatures."""
    tower = pd.read_csv(shared / "truth/cabauw_2003_tower.csv", parse_dates=["time"])
    tower = tower.assign(heat_flux_k_m_s=tower.sensible_heat_w_m2 / 1240, sigma_u_m_s=tower.sigma_speed_m_s)
    seen = tower[tower.height_m.between(*heights_m) & (tower.heat_flux_k_m_s < 0)]
    seen = _at_night(seen.dropna(subset=["u_star_m_s", _SIGMA_U]), _CABAUW)
    winds = tower[["time", "height_m"]].assign(u_m_s=tower.wind_m_s, v_m_s=0.0)
    # An isothermal layer stands in for the night's inversion.
    levels = winds.assign(temperature_k=283.0, pressure_hpa=np.where(winds.height_m == 10, 1020, np.nan))
    return seen, _predict(levels, _CABAUW, seen, measured=True)


def _within(guess: pd.Series, truth: pd.Series) -> float:
    return float((guess[truth.index] / truth).between(1 / 1.5, 1.5).mean())


def _scores(what: str, truth: pd.Series, made: pd.DataFrame, naive: pd.Series, called: str) -> list[Score]:
    """Return the shares within a factor of 1.5 and inside the band. A missing value is a miss."""
    truth = truth.dropna()
    value, low, high = (made[name][truth.index] for name in (truth.name, *BOUNDS[truth.name]))
    hits = _within(value, truth), _within(naive, truth)
    inside = float(truth.between(low, high).mean()), float(truth.between(0.75 * value, 1.25 * value).mean())
    return [
        Score(f"{what}, within a factor of 1.5", len(truth), *hits, called, spec=".0%"),
        Score(f"{what}, inside the band", len(truth), *inside, "a band of ±25 %", spec=".0%"),
    ]


def scores(shared: Path) -> list[Score]:
    seen, routine = cases99(shared, measured=False)
    measured = cases99(shared, measured=True)[1]
    neutral = 0.4 * seen.wind_m_s / np.log(10 / _CASES["z0_m"])
    surface = seen.drop_duplicates("time").u_star_m_s
    hits = _within(routine.u_star_m_s, surface), _within(neutral, surface)
    found = [
        Score("CASES-99, routine weather: σw given", len(seen), routine[_SIGMA_W].notna().mean(), None, "", spec=".0%"),
        Score("CASES-99, routine weather: u*, within a factor of 1.5", len(surface), *hits, "log law", spec=".0%"),
    ]
    for least in (0, _MEASURABLE_U_STAR_M_S, 0.1):
        screen = f", u* ≥ {least} m/s" if least else ""
        truth = seen[_SIGMA_W][seen.u_star_m_s >= least]
        found += _scores(f"CASES-99, routine weather{screen}: σw", truth, routine, 1.25 * neutral, "1.25 log-law u*")
    theta_star = -seen.heat_flux_k_m_s / seen.u_star_m_s
    found += _scores("CASES-99, measured fluxes: σw", seen[_SIGMA_W], measured, 1.25 * seen.u_star_m_s, "1.25 u*")
    found += _scores("CASES-99, measured fluxes: σT", seen[_SIGMA_T], measured, 2 * theta_star, "2 θ*")
    found += _scores("CASES-99, measured fluxes: σu", seen[_SIGMA_U], measured, 2.4 * seen.u_star_m_s, "2.4 u*")
    for symbol, column, ratio in (("σw", _SIGMA_W, 1.25), ("σu", _SIGMA_U, 2.4)):
        truth, naive = seen[column][measured.above_zi], ratio * seen.u_star_m_s
        found += _scores(f"CASES-99, measured fluxes, above zi: {symbol}", truth, measured, naive, f"{ratio} u*")
    for where, heights_m in (("", (20, 80)), (", 140 and 200 m", (140, 200))):
        seen, made = cabauw(shared, heights_m)
        found += _scores(f"Cabauw, measured fluxes{where}: σu", seen[_SIGMA_U], made, 2.4 * seen.u_star_m_s, "2.4 u*")
    return found


def plot(shared: Path, out_dir: Path) -> None:
    figure = Figure(figsize=(13, 4.5), layout="constrained")
    panels = {
        "CASES-99: σw from routine weather (m/s)": (cases99(shared, measured=False), _SIGMA_W),
        "CASES-99: σw from measured fluxes (m/s)": (cases99(shared, measured=True), _SIGMA_W),
        "Cabauw: σu from measured fluxes (m/s)": (cabauw(shared), _SIGMA_U),
    }
    for axes, (title, ((seen, made), column)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axes.loglog(seen[column], made[column], ".", markersize=3, alpha=0.4)
        compare(axes, title, "measured", "predicted")
    figure.savefig(out_dir / "towers.png", dpi=90)
