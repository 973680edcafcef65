import io
import json
import logging
import sys
from contextlib import redirect_stderr
from datetime import UTC, datetime
from pathlib import Path

import pytest

from sondecast.service import logs
from sondecast.service.settings import Settings
from support.cli import sondecast

LOG = logging.getLogger("sondecast.test")


@pytest.fixture(autouse=True)
def logging_restored(monkeypatch):
    root, ours = logging.getLogger(), logging.getLogger("sondecast")
    monkeypatch.setattr(root, "handlers", list(root.handlers))
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    levels = root.level, ours.level
    yield
    root.setLevel(levels[0])
    ours.setLevel(levels[1])
    logging.captureWarnings(False)
    logs.hide_secrets()


def configured(**settings):
    with redirect_stderr(io.StringIO()) as stream:
        logs.configure(Settings(**settings))
    return stream


def test_a_json_line_has_utc_time_and_extra_fields_and_libraries_are_quiet():
    stream = configured(monitoring={"log_format": "json"})
    LOG.info("%d stored", 3, extra={"cycle": datetime(2026, 1, 25, 12, tzinfo=UTC), "stored": 3})
    logging.getLogger("uvicorn.error").info("Started")
    logging.getLogger("apscheduler.scheduler").warning("skipped")
    line = json.loads(stream.getvalue())
    assert datetime.fromisoformat(line.pop("time")).tzinfo == UTC
    fixed = {"level": "info", "logger": "sondecast.test", "message": "3 stored"}
    assert line == fixed | {"cycle": "2026-01-25T12:00:00Z", "stored": 3}


def test_only_a_record_starts_at_the_margin():
    stream = configured()
    LOG.warning("one\ntwo")
    assert stream.getvalue().endswith("Z WARNING one\n    two\n")


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_no_secret_reaches_the_log(monkeypatch, log_format):
    monkeypatch.setenv("PGPASSWORD", "zebra-env")
    stream = configured(
        db="postgresql://me:zebra%2Fu%22rl@127.0.0.1/db?password=zebra+query",
        network={"proxy": "http://me:zebra-proxy@127.0.0.1:1"},
        monitoring={"log_format": log_format, "webhook_url": "http://127.0.0.1:1/services/zebra-hook"},
    )
    secrets = ["zebra-env", 'zebra/u"rl', "zebra%2Fu%22rl", "zebra query", "zebra-proxy", "/services/zebra-hook"]
    for secret in [*secrets, "postgresql://other:zebra@127.0.0.1/db"]:
        try:
            raise RuntimeError from ValueError(secret)
        except RuntimeError:
            logging.getLogger("a.library").exception("saw %s", secret, extra={"more": {"inner": [secret]}})
    assert "zebra" not in stream.getvalue()
    assert stream.getvalue().count("ValueError: ") == 7


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:zebra@127.0.0.1:{port}/db",
        "postgresql://me:ze%2Fzebra@127.0.0.1:port/db",
        "postgresql://me:x@127.0.0.1:{port}?zebra@127.0.0.1:{port}/db",
        "postgresql://127.0.0.1:{port}/db?password=x@zebra",
        "postgresql://127.0.0.1:{port}/db?pwd=zebra",
        "postgresql//me:zebra@127.0.0.1:{port}/db",
        "me:zebra@127.0.0.1:{port}/db",
        "host=127.0.0.1 password='a zebra'",
        "postgresql://me:" + "a zebra " * 20 + "@127.0.0.1:{port}/db",
    ],
)
def test_no_mistake_with_a_url_shows_its_password(url, closed_port, monkeypatch):
    url = url.format(port=closed_port)
    calls = [("status", "--db", url), ("status", url), ("status", "--format", url), ("analyze", url)]
    results = [sondecast(*call) for call in calls]
    Path("sondecast.toml").write_text(f'port = "{url}"\ndbb = "{url}"')
    results.append(sondecast("status"))
    for result in results:
        assert result.code and result.err
        assert "zebra" not in result.out + result.err


def test_a_crash_shows_no_password(monkeypatch, capsys):
    def crash(*_, **__):
        raise RuntimeError("the driver choked on zebra/1")

    monkeypatch.setattr("sondecast.db.database.Database.open", crash)
    monkeypatch.setenv("SONDECAST_DB", "postgresql://me:zebra%2F1@127.0.0.1/db")
    with pytest.raises(RuntimeError) as caught:
        sondecast("status")
    sys.excepthook(caught.type, caught.value, caught.tb)
    assert capsys.readouterr().err.endswith("RuntimeError: the driver choked on ***\n")
