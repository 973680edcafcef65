"""A real scheduler and worker processes on loopback, of which some are killed in the middle of a write."""

import json
import os
import signal
import subprocess
import sys

import pytest

from sondecast.db import Database
from support.archive import batches_of, history, parquet_rows
from support.cli import sondecast
from support.process import wait_for
from support.stored import assert_same, snapshot

distributed = pytest.importorskip("distributed")

# A worker with this preloaded is killed when it has written part of a batch.
DOOM = """
import itertools, os, signal
from sondecast.{module} import {name} as module

real, calls = module.{step}, itertools.count(1)

def doomed(*arguments, **options):
    if next(calls) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*arguments, **options)

module.{step} = doomed
"""
WORKERS = {
    "postgres": DOOM.format(module="db", name="bulk", step="insert"),
    "parquet": DOOM.format(module="service.export", name="parquet", step="_prune"),
    "survivor": "",
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Its workers have another folder and other settings than the client."""
    folder, processes = tmp_path_factory.mktemp("cluster"), {}
    shared = ["--host", "127.0.0.1", "--scheduler-file", "scheduler.json"]
    shared += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(name, program, *arguments):
        processes[name] = subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.dask_{program}", *shared, *arguments],
            cwd=folder,
            env=os.environ
            | {"SONDECAST_SCIENCE__GRID__MAX_GAP_M": "700", "SONDECAST_DB": "wrong.db", "TZ": "Asia/Tokyo"},
        )

    try:
        start("scheduler", "scheduler", "--port", "0")
        for name, preload in WORKERS.items():
            (folder / f"for_{name}.py").write_text(preload)
            start(name, "worker", "--no-nanny", "--nthreads=1", "--local-directory=.", f"--preload=for_{name}.py")
        written = folder / "scheduler.json"
        wait_for(lambda: written.exists() and written.read_text().endswith("}"))
        address = json.loads(written.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(len(WORKERS), timeout=60)
        yield address, processes
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


@pytest.fixture
def file(monkeypatch):
    batches_of(monkeypatch, 6)
    return history("a.zip", 24)


def test_postgres_has_the_rows_of_a_serial_run_though_a_worker_is_killed(postgres_url, cluster, file, monkeypatch):
    address, processes = cluster
    result = sondecast("backfill", file, "--db", postgres_url, "--scheduler", address)
    assert result.out == "1 file: 24 stored (24 new), 0 rejected\n"
    assert processes["postgres"].wait(5) == -signal.SIGKILL
    batches_of(monkeypatch, 24)
    sondecast("backfill", file, "--db", "serial.db")
    with Database.open(postgres_url) as spread, Database.open("serial.db") as serial:
        assert_same(snapshot(spread), snapshot(serial), ids=False)


def test_parquet_has_the_rows_of_a_serial_run_though_a_worker_is_killed(cluster, file, monkeypatch):
    address, processes = cluster
    result = sondecast("backfill", file, "--parquet", "spread", "--scheduler", address)
    assert result.out == "1 file: 24 stored (24 new), 0 rejected\n"
    assert processes["parquet"].wait(5) == -signal.SIGKILL
    batches_of(monkeypatch, 24)
    sondecast("backfill", file, "--parquet", "serial")
    assert_same(parquet_rows("spread"), parquet_rows("serial"))
