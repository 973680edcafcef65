"""Time `sondecast ingest` beside the usual script, on the same IGRA file and in one run."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from pathlib import Path

import peer

from sondecast.ingest import read
from sondecast.service.cli import main as sondecast

STERLING = Path(__file__).parents[2] / "shared/corpus/igra/USM00072403-data-beg2016.txt.zip"


def best_s(work: Callable[[str], object], repeats: int) -> float:
    """The fastest of several tries, each into a new database."""
    times = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            work(f"{folder}/bench.db")
            times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", default=str(STERLING), help="an IGRA station zip")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    count = len(read(options.file))

    def ours(database: str) -> None:
        with redirect_stdout(None), suppress(SystemExit):
            sondecast(["ingest", options.file, "--db", database])

    def process(*arguments: str) -> Callable[[str], object]:
        return lambda database: subprocess.run([sys.executable, *arguments, database], check=True, capture_output=True)

    contests = {
        "libraries loaded": (lambda database: peer.pipeline(options.file, database), ours),
        "whole process": (
            process(peer.__file__, options.file),
            process("-m", "sondecast.service", "ingest", options.file, "--db"),
        ),
    }
    print(
        f"{count} soundings, best of {options.repeats}, ms a sounding\n{'':18}{'peer':>8}{'sondecast':>11}{'ratio':>7}"
    )
    for name, works in contests.items():
        theirs_s, ours_s = (best_s(work, options.repeats) for work in works)
        print(f"{name:18}{1000 * theirs_s / count:8.2f}{1000 * ours_s / count:11.2f}{theirs_s / ours_s:7.1f}")


if __name__ == "__main__":
    main()
