import gzip
import random

import numpy as np
import pytest

from sondecast.ingest import read
from sondecast.ingest.errors import ReadError
from sondecast.ingest.formats.netcdf import from_dataset
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.reading import raw_batches
from sondecast.models.soundings import Soundings
from support.stress import SCALE

xr = pytest.importorskip("xarray")

COLUMNS = {
    "pres": ([1010.0, 850, 700, 500], "hPa"),
    "alt": ([0.0, 1450, 3030, 5620], "m"),
    "tdry": ([15.0, 8, -2, -19], "C"),
    "wspd": ([2.0, 8, 14, 25], "m/s"),
    "wdir": ([180.0, 200, 240, 270], "deg"),
    "lat": ([40.0, 40.1, 40.2, 40.3], "degrees"),
    "lon": ([-60.0] * 4, "degrees"),
}
KELVIN = [288.15, 281.15, 271.15, 254.15]


def flight(rows=(0, 1, 2, 3), **attributes):
    variables = {key: ("time", np.take(values, rows), {"units": unit}) for key, (values, unit) in COLUMNS.items()}
    time = ("time", 300.0 * np.arange(len(rows)), {"units": "seconds since 2024-03-09 11:05:00"})
    return xr.Dataset(variables, {"time": time}, attributes)


def cf(dimensions, values, standard_name, units):
    return dimensions, values, {"standard_name": standard_name, "units": units}


def raw(dataset, **hints):
    return Soundings.concat(list(from_dataset(dataset, "data", ReadOptions(**hints))))


def saved(dataset, tmp_path, kind):
    dataset.to_netcdf(tmp_path / "sonde", format=kind, engine="netcdf4")
    return tmp_path / "sonde"


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_file_reads_the_same_from_its_path_and_packed_and_is_refused_if_cut(kind, tmp_path):
    path = saved(flight(), tmp_path, kind)
    for source in (path, gzip.compress(path.read_bytes())):
        found = read(source)
        assert found.levels["temperature_k"].tolist() == KELVIN
        assert (found.header.station_id[0], str(found.header.release_time[0])) == (
            "40.00N060.00W",
            "2024-03-09 11:05:00",
        )
    path.write_bytes(path.read_bytes()[:-6])
    with pytest.raises(ReadError, match="cut off"):
        read(path)


def test_cf_profiles_are_found_by_standard_name_whichever_way_the_table_lies():
    dataset = xr.Dataset(
        {
            "a": cf("k", [85000.0, 50000.0], "air_pressure", "Pa"),
            "b": cf(("k", "n"), [[280.0, 281, 282], [250, 251, 252]], "air_temperature", "K"),
            "c": cf(("n", "k"), [[0.5, 0.25]] * 3, "relative_humidity", "1"),
            "d": cf("n", [0, 12, 23.25], "time", "hours since 2024-03-09"),
        }
    )
    found = raw(dataset)
    assert found.levels["temperature_k"].tolist() == [280, 250, 281, 251, 282, 252]
    assert (found.levels["pressure_hpa"][:2].tolist(), found.levels["relative_humidity_pct"][0]) == ([850, 500], 50)
    assert np.isnat(found.column("valid_time")).tolist() == [False, False, True]


@pytest.mark.parametrize(
    "index", [("n", [1, 3], {"sample_dimension": "obs"}), ("obs", [0, 1, 1, 1], {"instance_dimension": "n"})]
)
def test_ragged_arrays_are_split(index):
    dataset = flight().rename(time="obs").assign(index=index, wmo_id=("n", [6610, 72357]))
    found = raw(dataset)
    assert (found.offsets.tolist(), found.column("station_id").tolist()) == ([0, 1, 4], ["06610", "72357"])


def test_pint_quantities_give_their_units():
    units = pytest.importorskip("pint").UnitRegistry()
    given = {"pressure": ([850.0, 500], "hPa"), "temperature": ([50.0, 32], "degF"), "u": ([36.0, 0], "knot")}
    levels = raw(xr.Dataset({key: ("k", units.Quantity(np.array(v), unit)) for key, (v, unit) in given.items()})).levels
    assert (levels["temperature_k"].tolist(), levels["u_m_s"][0]) == ([283.15, 273.15], 18.52)


def test_a_wind_with_no_unit_is_refused():
    dataset = flight()
    dataset["wspd"].attrs.clear()
    with pytest.raises(ReadError, match=r'"wspd" has no unit.*knots'):
        raw(dataset)


