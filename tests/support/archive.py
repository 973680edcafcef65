"""Invented IGRA history, and what a folder of Parquet then holds."""

from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd

from sondecast.models import batches
from sondecast.models.results import TABLES
from sondecast.service.backfill import batches as items
from support.made_up import SITES, igra_zip

WMO = [str(site[1]) for site in SITES]


def twice_daily(count, start=datetime(2015, 12, 28)):
    return [start + number * timedelta(hours=12) for number in range(count)]


def history(path, count, station=WMO[0]):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(igra_zip(station, *twice_daily(count)))
    return path


def batches_of(monkeypatch, soundings):
    monkeypatch.setattr(batches, "LEVELS", soundings * batches.LEAST_WEIGHT)
    monkeypatch.setattr(items, "_FULL_LEVELS", 1)


def parquet_rows(folder):
    """Each view, in an order that does not depend on its parts."""
    views = {view: pd.read_parquet(Path(folder, view)).drop(columns="year") for view in TABLES}
    return {view: rows.sort_values(list(rows), ignore_index=True) for view, rows in views.items()}
