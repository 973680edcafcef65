"""Record on disk what is being read, so that no input can take the service down again and again.

A process leaves a note for each input while it reads it. The next process finds the notes of one that died. An input
is refused from then on if the thread that read it crashed, or if two processes died while reading it, as they do when
it uses up the memory. One kill or a clean stop proves nothing about an input.

The notes are files and not rows of the database, because Python can report a crash only to a file.
"""

import faulthandler
import hashlib
import logging
import shutil
import threading
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sondecast.ingest.errors import ReadError

log = logging.getLogger(__name__)

_MOST_DEATHS = 2

_own_folder: Path | None = None  # holds this process's notes while it is recording


class FatalInput(ReadError):
    """The input is not read, because an earlier process died of it."""


@contextmanager
def recording(folder: Path) -> Iterator[None]:
    """Judge the notes that dead processes left in the folder, and keep this process's own during the block."""
    from filelock import FileLock, Timeout

    global _own_folder
    own = folder / f"process-{uuid.uuid4().hex}"
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for other in folder.glob("process-*/"):
                with suppress(Timeout), FileLock(other.with_suffix(".lock"), timeout=0):
                    _judge(other)
                    _remove(other)
            stack.enter_context(FileLock(own.with_suffix(".lock")))
            own.mkdir()
            stack.callback(_remove, own)
            faulthandler.enable(stack.enter_context((own / "crash").open("w")))
            stack.callback(faulthandler.disable)
            _own_folder = own
        except OSError as error:
            log.warning("inputs that crash the service cannot be recorded in %s (%s)", folder, error.strerror)
        stack.callback(stopping)
        yield


def stopping() -> None:
    """Withdraw the notes, because the process was told to stop and may exit in the middle of an input."""
    global _own_folder
    own, _own_folder = _own_folder, None
    with suppress(OSError):
        for note in own.glob("*.reading") if own else ():
            note.unlink(missing_ok=True)


@contextmanager
def reading(name: str, *content: bytes) -> Iterator[None]:
    """Note that the block reads this input, or raise `FatalInput`. `content` tells its versions apart."""
    own = _own_folder
    if own is None:
        yield
        return
    key = hashlib.sha256(ascii((name, [(len(part), zlib.crc32(part)) for part in content])).encode()).hexdigest()[:32]
    deaths, note = own.with_name(f"{key}.deaths"), own / f"{key}.{threading.get_ident():016x}.reading"
    if _count(deaths) >= _MOST_DEATHS:
        raise FatalInput(
            f"{name}: is refused, because the service died while reading it. To try again, delete {deaths}."
        )
    with suppress(OSError):  # A full disk must not stop the reading.
        note.write_text(name, errors="replace")
    try:
        yield
    finally:
        with suppress(OSError):
            note.unlink()
            deaths.unlink(missing_ok=True)


def _judge(process: Path) -> None:
    """Count a death against each input that a dead process was reading."""
    crash = process / "crash"
    report = crash.read_text(errors="replace") if crash.exists() else ""
    if report:
        log.error("the service crashed when it last ran: %s", report.partition("\n")[0])
    for note in process.glob("*.reading"):
        key, thread, _ = note.name.split(".")
        deaths = process.with_name(f"{key}.deaths")
        count = _MOST_DEATHS if f"Current thread 0x{thread}" in report else _count(deaths) + 1
        deaths.write_text(str(count))
        outcome = "It is refused from now on" if count >= _MOST_DEATHS else "It is tried once more"
        log.warning("the service died while reading %s. %s", note.read_text(errors="replace"), outcome)


def _count(deaths: Path) -> int:
    try:
        return int(deaths.read_text())
    except (OSError, ValueError):
        return 0


def _remove(process: Path) -> None:
    shutil.rmtree(process, ignore_errors=True)
    with suppress(OSError):
        process.with_suffix(".lock").unlink()