@pytest.mark.parametrize(
    "flags",
    [
        {"bit_2_assessment": "Bad", "bit_4_assessment": "Indeterminate"},
        {"flag_masks": [2, 8], "flag_meanings": "high jump", "flag_assessments": "Bad Indeterminate"},
        {"flag_values": [0, 2, 8], "flag_meanings": "good bad_data suspect"},
    ],
)
def test_values_flagged_bad_are_removed_and_doubtful_ones_kept(flags):
    found = raw(flight().assign(qc_tdry=("time", [0, 2, 8, 0], flags)))
    assert np.isnan(found.levels["temperature_k"]).tolist() == [False, True, False, False]
    assert found.header.removed_by_source[0] == 1


def test_the_fall_after_burst_is_dropped():
    assert raw(flight([0, 1, 2, 3, 2, 1])).levels["pressure_hpa"].tolist() == [1010, 850, 700, 500]


def test_levels_listed_kind_by_kind_are_not_taken_for_a_fall():
    assert raw(flight([0, 3, 1, 2]).drop_vars("time")).offsets[-1] == 4


def test_a_dropsonde_that_reaches_the_sea_is_over_water_where_it_lands():
    found = raw(flight([3, 2, 1, 0], DropsondeHitSfc="1", SfcAltitude="0").assign(sst=((), 18.0, {"units": "degC"})))
    header = found.header.iloc[0]
    assert (header.latitude, header.surface_type, header.sea_temperature_k) == (40, "water", 291.15)
    assert found.levels["surface"][-1] == 1


def test_a_dropsonde_that_fails_aloft_does_not_end_at_the_ground(tmp_path):
    header = read(saved(flight([3, 2, 1], DropsondeHitSfc="0"), tmp_path, "NETCDF4")).header.iloc[0]
    assert np.isnan(header.elevation_m)
    assert "ground_unknown" in header.quality


def test_geometric_altitude_becomes_geopotential_height():
    """The 1976 standard atmosphere, whose gravity is that of 45.5°, puts 20 km at 19,937 geopotential metres."""
    dataset = xr.Dataset({"z": cf("k", [0.0, 20], "altitude", "km"), "t": ("k", [288.0, 217]), "lat": 45.5})
    assert raw(dataset).levels["height_m"][1] == pytest.approx(19937, abs=1)


def test_height_above_the_ground_needs_the_elevation():
    dataset = xr.Dataset({"z": cf("k", [0.0, 500], "height", "m"), "t": ("k", [288.0, 285])})
    with pytest.raises(ReadError, match="--elevation"):
        raw(dataset)
    assert raw(dataset, elevation_m=300).levels["height_m"].tolist() == [300, 800]


def test_a_weather_station_is_not_a_sounding():
    dataset = flight().drop_vars("alt").assign(pres=("time", [1010.0, 1008, 1003, 999], {"units": "hPa"}))
    assert "not a sounding" in raw(dataset).header.reject_reason[0]


def test_raob_tables_hold_a_dewpoint_depression_and_unused_slots():
    tables = {"prMan": [990.0, 850, 1], "htMan": [200.0, 1500, 1], "tpMan": [290.0, 280, 1], "tdMan": [3.0, 99999, 1]}
    record = {"numMand": 2, "wmoStat": 3005, "staElev": 200.0, "synTime": 86400.0}
    dataset = xr.Dataset({k: (("n", "k"), [v]) for k, v in tables.items()} | {k: ("n", [v]) for k, v in record.items()})
    found = raw(dataset)
    np.testing.assert_array_equal(found.levels["dewpoint_k"], [287, np.nan])
    assert (found.header.station_id[0], str(found.header.valid_time[0])) == ("03005", "1970-01-02 00:00:00")


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.stress
def test_random_damage_gives_soundings_or_a_refusal(kind, tmp_path, capfd):
    whole, chance = saved(flight(), tmp_path, kind).read_bytes(), random.Random(4)
    for _ in range(12 * SCALE):
        content = bytearray(whole)
        for _ in range(2):
            content[chance.randrange(8, len(content))] = chance.randrange(256)
        try:
            assert len(list(raw_batches(bytes(content)))) == 1
        except ReadError as error:
            assert "\n" not in str(error)
    assert capfd.readouterr() == ("", "")
