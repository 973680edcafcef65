"""Observations of the whole world within hours, from the bucket of a WMO WIS2 global cache.

A country publishes under its own topic, or on the older GTS, which two gateways copy into WIS2. Each of the three has
launches that the others lack. A file's name does not tell its station, so a cycle is all the files of its time.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from sondecast.ingest import attempts
from sondecast.ingest.errors import NoSoundings, ReadError
from sondecast.ingest.reading import raw_batches
from sondecast.ingest.sources.base import MAX_FAILURES_IN_A_ROW, Download, FetchResult, Query, Source
from sondecast.ingest.sources.bucket import BucketFile, list_files, list_folders
from sondecast.ingest.sources.replies import NoData, SourceError
from sondecast.ingest.sources.settings import BaseUrl, Cutoff, DueAfter, Interval, SourceSettings
from sondecast.models.cycles import HALF_CYCLE
from sondecast.models.science import split_list
from sondecast.models.soundings import Soundings

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client

_HEADING = re.compile(r"(?:^|_)A_(?P<heading>[A-Z]{4}\d\d[A-Z]{4}(?P<day>\d\d)(?P<hour>\d\d)\d\d(?:[A-Z]{3})?)")
_STAMP = re.compile(r"_C_[A-Z]{4}_(\d{14})")
_NIL = re.compile(rb"[^\x00]{0,200}\bNIL\b[^\x00]{0,20}")
_LATEST_ARRIVAL = timedelta(hours=12)  # after a cycle, for a file whose name has no heading
_NO_FILES = "the cache lists no file of this cycle, and keeps files for only one to three days"

Names = Annotated[list[str], BeforeValidator(split_list)]
Folder = Annotated[str, AfterValidator(lambda path: f"{path.strip('/')}/".lstrip("/"))]


class Wis2Settings(SourceSettings):
    base_url: BaseUrl = "https://wis2globalcache.s3.amazonaws.com"
    min_interval_s: Interval = 0.05
    due_after_min: DueAfter = 120
    cutoff_min: Cutoff = 480
    max_reply_mb: float = Field(default=20, gt=0, description="Largest reply that is accepted, in megabytes.")
    root: Folder = Field(default="data/", description="Folder of the bucket that holds a folder for each centre.")
    topics: Names = Field(
        default=["data/core/weather/surface-based-observations/temp"],
        description="Beginnings of the keys to list in each centre's folder.",
    )
    gateways: Names = Field(
        default=["de-dwd-gts-to-wis2", "jp-jma-gts-to-wis2"], description="Centres that copy bulletins from the GTS."
    )
    gateway_topics: Names = Field(
        default=[f"data/core/I/U/{letter}/" for letter in "SKJW"],
        description="Beginnings of the keys to list in each gateway's folder: S and K are TEMP, J and W are PILOT.",
    )
    skip_centres: Names = Field(default=[], description="Centres whose files are not fetched.")


def _plan(settings: Wis2Settings, query: Query, client: Client) -> list[Download]:
    """Plan one download for each bulletin of the cycle, oldest first, and a failed one for each failed listing."""
    files: list[BucketFile] = []
    failed: list[Download] = []
    for prefix in _prefixes(settings, client):
        try:
            for file in list_files(client, prefix):
                if _may_hold(file, query.cycle):
                    files.append(file)
        except SourceError as error:
            failure = partial(FetchResult, failure=str(error), permanent=error.permanent)
            failed.append(Download(f"the listing of {prefix}", [], failure))
        if len(failed) == MAX_FAILURES_IN_A_ROW:
            break
    bulletins = [
        Download(copies[0].name, [], partial(_get, client, copies), file_id=file_id)
        for file_id, copies in _group_copies(files).items()
    ]
    return [*bulletins, *failed] or [Download(None, [], partial(FetchResult, note=_NO_FILES))]


def _prefixes(settings: Wis2Settings, client: Client) -> list[str]:
    root = settings.root
    topics = dict.fromkeys(settings.gateways, settings.gateway_topics)
    for centre in list_folders(client, root):
        topics.setdefault(centre, settings.topics)
    centres = [centre for centre in topics if centre not in settings.skip_centres]
    return [f"{root}{centre}/{topic}" for centre in centres for topic in topics[centre]]


def _may_hold(file: BucketFile, cycle: datetime) -> bool:
    """Return whether a file may belong to a cycle, by the heading in its name or else by the time of its arrival."""
    if nominal := _heading_time(file):
        return -HALF_CYCLE <= nominal - cycle < HALF_CYCLE
    return -HALF_CYCLE <= file.modified - cycle < _LATEST_ARRIVAL


def _heading_time(file: BucketFile) -> datetime | None:
    """Return the hour of the heading in a file's name. A heading has no month, so the file's time stamp gives it."""
    heading, stamp = _HEADING.search(file.name), _STAMP.search(file.name)
    if heading:
        with suppress(ValueError, OverflowError, StopIteration):
            sent = datetime.strptime(stamp[1], "%Y%m%d%H%M%S").replace(tzinfo=UTC) if stamp else file.modified
            # The first part of a 00 UTC ascent can be sent on the day before.
            days = (sent - timedelta(days=back) for back in range(-1, 27))
            day = next(day for day in days if day.day == int(heading["day"]))
            return datetime(day.year, day.month, day.day, int(heading["hour"]), tzinfo=UTC)
    return None


def _group_copies(files: Iterable[BucketFile]) -> dict[str, list[BucketFile]]:
    """Group the copies of each bulletin, oldest first, under an id that is the same at every poll.

    Copies have the same heading, size and digest. With no digest, two such files in one folder are kept apart,
    because a country may send several stations under one heading.
    """
    copies = defaultdict(list)
    seen: Counter[tuple[str, PurePosixPath]] = Counter()
    for file in sorted(set(files), key=lambda file: (file.modified, file.key)):
        heading = _HEADING.search(file.name)
        name = heading["heading"] if heading else f"{file.key} {file.modified}"
        bulletin, folder = f"{name} {file.size_bytes}", PurePosixPath(file.key).parent
        seen[bulletin, folder] += 1
        copies[f"{bulletin} {file.etag or seen[bulletin, folder]}"].append(file)
    return copies


def _get(client: Client, copies: Sequence[BucketFile]) -> FetchResult:
    """Fetch the first copy of a bulletin that is there and undamaged."""
    result = FetchResult(expired=True)
    for file in copies:
        try:
            body = client.get(file.path, partial(_whole, file), is_absent=lambda status, body: status in (403, 404))
        except NoData:
            continue
        except SourceError as error:
            result = FetchResult(failure=str(error), permanent=error.permanent)
            continue
        soundings = _read(file, body).assign(file=file.key)
        if soundings.accepted.any() or not len(soundings):
            return FetchResult(soundings)
        # If another copy could not be fetched, the bulletin stays a failure, so that the next poll tries again.
        if not result.failure:
            result = replace(result, soundings=soundings, expired=False)
    return result


def _whole(file: BucketFile, body: bytes) -> bytes:
    """Refuse a reply that is not the listed file. A BUFR message of another size is a version that has come since."""
    if len(body) != file.size_bytes and not (body.startswith(b"BUFR") and body.endswith(b"7777")):
        raise ReadError(f"reply: it has {len(body)} bytes, where the listing says {file.size_bytes}")
    return body


def _read(file: BucketFile, body: bytes) -> Soundings:
    """Return the ascents in a file. A damaged file gives a reject, because a second download would not mend it."""
    batches = []
    try:
        with attempts.reading(file.name, body):
            for batch in raw_batches(body, name=file.name):
                batches.append(batch)
    except ReadError as error:
        if not isinstance(error, NoSoundings) and not _NIL.fullmatch(body):
            batches.append(Soundings.build([0], {}, reject_reason=str(error).removeprefix(f"{file.name}: ")))
    raw = Soundings.concat(batches)
    # The reader gives descents and dropsondes no station. Among ascents, only some ships have none.
    nameless = np.isin(raw.column("station_id"), ["", file.name, PurePosixPath(file.name).stem])
    from_ship = (raw.column("surface_type") == "water") & (raw.column("station_name") == "")
    keep = ~raw.accepted | ~nameless | from_ship
    return raw if keep.all() else raw.take(keep)


def _probe(settings: Wis2Settings, query: Query, client: Client) -> str:
    centres = list_folders(client, settings.root)
    if not centres:
        raise SourceError(f"the bucket has no centre under {settings.root}; see sources.wis2.root", permanent=True)
    return f"a list of {len(centres)} centres"


WIS2 = Source(
    "wis2",
    "observed",
    Wis2Settings,
    _plan,
    description="A global cache of WMO's WIS2: the world, within hours.",
    needs_lists=lambda query: not all(query.ids_like(r"\d{5}", station) for station in query.by_key.values()),
    extra="eccodes",
    lists_files=True,
    probe=_probe,
)
