"""Derivatives on a grid match closed forms and MetPy, and EDR is known exactly where there is air and data."""

import metpy.calc as mpcalc
import numpy as np
import pyproj
import pytest
import xarray as xr
from metpy.units import units

from sondecast.models import GridScience, analyze_grid
from sondecast.models.cat.diagnostics import DIAGNOSTICS
from sondecast.models.errors import SondecastError
from sondecast.models.gridded import analysis, mapping
from sondecast.models.gridded.derivatives import Block
from sondecast.models.gridded.metric import Metric

RADIUS = 6_371_229.0
HEIGHTS = np.array([111.0, 1457, 3012, 5574, 7185, 9164, 10363])[:, None, None]
GLOBE = np.linspace(90, -90, 91), np.arange(0, 360, 2.0)
LAMBERT = pyproj.CRS(proj="lcc", lat_1=30, lat_2=60, lat_0=45, lon_0=180, R=RADIUS)
POLAR = pyproj.CRS(proj="stere", lat_0=90, lat_ts=60, lon_0=-105, R=RADIUS)
AXIS_M = np.arange(-30, 31) * 60e3


def projected(crs):
    longitude, latitude = pyproj.Proj(crs)(*np.meshgrid(AXIS_M, AXIS_M), inverse=True)
    return latitude, longitude


def radians(latitude, longitude):
    return np.radians(np.meshgrid(latitude, longitude, indexing="ij") if latitude.ndim == 1 else (latitude, longitude))


def fields_of(u, v, warmth=0.0, height=HEIGHTS):
    """Return a standard troposphere with this wind."""
    values = np.broadcast_arrays(u, v, 288.15 - 0.0065 * height + warmth, height)
    names = ("eastward_wind", "northward_wind", "air_temperature", "geopotential_height")
    fields = dict(zip(names, values, strict=True)) | {"air_pressure": 101325 * (1 - height / 44330.77) ** 5.25588}
    return {name: each.astype(np.float32) for name, each in fields.items()}


def block_of(fields, latitude, longitude):
    with np.errstate(all="ignore"):
        return Block(fields, Metric.of_grid(latitude, longitude), slice(0, len(latitude)), np.array([200.0]))


def weather(latitude, longitude):
    p, q = radians(latitude, longitude)
    wave = np.cos(p) ** 2
    u, v = 30 * wave * (1 + np.sin(3 * q + 4 * p)), 20 * wave * np.cos(4 * q - 3 * p)
    return fields_of(u * (0.2 + HEIGHTS / 6000), v + 0 * HEIGHTS, 15 * wave * (1 + 0.5 * np.sin(2 * q + 5 * p)))


def dataset(latitude=GLOBE[0], longitude=GLOBE[1]):
    fields = weather(latitude, longitude)
    coords = {
        "latitude": latitude,
        "longitude": longitude,
        "air_pressure": ("level", fields.pop("air_pressure").ravel()),
    }
    return xr.Dataset({name: (("level", "latitude", "longitude"), each) for name, each in fields.items()}, coords)


@pytest.mark.parametrize("tilt", [0, 1.0, np.pi / 2])
@pytest.mark.parametrize("grid", [GLOBE, (GLOBE[0][::-1], GLOBE[1][::-1]), projected(LAMBERT), projected(POLAR)])
def test_solid_rotation_about_any_axis_has_vorticity_but_no_deformation_or_divergence(grid, tilt):
    p, q = radians(*grid)
    u = 40 * (np.cos(p) * np.cos(tilt) + np.sin(p) * np.cos(q) * np.sin(tilt))
    block = block_of(fields_of(u, -40 * np.sin(q) * np.sin(tilt)), *grid)
    scale, inner = 2 * 40 / RADIUS, np.s_[3, 1:-1]
    vorticity = scale * (np.sin(p) * np.cos(tilt) - np.cos(p) * np.cos(q) * np.sin(tilt))
    np.testing.assert_allclose(block.vorticity[inner], vorticity[1:-1], atol=0.02 * scale)
    assert block.deformation[inner].max() < 0.02 * scale
    assert np.abs(block.divergence[inner]).max() < 0.02 * scale


def test_a_poleward_wind_has_the_divergence_deformation_and_frontogenesis_of_its_closed_form():
    p, _ = radians(*GLOBE)
    block = block_of(fields_of(0.0, 10 * np.sin(2 * p), 30 * np.cos(p) ** 2), *GLOBE)
    v_y, u_x = 20 * np.cos(2 * p) / RADIUS, -20 * np.sin(p) ** 2 / RADIUS
    gradient = 30 * np.abs(np.sin(2 * p)) / RADIUS * 2**0.2857  # θ is this much greater than T at 500 hPa.
    for ours, exact in (
        (block.divergence, u_x + v_y),
        (block.deformation, abs(u_x - v_y)),
        (block.frontogenesis, -gradient * v_y),
    ):
        np.testing.assert_allclose(ours[3, 1:-1], exact[1:-1], atol=0.005 * np.abs(exact).max())


