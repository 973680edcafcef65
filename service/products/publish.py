"""A cycle's products on disk: every revision under its number, and the newest under the dated name and `latest`.

A revision is drafted, then recorded in the database, then put in place. The record is what counts: after a crash, the
next call finishes a draft that has one and discards a draft that has none.
"""

import hashlib
import os
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from sondecast.db import revisions, state
from sondecast.db.database import Database, snapshot, try_lock
from sondecast.db.revisions import Revision
from sondecast.db.schema import naive_utc
from sondecast.service.errors import UserError
from sondecast.service.formatting import printable
from sondecast.service.pipeline.schedule import is_main, listed_stations, missing_of, observes
from sondecast.service.products.briefing import build_briefing
from sondecast.service.products.formats import FORMATS, Product, stem
from sondecast.service.settings import Settings

# Sets of files that are written out of sight, and put in place only when all are safely on disk.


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


# What a cycle's products would show, in brief: enough to tell whether they are up to date.


_WITHOUT_MESSAGE = {"failed": "failed", "partial": "incomplete"}


@dataclass(frozen=True)
class ProductInputs:
    stations: int
    observed: bool
    tried: bool
    shortest_lead_h: float
    missing: list[str]
    note: str
    digest: str


def summarise_inputs(database: Database, settings: Settings, cycle: datetime, listed: set[str]) -> ProductInputs:
    soundings, runs = revisions.shown_soundings(database, cycle), revisions.last_runs(database, cycle)
    observed = any(row.model is None for row in soundings)
    # Nobody has looked for observations yet at a time that only a model's lead has reached.
    looked_for = observed or not soundings or any(run.source != "folder" for run in runs)
    missing = missing_of(database, settings, cycle, listed) if looked_for else []
    reasons = [
        f"{run.source}: {run.message or _WITHOUT_MESSAGE.get(run.status, 'no data')}"
        for run in runs
        if not soundings or (missing and run.status != "complete")
    ]
    note = printable("; ".join(reasons))
    return ProductInputs(
        stations=len({row.station_id for row in soundings}),
        observed=observed,
        tried=bool(runs),
        shortest_lead_h=min((row.lead_h or 0 for row in soundings), default=0),
        missing=missing,
        note=note,
        digest=hashlib.sha256(ascii((list(map(tuple, soundings)), missing, note)).encode()).hexdigest(),
    )


_LATEST = "latest"
_PATIENCE_S = 300
_CYCLE_H = 6
# A sounding belongs to the nearest cycle, which may lie this far ahead.
_EARLY = timedelta(hours=_CYCLE_H / 2)


def publish(database: Database, settings: Settings, cycle: datetime, now: datetime | None = None) -> list[Path]:
    """Bring a cycle's products up to date, and return the files written."""
    return _issue(database, settings, _utc(cycle), now, listed_stations(database, settings))


def publish_all(database: Database, settings: Settings, since: datetime, now: datetime | None = None) -> list[Path]:
    """The same for every cycle from `since` on that has soundings or runs, newest first."""
    listed = listed_stations(database, settings)
    cycles = revisions.cycles_since(database, since)
    return [path for cycle in cycles for path in _issue(database, settings, cycle, now, listed)]


def _issue(
    database: Database, settings: Settings, cycle: datetime, now: datetime | None, listed: set[str]
) -> list[Path]:
    out = settings.out
    try:
        with _turn(database):
            now = _utc(now or datetime.now(UTC))
            written = commit_staged(out, partial(_on_record, database))
            with snapshot(database) as moment:
                contents, last = summarise_inputs(moment, settings, cycle, listed), revisions.find(moment, cycle)
                product = None
                if revision := _due(settings, cycle, now, contents, last):
                    product = Product(revision, build_briefing(moment, cycle))
            if product:
                stage(out, _label(product.revision), _files(out, product))
                if product.revision is not last:
                    revisions.add(database, product.revision)
                written += commit_staged(out, lambda _: True)
            leads = (revision or last) and _may_lead(settings, cycle, now, contents)
            written += _update_latest(database, out, cycle if leads else None, now)
    except OSError as error:
        raise UserError(
            f"{error.filename or out}: cannot write the products: {error.strerror}. "
            "Free some space or mend the folder; the next run writes them."
        ) from None
    return list(dict.fromkeys(written))


