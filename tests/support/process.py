"""The real `sondecast` process."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4


def wait_for(condition, seconds=60):
    """The first true value of the condition."""
    deadline = time.monotonic() + seconds
    while True:
        start = time.thread_time()
        if found := condition():
            return found
        assert time.monotonic() < deadline, "the condition never came true"
        # A costly condition is tried less often, so that it leaves the processor to the process that it waits for.
        time.sleep(min(0.03 + 8 * (time.thread_time() - start), 0.3))


@contextmanager
def started(*arguments, preexec_fn=None, **settings):
    """A process that is killed at the end. `schedule__tick_s=1` is a setting; `process.log()` is its output."""
    variables = {f"SONDECAST_{name.upper()}": str(value) for name, value in settings.items()}
    log = Path(f"{uuid4().hex}.log")
    with log.open("w") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "sondecast.service", *map(str, arguments)],
            env=os.environ | variables,
            stdout=output,
            stderr=output,
            preexec_fn=preexec_fn,
        )
    process.log = log.read_text
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        print(process.log())


def serving(db, **settings):
    """`serve`, looking often, and owing only the latest main cycle unless told otherwise."""
    quick = {"schedule__tick_s": 0.2, "schedule__catch_up_days": 0, "schedule__special_hours": "[]"}
    return started("serve", "--db", db, **quick | settings)
