"""Time sondecast beside the usual script and the drivers' floor, all in one run. TEST_POSTGRES_URL adds PostgreSQL."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

import sample

PARTS = ("stages", "start", "workers", "history")
SONDECAST = ("-m", "sondecast.service")
# A child's peak memory starts from its parent's, so a small process in between does the measuring.
_MEASURE = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run([sys.executable, *sys.argv[1:]], capture_output=True, text=True)
seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
sys.exit(done.stderr) if done.returncode else print(json.dumps([seconds, peak, done.stdout]))
"""


class Process(NamedTuple):
    seconds: float
    peak_mb: float
    output: str


def process(*arguments: object, repeats: int = 1, into: str | None = None) -> Process:
    """The fastest of some runs. `into` is the flag that takes a new database or folder each time."""
    runs = []
    for _ in range(repeats):
        target = [] if into is None else [*filter(None, [into]), uuid4().hex]
        command = [sys.executable, "-c", _MEASURE, *map(str, arguments), *target]
        runs.append(Process(*json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)))
    return min(runs)


def row(what: str, theirs: float, ours: float, unit: str, aim: str = "") -> None:
    print(f"| {what} | {theirs:.3g} {unit} | {ours:.3g} {unit} | {theirs / ours:.2f} | {aim} |", flush=True)


def stage_by_stage(source: Path, folder: Path, server: str | None) -> None:
    import stages

    whole = {}
    for copies in (1, 10):
        path = sample.repeated(source, copies, folder)
        count = sum(map(len, stages.raw_batches(path)))
        peer = process(Path(__file__).with_name("peer.py"), path, into="")
        theirs, ours = json.loads(peer.output), stages.measure(path, folder, server, repeats=3)
        whole[copies] = process(*SONDECAST, "ingest", path, into="--db", repeats=3)
        parquet = process(*SONDECAST, "backfill", path, into="--parquet", repeats=3)
        contests = [
            ("The peer, against `ingest` into SQLite; whole processes", peer.seconds, whole[copies].seconds, 7),
            ("The peer, against `backfill --parquet`; whole processes", peer.seconds, parquet.seconds, 10),
            ("siphon, against our parser", theirs["parse"], ours["parse"], 15),
            ("The MetPy loop, against `analyze`", theirs["compute"], ours["analyze"], 20),
            ("The same with quality control", theirs["compute"], ours["analyze"] + ours["screen"], 0),
            ("`to_sql`, against storing in SQLite", theirs["store"], ours["store SQLite"], 0),
        ]
        for kind in ("SQLite", "PostgreSQL") if server else ("SQLite",):
            contests.append(
                (f"The floor, against storing in {kind}", ours[f"floor {kind}"], ours[f"store {kind}"], 0.5)
            )
        print(f"| **{count:,} soundings, each** | | | | |")
        for what, other_s, our_s, aim in contests:
            row(what, 1000 * other_s / count, 1000 * our_s / count, "ms", f"≥ {aim}" if aim and copies > 1 else "")
    print("| **Other measures** | | | | |")
    row("`ingest` time: ten times the input, against once", whole[10].seconds, whole[1].seconds, "s", "≤ 11")
    row("`ingest` peak memory, likewise", whole[10].peak_mb, whole[1].peak_mb, "MB", "≤ 1.5")


def start_up(source: Path, folder: Path, server: str | None) -> None:
    one = process(*SONDECAST, "analyze", sample.first_sounding(source, folder), repeats=5)
    metpy = process("-c", "import metpy.calc", repeats=5)
    row("`import metpy.calc`, against `sondecast analyze` of one sounding", metpy.seconds, one.seconds, "s", "≥ 1.33")


def workers(source: Path, folder: Path, server: str | None) -> None:
    path = sample.repeated(source, 100, folder)
    one, two = (process(*SONDECAST, "backfill", path, "--workers", count, into="--parquet") for count in (1, 2))
    row("100 times the input to Parquet: one worker, against two", one.seconds, two.seconds, "s", "≥ 1.6")


def lookups(source: Path, folder: Path, server: str | None) -> None:
    import history

    for kind, (small_s, large_s) in history.lookup_ratio(folder, server).items():
        row(
            f"A station-month in {kind}: 100,000 soundings, against 10,000", 1000 * large_s, 1000 * small_s, "ms", "≤ 2"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, default=sample.STERLING, help="an IGRA zip of one leap year or less")
    parser.add_argument("--only", choices=PARTS, action="append", help="a part to run; all by default")
    options = parser.parse_args()
    source = options.file.resolve()
    if not source.is_file():
        parser.error(f"{source} is missing: give an IGRA station zip with --file")
    print("| Contest | A | B | A ÷ B | Aim |\n| --- | --- | --- | --- | --- |")
    for name, part in zip(PARTS, (stage_by_stage, start_up, workers, lookups), strict=True):
        if name in (options.only or PARTS):
            with tempfile.TemporaryDirectory() as folder:
                os.chdir(folder)
                part(source, Path(folder), os.environ.get("TEST_POSTGRES_URL"))


if __name__ == "__main__":
    main()
