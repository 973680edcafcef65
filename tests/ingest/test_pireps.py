import gzip
import json

import pytest

from sondecast.ingest.errors import ReadError
from sondecast.ingest.pireps.observations import observations
from sondecast.ingest.pireps.turbulence import layers
from tests.support.pireps import HEADER, awc, iem, report

# Each text, as reported from FL350, and the intensity at each flight level.
MEANINGS = {
    "NEG": {350: 0},
    "no turbulence": {350: 0},
    "NEG CHOP": {350: 0},
    "SMTH-LGT": {350: 1},
    "SMOOTH WITH OCNL CHOP": {350: 1},
    "LT TO MDT": {350: 3},
    "LGT/MOD": {350: 3},
    "CONS LGT OCNL MOD CHOP": {350: 4},
    "OCNLMOD": {350: 4},
    "MODERATE-SEVERE CAT": {350: 5},
    "EXTRM": {350: 8},
    "MOD 370-330": {350: 4},
    "MOD BTN FL240 AND FL280": {260: 4},
    "SEV310": {310: 6},
    "MOD 31000FT": {310: 4},
    "MOD BLO 300": {290: 4},
    "MOD 300 AND BELOW": {290: 4},
    "MOD 300-BLO": {290: 4},
    "MOD BLO-300": {290: 4},
    "MOD ABV 300": {350: 4},
    "MOD 350-330 NEG BLO 320": {350: 4, 310: 0},
    "MOD CHOP NEG 390": {350: 4, 390: 0},
    "MOD 350/LGT 330/NEG 310": {350: 4, 330: 2, 310: 0},
    "ABV 330 MOD BLO 280 SMOOTH": {350: 4, 270: 0},
    "MOD 350 SMOOTH ABV": {350: 4},
    "MOD +/-300FT 10-15KTS": {350: 4},
    "LGT CHOP/SEV MTN WAVE": {350: 2},
    "MOD 035": {},
    "MOD 0803": {},
    "300 MOD CHOP LGT CHOP 340": {},
    "NOT SMOOTH": {},
    "NO SEV TURB": {},
    "NEG MOD": {},
    "NEG ICE": {},
    "MOD RIME": {},
    "CHOP": {},
    "UNKN": {},
    "": {},
}


def test_turbulence_text_gives_intensities_at_levels(tmp_path):
    path = iem(tmp_path / "a", *(report(tb, lon=-100 + n, fix=n) for n, tb in enumerate(MEANINGS)))
    rows, _ = observations([path])
    read = {tb: {} for tb in MEANINGS}
    for row in rows.itertuples():
        read[list(MEANINGS)[int(row.longitude) + 100]][row.level_ft / 100] = row.intensity
    assert read == MEANINGS


def test_a_comma_lost_from_a_height_is_put_back():
    assert layers("MOD 7 500") == [(4, (7500, 7500))]


def test_each_unusable_report_is_counted_under_its_reason(tmp_path):
    faults = [
        *({"tb": None}, {"tb": "CHOP"}, {"lat": None}, {"lat": 0, "lon": 0}),
        *({"level": "3500"}, {"level": "800"}, {"aircraft": "C172"}),
        *({"level": "UNKN"}, {"level": "000"}, {"level": "DURD", "tb": "MOD BLO 250"}),
        {"level": "DURC", "tb": "MOD 240-260"},
    ]
    path = iem(tmp_path / "a", *(report(time=f"2016-01-01T12:{n:02}", **fault) for n, fault in enumerate(faults)))
    path.write_text(path.read_text() + '201601011230,F,"B7')
    rows, counts = observations([path])
    assert counts == {
        **{"reports": 12, "damaged": 1, "duplicate": 0, "no_turbulence_text": 1, "not_understood": 1},
        **{"no_position": 2, "doubtful_level": 3, "no_level": 3, "usable_reports": 1},
    }
    assert rows["level_ft"].tolist() == [25_000]


def test_a_report_in_both_services_counts_once_whatever_the_order(tmp_path):
    paths = [
        iem(tmp_path / "a", report(None), report(), report(aircraft="A320")),
        awc(tmp_path / "b", report(lat=39.05), report(level="370")),
    ]
    (one, counts), (other, _) = (observations(order) for order in (paths, paths[::-1]))
    assert (counts["duplicate"], counts["usable_reports"]) == (2, 3)
    assert sorted(one.to_numpy().tolist()) == sorted(other.to_numpy().tolist())


def test_an_airline_report_is_read_from_its_decoded_fields(tmp_path):
    fields = {"rawOb": "ARP XYZ1 3900N 07730W 1210 F350", "tbInt1": "MOD", "tbInt2": "NEG", "tbBas2": 390}
    rows, _ = observations([awc(tmp_path / "a", report(), **fields)])
    assert rows[["level_ft", "intensity"]].to_numpy().tolist() == [[35_000, 4], [39_000, 0]]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("Reports\n" + text.replace(",", ";").replace(".", ",") + ";;;\n").encode(),
        lambda text: text.replace("201601011210", '"2016-01-01 12:10"').encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "b").write_bytes(saved(iem(tmp_path / "a", report()).read_text()))
    rows, _ = observations([tmp_path / "b"])
    assert rows.astype({"time": str}).to_numpy().tolist() == [["2016-01-01 12:10:00", 39, -77.5, 35_000, 4]]


@pytest.mark.parametrize("text", ["", "[]", HEADER, "ERROR: no results found for your query"])
def test_a_reply_with_no_reports_is_no_fault(tmp_path, text):
    (tmp_path / "a").write_text(text)
    assert observations([tmp_path / "a"])[1]["reports"] == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("height_m,pressure_hpa\n1,2", "not a file of pilot reports"),
        ('[{"obsTime": 1', "cut off"),
        ('[{"obsTime": 1451650200000}]', "in seconds"),
        ('{"features": []}', "not a list"),
        ("VALID,REPORT,LAT\n", "no column LON"),
        ("VALID,REPORT,LAT,LON\n2.01601E+11,UA,1,2", "VALID time"),
    ],
)
def test_another_kind_of_file_is_refused(tmp_path, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(ReadError, match=message):
        observations([tmp_path / "a"])


def test_95_percent_of_the_real_archive_is_understood(shared):
    _, counts = observations([shared / "recordings/iem/pireps_202004.csv"])
    assert (counts["reports"], counts["damaged"]) == (20_120, 0)
    assert counts["not_understood"] < 0.05 * (20_120 - counts["duplicate"] - counts["no_turbulence_text"])
    assert counts["usable_reports"] > 7000


def test_real_reports_read_as_the_weather_center_decoded_them(shared):
    path = shared / "recordings/awc/pirep_20260721.json"
    scale = {"NEG": 0, "LGT": 2, "MOD": 4, "SEV": 6}
    theirs = [[100 * r["fltLvl"], scale[r["tbInt1"]]] for r in json.loads(path.read_text()) if r["tbInt1"]]
    theirs.remove([4000, 0])  # written /FL40, which may be 4,000 or 40,000 ft
    assert observations([path])[0][["level_ft", "intensity"]].to_numpy().tolist() == theirs
