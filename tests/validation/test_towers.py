"""Stable nights against the towers."""

from validation import towers


def test_stable_nights_beat_the_naive_rules_and_lie_inside_their_bands(shared):
    scores = {score.what: score for score in towers.scores(shared)}
    assert scores.pop("CASES-99, routine weather: σw given").value >= 0.95
    assert scores["CASES-99, routine weather, u* ≥ 0.1 m/s: σw, within a factor of 1.5"].value >= 0.65
    for what, score in scores.items():
        assert score.value >= 0.75 if "inside the band" in what else score.value > score.baseline, what
