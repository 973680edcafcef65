import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sondecast.models.segments import Interpolator, Segments, fill

values = st.one_of(st.just(np.nan), st.integers(-10_000, 10_000).map(lambda n: n / 8))
batches = st.lists(st.lists(values, max_size=6).map(lambda row: np.array(row, dtype=float)), min_size=1, max_size=5)


def joined(parts):
    return Segments.from_sizes(np.array([len(part) for part in parts])), np.concatenate(parts)


@given(batches)
def test_running_operations_equal_numpy_on_each_sounding(parts):
    segments, flat = joined(parts)
    assert_array_equal(segments.cumsum(flat), np.concatenate([np.nancumsum(part) for part in parts]))
    assert_array_equal(segments.running_max(flat), np.concatenate([np.fmax.accumulate(part) for part in parts]))
    assert_array_equal(
        segments.remaining_min(flat), np.concatenate([np.fmin.accumulate(part[::-1])[::-1] for part in parts])
    )
    assert_array_equal(flat[segments.order(flat)], np.concatenate([np.sort(part) for part in parts]))


@given(batches)
def test_reductions_equal_numpy_on_each_sounding(parts):
    segments, flat = joined(parts)
    known = [part[~np.isnan(part)] for part in parts]
    assert_array_equal(segments.max(flat), [part.max() if len(part) else np.nan for part in known])
    assert_allclose(segments.mean(flat), [part.mean() if len(part) else np.nan for part in known])
    positive = [start + np.flatnonzero(part > 0) for start, part in zip(segments.offsets, parts, strict=False)]
    assert list(segments.first(flat > 0)) == [rows[0] if len(rows) else -1 for rows in positive]
    assert list(segments.last(flat > 0)) == [rows[-1] if len(rows) else -1 for rows in positive]


@given(batches)
def test_filling_equals_numpy_interp_and_never_reaches_into_a_neighbour(parts):
    segments, flat = joined(parts)

    def alone(part):
        x, known = np.arange(len(part)) ** 2, ~np.isnan(part)
        return np.interp(x, x[known], part[known], left=np.nan, right=np.nan) if known.any() else part

    filled = fill(segments, segments.position**2.0, flat)
    assert_allclose(filled, np.concatenate([alone(part) for part in parts]), atol=1e-9)


def test_nothing_is_interpolated_across_a_wide_gap():
    z = np.array([0.0, 100, 3000])
    axis = Interpolator(Segments.from_sizes(np.array([3])), z, np.ones(3, dtype=bool))
    found = axis.locate(np.zeros(5, dtype=int), np.array([50, 100, 101, 3000, np.nan]), max_gap=2500)(z)
    assert_array_equal(found, [50, 100, np.nan, 3000, np.nan])


def test_points_between_rows_are_interpolated_within_their_own_sounding():
    segments, x = Segments.from_sizes(np.array([4, 3])), np.array([0.0, 1, 2, 4, 0, 2, 4])
    values = np.array([0, np.nan, 20, np.nan, np.nan, 50, 70])
    rows = np.flatnonzero(~segments.is_last)
    axis = Interpolator(segments, x, ~np.isnan(values))
    between = axis.locate_above(rows, segments.sounding_index[rows], (x[rows] + x[rows + 1]) / 2)
    np.testing.assert_array_equal(between(values), [5, 15, np.nan, np.nan, 60])
