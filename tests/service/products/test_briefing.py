"""The summary of a station, its change and its rarity."""

import re
from datetime import timedelta

import pytest

from sondecast.service.products import wording
from sondecast.service.products.briefing import build_briefing
from sondecast.service.products.bulletin import bulletin
from sondecast.service.products.headline import Aircraft
from support.stored import NOON, ascent, execute, opened, together

BEFORE = "2016-01-01T00"
# The made-up wind jumps between 8000 and 8500 m, which is FL262 to FL279.
CRUISE = {"base": 200, "top": 340}
CALM, STRONG = 0.15, 1.6


def test_a_station_has_its_layer_and_the_smooth_levels_beside_it_and_is_smooth_only_if_all_are(sqlite_url):
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest(together(ascent("A", levels=110), ascent("B", wind=CALM), ascent("C", wind=CALM, levels=7)))
        rough, *_ = found = build_briefing(database, NOON, **CRUISE).stations
        assert [station["verdict"] for station in found] == ["rough", "smooth", "coarse"]
        (layer,) = rough["layers"]
        assert (layer["base"], layer["top"], layer["smooth_below"], layer["smooth_above"]) == (270, 280, 260, 290)
        # 25 m/s in 500 m is 29.6 kt in 1000 ft.
        assert (rough["intensity"], rough["rank"], rough["probability_pct"]) == ("M", 4, 100)
        assert build_briefing(database, NOON, ["B"], base=200).stations[0]["verdict"] == "no data"
        assert {station["verdict"] for station in build_briefing(database, NOON, base=700).stations} == {"no data"}
        assert build_briefing(database, NOON, ["nobody"]).stations == []

        execute(
            database, "UPDATE sc_cat_guidance SET coarse = 1, verdict = 2, severity = NULL WHERE flight_level = 290"
        )
        assert build_briefing(database, NOON, ["A"], **CRUISE).stations[0]["layers"][0]["smooth_above"] == 300
        assert build_briefing(database, NOON, ["A"], base=270, top=290).stations[0]["layers"][0]["smooth_above"] is None


def test_a_gale_over_rough_ground_is_rough_near_it_without_any_shear(sqlite_url):
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest([ascent(wind=CALM, latitude=39.0, longitude=-77.0).assign(u_star_m_s=1.8, heat_flux_k_m_s=0.1)])
        briefing = build_briefing(database, NOON)
    layer = briefing.stations[0]["layers"][0]
    # u*³ / (0.4 z) is 0.07 m²/s³ at 200 m, an EDR of 0.4.
    assert (layer["base"], layer["issued"], layer["boundary_layer"], layer["smooth_below"]) == (10, False, True, None)
    assert re.search(r"rough    FL010\S* (MOD|SEV) 0\.\d\d boundary layer; good --/", bulletin(briefing))


def test_a_change_is_named_only_where_both_soundings_could_show_it(db_url):
    calm, rough, strong, sparse = {"wind": CALM}, {}, {"wind": STRONG}, {"wind": CALM, "levels": 12}
    cases = {
        "new": (calm, rough),
        "worse": (rough, strong),
        "steady": (rough, rough),
        "eased": (strong, rough),
        "cleared": (rough, calm),
        "unknown-now-coarse": (rough, sparse),
        "unknown-was-coarse": (sparse, rough),
        "unknown-both-quiet": (calm, sparse),
        "unknown-now-missing": (rough, calm),
    }
    with opened(db_url) as (database, pipeline):
        pairs = [(ascent(key, BEFORE, **then), ascent(key, **now)) for key, (then, now) in cases.items()]
        pipeline.ingest(together(*(one for pair in pairs for one in pair), ascent("x", "2015-12-30T12"), ascent("x")))
        execute(
            database,
            # Only the strong wind has this much shear. It is made severe, and the other is moderate.
            "UPDATE sc_cat_guidance SET edr = 0.5 WHERE shear_kt_per_1000ft > 35",
            "UPDATE sc_cat_guidance SET confidence = 1 WHERE coarse",  # The sparse winds get low confidence.
            "UPDATE sc_cat_guidance SET cat_forecast = NULL, cat_intensity_rank = NULL, edr_class = NULL, "
            "verdict = 4, severity = NULL, edr = NULL, confidence = NULL "
            "WHERE flight_level > 250 AND sounding_id = (SELECT sounding_id FROM soundings "
            "WHERE lower(station_id) = 'unknown-now-missing' AND valid_time = '2016-01-01 12:00:00')",
        )
        found = {
            entry["station_id"].lower(): entry["change"] for entry in build_briefing(database, NOON, **CRUISE).stations
        }
    assert found.pop("x") is None
    assert {key: change["trend"] for key, change in found.items()} == {key: key.split("-")[0] for key in cases}
    assert found["cleared"] == {
        "trend": "cleared",
        "since": "2016-01-01T00:00:00Z",
        "kind": "observed",
        "was": "M",
        "was_class": "moderate",
    }


