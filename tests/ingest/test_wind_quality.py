import numpy as np
import pytest

from sondecast.db import inputs
from sondecast.ingest import read
from sondecast.ingest.quality import quality_control
from sondecast.ingest.reading import raw_batches
from sondecast.models import analyze, batches
from support.ascents import screened, standard


def with_winds(speeds, **header):
    levels = standard(list(speeds)) | {"u_m_s": np.array(list(speeds.values()), dtype=float)}
    return screened(**levels, **header)


def lost_heights(result):
    return result.levels["height_m"][np.isnan(result.levels["u_m_s"])].tolist()


@pytest.mark.parametrize(
    ("speeds", "bad"),
    [
        ({0: 5, 2000: 10, 3000: 12, 3057: 36, 5000: 14, 6000: 15}, [3057]),
        ({0: 5, 2000: 10, 3943: 36, 4000: 12, 5000: 14, 6000: 15}, [3943]),
        ({0: 5, 2000: 10, 3000: 10, 3020: 40, 4000: 40, 6000: 40}, [3000, 3020]),
        ({0: 61, 1500: 5, 2300: 5, 3000: 6}, [0]),
        ({0: 22, 9: 5, 280: 5, 520: 9}, [0]),
        ({0: 35, 110: 26, 130: 5, 900: 5, 1500: 6}, [0, 110]),
        ({0: 5, 3000: 10, 4000: 12, 4900: 70}, [4900]),
    ],
    ids=["above", "below", "either", "surface", "surface step", "two at the surface", "top"],
)
def test_a_wild_wind_goes_wherever_it_is(speeds, bad):
    result = with_winds(speeds)
    assert lost_heights(result) == bad
    assert "doubtful_wind" in result.header.quality.item()


@pytest.mark.parametrize(
    "speeds",
    [
        {0: 5, 7000: 45, 9000: 80, 10000: 105, 11000: 75},
        {0: 3, 100: 12, 300: 25, 500: 30, 1000: 16, 2000: 10},
        {0: 50, 60: 69, 300: 80, 600: 84, 3000: 65},
        {0: 28, 200: 35, 800: 15, 2000: 8},
    ],
    ids=["jet", "low-level jet", "eyewall", "katabatic wind"],
)
def test_violent_weather_keeps_its_winds(speeds):
    assert lost_heights(with_winds(speeds)) == []


def test_a_suspicious_wind_that_stays_is_flagged_and_a_jet_is_not():
    suspicious = with_winds({0: 5, 4000: 8, 4500: 36, 6000: 10, 7000: 10})
    assert lost_heights(suspicious) == []
    assert "doubtful_wind" in suspicious.header.quality.item()
    assert "doubtful_wind" not in with_winds({0: 5, 7000: 45, 9000: 80, 10000: 100, 11000: 80}).header.quality.item()


@pytest.mark.parametrize(("height_m", "borrowed"), [(10, False), (60, True), (300, False)])
def test_a_surface_wind_from_above_the_mast_is_flagged(height_m, borrowed):
    result = with_winds({0: np.nan, height_m: 5, 1000: 8})
    assert ("surface_wind_borrowed" in result.header.quality.item()) == borrowed


@pytest.mark.parametrize(("source", "bad"), [("wyoming", [250, 500, 1100]), ("iem", [])])
def test_only_winds_that_wyoming_interpolated_go(source, bad):
    z = [0, 250, 500, 1000, 1100, 2000]
    levels = {name: values for name, values in standard(z).items() if not name.endswith("m_s")}
    directions, speeds = [350, 357.5, 5, 20, 23, 50], [4, 5, 6, 8, 7.8, 6]
    result = screened(**levels, wind_direction_deg=directions, wind_speed_m_s=speeds, source=source)
    assert lost_heights(result) == bad


def test_boise_has_the_same_wind_spacing_from_both_providers(shared):
    iem, wyoming = (
        analyze(read(shared / "recordings" / name)).cat_guidance.resolution_m.mean()
        for name in ("iem/raob_BOI_2010120912.json", "wyoming/csv_BOI_2010120912.csv")
    )
    assert wyoming == pytest.approx(iem, rel=0.05)


# The balloon climbs at 5 m/s from 90 m. The surface line has only a wind.
NO_SURFACE = b"""\
#USM00072403 2016 10 01 00 2304    4 ncdc-nws ncdc-gts  389767  -774864
10    16 100000   170B  163B  926    12    48    54
20    43  98431   305B  155B  944     9    64    95
20   144  94966   610B  143B  959     6    81   124
01 -9999  -9999 -9999 -9999 -9999 -9999    15    36
"""


@pytest.mark.parametrize(("catalogue_m", "ground_m"), [(np.nan, 90), (88, 88), (150, 150)])
def test_the_ground_of_an_ascent_without_a_surface_line_survives_storage(catalogue_m, ground_m):
    (raw,) = raw_batches(NO_SURFACE)
    packed = inputs.pack(raw, raw)
    for delivered in (raw, inputs.unpack(packed.header.tolist(), packed.levels.tolist())):
        header = quality_control(delivered.assign(catalogue_elevation_m=catalogue_m)).header
        assert header.elevation_m.item() == ground_m
        assert ("ground_estimated" in header.quality.item()) == np.isnan(catalogue_m)


def test_a_standard_level_is_never_taken_for_the_ground():
    header = read(NO_SURFACE.replace(b"10    16", b"10 -9999").replace(b"20    43", b"20 -9999")).header
    assert np.isnan(header.elevation_m.item())
    assert "ground_unknown" in header.quality.item()


@pytest.mark.parametrize("levels_per_batch", [10_000, 100_000])
def test_the_ground_at_sterling_stays_at_88_m_without_a_station_list(shared, monkeypatch, levels_per_batch):
    monkeypatch.setattr(batches, "LEVELS", levels_per_batch)
    header = read(shared / "corpus/igra/USM00072403-data-beg2016.txt.zip").header
    estimated = header[header.quality.str.contains("ground_estimated")]
    assert len(estimated) >= 73
    assert set(estimated.elevation_m) == {88}
