from pathlib import Path

import pandas as pd
import pytest

from support.ascents import standard
from support.cli import sondecast

TYPED = ("profile", "--u-star", 0.2, "--heat-flux", 0.2, "--zi", 1000, "--theta-v", 245.166)
PLACED = ("--time", "2020-06-21T12Z", "--lat", 40, "--lon", -90, "--elevation", 0, "--station", "HOME")
W5 = "stull1990.sigma_w.unstable.5"


@pytest.fixture(autouse=True)
def launch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(standard(range(0, 6000, 100))).to_csv("launch.csv", index=False)


def test_a_relation_comes_from_the_flag_the_file_or_a_variable(monkeypatch):
    def sigma_w(*more):
        return sondecast(*TYPED, "--z", 30, "--format", "csv", *more).table().sigma_w_m_s.item()

    printed = pytest.approx(0.81, abs=0.005)
    assert sigma_w() != printed
    assert sigma_w("--relation", W5) == printed
    Path("sondecast.toml").write_text(f'[science.profile]\nrelations = ["{W5}"]')
    assert sigma_w() == printed
    Path("sondecast.toml").unlink()
    monkeypatch.setenv("SONDECAST_SCIENCE__PROFILE__RELATIONS", f"{W5}, stull1990.ct2.stable.3")
    assert sigma_w() == printed
    monkeypatch.setenv("SONDECAST_SCIENCE__PROFILE__RELATIONS", '["nonsense"]')
    refused = sondecast(*TYPED)
    assert refused.code == 2
    assert "nonsense" in refused.err


def test_a_relation_of_another_regime_draws_a_warning():
    assert "changes nothing" in sondecast(*TYPED, "--relation", "stull1990.sigma_w.stable.4").err


@pytest.mark.parametrize(
    "more",
    [("--zi", -5), ("--z", "ten"), ("--z", -1), ("--station", "X"), ("--hours-ahead", 3), ("--plot", "p.txt")],
)
def test_a_wrong_call_gets_one_line(more):
    result = sondecast(*TYPED, *more)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)


@pytest.mark.parametrize("hour", [(), ("--hours-ahead", 6)])
def test_the_database_gives_the_profile_that_analyze_gives(hour):
    assert sondecast("ingest", "launch.csv", *PLACED).code == 0
    stored = sondecast("profile", "--station", "HOME", *hour, "--format", "csv").table()
    direct = sondecast("analyze", "launch.csv", *PLACED, "--show", "profile", *hour, "--format", "csv").table()
    assert set(stored.valid_time) == {f"2020-06-21T{18 if hour else 12}:00:00Z"}
    pd.testing.assert_frame_equal(stored, direct, rtol=1e-4)
    assert "12 hours" in sondecast("profile", "--station", "HOME", "--hours-ahead", 13).err


@pytest.mark.parametrize("hour", [(), ("--hours-ahead", 6)])
def test_a_stored_profile_is_given_at_the_chosen_heights(hour):
    assert sondecast("ingest", "launch.csv", *PLACED).code == 0
    call = ("profile", "--station", "HOME", *hour, "--format", "csv")
    standard, chosen = sondecast(*call).table().set_index("z_m"), sondecast(*call, "--z", "100,120,9000").table()
    assert chosen.z_m.tolist() == [100, 120, 9000]
    assert chosen.sigma_w_m_s[0] == pytest.approx(standard.sigma_w_m_s[100])
    assert standard.wind_speed_m_s[100] < chosen.wind_speed_m_s[1] < standard.wind_speed_m_s[150]
    assert pd.isna(chosen.sigma_w_m_s[2])


def test_analyze_shows_twelve_hours_of_outlook():
    call = ("analyze", "launch.csv", *PLACED, "--show", "outlook")
    assert sondecast(*call, "--format", "csv").table().hours_ahead.tolist() == list(range(1, 13))
    assert "22 00:00Z" in sondecast(*call).out


def test_the_plot_is_written():
    assert sondecast(*TYPED, "--plot", "p.png").code == 0
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
