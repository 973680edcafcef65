"""Columns are chosen by their meaning, or as the caller says."""

import logging
import random

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sondecast.ingest import ReadError, read
from support.sample_files import raw
from support.stress import SCALE

# The standard atmosphere, with a west wind.
P, Z, T = [1013.25, 898.76, 701.12, 540.48], [0, 1000, 3000, 5000], [15.0, 8.5, -4.5, -17.5]
SPEED, FROM, TO, OTHER = [10, 20, 30, 40], [270] * 4, [90] * 4, [3, 4, 6, 5]
AIR = [("P (hPa)", P), ("Height (m)", Z), ("Temp (C)", T)]
WIND = [("Wind speed (m/s)", SPEED), ("Wind direction (deg)", FROM)]
CODES = [("A1", P), ("B1", Z), ("C1", T), ("D1", SPEED), ("E1", FROM)]
MEANINGS = ["pressure:hPa", "height:m", "temperature:C", "wind_speed:m/s", "wind_direction"]
BY_NAME = ",".join(f"{name}={meaning}" for (name, _), meaning in zip(CODES, MEANINGS, strict=True))
BY_POSITION = dict(enumerate(MEANINGS, start=1))


def table(columns, separator=",", *, header=True):
    names, values = zip(*columns, strict=True)
    rows = [names] * header + list(zip(*values, strict=True))
    return "".join(separator.join(map(str, row)) + "\n" for row in rows).encode()


def assert_clean(source, **options):
    levels = read(source, **options).levels
    expected = {"pressure_hpa": P, "height_m": Z, "temperature_k": np.add(T, 273.15), "u_m_s": SPEED, "v_m_s": 0}
    for name, values in expected.items():
        assert_allclose(levels[name], values, atol=0.01, err_msg=str(source))


@pytest.mark.parametrize(
    "wind",
    [
        [("Speed (m/s)", SPEED), ("Direction (to)", TO)],
        [("Wind speed (m/s)", SPEED), ("wind_to_direction", TO)],
        [("Speed (m/s)", SPEED), ("Heading (degrees)", TO)],
        [("Ground speed (m/s)", SPEED), ("Course", TO)],
        [("Speed (m/s, horizontal)", SPEED), ("Direction (from) [true deg]", FROM), ("Speed (m/s vertical)", OTHER)],
        [("Speed (m/s)", OTHER), ("Heading", OTHER), *WIND],
        [("Speed (m/s)", OTHER), ("Direction", OTHER), ("Wind (u) (m/s)", SPEED), ("Wind (v) (m/s)", [0] * 4)],
        [("Wind speed (km/h)", np.multiply(SPEED, 3.6)), *WIND],
    ],
)
def test_the_wind_is_found_by_its_meaning(wind):
    assert_clean(table(AIR + wind))


def test_the_course_of_an_aircraft_is_not_the_wind():
    motion = [("Ground speed (m/s)", SPEED), ("Heading", TO), ("Airspeed (m/s)", OTHER)]
    assert np.isnan(raw(table(AIR + motion)).levels["wind_speed_m_s"]).all()


def test_a_tie_is_refused_and_its_advice_settles_it():
    tied = table([("Temp (C)", OTHER), *AIR, *WIND])
    with pytest.raises(ReadError, match=r'could each be the temperature.*columns="N=temperature", where N is 1 or 4'):
        read(tied)
    assert_clean(tied, columns="4=temperature")


def test_a_tie_between_optional_columns_costs_only_them(caplog):
    assert_clean(table([*AIR, *WIND, ("RH (%)", OTHER), ("RH [%]", SPEED)]))
    assert "could each be the relative humidity" in caplog.text


@pytest.mark.parametrize(("name", "hour"), [("Time UTC+8", "03"), ("time_utc-5", "16"), ("time_cest", "09")])
def test_a_zone_needs_no_brackets(name, hour):
    soundings = read(table([(name, ["2024-06-05 11:00"] * 4), *AIR]))
    assert soundings.column("valid_time")[0] == np.datetime64(f"2024-06-05T{hour}")


def test_a_choice_is_reported(caplog):
    caplog.set_level(logging.INFO, "sondecast")
    read(table(AIR + WIND))
    assert not caplog.text
    read(table([("Speed (m/s)", OTHER), ("Temp (virtual) (C)", OTHER), *AIR, *WIND]))
    assert 'took "Wind speed (m/s)" as the wind speed, not "Speed (m/s)"' in caplog.text
    assert 'took "Temp (C)" as the temperature, not "Temp (virtual) (C)"' in caplog.text


