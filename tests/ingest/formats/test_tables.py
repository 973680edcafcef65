import contextlib
import csv
import random

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sondecast.ingest import ReadError, read
from sondecast.ingest.options import ReadOptions
from support.sample_files import contents, raw
from support.stress import SCALE

# The standard atmosphere.
ROWS = "1013.25,0,15.0,270,10\n898.76,1000,8.5,270,20\n701.12,3000,-4.5,270,30\n540.48,5000,-17.5,270,40\n"
TABLE = "P (hPa),Height (m),Temp (°C),Dir,Speed [kt]\n" + ROWS
KNOT = 0.514444
OPEN_UNITS = {"siphon_barrow.csv": "kt", "stuve_no_units.csv": "m/s"}


def test_the_real_tables_agree_with_their_facts(shared):
    facts = csv.DictReader((shared / "corpus/FACTS.tsv").read_text().splitlines(), delimiter="\t")
    for fact in (fact for fact in facts if fact["file"].startswith("csv/")):
        path = shared / "corpus" / fact["file"]
        if unit := OPEN_UNITS.get(path.name):
            with pytest.raises(ReadError, match="wind_unit="):
                read(path)
        batch = read(path, wind_unit=unit)
        assert batch.accepted.sum() == len(batch) == int(fact["usable"]), path
        if fact["time"]:
            assert batch.column("valid_time")[0] == np.datetime64(fact["time"][:-1]), path
        assert "no_humidity" not in batch.column("quality")[0], path
        levels = batch.take(np.array([0])).levels
        speed = np.hypot(levels["u_m_s"], levels["v_m_s"])
        checks = (
            ("t500_k", levels["temperature_k"], 0.2),
            ("wind500_m_s", speed, 0.2),
            ("z500_m", levels["height_m"], 3),
        )
        for name, values, tolerance in checks:
            if fact[name]:
                known = ~np.isnan(values)
                found = np.interp(-500, -levels["pressure_hpa"][known], values[known])
                assert found == pytest.approx(float(fact[name]), abs=tolerance), (path, name)


@pytest.mark.parametrize(
    "text",
    [
        ("My flight\n\n" + TABLE.replace(",", ";").replace(".", ",")).replace("\n", "\r\n").encode("utf-16"),
        TABLE.upper().replace(",", "\t").encode("cp1252"),
        "Pressure Height Temp Wind dir Wind speed\nmb m C deg knots\n-----\n" + ROWS.replace(",", "  "),
        TABLE.replace(" (m)", "").replace("]\n", "]\n-,m,-,-,-\n") + "Mean,2250,0.4,270,25\n",
        "PRES,HGHT,TEMP,DRCT,SKNT\n" + ROWS,
    ],
)
def test_other_spellings_give_the_same_sounding(text):
    assert contents(raw(text)) == contents(raw(TABLE))


def test_pascals_feet_and_fahrenheit_are_shown_by_the_numbers():
    levels = raw("p,z,t\n101325,0,59\n89876,3281,47.3\n70112,9843,23.9\n54048,16404,0.5\n").levels
    assert_allclose(levels["height_m"], [0, 1000, 3000, 5000], atol=0.2)
    assert_allclose(levels["temperature_k"], [288.15, 281.65, 268.65, 255.65], atol=0.01)
    assert levels["pressure_hpa"][0] == 1013.25


def test_a_flag_settles_an_open_unit_but_not_a_stated_one():
    bare = TABLE.replace(" [kt]", "")
    with pytest.raises(ReadError, match=r'"Speed".*--wind-unit'):
        raw(bare)
    assert contents(raw(bare, options=ReadOptions(wind_unit="kt"))) == contents(
        raw(TABLE, options=ReadOptions(wind_unit="m/s"))
    )


def test_heights_above_ground_need_the_elevation():
    text = "Alt_AGL (m),Temp\n0,15.0\n1000,8.5\n"
    with pytest.raises(ReadError, match="--elevation"):
        raw(text)
    assert raw("Elevation: 300 m\n" + text).levels["height_m"].tolist() == [300, 1300]


def test_seconds_are_not_hours_and_an_antenna_elevation_is_not_the_ground():
    batch = raw(
        "Launch Date:\tMonday, 14 October 2019\tLaunch Time:\t11:02:03\n"
        "Time\tP\tT\tElevation\tAlt\n[sec]\t[hPa]\t[°C]\t[°]\t[m]\n0\t1000\t10\t5\t100\n1\t999.5\t10\t5\t104\n"
    )
    assert batch.column("release_time").tolist() == [np.datetime64("2019-10-14T11:02:03").item()]
    assert np.isnan(batch.column("elevation_m")[0])


def test_the_wait_and_the_fall_are_dropped_but_a_descent_is_kept():
    def heights(flight):
        return raw("Alt (m),T (C)\n" + "".join(f"{z},5\n" for z in flight)).levels["height_m"].tolist()

    up = list(range(100, 3000, 100))
    assert heights([100] * 20 + up + up[-2::-3]) == up
    assert heights(up[::-1]) == up[::-1]


def test_units_come_from_frames_and_datasets():
    xr, pint = pytest.importorskip("xarray"), pytest.importorskip("pint")
    units = {"pressure": "hPa", "height": "meter", "temperature": "degC", "direction": "degrees", "speed": "knot"}
    frame = pd.DataFrame([map(float, row.split(",")) for row in ROWS.split()], columns=list(units))
    dataset = xr.Dataset({name: ("index", frame[name], {"units": unit}) for name, unit in units.items()})
    quantified = xr.Dataset({name: ("index", pint.Quantity(frame[name].values, unit)) for name, unit in units.items()})
    of_quantities = frame.assign(speed=pd.Series([pint.Quantity(value, "knot") for value in frame["speed"]]))
    object.__setattr__(frame, "units", units)
    for source in (frame, of_quantities, dataset, quantified):
        assert_allclose(read(source).levels["u_m_s"], KNOT * np.array([10, 20, 30, 40]), atol=1e-3)


@pytest.mark.stress
def test_damaged_tables_give_soundings_or_a_refusal():
    chance = random.Random(4)
    titled = "Station: X\nLatitude: 40.5 N\nLaunch time: 2020-03-01 11:02\n" + TABLE
    ames = "17 1001\na\nb\nc\nd\n1 1\n2020 3 1 2020 3 1\n0\nPressure (hPa)\n1\n0.1\n999\n"
    ames += "Temperature (C)\n0\n0\n900 85\n700 -45\n"
    assert_allclose(raw(ames).levels["temperature_k"], [281.65, 268.65])
    for _ in range(120 * SCALE):
        text = list(chance.choice([titled, titled.replace(",", " "), ames]))
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(text))
            text[at : at + chance.randint(0, 3)] = chance.choice(
                ["", "\n", ",", '"', "-", "9999", "e9", " ", "(", "\0"]
            )
        with contextlib.suppress(ReadError):
            assert len(read("".join(text).encode())) >= 1
