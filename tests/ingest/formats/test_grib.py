import sys

import numpy as np
import pytest

from sondecast.ingest import read
from sondecast.ingest.errors import ReadError
from sondecast.ingest.options import Location, ReadOptions
from sondecast.ingest.reading import raw_batches
from sondecast.models import analyze
from sondecast.models.soundings import Soundings
from support.grib import gfs_fields, gfs_file, message

eccodes = pytest.importorskip("eccodes")
HERE = {"latitude": 40, "longitude": -90}
AIR = {(name, f"{p} mb"): value for p in (850, 500) for name, value in {"TMP": 270, "UGRD": 9, "VGRD": 0}.items()}


def raw(content, **options):
    return Soundings.concat(list(raw_batches(content, options=ReadOptions(**(options or HERE)))))


def fields_of(path, levels):
    """u, v and height by ecCodes alone, with the positions of the points."""
    found = {}
    eccodes.codes_grib_multi_support_on()
    with path.open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            name, level = eccodes.codes_get(handle, "shortName"), eccodes.codes_get(handle, "level")
            if level in levels and name in ("u", "v", "gh"):
                shape = [eccodes.codes_get(handle, key) for key in ("Nj", "Ni")]
                for key, as_ in (("values", (name, level)), ("latitudes", "lat"), ("longitudes", "lon")):
                    found[as_] = eccodes.codes_get_array(handle, key).reshape(shape)
            eccodes.codes_release(handle)
        eccodes.codes_grib_multi_support_reset_file(file)
    eccodes.codes_grib_multi_support_off()
    return found


@pytest.mark.parametrize(
    ("name", "model", "count"),
    [("pl_regular_ll.grib", "ifs", 8), ("tuv_pl.grib", "ifs", 1), ("wrfprs_ruc13_00.tm00_G212", "gsl", 1)],
)
def test_real_grib1_gives_a_sounding_for_each_run_and_lead(shared, name, model, count):
    batch = read(shared / "corpus/grib" / name, **HERE)
    assert batch.column("model")[batch.accepted].tolist() == [model] * count


@pytest.mark.parametrize(
    ("name", "point", "projection"),
    [
        ("gfs.t12z.pgrbf120.2p5deg.grib2", (14, 100), "+proj=latlon"),
        ("eta.grb", (45, 80), "+proj=lcc +lat_1=25 +lat_2=25 +lat_0=25 +lon_0=265"),
    ],
)
def test_winds_and_ellrods_index_agree_with_metpy(shared, name, point, projection):
    calc, pyproj = pytest.importorskip("metpy.calc"), pytest.importorskip("pyproj")
    from metpy.units import units

    grid = fields_of(shared / "corpus/grib" / name, (300, 250))
    lat, lon = grid["lat"], grid["lon"]
    proj = pyproj.Proj(f"{projection} +R=6371229")
    if proj.crs.is_geographic:
        dx, dy, turn = np.radians(2.5) * 6371229, -np.radians(2.5) * 6371229, 0
        scales = 1 / np.cos(np.radians(lat.clip(-89, 89))), np.ones(lat.shape)
    else:
        factors, (x, y) = proj.get_factors(lon, lat), proj(lon, lat)
        dx, dy, turn = x[0, 1] - x[0, 0], y[1, 0] - y[0, 0], np.radians(factors.meridian_convergence[point])
        scales = factors.parallel_scale, factors.meridional_scale
    metric = {"dx": dx * units.m, "dy": dy * units.m, "parallel_scale": scales[0], "meridional_scale": scales[1]}
    deformation = [
        calc.total_deformation(*(grid[c, p] * units("m/s") for c in "uv"), **metric).m[point] for p in (300, 250)
    ]
    u, v, z = (np.array([grid[c, p][point] for p in (300, 250)]) for c in ("u", "v", "gh"))

    batch = read(shared / "corpus/grib" / name, latitude=lat[point] + 0.1, longitude=lon[point] - 360.1)
    rows = np.isin(batch.levels["pressure_hpa"], (300, 250))
    assert batch.levels["u_m_s"][rows] == pytest.approx(u * np.cos(turn) + v * np.sin(turn), abs=0.01)
    assert batch.levels["v_m_s"][rows] == pytest.approx(v * np.cos(turn) - u * np.sin(turn), abs=0.01)
    stored = analyze(batch).layers.query("pressure_hpa == 250")["ellrod_ti1_per_s2"].item()
    assert stored == pytest.approx(np.hypot(np.ptp(u), np.ptp(v)) / np.ptp(z) * np.mean(deformation), rel=0.01)


def test_the_ground_level_is_made_of_the_2_m_and_10_m_fields_and_buried_levels_go():
    batch = raw(gfs_file())
    assert batch.levels["pressure_hpa"][:2].tolist() == [977.73, 925]
    assert [batch.levels[name][0] for name in ("surface", "height_m", "temperature_k", "u_m_s")] == [1, 300, 286.5, 3]
    assert batch.header.loc[0, ["u_star_m_s", "zi_m", "z0_m"]].tolist() == pytest.approx([0.4, 900, 0.2])


