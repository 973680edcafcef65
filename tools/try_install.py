"""Try the sondecast that is installed beside this Python: its help, the demo, its pages and its scheduler.

`make lowest` runs this with the lowest versions that pyproject.toml allows. Every provider's address is set to a
closed port on loopback, so no other host is contacted.
"""

import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

import httpx

from sondecast.ingest.sources.registry import Sources

SONDECAST = (sys.executable, "-m", "sondecast.service")
DEMO = ("--db", "sondecast-demo/sondecast.db")
PAGES = ("/", "/map/view", "/status", "/docs", "/openapi.json", "/healthz", "/metrics", "/api/v1/guidance")
PATIENCE_S = 120


def run(*arguments: str) -> None:
    print("sondecast", *arguments, flush=True)
    subprocess.run([*SONDECAST, *arguments], check=True, stdout=subprocess.DEVNULL)


@contextmanager
def serving(*arguments: str, until: str) -> Iterator[httpx.Client]:
    """Start `serve`, wait until its log matches a pattern, and yield a client. It must then stop cleanly."""
    print("sondecast serve", *arguments, flush=True)
    log, deadline = Path("serve.log"), time.monotonic() + PATIENCE_S
    with log.open("w") as output:
        process = subprocess.Popen([*SONDECAST, "serve", "--port", "0", *arguments], stderr=output)
    try:
        while not re.search(until, log.read_text(), re.DOTALL):
            if process.poll() is not None or time.monotonic() > deadline:
                sys.exit("serve did not start.")
            time.sleep(0.2)
        address = re.findall(r"serving .* on (http://[\d.:]+)", log.read_text())[0]
        with httpx.Client(base_url=address, timeout=PATIENCE_S) as client:
            yield client
        process.terminate()
        if process.wait(PATIENCE_S) or "Traceback" in log.read_text():
            sys.exit("serve failed.")
    except BaseException:
        print(log.read_text(), file=sys.stderr)
        raise
    finally:
        process.kill()


def isolate(closed_port: int) -> None:
    """Remove the user's settings and proxies, and point every provider at a closed port."""
    for name in list(os.environ):
        if name.upper().startswith("SONDECAST_") or name.upper().endswith("_PROXY"):
            del os.environ[name]
    for provider in Sources.model_fields:
        os.environ[f"SONDECAST_SOURCES__{provider.upper()}__BASE_URL"] = f"http://127.0.0.1:{closed_port}"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder), socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        isolate(closed.getsockname()[1])
        run("--help")
        run("analyze", "--help")
        run("demo")
        with serving("--no-schedule", *DEMO, until=r"serving .*\n") as client:
            for page in PAGES:
                client.get(page).raise_for_status()
            station = client.get("/api/v1/briefing").json()["items"][0]["station_id"]
            page = client.get("/station", params={"id": station}).raise_for_status().text
            for figure in re.findall(r'<img[^>]* src="([^"]+)"', page):
                client.get(figure.replace("&amp;", "&")).raise_for_status()
        # A line that names the default source shows that the scheduler has run a job.
        with serving("--db", "new.db", until=r"serving .*\biem\b") as client:
            client.get("/healthz").raise_for_status()
    print("All of these work.")


if __name__ == "__main__":
    main()
