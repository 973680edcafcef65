"""From soundings as delivered to rows in the database: identify, screen, analyse, store."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import sqlalchemy as sa

from sondecast.db import bulk, inputs, locks, rejects, stations, store
from sondecast.db.database import Database
from sondecast.db.outcome import Outcome
from sondecast.db.store import Delivery
from sondecast.db.values import storable
from sondecast.ingest.quality import screen
from sondecast.ingest.stations import Catalogue, identify
from sondecast.models import analyze, columns
from sondecast.models.soundings import HEADER, Soundings
from sondecast.models.station import Station
from sondecast.service.catalogue import Edition, Lesson, agree, from_list, from_soundings, sightings
from sondecast.service.settings import Settings

__all__ = ["Outcome", "Pipeline"]

_log = logging.getLogger(__name__)

_NO_TIME = "no valid time: give one with --time"
_NO_STATION = "no station and no position: give one with --station"
_LONGEST_ID = 200
_YEARS = np.datetime64("1000-01-01"), np.datetime64("9999-01-01")


class Pipeline:
    """Stores soundings, and keeps those already stored in step with the station catalogue."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._settings = settings
        self._edition = Edition(0, {})

    @property
    def catalogue(self) -> Catalogue:
        """The catalogue as the database has it now."""
        with self._database.reading() as connection:
            return self.edition(connection).catalogue

    def ingest(self, batches: Iterable[Soundings], *, replace: bool = False) -> Outcome:
        """Store raw batches, each in one transaction. With `replace`, even in place of better soundings."""
        return sum((self._ingest(_storable(raw), replace) for raw in batches if len(raw)), Outcome())

    def learn(self, entries: Sequence[Station], origin: str) -> int:
        """Take in a station list, and return how many stored soundings it re-keyed, merged or completed."""
        with self._database.writing() as connection:
            locks.lock_catalogue(connection, exclusive=True)
            revised = self._apply(connection, from_list(self.edition(connection), entries, origin))
            stations.mark(connection, origin, changed=False, refreshed=True)
        return revised

    def edition(self, connection: sa.Connection) -> Edition:
        """Call this before a transaction changes the catalogue, never after: the change may yet be rolled back."""
        self._edition = edition = self._edition.refreshed(connection)
        return edition

    def _ingest(self, raw: Soundings, replace: bool) -> Outcome:
        seen, given = sightings(raw), set(identify(raw).column("station_id"))
        while True:
            # The analysis runs before any lock is taken, on the catalogue as this batch is expected to leave it.
            with self._database.reading() as connection:
                expected = from_soundings(connection, self.edition(connection), seen)
            delivery = self.prepare(raw, expected.catalogue)
            with self._database.writing() as connection:
                locks.lock_catalogue(connection, exclusive=bool(expected.entries))
                edition = self.edition(connection)
                if not expected.entries:
                    locks.lock_stations(connection, map(edition.catalogue.resolve, given))
                lesson = from_soundings(connection, edition, seen)
                if lesson.entries and not expected.entries:
                    continue  # Another writer changed these stations meanwhile, and the shared lock no longer serves.
                if lesson == expected:
                    lesson = expected  # Its catalogue is already merged.
                elif not agree(expected.catalogue, lesson.catalogue, given):
                    delivery = self.prepare(raw, lesson.catalogue)
                self._apply(connection, lesson)
                return store.store(connection, delivery, replace=replace)

    def _apply(self, connection: sa.Connection, lesson: Lesson) -> int:
        """Save a lesson and redo what it outdates, in one transaction so that no crash can part the two."""
        lesson.save(connection)
        if not lesson.entries:
            return 0
        rejects.rekey(connection, partial(identify, catalogue=lesson.catalogue), lesson.moves)
        outdated = lesson.outdated_soundings(connection)
        store.vacate(connection, outdated)
        for ids in bulk.chunks(outdated):
            raw, received_us = inputs.load(connection, ids)
            delivery = self.prepare(raw, lesson.catalogue)
            delivery.inputs["received_us"] = received_us
            store.restore(connection, delivery, ids)
        return len(outdated)

    def prepare(self, raw: Soundings, catalogue: Catalogue) -> Delivery:
        """Identify, screen and analyse a batch, without touching the database."""
        identified = identify(raw, catalogue)
        reason = np.select(
            [~identified.accepted, np.isnat(identified.column("valid_time")), identified.column("station_id") == ""],
            [identified.column("reject_reason"), np.array(_NO_TIME, object), np.array(_NO_STATION, object)],
            "",
        )
        tables = self._analyse(identified.assign(reject_reason=reason))
        return Delivery(identified.header, inputs.pack(raw, identified), tables)

    def _analyse(self, batch: Soundings) -> Mapping[str, pd.DataFrame]:
        """The result tables. A batch that raises is halved until the sounding at fault stands alone."""
        settings = self._settings
        try:
            return analyze(screen(batch, settings.quality), settings.science, version=settings.analysis_version).tables
        except Exception as error:
            if len(batch) == 1:
                _log.debug("The analysis of a sounding failed", exc_info=True)
                return _failed(batch, " ".join(f"the analysis failed ({type(error).__name__}: {error})".split()))
        half = len(batch) // 2
        first, second = (self._analyse(batch.take(rows)) for rows in np.split(np.arange(len(batch)), [half]))
        return {
            name: pd.concat([first[name], table.assign(sounding_id=table["sounding_id"] + half)], ignore_index=True)
            for name, table in second.items()
        }


def _failed(one: Soundings, reason: str) -> Mapping[str, pd.DataFrame]:
    """The tables of one sounding that has no results."""
    nothing = np.zeros(0, dtype=np.int64)
    tables = {
        name: columns.table(name, nothing, dict.fromkeys(kinds, nothing)) for name, kinds in columns.TABLES.items()
    }
    values = {name: one.column(name) for name in ("station_id", "valid_time", "source")}
    why = np.array([one.column("reject_reason")[0] or reason], dtype=object)
    return {**tables, "rejects": columns.table("rejects", np.zeros(1, dtype=np.int64), {**values, "reason": why})}


def _storable(raw: Soundings) -> Soundings:
    """Without the text and times that a database would refuse, and the whole batch with them."""
    mended = {}
    for name, blank in HEADER.items():
        values = raw.column(name)
        if isinstance(blank, str):
            limit = _LONGEST_ID if name in ("station_id", "model") else None
            clean = {text: storable(text)[:limit] for text in set(values)}
            if any(text != cleaned for text, cleaned in clean.items()):
                mended[name] = np.array([clean[text] for text in values], dtype=object)
        elif values.dtype.kind == "M" and (wild := (values < _YEARS[0]) | (values > _YEARS[1])).any():
            mended[name] = np.where(wild, blank, values)
    return raw.assign(**mended) if mended else raw
