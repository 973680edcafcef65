import csv

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from sondecast.ingest import ReadError
from support.sample_files import IGRA_LEVELS, contents, igra, raw


def test_every_field_is_read_from_its_documented_columns():
    batch = raw(igra())
    expected = {
        "pressure_hpa": [987.65, 925, nan],
        "height_m": [212, 761, 1500],
        "temperature_k": [288.45, 271.95, nan],
        "relative_humidity_pct": [65.5, nan, nan],
        "dewpoint_k": [282.05, 269.45, nan],
        "wind_direction_deg": [275, 290, 305],
        "wind_speed_m_s": [3.1, 11.2, 18.5],
        "surface": [1, nan, nan],
    }
    for name, values in expected.items():
        assert_allclose(batch.levels[name], values, err_msg=name)
    header = batch.header.iloc[0]
    assert (header.station_id, header.source, header.reject_reason) == ("NOM00001001", "igra", "")
    assert (header.latitude, header.longitude) == (70.9397, -8.6679)
    assert np.isnan(header.elevation_m)


def test_missing_and_removed_values_are_blank_and_only_the_removed_are_counted():
    batch = raw(igra() + igra(["21     0  98765B-8888   153B-9999 -9999 -9999 -8888 ", IGRA_LEVELS[1]]))
    assert all(np.isnan(batch.levels[name][3]) for name in ("height_m", "dewpoint_k", "wind_speed_m_s"))
    assert batch.levels["wind_speed_m_s"][4] == 11.2
    assert batch.column("removed_by_source").tolist() == [0, 2]


@pytest.mark.parametrize(
    ("hour", "release", "valid", "launch"),
    [
        ("00", "2315", "2020-03-01T00:00", "2020-02-29T23:15"),
        ("12", "1104", "2020-03-01T12:00", "2020-03-01T11:04"),
        ("23", "0010", "2020-03-01T23:00", "2020-03-02T00:10"),
        ("00", "2399", "2020-03-01T00:00", "2020-02-29T23:00"),
        ("12", "9999", "2020-03-01T12:00", "NaT"),
        ("99", "2200", "NaT", "2020-03-01T22:00"),
    ],
)
def test_the_launch_is_the_one_nearest_the_nominal_hour(hour, release, valid, launch):
    batch = raw(igra(hour=hour, release=release))
    times = [str(batch.column(name)[0].astype("datetime64[m]")) for name in ("valid_time", "release_time")]
    assert times == [valid, launch]
    assert batch.accepted.all()


@pytest.mark.parametrize(
    ("damaged", "reason"),
    [
        (igra(count=9), "line 5: the header announces 9 levels, but 3 follow"),
        (igra(count=2), "announces 2 levels, but 3 follow"),
        (igra([], count=9), "announces 9 levels, but 0 follow"),
        (igra().replace("  761", "  7x1"), "line 7: the level is damaged"),
        (igra().replace("  761", " 7 61"), "level is damaged"),
        (igra().replace("  761", " 7-61"), "level is damaged"),
        (igra().replace("   112 ", "   1"), "level is damaged"),
        (igra().replace("   112 ", "    112"), "level is damaged"),
        (igra(date="2021 02 29"), "line 5: the header is damaged"),
        (igra(hour="25"), "header is damaged"),
        (igra(hour="99", release="9999"), "neither a nominal hour nor a release time"),
    ],
)
def test_a_damaged_sounding_fails_alone(damaged, reason):
    batch = raw(igra() + damaged + igra())
    assert reason in batch.column("reject_reason")[1]
    assert contents(batch.take(batch.accepted)) == contents(raw(igra() * 2))


def test_a_surface_wind_of_level_type_zero_is_kept():
    batch = raw(igra(["01 -9999  -9999 -9999 -9999 -9999 -9999   150    40 "]))
    assert (batch.accepted[0], batch.levels["surface"][0], batch.levels["wind_speed_m_s"][0]) == (True, 1, 4)


@pytest.mark.parametrize("ending", ["\n", "     \n", " \n\n", " \n   \n"])
def test_blanks_at_and_between_line_ends_change_nothing(ending):
    assert contents(raw("\n" + igra().replace(" \n", ending) * 2)) == contents(raw(igra() * 2))


def test_a_file_cut_in_its_last_number_is_refused_but_one_without_a_line_end_is_not():
    assert raw(igra().rstrip()).levels["wind_speed_m_s"][-1] == 18.5
    with pytest.raises(ReadError, match=r"launch\.txt, line 4: the file is cut off"):
        raw(igra().rstrip()[:-2])


def test_the_derived_layout_has_kelvins_and_wind_components():
    header = "#NOM00001001 2020 03 01 00 2315    1 " + "-99999" * 20
    fields = [98765, 212, 210, 2884, 0, 2894, 0, 0, 0, 0, 0, -99999, 655, 0, -31, 0, 12, 0, 300]
    batch = raw(header + "\n" + " ".join(f"{field:7d}" for field in fields) + "\n")
    assert {name: values[0] for name, values in batch.levels.items() if not np.isnan(values[0])} == {
        "pressure_hpa": 987.65,
        "height_m": 212,
        "temperature_k": 288.4,
        "relative_humidity_pct": 65.5,
        "u_m_s": -3.1,
        "v_m_s": 1.2,
        "surface": 1,
    }
    assert raw(igra() + header + "\n" + " ".join(f"{f:7d}" for f in fields) + "\n").accepted.tolist() == [True, False]


def test_real_files_agree_with_independently_read_facts(shared):
    with (shared / "corpus/FACTS.tsv").open() as file:
        facts = [row for row in csv.DictReader(file, delimiter="\t") if row["file"].startswith("igra/")]
    assert facts
    for fact in facts:
        batch = raw(shared / "corpus" / fact["file"])
        assert (len(batch), batch.accepted.all()) == (int(fact["soundings"]), True), fact["file"]
        speed = np.fmax(batch.levels["wind_speed_m_s"], np.hypot(batch.levels["u_m_s"], batch.levels["v_m_s"]))
        counts = [batch.segments.count_true(~np.isnan(values)) for values in (batch.levels["temperature_k"], speed)]
        usable = np.flatnonzero(np.minimum(*counts) >= 5)
        assert len(usable) == int(fact["usable"]), fact["file"]
        header = batch.header.iloc[usable[0]]
        assert (header.station_id, f"{header.valid_time.isoformat()}Z") == (fact["station"], fact["time"])
        if fact["z500_m"]:
            at = (batch.segments.sounding_index == usable[0]) & (batch.levels["pressure_hpa"] == 500)
            found = [values[at][0] for values in (batch.levels["temperature_k"], speed, batch.levels["height_m"])]
            assert_allclose(found, [float(fact[name]) for name in ("t500_k", "wind500_m_s", "z500_m")], atol=0.01)


def test_no_dew_point_in_the_vienna_file_exceeds_its_temperature(shared):
    levels = raw(shared / "corpus/igra/AUM00011035-data.txt.gz").levels
    assert np.nanmax(levels["dewpoint_k"] - levels["temperature_k"]) <= 0
