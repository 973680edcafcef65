import tomllib

import numpy as np
import pandas as pd
import pytest

from sondecast.db import Database, climatology
from sondecast.db.queries import read_view
from sondecast.models.cat.edr import Moments
from sondecast.models.science import Edr
from sondecast.service.errors import UserError
from sondecast.service.verification import calibration
from support.cli import sondecast

LOG_SHEAR = np.random.default_rng(1).normal(-5.6, 0.5, 40)  # all above the floor on shear
CELL = 5  # FL110 to FL200, winds 200 to 600 m apart


@pytest.fixture
def history(tmp_path, monkeypatch):
    """Forty daily ascents to 7 km, each with one shear throughout."""
    monkeypatch.chdir(tmp_path)
    z = np.arange(0, 7001, 350.0)  # clear of the blending between classes of resolution
    air = {"station": "72403", "height_m": z, "temperature_k": 288.15 - 0.0065 * z, "v_m_s": 0}
    days = pd.date_range("2016-01-01 12:00", periods=len(LOG_SHEAR))
    ascents = [
        pd.DataFrame(air | {"time": day, "u_m_s": 5 + np.exp(x) * z}) for day, x in zip(days, LOG_SHEAR, strict=True)
    ]
    pd.concat(ascents).to_csv("history.csv", index=False)

    def store(url="history.db"):
        assert sondecast("ingest", "history.csv", "--db", url).code == 0
        return url

    return store


def test_a_refit_recovers_the_moments_and_reprocess_applies_them(history, db_url, tmp_path, monkeypatch):
    monkeypatch.setattr(climatology, "BATCH_SOUNDINGS", 7)
    result = sondecast("calibrate", "--db", history(db_url))
    fitted = tomllib.loads(result.out)["science"]["edr"]
    assert fitted["log_shear_mean"][CELL] == pytest.approx(LOG_SHEAR.mean(), abs=0.002)
    assert fitted["log_shear_sd"][CELL] == pytest.approx(LOG_SHEAR.std(), abs=0.002)
    assert fitted["log_shear_mean"][8:] == list(Edr().log_shear_mean[8:])
    assert result.err.count("too few samples") == 14
    assert "sondecast reprocess" in result.err

    (tmp_path / "sondecast.toml").write_text(result.out, encoding="utf-8")
    assert sondecast("reprocess", "--db", db_url).code == 0
    with Database.open(db_url) as database:
        log_edr = np.log(read_view(database, "cat_guidance").query("flight_level == 150").edr)
    assert (log_edr.mean(), log_edr.std(ddof=0)) == pytest.approx((-2.578, 0.557), abs=0.003)
    assert sondecast("calibrate", "--db", db_url).out == result.out


def test_too_little_history_or_none_writes_nothing(history, tmp_path):
    url = history()
    for flags, complaint in [
        (["--end", "2016-01-29"], "too little history"),
        (["--start", "2017-01-01"], "no winds are stored in that period"),
        (["--station", "72357"], "no winds are stored for 72357"),
    ]:
        result = sondecast("calibrate", "--db", url, "--write", "fit.toml", *flags)
        assert (result.code, result.out) == (1, "")
        assert complaint in result.err
    assert not (tmp_path / "fit.toml").exists()
    assert sondecast("calibrate", "--db", url, "--write", "fit.toml", "--end", "2016-01-30").code == 0
    assert (tmp_path / "fit.toml").exists()


@pytest.mark.parametrize(
    "more",
    [
        "",
        "[science.edr]\nthorpe_constant = 1.0\n[run]\n",
        "science.edr.thorpe_constant = 1.0\n",
        "[science]\nedr = {thorpe_constant = 1.0}\n",
        "[science.cat]\ncalm_m_s = 4\n[run]\n[science.edr]\nthorpe_constant = 1.0\n",
    ],
)
def test_writing_keeps_the_other_settings_and_replaces_old_moments(tmp_path, more):
    path = tmp_path / "sondecast.toml"
    path.write_text(f"port = 81  # ours\n{more}", encoding="utf-8")
    calibration.write(path, Edr())
    calibration.write(path, Edr(log_shear_sd=(0.5,) * 16))
    text = path.read_text(encoding="utf-8")
    assert "port = 81  # ours" in text
    assert ("thorpe_constant" in text) == bool(more)
    assert tomllib.loads(text)["science"]["edr"]["log_shear_sd"] == [0.5] * 16


@pytest.mark.parametrize(
    "content",
    [
        b"station,time\n",
        b"\xff\xfe\x00",
        b"science = 3\n",
        b"science.edr = [1]\n",
        b"science.cat.calm_m_s = 4\nport = 81\n",
    ],
)
def test_another_kind_of_file_is_not_overwritten(tmp_path, content):
    (path := tmp_path / "other").write_bytes(content)
    with pytest.raises(UserError, match="name another file"):
        calibration.write(path, Edr())
    assert path.read_bytes() == content


def test_shear_that_never_varies_is_not_fitted():
    moments = Moments()
    same = {"flight_level": 300, "resolution_m": 300, "shear_kt_per_1000ft": 4}
    moments.add(pd.DataFrame({"sounding_id": range(500), **same}))
    assert moments.applied_to(Edr()) == Edr()


def test_analyze_shows_edr_and_marks_it_where_winds_are_sparse(tmp_path):
    z = np.array([0, 500, 1000, 1500, 2000, 3500, 4000])
    levels = {"height_m": z, "temperature_k": 288 - 0.0065 * z, "u_m_s": 5 + z / 5000, "v_m_s": 0}
    pd.DataFrame(levels).to_csv(tmp_path / "one.csv", index=False)
    lines = {
        line[:3]: line for line in sondecast("analyze", tmp_path / "one.csv", "--show", "guidance").out.split("\n")
    }
    assert "EDR" in lines[" FL"]
    assert lines["090"].endswith("nil coarse")
    assert lines["040"].endswith("nil")
    assert "nil" not in lines["200"]
