from pathlib import Path

import pytest

from sondecast.ingest.quality import quality_control
from sondecast.models import analyze
from sondecast.models.science import Science, Surface
from sondecast.service.errors import UsageError
from sondecast.service.settings import load
from support.cli import sondecast
from support.stored import STERLING, ascent


def test_flags_outrank_variables_which_outrank_the_file(monkeypatch):
    Path("sondecast.toml").write_text('db = "file.db"\nout = "file"\n[science.grid]\ncoarse_m = 400\nmax_gap_m = 900')
    monkeypatch.setenv("SONDECAST_DB", "variable.db")
    monkeypatch.setenv("SONDECAST_OUT", "variable")
    monkeypatch.setenv("SONDECAST_SCIENCE__GRID__COARSE_M", "500")
    settings = load(db="flag.db", out=None)
    grid = settings.science.grid
    assert (settings.db, settings.out.name, grid.coarse_m, grid.max_gap_m) == ("flag.db", "variable", 500, 900)


@pytest.mark.parametrize("spelt", ["72357,KBOI", '["72357", "KBOI"]'])
def test_a_variable_can_hold_a_list(monkeypatch, spelt):
    monkeypatch.setenv("SONDECAST_RUN__STATIONS", spelt)
    assert load().run.stations == ["72357", "KBOI"]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[science.grid]\ncorse_m = 1", "science.grid.corse_m"),
        ("[science.grid]\ncoarse_m = -1", "coarse_m"),
        ("[science.cat]\nintensity_edges_kt_per_1000ft = [3, 2, 1]", "six rising"),
        ("db = ", "sondecast.toml"),
    ],
)
def test_a_wrong_setting_is_named(text, named):
    Path("sondecast.toml").write_text(text)
    with pytest.raises(UsageError, match=named):
        load()


@pytest.mark.parametrize("name", ["SCIENCE__CAT__CALM_M_S", "QUALITY__WIND_SPIKE_M_S"])
def test_a_setting_that_changes_results_changes_the_analysis_version(monkeypatch, name):
    before = load().analysis_version
    monkeypatch.setenv(f"SONDECAST_{name}", "7")
    assert load().analysis_version != before


def complaints(monkeypatch, text="", **variables):
    Path("sondecast.toml").write_text(text, encoding="utf-8")
    monkeypatch.delenv("SONDECAST_PORT")
    for name, value in variables.items():
        monkeypatch.setenv(f"SONDECAST_{name}", value)
    with pytest.raises(UsageError) as caught:
        load()
    return str(caught.value).splitlines()


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("prot", "port"),
        ("retension", "retention"),
        ("run.db", "db"),
        ("log_level", "monitoring.log_level"),
        ("sources.iem.interval", "sources.iem.min_interval_s"),
        ("science.stations.KBOI.zo_m", "science.stations.KBOI.z0_m"),
    ],
)
def test_a_misspelt_key_is_named_with_the_nearest(monkeypatch, wrong, right):
    expected = f"sondecast.toml: {wrong} is not a setting. The nearest is {right}."
    assert complaints(monkeypatch, f"{wrong} = 1") == [expected]


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("PROT", "PORT"),
        ("DATABASE_URL", "DB"),
        ("CONFG", "CONFIG"),
        ("RUN_SOURCES", "RUN__SOURCES"),
        ("SOURCES__WYOMIN__RETRIES", "SOURCES__WYOMING__RETRIES"),
        ("SITE__HOME__LATITUDE", "SITES__HOME__LATITUDE"),
    ],
)
def test_a_misspelt_variable_is_named_with_the_nearest_variable(monkeypatch, wrong, right):
    expected = f"variable SONDECAST_{wrong} is not a setting. The nearest is SONDECAST_{right}."
    assert complaints(monkeypatch, **{wrong: "1"}) == [expected]


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("port = 70000", "from 0 to 65535"),
        ("host = 'localhost:80'", "an address alone"),
        ("run.sources = ['iem', 'wyomin']", 'The nearest is "wyoming"'),
        ("schedule.hours = []", "at least one"),
        ("run.fallback = {iem = 'iem'}", "one of igra, wyoming"),
        ("run.fallback = {iem = 'gfs'}", "one of igra, wyoming"),
        ("run.fallback = {ime = 'igra'}", 'The nearest is "iem"'),
        ("schedule.hours = [0, 13]", "0, 6, 12 or 18. The nearest is 12"),
        ("schedule.special_hours = [24]", "The nearest is 0"),
        ("schedule.tick_s = nan", "above 0 and at most 3600"),
        ("monitoring.log_level = 'warn'", 'The nearest is "warning"'),
        ("network.contact = 'zoë@example.org'", "ASCII"),
        ("retention.days = 6", "schedule.catch_up_days (7)"),
        ("retention.product_days = 6", "schedule.catch_up_days (7)"),
        ("retention.days = true", "a number"),
        ("watch.folder = ''", "is empty"),
        ("out = 3", "must be text"),
        ("retention = 30", "a table"),
        ("science.grid.coarse_m = 1", "from 50 to 20000"),
    ],
)
def test_an_impossible_value_is_named_with_what_is_valid(monkeypatch, text, advice):
    [line] = complaints(monkeypatch, text)
    assert line.startswith(f"sondecast.toml: {text.split()[0]} ")
    assert advice in line


