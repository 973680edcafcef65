import inspect
import re
import runpy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from sondecast.models import flux_profile, richardson, scales, spectra, stability, tke_budget
from sondecast.models.errors import SondecastError
from support.manual import DOCS, examples

MODULES = (flux_profile, richardson, scales, spectra, stability, tke_budget)
PUBLIC = [(name, getattr(module, name)) for module in MODULES for name in module.__all__]
NOT_ELEMENTWISE = ("flow_state", "flow_history", "static", "balance", "transport", "pressure")
FORMULAS = {name: entry for name, entry in PUBLIC if inspect.isfunction(entry) and name not in NOT_ELEMENTWISE}


def arguments(formula):
    required = [name for name, p in inspect.signature(formula).parameters.items() if p.default is p.empty]
    return {name: {"component": "w", "zi_m": 100, "z_m": 10}.get(name, 2) for name in required}


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_numbers_lists_and_columns_agree_and_what_is_missing_stays_missing(formula):
    given = arguments(formula)
    expected = formula(**given)
    assert isinstance(expected, float)
    assert np.isfinite(expected)
    for name in sorted(given.keys() - {"component"}):
        value = given[name]
        for values in ([value, None], pd.Series([value, None], dtype="Float64"), np.ma.array([value] * 2, mask=[0, 1])):
            assert_allclose(formula(**given | {name: values}), [expected, np.nan], err_msg=name)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_extremes_broadcast_without_a_warning(formula):
    given = arguments(formula)
    names = [name for name in given if name != "component"]
    grid = np.meshgrid(*[[-np.inf, -1, 0, 1e300, np.inf]] * len(names), sparse=True)
    assert formula(**given | dict(zip(names, grid, strict=True))).shape == (5,) * len(names)


@pytest.mark.parametrize("form", [{}, {"beta": 8.1, "gamma": 15}])
@pytest.mark.parametrize("zeta", [-5, -0.1, 0.1, 1, 10])
def test_psi_is_the_integral_of_phi(zeta, form):
    steps = (np.arange(4000) + 0.5) * zeta / 4000
    for phi, psi in [(flux_profile.phi_m, flux_profile.psi_m), (flux_profile.phi_h, flux_profile.psi_h)]:
        assert psi(zeta, **form) == approx(zeta * np.mean((1 - phi(steps, **form)) / steps), rel=1e-4)


def test_psi_has_the_values_of_paulson_and_of_beljaars_and_holtslag():
    # At ζ = −15/16, x = 2. At ζ = 1, b(ζ − c/d)·exp(−dζ) + bc/d = 3.2823.
    assert flux_profile.psi_m([-15 / 16, 0, 1]) == approx([1.0837, 0, -4.2823], abs=1e-4)
    assert flux_profile.psi_h([-15 / 16, 0, 1]) == approx([1.8326, 0, -4.4339], abs=1e-4)


def test_wind_profiles_are_undefined_outside_their_range():
    assert np.isnan(flux_profile.wind_speed(0.05, 0.4, 0.1, -10))
    assert np.isnan(flux_profile.log_linear_wind(10, 0.4, 0.1, -10))
    assert flux_profile.log_linear_wind(10, 0.4, 0.1, scales.obukhov_length(0.4, 0, 300)) == approx(np.log(100))


def test_with_no_shear_the_sign_of_a_richardson_number_is_that_of_the_stratification():
    assert list(richardson.flux(300, [0.1, -0.1], 0, 0)) == [-np.inf, np.inf]
    assert list(richardson.gradient(300, [-0.01, 0.01], 0)) == [-np.inf, np.inf]


def test_transport_and_pressure_are_the_convergence_of_their_fluxes():
    z = np.array([0, 100, 400, 700, 1000])
    flux = z * (1000 - z) / 1e6
    assert tke_budget.transport(z, flux)[1:-1] == approx([-8e-4, -2e-4, 4e-4])
    assert tke_budget.pressure(z, flux, 1.25)[1] == approx(-6.4e-4)
    with pytest.raises(SondecastError, match="rising heights"):
        tke_budget.transport([0, 0], [1, 2])


def test_a_budget_that_cannot_be_steady_decays():
    budget = tke_budget.balance([-3, 3], 2, transport_m2_s3=-1, pressure_m2_s3=0.5)
    assert (list(budget.storage), list(budget.dissipation)) == ([-1.5, 0], [0, 4.5])
    assert tke_budget.balance(3, 2, dissipation_m2_s3=4).storage == 1


def test_the_reference_names_every_public_function():
    page = runpy.run_path(str(DOCS.parent / "tools/make_docs.py"))["python_page"]()
    assert [name for name, _ in PUBLIC if not re.search(rf"\b{name}\b", page)] == []


def test_the_example_on_the_page_gives_what_its_comments_say():
    (code,) = examples("methods-boundary-layer.md", "python")
    found = {}
    exec(code, found)
    claims = re.findall(r"^(\w+) = .*  # (.*)$", code, re.MULTILINE)
    assert len(claims) == 6
    for name, claim in claims:
        if isinstance(found[name], float):
            assert f"{found[name]:#.3g}" == claim.split()[0]
        else:
            assert ", ".join(found[name]) == claim
    assert (np.diff(found["density"]) < 0).all()
