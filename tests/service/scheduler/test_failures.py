"""No input takes the service down twice, and no sound one is given up for the machine's fault."""

import os
import signal
import subprocess
import sys
import zipfile
from datetime import timedelta
from pathlib import Path

import pytest

from sondecast.ingest import attempts
from sondecast.ingest.errors import TemporaryError
from sondecast.service.scheduler import watch
from sondecast.service.settings import Settings
from support import grib
from support.cli import sondecast
from support.made_up import iem_reply
from support.replay import Replay
from support.sample_files import igra
from support.stored import NOON, opened, query

INBOX, NOTES = Path("inbox"), Path("notes")

# It loads the module alone, because the whole package takes a second to import.
DYING = """
import os, sys, threading, types
sys.modules["sondecast.ingest.errors"] = types.SimpleNamespace(ReadError=ValueError)
module = types.ModuleType("attempts")
exec(open(sys.argv[1]).read(), vars(module))
name, version, ending = sys.argv[2:]
with module.recording(module.Path("notes")), module.reading(name, version.encode()):
    other = module.reading("bystander")
    thread = threading.Thread(target=other.__enter__)
    thread.start()
    thread.join()
    if ending == "stop":
        module.stopping()
        os._exit(0)
    os.kill(os.getpid(), int(ending))
"""


def die_reading(name, version, ending):
    command = [sys.executable, "-c", DYING, attempts.__file__, name, version, str(ending)]
    assert b"Traceback" not in subprocess.run(command, capture_output=True, check=False).stderr


def put(name, content):
    INBOX.mkdir(exist_ok=True)
    (INBOX / name).write_bytes(content)
    return (INBOX / name).resolve()


def watcher(database, **settings):
    return watch.Watcher(database, Settings(watch={"folder": INBOX, "settle_s": 0}, **settings))


@pytest.mark.parametrize(
    ("endings", "refused"), [([signal.SIGSEGV], 1), ([signal.SIGKILL], 0), ([signal.SIGKILL] * 2, 1), (["stop"] * 2, 0)]
)
def test_a_file_is_refused_after_one_crash_or_two_kills(sqlite_url, endings, refused, caplog):
    path = put("a.json", iem_reply(NOON, "72901"))
    put("b.json", iem_reply(NOON, "72902"))
    for ending in endings:
        die_reading(str(path), f"soundings {watch._signature(path)}", ending)
    with opened(sqlite_url) as (database, _), attempts.recording(NOTES):
        result = watcher(database).scan()
        assert (result.stored, result.rejected) == (2 - refused, refused)
        assert (f"{path}: is refused, because the service died" in caplog.text) == bool(refused)
        os.utime(path, (0, 0))
        assert watcher(database).scan().stored == 1


def test_a_crash_does_not_condemn_what_another_thread_was_reading():
    die_reading("download", "body", signal.SIGSEGV)
    with attempts.recording(NOTES), attempts.reading("bystander"), pytest.raises(attempts.FatalInput):
        attempts.reading("download", b"body").__enter__()


@pytest.mark.parametrize("error", [TemporaryError.about("a.json"), MemoryError(), OSError(28, "No space left")])
def test_a_file_that_the_machine_failed_to_read_is_read_later(sqlite_url, monkeypatch, error, caplog):
    def failing(*_, **__):
        raise error

    put("a.json", iem_reply(NOON, "72901"))
    with opened(sqlite_url) as (database, _):
        watching = watcher(database)
        with monkeypatch.context() as patch:
            patch.setattr(watch, "raw_batches", failing)
            assert [watching.scan(NOON).rejected for _ in range(3)] == [0, 0, 0]
        assert caplog.text.count("The data may be sound") == 2
        assert watching.scan(NOON + timedelta(minutes=1)).new == 1


def test_a_file_refused_for_a_missing_extra_is_read_after_a_restart(db_url, monkeypatch):
    pytest.importorskip("eccodes")
    put("a.grib2", grib.gfs_file())
    sites = {"field": {"latitude": 40, "longitude": -100}}
    with opened(db_url) as (database, _):
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "eccodes", None)
            watching = watcher(database, sites=sites)
            assert [watching.scan().rejected for _ in range(2)] == [1, 0]
        assert watcher(database, sites={"far": {"latitude": -40, "longitude": 0}}).scan().stored == 0
        assert watcher(database, sites=sites).scan().new == 1
        assert query(database, "SELECT * FROM rejects") == []
        assert watcher(database, sites=sites).scan().stored == 0


@pytest.mark.parametrize("command", ["analyze", "ingest", "backfill"])
def test_a_zip_with_one_bad_member_fails_and_names_it(command):
    with zipfile.ZipFile("all.zip", "w") as archive:
        archive.writestr("bad.txt", "Hello")
        archive.writestr("good.txt", igra())
    result = sondecast(command, "all.zip")
    assert result.code == 1
    assert "all.zip (bad.txt)" in result.err
    assert ("01001" if command == "analyze" else "1 stored") in result.out + result.err


@pytest.mark.parametrize("command", [("backfill", "--start"), ("run", "--source", "igra", "--cycle")])
def test_a_reject_from_igra_names_its_file(command, monkeypatch):
    path = "/data/data-por/NOM00001001-data.txt.zip"
    with Replay() as server:
        server.point_providers_here(monkeypatch)
        server.on(f"/igra{path}", igra(count=99).encode())
        sondecast(*command, "2020-03-01T00Z", "--station", "NOM00001001", "--db", "a.db")
    with opened("sqlite:///a.db") as (database, _):
        assert query(database, "SELECT file FROM rejects WHERE reason LIKE 'line %'") == [(path,)]
