"""A value with a unit is converted to the unit in the parameter's name, or refused. It is never stripped."""

import inspect
import subprocess
import sys

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from metpy.units import units

from sondecast.models import flux_profile, richardson, scales, similarity, spectra, stability, tke_budget
from sondecast.models.arrays import UnitError, to_unit
from sondecast.models.similarity.catalogue import RELATIONS
from sondecast.models.similarity.relation import INPUTS

# Words in a name, then a usual value, its unit, and another unit. The first row that fits counts.
SAMPLES = [
    ("delta_theta tolerance", 0.5, "K", "mK"),
    ("theta_v_k temperature_k", 300, "K", "degC"),
    ("gradient_k_m", 0.01, "K/m", "K/km"),
    ("heat_flux", 0.1, "K*m/s", "K*cm/s"),
    ("g_kg_m_s", 0.1, "g/kg*m/s", "m/s"),
    ("pressure_flux", 0.1, "Pa*m/s", "hPa*m/s"),
    ("pressure_hpa", 900, "hPa", "Pa"),
    ("density", 1.2, "kg/m**3", "g/cm**3"),
    ("viscosity", 1e-5, "m**2/s", "cm**2/s"),
    ("m2_s2", -0.1, "m**2/s**2", "cm**2/s**2"),
    ("m2_s3", 0.01, "m**2/s**3", "cm**2/s**3"),
    ("m3_s3", 0.1, "m**3/s**3", "cm**3/s**3"),
    ("k2_s", 0.01, "K**2/s", "K**2/min"),
    ("_m_s", 0.4, "m/s", "knot"),
    ("per_s", 0.02, "1/s", "1/min"),
    ("frequency", 0.1, "Hz", "1/min"),
    ("latitude", 45, "degree", "radian"),
    ("z0_m", 0.1, "m", "cm"),
    ("zi_m obukhov", 1000, "m", "km"),
    ("_m", 50, "m", "ft"),
    ("zeta richardson phi beta gamma onset termination pi_1 ratio", 0.3, "", "percent"),
]
NOT_NUMBERS = {"component": "w", "earlier": None, "from_ground": True, "relations": ()}
PROFILES = {tke_budget.transport, tke_budget.pressure, stability.static}
EXPORTED = [
    getattr(module, name)
    for module in (flux_profile, richardson, scales, spectra, stability, tke_budget)
    for name in module.__all__
]
FUNCTIONS = [f for f in EXPORTED if inspect.isfunction(f) and f is not flux_profile.dimensionless_gradient]
FUNCTIONS += [similarity.profile, tke_budget.balance(1, 2).normalised]


def sample(name, factor=1.0):
    """Return a plain value for a parameter, and the same value as a quantity in another unit."""
    value, unit, other = next(row[1:] for row in SAMPLES if any(word in name for word in row[0].split()))
    value = value * factor * (2 if name == "termination" else 1)
    return value, units.Quantity(value, unit).to(other)


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_every_parameter_of_every_formula_converts_or_refuses_a_quantity(function):
    names = inspect.signature(function).parameters
    factor = np.array([1, 1.1, 1.3]) if function in PROFILES else 1.0
    samples = {name: sample(name, 1 if "tolerance" in name else factor) for name in names if name not in NOT_NUMBERS}
    plain = {name: samples[name][0] if name in samples else NOT_NUMBERS[name] for name in names}
    expected = np.asarray(function(**plain))
    assert not pd.isna(expected).all()
    for name, (_, quantity) in samples.items():
        found = np.asarray(function(**plain | {name: quantity}))
        assert found.tolist() == expected.tolist() or found == pytest.approx(expected, nan_ok=True), name
        with pytest.raises(UnitError, match=f"^{name} has the unit"):
            function(**plain | {name: 1 * units.kg})


@pytest.mark.parametrize("name", INPUTS)
def test_every_input_of_a_relation_is_converted(name):
    plain, quantity = sample(name)
    assert to_unit(name, quantity) == pytest.approx(plain)
    for relation in [relation for relation in RELATIONS.values() if name in relation.inputs][:3]:
        inputs = {each: sample(each)[0] for each in relation.inputs}
        expected = similarity.evaluate(relation.id, **inputs).value
        found = similarity.evaluate(relation.id, **inputs | {name: quantity}).value
        assert found == pytest.approx(expected, nan_ok=True)
        with pytest.raises(UnitError, match=name):
            similarity.evaluate(relation.id, **inputs | {name: 1 * units.kg})


def with_units(series, unit):
    series.attrs["units"] = unit
    return series


@pytest.mark.parametrize(
    "zi",
    [
        1 * units.km,
        pint.UnitRegistry().Quantity(1, "km"),
        [1 * units.km, 1000 * units.m],
        xr.DataArray([1.0] * units.km),
        xr.DataArray([1.0], attrs={"units": "km"}),
        pd.Series([1 * units.km], dtype=object),
        with_units(pd.Series([1.0]), "km"),
    ],
    ids=range(7),
)
def test_a_kilometre_is_a_thousand_metres_however_it_is_held(zi):
    assert scales.w_star(0.2, zi, 300) == pytest.approx(1.87, abs=0.005)


def test_units_are_read_as_netcdf_files_write_them():
    assert to_unit("u_star_m_s", xr.DataArray(40, attrs={"units": "cm s-1"})) == pytest.approx(0.4)
    assert to_unit("latitude", xr.DataArray(35, attrs={"units": "degrees_north"})) == 35


def test_celsius_has_an_offset_as_a_temperature_and_none_as_a_difference():
    assert to_unit("theta_v_k", units.Quantity(2, "degC")) == pytest.approx(275.15)
    assert to_unit("delta_theta_v_k", units.Quantity(2, "degC")) == pytest.approx(2)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("heat_flux_k_m_s", 200 * units("W/m**2")),
        ("frequency_hz", 1 * units("rad/s")),
        ("latitude", units.Quantity(45)),
        ("zi_m", xr.DataArray(1, attrs={"units": "storeys (approx"})),
        ("zi_m", "deep"),
    ],
    ids=range(5),
)
def test_what_cannot_be_converted_is_refused_by_name(name, value):
    with pytest.raises(UnitError, match=name):
        to_unit(name, value)


def test_a_gradient_and_its_scale_need_units_that_agree():
    phi = flux_profile.dimensionless_gradient
    assert phi(0.01 * units.km, 50 * units("K/km"), units.Quantity(0.2, "degC")) == pytest.approx(1)
    for scale in (0.2, 0.2 * units("m/s")):
        with pytest.raises(UnitError, match="gradient_per_m"):
            phi(10, 50 * units("K/km"), scale)


def test_masked_values_are_missing():
    zi = np.ma.array([1000.0, 1000.0], mask=[False, True])
    assert np.isnan(scales.w_star(0.2, units.Quantity(zi, "m"), 300)).tolist() == [False, True]
    assert similarity.profile(10, u_star_m_s=0.3, heat_flux_k_m_s=0.1, zi_m=zi).edr.isna().tolist() == [False, True]


def test_plain_numbers_load_neither_pint_nor_metpy():
    code = "import sys; from sondecast.models import scales; scales.w_star(0.2, [1000], 300); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pint", "metpy"} & set(loaded)
