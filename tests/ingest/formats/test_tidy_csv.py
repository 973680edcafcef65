import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from sondecast.ingest import ReadError, document
from sondecast.service.demo import SOUNDINGS
from support.sample_files import TIDY, WYOMING, contents, raw

OTHER = "01002,2020-03-01T00:00Z,10,280.5,200,4.5\n"


def test_values_are_kept_as_given_and_ids_keep_their_zeros():
    batch = raw(TIDY)
    assert (batch.column("station_id")[0], batch.column("source")[0]) == ("01001", "csv")
    assert batch.column("valid_time")[0] == np.datetime64("2020-03-01T00")
    assert_allclose(batch.levels["temperature_k"], [280.5, nan])


@pytest.mark.parametrize(
    "text",
    [
        TIDY.replace(",", ";").replace(".", ","),
        TIDY.replace(",", "\t"),
        TIDY.replace(",", " , "),
        TIDY.upper(),
        "Ascent of 1 March\n\n" + TIDY + ",,,,,\n",
        TIDY.replace(",,", ",-9999,"),
        TIDY.replace("01001", '"01001"'),
        TIDY.replace("2020-03-01T00:00Z", "2020-02-29 19:00-05:00"),
        TIDY.replace("2020-03-01T00:00Z", "2020030100"),
        TIDY.replace("01001,2020-03-01T00:00Z,900", ",,900"),
        TIDY.rstrip(),
        TIDY.replace("_s\n", "_s\n,UTC,m,K,deg,m/s\n"),
        *(
            TIDY.replace("2020-03-01T00:00Z", time)
            for time in ("01.03.2020 00:00", "1 Mar 2020 00Z", "1-Mar-20 12:00 AM", "29/02/2020 24:00", "43891")
        ),
    ],
)
def test_other_spellings_give_the_same_sounding(text):
    assert contents(raw(text)) == contents(raw(TIDY))


@pytest.mark.parametrize("text", [TIDY, WYOMING])
def test_no_cut_in_the_last_row_yields_a_wrong_value(text):
    for end in range(text.rindex("\n", 0, -1) + 2, len(text) - 1):
        if text[:end].count(",") == text.count(",") and text[end - 1] == ",":
            assert np.isnan(raw(text[:end]).levels["wind_speed_m_s"][-1])
        else:
            with pytest.raises(ReadError, match=r"launch\.txt, line 3: .*cut off"):
                raw(text[:end])


def test_a_last_whole_number_is_trusted_only_if_another_digit_is_impossible():
    assert raw("height_m,temperature_k\n10,288\n900,281").levels["temperature_k"][-1] == 281
    with pytest.raises(ReadError, match="add a line end"):
        raw("height_m,temperature_k\n10,288\n900,28")


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (OTHER.replace("280.5", "28o.5") * 2, """line 4: '28o.5' in column "temperature_k" is not a number"""),
        (OTHER.replace("280.5", "inf") * 2, "is not a number"),
        (OTHER.replace("280.5", "280,5"), "line 4: 7 cells under 6 column names"),
        (OTHER.replace("280.5,", ""), "5 cells"),
        (OTHER.replace("2020-03-01T", "01/03/2020 "), "is not a time"),
    ],
)
def test_a_bad_row_rejects_only_its_own_sounding(row, reason):
    good, bad = raw(TIDY + row + OTHER).column("reject_reason")[:2]
    assert good == ""
    assert reason in bad


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TIDY.replace("wind_speed_m_s", "wind_speed"), 'column "wind_speed" has no unit.*--wind-unit'),
        (TIDY.replace("2020-03-01T", "01/03/2020 "), 'column "time".*--date-order'),
        (TIDY.replace("_s\n", "_s\n,,m,K,deg,kt\n"), 'has the unit "kt"'),
        (TIDY.replace("height_m", "level"), "the levels have no height or pressure"),
        (TIDY.replace("wind_direction_deg", "from"), "Add wind_direction_deg"),
        (TIDY.replace("temperature_k", "height_m"), "appears twice"),
        (TIDY.replace(",", ";").replace("900", "1,900"), "fraction or thousands"),
    ],
)
def test_columns_that_would_need_a_guess_are_refused(text, message):
    with pytest.raises(ReadError, match=message):
        raw(text)


def test_the_case_of_a_station_does_not_split_its_sounding():
    assert raw("station,height_m\nHill,10\nHILL,20\n").offsets.tolist() == [0, 2]


def test_without_a_station_each_position_is_a_sounding():
    batch = raw("latitude,longitude,height_m\n40,-97,10\n41,-97,10\n40,-97,20\n")
    assert batch.offsets.tolist() == [0, 2, 3]


def test_a_drifting_position_does_not_split_a_sounding(monkeypatch):
    rows = [f"{north + 0.01 * step:.2f},-97,{500 * step}\n" for north in (40, 40.5) for step in range(20)]
    assert raw("latitude,longitude,height_m\n" + "".join(rows)).offsets.tolist() == [0, 20, 40]
    monkeypatch.setattr(document, "BLOCK_BYTES", 100)
    assert raw("latitude,longitude,height_m\n" + "".join(rows[:20])).offsets.tolist() == [0, 20]


def test_rows_scattered_over_many_blocks_still_make_whole_soundings(monkeypatch):
    text = "station,height_m\n" + "".join(f"S{site},{height}\n" for height in range(20) for site in range(3))
    monkeypatch.setattr(document, "BLOCK_BYTES", 100)
    batch = raw(text)
    assert batch.column("station_id").tolist() == ["S0", "S1", "S2"]
    assert batch.levels["height_m"].tolist() == list(range(20)) * 3


def test_the_demo_has_420_stations_and_345_surface_winds():
    batch = raw(SOUNDINGS)
    assert batch.accepted.sum() == batch.header["station_id"].nunique() == 420
    at_ground = batch.levels["height_m"] == batch.column("elevation_m")[batch.segments.sounding_index]
    assert np.count_nonzero(batch.segments.count_true(at_ground & (batch.levels["wind_speed_m_s"] >= 0))) == 345
    # Inukjuak at 500 hPa, as decoded from the BUFR by other software.
    inukjuak = batch.take(batch.column("station_id") == "71907").levels
    at = inukjuak["pressure_hpa"] == 500
    assert (inukjuak["temperature_k"][at], inukjuak["wind_speed_m_s"][at]) == (228.1, 8)
    assert inukjuak["height_m"][at] == pytest.approx([4990.5], abs=0.6)
