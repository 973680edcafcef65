import itertools

import numpy as np
import pytest

from sondecast.models.stations import Station, StationCatalogue, identify, stations_in
from support.ascents import ascent, standard

ENTRIES = [
    Station("72357", "iem", "Norman OK/US", 35.22, -97.4, aliases=("KOUN",)),
    Station("72357", "igra", "NORMAN", 35.18, -97.44, 345, aliases=("USM00072357",)),
    Station("KOUN", "sounding", latitude=35.2, longitude=-97.5),
]


def header(catalogue=None, **values):
    return identify(ascent(**standard([0, 500]), **values), catalogue).header.iloc[0]


@pytest.mark.parametrize("entries", list(itertools.permutations(ENTRIES)))
def test_every_alias_leads_to_the_wmo_number_and_igra_s_position(entries):
    catalogue = StationCatalogue(entries)
    assert {catalogue.resolve(name) for name in ("KOUN", "oun", "USM00072357", "72357")} == {"72357"}
    assert [(station.latitude, station.aliases) for station in catalogue] == [(35.18, ("KOUN", "USM00072357"))]


def test_an_igra_id_gives_its_wmo_number_without_a_catalogue():
    assert header(station_id="SWM00002527").station_id == "02527"
    assert header(station_id="ZZXUAICE028").station_id == "ZZXUAICE028"


def test_a_sounding_with_no_station_is_named_for_its_position():
    assert header(station_id="", latitude=40, longitude=262.5).station_id == "40.00N097.50W"


def test_a_sounding_s_own_position_outranks_the_catalogue():
    assert header(StationCatalogue(ENTRIES), station_id="KOUN", latitude=36, longitude=-98).latitude == 36
    assert header(StationCatalogue(ENTRIES), station_id="KOUN", latitude=-99.99, longitude=-99.99).latitude == 35.18


@pytest.mark.parametrize(
    ("station", "launch", "valid"),
    [
        ("72357", "2020-01-01T22:30", "2020-01-02T00:00"),
        ("72357", "2020-01-01T22:29", "2020-01-01T22:29"),
        ("72357", "2020-01-01T06:30", "2020-01-01T06:00"),
        ("72357", "2020-01-01T06:31", "2020-01-01T06:31"),
        ("SGP", "2020-01-01T11:30", "2020-01-01T11:30"),
    ],
)
def test_only_a_wmo_station_s_launch_takes_the_synoptic_hour(station, launch, valid):
    assert header(station_id=station, release_time=launch).valid_time == np.datetime64(valid)


def test_an_unstated_release_is_45_minutes_before_a_synoptic_hour():
    assert header(valid_time="2020-01-01T12:00").release_time == np.datetime64("2020-01-01T11:15")
    assert header(valid_time="2020-01-01T11:00").release_time == np.datetime64("2020-01-01T11:00")


@pytest.mark.parametrize(("station", "latitude"), [("72357", 35.0), ("DBLK", None)])
def test_only_a_fixed_station_s_position_is_learned(station, latitude):
    raw = ascent(**standard([0, 500]), station_id=station, latitude=35, longitude=-97)
    assert [entry.latitude for entry in stations_in(raw, identify(raw))] == [latitude]
