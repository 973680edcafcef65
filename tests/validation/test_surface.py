"""The product against measurements, at the marks that it is meant to reach."""

from functools import cache

from validation import bondville, sgp, surfaces


@cache
def by_name(module, shared):
    return {score.what.split(" (")[0]: score for score in module.scores(shared)}


def test_friction_velocity_from_routine_weather(shared):
    assert by_name(bondville, shared)["u* from routine weather, RMSE"].value <= 0.09


def test_heat_flux_and_outlook_from_the_sounding_alone(shared):
    scores = by_name(sgp, shared)
    noon, depth = scores["Noon sensible heat, RMSE"], scores["Noon zi from dawn, median error"]
    assert noon.value <= 0.85 * noon.baseline
    assert scores["Noon sensible heat within a factor of 2"].value >= 80
    for slot, least in {"dawn": 90, "noon": 95, "late": 75}.items():
        assert scores[f"Sign of sensible heat right, {slot}"].value >= least
    assert depth.value < min(40, depth.baseline)
    assert scores["Sign of sensible heat right, late, in months left out"].value >= 75
    for what in ("Late zi from noon in months left out", "Noon zi of the hourly series, noon withheld"):
        assert scores[f"{what}, median error"].value < scores[f"{what}, median error"].baseline


def test_pack_ice_in_months_left_out_of_the_fit(shared):
    scores = by_name(surfaces, shared)
    assert set(surfaces.sheba(shared).surface) == {"sea_ice"}
    assert scores["SHEBA, months left out: sensible heat, RMSE"].value < 13
    assert scores["SHEBA, months left out: u*, RMSE"].value < 0.065


def test_heat_flux_at_the_towers_of_ameriflux_beats_their_mean(shared):
    scores = by_name(surfaces, shared)
    for kind in ("as measured", "with closure"):
        score = scores[f"AmeriFlux: sensible heat {kind}, RMSE"]
        assert score.value < score.baseline
