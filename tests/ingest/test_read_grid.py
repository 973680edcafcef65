"""Whole model grids, checked against cfgrib, MetPy, pyproj and closed forms."""

import gc
import gzip
from collections import defaultdict
from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

from sondecast.ingest import ReadError, read, read_grid
from support.grib import CODES, RUN, gfs_fields, gfs_file, message

eccodes = pytest.importorskip("eccodes")

ALOFT = {key: value for key, value in gfs_fields((500, 300)).items() if key[1].endswith("mb") and key[0] != "RH"}
RAIN = "convective_precipitation_flux"


def by_cfgrib(path):
    engine = pytest.importorskip("cfgrib.xarray_plugin").CfGribBackend
    keys = {"typeOfLevel": "isobaricInhPa"}
    return xr.open_dataset(path, engine=engine, indexpath="", filter_by_keys=keys, decode_timedelta=True)


def world(longitudes=range(0, 360, 10)):
    """A Dataset in which the west wind is the longitude, from 0 to 360."""
    shape, dims = (2, 5, len(longitudes)), ("level", "lat", "lon")
    values = {"u": (np.array(longitudes) % 360, "m s-1"), "v": (0, "m/s"), "t": (230, "K")}
    return xr.Dataset(
        {name: (dims, np.broadcast_to(value, shape) * 1.0, {"units": unit}) for name, (value, unit) in values.items()},
        {
            "level": ("level", [250, 300], {"units": "hPa"}),
            "lat": [60, 50, 40, 30, 20],
            "lon": list(longitudes),
            "time": np.datetime64(RUN, "ns"),
        },
    )


def surface(code, value, **options):
    return message("PRES", "surface", value, parameterCategory=code[0], parameterNumber=code[1], **options)


def test_grib1_with_several_runs_and_steps_equals_cfgrib(shared):
    path = shared / "corpus/grib/pl_regular_ll.grib"
    grid, theirs = read_grid(path), by_cfgrib(path)
    assert grid.sizes["time"] == 8
    one = theirs.isel(time=1, step=1)
    ours = grid.sel(time=one.valid_time.values)
    assert ours.run_time.values == one.time.values
    np.testing.assert_allclose(ours.eastward_wind, one.u, rtol=1e-6)
    np.testing.assert_allclose(ours.geopotential_height, one.z / 9.80665, rtol=1e-6)
    xr.testing.assert_allclose(read_grid(theirs), grid)


def test_lambert_winds_are_turned_by_the_convergence_of_the_meridians(shared):
    path = shared / "corpus/grib/wrfprs_ruc13_00.tm00_G212"
    grid, theirs = read_grid(path).isel(time=0), by_cfgrib(path)
    angle = np.sin(np.radians(25)) * np.radians(theirs.longitude.values - 265)  # the cone of NCEP's grid 212
    east = theirs.u.values * np.cos(angle) + theirs.v.values * np.sin(angle)
    np.testing.assert_allclose(grid.eastward_wind[..., 1:-1], east[..., 1:-1], atol=0.01)
    np.testing.assert_allclose(read_grid(theirs).northward_wind[0], grid.northward_wind, atol=1e-4)


def test_a_wind_along_a_stereographic_grid_turns_with_longitude():
    def field(name, level, value):
        handle = eccodes.codes_grib_new_from_samples("polar_stereographic_pl_grib2")
        keys = dict(zip(("discipline", "parameterCategory", "parameterNumber"), CODES[name], strict=True))
        keys |= {"level": level, "Nx": 6, "Ny": 5, "numberOfDataPoints": 30, "DxInMetres": 5e4, "DyInMetres": 5e4}
        keys |= {"orientationOfTheGridInDegrees": 250.0, "LaDInDegrees": 60.0, "scanningMode": 64}
        for key, setting in (keys | {"resolutionAndComponentFlags": 8}).items():
            eccodes.codes_set(handle, key, setting)
        eccodes.codes_set_values(handle, np.full(30, float(value)))
        return eccodes.codes_get_message(handle)

    values = {"UGRD": 10, "VGRD": 0, "TMP": 230}
    content = b"".join(field(name, level, value) for name, value in values.items() for level in (300, 250))
    grid = read_grid(content)
    angle = np.radians(grid.longitude.values - 250)
    np.testing.assert_allclose(grid.eastward_wind[0, 0], 10 * np.cos(angle), atol=0.1)
    np.testing.assert_allclose(grid.northward_wind[0, 0], -10 * np.sin(angle), atol=0.1)
    column = read(content, latitude=float(grid.latitude[2, 2]), longitude=float(grid.longitude[2, 2]))
    np.testing.assert_allclose(column.levels["u_m_s"], 10 * np.cos(angle[2, 2]), atol=0.1)


