import base64
import json
import logging
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest

from sondecast.ingest.errors import ReadError
from sondecast.ingest.sources.client import Client
from sondecast.ingest.sources.iem import IemSettings
from sondecast.ingest.sources.registry import Sources
from sondecast.ingest.sources.replies import SourceError, Stopped
from support.replay import ERROR_PAGE, Replay, Reply
from support.waits import skip_waits

GOOD = json.dumps(list(range(100))).encode()


def parse(body):
    try:
        return json.loads(body)
    except ValueError:
        raise ReadError("reply: not JSON") from None


@pytest.fixture
def replay():
    with Replay() as server:
        yield server


@pytest.fixture
def waits(monkeypatch):
    """Sleeps, noted and not slept."""
    return skip_waits(monkeypatch)


@pytest.fixture(autouse=True)
def log_progress(caplog):
    caplog.set_level(logging.INFO, "sondecast")


def client(replay, proxy=None, **settings):
    settings = IemSettings(**{"base_url": replay.url, "min_interval_s": 0, "backoff_s": 0, **settings})
    return Client("iem", settings, proxy=proxy)


TRANSIENT = {
    "HTTP 503": Reply(b"database down", status=503),
    "HTTP 429": Reply(status=429),
    "cut off after 0 bytes": Reply(fault="reset"),
    "timed out": Reply(fault="stall"),
    "cut off after 195 bytes": Reply(GOOD, fault="cut"),
    "not complete within": Reply(GOOD, fault="drip"),
    "not complete within 0.4 s": Reply(fault="slow headers"),
    "HTML page": Reply(ERROR_PAGE),
    "unreadable reply": Reply(GOOD[:50]),
    "empty": Reply(),
}


@pytest.mark.parametrize("words", TRANSIENT)
def test_a_transient_failure_is_named_and_tried_again(replay, words, caplog):
    replay.on("/data", TRANSIENT[words], GOOD)
    limits = {"timeout_s": 0.4} if words == "timed out" else {"deadline_s": 0.4} if "within" in words else {}
    assert client(replay, **limits).get("/data", parse) == list(range(100))
    assert words in caplog.messages[0]


@pytest.mark.parametrize("status", [400, 401, 403, 404, 422])
def test_a_refusal_is_not_tried_again(replay, status):
    replay.on("/data", Reply(status=status), GOOD)
    with pytest.raises(SourceError, match=f"HTTP {status}") as caught:
        client(replay).get("/data", parse)
    assert caught.value.permanent
    assert len(replay.log) == 1


def test_back_off_doubles_with_jitter_until_the_tries_run_out(replay, waits):
    replay.on("/data", Reply(status=500))
    with pytest.raises(SourceError, match="after 8 tries") as caught:
        client(replay, backoff_s=2, retries=7).get("/data", parse)
    assert (len(replay.log), caught.value.permanent) == (8, False)
    assert all(longest / 2 < wait < longest for wait, longest in zip(waits, [2, 4, 8, 16, 32, 32, 32], strict=True))


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(replay, waits, as_date):
    header = format_datetime(datetime.now(UTC) + timedelta(seconds=90), usegmt=True) if as_date else "90"
    replay.on("/data", Reply(status=429, headers={"Retry-After": header}), GOOD)
    client(replay).get("/data", parse)
    assert waits == [pytest.approx(90, abs=10)]


def test_a_provider_that_asks_for_a_day_of_peace_gets_no_further_request(replay, waits):
    replay.on("/data", Reply(status=503, headers={"Retry-After": "86400"}), GOOD)
    one = client(replay)
    for words in ("asked to wait 86400 s", "not asked"):
        with pytest.raises(SourceError, match=words):
            one.get("/data", parse)
    assert (len(replay.log), waits) == (1, [])


def test_requests_keep_their_distance_and_a_long_wait_is_announced(replay, waits, caplog):
    replay.on("/data", GOOD)
    one = client(replay, min_interval_s=120)
    one.get("/data", parse)
    assert waits == []
    one.get("/data", parse)
    assert waits == [pytest.approx(120, abs=10)]
    assert "sources.iem.min_interval_s" in caplog.messages[0]


