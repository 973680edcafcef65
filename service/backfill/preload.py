"""Dask imports this as it starts a local worker, so that no batch, and no estimate of the time left, waits for it."""

from importlib import import_module

from sondecast.service import process

with process.starting():
    import_module("sondecast.service.backfill.workers")
    import_module("sondecast.service.pipeline.prepare")
