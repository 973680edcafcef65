"""A batch as delivered, identified, screened and analysed so that a sounding fails alone."""

import logging
import multiprocessing
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sondecast.db import inputs
from sondecast.db.schema import sanitise
from sondecast.db.store import AnalysedBatch
from sondecast.ingest.quality import quality_control
from sondecast.models import analyze, batches, results
from sondecast.models.soundings import HEADER, Soundings
from sondecast.models.stations import StationCatalogue, identify
from sondecast.service.errors import UserError
from sondecast.service.settings import Settings

_log = logging.getLogger(__name__)

_NO_TIME = "no valid time: give one with --time"
_NO_STATION = "no station and no position: give one with --station"
_LONGEST_ID = 200
_YEARS = np.datetime64("1000-01-01"), np.datetime64("9999-01-01")


@dataclass(frozen=True)
class Analysed:
    raw: Soundings
    identified: Soundings
    tables: results.Tables


def analyse_batch(raw: Soundings, catalogue: StationCatalogue, settings: Settings) -> Analysed:
    raw = _storable(raw)
    identified = identify(raw, catalogue)
    reason = np.select(
        [~identified.accepted, np.isnat(identified.column("valid_time")), identified.column("station_id") == ""],
        [identified.column("reject_reason"), np.array(_NO_TIME, object), np.array(_NO_STATION, object)],
        "",
    )
    return Analysed(raw, identified, _analyse(identified.assign(reject_reason=reason), settings))


def _analyse(batch: Soundings, settings: Settings) -> results.Tables:
    """The result tables. A batch that raises is halved until the sounding at fault stands alone."""
    try:
        return analyze(
            quality_control(batch, settings.quality), settings.science, version=settings.analysis_version
        ).tables
    except Exception as error:
        if len(batch) == 1:
            _log.debug("The analysis of a sounding failed", exc_info=True)
            return _failed(batch, " ".join(f"the analysis failed ({type(error).__name__}: {error})".split()))
    halves = np.split(np.arange(len(batch)), [len(batch) // 2])
    return batches.join([(len(rows), _analyse(batch.take(rows), settings)) for rows in halves])


def _failed(one: Soundings, reason: str) -> results.Tables:
    """The tables of one sounding that has no results."""
    nothing = np.zeros(0, dtype=np.int64)
    tables = {
        name: results.table(name, nothing, dict.fromkeys(kinds, nothing)) for name, kinds in results.TABLES.items()
    }
    values = {name: one.column(name) for name in ("station_id", "valid_time", "source")}
    why = np.array([one.column("reject_reason")[0] or reason], dtype=object)
    return {**tables, "rejects": results.table("rejects", np.zeros(1, dtype=np.int64), {**values, "reason": why})}


def _storable(raw: Soundings) -> Soundings:
    """Without the text and times that a database would refuse, and the whole batch with them."""
    mended = {}
    for name, blank in HEADER.items():
        values = raw.column(name)
        if isinstance(blank, str):
            limit = _LONGEST_ID if name in ("station_id", "model") else None
            clean = {text: sanitise(text)[:limit] for text in set(values)}
            if any(text != cleaned for text, cleaned in clean.items()):
                mended[name] = np.array([clean[text] for text in values], dtype=object)
        elif values.dtype.kind == "M" and (wild := (values < _YEARS[0]) | (values > _YEARS[1])).any():
            mended[name] = np.where(wild, blank, values)
    return raw.assign(**mended) if mended else raw


# All that can be done for a batch before the database is touched: identify, screen, analyse and pack.


@dataclass(frozen=True)
class Prepared:
    """A batch ready for `Pipeline.store`. It can travel between processes."""

    raw: Soundings
    delivery: AnalysedBatch

    def matches_catalogue(self, catalogue: StationCatalogue) -> bool:
        """Whether this catalogue gives each sounding what the one it was prepared with did."""
        return bool(inputs.station_digests(identify(self.raw, catalogue)) == self.delivery.inputs["context"].tolist())


def prepare_batch(raw: Soundings, catalogue: StationCatalogue, settings: Settings) -> Prepared:
    batch = analyse_batch(raw, catalogue, settings)
    packed = inputs.pack(batch.raw, batch.identified)
    return Prepared(batch.raw, AnalysedBatch(batch.identified.header, packed, batch.tables))


# Overlap the making of a stream's items with their use.


T = TypeVar("T")


def prefetch(items: Iterator[T]) -> Iterator[T]:
    """The same items, made by a forked process where forking is safe. An error comes in its turn."""
    if sys.platform != "linux" or threading.active_count() > 1:
        yield from items
        return
    context = multiprocessing.get_context("fork")
    reading, writing = context.Pipe(duplex=False)

    def make() -> None:
        # Without the parent's end, a send fails once the parent is gone, however it went.
        reading.close()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        with suppress(BrokenPipeError):
            try:
                for item in items:
                    writing.send((item, None))
                    del item  # or it would be held while the next is made
                writing.send((None, StopIteration()))
            except Exception as error:
                writing.send((None, error))

    child = context.Process(target=make, daemon=True)
    child.start()
    writing.close()
    try:
        while True:
            try:
                item, error = reading.recv()
            except (EOFError, OSError):
                raise UserError("the process that reads and analyses was killed. Is memory short?") from None
            if isinstance(error, StopIteration):
                return
            if error:
                raise error
            yield item
            del item
    finally:
        child.kill()
        child.join()
        reading.close()