def test_rarity_needs_thirty_earlier_soundings_of_that_month_and_resolution(db_url):
    january = [f"{NOON.replace(year=2015) + timedelta(hours=12 * step):%Y-%m-%dT%H}" for step in range(31)]
    history = [ascent(time=time, wind=1 if step < 3 else CALM) for step, time in enumerate(january[:29])]
    unlike = [ascent(time=january[29], levels=12), ascent(time="2015-02-01T00"), ascent(time="2016-01-02T00")]
    with opened(db_url) as (database, pipeline):
        pipeline.ingest(together(*history, *unlike, ascent()))
        assert build_briefing(database, NOON, **CRUISE).stations[0]["unusual"] is None
        pipeline.ingest([ascent(time=january[30], wind=CALM)])
        briefing = build_briefing(database, NOON, **CRUISE)
        execute(database, "UPDATE sc_soundings SET analysis_version = '1-old' WHERE valid_time < '2015-01-02'")
        assert build_briefing(database, NOON, **CRUISE).stations[0]["unusual"] is None
    assert briefing.stations[0]["unusual"] == {"label": "unusual", "as_rough_pct": 10, "soundings": 30}
    assert "10% of 30 January soundings" in bulletin(briefing)


def test_a_nil_is_sure_only_if_every_level_is_and_a_sure_good_level_is_preferred(sqlite_url):
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest(together(ascent("A", levels=110), ascent("B", wind=CALM)))

        def headlines(**levels):
            return [station["headline"] for station in build_briefing(database, NOON, **levels).stations]

        assert headlines(**CRUISE)[1]["label"] == "NIL"
        assert headlines(base=200, top=400)[1]["label"] == "NIL?"
        assert headlines(base=400)[1]["label"] == "no data"
        execute(database, "UPDATE sc_cat_guidance SET confidence = NULL WHERE flight_level IN (290, 300)")
        rough, calm = headlines(**CRUISE)
        # The top of FL260 reaches into the jump, so it is not NIL.
        assert (wording.nearest_good(rough["layers"][-1]), calm["label"]) == ("FL250/FL310", "NIL?")
        assert wording.nearest_good(headlines(base=270, top=300)[0]["layers"][-1]) == "--/FL290?"


def test_the_bulletin_opens_with_the_hour_of_its_cycle_and_names_the_run(sqlite_url):
    model = {"model": "gfs", "run_time": "2016-01-01T00", "source": "gfs", "latitude": 39.77, "longitude": -104.87}
    hours = [ascent("72469", f"2016-01-01T{hour}", wind=wind, **model) for hour, wind in ((12, 1), (14, 2))]
    with opened(sqlite_url) as (database, pipeline):
        pipeline.ingest(together(*hours))
        briefing = build_briefing(database, NOON, airports=["KDEN", "EGLL", "QQQQ"])
    opening, _, stations = bulletin(briefing).partition("are classes of")
    assert "Valid 01 Jan 12:00Z: 1 from gfs run 01 Jan 00Z +12 h." in opening
    assert "14:00Z" not in opening
    assert "2016-01-01 14:00Z  gfs run 2016-01-01 00Z +14 h" in stations
    assert [station["lead_h"] for station in briefing.roughest] == [12]
    # Denver's airport is 11 NM from the old one at Stapleton, where the balloons rise.
    assert "72469 (near Denver), 11 NM" in " ".join(opening.split())
    assert opening.partition("AIRPORTS")[2].count("\n  no data\n") == 2


@pytest.mark.parametrize(
    ("columns", "phrases"),
    [
        ({}, ["below 1000 ft: NIL 0.05 at 330 ft above ground"]),
        (
            {"storm_edr": 0.55, "storm_top_flight_level": 372, "cin_j_kg": -140, "low_level_edr": 0.48},
            [
                "if storms form: severe in cloud, tops FL380 (capped: inhibition 140 J/kg)",
                "below 1000 ft: SEV 0.48 at 330 ft above ground",
            ],
        ),
        (
            {"storm_edr": 0.4, "low_level_shear_alert": True, "low_level_edr": None},
            [
                "if storms form: at least moderate in cloud, tops unknown (inhibition unknown)",
                "low-level wind shear WS020/36035KT",
                "no data on the air below 1000 ft",
            ],
        ),
    ],
)
def test_hazards_are_worded_as_in_a_forecast_and_an_unknown_one_is_named(columns, phrases):
    calm = {"storm_edr": 0, "storm_top_flight_level": None, "cin_j_kg": None, "low_level_shear_alert": False}
    calm |= {"low_level_shear_top_ft": 2000, "low_level_shear_wind_direction_deg": 3, "low_level_shear_wind_kt": 34.8}
    calm |= {"low_level_edr": 0.05, "low_level_edr_height_m": 100}
    assert wording.hazards(calm | columns, Aircraft.ICAO) == phrases
