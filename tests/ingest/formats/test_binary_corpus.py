"""Real BUFR and netCDF soundings against values that independent scripts read from them."""

import numpy as np
import pandas as pd
import pytest

from sondecast.ingest.reading import raw_batches
from sondecast.models.soundings import Soundings

FILES = [
    "bufr/IUSD04_LOWM_20210406.bin",
    "bufr/IUSD40_OKLI.bufr",
    "bufr/IUSK73_AMMC_182300.bufr",
    "bufr/btem_109.bufr",
    "bufr/pilo_91.bufr",
    "bufr/temp_106.bufr",
    "bufr/temp_hires.bufr",
    "bufr/temp_small.bufr",
    "netcdf/D20200117_143249QC.nc",
    "netcdf/PAY_RS92-GDP_20170712T00.nc",
    "netcdf/raob_soundings40282.cdf",
    "netcdf/sgpsondewnpnC1.b1.20190101.053200.cdf",
    "netcdf/twpsondewnpnC3.b1.20060119.050300.custom.cdf",
]


@pytest.mark.parametrize("file", FILES)
def test_counts_time_and_500_hpa_agree_with_the_facts(shared, file):
    pytest.importorskip("eccodes" if file.startswith("bufr") else "netCDF4")
    facts = pd.read_csv(shared / "corpus/FACTS.tsv", sep="\t", dtype=str, keep_default_na=False, index_col=0).loc[file]
    found = Soundings.concat(list(raw_batches(shared / "corpus" / file)))
    counts = [
        found.segments.count_true(np.isfinite(found.levels[name])) for name in ("temperature_k", "wind_speed_m_s")
    ]
    usable = np.flatnonzero(np.minimum(*counts) >= 5)
    assert (len(found), len(usable)) == (int(facts.soundings), int(facts.usable))
    if len(usable):
        first = found.take(usable[:1])
        assert first.header.station_id[0] == facts.station
        assert pd.Timestamp(facts.time[:-1]) in (first.header.valid_time[0], first.header.release_time[0])
        table = pd.DataFrame(first.levels).sort_values("pressure_hpa")
        for name, fact in {"temperature_k": "t500_k", "wind_speed_m_s": "wind500_m_s", "height_m": "z500_m"}.items():
            known = table[["pressure_hpa", name]].dropna()
            assert np.interp(500, known.pressure_hpa, known[name]) == pytest.approx(float(facts[fact]), abs=0.1)
