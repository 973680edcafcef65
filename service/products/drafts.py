"""Sets of files that are written out of sight, and put in place only when all are safely on disk."""

import os
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

_FOLDER = ".drafts"
_UNFINISHED = "unfinished"


def stage(out: Path, label: str, files: Mapping[str, bytes]) -> None:
    """Write a set. It bears its label only once it is whole."""
    folder = out / _FOLDER / _UNFINISHED
    try:
        folder.mkdir(parents=True)
        for name, content in files.items():
            with (folder / name).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        _sync(folder)
        folder.rename(folder.with_name(label))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            folder.parent.rmdir()
        raise
    _sync(folder.parent)
    _sync(out)


def commit_staged(out: Path, stands: Callable[[str], bool]) -> list[Path]:
    """Put in place each whole set whose label `stands`, and discard the rest."""
    drafts = out / _FOLDER
    if not drafts.is_dir():
        return []
    placed = []
    for folder in sorted(filter(Path.is_dir, drafts.iterdir())):
        if folder.name != _UNFINISHED and stands(folder.name):
            placed += [file.replace(out / file.name) for file in sorted(folder.iterdir())]
            _sync(out)
    shutil.rmtree(drafts)
    return placed


def _sync(folder: Path) -> None:
    """Make a folder's names outlast a power cut. Windows and some network file systems offer no way to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
