"""Write a cycle's product files, so that a crash never leaves a partial revision.

Each revision is kept under its number. The newest also has the cycle's name and, for the current cycle, the name
`latest`. These are hard links where the file system allows. No file is ever written in place: a name is only moved to
another file, so a new revision cannot alter an earlier one.

The files are first staged in a hidden folder, then the revision is recorded in the database, and then the files are
moved into place. After a crash, the next call moves staged files if their revision was recorded, and deletes them if it
was not.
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
from sondecast.db.schema import latest_possible, naive_utc
from sondecast.models.cycles import CYCLE
from sondecast.service.errors import UserError
from sondecast.service.formatting import printable
from sondecast.service.pipeline.schedule import is_main, listed_stations, missing_of, observes
from sondecast.service.pipeline.sources import gives_only_fields
from sondecast.service.products.briefing import build_briefing
from sondecast.service.products.formats import FORMATS, Product, stem
from sondecast.service.settings import Settings

_LATEST = "latest"
_STAGING = ".drafts"
_UNFINISHED = "unfinished"
_TIMEOUT_S = 300
_DEFAULT_REASONS = {"failed": "failed", "partial": "incomplete"}


@dataclass(frozen=True)
class ProductInputs:
    """A summary of the data behind a cycle's products. If its `digest` changes, the products are out of date."""

    stations: int
    observed: bool
    fetch_attempted: bool
    shortest_lead_h: float
    missing: list[str]
    note: str
    digest: str


def publish(database: Database, settings: Settings, cycle: datetime, now: datetime | None = None) -> list[Path]:
    """Bring a cycle's products up to date, and return the files written."""
    return _publish_cycle(database, settings, _utc(cycle), now, listed_stations(database, settings))


def publish_all(database: Database, settings: Settings, since: datetime, now: datetime | None = None) -> list[Path]:
    """Publish every cycle from `since` onwards that has soundings or runs, newest first."""
    listed = listed_stations(database, settings)
    cycles = revisions.cycles_since(database, since)
    return [path for cycle in cycles for path in _publish_cycle(database, settings, cycle, now, listed)]


def summarise_inputs(database: Database, settings: Settings, cycle: datetime, listed: set[str]) -> ProductInputs:
    """Summarise a cycle's soundings, and say which expected stations are missing and why."""
    soundings = revisions.shown_soundings(database, cycle)
    # A run that fetches only fields owes no sounding, so it must not cause a bulletin that says they are missing.
    runs = [run for run in revisions.last_runs(database, cycle) if not gives_only_fields(settings, run.source)]
    observed = any(row.model is None for row in soundings)
    # If only a model forecast covers this cycle so far, no observation is missing yet.
    observations_expected = observed or not soundings or any(run.source != "folder" for run in runs)
    missing = missing_of(database, settings, cycle, listed) if observations_expected else []
    reasons = [
        f"{run.source}: {run.message or _DEFAULT_REASONS.get(run.status, 'no data')}"
        for run in runs
        if not soundings or (missing and run.status != "complete")
    ]
    note = printable("; ".join(reasons))
    content: tuple[object, ...] = (list(map(tuple, soundings)), missing, note)
    if choices := settings.products.model_dump(exclude_defaults=True):
        content += (choices,)
    return ProductInputs(
        stations=len({row.station_id for row in soundings}),
        observed=observed,
        fetch_attempted=bool(runs),
        shortest_lead_h=min((row.lead_h or 0 for row in soundings), default=0),
        missing=missing,
        note=note,
        digest=hashlib.sha256(ascii(content).encode()).hexdigest(),
    )


def _publish_cycle(
    database: Database, settings: Settings, cycle: datetime, now: datetime | None, listed: set[str]
) -> list[Path]:
    out = settings.out
    try:
        with publishing_lock(database, "products"):
            now = _utc(now or datetime.now(UTC))
            written = commit_staged(out, partial(_is_recorded, database))
            with snapshot(database) as view:
                inputs, last = summarise_inputs(view, settings, cycle, listed), revisions.find(view, cycle)
                product = None
                revision = _revision_to_write(settings, cycle, now, inputs, last)
                if revision:
                    aircraft, airports = settings.products.chosen_aircraft(), settings.products.airports
                    product = Product(revision, build_briefing(view, cycle, aircraft=aircraft, airports=airports))
            if product:
                stage(out, _label(product.revision), _render_files(out, product))
                if product.revision is not last:
                    revisions.add(database, product.revision)
                written += commit_staged(out, lambda _: True)
            is_candidate = (revision or last) and _may_be_latest(settings, cycle, now, inputs)
            written += _update_latest(database, out, cycle if is_candidate else None, now)
    except OSError as error:
        raise UserError(
            f"{error.filename or out}: cannot write the products: {error.strerror}. "
            "Free some space or fix the folder's permissions. The next run will write them."
        ) from None
    return list(dict.fromkeys(written))


@contextmanager
def publishing_lock(database: Database, job: str) -> Iterator[None]:
    """Wait until no other process does this job. All its products share `latest` and the staging folder."""
    deadline = time.monotonic() + _TIMEOUT_S
    while time.monotonic() < deadline:
        with try_lock(database, job) as acquired:
            if acquired:
                yield
                return
        time.sleep(0.02)
    raise UserError(f"{database}: another process has been writing {job} for {_TIMEOUT_S} s. Check if it is stuck.")


