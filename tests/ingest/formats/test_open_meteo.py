import random

import numpy as np
import pytest

from sondecast.ingest import read
from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.reading import raw_batches
from support.cli import sondecast
from support.open_meteo import encoded, forecast
from support.stress import SCALE


def raw(reply):
    (batch,) = raw_batches(encoded(reply))
    return batch


def test_denvers_six_levels_below_ground_are_dropped_and_its_knots_converted(shared):
    (batch,) = raw_batches(shared / "recordings/open-meteo/denver_20241104.json")
    first = batch.take(np.array([0])).levels
    assert len(batch) == 24
    assert list(first["pressure_hpa"]) == [800, 700, 600, 500, 400, 300, 250, 200, 150, 100]
    at_500 = [first[name][3] for name in ("height_m", "temperature_k", "wind_speed_m_s")]
    assert at_500 == pytest.approx([5544, 251.95, 4.167], abs=1e-3)


def test_null_dew_points_leave_their_levels_and_analyze_needs_no_flags(shared):
    file = shared / "recordings/open-meteo/sandiego_20250102_nulls.json"
    (batch,) = raw_batches(file)
    top = batch.levels["pressure_hpa"] == 30
    assert (top.sum(), np.isnan(batch.levels["dewpoint_k"][top]).all()) == (24, True)
    guidance = sondecast("analyze", file, "--show", "guidance", "--format", "csv").table()
    assert sorted(set(guidance["lead_h"])) == list(range(24))


@pytest.mark.parametrize(("unit", "m_s"), [("km/h", 10), ("m/s", 36), ("kn", 18.52), ("mp/h", 16.0934)])
def test_speeds_are_in_the_unit_that_the_reply_states(unit, m_s):
    reply = forecast(1)
    reply["hourly_units"] |= {"wind_speed_500hPa": unit, "temperature_500hPa": "°F"}
    levels = raw(reply).levels
    assert (levels["wind_speed_m_s"][-1], levels["temperature_k"][-1]) == pytest.approx((m_s, 243.7056), abs=1e-3)


@pytest.mark.parametrize("unit", ["bft", None])
def test_an_unknown_unit_is_refused(unit):
    reply = forecast()
    reply["hourly_units"]["wind_speed_500hPa"] = unit
    with pytest.raises(ReadError, match="wind_speed_500hPa"):
        raw(reply)


def test_local_times_become_utc_and_unix_times_already_are():
    reply = forecast(1, utc_offset_seconds=-6 * 3600)
    unix = raw(reply).column("valid_time")
    reply["hourly"]["time"] = ["2026-03-01T06:00"]
    assert unix[0] == raw(reply).column("valid_time")[0] == np.datetime64("2026-03-01T12:00")


@pytest.mark.parametrize("time", [1_772_366_400_000, None])
def test_a_time_that_no_forecast_can_have_is_refused(time):
    reply = forecast(1)
    reply["hourly"]["time"] = [time]
    with pytest.raises(ReadError, match="Unix seconds"):
        raw(reply)


def test_a_level_stays_only_if_something_shows_it_above_ground():
    assert list(raw(forecast(1)).levels["pressure_hpa"][:2]) == [954.6, 925]
    assert list(raw(forecast(1, elevation=None)).levels["pressure_hpa"][:2]) == [954.6, 925]
    reply = forecast(1, ground={})
    reply["hourly"] |= {"geopotential_height_1000hPa": [None], "geopotential_height_700hPa": [None]}
    assert list(raw(reply).levels["pressure_hpa"]) == [925, 850, 700, 600, 500]
    assert "above ground" in raw(forecast(1, ground={}, elevation=None)).column("reject_reason")[0]


def test_a_heat_flux_is_used_only_where_the_model_and_so_its_sign_is_known():
    reply = forecast(1)
    assert np.isnan(raw(reply).column("heat_flux_k_m_s")).all()
    for table in ("hourly", "hourly_units"):
        time, values = reply[table].pop("time"), reply[table].items()
        reply[table] = {"time": time} | {f"{k}_{m}": v for k, v in values for m in ("gfs_global", "icon_global")}
    batch = raw(reply)
    assert list(batch.column("model")) == ["gfs_global", "icon_global"]
    # 140 W/m² in air of 1.162 kg/m³
    assert list(batch.column("heat_flux_k_m_s")) == pytest.approx([0.12, -0.12], abs=0.001)


def test_several_places_are_read_and_hours_of_nulls_left_out():
    short = forecast(latitude=50.0)
    for name, values in short["hourly"].items():
        values[1] = values[1] if name == "time" else None
    assert list(read(encoded([forecast(), short])).column("latitude")) == [35, 35, 50]
    short["hourly"] = {name: values[1:] for name, values in short["hourly"].items()}
    with pytest.raises(NoSoundings):
        raw(short)


@pytest.mark.stress
def test_a_mangled_reply_gives_soundings_or_a_refusal():
    chance, outcomes = random.Random(1), set()
    for _ in range(150 * SCALE):
        reply = forecast()
        table = chance.choice([reply, reply["hourly"], reply["hourly_units"]])
        table[chance.choice(list(table))] = chance.choice(
            [None, "x", 1e300, [], [1], {}, [None, 1], [[1], 2], ["a", 1]]
        )
        try:
            outcomes.add(len(read(encoded(reply))) > 0)
        except ReadError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
