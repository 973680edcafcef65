"""The default profile's σ's against Hicks's aircraft and balloon data, and against the mast at Bondville."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sondecast.models import scales, similarity, thermo
from sondecast.models.constants import CP_DRY
from sondecast.models.similarity.overrides import BOUNDS
from validation.score import Score

_HICKS = {"σw": ("sigma_w_m_s", "≤ 0.15"), "σv": ("sigma_v_m_s", "≤ 0.24"), "σT": ("sigma_t_k", "")}
# With σ/u* in neutral air (Panofsky and Dutton 1984), which is the baseline.
_BONDVILLE = {"σu": ("sigma_u_m_s", 2.4), "σv": ("sigma_v_m_s", 1.9), "σw": ("sigma_w_m_s", 1.25)}
_MAST_M = 6.0

Pair = tuple[pd.DataFrame, pd.DataFrame]


def hicks(shared: Path) -> Pair:
    """Observed and predicted. The table gives no temperature, so θv is taken as 300 K."""
    seen = pd.read_csv(shared / "truth/papers/hicks_table_1.csv")
    return seen, similarity.profile(seen.z_m, **seen[["u_star_m_s", "heat_flux_k_m_s", "zi_m"]], theta_v_k=300)


def bondville(shared: Path) -> Pair:
    """Observed and predicted, from measured fluxes where u* ≥ 0.1 m/s. zi is 1000 m under heating, else 300 m."""
    seen = pd.read_csv(shared / "truth/bondville_1998.csv")
    seen = seen.dropna(subset=["sensible_heat_w_m2", "temperature_k", "pressure_hpa"])
    seen = seen[seen.u_star_m_s >= 0.1].reset_index(drop=True)
    flux = seen.sensible_heat_w_m2 / (CP_DRY * thermo.density_kg_m3(seen.pressure_hpa, seen.temperature_k))
    return seen, similarity.profile(
        _MAST_M,
        u_star_m_s=seen.u_star_m_s,
        heat_flux_k_m_s=flux,
        zi_m=np.where(flux > 0, 1000, 300),
        theta_v_k=seen.temperature_k / thermo.exner(seen.pressure_hpa),
    )


def scores(shared: Path) -> list[Score]:
    return _hicks_scores(*hicks(shared)) + _bondville_scores(*bondville(shared))


def _hicks_scores(seen: pd.DataFrame, made: pd.DataFrame) -> list[Score]:
    w_star = scales.w_star(seen.heat_flux_k_m_s, seen.zi_m, 300)
    naive = {
        "σw": (0.6 * w_star, "0.6 w*"),
        "σv": (0.6 * w_star, "0.6 w*"),
        "σT": (1.8 * seen.heat_flux_k_m_s / w_star, "Hicks's fit, 1.8 θ*"),
    }
    errors, bands = [], []
    for name, (column, target) in _HICKS.items():
        truth = seen[column].dropna()
        guess, called = naive[name]
        value, baseline = (float(np.sqrt((np.log(v / truth) ** 2).mean())) for v in (made[column], guess))
        errors.append(Score(f"Hicks: {name}, rms log error", len(truth), value, baseline, called, target, ".3f"))
        bands.append(_coverage(f"Hicks: {name}", truth, made, column))
    return errors + bands


def _bondville_scores(seen: pd.DataFrame, made: pd.DataFrame) -> list[Score]:
    hits, bands = [], []
    upward = seen.sensible_heat_w_m2 > 0
    for name, (column, ratio) in _BONDVILLE.items():
        for way, rows in (("upward", upward), ("downward", ~upward)):
            truth, what = seen[column][rows].dropna(), f"Bondville: {name}, {way} flux"
            value, baseline = (
                float((v[truth.index] / truth).between(1 / 1.5, 1.5).mean())
                for v in (made[column], ratio * seen.u_star_m_s)
            )
            hits.append(
                Score(f"{what}, within a factor of 1.5", len(truth), value, baseline, f"{ratio} u*", "≥ 85%", ".1%")
            )
            bands.append(_coverage(what, truth, made, column))
    return hits + bands


def _coverage(what: str, truth: pd.Series, made: pd.DataFrame, column: str) -> Score:
    made = made.loc[truth.index]
    low, high = BOUNDS[column]
    inside = truth.between(made[low], made[high]).mean()
    fixed = truth.between(0.75 * made[column], 1.25 * made[column]).mean()
    return Score(f"{what}, inside the band", len(truth), float(inside), float(fixed), "a band of ±25 %", "", ".1%")


def plot(shared: Path, out_dir: Path) -> Path:
    """Predicted against observed, with lines at a factor of 1.5."""
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    aloft, mast = hicks(shared), bondville(shared)
    flux = np.where(mast[0].sensible_heat_w_m2 > 0, "upward flux", "downward flux")
    rows = (
        ("Hicks", aloft, aloft[0].site, _HICKS, {"s": 16}),
        ("Bondville", mast, flux, _BONDVILLE, {"s": 3, "alpha": 0.3, "linewidths": 0}),
    )
    for row, (site, (seen, made), groups, quantities, style) in zip(figure.subplots(2, 3), rows, strict=True):
        for axes, (name, (column, _)) in zip(row, quantities.items(), strict=True):
            for group, part in seen.groupby(groups):
                axes.scatter(part[column], made[column][part.index], label=group, **style)
            ends = np.array([0, 1.05 * max(seen[column].max(), made[column].max())])
            for factor, dashes in ((1, "-"), (1.5, ":"), (1 / 1.5, ":")):
                axes.plot(ends, factor * ends, dashes, color="0.3", linewidth=0.8)
            unit = "K" if name == "σT" else "m/s"
            axes.set(title=f"{site}: {name} ({unit})", xlabel="observed", ylabel="predicted", xlim=ends, ylim=ends)
        row[0].legend(frameon=False, markerscale=4 / style["s"] ** 0.4 * 1.2)
    out_dir.mkdir(parents=True, exist_ok=True)
    figure.savefig(path := out_dir / "sigmas.png", dpi=100)
    return path