def _revision_to_write(
    settings: Settings, cycle: datetime, now: datetime, inputs: ProductInputs, last: Revision | None
) -> Revision | None:
    """Return a new revision if the inputs changed, the last one if it has lost files, and otherwise None."""
    out, retention = settings.out, settings.retention

    def expired(days: float | None) -> bool:
        return days is not None and (now - cycle) / timedelta(days=1) > days

    if last and last.digest == inputs.digest:
        return None if _files_exist(out, last) or expired(retention.product_days) else last
    if not inputs.stations:
        # Soundings that were deleted because of their age must not be reported as missing.
        due = not expired(retention.days) if last else inputs.fetch_attempted and is_main(settings, cycle)
        if not due:
            return None
    number = last.number + 1 if last else 1
    # A database restored from a backup may lack revisions that were already published. Do not reuse their numbers.
    while any((out / f"{stem(cycle, number)}.{ending}").exists() for ending in FORMATS):
        number += 1
    return Revision(cycle, number, now, inputs.stations, inputs.missing, inputs.note, inputs.digest)


def _files_exist(out: Path, revision: Revision) -> bool:
    stems = stem(revision.cycle), stem(revision.cycle, revision.number)
    try:
        return all(len({(out / f"{name}.{ending}").stat().st_size for name in stems}) == 1 for ending in FORMATS)
    except FileNotFoundError:
        return False


def _render_files(out: Path, product: Product) -> dict[str, bytes | Path]:
    """Return the files to stage, by name. An existing numbered file is never rewritten, only linked."""
    cycle = product.revision.cycle
    files: dict[str, bytes | Path] = {}
    for ending, render in FORMATS.items():
        numbered = f"{stem(cycle, product.revision.number)}.{ending}"
        original = (out / numbered).absolute()
        if not original.exists():
            files[numbered], original = render(product).encode(), Path(numbered)
        files[f"{stem(cycle)}.{ending}"] = original
    return files


def _label(revision: Revision) -> str:
    return f"{revision.cycle:%Y%m%dT%HZ}_{revision.number}_{revision.issued_at:%Y%m%d%H%M%S}_{revision.digest[:16]}"


def _is_recorded(database: Database, label: str) -> bool:
    """Return whether the database holds the revision that a staged folder is named after."""
    try:
        cycle, number, _, _ = label.split("_")
        key = datetime.fromisoformat(cycle), int(number)
    except ValueError:
        return False  # These are staged files of `latest`, which are simply written again.
    revision = revisions.find(database, *key)
    return revision is not None and _label(revision) == label


def _may_be_latest(settings: Settings, cycle: datetime, now: datetime, inputs: ProductInputs) -> bool:
    """Return whether a cycle may be published as `latest`, because it has observations or is current."""
    if inputs.observed:
        return cycle <= latest_possible(now)
    if cycle > now or (observes(settings) and not is_main(settings, cycle)):
        return False
    return timedelta(hours=inputs.shortest_lead_h) < CYCLE or now - cycle < CYCLE


def _update_latest(database: Database, out: Path, candidate: datetime | None, now: datetime) -> list[Path]:
    """Advance `latest` to the candidate cycle if that is newer, and rewrite any of its files that are out of date."""
    with database.reading() as connection:
        stored = state.get(connection, "products", _LATEST)
    cycle = datetime.fromisoformat(stored) if stored else None
    # A stored cycle in the future comes from a wrong clock. It must not stop `latest` from being updated.
    if candidate and (cycle is None or cycle < candidate or cycle > latest_possible(now)):
        cycle = candidate
        with database.writing() as connection:
            state.put(connection, "products", _LATEST, cycle.isoformat())
    revision = revisions.find(database, cycle) if cycle else None
    if not revision:
        return []
    stale = {}
    for ending in FORMATS:
        numbered, name = out / f"{stem(revision.cycle, revision.number)}.{ending}", f"{_LATEST}.{ending}"
        if numbered.exists() and numbered.read_bytes() != _read(out / name):
            stale[name] = numbered.absolute()
    if stale:
        stage(out, _LATEST, stale)
    return commit_staged(out, lambda _: True)


def stage(out: Path, label: str, files: Mapping[str, bytes | Path]) -> None:
    """Write files to the staging folder. Their folder is renamed to `label` only when all are safely on disk.

    A path in place of content names the file to link to. A relative path is an earlier one of these files.
    """
    folder = out / _STAGING / _UNFINISHED
    try:
        folder.mkdir(parents=True)
        for name, content in files.items():
            if isinstance(content, Path):
                _link_or_copy(folder / content, folder / name)
            else:
                _write(folder / name, content)
        _sync(folder)
        folder.rename(folder.with_name(label))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            folder.parent.rmdir()
        raise
    _sync(folder.parent)
    _sync(out)


def _link_or_copy(original: Path, path: Path) -> None:
    try:
        os.link(original, path)
    except OSError:  # FAT and many network drives have no hard links.
        _write(path, original.read_bytes())


def _write(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def commit_staged(out: Path, should_commit: Callable[[str], bool]) -> list[Path]:
    """Move into place each complete set of staged files whose label `should_commit` accepts. Delete the others."""
    staging = out / _STAGING
    if not staging.is_dir():
        return []
    placed = []
    for folder in sorted(filter(Path.is_dir, staging.iterdir())):
        if folder.name != _UNFINISHED and should_commit(folder.name):
            placed += [file.replace(out / file.name) for file in sorted(folder.iterdir())]
            _sync(out)
    shutil.rmtree(staging)
    return placed


def _sync(folder: Path) -> None:
    """Flush a folder's entries to disk. Errors are ignored, as Windows and some network drives cannot do this."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def _utc(moment: datetime) -> datetime:
    return naive_utc(moment).replace(tzinfo=UTC)
