import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from sondecast.db import Database, DatabaseError, migrations, schema, views
from sondecast.db.database import try_lock
from sondecast.models.results import TABLES
from support.stored import ascent, execute, opened, query


def refusal(url, **options):
    with pytest.raises(DatabaseError) as caught:
        Database.open(url, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(("options", "idle_s"), [({}, 30), ({"options": "-c tcp_keepalives_idle=99"}, 99)])
def test_postgres_probes_the_host_that_holds_a_lock(postgres_url, options, idle_s):
    url = sa.make_url(postgres_url)
    url = url.update_query_dict({key: f"{url.query.get(key, '')} {value}" for key, value in options.items()})
    with Database.open(url.render_as_string(hide_password=False)) as database:
        with try_lock(database, "job") as acquired:
            assert acquired
        # The pool has one connection, so this is the one that held the lock.
        with database.reading() as connection:
            if connection.exec_driver_sql("SELECT inet_client_addr()").scalar() is None:
                pytest.skip("a Unix socket has no keepalives")
            shown = [
                connection.exec_driver_sql(f"SHOW tcp_keepalives_{name}") for name in ("idle", "interval", "count")
            ]
            assert [int(value.scalar()) for value in shown] == [idle_s, 10, 3]


def test_the_migrations_build_exactly_the_declared_schema(db_url):
    with Database.open(db_url) as database, database.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": migrations.VERSION_TABLE})
        assert compare_metadata(context, schema.metadata) == []
        inspector = sa.inspect(connection)
        assert set(inspector.get_view_names()) == set(views.COLUMNS)
        for name, table in schema.metadata.tables.items():
            assert name.startswith("sc_")
            assert inspector.get_pk_constraint(name)["constrained_columns"] == [key.name for key in table.primary_key]


def test_the_listed_revisions_are_those_of_the_migration_files():
    scripts = list(ScriptDirectory(Path(migrations.__file__).parent).walk_revisions())
    assert tuple(script.revision for script in reversed(scripts)) == migrations.REVISIONS
    assert not any("sondecast" in Path(script.path).read_text() for script in scripts)


@pytest.mark.parametrize(
    ("table", "column", "words"),
    [
        ("layers", "cat_intensity", "N N-L L L-M M M-S S"),
        ("layers", "static_stability", "stable neutral unstable"),
        ("layers", "dynamic_state", "turbulent either laminar"),
        ("cat_guidance", "no_data_reason", "no_wind no_temperature below_data above_data gap"),
        ("boundary_layer", "regime", "stable neutral unstable"),
    ],
)
def test_the_codes_in_existing_databases_keep_their_meaning(table, column, words):
    assert list(TABLES[table][column][: len(words.split())]) == words.split()


def test_opening_a_current_database_does_not_import_alembic(tmp_path):
    Database.open(tmp_path / "a.db").close()
    code = (
        "import sys; from sondecast.db import DatabaseError; assert 'sqlalchemy' not in sys.modules;"
        "from sondecast.db import Database; Database.open('a.db').close(); assert 'alembic' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_plain_path_is_a_sqlite_file_in_wal_mode_whatever_its_name(tmp_path):
    path = tmp_path / "new folder" / "50% of #1?.db"
    with Database.open(str(path)) as database, Database.open(path, create=False):
        assert query(database, "PRAGMA journal_mode") == [("wal",)]
    assert list(path.parent.iterdir()) == [path]


def test_reading_creates_no_database(db_url, tmp_path):
    assert "sondecast demo" in refusal(db_url, create=False)
    assert not list(tmp_path.iterdir())


def test_a_newer_database_is_refused(db_url):
    with Database.open(db_url) as database:
        execute(database, "UPDATE sc_version SET version_num = '9999'")
        assert "newer sondecast" in refusal(db_url)
        assert query(database, "SELECT version_num FROM sc_version") == [("9999",)]


@pytest.mark.parametrize("journal", ["delete", "wal"])
def test_a_newer_file_is_left_byte_for_byte_even_with_a_log_to_recover(tmp_path, journal):
    with closing(sqlite3.connect("live.db")) as connection:
        connection.executescript(
            f"PRAGMA journal_mode = {journal};"
            "CREATE TABLE sc_version (version_num); INSERT INTO sc_version VALUES ('x')"
        )
        copies = [
            Path(shutil.copy(f"live{end}", f"new{end}")) for end in (".db", ".db-wal") if Path(f"live{end}").exists()
        ]
    before = [copy.read_bytes() for copy in copies]
    assert "newer sondecast" in refusal("new.db")
    assert [copy.read_bytes() for copy in copies] == before


def test_another_programs_file_is_refused_untouched():
    Path("notes.txt").write_text("not a database\n" * 20)
    with closing(sqlite3.connect("other.db")) as connection:
        connection.execute("CREATE VIEW stations AS SELECT 1")
    for name, why in ("notes.txt", "not a database"), ("other.db", "another program's stations"):
        before = Path(name).read_bytes()
        assert why in refusal(name)
        assert Path(name).read_bytes() == before


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter2@127.0.0.1:{port}/db",
        "postgres://me@127.0.0.1:{port}/db?password=hunter2",
        "postgresql://me:x@hunter2@127.0.0.1:{port}/db",
        "postgresql://me:hunter2@127.0.0.1:port/db",
        "postgresql:/me:hunter2@127.0.0.1:{port}/db",
        "mysql://me:hunter2@127.0.0.1:{port}/db",
        "host=127.0.0.1 password=hunter2",
    ],
)
def test_no_error_shows_the_password(url, closed_port):
    assert "hunter2" not in refusal(url.format(port=closed_port))