def test_orography_and_surface_pressure_stand_in_for_each_other_and_without_both_there_is_no_ground():
    def without(*names):
        return raw(
            gfs_file({k: v for k, v in gfs_fields((1000, 925)).items() if k not in [(n, "surface") for n in names]})
        )

    assert without("HGT").column("elevation_m") == pytest.approx(300, abs=2)
    assert without("PRES").levels["pressure_hpa"][0] == pytest.approx(977.73, abs=0.2)
    assert np.isnan([*without("HGT", "PRES").levels["surface"], *without("HGT", "PRES").column("elevation_m")]).all()


def test_the_heat_flux_is_kinematic_and_virtual():
    density = 97_773 / (287.05 * 286.5)
    expected = (120 / 1005 + 0.61 * 286.5 * 200 / 2.5e6) / density
    assert raw(gfs_file(lead_h=7)).column("heat_flux_k_m_s") == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize(
    ("totals", "options", "expected"),
    [
        ({3: 100, 6: 150}, {}, [100, 200]),
        ({6: 150}, {}, [np.nan]),
        ({3: -100 * 10_800, 6: -300 * 10_800}, {"summed": True, "centre": 98}, [100, 200]),
        ({3: 100}, {"centre": 250}, [np.nan]),
    ],
)
def test_a_flux_is_the_upward_mean_of_the_last_three_hours_or_unknown(totals, options, expected):
    content = b"".join(
        gfs_file(AIR, lead_h=h, centre=options.get("centre", 7))
        + message("LHTFL", "surface", total, lead_h=h, since_h=0, **options)
        for h, total in totals.items()
    )
    assert raw(content).column("latent_heat_w_m2") == pytest.approx(expected, nan_ok=True)


def test_sites_find_their_points_across_the_seam_and_those_outside_are_skipped():
    longitudes = np.arange(0, 360, 30)
    content = gfs_file(AIR | {("TMP", "850 mb"): 250 + longitudes / 10}, longitudes=longitudes)
    batch = raw(content, sites=[Location("A", 40, -5), Location("B", -40, 0), Location("C", 41, 335)])
    assert batch.column("station_id").tolist() == ["A", "C"]
    assert batch.levels["temperature_k"][::2].tolist() == [250, 283]
    assert np.isfinite(batch.levels["deformation_1e6_per_s"]).all()


def test_a_bitmap_and_an_edge_give_missing_values():
    batch = raw(gfs_file(AIR | {("TMP", "850 mb"): [np.nan, 1, 1, 1, 1]}), latitude=40, longitude=-110)
    assert np.isnan([batch.levels["temperature_k"][0], *batch.levels["deformation_1e6_per_s"]]).all()


def test_ensemble_members_stay_apart():
    content = b"".join(gfs_file(AIR, template=1, perturbationNumber=n, generatingProcessIdentifier=107) for n in (0, 2))
    assert raw(content).column("model").tolist() == ["gefs", "gefs-m02"]


def test_a_reduced_gaussian_grid_gives_the_deformation_of_a_uniform_west_wind():
    content = b""
    for parameter, speed in ((131, 50.0), (132, 0.0)):
        handle = eccodes.codes_grib_new_from_samples("reduced_gg_pl_32_grib1")
        eccodes.codes_set(handle, "paramId", parameter)
        eccodes.codes_set_values(handle, np.full(eccodes.codes_get_size(handle, "values"), speed))
        content += eccodes.codes_get_message(handle)
        eccodes.codes_release(handle)
    deformation = raw(content, latitude=46, longitude=-100).levels["deformation_1e6_per_s"]
    assert deformation == pytest.approx(50 * np.tan(np.radians(46.04)) / 6.371, rel=0.01)


@pytest.mark.parametrize("options", [{}, {"latitude": 0, "longitude": 0}])
def test_no_point_or_one_outside_is_refused_with_the_extent(options):
    with pytest.raises(ReadError, match=r"latitude 30 to 50, longitude -110 to -70.*latitude= and longitude="):
        read(gfs_file(AIR), **options)


def test_a_file_cut_anywhere_in_a_message_is_refused_quietly(capfd):
    whole, last = gfs_file(AIR), message("RH", "500 mb", 50)
    for size in range(1, len(last), 13):
        with pytest.raises(ReadError, match="cut off or damaged at field 7"):
            raw(whole + last[:size])
    assert capfd.readouterr() == ("", "")


def test_without_eccodes_the_user_is_told_how_to_install_it(monkeypatch):
    content = gfs_file(AIR)
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with pytest.raises(ReadError, match=r"pip install .*\[eccodes\]"):
        read(content)


@pytest.mark.parametrize(("section", "octet"), [(1, 15), (5, 20), (5, 33), (5, 37), (5, 39)])
def test_a_damaged_date_or_group_table_is_refused_quietly(section, octet, capfd):
    values = 250 + np.arange(25).reshape(5, 5) ** 1.1
    content = bytearray(message("TMP", "500 mb", values, packingType="grid_complex_spatial_differencing"))
    assert raw(bytes(content)).levels["temperature_k"] == pytest.approx(values[2, 2], abs=0.01)
    at = 16
    while content[at + 4] != section:
        at += int.from_bytes(content[at : at + 4])
    content[at + octet - 1] = 240
    with pytest.raises(ReadError, match="damaged"):
        raw(bytes(content))
    assert capfd.readouterr() == ("", "")


def test_one_wind_component_alone_is_no_sounding():
    with pytest.raises(ReadError, match="no temperature or wind"):
        raw(message("UGRD", "500 mb", 5))
