"""A program written against the release keeps working: all that the release offered is still offered."""

import json
import os
import pkgutil
import tomllib
from pathlib import Path

import pytest
from released import history, surface

from sondecast.db import Database
from sondecast.models import Science, similarity
from sondecast.service.settings import Settings
from support.api import client_of
from support.cli import sondecast

RELEASED = json.loads((surface.FIXTURES / "surface.json").read_text())


def assert_offers(section, today):
    found = list(surface.breaks(RELEASED[section], today, section))
    assert not found, "\n".join(found)


@pytest.fixture
def no_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("SONDECAST_")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("released", "grown", "broken"),
    [
        ({"a": 1}, {"a": 1, "b": 2}, {"b": 2}),
        ({"a": {"default": 1}}, {"a": {"default": 1}}, {"a": {"default": 2}}),
        ({"default": [0]}, {"default": [0]}, {"default": [0, 12]}),
        ({"view": ["a", "b"]}, {"view": ["a", "b", "c"]}, {"view": ["a", "c", "b"]}),
        ({"choices": ["a", "b"]}, {"choices": ["c", "b", "a"]}, {"choices": ["a", "c"]}),
        ({"required": ["a"]}, {"required": []}, {"required": ["a", "b"]}),
    ],
)
def test_the_comparison_allows_additions_and_refuses_changes(released, grown, broken):
    assert not list(surface.breaks(released, grown))
    assert list(surface.breaks(released, broken))


def test_the_default_analysis_version_is_later_than_the_released_one():
    """Results have changed since revision 1, so `reprocess` must find what the release stored."""
    assert int(Science().version.partition("-")[0]) > 1
    assert Settings().analysis_version == Science().version


def test_every_command_keeps_its_arguments_flags_choices_and_defaults():
    assert_offers("commands", surface.commands())


def test_the_entry_point_is_the_released_one():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert_offers("scripts", project["scripts"])
    assert callable(pkgutil.resolve_name(project["scripts"]["sondecast"]))


def test_every_route_keeps_its_parameters_and_every_schema_its_properties(sqlite_url):
    with Database.open(sqlite_url) as database:
        assert_offers("http", surface.http(database))


def test_the_static_files_are_served(sqlite_url):
    with Database.open(sqlite_url) as database:
        client = client_of(database)
        assert [client.get(f"/static/{name}").status_code for name in ("pages.css", "icon.svg")] == [200, 200]


def test_every_metric_keeps_its_name_type_and_labels():
    assert_offers("metrics", surface.metrics())


def test_every_view_of_a_new_database_begins_with_its_released_columns(db_url):
    with Database.open(db_url) as database:
        assert_offers("views", surface.views(database))


def test_products_keep_their_file_names_csv_columns_and_json_keys():
    assert_offers("products", surface.products())


def test_the_settings_of_the_service_keep_their_defaults(no_variables):
    settings = Settings()
    today = {key: {"default": surface.setting(settings, key)} for key in RELEASED["default_settings"]}
    # NAM has been retired, so it has left the default. It is still accepted.
    models = today["sources.bufkit.models"]["default"]
    assert models == ["hrrr", "rap", "gfs"]
    models.insert(2, "nam")
    assert_offers("default_settings", today)


def test_every_setting_is_read_from_toml(no_variables):
    examples = RELEASED["example_settings"]
    Path("sondecast.toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in examples.items()))
    settings = Settings()
    assert {key: surface.setting(settings, key) for key in examples} == examples


@pytest.mark.parametrize("lists", ["commas", "json"])
def test_every_setting_is_read_from_its_variable(no_variables, monkeypatch, lists):
    examples = RELEASED["example_settings"]
    for key, value in examples.items():
        text = value if isinstance(value, str) else json.dumps(value)
        if isinstance(value, list) and lists == "commas":
            text = ",".join(map(str, value))
        monkeypatch.setenv(f"SONDECAST_{key.upper().replace('.', '__')}", text)
    settings = Settings()
    assert {key: surface.setting(settings, key) for key in examples} == examples


def test_a_variable_names_another_settings_file(no_variables, monkeypatch):
    Path("other.toml").write_text("port = 8123\n")
    monkeypatch.setenv("SONDECAST_CONFIG", "other.toml")
    assert Settings().port == 8123


def test_every_package_exports_its_released_names():
    for package, names in RELEASED["exports"].items():
        assert set(names) <= set(pkgutil.resolve_name(package).__all__), package


def test_every_exported_name_keeps_its_parameters_methods_and_attributes():
    assert_offers("python", {name: surface.python_name(pkgutil.resolve_name(name)) for name in RELEASED["python"]})


def test_an_evaluated_relation_has_the_value_and_range_that_the_released_manual_printed():
    sigma_w = similarity.evaluate("stull1990.sigma_w.unstable.5", z_m=30, zi_m=1000, w_star_m_s=2)
    assert (sigma_w.value, sigma_w.low, sigma_w.high) == pytest.approx((0.81, 0.66, 0.96), abs=0.005)


@pytest.mark.parametrize(
    ("flag", "choices"),
    {
        "--wind-unit": ["kt", "m/s", "km/h", "mph", "0.1m/s"],
        "--height-unit": ["m", "ft", "km"],
        "--pressure-unit": ["hPa", "kPa", "Pa", "0.1hPa"],
        "--temperature-unit": ["C", "K", "F", "0.1C"],
        "--date-order": ["dmy", "mdy", "ymd"],
    }.items(),
)
def test_the_flags_that_check_their_own_choices_accept_the_released_ones(flag, choices):
    """The file is missing, so an accepted choice exits with 1 and a refused one with 2."""
    codes = [sondecast("analyze", "missing.csv", flag, choice).code for choice in [*choices, "furlong"]]
    assert codes == [1] * len(choices) + [2]


def test_export_accepts_every_released_view(sqlite_url):
    history.restore(sqlite_url)
    for view, columns in RELEASED["views"].items():
        header = history.succeed("export", view, "--db", sqlite_url).partition("\n")[0]
        assert header.split(",")[: len(columns)] == columns