def test_postgresql_without_its_driver_says_how_to_install_it(monkeypatch, closed_port):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    assert 'pip install ".[postgres]"' in refusal(f"postgresql://127.0.0.1:{closed_port}/db")


def test_several_may_open_an_empty_database_at_once(db_url):
    def revisions(_):
        with Database.open(db_url) as database:
            return query(database, "SELECT version_num FROM sc_version")

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(revisions, range(4))) == [[(migrations.HEAD,)]] * 4


def test_an_upgrade_keeps_data_and_users_views_and_appends_to_ours(db_url, tmp_path, monkeypatch):
    with opened(db_url) as (database, pipeline):
        pipeline.ingest([ascent()])
        execute(database, "CREATE VIEW mine AS SELECT station_id FROM soundings")
    folder = Path(shutil.copytree(Path(migrations.__file__).parent, tmp_path / "migrations"))
    (folder / "versions" / "later.py").write_text(
        "import sqlalchemy as sa\nfrom alembic import op\n"
        f"revision, down_revision = 'later', '{migrations.HEAD}'\n"
        "def upgrade(): op.add_column('sc_soundings', sa.Column('extra', sa.Double))\n"
    )
    monkeypatch.setattr(migrations, "__file__", str(folder / "__init__.py"))
    monkeypatch.setattr(migrations, "REVISIONS", (*migrations.REVISIONS, "later"))
    monkeypatch.setattr(migrations, "HEAD", "later")
    monkeypatch.setitem(views.COLUMNS, "soundings", {**views.COLUMNS["soundings"], "extra": float})
    with Database.open(db_url, create=False) as database:
        assert query(database, "SELECT * FROM mine") == [("72403",)]
        assert query(database, "SELECT station_id, extra FROM soundings") == [("72403", None)]


def test_a_reader_is_not_blocked_by_a_writer_and_sees_none_of_its_work(db_url):
    with opened(db_url) as (database, pipeline):
        pipeline.ingest([ascent()])
        with database.writing() as connection:
            connection.exec_driver_sql("DELETE FROM sc_soundings")
            with Database.open(db_url, create=False) as reader:
                assert query(reader, "SELECT count(*) FROM soundings") == [(1,)]


@pytest.mark.parametrize("replaced", [False, True])
def test_nothing_is_reported_stored_in_a_file_that_was_deleted_or_replaced(sqlite_url, replaced):
    with opened(sqlite_url) as (database, pipeline):
        if replaced:
            Path(shutil.copy(database.path, "restored.db")).replace(database.path)
        else:
            database.path.unlink()
        with pytest.raises(DatabaseError, match="was deleted or replaced"):
            pipeline.ingest([ascent()])


def test_a_file_deleted_during_a_write_fails_that_write(sqlite_url):
    with opened(sqlite_url) as (database, _), pytest.raises(DatabaseError, match="was deleted"), database.writing():
        database.path.unlink()
