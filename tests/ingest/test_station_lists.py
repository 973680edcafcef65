import json

import pytest

from sondecast.ingest.errors import ReadError
from sondecast.ingest.station_lists import read_station_list
from sondecast.models.stations import Station, StationCatalogue
from support import made_up

OWN = "station_id,name,latitude,longitude,elevation_m,wmo\nLSMP,Payerne é,46.81,6.94,491,6610\nMAST,Our mast,52,355,,\n"


def test_igra_list_gives_every_row_that_has_an_id(shared):
    stations = read_station_list((shared / "recordings/igra/igra2-station-list.txt").read_bytes(), "list")
    assert len(stations) == 2923 - 2
    assert sum(station.last_year == 2026 for station in stations) == 764
    catalogue = StationCatalogue(stations)
    assert catalogue.get("72357") == Station(
        "72357", "igra", "NORMAN/MAX WESTHEIMER A; OK.", 35.1808, -97.4378, 344.9, ("USM00072357",), 2026, 1974
    )
    ice_floe = catalogue.get("ZZXUAICE022")
    assert (ice_floe.latitude, ice_floe.longitude, ice_floe.elevation_m) == (None, None, None)


def test_a_table_saved_from_iem_is_trusted_no_more_than_iem(shared):
    stations = read_station_list((shared / "recordings/iem/derived_raob_stations_20260612.csv").read_bytes(), "list")
    assert (len(stations), {station.origin for station in stations}) == (140, {"iem"})
    assert StationCatalogue(stations).resolve("KOUN") == "72357"


def test_geojson_is_longitude_first_and_its_groups_of_sites_are_left_out():
    listing = json.loads(made_up.iem_list([*made_up.SITES[:2], ("_AAA", "72901", "Group", 0, 0)]))
    listing["features"][1]["properties"].update(synop=None, elevation=-999, online=False, archive_end="1994-09-01")
    assert read_station_list(json.dumps(listing).encode(), "list") == [
        Station("72901", "iem", "Alpha Field", 35.0, -97.0, 345.0, ("KAAA",)),
        Station("KBBB", "iem", "Bravo Hill", 43.0, -116.0, None, (), 1994),
    ]


@pytest.mark.parametrize(
    "data",
    [
        OWN.encode(),
        OWN.encode("utf-16"),
        OWN.encode("cp1252"),
        OWN.replace("\n", "\r\n").encode("utf-8-sig"),
        ("Our sites\n\n" + OWN.replace(",", ";").replace(".", ",")).encode(),
    ],
    ids=["plain", "utf-16", "cp1252", "windows", "semicolons"],
)
def test_an_own_table_reads_the_same_however_it_was_saved(data):
    assert read_station_list(data, "own.csv") == [
        Station("06610", "file", "Payerne é", 46.81, 6.94, 491.0, ("LSMP",)),
        Station("MAST", "file", "Our mast", 52.0, -5.0),
    ]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "no stations"),
        (bytes(range(256)), "no stations"),
        (made_up.igra_list()[:-30], "line 3: not a whole row"),
        (made_up.iem_list()[:-30], "cut off"),
        (b'{"profiles": []}', "not IEM's GeoJSON"),
        (b"id,lat,lon\nA,-97,35\n", "line 2: no place has latitude -97"),
        (b"id,lat,lon\nA,35N,97W\n", 'line 2: the latitude "35N"'),
        (b"id;elevation_m\nA;1.611\n", "line 2: .* thousands"),
        (b"id,lat,lon\nA,35,5,97,5\n", "line 2: 5 cells"),
        (b"station,latitude,longitude,pressure_hpa\nA,35,5,1000\n", "soundings, not stations"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_list_is_refused_by_name(data, words):
    with pytest.raises(ReadError, match=rf"^own\.csv.*{words}"):
        read_station_list(data, "own.csv")