def test_no_unit_flag_turns_another_quantity_into_the_temperature():
    with pytest.raises(ReadError, match=r"Temp \(virtual\)=QUANTITY"):
        read(table([*AIR[:2], ("Temp (virtual)", T), *WIND]), temperature_unit="C")


@pytest.mark.parametrize("separator", [",", ";", "\t", "  "])
def test_any_table_is_read_with_given_columns(separator):
    assert_clean(table(CODES, separator), columns=BY_NAME)
    assert_clean(table(CODES, separator), columns=BY_POSITION)
    assert_clean(table(CODES, separator, header=False), columns=BY_POSITION)
    assert_clean(b"My flight\n" + table(CODES, separator, header=False), columns=BY_POSITION)


def test_given_columns_outrank_known_names():
    tidy = [("pressure_hpa", P), ("height_m", Z), ("temperature_k", [280] * 4), ("x, y [C]", T)]
    wind = [("wind_speed_m_s", SPEED), ("wind_direction_deg", TO)]
    assert_clean(table(tidy + wind, ";"), columns="X, y=temperature, wind_direction_deg=heading")
    assert_clean(pd.DataFrame(dict(CODES)), columns=BY_NAME)


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        (True, None, r'not understood: "A1", "B1", "C1", "D1", "E1".*columns="A1=QUANTITY:UNIT'),
        (False, None, r'have no names.*columns="1=QUANTITY:UNIT'),
        (True, BY_NAME.replace("D1", "D2"), 'no column "D2"'),
        (False, "1=pressure,6=temperature", 'no column "6"'),
        (True, "A1", "not a list of columns"),
        (True, "A1=QUANTITY:UNIT", "not a quantity"),
        (True, "A1=pressure:kt", "not a unit of pressure"),
        (True, "A1=pressure,B1=pressure", "given twice"),
    ],
)
def test_a_refusal_says_what_to_give(header, columns, message):
    with pytest.raises(ValueError, match=message):
        read(table(CODES, header=header), columns=columns)


NAMES = [
    (P, "hPa", ["P", "Pressure", "Air pressure", "PRES", "Filtered Pressure"]),
    (Z, "m", ["Height", "Altitude", "Height (geopotential)", "GPH", "Alt MSL"]),
    (T, "C", ["T", "Temp", "Air temperature", "Temp (air)", "Corrected temperature"]),
    (SPEED, "m/s", ["Wind speed", "WSPD", "FF", "Speed (wind)", "Filtered Wind Spd"]),
    (FROM, "deg", ["Wind direction", "WDIR", "DD", "Direction (from)", "WIN_D"]),
]
DECOYS = {
    "C": ["Temp (virtual)", "Temp (internal)", "Box temperature", "T (wet bulb)", "Raw temp (sensor 2)", "Temp (xyz)"],
    "m/s": ["Speed", "Speed (vertical)", "Ground speed", "Wind speed (gust)", "vel_z", "Wind speed (std)", "Wind_N"],
    "deg": ["Direction", "Heading", "Course", "Wind direction (error)", "Direction (magnetic)"],
    "m": ["Height (error)", "Cloud height", "Altitude (AGL)", "Height (cloud base)"],
    "hPa": ["Pressure (vapour)", "P (surface)", "Sea level pressure"],
}
STYLES = ["{} ({})", "{} [{}]", "{}({})", '{}[unit="{}"]']


@pytest.mark.stress
def test_names_order_and_decoys_never_change_a_number():
    chance, trials, refused = random.Random(17), 20 * SCALE, 0

    def named(names, unit):
        return chance.choice(STYLES).format(chance.choice([str, str.upper, str.lower])(chance.choice(names)), unit)

    for _ in range(trials):
        columns = [(named(names, unit), values) for values, unit, names in NAMES]
        columns += [(named(DECOYS[unit], unit), OTHER) for unit in chance.choices(list(DECOYS), k=chance.randint(0, 5))]
        if chance.random() < 0.2:  # a second column with the very same name
            columns.append((chance.choice(columns)[0], OTHER))
        chance.shuffle(columns)
        try:
            assert_clean(table(columns, chance.choice(",;\t")))
        except ReadError:
            refused += 1
    assert refused < trials / 3
