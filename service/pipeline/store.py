"""Store soundings in the database, and keep them consistent with the station catalogue."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import sqlalchemy as sa

from sondecast.db import bulk, inputs, rejects, stations, store
from sondecast.db.database import Database, lock_catalogue, lock_stations
from sondecast.db.store import AnalysedBatch, StoreResult
from sondecast.models.soundings import Soundings
from sondecast.models.stations import Station, StationCatalogue, identify
from sondecast.service.pipeline.joining import find_joins
from sondecast.service.pipeline.prepare import Prepared, prefetch, prepare_batch
from sondecast.service.pipeline.stations import CatalogueUpdate, from_list, from_soundings, station_reports
from sondecast.service.settings import Settings


class Pipeline:
    """Stores soundings, and updates those already stored when the station catalogue changes."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._settings = settings

    @property
    def catalogue(self) -> StationCatalogue:
        """The catalogue as the database has it now."""
        return stations.read_catalogue(self._database)

    def ingest(self, batches: Iterable[Soundings], *, replace: bool = False) -> StoreResult:
        """Analyse and store raw batches. With `replace`, a sounding replaces even a better stored one."""
        return sum((self.store(batch, replace=replace) for batch in self.prepared(batches)), StoreResult())

    def prepared(self, batches: Iterable[Soundings], *, fork: bool = False) -> Iterator[Prepared]:
        """Analyse raw batches for `store`. With `fork`, a child process does so while this one stores."""
        not_empty = filter(len, batches)
        if fork:
            catalogue = self.catalogue  # The child must not use the database's connections.
            return prefetch(map(partial(prepare_batch, catalogue=catalogue, settings=self._settings), not_empty))
        return (prepare_batch(raw, self.catalogue, self._settings) for raw in not_empty)

    def update_catalogue(self, entries: Sequence[Station], origin: str) -> int:
        """Save a station list, and return how many stored soundings it re-keyed, merged or completed."""
        with self._database.writing() as connection:
            lock_catalogue(connection, exclusive=True)
            revised = self._apply(connection, from_list(stations.load_snapshot(connection), entries, origin))
            stations.mark(connection, origin, changed=False, refreshed=True)
        return revised

    def store(self, batch: Prepared, replace: bool = False) -> StoreResult:
        """Add a batch's stations to the catalogue, then store its soundings in one transaction.

        A crash between the two steps leaves a station without a sounding, which is harmless.
        """
        self._update_stations(batch.raw)
        # The analysis is slow, so it is repeated under the lock only if another writer changes the catalogue meanwhile.
        batch = self._reanalysed_if_stale(batch, self.catalogue)
        with self._database.writing() as connection:
            lock_catalogue(connection, exclusive=False)
            catalogue = stations.load_catalogue(connection)
            delivery = self._reanalysed_if_stale(batch, catalogue).delivery
            lock_stations(connection, (key.station_id for key in delivery.keys))
            joins = find_joins(connection, delivery, partial(self.prepare, catalogue=catalogue), replace=replace)
            return store.store(connection, delivery, replace=replace, skip=joins.rows) + joins.save(connection)

    def _reanalysed_if_stale(self, batch: Prepared, catalogue: StationCatalogue) -> Prepared:
        return batch if batch.matches_catalogue(catalogue) else prepare_batch(batch.raw, catalogue, self._settings)

    def _update_stations(self, raw: Soundings) -> None:
        """Save what a batch says about its stations. Other writers have to wait only if a station is new or changed."""
        reports = station_reports(raw)
        with self._database.writing() as connection:
            lock_catalogue(connection, exclusive=False)
            lock_stations(connection, (station.station_id for station, _ in reports))
            update = from_soundings(connection, reports)
            if not update.entries:
                update.save(connection)
                return
        with self._database.writing() as connection:
            lock_catalogue(connection, exclusive=True)
            self._apply(connection, from_soundings(connection, reports))

    def _apply(self, connection: sa.Connection, update: CatalogueUpdate) -> int:
        """Save a catalogue update, analyse again the soundings that it affects, and return their number.

        Both happen in one transaction, so that a crash cannot leave soundings under outdated ids.
        """
        update.save(connection)
        if not update.entries:
            return 0
        rejects.rekey(connection, partial(identify, catalogue=update.catalogue), update.moves)
        outdated = update.outdated_soundings(connection)
        store.release_keys(connection, outdated)
        for ids in bulk.chunks(outdated):
            raw, received_us = inputs.load(connection, ids)
            delivery = self.prepare(raw, update.catalogue)
            delivery.inputs["received_us"] = received_us
            joins = find_joins(connection, delivery, partial(self.prepare, catalogue=update.catalogue))
            store.store_reanalysed(connection, delivery, ids, joins.rows)
            joins.save(connection)
        return len(outdated)

    def prepare(self, raw: Soundings, catalogue: StationCatalogue) -> AnalysedBatch:
        """Identify, quality-control and analyse a batch, without using the database."""
        return prepare_batch(raw, catalogue, self._settings).delivery
