"""Small made-up files in the shapes that real ones have. All hold the same atmosphere, so the right answer is known."""

from pathlib import Path

import numpy as np
import pytest

CASES = Path(__file__).parents[1] / "cases"


def case(name):
    """Return the one file in a case's folder."""
    (path,) = (CASES / name).iterdir()
    return path


def assert_true_at_500_hpa(soundings, *, wind=True):
    """Check for one sounding with 5,574 m, 251.9 K and 20 m/s from 270° at 500 hPa."""
    assert soundings.accepted.tolist() == [True]
    levels = soundings.levels

    def at_500(name):
        known = ~np.isnan(levels[name] + levels["pressure_hpa"])
        return np.interp(-np.log(500), -np.log(levels["pressure_hpa"][known]), levels[name][known])

    assert at_500("height_m") == pytest.approx(5574, abs=10)
    assert at_500("temperature_k") == pytest.approx(251.9, abs=0.2)
    if wind:
        assert (at_500("u_m_s"), at_500("v_m_s")) == pytest.approx((20, 0), abs=0.2)