def test_every_mistake_has_its_own_line_and_origin_and_the_exit_is_2(monkeypatch):
    Path("sondecast.toml").write_text("prot = 1\n[science.grid]\ncoarse_m = 1\nmax_gap_m = 900")
    monkeypatch.setenv("SONDECAST_SCIENCE__GRID__MAX_GAP_M", "1")
    result = sondecast("guidance")
    first, second, third = result.err.splitlines()
    assert result.code == 2
    assert "sondecast.toml: prot" in first
    assert second.startswith("variable SONDECAST_SCIENCE__GRID__MAX_GAP_M")
    assert third.startswith("sondecast.toml: science.grid.coarse_m")


@pytest.mark.parametrize("name", ["NETWORK__PROXY", "MONITORING__WEBHOOK_URL", "SOURCES__IEM__BASE_URL", "BD"])
@pytest.mark.parametrize("value", ["hunter2", "http://user:hunter2/x@localhost", "http://[hunter2]"])
def test_a_secret_is_never_echoed(monkeypatch, name, value):
    [line] = complaints(monkeypatch, **{name: value})
    assert name in line
    assert "hunter2" not in line


def test_the_repr_holds_no_secret():
    url = "http://user:hunter2@localhost"
    settings = load(db="postgresql://u:hunter2@localhost/x", network={"proxy": url}, monitoring={"webhook_url": url})
    assert settings.network.proxy.get_secret_value() == url
    assert "hunter2" not in repr(settings)


def test_kubernetes_service_links_are_not_settings(monkeypatch):
    links = ("PORT", "PORT_8000_TCP", "PORT_8000_TCP_ADDR", "SERVICE_HOST", "SERVICE_PORT_HTTP", "DB_SERVICE_HOST")
    for name in (*links, "DB_PORT", "DB_PORT_5432_TCP_PROTO"):
        monkeypatch.setenv(f"SONDECAST_{name}", "tcp://127.0.0.1:1234")
    assert load().port == 8000


def test_an_hour_in_both_lists_is_a_main_one():
    schedule = load(schedule={"hours": "12,06,00,12"}).schedule
    assert (schedule.hours, schedule.special_hours) == ([0, 6, 12], [18])


@pytest.mark.parametrize("variable", [("RUN__FALLBACK__IEM", "IGRA"), ("RUN__FALLBACK", '{"iem": "igra"}')])
def test_a_variable_can_set_a_fallback(monkeypatch, variable):
    monkeypatch.setenv(f"SONDECAST_{variable[0]}", variable[1])
    assert load().run.fallback == {"iem": "igra"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_named_file_is_read_instead_however_it_was_saved(monkeypatch, encoding):
    Path("sondecast.toml").write_text("host = 'unread'")
    Path("other.toml").write_text("# Ås\r\nout = 'været'\r\n", encoding=encoding)
    monkeypatch.setenv("SONDECAST_CONFIG", "other.toml")
    assert (load().out.name, load().host) == ("været", "127.0.0.1")


def test_a_named_file_must_exist(monkeypatch):
    [line] = complaints(monkeypatch, CONFIG="absent.toml")
    assert "SONDECAST_CONFIG names absent.toml" in line


@pytest.mark.parametrize("station", ["KBOI", "field", "Field"])
def test_a_variable_reaches_a_station_whatever_the_case_of_its_id(monkeypatch, station):
    def z0_m(science):
        return (
            analyze(quality_control(ascent(station, elevation_m=100, **STERLING)), science)
            .boundary_layer["z0_m"]
            .item()
        )

    monkeypatch.setenv(f"SONDECAST_SCIENCE__STATIONS__{station.upper()}__Z0_M", "1")
    assert z0_m(load().science) == 1 != z0_m(Science())


def test_a_variable_amends_the_station_of_the_file(monkeypatch):
    Path("sondecast.toml").write_text("[science.stations.KBOI]\nz0_m = 0.5\nalbedo = 0.3")
    monkeypatch.setenv("SONDECAST_SCIENCE__STATIONS__KBOI__Z0_M", "1")
    assert load().science.stations == {"KBOI": Surface(z0_m=1, albedo=0.3)}


def test_default_settings_have_the_version_of_the_default_science():
    assert load(science={"stations": {}}).analysis_version == Science().version


def test_a_variable_amends_a_json_table_and_keeps_the_case_of_its_ids(monkeypatch):
    monkeypatch.setenv("SONDECAST_SCIENCE__STATIONS__KBOI__Z0_M", "1")
    monkeypatch.setenv("SONDECAST_SCIENCE__STATIONS", '{"KBOI": {"z0_m": 0.5, "albedo": 0.3}}')
    assert load().science.stations == {"KBOI": Surface(z0_m=1, albedo=0.3)}


@pytest.mark.parametrize(("name", "value"), [("PORT__X", "1"), ("RUN", "{iem"), ("SITES__HOME__LATITUDE", "1")])
def test_a_variable_of_the_wrong_shape_is_never_ignored(monkeypatch, name, value):
    [line] = complaints(monkeypatch, **{name: value})
    assert f"SONDECAST_{name}" in line


def test_a_wrong_value_in_a_site_is_one_mistake(monkeypatch):
    [line] = complaints(monkeypatch, "sites.Home = {latitude = 91, longitude = 0}")
    assert line == "sondecast.toml: sites.Home.latitude is 91, but must be a number from -90 to 90."


def test_an_unknown_relation_is_refused_with_the_settings(monkeypatch):
    [line] = complaints(monkeypatch, "science.profile.relations = ['nonsense']")
    assert line.startswith("sondecast.toml: science.profile")
    assert "nonsense" in line
