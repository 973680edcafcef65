"""Fit the mapping from a grid's indices to EDR, and score it on grids that are left out of the fit.

`python -m validation.grids` prints the constants for models/gridded/science.py.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sondecast.ingest import read_grid
from sondecast.models import GridScience, analyze_grid
from sondecast.models.cat.diagnostics import DIAGNOSTICS
from sondecast.models.cat.edr import MODERATE
from sondecast.models.gridded import mapping
from validation.score import Score

GRIDS = {
    "GFS, global, 2.5°": "grib/gfs.t12z.pgrbf120.2p5deg.grib2",
    "IFS, Europe, 1.5°, hybrid levels": "grib/forecast_ml.grib",
    "GFS, North America, 1°": "netcdf/GFS_test.nc",
    "Eta, North America, 80 km": "grib/eta.grb",
    "WRF, North America, 40 km": "grib/wrfprs_ruc13_00.tm00_G212",
    "ERA5, western Siberia, 0.25°": "netcdf/met-accf-pl.nc",
}
_POINTS = 6000
# The quantile of an index whose growth is measured. It is close to that of moderate turbulence.
_ROUGH = 0.98


@cache
def _grid(path: Path) -> xr.Dataset:
    return read_grid(path).isel(time=[-1]).load()


def _diagnosed(grid: xr.Dataset) -> xr.Dataset:
    return analyze_grid(grid, diagnostics=True)


def _growth(fine: xr.Dataset, coarse: xr.Dataset, spacing: str) -> np.ndarray:
    """Return the power of a spacing by which the rough side of each index changes when a grid is thinned."""
    fine, coarse = (each.sel(flight_level=slice(*mapping.CRUISE_FL)) for each in (fine, coarse))
    known = fine["edr_shear"].notnull().values & coarse["edr_shear"].notnull().values

    def at_known(result: xr.Dataset, name: str) -> np.ndarray:
        return np.broadcast_to(result[name].values, known.shape)[known]

    ratios = [
        np.quantile(at_known(coarse, name), _ROUGH) / np.quantile(at_known(fine, name), _ROUGH) for name in DIAGNOSTICS
    ]
    return np.log(ratios) / np.log(at_known(coarse, spacing) / at_known(fine, spacing)).mean()


@cache
def _measured(path: Path) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Return a sample of a grid's points, and the powers of its grid spacing and of its level spacing.

    The powers come from the same weather at two spacings. Two different grids would differ mostly by their weather.
    """
    grid = _grid(path)
    whole = _diagnosed(grid)
    every_second = dict.fromkeys(whole["edr"].dims[2:], slice(None, None, 2))
    across = _growth(whole.isel(every_second), _diagnosed(grid.isel(every_second)), "spacing_m")
    upward = _growth(whole, _diagnosed(grid.isel(level=slice(None, None, 2))), "level_spacing_m")
    return mapping.sample(whole, _POINTS), across, upward


def _spacing_law(spacings_m: list[float], growth: np.ndarray) -> tuple[float, np.ndarray]:
    """Fit the length below which the indices stop growing, and their powers above it, to the growth on each grid.

    `growth` has a row for each grid: the powers that doubling its spacing gave.
    """
    spacing_m = np.array(spacings_m)
    fits = []
    for length_m in np.arange(10_000.0, 300_001, 10_000):
        share = np.log2(np.hypot(2 * spacing_m, length_m) / np.hypot(spacing_m, length_m))
        powers = share @ growth / (share @ share)
        fits.append((np.square(np.outer(share, powers) - growth).sum(), float(length_m), powers))
    return min(fits, key=lambda fit: fit[0])[1:]


def fitted(shared: Path, names: list[str]) -> GridScience:
    """Fit every constant to these grids, which count equally."""
    samples, across, upward = zip(*(_measured(shared / "corpus" / GRIDS[name]) for name in names), strict=True)
    smooth_below_m, powers = _spacing_law([sample["spacing_m"].median() for sample in samples], np.array(across))
    science = replace(
        GridScience(),
        smooth_below_m=smooth_below_m,
        spacing_powers=tuple(powers.round(3).tolist()),
        level_spacing_powers=tuple(np.mean(upward, axis=0).round(3).tolist()),
    )
    return mapping.refit(pd.concat(samples), science)


def moderate_at_cruise(shared: Path, name: str, science: GridScience) -> tuple[int, float]:
    """Return the number of a grid's points at cruise, and the percentage of them whose EDR is moderate or worse."""
    result = analyze_grid(_grid(shared / "corpus" / GRIDS[name]), science)
    edr = result["edr"].sel(flight_level=slice(*mapping.CRUISE_FL))
    return int(edr.count()), float(100 * (edr >= MODERATE).sum() / edr.count())


def scores(shared: Path) -> list[Score]:
    rows = []
    for name in GRIDS:
        count, share = moderate_at_cruise(shared, name, fitted(shared, [other for other in GRIDS if other != name]))
        rows.append(Score(f"{name}: % of points", count, share, 1.3, "aircraft", target="0.3 to 4"))
    return rows


def main() -> None:
    science = fitted(Path(__file__).parents[2] / "shared", list(GRIDS))
    print(f"_SMOOTH_BELOW_M = {science.smooth_below_m}")
    for name, values in vars(science).items():
        if isinstance(values, tuple):
            rows = np.reshape(values, (-1, 4 if name == "blend_quantiles" else len(DIAGNOSTICS)))
            print(f"_{name.upper()} = (", *("    " + " ".join(f"{x:.3f}," for x in row) for row in rows), ")", sep="\n")


if __name__ == "__main__":
    main()
