import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest

from sondecast.ingest.errors import ReadError
from sondecast.ingest.sources import http
from sondecast.ingest.sources.http import Client, SourceError
from sondecast.ingest.sources.settings import IemSettings
from support.replay import ERROR_PAGE, Replay, Reply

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
    asked = []
    monkeypatch.setattr(http.time, "sleep", lambda seconds: asked.append(seconds) if seconds else None)
    return asked


def client(replay, say=print, **settings):
    return Client("iem", IemSettings(**{"base_url": replay.url, "min_interval_s": 0, "backoff_s": 0, **settings}), say)


TRANSIENT = {
    "HTTP 503": Reply(b"database down", status=503),
    "HTTP 429": Reply(status=429),
    "cut off after 0 bytes": Reply(fault="reset"),
    "timed out": Reply(fault="stall"),
    "cut off after 195 bytes": Reply(GOOD, fault="cut"),
    "not complete within": Reply(GOOD, fault="drip"),
    "HTML page": Reply(ERROR_PAGE),
    "unreadable reply": Reply(GOOD[:50]),
    "empty": Reply(),
}


@pytest.mark.parametrize("words", TRANSIENT)
def test_a_transient_failure_is_named_and_tried_again(replay, words):
    replay.on("/data", TRANSIENT[words], GOOD)
    said, limits = [], {"timeout_s": 0.4} if words == "timed out" else {"deadline_s": 0.4} if "within" in words else {}
    assert client(replay, said.append, **limits).get("/data", parse) == list(range(100))
    assert words in said[0]


@pytest.mark.parametrize("status", [400, 401, 403, 404, 422])
def test_a_refusal_is_not_tried_again(replay, status):
    replay.on("/data", Reply(status=status), GOOD)
    with pytest.raises(SourceError, match=f"HTTP {status}"):
        client(replay).get("/data", parse)
    assert len(replay.log) == 1


def test_back_off_doubles_with_jitter_until_the_tries_run_out(replay, waits):
    replay.on("/data", Reply(status=500))
    with pytest.raises(SourceError, match="after 4 tries"):
        client(replay, backoff_s=2).get("/data", parse)
    assert len(replay.log) == 4
    assert all(longest / 2 < wait < longest for wait, longest in zip(waits, [2, 4, 8], strict=True))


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


def test_requests_keep_their_distance_and_a_long_wait_is_announced(replay, waits):
    replay.on("/data", GOOD)
    said = []
    one = client(replay, said.append, min_interval_s=120)
    one.get("/data", parse)
    assert waits == []
    one.get("/data", parse)
    assert waits == [pytest.approx(120, abs=10)]
    assert "sources.iem.min_interval_s" in said[0]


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


def test_the_settings_load_no_http_library():
    code = "import sys, sondecast.ingest.sources.settings; sys.exit('httpx' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
