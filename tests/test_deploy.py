import re
import tomllib
import uuid
from pathlib import Path

import pytest
import yaml

from sondecast.db import DatabaseError, schema, views
from sondecast.service.settings import load
from support.stored import ascent, execute, opened

ROOT = Path(__file__).parent.parent
DEPLOY = ROOT / "deploy"


def test_the_example_settings_load_and_delete_nothing(monkeypatch):
    monkeypatch.setenv("SONDECAST_CONFIG", str(DEPLOY / "sondecast.example.toml"))
    settings = load()
    assert (settings.host, settings.retention.days, settings.retention.product_days) == ("127.0.0.1", None, None)


def test_the_example_settings_load_with_every_option_turned_on():
    Path("sondecast.toml").write_text(re.sub(r"(?m)^#(?! )", "", (DEPLOY / "sondecast.example.toml").read_text()))
    assert (load().retention.days, load().run.fallback) == (730, {"iem": "igra"})


@pytest.mark.parametrize("name", ["Dockerfile", "compose.yaml", "sondecast.service"])
def test_the_variables_that_a_deployment_sets_are_settings(monkeypatch, name):
    variables = dict(re.findall(r"(SONDECAST_\w+)(?:=|: )(\S+)", (DEPLOY / name).read_text()))
    assert variables
    for variable, value in {**variables, "SONDECAST_CONFIG": str(DEPLOY / "sondecast.example.toml")}.items():
        monkeypatch.setenv(variable, value)
    assert load().host == ("0.0.0.0" if name == "Dockerfile" else "127.0.0.1")


def test_an_analyst_reads_every_view_and_nothing_else(postgres_url):
    role = f"analyst_{uuid.uuid4().hex}"
    script = (DEPLOY / "analyst.sql").read_text().replace("sondecast_analyst", role).replace("%", "%%")
    with opened(postgres_url) as (database, pipeline):

        def as_analyst(statement):
            execute(database, f"SET LOCAL ROLE {role}", statement)

        pipeline.ingest([ascent()])
        execute(database, script)
        try:
            execute(
                database, "CREATE TABLE sc_later (x integer)", "CREATE VIEW later AS SELECT x FROM sc_later", script
            )
            with database.writing() as connection:
                views.create(connection)  # as an upgrade does
            for view in (*views.COLUMNS, "later"):
                as_analyst(f"SELECT * FROM {view}")
            private = (f"SELECT * FROM {table}" for table in (*schema.metadata.tables, "sc_version", "sc_later"))
            for statement in (*private, "DELETE FROM soundings", "UPDATE runs SET stored = 0"):
                with pytest.raises(DatabaseError, match="permission denied"):
                    as_analyst(statement)
        finally:
            execute(database, f"DROP OWNED BY {role}", f"DROP ROLE {role}")


def test_compose_gives_the_service_every_variable_of_its_env_file():
    service = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["sondecast"]
    assert service["env_file"] == ".env"
    # A name under `environment` would win over the file.
    assert not [name for name in service["environment"] if re.search("PROXY|WEBHOOK", name)]


def test_the_manual_runs_a_command_with_the_user_and_settings_of_the_unit():
    names = "User|Group|Environment|EnvironmentFile|WorkingDirectory|UMask"
    unit = re.findall(rf"(?m)^(?:{names})=.*", (DEPLOY / "sondecast.service").read_text())
    manual = (ROOT / "docs/deployment.md").read_text()
    assert sorted(re.findall(r"-p (\w+=\S+)", manual)) == sorted(unit)


def test_every_file_in_the_packages_is_in_the_wheel():
    """An editable install finds every file, so no other test would notice one that the patterns leave out."""
    patterns = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-data"]["*"]
    tops = [ROOT / name for name in ("db", "ingest", "models", "service")]
    files = {path for top in tops for path in top.rglob("[!.]*") if path.is_file() and "__pycache__" not in path.parts}
    packages = {path.parent for path in files if path.name == "__init__.py"}
    packed = {path for package in packages for pattern in ("*.py", *patterns) for path in package.glob(pattern)}
    assert ROOT / "models/terrain.npz" in files
    assert files - packed == set()