def test_redirects_are_followed_under_our_own_name_but_not_for_ever(replay):
    replay.on("/old", Reply(status=302, headers={"Location": "/data"}))
    replay.on("/loop", Reply(status=302, headers={"Location": "/loop"}))
    replay.on("/data", GOOD)
    assert client(replay).get("/old", parse) == list(range(100))
    assert replay.log[-1].headers["User-Agent"].startswith("sondecast/")
    with pytest.raises(SourceError, match="redirects"):
        client(replay).get("/loop", parse)


def test_an_oversized_reply_is_refused_once(replay):
    replay.on("/data", b" " * 2000)
    with pytest.raises(SourceError, match="max_reply_mb"):
        client(replay, max_reply_mb=0.001).get("/data", parse)
    assert len(replay.log) == 1


def test_a_password_in_the_address_stays_out_of_messages(replay):
    with pytest.raises(SourceError, match="404") as caught:
        client(replay, base_url=replay.url.replace("//", "//me:secret@")).get("/data", parse)
    assert "secret" not in str(caught.value)


def test_a_password_is_sent_but_neither_logged_nor_quoted_back(replay, caplog):
    replay.on("/data", Reply(b"no user me with password s/cret", status=503))
    with caplog.at_level(logging.DEBUG), pytest.raises(SourceError, match="503") as caught:
        client(replay, base_url=replay.url.replace("//", "//me:s%2Fcret@")).get("/data", parse)
    assert replay.log[0].headers["Authorization"] == f"Basic {base64.b64encode(b'me:s/cret').decode()}"
    assert "cret" not in f"{caught.value} {caplog.text}"


@pytest.mark.parametrize("proxy", ["http://me:secret@{}", "me:secret@{}", "ftp://me:secret@{}", "http://me:secret/@{}"])
def test_a_proxy_that_cannot_be_used_is_named_without_its_password(replay, closed_port, proxy):
    with pytest.raises(SourceError, match="proxy") as caught:
        client(replay, proxy=proxy.format(f"127.0.0.1:{closed_port}"), retries=0).get("/data", parse)
    assert "secret" not in str(caught.value)
    assert not replay.log


def test_an_address_that_cannot_be_read_is_not_quoted():
    with pytest.raises(ValueError, match="percent-encoded") as caught:
        IemSettings(base_url="http://me:secret/x@127.0.0.1")
    assert "secret" not in caught.value.errors()[0]["msg"]


@pytest.mark.parametrize(
    ("reply", "settings"),
    [
        (Reply(fault="stall"), {}),
        (Reply(fault="slow headers"), {}),
        (Reply(GOOD * 100, fault="drip"), {}),
        (Reply(status=503), {"backoff_s": 200}),
        (Reply(status=503), {"min_interval_s": 200}),
        (Reply(status=429, headers={"Retry-After": 200}), {}),
    ],
)
def test_an_interrupt_ends_any_wait_and_all_later_requests(replay, reply, settings):
    replay.on("/data", reply)
    one = client(replay, **settings)
    with ThreadPoolExecutor() as pool:
        asked = pool.submit(one.get, "/data", parse)
        while not replay.log:
            time.sleep(0.01)
        time.sleep(0.05)
        one.interrupt()
        assert isinstance(asked.exception(timeout=10), Stopped)
    with pytest.raises(Stopped):
        one.get("/data", parse)
    assert len(replay.log) == 1


def test_a_request_that_is_given_up_leaves_no_thread_behind(replay):
    replay.on("/data", Reply(fault="slow headers"))
    with pytest.raises(SourceError, match="not complete"):
        client(replay, deadline_s=0.2, retries=0).get("/data", parse)
    for thread in threading.enumerate():
        if thread.name == "sondecast-request":
            thread.join(10)
            assert not thread.is_alive()


def test_the_default_retries_outlast_30_percent_of_failures_in_999_cycles_of_1000():
    for name, source in Sources():
        requests = 1 if name in ("iem", "pireps") else 500
        assert (1 - 0.3 ** (1 + source.retries)) ** requests > 0.999


def test_the_settings_load_no_http_library():
    code = "import sys, sondecast.ingest.sources.registry; sys.exit('httpx' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
