"""Tables, BUFR and netCDF agree on which part of a flight is the sounding."""

from itertools import pairwise

import numpy as np
import pytest

from sondecast.ingest.parsing import flight_phases


def flight(*turning_points_m):
    """Heights at steps of 50 m between the turning points."""
    legs = [np.arange(a, b, 50 if b > a else -50) for a, b in pairwise(turning_points_m)]
    return np.concatenate([*legs, turning_points_m[-1:]]).astype(float)


def kept_by_both(height_m):
    in_table = flight_phases.in_flight(np.array([len(height_m)]), height_m)
    timed, _ = flight_phases.main_phase(height_m, np.arange(len(height_m), dtype=float))
    assert in_table.tolist() == timed.tolist()
    return height_m[timed].tolist()


@pytest.mark.parametrize(
    ("flown", "sounding"),
    [
        pytest.param((0, 30_000, 0), (0, 30_000), id="the fall after burst is dropped"),
        pytest.param((0, 4000, 2000, 12_000, 0), (0, 4000, 2000, 12_000), id="an iced balloon sinks for a while"),
        pytest.param((22_000, 30_000, 0), (30_000, 0), id="a record that starts near the burst is a descent"),
        pytest.param((12_000, 0), (12_000, 0), id="a dropsonde is kept whole"),
    ],
)
def test_the_main_phase_of_a_flight_is_kept(flown, sounding):
    assert kept_by_both(flight(*flown)) == flight(*sounding).tolist()


@pytest.mark.parametrize(
    "lists",
    [
        pytest.param([(0, 16_000), (100, 12_000)], id="upward"),
        pytest.param([(12_000, 100), (16_000, 0)], id="downward"),
        pytest.param([(0, 16_000), (11_000,), (9000,), (100, 12_000)], id="tropopause and maximum wind between"),
    ],
)
def test_levels_listed_by_type_are_all_kept(lists):
    height_m = np.concatenate([flight(*each) for each in lists])
    assert kept_by_both(height_m) == height_m.tolist()


def test_two_wrong_heights_are_not_the_burst():
    height_m = flight(0, 20_000, 15_000)
    height_m[100:102] = 45_000
    assert kept_by_both(height_m) == height_m[: len(flight(0, 20_000))].tolist()


def test_noise_after_landing_does_not_hide_the_fall():
    ascent = np.arange(0.0, 20_000, 1000)
    lying = np.tile([0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9], 30)
    assert kept_by_both(np.concatenate([ascent, [15_000, 10_000, 5000], lying])) == ascent.tolist()
