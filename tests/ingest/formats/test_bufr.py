import gzip
import random
import sys

import numpy as np
import pytest

from sondecast.ingest import read
from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.parsing import native, native_worker
from sondecast.ingest.reading import raw_batches
from sondecast.models.soundings import Soundings
from support.stress import SCALE

eccodes = pytest.importorskip("eccodes")

SURFACE = 1 << 17
WHEN = {"year": 2024, "month": 3, "day": 9, "hour": 11, "minute": 5}
SITE = {"blockNumber": 6, "stationNumber": 610, "latitude": 46.8, "longitude": 6.9}
LEVELS = {
    "pressure": [95000, 85000, 70000, 50000],
    "nonCoordinateGeopotentialHeight": [490, 1410, 2970, 5540],
    "airTemperature": [285.0, 279.0, 269.0, 252.0],
    "windDirection": [180, 200, 240, 270],
    "windSpeed": [2.0, 8.0, 14.0, 25.0],
    "extendedVerticalSoundingSignificance": [SURFACE, 0, 0, 0],
}


def encoded(descriptors, values, *, short=(), extended=(), bitmap=(), **header):
    handle = eccodes.codes_bufr_new_from_samples("BUFR4")
    header = {"masterTablesVersionNumber": 33, "dataCategory": 2, "internationalDataSubCategory": 4} | header
    inputs = {
        "inputDelayedDescriptorReplicationFactor": short,
        "inputExtendedDelayedDescriptorReplicationFactor": extended,
        "inputDataPresentIndicator": bitmap,
    }
    inputs = {key: list(value) for key, value in inputs.items() if value}
    for key, value in (header | inputs | {"unexpandedDescriptors": descriptors} | values | {"pack": 1}).items():
        (eccodes.codes_set_array if isinstance(value, list) else eccodes.codes_set)(handle, key, value)
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message


def ranked(levels):
    return {f"#{rank}#{key}": value for key, values in levels.items() for rank, value in enumerate(values, 1)}


def temp(levels=LEVELS, site=SITE, template=309052, **header):
    values = WHEN | site | {"timeSignificance": 18} | ranked(levels)
    return encoded([template], values, short=[1], extended=[len(levels["pressure"])], **header)


def rows(first, last):
    return {key: values[first:last] for key, values in LEVELS.items()}


def raw(content):
    return Soundings.concat(list(raw_batches(content)))


def test_a_temp_in_a_packed_bulletin_has_its_launch_surface_and_no_shear_entry():
    found = raw(gzip.compress(b"\x01\r\r\n123\r\r\nIUSD01 LSSW 091200\r\r\n" + temp() + b"\r\r\n\x03"))
    header = found.header.iloc[0]
    assert (len(found), header.station_id, str(header.release_time)) == (1, "06610", "2024-03-09 11:05:00")
    assert str(header.valid_time) == "2024-03-09 12:00:00"
    assert found.levels["pressure_hpa"].tolist() == [950, 850, 700, 500]
    assert np.flatnonzero(found.levels["surface"] == 1).tolist() == [0]


def test_a_traditional_pilot_has_a_nominal_time_and_heights_from_geopotential():
    levels = {"geopotential": [9810, 19610], "windDirection": [90, 100], "windSpeed": [5.0, 6.0]}
    found = raw(encoded([309001], WHEN | SITE | {"hour": 12, "minute": 0} | ranked(levels), short=[2]))
    assert str(found.header.valid_time[0]) == "2024-03-09 12:00:00"
    assert found.levels["height_m"] == pytest.approx([1000, 2000], abs=0.5)


def test_the_subsets_of_a_message_may_differ_in_length():
    values = {key: [value] * 2 for key, value in (WHEN | SITE).items()} | {"stationNumber": [610, 620]}
    values |= {"pressure": [85000, 70000, 90000, 80000, 60000], "windSpeed": [1.0, 2.0, 3.0, 4.0, 5.0]}
    found = raw(encoded([309003], values, short=[2, 3], numberOfSubsets=2, compressedData=0))
    assert found.column("station_id").tolist() == ["06610", "06620"]
    assert (found.offsets.tolist(), found.levels["wind_speed_m_s"].tolist()) == ([0, 2, 5], [1, 2, 3, 4, 5])


def test_compressed_subsets_keep_their_own_values_and_share_constant_ones():
    values = WHEN | {"shipOrMobileLandStationIdentifier": ["AAAA", "BBBB"]}
    values |= ranked({"pressure": [85000, 70000], "windSpeed": [[1.0, 3.0], [2.0, 4.0]]})
    found = raw(encoded([309012], values, short=[2], numberOfSubsets=2, compressedData=1))
    assert found.column("station_id").tolist() == ["AAAA", "BBBB"]
    assert found.levels["wind_speed_m_s"].tolist() == [1, 2, 3, 4]
    assert found.levels["pressure_hpa"].tolist() == [850, 700] * 2


