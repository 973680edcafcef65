"""The lines above a table, time zones, decimal commas and bad cells."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sondecast.ingest.errors import ReadError
from sondecast.ingest.parsing.values import parse_times
from support.sample_files import TIDY, contents, raw
from support.text_reports import SAMPLES

NAMES = "Pressure (hPa),Height (m),Temp (C)"
ROWS = ("1000,100,15.5", "900,980,9.5", "800,1940,3.5", "700,3000,-4.5")
TABLE = "\n".join([NAMES, *ROWS, ""])
ELEVEN = np.datetime64("2024-06-05T11:00")


def with_column(name, cell):
    return f"{NAMES},{name}\n" + "".join(f"{row},{cell.format(at)}\n" for at, row in enumerate(ROWS))


@pytest.mark.parametrize(
    "text",
    [
        "2024-06-05 13:00 (UTC+2)",
        "2024-06-05 16:30 GMT+5:30",
        "2024-06-05T05:00:00-06:00",
        "20240605T200000+0900",
        "5 June 2024 13 CEST",
        "Wed Jun 5 07:00:00 EDT 2024",
        "2024-06-05 06:00 America/Chicago",
        "2024060520 JST",
        "11:00 UTC 5 Jun 2024",
    ],
)
def test_a_zone_in_a_time_is_applied(text):
    assert np.datetime64(parse_times([text])[0]) == ELEVEN


@pytest.mark.parametrize(
    "text",
    [
        "Launch time (UTC+2): 2024-06-05 13:00\n" + TABLE,
        "Date: 2024-06-05\nTime CEST: 13:00\n" + TABLE,
        "Time zone: UTC-6\nLaunch time (local): 2024-06-05 05:00\n" + TABLE,
        "Launch time (local): 2024-06-05 13:00\nLaunch time (UTC): 2024-06-05 11:00\n" + TABLE,
        "# Params: lat=45.0, lon=10.0, utc_time=2024-06-05 11:00\n" + TABLE,
        "#DATA_GENERATION\nDate,Agency\n2024-07-01,X\n#TIMESTAMP\nUTCOffset,Date,Time\n-03:00:00,2024-06-05,08:00:00\n"
        + TABLE,
        "All times are CEST\nLaunch time: 2024-06-05 13:00\n" + TABLE,
        "Time zone: Coordinated Universal Time\nLaunch time: 2024-06-05 11:00\n" + TABLE,
        "Launch time (Beijing time): 2024-06-05 19:00\n" + TABLE,
        with_column("Date,Time,UTC offset", "2024-06-05,19:0{},8"),
        with_column("Time,Timezone", "2024-06-05 13:0{},Europe/Oslo"),
        "# Time zone: Asia/Tokyo\n" + with_column("Time", "2024-06-05 20:0{}"),
        "# Time zone: UTC+9\nrelease_time,height_m,temperature_k\n2024-06-05 20:00,10,280\n2024-06-05 20:00,900,275\n",
        "Launch time: 2024-06-05 11:00 UTC\n" + with_column("Time (CST)", "2024-06-05 19:0{}"),
    ],
)
def test_a_zone_above_the_table_is_applied(text):
    assert raw(text).column("release_time")[0] == ELEVEN


@pytest.mark.parametrize(
    "text",
    [
        "Launch time: 2024-06-05 13:00 CST\n" + TABLE,
        with_column("Time (IST)", "2024-06-05 13:0{}"),
        with_column("Time (Eastern)", "2024-06-05 13:0{}"),
        with_column("Time (local)", "2024-06-05 13:0{}"),
        with_column("Time", "2024-06-05 13:0{} BST"),
        "time,height_m,temperature_k\n2024-06-05 13:00 CST,10,280\n",
    ],
)
def test_an_ambiguous_zone_is_refused(text):
    with pytest.raises(ReadError, match="how far the times are from UTC"):
        raw(text)


@pytest.mark.parametrize(
    ("text", "what"),
    [
        ("Launch time (local): 2024-06-05 13:00\n" + TABLE, "time"),
        (with_column("Time_LT", "2024-06-05 13:0{}"), "time"),
        ("Flown on 5 June 2024\n" + TABLE, "time"),
        ("Latitude: 45 and a half\n" + TABLE, "position"),
        (with_column("Wnd2 (furlongs)", "1{}"), "wind"),
    ],
)
def test_what_is_seen_and_not_understood_gets_a_warning(text, what, caplog):
    assert raw(text).accepted.all()
    assert f"was not understood as a {what}" in caplog.text


@pytest.mark.parametrize(
    "line", ["Station:\t\tSerial no:\t12", "Station:      Operator: Jo", "station=, sonde=RS41", "Station;;Serial;12"]
)
def test_a_blank_value_stays_blank(line):
    assert raw(f"{line}\n{TABLE}").column("station_name")[0] == ""


@pytest.mark.parametrize(("name", "cell"), [("Humidity (furlongs)", "5{}"), ("Humidity (%)", "wet")])
def test_an_optional_column_never_refuses_a_file(name, cell, caplog):
    batch = raw(with_column(name, cell))
    assert batch.accepted.all()
    assert np.isnan(batch.levels["relative_humidity_pct"]).all()
    assert "left out" in caplog.text


@pytest.mark.parametrize("names", [NAMES, "pressure_hpa,height_m,temperature_k"])
def test_a_bad_cell_in_a_table_costs_only_itself(names, caplog):
    batch = raw(TABLE.replace(NAMES, names).replace("980", "98O"))
    assert batch.accepted.all()
    assert_allclose(batch.levels["height_m"], [100, np.nan, 1940, 3000])
    assert "line 3: '98O'" in caplog.text


@pytest.mark.parametrize("text", [TIDY + "Total,,910,280.5,410,23\n", f"```\n{TIDY}```\n", TIDY.replace("9", "\uff19")])
def test_a_row_of_totals_a_fence_or_wide_digits_change_nothing(text):
    assert contents(raw(text)) == contents(raw(TIDY))


def test_a_spreadsheet_number_for_each_row_gives_the_launch():
    rows = [f"{row},{45448 + (11 + at / 60) / 24:.8f}" for at, row in enumerate(ROWS)]
    assert raw("\n".join([f"{NAMES},Time", *rows, ""])).column("release_time")[0] == ELEVEN


@pytest.mark.parametrize("text", SAMPLES.values(), ids=SAMPLES)
def test_a_bad_cell_in_a_report_costs_only_itself(text):
    batch = raw(text.replace("5700", "57O0", 1))
    assert batch.accepted.all()
    assert np.isnan(batch.levels["height_m"]).sum() == np.isnan(raw(text).levels["height_m"]).sum() + 1
    assert batch.column("removed_by_source").sum() == 1


@pytest.mark.parametrize("text", SAMPLES.values(), ids=SAMPLES)
def test_decimal_commas_read_as_points(text):
    assert contents(raw(re.sub(r"(?<=\d)\.(?=\d)", ",", text))) == contents(raw(text))
