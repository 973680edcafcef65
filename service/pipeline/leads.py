"""Analyse and store the whole fields of a model run, one lead at a time, here or on Dask workers."""

import logging
import pickle
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast import ingest
from sondecast.db.database import Database
from sondecast.db.grids import PackedField, fields, pack_field, store_packed
from sondecast.ingest import attempts
from sondecast.ingest.errors import ReadError, TemporaryError
from sondecast.ingest.sources.region import Region
from sondecast.ingest.sources.replies import Stopped
from sondecast.service.pipeline import cluster, grids
from sondecast.service.settings import Settings

_log = logging.getLogger(__name__)

_ONE_ANALYSIS = threading.Lock()  # Each source has its own thread, and two analyses at once would double the memory.
_POLL_S = 0.05


def stored_leads(database: Database, source: str, run_time: datetime, region: Region) -> set[float]:
    """Return the leads of a run that have a stored file for the whole region."""
    rows = fields(database, run_time, run_time + timedelta(days=17))
    rows = rows[(rows["model"] == source) & (rows["run_time"] == run_time)]
    return {
        row["lead_h"]
        for row in rows.to_dict("records")
        if region.lies_within(row["south"], row["north"], row["west"], row["east"]) and Path(row["path"]).is_file()
    }


@dataclass(frozen=True)
class _Lead:
    """Everything that the analysis of one lead needs, so that a worker needs no settings, files or database."""

    source: str
    grib: bytes
    region: Region
    settings: Settings

    def analysed(self) -> PackedField | str:
        """Return the lead's field, or the reason why its GRIB messages cannot be read."""
        try:
            with attempts.reading(f"the {self.source} field", self.grib):
                grid = ingest.read_grid(self.grib, region=self.region.with_margin()).assign_attrs(model=self.source)
                return pack_field(grids.analyze_lead(grid, 0, self.settings))
        except (ReadError, TemporaryError) as error:
            return str(error)


def _work(pickled: NDArray[np.uint8], version: str) -> PackedField | str:
    lead: _Lead = pickle.loads(pickled.data)
    cluster.check_version(lead.settings.analysis_version, version)
    return lead.analysed()


@dataclass
class LeadQueue:
    """Takes a run's downloaded leads, and stores each when it is analysed. It holds at most one for each worker.

    `on_done` gets each lead's label, and the reason if it failed. The workers start with the first lead and end when
    `stack` closes, so a try that finds nothing new starts none.
    """

    database: Database
    settings: Settings
    source: str
    stopping: threading.Event
    stack: ExitStack
    on_done: Callable[[str, str | None], None]

    def __post_init__(self) -> None:
        self._client: Any = None
        self._started: dict[str, Any] = {}

    def add(self, label: str, grib: bytes, region: Region) -> None:
        """Analyse a lead now, or send it to a worker as soon as one is free."""
        lead, chosen = _Lead(self.source, grib, region, self.settings), self.settings.grids
        if not (chosen.workers or chosen.scheduler):
            with _ONE_ANALYSIS:
                self._store(label, lead.analysed())
            return
        if self._client is None:
            self._client = self.stack.enter_context(cluster.connect(chosen.workers, chosen.scheduler))
        self.wait(most=max(sum(self._client.nthreads().values()) - 1, 0))
        self._started[label] = cluster.submit(self._client, _work, lead, self.settings.analysis_version)

    def wait(self, most: int = 0) -> None:
        """Store the leads that the workers finish, until at most this many are left."""
        self.store_finished()
        while len(self._started) > most:
            if self.stopping.wait(_POLL_S):
                raise Stopped
            self.store_finished()

    def store_finished(self) -> None:
        for label in [label for label, future in self._started.items() if future.done()]:
            self._store(label, cluster.result(self._started.pop(label)))

    def _store(self, label: str, field: PackedField | str) -> None:
        if isinstance(field, str):
            self.on_done(label, field)
            return
        if reason := grids.future_run(field.row["run_time"]):
            self.on_done(label, reason)
            return
        # Room is made here, so that the folder stays bounded also where `serve` does not run.
        grids.delete_old_fields(self.database, self.settings, datetime.now(UTC))
        store_packed(self.database, grids.field_directory(self.database, self.settings), field, source=self.source)
        _log.info("%s: %s: stored its field", self.source, label)
        self.on_done(label, None)
