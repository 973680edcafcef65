from functools import partial
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from sondecast.ingest.quality import quality_control
from sondecast.models import analyze
from sondecast.models.stations import identify
from sondecast.service.plots.common import SoundingResults
from sondecast.service.plots.sounding import SHEET_PANELS
from sondecast.service.settings import Settings
from support.cli import sondecast
from support.stored import ascent


def curves(name, soundings):
    result = analyze(quality_control(identify(soundings), Settings().quality))
    SHEET_PANELS[name].draw(
        figure := Figure(), SoundingResults.from_views(result.soundings.iloc[0].to_dict(), partial(getattr, result))
    )
    return {line.get_label(): np.array(line.get_data(), dtype=float) for line in figure.axes[0].lines}


def test_a_west_wind_points_east_on_the_hodograph_in_knots():
    u, v = curves("hodograph", ascent())["6–12"]
    assert np.nanmax(u) == pytest.approx(81.6, abs=0.1)  # 42 m/s
    assert np.nanmax(np.abs(v)) < 1e-6


def test_the_skew_t_shows_the_standard_atmosphere_and_bridges_no_gap():
    soundings = ascent()
    celsius, hpa = curves("skew-t", soundings)["temperature"]
    assert np.interp(500, hpa[::-1], celsius[::-1]) == pytest.approx(-21.2, abs=0.1)
    for name in ("temperature_k", "dewpoint_k"):
        soundings.levels[name][10:25] = np.nan
    celsius, hpa = curves("skew-t", soundings)["temperature"]
    assert np.isnan(celsius[(hpa > 420) & (hpa < 680)]).all()
    assert np.isfinite(celsius[hpa < 350]).any()


def test_analyze_plots_a_file_with_winds_alone_and_an_id_that_is_not_mathematics():
    Path("pilot.csv").write_text("height_m,u_m_s,v_m_s\n" + "".join(f"{z},{z / 300},0\n" for z in range(0, 5000, 250)))
    result = sondecast("analyze", "pilot.csv", "--station", "$x^$", "--plot", "out.svg", "--format", "csv")
    assert len(result.table())
    drawn = Path("out.svg").read_text()
    assert all(words in drawn for words in ("$x^$", "No data", "Hodograph"))