def test_hybrid_levels_have_the_pressures_and_heights_of_the_ifs_documentation(shared):
    path = shared / "corpus/grib/forecast_ml.grib"
    grid = read_grid(path).isel(time=0, latitude=22, longitude=26)
    theirs = defaultdict(list)
    with path.open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            theirs[eccodes.codes_get(handle, "shortName")].append(eccodes.codes_get_values(handle)[22 * 48 + 26])
            a, b = eccodes.codes_get_array(handle, "pv").reshape(2, -1)
            eccodes.codes_release(handle)
    t, q, lnsp, z = (np.array(theirs[name]) for name in ("t", "q", "lnsp", "z"))
    half = (a + b * np.exp(lnsp))[:0:-1]
    np.testing.assert_allclose(grid.air_pressure[:-1], (half[1:] + half[:-1]) / 2, rtol=1e-5)
    # IFS documentation, part III, equations 2.21 to 2.23.
    scale, logs = (287.06 * t * (1 + 0.609 * q))[:0:-1], np.log(half[:-1] / half[1:])
    alpha = 1 - half[1:] / (half[:-1] - half[1:]) * logs
    height = (z + np.cumsum(scale * logs) - scale * logs + alpha * scale) / 9.80665
    np.testing.assert_allclose(grid.geopotential_height[:90], height[:90], atol=5)
    column = read(path, latitude=float(grid.latitude), longitude=float(grid.longitude))
    assert column.accepted.all()
    np.testing.assert_allclose(column.levels["height_m"][:90], height[:90], atol=5)
    assert column.header["elevation_m"].item() == pytest.approx(z.item() / 9.80665, abs=0.1)


def test_a_moving_wrf_nest_keeps_each_value_at_its_place(shared):
    path = shared / "corpus/netcdf/ci_test_file.nc"
    ours = read_grid(path).isel(time=3, level=5, y=4, x=7)
    with xr.open_dataset(path, decode_times=False) as file:
        wrf = file.isel(Time=3, bottom_top=5).load()
    apart = np.hypot(wrf.XLAT.values - float(ours.latitude), wrf.XLONG.values - float(ours.longitude))
    y, x = np.unravel_index(apart.argmin(), apart.shape)
    pressure = float((wrf.P + wrf.PB)[y, x])
    assert ours.air_pressure == pytest.approx(pressure)
    assert ours.air_temperature == pytest.approx((float(wrf["T"][y, x]) + 300) * (pressure / 1e5) ** 0.2857, abs=0.01)
    assert ours.eastward_wind == pytest.approx(float(wrf.U[y, x : x + 2].mean()), abs=0.01)
    columns = read(path, latitude=float(ours.latitude), longitude=float(ours.longitude))
    assert columns.accepted.tolist() == [True] * 4
    assert columns.levels["pressure_hpa"][-9] == pytest.approx(pressure / 100)


def test_a_small_wrf_file_gives_a_column(shared):
    column = read(shared / "cases/wrfout/wrfout_d01.nc", latitude=45, longitude=10)
    assert column.accepted.all()
    assert column.levels["height_m"][1] == pytest.approx(800, abs=1)


def test_a_dataset_with_metpy_quantities_reads_like_its_file(shared):
    pytest.importorskip("metpy")
    path = shared / "corpus/netcdf/GFS_test.nc"
    with xr.open_dataset(path) as file:
        held = file.metpy.parse_cf().metpy.quantify()
        for name, unit in {"Temperature_isobaric": "degF", "u-component_of_wind_isobaric": "mph"}.items():
            held[name] = held[name].metpy.convert_units(unit)
        xr.testing.assert_allclose(read_grid(held), read_grid(path), atol=1e-3)


def test_heights_that_are_not_given_have_the_thickness_of_isothermal_air():
    height = read_grid(world()).geopotential_height
    np.testing.assert_allclose(height.diff("level"), 287.05 * 230 / 9.80665 * np.log(300 / 250), rtol=1e-4)
    assert "standard atmosphere" in height.comment


@pytest.mark.parametrize("longitudes", [range(0, 360, 10), range(-180, 180, 10), range(0, 361, 10)])
@pytest.mark.parametrize(("west", "east", "first"), [(160, -160, 160), (160, 200, 160), (-20, 20, -20), (340, 20, -20)])
def test_a_region_may_cross_the_date_line_or_greenwich(longitudes, west, east, first):
    grid = read_grid(world(longitudes), region=(30, 50, west, east))
    assert grid.latitude.values.tolist() == [50, 40, 30]
    assert grid.longitude.values.tolist() == list(range(first, first + 41, 10))
    np.testing.assert_array_equal(grid.eastward_wind[0, 0, 0], grid.longitude % 360)


def test_a_repeated_meridian_is_dropped():
    assert read_grid(world(range(0, 361, 10))).longitude.values.tolist() == list(range(0, 360, 10))


