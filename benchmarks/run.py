"""Time sondecast beside the usual script and the drivers' floor, all in one run. TEST_POSTGRES_URL adds PostgreSQL."""

import argparse
import json
import os
import tempfile
import time
from contextlib import chdir
from functools import partial
from pathlib import Path

import archive
import grid
import history
import route
import sample
import scratch
import stages
import world
from measure import in_turns, peak_mb, python

SONDECAST = ("-m", "sondecast.service")
PEER = Path(__file__).resolve().with_name("peer.py")
WHOLE_ARCHIVE = 50_000_000

sondecast = partial(python, *SONDECAST)


def heading(title: str) -> None:
    print(f"\n| {title} | A | B | A ÷ B | Aim |\n| --- | --- | --- | --- | --- |", flush=True)


def row(what: str, a: float, b: float, unit: str, *, least: float = 0, most: float = 0) -> None:
    aim = f"≥ {least:g}" if least else f"≤ {most:g}" if most else ""
    missed = ", **missed**" if a / b < least or 0 < most < a / b else ""
    print(f"| {what} | {a:.3g} {unit} | {b:.3g} {unit} | {a / b:.3g} | {aim}{missed} |", flush=True)


def against_the_peer(source: Path, server: str | None) -> None:
    for copies in (1, 10):
        path, count = sample.repeated(source, copies), copies * sample.count(source)
        heading(f"{count:,} soundings, each")
        start = time.perf_counter()
        peer = json.loads(python(PEER, path, f"peer-{copies}.db")) | {"whole": time.perf_counter() - start}
        commands = {"ingest": ("ingest", path), "parquet": ("backfill", path, "--parquet", "archive")}
        ours = in_turns({name: partial(sondecast, *call) for name, call in commands.items()}, 3)
        ours |= stages.computing(path, 3)
        stored = {kind: stages.storing(path, address) for kind, address in scratch.kinds(server).items()}

        def each(what: str, a_s: float, b_s: float, count: int = count, aims: bool = copies > 1, **aim: float) -> None:
            row(what, 1000 * a_s / count, 1000 * b_s / count, "ms", **aim if aims else {})

        each("The peer, against `ingest` into SQLite; whole processes", peer["whole"], ours["ingest"], least=7)
        each("The peer, against `backfill --parquet`; whole processes", peer["whole"], ours["parquet"], least=10)
        each("siphon, against our parser", peer["parse"], ours["parse"], least=15)
        each("siphon, against `read`, which adds quality control", peer["parse"], ours["read"])
        each("The MetPy loop, against all of `analyze`", peer["compute"], ours["analyze"], least=20)
        each("Storing in SQLite, against `to_sql` of the peer's one table", stored["SQLite"][0], peer["store"])
        for kind, (ours_s, floor_s) in stored.items():
            each(f"Storing in {kind}, against the floor", ours_s, floor_s, most=2)


def start_up(source: Path, server: str | None) -> None:
    heading("One sounding")
    ours = partial(sondecast, "analyze", sample.first_sounding(source))
    taken = in_turns({"ours": ours, "metpy": partial(python, "-c", "import metpy.calc")}, 9)
    row("`sondecast analyze`, against `import metpy.calc`", taken["ours"], taken["metpy"], "s", most=0.75)


def growth(source: Path, server: str | None) -> None:
    heading("Ten times the input, against once")
    paths = {"large": sample.repeated(source, 10), "small": sample.repeated(source, 1)}
    for name in ("ingest", "backfill --parquet DIR", "backfill --parquet DIR --workers 2"):
        command, *flags = name.split()
        calls = {size: (*SONDECAST, command, path, *flags) for size, path in paths.items()}
        taken = in_turns({size: partial(python, *call) for size, call in calls.items()}, 1)
        row(f"Time of `{name}`", taken["large"], taken["small"], "s", most=11)
        row(f"Peak memory of `{name}`", peak_mb(*calls["large"]), peak_mb(*calls["small"]), "MB", most=1.5)


