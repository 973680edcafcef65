from functools import cache

from validation import sigmas

all_scores = cache(sigmas.scores)


def scored(shared, words):
    return {score.what: score for score in all_scores(shared) if words in score.what}


def test_errors_on_hickss_64_observations_are_within_the_targets(shared):
    w, v, t = scored(shared, "rms log error").values()
    assert w.n == v.n == t.n == 64
    assert w.value <= 0.15
    assert v.value <= 0.24
    assert t.value < t.baseline


def test_85_percent_at_bondville_are_within_a_factor_of_1_5_in_every_month(shared):
    assert [score.value >= 0.85 for score in scored(shared, "factor of 1.5").values()] == [True] * 6
    seen, made = sigmas.bondville(shared)
    for column in ("sigma_u_m_s", "sigma_v_m_s", "sigma_w_m_s"):
        hit = (made[column] / seen[column]).dropna().between(1 / 1.5, 1.5)
        by_month = hit.groupby([seen.time.str[5:7], seen.sensible_heat_w_m2 > 0]).agg(["mean", "size"])
        assert by_month.query("size >= 100")["mean"].min() >= 0.85


def test_the_bands_hold_most_observations(shared):
    for what, score in scored(shared, "inside the band").items():
        assert score.value >= (0.75 if "σT" in what else 0.85), what