@contextmanager
def _turn(database: Database) -> Iterator[None]:
    """One issuer at a time, whatever the cycle, since all share `latest` and the drafts."""
    deadline = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline:
        with try_lock(database, "products") as ours:
            if ours:
                yield
                return
        time.sleep(0.02)
    raise UserError(f"{database}: another process has been writing products for {_PATIENCE_S} s. See if it is stuck.")


def _due(
    settings: Settings, cycle: datetime, now: datetime, contents: ProductInputs, last: Revision | None
) -> Revision | None:
    """The revision to write: a new one, the last one if it has lost files, or none."""
    out, retention = settings.out, settings.retention

    def expired(days: float | None) -> bool:
        return days is not None and (now - cycle) / timedelta(days=1) > days

    if last and last.digest == contents.digest:
        return None if _in_place(out, last) or expired(retention.product_days) else last
    if not contents.stations:
        # Soundings that were deleted for their age did not go missing.
        owed = not expired(retention.days) if last else contents.tried and is_main(settings, cycle)
        if not owed:
            return None
    number = last.number + 1 if last else 1
    # A database restored from a back-up has forgotten revisions that readers have seen.
    while any((out / f"{stem(cycle, number)}.{ending}").exists() for ending in FORMATS):
        number += 1
    return Revision(cycle, number, now, contents.stations, contents.missing, contents.note, contents.digest)


def _in_place(out: Path, revision: Revision) -> bool:
    stems = stem(revision.cycle), stem(revision.cycle, revision.number)
    try:
        return all(len({(out / f"{name}.{ending}").stat().st_size for name in stems}) == 1 for ending in FORMATS)
    except FileNotFoundError:
        return False


def _files(out: Path, product: Product) -> dict[str, bytes]:
    """A numbered file that exists is never written again."""
    cycle, files = product.revision.cycle, {}
    for ending, render in FORMATS.items():
        numbered = f"{stem(cycle, product.revision.number)}.{ending}"
        if (content := _read(out / numbered)) is None:
            content = files[numbered] = render(product).encode()
        files[f"{stem(cycle)}.{ending}"] = content
    return files


def _label(revision: Revision) -> str:
    return f"{revision.cycle:%Y%m%dT%HZ}_{revision.number}_{revision.issued_at:%Y%m%d%H%M%S}_{revision.digest[:16]}"


def _on_record(database: Database, label: str) -> bool:
    try:
        cycle, number, _, _ = label.split("_")
        key = datetime.fromisoformat(cycle), int(number)
    except ValueError:
        return False  # A draft of `latest`, which is made afresh.
    revision = revisions.find(database, *key)
    return revision is not None and _label(revision) == label


def _may_lead(settings: Settings, cycle: datetime, now: datetime, contents: ProductInputs) -> bool:
    """Whether a cycle has been observed or is current, and so may be `latest`."""
    if contents.observed:
        return cycle <= now + _EARLY
    if cycle > now or (observes(settings) and not is_main(settings, cycle)):
        return False
    return contents.shortest_lead_h < _CYCLE_H or now - cycle < timedelta(hours=_CYCLE_H)


def _update_latest(database: Database, out: Path, candidate: datetime | None, now: datetime) -> list[Path]:
    with database.reading() as connection:
        mark = state.get(connection, "products", _LATEST)
    cycle = datetime.fromisoformat(mark) if mark else None
    # A mark from the future was left by a wrong clock, and would hold `latest` still until then.
    if candidate and (cycle is None or cycle < candidate or cycle > now + timedelta(days=1)):
        cycle = candidate
        with database.writing() as connection:
            state.put(connection, "products", _LATEST, cycle.isoformat())
    if not (cycle and (revision := revisions.find(database, cycle))):
        return []
    stale = {}
    for ending in FORMATS:
        content, name = _read(out / f"{stem(cycle, revision.number)}.{ending}"), f"{_LATEST}.{ending}"
        if content is not None and content != _read(out / name):
            stale[name] = content
    if stale:
        stage(out, _LATEST, stale)
    return commit_staged(out, lambda _: True)


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def _utc(moment: datetime) -> datetime:
    return naive_utc(moment).replace(tzinfo=UTC)