def workers(source: Path, server: str | None) -> None:
    heading("One worker to Parquet, against two")
    for copies in (10, 100):
        backfill = partial(sondecast, "backfill", sample.repeated(source, copies), "--parquet", "archive", "--workers")
        taken = in_turns({count: partial(backfill, count) for count in "12"}, 3)
        row(f"{copies * sample.count(source):,} soundings", taken["1"], taken["2"], "s", least=1.6)


def lookups(source: Path, server: str | None) -> None:
    heading(f"A station-month at {history.SIZES[1]:,} soundings, against {history.SIZES[0]:,}")
    for kind, address in scratch.kinds(server).items():
        small_s, large_s = history.lookups_s(source, address)
        row(kind, 1000 * large_s, 1000 * small_s, "ms", most=2)


def routes(source: Path, server: str | None) -> None:
    heading("A route from a global 0.25° run, against the demo's")
    for what, taken in route.timings_s().items():
        row(what, taken["fine"], taken["demo"], "s", most=2)


def whole_archive(source: Path, server: str | None) -> None:
    print(f"\n| Store | A sounding | {WHOLE_ARCHIVE:,} soundings |\n| --- | --- | --- |")
    count = 10 * sample.count(source)
    for kind, taken_s, size in archive.costs(sample.repeated(source, 10), server):
        each = f"{1000 * taken_s / count:.2g} ms, {size / count / 1000:.0f} kB"
        whole = f"{WHOLE_ARCHIVE * taken_s / count / 3600:.0f} h, {WHOLE_ARCHIVE * size / count / 1e12:.1f} TB"
        print(f"| {kind} | {each} | {whole} |", flush=True)


def model_grid(source: Path, server: str | None) -> None:
    heading("One hour of a global 0.25° grid")
    ours, peer = (PEER.with_name(name) for name in ("grid.py", "grid_peer.py"))
    hour = grid.interpolated()
    one, four = grid.write(hour, 1), grid.write(hour, 4)
    taken = in_turns({"peer": partial(python, peer, one), "ours": partial(python, ours, one)}, 1)
    row("MetPy and xarray, against sondecast; file to EDR, whole processes", *taken.values(), "s", least=5)
    warm = {name: float(python(script, "--time", one)) for name, script in (("peer", peer), ("ours", ours))}
    row("The same in a running process, which has its libraries loaded", *warm.values(), "s", least=5)
    one_mb = peak_mb(ours, one)
    row("Peak memory of sondecast, against its limit", one_mb, 1500, "MB", most=1)
    row("Peak memory of MetPy and xarray, against sondecast", peak_mb(peer, one), one_mb, "MB")
    row("Peak memory for four leads, against one", peak_mb(ours, four), one_mb, "MB", most=1.25)


def world_cycle(source: Path, server: str | None, stations: int = 800) -> None:
    heading(f"A cycle of {stations} stations from `wis2`, with a level each second")
    with world.cache(stations) as messages:

        def store() -> None:
            if f"complete, {stations} stored" not in (output := sondecast(*world.RUN)):
                raise RuntimeError(f"the cycle was not stored whole: {output}")

        taken = in_turns({"ours": store, "eccodes": partial(python, world.__file__, messages)}, 1)
        row("`run`, against decoding by ecCodes alone; whole processes", *taken.values(), "s", most=2)
        row("Peak memory of `run`, against its limit", peak_mb(*SONDECAST, *world.RUN), 1000, "MB", most=1)


PARTS = {
    "peer": against_the_peer,
    "start": start_up,
    "growth": growth,
    "workers": workers,
    "history": lookups,
    "route": routes,
    "archive": whole_archive,
    "grid": model_grid,
    "world": world_cycle,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, default=sample.STERLING, help="an IGRA zip of one year or less")
    parser.add_argument("--only", choices=PARTS, action="append", help="a part to run; all by default")
    parser.add_argument("--stations", type=int, default=800, help="the size of the cycle in the part `world`")
    options = parser.parse_args()
    parts = PARTS | {"world": partial(world_cycle, stations=options.stations)}
    source = options.file.resolve()
    if not source.is_file():
        parser.error(f"{source} is missing: give an IGRA station zip with --file")
    for name in options.only or PARTS:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            parts[name](source, os.environ.get("TEST_POSTGRES_URL"))


if __name__ == "__main__":
    main()
