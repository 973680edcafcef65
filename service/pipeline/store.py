"""From soundings as delivered to rows in the database, in step with the station catalogue."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import sqlalchemy as sa

from sondecast.db import bulk, inputs, locks, rejects, stations, store
from sondecast.db.database import Database
from sondecast.db.store import AnalysedBatch, StoreResult
from sondecast.models.soundings import Soundings
from sondecast.models.stations import Station, StationCatalogue, identify
from sondecast.service.pipeline.prepare import Prepared, prefetch, prepare_batch
from sondecast.service.pipeline.stations import CatalogueUpdate, from_list, from_soundings, station_reports
from sondecast.service.settings import Settings


class Pipeline:
    """Stores soundings, and keeps those already stored in step with the station catalogue."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._settings = settings

    @property
    def catalogue(self) -> StationCatalogue:
        """The catalogue as the database has it now."""
        return stations.read_catalogue(self._database)

    def ingest(self, batches: Iterable[Soundings], *, replace: bool = False) -> StoreResult:
        """Store raw batches, each in one transaction. With `replace`, even in place of better soundings."""
        return sum((self.store(batch, replace=replace) for batch in self.prepared(batches)), StoreResult())

    def prepared(self, batches: Iterable[Soundings], *, fork: bool = False) -> Iterator[Prepared]:
        """Raw batches, ready to store. With `fork`, another process reads and analyses while this one stores."""
        filled = filter(len, batches)
        if fork:
            catalogue = self.catalogue  # The child must leave the database's connections alone.
            return prefetch(map(partial(prepare_batch, catalogue=catalogue, settings=self._settings), filled))
        return (prepare_batch(raw, self.catalogue, self._settings) for raw in filled)

    def update_catalogue(self, entries: Sequence[Station], origin: str) -> int:
        """Take in a station list, and return how many stored soundings it re-keyed, merged or completed."""
        with self._database.writing() as connection:
            locks.lock_catalogue(connection, exclusive=True)
            revised = self._apply(connection, from_list(stations.load_snapshot(connection), entries, origin))
            stations.mark(connection, origin, changed=False, refreshed=True)
        return revised

    def store(self, prepared: Prepared, replace: bool = False) -> StoreResult:
        """Store a batch in one transaction, analysing it again only if the catalogue now identifies it otherwise."""
        raw = prepared.raw
        without_catalogue = identify(raw)
        seen, given = station_reports(raw, without_catalogue), set(without_catalogue.column("station_id"))
        while True:
            # Any analysis runs before a lock is taken, on the catalogue as this batch is expected to leave it.
            with self._database.reading() as connection:
                expected = from_soundings(connection, stations.load_snapshot(connection), seen)
            if not prepared.matches_catalogue(expected.catalogue):
                prepared = prepare_batch(raw, expected.catalogue, self._settings)
            with self._database.writing() as connection:
                locks.lock_catalogue(connection, exclusive=bool(expected.entries))
                snapshot = stations.load_snapshot(connection)
                if not expected.entries:
                    locks.lock_stations(connection, map(snapshot.catalogue.resolve, given))
                lesson = from_soundings(connection, snapshot, seen)
                if lesson.entries and not expected.entries:
                    continue  # Another writer changed these stations meanwhile, and the shared lock no longer serves.
                if lesson == expected:
                    lesson = expected  # Its catalogue is already merged.
                elif not prepared.matches_catalogue(lesson.catalogue):
                    prepared = prepare_batch(raw, lesson.catalogue, self._settings)
                self._apply(connection, lesson)
                return store.store(connection, prepared.delivery, replace=replace)

    def _apply(self, connection: sa.Connection, lesson: CatalogueUpdate) -> int:
        """Save a lesson and redo what it outdates, in one transaction so that no crash can part the two."""
        lesson.save(connection)
        if not lesson.entries:
            return 0
        rejects.rekey(connection, partial(identify, catalogue=lesson.catalogue), lesson.moves)
        outdated = lesson.outdated_soundings(connection)
        store.release_keys(connection, outdated)
        for ids in bulk.chunks(outdated):
            raw, received_us = inputs.load(connection, ids)
            delivery = self.prepare(raw, lesson.catalogue)
            delivery.inputs["received_us"] = received_us
            store.store_reanalysed(connection, delivery, ids)
        return len(outdated)

    def prepare(self, raw: Soundings, catalogue: StationCatalogue) -> AnalysedBatch:
        """Identify, screen and analyse a batch, without touching the database."""
        return prepare_batch(raw, catalogue, self._settings).delivery
