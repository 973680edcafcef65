import re
import uuid
from pathlib import Path

import pytest

from sondecast.db import DatabaseError, schema, views
from sondecast.service.settings import load
from support.stored import ascent, execute, opened

DEPLOY = Path(__file__).parent.parent / "deploy"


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
