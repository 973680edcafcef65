"""Heat flux, the outlook and the hourly series from soundings alone, at the Southern Great Plains site in Oklahoma."""

from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sondecast.ingest import read
from sondecast.models import Soundings, analyze
from sondecast.models.boundary_layer.ascents import from_tables
from sondecast.models.hourly import hourly
from sondecast.models.science import Science
from validation.score import Score, compare, rmse

_DECLINES = (0.2, 0.25, 1 / 3, 0.4, 0.5)
_DRYING_SHARES = (0.1, 0.2, 0.4, 1.0)


@cache
def ascents(shared: Path) -> Soundings:
    return read(shared / "truth/sgp_2012_soundings.csv")


@cache
def cases(shared: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Ascents with their measured fluxes; and ascents with the outlook for them from the one before."""
    return _cases(shared)


def _cases(shared: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    result = analyze(ascents(shared))
    now = result.boundary_layer
    measured = pd.read_csv(shared / "truth/sgp_2012_fluxes.csv", parse_dates=["time"])
    fluxes = measured.merge(now, left_on="time", right_on="valid_time", suffixes=("", "_estimate"))
    ahead = result.outlook[result.outlook.hours_ahead.isin([6, 12])].merge(
        now, on="valid_time", suffixes=("_ahead", "")
    )
    earlier = now.set_index("valid_time").zi_m
    ahead = ahead.assign(zi_m_before=earlier[ahead.sounding_time].to_numpy()).dropna(subset="zi_m")
    return fluxes.dropna(subset="sensible_heat_w_m2"), ahead


def noon_from_dawn(shared: Path) -> pd.DataFrame:
    ahead = cases(shared)[1]
    return ahead[(ahead.hours_ahead == 6) & (ahead.valid_time.dt.hour == 17)]


def scores(shared: Path) -> list[Score]:
    """A case with no estimate counts as a miss, except in an RMSE, which leaves it out on both sides."""
    fluxes, ahead = cases(shared)
    noon = fluxes[fluxes.slot == "noon"]
    truth, ours = noon.sensible_heat_w_m2, noon.sensible_heat_w_m2_estimate
    known = truth[ours.notna()]

    def within_2(guess: pd.Series | float) -> float:
        return 100 * (guess / truth).between(0.5, 2).mean()

    found = [
        Score(
            "Noon sensible heat, RMSE (W/m²)",
            len(known),
            rmse(ours.dropna(), known),
            known.std(ddof=0),
            "the mean",
            "15 % below the baseline",
            ".0f",
        ),
        Score(
            "Noon sensible heat within a factor of 2 (%)",
            len(noon),
            within_2(ours),
            within_2(truth.mean()),
            "the mean",
            "≥ 80",
            ".0f",
        ),
    ]
    for slot, target in {"dawn": 90, "noon": 95, "late": 75}.items():
        rows = fluxes[fluxes.slot == slot]
        sign = np.sign(rows.sensible_heat_w_m2)
        right = 100 * (np.sign(rows.sensible_heat_w_m2_estimate) == sign).mean()
        usual = 100 * sign.value_counts(normalize=True).max()
        found.append(
            Score(
                f"Sign of sensible heat right, {slot} (%)",
                len(rows),
                right,
                usual,
                "the commoner sign",
                f"≥ {target}",
                ".0f",
            )
        )

    dawn = ahead[(ahead.hours_ahead == 12) & (ahead.valid_time.dt.hour == 11)]
    return [
        *found,
        _depth_score("Noon zi from dawn", noon_from_dawn(shared), "≤ 40"),
        _late_sign_left_out(shared),
        _depth_score("Late zi from noon", _late(ahead)),
        _depth_score("Late zi from noon in months left out", _late_depth_left_out(shared), "below the baseline"),
        _depth_score("Noon zi of the hourly series, noon withheld", noon_withheld(shared), "below the baseline"),
        _depth_score("Dawn zi from the evening before", dawn),
    ]


def noon_withheld(shared: Path) -> pd.DataFrame:
    """The noon ascents, with the zi of an hourly series that is made without them."""
    result = analyze(ascents(shared))
    kept = result.soundings[result.soundings.valid_time.dt.hour != 17]
    known = from_tables(kept, result.boundary_layer, result.layers, Science())
    series = hourly(known, "SGP", kept.valid_time.min(), kept.valid_time.max(), [100]).set_index("valid_time").zi_m
    noon = result.boundary_layer[result.boundary_layer.valid_time.dt.hour == 17].dropna(subset="zi_m")
    # The launch is at half past, between two hours of the series.
    around = [series.reindex(noon.valid_time + pd.Timedelta(minutes=offset)) for offset in (-30, 30)]
    return noon.assign(zi_m_ahead=np.mean(around, axis=0))


def _late(ahead: pd.DataFrame) -> pd.DataFrame:
    return ahead[(ahead.hours_ahead == 6) & (ahead.valid_time.dt.hour == 23)]


def _late_depth_left_out(shared: Path) -> pd.DataFrame:
    trials = []
    for decline in _DECLINES:
        with patch("sondecast.models.boundary_layer.constants.AFTERNOON_DECLINE", decline):
            rows = _late(_cases(shared)[1])
        trials.append(rows.assign(error=(rows.zi_m_ahead / rows.zi_m - 1).abs().fillna(np.inf)))
    return _left_out(trials, "median")


def _late_sign_left_out(shared: Path) -> Score:
    trials = []
    for share in _DRYING_SHARES:
        with patch("sondecast.models.boundary_layer.fluxes.DRYING_SHARE", share):
            rows = _cases(shared)[0].query("slot == 'late'")
        trials.append(rows.assign(error=np.sign(rows.sensible_heat_w_m2_estimate) != np.sign(rows.sensible_heat_w_m2)))
    rows = _left_out(trials, "mean")
    usual = 100 * np.sign(rows.sensible_heat_w_m2).value_counts(normalize=True).max()
    what = "Sign of sensible heat right, late, in months left out (%)"
    return Score(what, len(rows), 100 * (1 - rows.error.mean()), usual, "the commoner sign", "≥ 75", ".0f")


def _left_out(trials: list[pd.DataFrame], average: str) -> pd.DataFrame:
    """Take each month from the trial that has the least average `error` in the other months."""
    parts = []
    for month in trials[0].valid_time.dt.month.unique():
        best = trials[np.argmin([rows.error[rows.valid_time.dt.month != month].agg(average) for rows in trials])]
        parts.append(best[best.valid_time.dt.month == month])
    return pd.concat(parts)


def _depth_score(what: str, rows: pd.DataFrame, target: str = "") -> Score:
    def error(guess: pd.Series) -> float:
        return 100 * (guess / rows.zi_m - 1).abs().fillna(np.inf).median()

    monthly = rows.zi_m.groupby(rows.valid_time.dt.month).transform("median")
    return Score(
        f"{what}, median error (%)",
        len(rows),
        error(rows.zi_m_ahead),
        error(monthly),
        "the month's median",
        target,
        ".0f",
    )


def plot(shared: Path, out_dir: Path) -> None:
    fluxes, depths = cases(shared)[0], noon_from_dawn(shared)
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    heat, depth = figure.subplots(1, 2)
    for slot, rows in fluxes.groupby("slot"):
        heat.scatter(rows.sensible_heat_w_m2, rows.sensible_heat_w_m2_estimate, s=10, label=slot)
    compare(heat, "Sensible heat at the Southern Great Plains (W/m²)", "measured", "from the sounding")
    depth.scatter(depths.zi_m, depths.zi_m_ahead, s=10, label="outlook from dawn")
    monthly = depths.zi_m.groupby(depths.valid_time.dt.month).transform("median")
    depth.scatter(depths.zi_m, monthly, s=14, marker="+", linewidths=0.8, label="the month's median")
    compare(depth, "Noon zi (m)", "from the noon ascent", "forecast")
    figure.savefig(out_dir / "sgp.png", dpi=90)
