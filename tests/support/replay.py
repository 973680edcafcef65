"""A loopback web server that stands in for the providers: routes, scripted faults and a log of requests.

    with Replay() as replay:
        replay.point_providers_here(monkeypatch)
        replay.on("/iem/json/raob.py", Reply(status=503), recorded_file, station="KOUN")

A route gives its replies in turn and then repeats the last. Anything else is a 404.
"""

import random
import socket
import struct
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from sondecast.ingest.sources.registry import Sources

IEM_SOUNDINGS = "/iem/json/raob.py"
IEM_LIST = "/iem/geojson/network.py"
IGRA_LIST = "/igra/igra2-station-list.txt"
WYOMING = "/wyoming/wsgi/sounding"
OPEN_METEO = "/open_meteo/v1/forecast"
ERROR_PAGE = b"<!DOCTYPE html>\n<html><body><h1>Down for maintenance</h1></body></html>\n"


@dataclass(frozen=True)
class Reply:
    """`fault` is `reset` (no reply), `stall` (silence), `cut` (half of the promised body) or `drip` (a trickle).

    `slow headers` is a trickle that never gets as far as the body.

    With `ranges`, a request for a range of bytes gets those, with status 206.
    """

    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    fault: str | None = None
    ranges: bool = False

    def part(self, header):
        first, last = header.removeprefix("bytes=").split("-")
        body = self.body[int(first) : int(last) + 1 if last else None]
        sent = f"bytes {first}-{int(first) + len(body) - 1}/{len(self.body)}"
        return replace(self, body=body, status=206 if body else 416, headers={"Content-Range": sent, **self.headers})


FAULTS = {
    "429": lambda reply: Reply(status=429, headers={"Retry-After": 0}),
    "503": lambda reply: Reply(ERROR_PAGE, status=503),
    "reset": lambda reply: Reply(fault="reset"),
    "stall": lambda reply: Reply(fault="stall"),
    "cut": lambda reply: replace(reply, fault="cut"),
    "html": lambda reply: Reply(ERROR_PAGE),
}


@dataclass(frozen=True)
class Seen:
    path: str
    query: dict
    headers: dict
    at: float


class Replay:
    def __init__(self):
        self.log = []
        self.faults = Counter()
        self._failing = None
        self._routes = []
        self._lock = threading.Lock()
        self.closing = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.replay = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()

    def environment(self):
        """Settings that put each provider under its name on this server, with no waiting."""
        return {
            f"SONDECAST_SOURCES__{name.upper()}__{key}": value
            for name in Sources.model_fields
            for key, value in {"BASE_URL": f"{self.url}/{name}", "MIN_INTERVAL_S": "0", "BACKOFF_S": "0"}.items()
        }

    def point_providers_here(self, monkeypatch):
        for name, value in self.environment().items():
            monkeypatch.setenv(name, value)

    def on(self, path, *replies, **query):
        """Answer `path`, when it has this query, with Replies, bytes, files or functions. The newest route wins."""
        bodies = [reply.read_bytes() if isinstance(reply, Path) else reply for reply in replies]
        with self._lock:
            self._routes.insert(0, (path, query, [Reply(r) if isinstance(r, bytes) else r for r in bodies]))

    def requests(self, prefix=""):
        return [seen for seen in self.log if seen.path.startswith(prefix)]

    def fail_at_random(self, share, seed, prefix=""):
        """Spoil this share of the replies under `prefix`, with each of FAULTS in turn. `faults` counts them."""
        self._failing = share, random.Random(seed), prefix

    def answer(self, seen):
        with self._lock:
            self.log.append(seen)
            reply = self._routed(seen)
            if self._failing:
                share, dice, prefix = self._failing
                if seen.path.startswith(prefix) and dice.random() < share:
                    kind = list(FAULTS)[self.faults.total() % len(FAULTS)]
                    self.faults[kind] += 1
                    return FAULTS[kind](reply)
            return reply

    def _routed(self, seen):
        for path, query, replies in self._routes:
            if path == seen.path and query.items() <= seen.query.items():
                reply = replies.pop(0) if len(replies) > 1 else replies[0]
                return reply(seen) if callable(reply) else reply
        return Reply(b"<html><body>Not found</body></html>", status=404)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        replay, url = self.server.replay, urlsplit(self.path)
        reply = replay.answer(Seen(url.path, dict(parse_qsl(url.query)), dict(self.headers), time.monotonic()))
        if reply.ranges and "Range" in self.headers:
            reply = reply.part(self.headers["Range"])
        if reply.fault == "stall":
            replay.closing.wait()
        elif reply.fault == "reset":
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.connection.close()
        else:
            with suppress(ConnectionError):
                self._send(reply, replay.closing)

    def _send(self, reply, closing):
        if reply.fault == "slow headers":
            self.wfile.write(b"HTTP/1.0 200 OK\r\nX-Slow: ")
            while not closing.wait(0.02):
                self.wfile.write(b".")
            return
        self.send_response(reply.status)
        for name, value in {"Content-Length": len(reply.body), **reply.headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if reply.fault == "drip":
            for byte in reply.body:
                if closing.wait(0.02):
                    break
                self.wfile.write(bytes([byte]))
        else:
            self.wfile.write(reply.body[: len(reply.body) // 2] if reply.fault == "cut" else reply.body)

    def log_message(self, *args):
        pass