def test_the_parts_of_an_ascent_become_one_sounding_and_a_correction_wins():
    correction = temp(rows(1, 2) | {"airTemperature": [276.0]}, updateSequenceNumber=1)
    found = read(correction + temp(rows(2, 4)) + temp(rows(0, 3)))
    assert (len(found), found.levels["temperature_k"].tolist()) == (1, [285, 276, 269, 252])


def test_a_ship_is_over_water_and_a_mobile_station_is_not():
    site = {"shipOrMobileLandStationIdentifier": "DBLK", "latitude": 60.0, "longitude": -20.0}
    ship = raw(temp(site=site | {"oceanographicWaterTemperature": 281.5}, internationalDataSubCategory=5)).header
    assert (ship.station_id[0], ship.surface_type[0], ship.sea_temperature_k[0]) == ("DBLK", "water", 281.5)
    assert raw(temp(site=site, internationalDataSubCategory=6)).header.surface_type[0] == ""


@pytest.mark.parametrize(("reached", "surface_type"), [(True, "water"), (False, "")])
def test_a_dropsonde_is_where_it_ends_and_its_last_level_is_the_ground_only_at_the_sea(reached, surface_type):
    levels = {key: values[:0:-1] for key, values in LEVELS.items()}
    if reached:
        levels = {
            key: [*levels[key], last] for key, last in zip(levels, (100700, 0, 288.0, 170, 5.0, SURFACE), strict=True)
        }
    count = len(levels["pressure"])
    levels |= {"latitudeDisplacement": [0.0] * (count - 1) + [0.1], "longitudeDisplacement": [0.0] * count}
    site = {"aircraftFlightNumber": "AF309", "latitude": 20.0, "longitude": -60.0, "height": 6000}
    header = read(temp(levels, site, 309053)).header.iloc[0]
    assert (header.station_id, header.surface_type) == ("20.10N060.00W", surface_type)
    assert header.elevation_m == 0 if reached else "ground_unknown" in header.quality


def test_the_fall_after_burst_is_dropped():
    levels = {key: [*values, values[2]] for key, values in LEVELS.items()} | {"timePeriod": [0, 200, 500, 1000, 1200]}
    descent = temp(site=SITE | {"hour": 13}, internationalDataSubCategory=14)
    assert raw(temp(levels) + descent).levels["pressure_hpa"].tolist() == [950, 850, 700, 500]


def test_a_value_of_low_confidence_is_removed_and_counted():
    descriptors = [301001, 301011, 301012, 102000, 31001, 7004, 12101, 222000, 101004, 31031, 101002, 33007]
    values = WHEN | ranked({"pressure": [85000, 70000], "airTemperature": [280.0, 299.0]})
    values |= {"#1#airTemperature->percentConfidence": 70, "#2#airTemperature->percentConfidence": 10}
    found = raw(encoded(descriptors, values, short=[2], bitmap=[1, 0, 1, 0], compressedData=0))
    np.testing.assert_array_equal(found.levels["temperature_k"], [280, np.nan])
    assert found.header.removed_by_source[0] == 1


def test_messages_that_are_no_soundings_are_passed_over():
    synop = encoded([301001, 12101], {"airTemperature": 280.0}, dataCategory=0)
    assert len(read(synop + temp())) == 1
    with pytest.raises(NoSoundings, match="no TEMP or PILOT"):
        read(synop)


@pytest.mark.parametrize(
    "damage", [lambda m: m[:-40], lambda m: b"XX" + m[2:], lambda m: m[:37] + b"\xff\xff" + m[39:]]
)
def test_a_damaged_message_among_good_ones_is_one_silent_reject(damage, capfd):
    found = read(temp() + damage(temp()) + temp(site=SITE | {"stationNumber": 620}))
    assert found.accepted.tolist() == [True, True, False]
    assert "message 2" in found.header.reject_reason[2]
    assert capfd.readouterr() == ("", "")


@pytest.mark.stress
def test_random_damage_gives_soundings_or_a_refusal(capfd):
    whole, chance = temp(), random.Random(4)
    for _ in range(25 * SCALE):
        content = bytearray(whole)
        for _ in range(3):
            content[chance.randrange(8, len(content) - 4)] = chance.randrange(256)
        try:
            assert len(read(bytes(content))) >= 1
        except ReadError as error:
            assert "\n" not in str(error)
    assert capfd.readouterr() == ("", "")


def test_a_library_that_runs_out_of_time_is_stopped_and_the_next_file_is_read(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(native.LibraryFailure, match="crash"):
        patch.setattr(native, "_CPU_LIMIT_S", 1e-6)
        native.isolated("a", native_worker.decode_bufr, temp({key: values * 100 for key, values in LEVELS.items()}))
    assert read(temp()).accepted.all()


def test_without_eccodes_the_message_is_the_command_that_installs_it(monkeypatch):
    message = temp()
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with pytest.raises(ReadError, match=r"is BUFR: .*pip install .*\[eccodes\]"):
        read(message)
