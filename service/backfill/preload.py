"""Load the analysis when Dask starts a local worker, so that the imports do not delay the first batch."""

from importlib import import_module

from sondecast.service import process

with process.starting():
    import_module("sondecast.service.backfill.workers")
    import_module("sondecast.service.pipeline.prepare")