@pytest.mark.parametrize("kind", ["global", "lambert"])
def test_the_derivatives_agree_with_metpy(kind):
    grid = GLOBE if kind == "global" else projected(LAMBERT)
    fields = weather(*grid)
    block = block_of(fields, *grid)
    u, v, theta = (fields[name][3].astype(float) for name in ("eastward_wind", "northward_wind", "air_temperature"))
    theta = theta * (1e5 / fields["air_pressure"][3].item()) ** 0.2857
    if kind == "global":
        inner = np.s_[11:-11, 1:-1]
        scales = {"parallel_scale": 1 / np.cos(radians(*grid)[0]), "meridional_scale": np.ones_like(u)}
        dx, dy = RADIUS * np.radians([2, -2])
    else:
        inner, factors = np.s_[1:-1, 1:-1], pyproj.Proj(LAMBERT).get_factors(*grid[::-1])
        turn = np.radians(factors.meridian_convergence)
        u, v = u * np.cos(turn) - v * np.sin(turn), u * np.sin(turn) + v * np.cos(turn)
        scales = {"parallel_scale": factors.parallel_scale, "meridional_scale": factors.meridional_scale}
        dx = dy = 60e3
    wind, where = (u * units("m/s"), v * units("m/s")), {"dx": dx * units.m, "dy": dy * units.m, **scales}
    for ours, theirs in (
        (block.deformation, mpcalc.total_deformation(*wind, **where)),
        (block.divergence, mpcalc.divergence(*wind, **where)),
        (block.vorticity, mpcalc.vorticity(*wind, **where)),
        (block.frontogenesis, mpcalc.frontogenesis(theta * units.K, *wind, **where)),
    ):
        np.testing.assert_allclose(ours[3][inner], theirs.m[inner], atol=0.005 * np.abs(theirs.m[inner]).max())


def test_levels_that_follow_a_mountain_add_no_deformation_to_a_wind_that_changes_only_with_height():
    grid = np.linspace(-0.2, 0.2, 21), np.linspace(-0.2, 0.2, 21)
    p, q = np.degrees(radians(*grid))
    height = HEIGHTS + 1500 * np.exp(-(p**2 + q**2) / 0.01) * (1 - HEIGHTS / 11000)
    block = block_of(fields_of(0.005 * height, 0.0, height=height), *grid)
    # Along the levels, the wind changes by 5e-4 /s.
    assert block.deformation.max() < 1e-5
    np.testing.assert_allclose(block.shear, 0.005, rtol=1e-3)


def test_the_result_does_not_depend_on_the_seam_the_order_of_the_axes_or_the_blocks(monkeypatch):
    expected = analyze_grid(dataset())["edr_shear"]
    monkeypatch.setattr(analysis, "_VALUES_IN_BLOCK", 20_000)
    other = dataset(GLOBE[0][::-1], np.arange(-180, 181, 2.0)).isel(level=slice(None, None, -1))
    edr = analyze_grid(other)["edr_shear"].isel(longitude=slice(-1))
    edr = edr.assign_coords(longitude=edr["longitude"] % 360).reindex_like(expected)
    np.testing.assert_allclose(edr, expected, atol=2e-4)


def test_edr_is_known_at_poles_and_edges_but_not_above_the_top_level():
    for grid in (dataset(), dataset(GLOBE[0][10:30], GLOBE[1][:20])):
        result = analyze_grid(grid)
        for name in ("edr", "agreement_pct"):
            assert result[name].sel(flight_level=slice(320)).notnull().all()
            assert result[name].sel(flight_level=slice(360, None)).isnull().all()


def test_a_missing_point_does_not_take_its_neighbours_with_it():
    grid = dataset()
    grid["eastward_wind"][3, 20, 0] = np.nan
    missing = analyze_grid(grid, flight_levels=[80, 200, 280])["edr_shear"].isnull()
    assert np.argwhere(missing.values[0]).tolist() == [[1, 20, 0]]


@pytest.mark.parametrize(
    ("name", "sea", "plateau"), [("surface_altitude", 0, 1600), ("surface_air_pressure", 101325, 83500)]
)
def test_edr_begins_at_the_ground_and_ignores_what_the_model_has_below_it(name, sea, plateau):
    grid = dataset(GLOBE[0][10:30], GLOBE[1][:20])
    high = (grid["latitude"] > 50) & (grid["longitude"] > 20)
    grid[name] = xr.where(high, plateau, sea)
    edr = analyze_grid(grid)["edr_shear"].squeeze()
    assert (edr.sel(flight_level=[20, 40]).isnull() == high).all()
    assert edr.sel(flight_level=slice(60, 320)).notnull().all()
    grid["eastward_wind"] = grid["eastward_wind"].where(~high | (grid["air_pressure"] < 83500), 99)
    xr.testing.assert_equal(analyze_grid(grid)["edr_shear"].squeeze(), edr)


def test_a_refit_gives_edr_the_distribution_that_aircraft_measure():
    grid = dataset()
    science = mapping.refit(mapping.sample(analyze_grid(grid, diagnostics=True)), GridScience())
    result = analyze_grid(grid, science, flight_levels=range(220, 321, 20), diagnostics=True)
    assert set(DIAGNOSTICS) < set(result)
    edr = result["edr_shear"].weighted(np.cos(np.radians(result["latitude"])).clip(0))
    # Sharman and Pearson (2017): at cruise, ln EDR has a mean of -2.953 and a standard deviation of 0.602.
    np.testing.assert_allclose(edr.quantile([0.5, 0.977]), np.exp([-2.953, -2.953 + 2 * 0.602]), rtol=0.15)


def test_what_is_no_grid_is_refused_with_the_reason():
    with pytest.raises(SondecastError, match="no air_temperature"):
        analyze_grid(dataset().drop_vars("air_temperature"))
    with pytest.raises(SondecastError, match="two rows"):
        analyze_grid(dataset().isel(latitude=[3]))
