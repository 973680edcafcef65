import numpy as np
import pytest

from sondecast.models.verification import contingency, nearest, scores, shortfall


def matches(size=600, days=30):
    random = np.random.default_rng(1)
    observed = random.random(size) < 0.3
    return observed, random.normal(observed * 1.0), random.integers(days, size=size)


@pytest.mark.parametrize("tied", [lambda v: v, np.round, np.sign, np.zeros_like])
def test_scores_agree_with_scikit_learn(tied):
    metrics = pytest.importorskip("sklearn.metrics")
    observed, value, day = matches()
    value = tied(value)
    forecast = value > 0.5
    ours = scores(observed, forecast, value, day)
    assert ours["roc_area"] == pytest.approx(metrics.roc_auc_score(observed, value))
    assert [ours["pod_no"], ours["pod_yes"]] == pytest.approx(metrics.recall_score(observed, forecast, average=None))
    assert ours["tss"] == pytest.approx(metrics.balanced_accuracy_score(observed, forecast, adjusted=True))
    table = metrics.confusion_matrix(observed, forecast, labels=[True, False])
    assert list(contingency(observed, forecast).values()) == table.ravel().tolist()


def test_intervals_of_independent_reports_are_those_of_the_textbook():
    observed, value, day = matches(2000, 200)
    ours = scores(observed, value > 0.5, value, day)
    p, a, yes, no = ours["pod_yes"], ours["roc_area"], observed.sum(), (~observed).sum()
    # Hanley and McNeil's variance of the ROC area.
    variance = (a * (1 - a) + (yes - 1) * (a / (2 - a) - a * a) + (no - 1) * (2 * a * a / (1 + a) - a * a)) / (yes * no)
    assert ours["pod_yes_high"] - ours["pod_yes_low"] == pytest.approx(3.92 * np.sqrt(p * (1 - p) / yes), rel=0.15)
    assert ours["roc_area_high"] - ours["roc_area_low"] == pytest.approx(3.92 * np.sqrt(variance), rel=0.15)


def test_more_of_the_same_on_each_day_does_not_narrow_the_intervals():
    observed, value, day = matches()
    once = (observed, value > 0.5, value, day)
    assert scores(*(np.tile(part, 5) for part in once)) == pytest.approx(scores(*once))


@pytest.mark.parametrize(
    ("yes", "no", "days", "said"),
    [(29, 30, 10, 'few "yes"'), (30, 29, 10, 'few "no"'), (30, 30, 9, "few days"), (30, 30, 10, None)],
)
def test_a_score_needs_30_of_each_kind_on_10_days(yes, no, days, said):
    reason = shortfall(np.arange(yes + no) < yes, np.arange(yes + no) % days)
    assert said in reason if said else reason == ""


def test_the_nearest_sounding_is_found_across_the_date_line_and_within_both_windows():
    soundings = np.array([[0, 179.9, 3600], [0, -179.4, 0], [0, 179.9, 0], [np.nan, np.nan, 0]])
    # A degree of the equator is 111.2 km.
    reports = np.array([[0, -179.9, 3000], [0, -179.9, 0], [0, 180.5, 0], [0, 179.01, 0], [0, 178.99, 0]])
    assert nearest(tuple(reports.T), tuple(soundings.T), 100e3, 7200).tolist() == [0, 2, 1, 2, -1]
    late = np.array([[0, 179.9, 10_800], [0, 179.9, 10_801]])
    assert nearest(tuple(late.T), tuple(soundings.T), 100e3, 7200).tolist() == [0, -1]
