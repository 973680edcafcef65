"""Store a cycle that comes as thousands of small files, and fetch each file only once.

Files are gathered into batches, because storing one alone costs more than reading it. A file is remembered only after
its batch is stored. Until then it waits in the spool, so that a crash costs neither a sounding nor a second download.
"""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sondecast.db.database import Database
from sondecast.db.fetched_files import FetchedFile, FetchedFiles
from sondecast.db.rejects import record_reject
from sondecast.ingest.sources.base import MAX_FAILURES_IN_A_ROW, Download, FetchResult, Query, Source, fetch
from sondecast.ingest.sources.client import Client
from sondecast.models import batches
from sondecast.models.cycles import nearest_cycle
from sondecast.models.soundings import Soundings
from sondecast.models.stations import identify
from sondecast.service.formatting import counted
from sondecast.service.pipeline.report import FetchCounts
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings

_log = logging.getLogger(__name__)

_EXPIRED = "listed, but no longer there"


class ListedFiles:
    """One run of a source that lists its files. Its `counts` include what earlier runs stored for the cycle."""

    def __init__(
        self, database: Database, settings: Settings, source: Source, query: Query, client: Client, counts: FetchCounts
    ) -> None:
        self._database, self._source, self._query, self._client, self._counts = database, source, query, client, counts
        self._pipeline = Pipeline(database, settings)
        self._known = FetchedFiles(database, source.name)
        self._wanted = set(query.by_key)
        self._cycle = str(query.cycle64.astype("datetime64[h]"))
        self._waiting: dict[str, Soundings] = {}
        self._waiting_levels = 0
        self._fetched = 0

    def load(self, downloads: Sequence[Download]) -> None:
        """Fetch and store the files that are new."""
        files = [download for download in downloads if download.file_id]
        # Files that have failed before go last, so that a few broken ones cannot keep out the rest at every poll.
        needed = sorted(filter(self._is_needed, files), key=self._failures)
        try:
            self._fetch(needed)
            self._store()
        finally:
            self._count_cycle()
        for download, result in fetch(self._source, [download for download in downloads if not download.file_id]):
            if result.failure:
                self._fail(download.label, result.failure, permanent=result.permanent)
            if result.note:
                self._counts.notes.append(result.note)
        if earlier := len(files) - len(needed):
            self._counts.notes.append(f"{counted(self._fetched, 'new file')}, and {earlier} from earlier tries")

    def _is_needed(self, download: Download) -> bool:
        file = self._known.get(download.file_id)
        if file is None or file.failures:
            return True
        return any(self._is_wanted(self._query.key(station)) for station in file.left_out)

    def _is_wanted(self, station: str) -> bool:
        return not self._wanted or station in self._wanted

    def _failures(self, download: Download) -> int:
        return (self._known.get(download.file_id) or FetchedFile()).failures

    def _fetch(self, downloads: Sequence[Download]) -> None:
        in_a_row = 0
        for done, (download, result) in enumerate(fetch(self._source, downloads), start=1):
            in_a_row = in_a_row + 1 if result.failure else 0
            if result.failure or result.expired:
                self._fail_file(download, result)
            else:
                self._gather(download.file_id, result.soundings)
            if in_a_row == MAX_FAILURES_IN_A_ROW and done < len(downloads):
                rest = counted(len(downloads) - done, "file")
                self._fail(rest, f"not asked, after {in_a_row} failures in a row", permanent=False)
                return
            if self._waiting_levels >= batches.LEVELS:
                self._store()
                _log.info("%s: %d of %d files", self._source.name, done, len(downloads))

    def _gather(self, file_id: str, soundings: Soundings) -> None:
        self._waiting[file_id] = soundings
        self._waiting_levels += max(int(batches.weights(np.diff(soundings.offsets)).sum()), batches.LEAST_WEIGHT)
        self._fetched += 1

    def _fail_file(self, download: Download, result: FetchResult) -> None:
        self._fail(download.label, result.failure or _EXPIRED, permanent=result.permanent or result.expired)
        file = self._known.get(download.file_id) or FetchedFile()
        self._known.remember({download.file_id: file._replace(failures=file.failures + 1)})

    def _fail(self, label: str | None, reason: str, *, permanent: bool) -> None:
        self._counts.failures[label] = reason
        if permanent:
            self._counts.permanent.add(label)
        source, cycle = self._source.name, self._query.cycle
        record_reject(self._database, source=source, reason=reason, valid_time=cycle, file=label or "")

    def _store(self) -> None:
        """Store the waiting files, whatever cycle they turn out to hold, and then remember them."""
        raw = Soundings.concat(list(self._waiting.values()))
        table = self._describe(raw)
        # Two files may hold the same ascent. They are stored in turn, as they would be if they came at two polls.
        turns = table[table["wanted"]].groupby(["station", "cycle"]).cumcount()
        for _, rows in turns.groupby(turns):
            result = self._pipeline.ingest([raw.take(rows.index.to_numpy())])
            self._counts.cycles |= result.cycles
            table.loc[rows.index, "stored"] = table["station"].isin(result.stations) & raw.accepted
        self._known.remember(self._outcomes(table))
        self._client.drop_spooled()
        self._waiting, self._waiting_levels = {}, 0

    def _describe(self, raw: Soundings) -> pd.DataFrame:
        """Return the file, station and cycle of each waiting sounding, and whether the run asks for it."""
        identified = identify(raw, self._pipeline.catalogue)
        stations, times = identified.column("station_id"), identified.column("valid_time")
        # A damaged sounding has no time, and may be that of any station.
        damaged = np.isnat(times)
        return pd.DataFrame(
            {
                "file": np.repeat(list(self._waiting), [len(soundings) for soundings in self._waiting.values()]),
                "station": np.where(damaged, raw.column("file"), stations),
                "cycle": np.where(damaged, self._cycle, nearest_cycle(times).astype("datetime64[h]").astype(str)),
                "wanted": damaged | np.array([self._is_wanted(station) for station in stations], dtype=bool),
                "stored": False,
            }
        )

    def _outcomes(self, table: pd.DataFrame) -> dict[str, FetchedFile]:
        files = {file_id: self._known.get(file_id) or FetchedFile() for file_id in self._waiting}
        files = {file_id: FetchedFile(stored=file.stored) for file_id, file in files.items()}
        for file_id, station, cycle, wanted, stored in table.itertuples(index=False):
            file = files[file_id]
            if stored:
                files[file_id] = file._replace(stored=[*file.stored, [cycle, station]])
            elif wanted:
                files[file_id] = file._replace(rejected=[*file.rejected, [cycle, station]])
            elif [cycle, station] not in file.stored:
                files[file_id] = file._replace(left_out=[*file.left_out, station])
        return files

    def _count_cycle(self) -> None:
        """Count each station of the cycle once, in however many files and runs its ascent has come."""
        files, counts = self._known.every(), self._counts
        stored = {station for file in files for cycle, station in file.stored if cycle == self._cycle}
        rejected = {station for file in files for cycle, station in file.rejected if cycle == self._cycle}
        counts.stations = set(filter(self._is_wanted, stored))
        counts.stored, counts.rejected = len(counts.stations), len(set(filter(self._is_wanted, rejected - stored)))
