"""Identify, quality-control and analyse a batch without using the database. One bad sounding never fails the others."""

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
from sondecast.db.schema import latest_possible, naive_utc, sanitise
from sondecast.db.store import AnalysedBatch
from sondecast.ingest.quality import quality_control
from sondecast.models import analyze, batches, results
from sondecast.models.arrays import Mask
from sondecast.models.soundings import HEADER, Soundings
from sondecast.models.stations import StationCatalogue, identify
from sondecast.service.errors import UserError
from sondecast.service.settings import Settings

T = TypeVar("T")

_log = logging.getLogger(__name__)

_NO_TIME = "no valid time: give one with --time"
_NO_STATION = "no station and no position: give one with --station"
_FUTURE = "observed or run at a time in the future: check the date in the data, and this computer's clock"
_LONGEST_ID = 200
_YEARS = np.datetime64("1000-01-01"), np.datetime64("9999-01-01")


@dataclass(frozen=True)
class Analysed:
    """A batch as it was delivered, the same batch with its stations and times identified, and its results."""

    raw: Soundings
    identified: Soundings
    tables: results.Tables


@dataclass(frozen=True)
class Prepared:
    """A batch that is ready for `Pipeline.store`. It can be sent to another process."""

    raw: Soundings
    delivery: AnalysedBatch

    def matches_catalogue(self, catalogue: StationCatalogue) -> bool:
        """Return whether this catalogue gives each sounding the id, name and position that it was analysed with."""
        return bool(inputs.station_digests(identify(self.raw, catalogue)) == self.delivery.inputs["context"].tolist())


def prepare_batch(raw: Soundings, catalogue: StationCatalogue, settings: Settings) -> Prepared:
    """Analyse a batch and pack its input for the database."""
    batch = analyse_batch(raw, catalogue, settings)
    packed = inputs.pack(batch.raw, batch.identified)
    return Prepared(batch.raw, AnalysedBatch(batch.identified.header, packed, batch.tables))


def analyse_batch(raw: Soundings, catalogue: StationCatalogue, settings: Settings) -> Analysed:
    """Identify and analyse a batch. A sounding with no time, a future time or no station is rejected."""
    raw = _sanitise(raw)
    identified = identify(raw, catalogue)
    faults = {
        _NO_TIME: np.isnat(identified.column("valid_time")),
        _FUTURE: is_future(identified),
        _NO_STATION: identified.column("station_id") == "",
    }
    reason = np.select(
        [~identified.accepted, *faults.values()],
        [identified.column("reject_reason"), *(np.array(text, object) for text in faults)],
        "",
    )
    return Analysed(raw, identified, _analyse(identified.assign(reject_reason=reason), settings))


def is_future(batch: Soundings) -> Mask:
    """Return which soundings were made in the future. A forecast is made at the start of its run."""
    made = np.where(batch.column("model") == "", batch.column("valid_time"), batch.column("run_time"))
    return made > np.datetime64(naive_utc(latest_possible()))


def _analyse(batch: Soundings, settings: Settings) -> results.Tables:
    """Return the result tables. If the analysis raises, halve the batch until the faulty sounding is alone."""
    try:
        return analyze(
            quality_control(batch, settings.quality),
            settings.science,
            version=settings.analysis_version,
            grid_science=settings.grids.science,
        ).tables
    except Exception as error:
        if len(batch) == 1:
            _log.debug("The analysis of a sounding failed", exc_info=True)
            return _failed(batch, " ".join(f"the analysis failed ({type(error).__name__}: {error})".split()))
    halves = np.split(np.arange(len(batch)), [len(batch) // 2])
    return batches.join([(len(rows), _analyse(batch.take(rows), settings)) for rows in halves])


def _failed(one: Soundings, reason: str) -> results.Tables:
    """Return the tables for one sounding whose analysis failed: a reject and no results."""
    nothing = np.zeros(0, dtype=np.int64)
    tables = {
        name: results.table(name, nothing, dict.fromkeys(kinds, nothing)) for name, kinds in results.TABLES.items()
    }
    values = {name: one.column(name) for name in ("station_id", "valid_time", "source", "file")}
    reasons = np.array([one.column("reject_reason")[0] or reason], dtype=object)
    return {**tables, "rejects": results.table("rejects", np.zeros(1, dtype=np.int64), {**values, "reason": reasons})}


def _sanitise(raw: Soundings) -> Soundings:
    """Remove the characters and times that would make a database refuse the whole batch."""
    fixed = {}
    for name, blank in HEADER.items():
        values = raw.column(name)
        if isinstance(blank, str):
            limit = _LONGEST_ID if name in ("station_id", "model") else None
            clean = {text: sanitise(text)[:limit] for text in set(values)}
            if any(text != cleaned for text, cleaned in clean.items()):
                fixed[name] = np.array([clean[text] for text in values], dtype=object)
        elif values.dtype.kind == "M":
            out_of_range = (values < _YEARS[0]) | (values > _YEARS[1])
            if out_of_range.any():
                fixed[name] = np.where(out_of_range, blank, values)
    return raw.assign(**fixed) if fixed else raw


def prefetch(items: Iterator[T]) -> Iterator[T]:
    """Yield the same items, but compute them in a forked process while the caller uses the previous one.

    An error is raised at its place in the sequence. Where forking is not safe, this process does the work.
    """
    if sys.platform != "linux" or threading.active_count() > 1:
        yield from items
        return
    context = multiprocessing.get_context("fork")
    reading, writing = context.Pipe(duplex=False)

    def produce() -> None:
        # With this end closed, a send fails as soon as the parent has gone, even if it was killed.
        reading.close()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        with suppress(BrokenPipeError):
            try:
                for item in items:
                    writing.send((item, None))
                    del item  # Free its memory before the next one is computed.
                writing.send((None, StopIteration()))
            except Exception as error:
                writing.send((None, error))

    child = context.Process(target=produce, daemon=True)
    child.start()
    writing.close()
    try:
        while True:
            try:
                item, error = reading.recv()
            except (EOFError, OSError):
                raise UserError(
                    "the process that reads and analyses was killed. The machine may be out of memory."
                ) from None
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
