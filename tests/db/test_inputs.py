import zlib

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from sondecast.db import inputs
from sondecast.models.soundings import LEVELS, STEPS_PER_UNIT, Soundings
from support.stored import ascent
from support.stress import SCALE


def test_every_level_column_is_kept_at_the_resolution_it_has():
    assert (set(inputs.COLUMNS), inputs.STEPS) == (set(LEVELS), STEPS_PER_UNIT)


@settings(max_examples=25 * SCALE)
@given(st.lists(st.lists(st.floats(), max_size=5), min_size=1, max_size=4), st.floats())
def test_kept_input_comes_back_without_loss(heights, latitude):
    raw = Soundings.build(
        [len(levels) for levels in heights],
        {"height_m": np.concatenate(heights), "surface": -np.concatenate(heights)},
        station_name='Tromsø "N"',
        latitude=latitude,
        release_time="2016-01-01T11:02:03",
        removed_by_source=3,
    )
    kept = inputs.pack(raw, raw)
    back = inputs.unpack(list(kept["header"]), list(kept["levels"]))
    pd.testing.assert_frame_equal(back.header, raw.header, check_exact=True)
    for column in LEVELS:
        np.testing.assert_array_equal(back.levels[column], raw.levels[column])
    np.testing.assert_array_equal(back.offsets, raw.offsets)


def test_format_1_stays_readable():
    numbers = np.array([2, 0b101, 10_000_000, 8_500_000, 2_881_500, -(2**31)], dtype="<i4")
    back = inputs.unpack(['{"station_id":"72403"}'], [b"\x01" + zlib.compress(numbers.tobytes())])
    np.testing.assert_array_equal(back.levels["pressure_hpa"], [1000, 850])
    np.testing.assert_array_equal(back.levels["temperature_k"], [288.15, np.nan])
    assert back.column("station_id")[0] == "72403"


def test_a_digest_is_the_same_in_any_batch_and_differs_with_the_data():
    batch = Soundings.concat([ascent(wind=2), ascent()])
    other, same = inputs.pack(batch, batch)["digest"]
    assert other != same == inputs.pack(ascent(), ascent())["digest"][0]
