"""Fixtures that every test package shares, and the guards that keep tests away from the outside world."""

import gc
import os
import socket
import uuid
from pathlib import Path

import pytest
import sqlalchemy as sa
from hypothesis import settings

from sondecast.ingest.sources.registry import Sources
from support.stress import SCALE

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60 * SCALE)
settings.load_profile("seeded")

gc.set_threshold(50_000)

ROOT = Path(__file__).parent.parent


def pytest_collection_finish():
    """With every library loaded, each full collection of garbage would otherwise search a million objects."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("TEST_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, though TEST_NO_SKIPS is set: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    """The folder of real soundings, recorded replies and measurements, which is not part of the project."""
    folder = ROOT.parent / "shared"
    if not (folder / "corpus").is_dir():
        pytest.skip("needs the real data in ../shared")
    return folder


@pytest.fixture(scope="session")
def closed_port():
    """A loopback port that is ours and refuses every connection."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture(autouse=True)
def isolated(monkeypatch, tmp_path, closed_port):
    """Run in an empty folder with no user settings or trusted certificates, and every provider at a closed port."""
    for name in list(os.environ):
        if name.startswith("SONDECAST_") or name.lower().endswith("_proxy") or name == "SSL_CERT_FILE":
            monkeypatch.delenv(name)
    for provider in Sources.model_fields:
        monkeypatch.setenv(f"SONDECAST_SOURCES__{provider.upper()}__BASE_URL", f"http://127.0.0.1:{closed_port}")
        monkeypatch.setenv(f"SONDECAST_SOURCES__{provider.upper()}__MIN_INTERVAL_S", "0")
    monkeypatch.setenv("SONDECAST_PORT", "0")
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'test.db'}"


@pytest.fixture
def postgres_url():
    """A new, empty database on the server that TEST_POSTGRES_URL names."""
    if not (server := os.environ.get("TEST_POSTGRES_URL")):
        pytest.skip("needs PostgreSQL: set TEST_POSTGRES_URL")
    url = sa.make_url(server).set(drivername="postgresql+psycopg")
    name = f"sondecast_test_{uuid.uuid4().hex}"
    admin = sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with admin.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    yield url.set(drivername="postgresql", database=name).render_as_string(hide_password=False)
    with admin.connect() as connection:
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(params=["sqlite", "postgres"])
def db_url(request):
    return request.getfixturevalue(f"{request.param}_url")
