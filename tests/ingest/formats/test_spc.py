"""SPC and SHARPpy text."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from support.sample_files import raw
from support.text_reports import SPC


def test_the_ground_is_the_lowest_level_with_a_temperature():
    batch = raw(SPC)
    assert_allclose(batch.levels["surface"], [nan, 1, nan, nan])
    assert_allclose(batch.levels["dewpoint_k"], [nan, 279.15, nan, 243.15])
    assert batch.header.loc[0, ["station_id", "latitude", "longitude"]].tolist() == ["XYZ", 40, -97.5]


@pytest.mark.parametrize(
    ("written", "column", "time"),
    [
        ("570301/1200", "valid_time", "1957-03-01T12"),
        ("20200301/1200", "valid_time", "2020-03-01T12"),
        ("200301 1200", "valid_time", "2020-03-01T12"),
        ("200301/1659", "release_time", "2020-03-01T16:59"),
        ("200301/1200F018", "valid_time", "2020-03-02T06"),
    ],
)
def test_times_in_the_title(written, column, time):
    assert raw(SPC.replace("200301/1200", written)).column(column)[0] == np.datetime64(time)


def test_a_damaged_sounding_fails_alone():
    assert raw(SPC + SPC.replace(".00,", ".OO,") + SPC).accepted.tolist() == [True, False, True]
