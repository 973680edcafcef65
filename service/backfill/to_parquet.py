"""A folder of Parquet as the target of a backfill."""

import json
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from sondecast.db.store import StoreResult
from sondecast.ingest.errors import ReadError
from sondecast.ingest.station_lists import read_station_list
from sondecast.models.analysis import Analysis
from sondecast.models.stations import StationCatalogue
from sondecast.service import parquet
from sondecast.service.backfill import overlaps
from sondecast.service.backfill.items import Input
from sondecast.service.backfill.manifest import Manifest
from sondecast.service.backfill.overlaps import ParquetPart, Removal
from sondecast.service.backfill.target import Preparer, Writer
from sondecast.service.errors import UserError
from sondecast.service.pipeline.analysing import Analysed, analyse_batch
from sondecast.service.settings import Settings

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client

_BOOKMARK, _BEGUN, _OWED, _LIST = "bookmark", "begun", "owed", "list"
_DAY_S = 86_400


class ParquetSink:
    """Each change to the files is noted in the manifest first, so that the next run can undo or finish it."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self._folder, self._settings = folder.resolve(), settings
        self._manifest = Manifest(self._folder)
        for name in self._manifest.notes(_BEGUN):
            self._undo(name)
        self._remove_owed()
        self.catalogue = self._listed()

    def close(self) -> None:
        self._manifest.close()

    @property
    def preparer(self) -> Preparer:
        return analyse_batch

    @property
    def remote_writer(self) -> Writer:
        return partial(_write_part, self._folder)

    def write(self, name: str, prepared: Analysed) -> StoreResult:
        return _write_part(self._folder, name, prepared)

    def begin(self, name: str) -> None:
        with self._manifest.changing():
            self._manifest.note(_BEGUN, {name: ""})
            self._manifest.set_extents(name, [])

    def settle(self, name: str, written: StoreResult | None, bookmarks: Mapping[str, str]) -> StoreResult:
        if written is None:
            if name in self._manifest.notes(_BEGUN):
                self._undo(name)
            with self._manifest.changing():
                self._manifest.note(_BOOKMARK, bookmarks)
            return StoreResult()
        part = ParquetPart(self._folder, name)
        if not len(part):
            raise UserError(f"{self._folder}: what the workers wrote is not here. They must all share this folder.")
        extents, owed, lost = part.extents, {}, []
        for existing in self._manifest.overlapping(extents):
            beaten, owed[existing] = part.contest(ParquetPart(self._folder, existing))
            lost += beaten
        replaced = sum(len(removal.sounding_ids) for removal in owed.values())
        owed[name] = Removal(lost)
        with self._manifest.changing():
            self._manifest.note(_OWED, {key: json.dumps(removal) for key, removal in owed.items() if any(removal)})
            self._manifest.set_extents(name, extents)
            self._manifest.forget(_BEGUN, name)
            self._manifest.note(_BOOKMARK, bookmarks)
        self._remove_owed()
        new = len(part.soundings) - replaced - len(lost)
        return replace(written, new=new, replaced=replaced, kept=len(lost), rejected=len(part.rejects))

    def bookmarks(self) -> Mapping[str, str]:
        return self._manifest.notes(_BOOKMARK)

    def record_failure(self, item: Input, reason: str) -> None:
        """The folder's rejects are soundings. A file or station that failed is named by every run until it loads."""

    def igra_client(self, say: Callable[[str], None]) -> "Client":
        from sondecast.ingest.sources.client import Client

        network = self._settings.network
        proxy = network.proxy.get_secret_value() if network.proxy else None
        return Client("igra", self._settings.sources.igra, say, proxy=proxy, contact=network.contact)

    def refresh_list(self, client: "Client", *, patient: bool) -> None:
        from sondecast.ingest.sources.igra import IGRA

        if (
            time.time() - float(self._manifest.notes(_LIST).get("at", 0))
            > self._settings.run.catalogue_max_age_days * _DAY_S
        ):
            text = client.get(str(IGRA.station_list), _checked_list, patient=patient)
            with self._manifest.changing():
                self._manifest.note(_LIST, {"text": text, "at": str(time.time())})
            self.catalogue = self._listed()

    def _listed(self) -> StationCatalogue:
        text = self._manifest.notes(_LIST).get("text")
        return StationCatalogue(read_station_list(text.encode("latin-1"), "list") if text else ())

    def _undo(self, name: str) -> None:
        parquet.remove_parts(self._folder, name)
        with self._manifest.changing():
            self._manifest.forget(_BEGUN, name)

    def _remove_owed(self) -> None:
        for name, removal in self._manifest.notes(_OWED).items():
            overlaps.remove(self._folder, name, Removal(*json.loads(removal)))
            with self._manifest.changing():
                self._manifest.forget(_OWED, name)


def _checked_list(body: bytes) -> str:
    if read_station_list(body, "reply")[0].origin != "igra":
        raise ReadError("reply: not igra's station list")
    return body.decode("latin-1")


def _write_part(folder: Path, name: str, prepared: Analysed) -> StoreResult:
    """The counts are not known until the part is settled."""
    tables = prepared.tables
    parquet.write_analysis(folder, name, Analysis(tables))
    return StoreResult(
        stations=set(tables["soundings"]["station_id"]), reasons=Counter(tables["rejects"]["reason"].tolist())
    )
