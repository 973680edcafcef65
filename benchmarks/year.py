"""A year of `serve`'s duties on an injected clock, in a zone with daylight saving, against a loopback provider."""

import argparse
import gc
import logging
import os
import sys
import tempfile
import time
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sondecast.db import Database
from sondecast.db.queries import read_view
from sondecast.service.pipeline.fetch import CycleFetcher
from sondecast.service.scheduler.jobs import Jobs
from sondecast.service.settings import load

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.made_up import iem_list, iem_reply, igra_list
from support.replay import IEM_LIST, IEM_SOUNDINGS, IGRA_LIST, Replay

START = datetime(2026, 1, 1, tzinfo=UTC)
STEP = timedelta(hours=5)


def usage() -> tuple[float, int]:
    """Resident megabytes and open files, as Linux reports them."""
    gc.collect()
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6, len(list(Path("/proc/self/fd").iterdir()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--db", default="year.db", help="an empty database")
    options = parser.parse_args()
    cycles = [START + number * timedelta(hours=12) for number in range(2 * options.days)]
    os.environ["TZ"] = "America/Chicago"
    time.tzset()
    with tempfile.TemporaryDirectory() as folder, Replay() as replay:
        os.chdir(folder)
        os.environ.update(replay.environment())
        replay.on(IEM_LIST, iem_list())
        replay.on(IGRA_LIST, igra_list())
        replay.on(IEM_SOUNDINGS, iem_reply(START))  # no data before the year begins
        for cycle in cycles:
            replay.on(IEM_SOUNDINGS, iem_reply(cycle, "KAAA", "KBBB"), ts=f"{cycle:%Y%m%d%H%M}")
        # With no polling for late soundings, any second request for a cycle is a fault.
        settings = load(sources={"iem": {"cutoff_min": 0}}, schedule={"special_hours": []})
        logging.getLogger("sondecast").setLevel(logging.ERROR)
        now = START
        with Database.open(options.db) as database:
            duties = Jobs(CycleFetcher(database, settings, lambda: now.astimezone())).all
            print("day     MB  open files")
            while (now := now + STEP) < cycles[-1] + 2 * STEP:
                for duty in duties.values():
                    duty()
                if (now - START) % timedelta(days=30) == timedelta(0):
                    print("{:3} {:6.0f} {:6}".format((now - START).days, *usage()), flush=True)
            stored = set(read_view(database, "soundings")["cycle"])
        asked = Counter(seen.query["ts"] for seen in replay.requests(IEM_SOUNDINGS))
        missed = [c for c in cycles if c not in stored or not Path(f"products/guidance-{c:%Y%m%dT%HZ}.txt").exists()]
        twice = [cycle for cycle in cycles if asked[f"{cycle:%Y%m%d%H%M}"] > 1]
    print(f"{len(cycles)} cycles: {len(missed)} missed, {len(twice)} fetched twice")
    sys.exit(bool(missed or twice))


if __name__ == "__main__":
    main()
