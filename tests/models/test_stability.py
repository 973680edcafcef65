import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sondecast.models import Science, Soundings, richardson, stability
from sondecast.models.column import Column
from sondecast.models.errors import SondecastError
from sondecast.models.layers import layers
from sondecast.models.results import NEUTRAL, UNKNOWN
from sondecast.models.segments import Segments
from support.ascents import analysed, screened
from support.manual import sterling_queries
from support.stored import opened, query, together

nan = np.nan
PROFILES = st.lists(st.sampled_from([298.0, 299.0, 300.0, 301.0, nan]), max_size=8)


@pytest.mark.parametrize(
    ("theta_v", "expected"),
    [
        ([302, 300, 300, 300.5, 306], "unstable unstable unstable stable"),
        ([295, 300, 300, 305], "stable neutral stable"),
        ([300, 300, 305], "neutral stable"),
        ([295, 300, 300, 300], "stable unknown unknown"),
        ([302, 300, 300], "unstable unstable"),
        ([295, 300, 300, nan, 305, 305, 310], "stable unknown unknown unknown unknown stable"),
        ([300.1, 299.9, 305], "neutral stable"),
        ([290.2, 290.0, 305], "neutral stable"),
        ([300], ""),
        ([], ""),
    ],
)
def test_static_stability_is_judged_from_the_whole_profile(theta_v, expected):
    assert list(stability.static(200 * np.arange(len(theta_v)), theta_v)) == expected.split()


def test_an_adiabatic_layer_at_the_foot_of_a_partial_profile_is_unknown():
    assert list(stability.static([400, 600, 800], [300, 300, 305], from_ground=False)) == ["unknown", "stable"]
    ascent = screened(height_m=[400, 600, 800], potential_temperature_k=[300, 300, 305])
    column = Column.from_soundings(ascent, 3000)
    found = [layers(column, np.array([False]), Science(), np.array([ground]))[1] for ground in (0.0, 398.0)]
    assert [table["static_stability"][0] for table in found] == [UNKNOWN, NEUTRAL]


def test_an_adiabatic_layer_beside_a_gap_or_the_top_is_null_in_layers():
    z, theta = [0, 200, 400, 600, 800, 5000, 5200, 5400], [295, 297, 297, 300, 300, 315, 317, 317]
    found = analysed(height_m=z, potential_temperature_k=theta).layers.static_stability
    assert list(found.astype(object).fillna("-")) == ["stable", "neutral", "stable", "-", "-", "stable", "-"]


@given(st.lists(st.integers(295, 302), min_size=2, max_size=10))
def test_the_unstable_layers_are_those_that_a_parcel_crosses(theta_v):
    crossed = set()
    for start, parcel in enumerate(theta_v):
        for step in (1, -1):
            level = start
            while 0 <= level + step < len(theta_v) and step * (parcel - theta_v[level]) >= 0:
                if step * (parcel - (theta_v[level] + theta_v[level + step]) / 2) > 0:
                    crossed.add(min(level, level + step))
                level += step
    assert set(np.flatnonzero(stability.static(100 * np.arange(len(theta_v)), theta_v) == "unstable")) == crossed


@given(st.lists(PROFILES, min_size=1, max_size=4))
def test_a_profile_is_judged_alike_alone_and_in_a_batch(profiles):
    def judged(batch):
        segments = Segments.from_sizes(np.array([len(profile) for profile in batch]))
        return list(stability.nonlocal_static(segments, 100.0 * segments.position, np.concatenate(batch)))

    assert judged(profiles) == [code for profile in profiles for code in judged([profile])]


@pytest.mark.parametrize("heights", [[0, 100], [0, 100, 100], [0, 200, 100], [0, nan, 200]])
def test_heights_that_make_no_profile_are_refused(heights):
    with pytest.raises(SondecastError, match="height_m"):
        stability.static(heights, [300, 301, 302])


def test_between_onset_and_termination_the_flow_stays_as_it_was():
    numbers = [0.24, 0.25, 1.0, 1.01, nan]
    for earlier, middle in [("laminar",) * 2, ("turbulent",) * 2, (None, "either"), ("unknown", "either")]:
        assert list(richardson.flow_state(numbers, earlier)) == ["turbulent", middle, middle, "laminar", "unknown"]
    assert richardson.flow_state(0.23, "laminar", onset=0.21) == "laminar"


@pytest.mark.parametrize("dtype", ["category", "string", object])
def test_the_earlier_state_may_be_a_column_with_gaps(dtype):
    assert list(richardson.flow_state(0.5, pd.Series(["laminar", None], dtype=dtype))) == ["laminar", "either"]


def test_a_misspelt_state_and_swapped_thresholds_are_refused():
    with pytest.raises(SondecastError, match="'stable' is not a state"):
        richardson.flow_state(0.5, "stable")
    with pytest.raises(SondecastError, match="onset is 2"):
        richardson.flow_history([0.5], onset=2)


def test_a_gap_in_a_series_forgets_the_state():
    expected = "either laminar laminar turbulent turbulent unknown either"
    assert " ".join(richardson.flow_history([0.5, 2, 0.5, 0.1, 0.9, nan, 0.5])) == expected


@given(st.lists(st.tuples(*[st.sampled_from([0.1, 0.5, 2, nan])] * 2), min_size=1))
def test_a_history_is_one_state_after_another_at_each_height(series):
    state = ["laminar", None]
    for numbers, found in zip(series, richardson.flow_history(series, state), strict=True):
        state = richardson.flow_state(numbers, state)
        assert list(found) == list(state)


def test_the_documented_query_resolves_either_from_the_previous_ascent(db_url):
    def ascent(time, jumps):
        # With 3 K in 500 m, a jump of 2 m/s gives RB = 12, 10 m/s gives 0.5 and 20 m/s gives 0.12.
        steps = np.arange(len(jumps) + 1)
        levels = {"height_m": 500.0 * steps, "potential_temperature_k": 290.0 + 3 * steps, "v_m_s": 0.0 * steps}
        levels["u_m_s"] = np.cumsum([2.0, *jumps])
        return Soundings.build([len(steps)], levels, station_id="72403", valid_time=time, source="csv")

    (sql,) = sterling_queries("methods-aloft.md")
    with opened(db_url) as (database, pipeline):
        pipeline.ingest(together(ascent("2015-12-31T12", [2] * 5), ascent("2016-01-01T12", [10, 10, 10, 2, 10])))
        assert [row[2] for row in query(database, sql)] == ["either", "either", "either", "laminar", "either"]
        pipeline.ingest([ascent("2016-01-01T00", [20, 2, 10, 20])])
        assert [row[2] for row in query(database, sql)] == ["turbulent", "laminar", "either", "laminar", "either"]
