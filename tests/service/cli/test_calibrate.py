import tomllib

import numpy as np
import pandas as pd
import pytest

from sondecast.db import Database, climatology
from sondecast.db.queries import read_view
from sondecast.models.cat.edr import ShearSample
from sondecast.models.science import Edr
from sondecast.service.errors import UserError
from sondecast.service.verification import calibration
from support.cli import sondecast

LOG_SHEAR = np.random.default_rng(1).normal(-5.6, 0.5, 110)  # all above the floor on shear
EVEN = (-8.0, -7.0, -6.0, -5.0) * 12


@pytest.fixture
def history(tmp_path, monkeypatch):
    """Daily ascents to 7 km, each with one shear throughout."""
    monkeypatch.chdir(tmp_path)
    z = np.arange(0, 7001, 350.0)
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


def test_a_refit_and_reprocess_give_the_history_the_edr_of_aircraft(history, db_url, tmp_path, monkeypatch):
    monkeypatch.setattr(climatology, "BATCH_SOUNDINGS", 7)
    result = sondecast("calibrate", "--db", history(db_url))
    fitted = tomllib.loads(result.out)["science"]["edr"]
    assert fitted["shear_quantiles"][8:] == list(Edr().shear_quantiles[8:])
    assert result.err.count("too few samples") == 10
    assert "sondecast reprocess" in result.err

    (tmp_path / "sondecast.toml").write_text(result.out, encoding="utf-8")
    assert sondecast("reprocess", "--db", db_url).code == 0
    with Database.open(db_url) as database:
        log_edr = np.log(read_view(database, "cat_guidance").query("flight_level == 150").edr)
    assert log_edr.quantile([0.5, 0.894]).tolist() == pytest.approx([-2.578, -2.578 + 1.25 * 0.557], abs=0.05)
    assert sondecast("calibrate", "--db", db_url).out == result.out


def test_too_little_history_or_none_writes_nothing(history, tmp_path):
    url = history()
    for flags, complaint in [
        (["--end", "2016-04-08"], "too little history"),
        (["--start", "2017-01-01"], "no winds are stored in that period"),
        (["--station", "72357"], "no winds are stored for 72357"),
    ]:
        result = sondecast("calibrate", "--db", url, "--write", "fit.toml", *flags)
        assert (result.code, result.out) == (1, "")
        assert complaint in result.err
    assert not (tmp_path / "fit.toml").exists()
    assert sondecast("calibrate", "--db", url, "--write", "fit.toml", "--end", "2016-04-09").code == 0
    assert (tmp_path / "fit.toml").exists()


@pytest.mark.parametrize(
    "more",
    [
        "",
        "[science.edr]\nlog_shear_sd = [0.7]\nthorpe_constant = 1.0\n[run]\n",
        "science.edr.thorpe_constant = 1.0\n",
        "[science]\nedr = {thorpe_constant = 1.0}\n",
        "[science.cat]\ncalm_m_s = 4\n[run]\n[science.edr]\nthorpe_constant = 1.0\n",
    ],
)
def test_writing_keeps_the_other_settings_and_replaces_old_moments(tmp_path, more):
    path = tmp_path / "sondecast.toml"
    path.write_text(f"port = 81  # ours\n{more}", encoding="utf-8")
    calibration.write(path, Edr())
    calibration.write(path, Edr(shear_quantiles=EVEN))
    text = path.read_text(encoding="utf-8")
    assert "port = 81  # ours" in text
    assert ("thorpe_constant" in text) == bool(more)
    assert tomllib.loads(text)["science"]["edr"]["shear_quantiles"] == list(EVEN)
    assert "log_shear" not in text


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
    sample = ShearSample()
    same = {"flight_level": 300, "resolution_m": 300, "shear_kt_per_1000ft": 4, "bulk_richardson": 2}
    sample.add(pd.DataFrame({"sounding_id": range(2000), **same}), np.zeros(2000, dtype=bool))
    assert sample.enough.any()
    assert sample.applied_to(Edr()) == Edr()


def test_analyze_shows_edr_and_marks_it_where_winds_are_sparse(tmp_path):
    z = np.array([0, 500, 1000, 1500, 2000, 3500, 4000])
    levels = {"height_m": z, "temperature_k": 288 - 0.0065 * z, "u_m_s": 5 + z / 5000, "v_m_s": 0}
    pd.DataFrame(levels).to_csv(tmp_path / "one.csv", index=False)
    lines = {
        line[:3]: line for line in sondecast("analyze", tmp_path / "one.csv", "--show", "guidance").out.split("\n")
    }
    assert "EDR" in lines[" FL"]
    assert lines["090"].split()[1] == "NIL?"
    assert lines["040"].split()[1] == "NIL"
    assert "NIL" not in lines["200"]
