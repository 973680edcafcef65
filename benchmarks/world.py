"""Store one cycle of the world from a WIS2 cache on loopback, and decode the same messages with ecCodes alone.

python benchmarks/world.py MESSAGES.bufr
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch

CYCLE = datetime(2026, 1, 25, 12, tzinfo=UTC)
LEVELS = 6000  # one a second, at 5 m/s up to 30 km
RUN = ("run", "--source", "wis2", "--cycle", CYCLE.isoformat())


@contextmanager
def cache(stations: int) -> Iterator[Path]:
    """Serve a cycle, and point the sources of new processes at it. Yield a file that holds each message once."""
    sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
    from support.made_up import iem_list, igra_list
    from support.replay import IEM_LIST, IGRA_LIST, Replay
    from support.wis2 import Cache, ascent

    path = Path("messages.bufr").resolve()
    path.write_bytes(b"".join(ascent(number, CYCLE, LEVELS) for number in range(stations)))
    with Replay() as replay, patch.dict(os.environ, replay.environment()):
        replay.on(IEM_LIST, iem_list())
        replay.on(IGRA_LIST, igra_list())
        Cache(replay, CYCLE).put_world(stations, LEVELS)
        yield path


def decode(path: str) -> None:
    """Unpack every message and take its values, in the fastest way that ecCodes has."""
    import eccodes

    with Path(path).open("rb") as file:
        while (handle := eccodes.codes_bufr_new_from_file(file)) is not None:
            eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
            eccodes.codes_set(handle, "unpack", 1)
            eccodes.codes_get_double_array(handle, "numericValues")
            eccodes.codes_release(handle)


if __name__ == "__main__":
    decode(sys.argv[1])
