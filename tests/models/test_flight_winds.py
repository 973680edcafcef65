import numpy as np
import pytest

from support.ascents import analysed, standard

KNOT = 1852 / 3600
Z = np.arange(0, 16_001, 250.0)
MAX_WIND = ["max_wind_kt", "max_wind_direction_deg", "max_wind_flight_level"]


def summary(z, u):
    temperature = 288.15 - 0.0065 * np.minimum(z, 11_000)
    pressure = 1013.25 * (temperature / 288.15) ** 5.25588 * np.exp(-np.maximum(z - 11_000, 0) / 6341.62)
    air = {"height_m": z, "pressure_hpa": pressure, "temperature_k": temperature}
    return analysed(**air, u_m_s=u, v_m_s=0 * u).soundings.iloc[0]


def jet(z):
    return np.interp(z, [0, 10_000, 16_000], [5, 60, 20])


def test_the_standard_tropopause_is_at_36089_ft_and_a_jet_at_its_core():
    found = summary(Z, jet(Z))
    assert found.tropopause_flight_level == 361
    assert list(found[MAX_WIND]) == pytest.approx([60 / KNOT, 270, 328])


@pytest.mark.parametrize(
    ("z", "wind"),
    [
        (Z[Z <= 11_000], jet),
        (Z, lambda z: 5 + z / 400),
        (Z, lambda z: np.minimum(5 + z / 200, 50)),
        (Z, lambda z: np.where(np.abs(z - 9500) < 1500, np.nan, jet(z))),
    ],
    ids=["ends low", "still rising", "level to the top", "gap at the jet"],
)
def test_a_maximum_that_the_ascent_cannot_show_is_unknown(z, wind):
    assert summary(z, wind(z))[MAX_WIND].isna().all()


def test_a_short_ascent_has_no_tropopause_level():
    assert analysed(**standard(Z[:20])).soundings.tropopause_flight_level.isna().all()