def test_orography_of_the_first_step_serves_later_steps(tmp_path):
    (tmp_path / "levels").write_bytes(b"heading\r\n" + gfs_file(ALOFT, lead_h=6) + gfs_file(ALOFT, lead_h=9))
    grid = read_grid([tmp_path / "levels", gzip.compress(message("GP", "surface", 9806.65))])
    assert grid.time.values.astype("M8[s]").tolist() == [RUN + timedelta(hours=lead) for lead in (6, 9)]
    np.testing.assert_allclose(grid.surface_altitude, 1000, rtol=1e-6)


def test_netcdf_files_of_levels_and_surface_are_joined_and_stay_readable(tmp_path):
    levels = xr.concat([world(), world().assign_coords(time=np.datetime64(RUN + timedelta(hours=1)))], "time")
    ground = levels.u.isel(level=0, drop=True) * 0
    levels.to_netcdf(tmp_path / "levels.nc")
    fields = {"z": (ground + 980.665).assign_attrs(units="m**2 s**-2"), "cp": (ground + 0.0036).assign_attrs(units="m")}
    xr.Dataset(fields).to_netcdf(tmp_path / "era5_single.nc")
    later = read_grid([tmp_path / "levels.nc", tmp_path / "era5_single.nc"]).isel(time=[1]).copy(deep=True)
    gc.collect()
    later.to_netcdf(tmp_path / "again.nc")
    np.testing.assert_allclose(later.surface_altitude, 100, rtol=1e-6)
    np.testing.assert_allclose(later[RAIN], 0.001, rtol=1e-6)


def test_the_instant_rain_rate_is_preferred_to_its_mean():
    rain = [surface((1, 196), 0.002, lead_h=3, since_h=0), surface((1, 37), 0.001, lead_h=3)]
    np.testing.assert_allclose(read_grid([gfs_file(ALOFT, lead_h=3), *rain])[RAIN], 0.001, rtol=1e-5)


def test_rain_summed_over_a_run_needs_an_earlier_sum():
    sums = [surface((1, 10), mm, lead_h=lead, since_h=0, summed=True) for lead, mm in ((48, 30.8), (45, 20))]
    assert RAIN not in read_grid([gfs_file(ALOFT, lead_h=48), sums[0]])
    np.testing.assert_allclose(read_grid([gfs_file(ALOFT, lead_h=48), *sums])[RAIN], 0.001, rtol=1e-5)


@pytest.mark.parametrize(
    ("parameter", "name", "value", "expected"),
    [(143, RAIN, 0.0108, 0.001), (228235, "atmosphere_convective_available_potential_energy", 900, 900)],
)
def test_ecmwf_parameters_are_read_as_eccodes_encodes_them(parameter, name, value, expected):
    period = {"since_h": 0, "summed": True} if name == RAIN else {}
    field = message("PRES", "surface", value, centre=98, lead_h=3, paramId=parameter, **period)
    np.testing.assert_allclose(read_grid([gfs_file(ALOFT, lead_h=3, centre=98), field])[name], expected, rtol=1e-5)


def test_missing_points_stay_missing():
    fields = ALOFT | {("UGRD", "300 mb"): np.where(np.eye(5), np.nan, 20)}
    np.testing.assert_array_equal(read_grid(gfs_file(fields)).eastward_wind[0, 1], fields["UGRD", "300 mb"])


def test_an_ensemble_member_must_be_chosen():
    members = [gfs_file(ALOFT | {("VGRD", "300 mb"): n}, template=1, perturbationNumber=n) for n in (1, 2)]
    with pytest.raises(ReadError, match="gfs-m01, gfs-m02"):
        read_grid(members)
    assert (read_grid(members, model="gfs-m02").northward_wind[0, 1] == 2).all()


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (lambda: b"height,wind\n", "neither GRIB nor netCDF"),
        (lambda: gfs_file(ALOFT)[:-9], "cut off"),
        (lambda: [gfs_file(ALOFT), message("HGT", "surface", 0, latitudes=(9, 8, 7))], "another grid"),
        (lambda: world().drop_vars("t"), "no temperature"),
        (lambda: world().drop_vars("time"), "no time"),
        (lambda: world().isel(level=[0]), "fewer than two"),
        (lambda: world().isel(lat=[0]), "1 by 36 points"),
        (lambda: world().assign(u=world().u.drop_attrs()), 'variable "u" has the unit ""'),
        (lambda: world().assign(t=world().t.copy(data=world().t.values - 273)), "impossible temperatures"),
        (lambda: world().assign_coords(level=[1, 2]), "neither their pressure"),
    ],
)
def test_what_cannot_make_a_grid_is_refused_with_the_reason(source, reason):
    with pytest.raises(ReadError, match=reason):
        read_grid(source())


def test_a_region_must_lie_on_the_earth_and_on_the_grid():
    with pytest.raises(ValueError, match="south, north, west, east"):
        read_grid(world(), region=(-125, -65, 25, 50))
    with pytest.raises(ReadError, match="latitude 20 to 60"):
        read_grid(world(), region=(-50, -20, 0, 40))
