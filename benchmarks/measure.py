"""Time and memory, taken so that a machine whose speed drifts favours nobody."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

import psutil

_SAMPLE_EVERY_S = 0.02


def in_turns(contestants: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each one's median seconds."""
    times = [{name: seconds(work) for name, work in contestants.items()} for _ in range(rounds)]
    return {name: statistics.median(one[name] for one in times) for name in contestants}


def seconds(work: Callable[[], object]) -> float:
    with _empty_folder():
        start = time.perf_counter()
        work()
        return time.perf_counter() - start


def python(*arguments: object) -> str:
    """The output of a new interpreter."""
    done = subprocess.run(_command(arguments), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout


def peak_mb(*arguments: object) -> float:
    """Of a new interpreter and its children together. On Linux, pages that they share count once."""
    peak, quiet = 0, subprocess.DEVNULL
    with _empty_folder(), psutil.Popen(_command(arguments), stdout=quiet, stderr=quiet) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                usages = [one.memory_full_info() for one in (process, *process.children(recursive=True))]
                peak = max(peak, sum(getattr(usage, "pss", usage.rss) for usage in usages))
            time.sleep(_SAMPLE_EVERY_S)
    if process.returncode:
        raise RuntimeError(f"{arguments} failed")
    return peak / 1e6


@contextmanager
def _empty_folder() -> Iterator[None]:
    """So that no run finds the work of another."""
    with tempfile.TemporaryDirectory(dir=Path.cwd()) as folder, chdir(folder):
        yield


def _command(arguments: tuple[object, ...]) -> list[str]:
    return [sys.executable, *map(str, arguments)]


def run_script(work: Callable[[str], object]) -> None:
    """Call `work` with the script's last argument. With `--time`, call it again and print the seconds that took."""
    work(sys.argv[-1])
    if "--time" in sys.argv:
        start = time.perf_counter()
        work(sys.argv[-1])
        print(time.perf_counter() - start)
