"""TEMP and PILOT code, against reports decoded by hand, their BUFR twins and Wyoming's decoding."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from sondecast.ingest import ReadError, read
from sondecast.ingest.errors import NoSoundings
from sondecast.ingest.reading import raw_batches
from sondecast.models.constants import KNOT
from sondecast.models.soundings import Soundings

LEVELS = """99001 14456 27008 00111 14256 27008 92762 10056 27012
85457 05456 27016 70012 04556 27025 50557 21356 27039 40719 31756 27048
30916 44556 27059 88999 77999=
"""
A = f"TTAA 55121 99001 {LEVELS}"
B = "TTBB 55128 99001 00001 14456 11900 08456 22600 12156 21212 00001 27008 11620 28130 31313 58208 81132=\n"
C = "TTCC 55125 99001 70850 61964 32008 50062 58564 04012 30386 531// 88906 77162 26018 77999=\n"
D = "TTDD 5512/ 99001 11664 60163 22329 55763 21212 11935 25516=\n"
PILOT_A = "PPAA 55128 99001 55385 34504 22510 26013 55140 29517 71219 26564 42527=\n"
PILOT_B = "PPBB 55128 99001 90/46 05006 22511 23024 9114/ 25540 27517 21212 11400 29034=\n"


def raw(source, name="temp_20260105.txt"):
    content = source.encode() if isinstance(source, str) else source
    return Soundings.concat(list(raw_batches(content, name=name if isinstance(source, str) else None)))


def table(soundings):
    return pd.DataFrame(dict(soundings.levels)).assign(
        station=soundings.column("station_id")[soundings.segments.sounding_index]
    )


def at(soundings, hpa):
    return table(soundings).set_index("pressure_hpa").loc[hpa]


def test_part_a_gives_the_values_decoded_by_hand():
    level = at(read(A.encode(), time="2026-01-05T12Z"), 500)
    assert [level.height_m, level.temperature_k, level.dewpoint_k] == pytest.approx([5570, 251.85, 245.85])
    assert [level.u_m_s, level.v_m_s] == pytest.approx([39 * KNOT, 0], abs=1e-3)


def test_a_day_without_fifty_added_means_metres_per_second():
    assert at(raw(A.replace("55121", "05121")), 500).wind_speed_m_s == 39


def test_four_parts_in_any_order_are_one_ascent():
    ascent = raw(D + B + C + A)
    assert list(ascent.header.release_time) == [pd.Timestamp("2026-01-05T11:32")]
    assert at(ascent, 620)[["wind_direction_deg", "wind_speed_m_s"]].tolist() == pytest.approx([280, 130 * KNOT], 1e-4)
    assert at(ascent, [70, 50, 30]).height_m.tolist() == [18500, 20620, 23860]
    assert at(ascent, [90.6, 66.4]).temperature_k.tolist() == pytest.approx([196.05, 213.05])
    assert np.nansum(ascent.levels["surface"]) == 1


@pytest.mark.parametrize(
    ("name", "time", "day", "expected"),
    [
        ("x_20260101003000.txt", None, 31, "2025-12-31T12"),
        ("x_2026-02-28.txt", None, 1, "2026-03-01T12"),
        ("x_2024-02.txt", None, 29, "2024-02-29T12"),
        ("x.txt", "2026-03-01T00Z", 28, "2026-02-28T12"),
        ("x_20200101.txt", "2026-01-25T00Z", 5, "2026-01-05T12"),
    ],
)
def test_month_and_year_come_from_the_time_or_the_name(tmp_path, name, time, day, expected):
    (tmp_path / name).write_text(A.replace("55121", f"{day + 50}121"))
    assert list(read(tmp_path / name, time=time).header.valid_time) == [pd.Timestamp(expected)]


def test_a_month_is_never_guessed():
    with pytest.raises(ReadError, match=r"no month or year.*time="):
        read(A.encode())
    assert "does not fit the date 2026-01-20" in raw(A, "x_20260120.txt").header.reject_reason[0]


def test_a_correction_wins_wherever_it_stands_and_nil_erases_nothing():
    corrected = "USXX01 ABCD 051200 CCA\n" + A.replace("21356", "22356")
    ascent = raw(f"{corrected}USXX01 ABCD 051200 RRA\n{A}TTAA 5512/ 99001 NIL=")
    assert at(ascent, 500).temperature_k == pytest.approx(250.85)
    with pytest.raises(NoSoundings, match="NIL"):
        raw("TTAA 5512/ 99001 NIL=")


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("UUAA DBLK 55121 99523 70204 14620", ["DBLK", 52.3, -20.4, np.nan]),
        ("IIAA CAMP1 55121 99335 31512 42831 01005", ["CAMP1", -33.5, 151.2, 30.48]),
        ("XXAA 55121 99251 70786 08058", ["", 25.1, -78.6, np.nan]),
    ],
)
def test_ships_mobile_stations_and_drops_give_their_position(start, expected):
    ascent = raw(f"{start} {LEVELS}")
    found = ascent.header.loc[0, ["station_id", "latitude", "longitude", "elevation_m"]].tolist()
    assert found == pytest.approx(expected, nan_ok=True)
    assert at(ascent, 500).height_m == 5570


@pytest.mark.parametrize(("station", "step_m"), [("99001", 300), ("72403", 304.8)])
def test_pilot_heights_count_in_the_national_step(station, step_m):
    heights = table(raw(PILOT_B.replace("99001", station))).height_m.dropna()
    assert heights.tolist() == pytest.approx(step_m * np.array([4, 6, 11, 14]))


def test_pilot_winds_are_left_out_where_the_temp_has_its_own():
    temp = A + B.replace(" 31313", " 22500 27039 31313")
    assert table(raw(temp + PILOT_A + PILOT_B)).equals(table(raw(temp)))


def test_the_lowest_standard_level_of_a_pilot_is_not_put_on_high_ground():
    ascent = read(PILOT_A.encode(), time="2026-01-05", elevation_m=1200)
    assert at(ascent, 850).height_m == pytest.approx(1457, abs=1)  # the standard atmosphere
    assert "standard_heights" in ascent.header.quality[0]


def values(soundings):
    return {
        (*np.nan_to_num([row.pressure_hpa, 0 if row.pressure_hpa > 0 else row.height_m]), name, getattr(row, name))
        for row in table(soundings).itertuples()
        for name in ("height_m", "temperature_k", "dewpoint_k", "wind_direction_deg", "wind_speed_m_s")
        if not np.isnan(getattr(row, name))
    }


@pytest.mark.parametrize("report", [A, B, C, D, PILOT_A, PILOT_B])
def test_a_lost_repeated_split_or_garbled_group_never_gives_a_wrong_value(report):
    groups, damaged = report.strip("=\n").split(), []
    for place, group in enumerate(groups[3:], 3):
        for instead in ([], [group, group], [group[:2], group[2:]], [group[1:]], [f"{group[:3]}?{group[4]}"]):
            start = [*groups[:2], f"{10000 + len(damaged)}"]
            damaged.append(" ".join(start + groups[3:place] + instead + groups[place + 1 :]) + "=\n")
    found = raw(report + "".join(damaged))
    assert len(found) == len(damaged) + 1
    assert values(found) == values(raw(report))


def test_an_unreadable_value_costs_itself_and_a_lost_group_its_part():
    ascent = raw(A.replace("21356", "21?56"))
    assert np.isnan(at(ascent, 500).temperature_k)
    assert (at(ascent, 400).height_m, ascent.header.removed_by_source[0]) == (7190, 1)
    reasons = raw(A.replace("21356 ", "") + B).header.reject_reason.tolist()
    assert reasons == ["", "TTAA report: the group '40719' is garbled or out of place"]


def test_the_shared_case_has_its_right_answer(shared):
    level = at(read(shared / "cases/wmo-temp-code/a.txt", time="2026-01-05T12Z"), 500)
    assert [level.height_m, level.temperature_k, level.u_m_s] == pytest.approx([5570, 251.85, 39 * KNOT], abs=1e-3)


def test_bulletins_of_five_countries_are_six_whole_ascents(shared):
    ascents = read(shared / "corpus/fm35/2021081612_RAOB_small.txt")
    assert list(ascents.header.station_id) == ["72469", "72403", "17064", "83840", "68263", "27713"]
    assert ascents.accepted.all()
    assert ascents.header.elevation_m[:2].tolist() == pytest.approx([1611, 88], abs=5)  # Denver and Sterling


@pytest.mark.parametrize(
    ("text", "twin", "key", "least"),
    [
        ("USCI01", "IUSN01", "pressure_hpa", 116),
        ("USJP01RJTD05", "IUSC60", "pressure_hpa", 14),
        ("UGCI30", "IUJN30", "height_m", 100),
    ],
)
def test_reports_agree_with_their_bufr_twins(shared, text, twin, key, least):
    pytest.importorskip("eccodes")
    ours, theirs = (table(raw(next((shared / "corpus").glob(f"*/A_{name}*")))) for name in (text, twin))
    theirs["height_m"] = theirs.height_m.round(-1 if key == "height_m" else 0)
    pairs = ours.dropna(subset=key).merge(theirs, on=["station", key])
    assert len(pairs) >= least
    # The code rounds heights to 10 m, pressures to 1 hPa, directions to 5° and large depressions to 1 K.
    limits = {"height_m": 10, "temperature_k": 0.35, "dewpoint_k": 0.7, "wind_direction_deg": 3, "wind_speed_m_s": 0.7}
    for name in limits.keys() - {key}:
        assert not ((pairs[f"{name}_x"] - pairs[f"{name}_y"]).abs() > limits[name]).any(), name


def test_significant_levels_get_the_heights_that_wyoming_gives(shared):
    folder = shared / "corpus/fm35"
    lines = (folder / "truth_wyoming_83779_2023022312.txt").read_text().splitlines()
    key = np.loadtxt([line for line in lines if re.match(r" +\d+\.\d ", line)], usecols=range(8))
    key = pd.DataFrame(key[:, [0, 1, 2, 3, 6, 7]], columns=["pressure_hpa", "z", "t", "td", "direction", "speed"])
    pairs = table(read(folder / "redemet_83779_2023022312.json")).merge(key)
    assert len(pairs) >= 50
    assert (pairs.height_m - pairs.z).abs().max() < 6
    assert (pairs.temperature_k - 273.15 - pairs.t).abs().max() < 0.051
    assert (pairs.dewpoint_k - 273.15 - pairs.td).abs().max() < 0.051
    # At the other levels Wyoming has interpolated winds from a PILOT that the file does not hold.
    standard = pairs[pairs.pressure_hpa.isin([938, 925, 850, 700, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30])]
    angle = np.radians(standard.direction)
    error = np.hypot(standard.u_m_s + standard.speed * np.sin(angle), standard.v_m_s + standard.speed * np.cos(angle))
    assert len(error) == 14
    assert (error < 0.06).all()


def test_parts_in_different_files_give_the_same_ascent_as_in_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "parts.zip", "w") as archive:
        for number, part in enumerate([D, B, A, C]):
            archive.writestr(f"part{number}_20260105.txt", part)
    joined, whole = read(tmp_path / "parts.zip"), read((A + B + C + D).encode(), time="2026-01-05")
    pd.testing.assert_frame_equal(table(joined), table(whole))
    assert joined.header.elevation_m.tolist() == whole.header.elevation_m.tolist()
