"""`Analysis.to_xarray` holds the same values as the tables, with their units."""

import numpy as np
import pytest
import xarray as xr

from sondecast.ingest import read
from sondecast.models import analyze, datasets
from sondecast.models.results import TABLES
from sondecast.service.demo import SOUNDINGS


@pytest.fixture(scope="module")
def result():
    return analyze(read(SOUNDINGS).take(np.arange(0, 400, 20)))


@pytest.mark.parametrize(("table", "key"), [("cat_guidance", "flight_level"), ("turbulence_profiles", "z_m")])
def test_every_value_is_at_its_sounding_and_level(result, table, key):
    rows, dataset = getattr(result, table), result.to_xarray(table)
    assert dataset["edr"].dims == ("sounding", key)
    found = dataset.sel(sounding=xr.DataArray(rows["sounding_id"]), **{key: xr.DataArray(rows[key].astype(float))})
    np.testing.assert_array_equal(found["edr"], rows["edr"])
    assert found["station_id"].values.tolist() == rows["station_id"].tolist()
    assert dataset["edr"].count() == rows["edr"].count()


def test_an_unknown_answer_is_neither_false_nor_a_word(result):
    dataset = result.to_xarray()
    unknown = dataset["cat_probability_pct"].isnull().values
    assert unknown.any()
    assert np.isnan(dataset["cat_forecast"].values[unknown & dataset["cat_intensity_rank"].isnull().values]).all()
    assert set(dataset["edr_class"].values[dataset["edr"].isnull().values]) == {""}


@pytest.mark.parametrize("table", TABLES)
def test_every_table_is_saved_as_netcdf_and_read_back(result, table, tmp_path):
    dataset = result.to_xarray(table)
    dataset.to_netcdf(tmp_path / "table.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "table.nc", decode_timedelta=False), dataset)
    assert all("units" in variable.attrs for variable in dataset.values() if variable.dtype.kind == "f")


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("heat_flux_k_m_s", "K m s-1"),
        ("sigma_w_m_s", "m s-1"),
        ("theta_v_gradient_k_m", "K m-1"),
        ("inverse_obukhov_per_m", "m-1"),
        ("k_heat_m2_s", "m2 s-1"),
        ("edr_thorpe", "m2/3 s-1"),
        ("bulk_richardson", "1"),
    ],
)
def test_the_unit_follows_from_the_name(name, unit):
    assert datasets.attributes(name)["units"] == unit


def test_a_batch_too_large_for_every_zi_keeps_the_standard_heights_and_says_so(result, monkeypatch):
    monkeypatch.setattr(datasets, "_MOST_VALUES", 100)
    with pytest.warns(UserWarning, match="only the standard heights"):
        heights = result.to_xarray("turbulence_profiles")["z_m"].values
    assert heights[:4].tolist() == [10, 20, 30, 50]


def test_an_unknown_table_is_refused_with_the_choices(result):
    with pytest.raises(ValueError, match="cat_guidance"):
        result.to_xarray("guidance")
