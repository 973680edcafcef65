import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from sondecast.db import Database
from sondecast.db.database import try_lock
from sondecast.service.monitoring.alerts import check
from sondecast.service.settings import Settings
from support.history import HOUR, NOON, issued, tried
from support.stored import execute


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.got.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def hook():
    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        server.got, server.status = [], 200
        server.settings = Settings(monitoring={"webhook_url": f"http://127.0.0.1:{server.server_port}/hook"})
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def database(sqlite_url):
    with Database.open(sqlite_url) as database:
        yield database


def events(hook, database, *hours):
    """What the hook gets from a check at each of these hours after noon."""
    hook.got.clear()
    for hour in hours:
        check(database, hook.settings, NOON + hour * HOUR)
    return [(message["event"], message["cycle"] and message["cycle"][8:13]) for message in hook.got]


def test_each_bad_cycle_is_told_once_across_restarts_and_so_is_the_recovery(db_url, hook):
    with Database.open(db_url) as database:
        issued(database, NOON - 12 * HOUR)
        tried(database, NOON, "failed", message="HTTP 503")
        assert events(hook, database, 1.5, 1.6) == [("failed", "25T12")]
        assert hook.got[0]["text"] == "sondecast: cycle 2026-01-25T12Z failed: iem: HTTP 503"
    with Database.open(db_url) as database:
        assert events(hook, database, 2, 4, 5) == []
        tried(database, NOON + 12 * HOUR, "no_data")
        assert events(hook, database, 14, 16, 17) == [("stale", "26T00")]
        issued(database, NOON + 12 * HOUR)
        assert events(hook, database, 18, 19) == [("recovered", "26T00")]


def test_a_first_start_and_its_catch_up_are_quiet(database, hook):
    tried(database, NOON, "failed", message="interrupted")
    assert events(hook, database, 4, 4.1) == []
    tried(database, NOON, "complete")
    assert events(hook, database, 4.2) == []
    issued(database, NOON)
    for back in range(1, 7):
        tried(database, NOON - back * 12 * HOUR, "failed")
        issued(database, NOON - back * 12 * HOUR, stations=[])
    assert events(hook, database, 4.3, 5) == []


def test_a_cycle_that_is_never_tried_is_told_after_a_quarter_of_an_hour(database, hook):
    assert events(hook, database, 4, 4.2) == []
    assert events(hook, database, 4.25, 5) == [("stale", "25T12")]


def test_a_refused_alert_is_sent_again_after_a_pause(database, hook):
    tried(database, NOON, "failed")
    hook.status = 500
    assert len(events(hook, database, 2, 2.001)) == 1
    hook.status = 204
    assert events(hook, database, 2.1, 2.2) == [("failed", "25T12")]


def test_only_one_of_two_services_sends(database, hook):
    tried(database, NOON, "failed")
    with try_lock(database, "alerts"):
        assert events(hook, database, 2) == []
    assert len(events(hook, database, 2)) == 1


def test_a_hook_that_is_down_is_logged_without_its_address(database, closed_port, caplog):
    tried(database, NOON, "failed")
    check(database, Settings(monitoring={"webhook_url": f"http://127.0.0.1:{closed_port}/t0ken"}), NOON + 2 * HOUR)
    assert "ConnectError" in caplog.text and "t0ken" not in caplog.text


def test_a_lasting_database_fault_is_told_once_and_so_is_its_end(database, hook):
    issued(database, NOON)
    execute(database, "ALTER TABLE sc_marks RENAME TO away")
    assert events(hook, database, 4, 4.1) == []
    assert events(hook, database, 4.3, 5) == [("database_down", None)]
    execute(database, "ALTER TABLE away RENAME TO sc_marks")
    assert events(hook, database, 6, 7) == [("database_up", None)]
