"""Write the maps and GeoJSON of a model run into `out/maps/MODEL/RUN`, and link the newest run's into `latest`.

Each folder has an `index.json`, which is replaced after the files that it lists. It records the stored field that each
lead was drawn from, so only new or changed leads are drawn, and the next call finishes the work of a killed one.
"""

import io
import json
import logging
import re
import shutil
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from sondecast.db import Database, grids
from sondecast.db.errors import DatabaseError
from sondecast.db.field_files import FieldFile
from sondecast.db.schema import latest_possible, naive_utc
from sondecast.service.errors import UserError
from sondecast.service.formatting import iso
from sondecast.service.products.publish import commit_staged, publishing_lock, stage
from sondecast.service.settings import Settings

if TYPE_CHECKING:
    import xarray as xr

_log = logging.getLogger(__name__)
_FOLDER, _LATEST, _INDEX = "maps", "latest", "index.json"
_RUN_FORMAT = "%Y%m%dT%H%MZ"
_RUN_PATTERN = "[0-9]" * 8 + "T" + "[0-9]" * 4 + "Z"


def publish_run(database: Database, settings: Settings, model: str, run_time: datetime) -> list[Path]:
    """Bring the maps and GeoJSON of a model run up to date, and return the files written."""
    if not settings.grids.map_levels:
        return []
    folder = run_folder(settings, model, run_time)
    try:
        with publishing_lock(database, "maps"):
            rows = _leads(database, model, run_time)
            if not rows:
                return []
            written = [path for row in rows for path in _publish_lead(settings, folder, row)]
            return written + _update_latest(folder.parent)
    except OSError as error:
        raise UserError(
            f"{error.filename or folder}: cannot write the maps: {error.strerror}. "
            "Free some space or fix the folder's permissions. The next run will write them."
        ) from None


def prune_runs(
    settings: Settings, stored: Iterable[tuple[str, datetime]], newest: datetime, *, dry_run: bool = False
) -> int:
    """Delete the products of all runs but the `stored` ones, and return the number of files. `latest` is kept.

    If `retention.product_days` is set, they are kept until they are that much older than the `newest` data.
    """
    kept = {run_folder(settings, *run) for run in stored}
    days = settings.retention.product_days
    deleted = 0
    for folder in sorted(set((settings.out / _FOLDER).glob(f"*/{_RUN_PATTERN}")) - kept):
        if days is None or folder.name < f"{naive_utc(newest) - timedelta(days=days):{_RUN_FORMAT}}":
            try:
                deleted += sum(path.is_file() for path in folder.iterdir())
                if not dry_run:
                    shutil.rmtree(folder)
            except OSError as error:
                raise UserError(
                    f"{folder}: cannot delete the old maps: {error.strerror}. Check the folder's permissions."
                ) from None
    return deleted


def run_folder(settings: Settings, model: str, run_time: datetime) -> Path:
    """Return the folder of a model run's maps and GeoJSON."""
    name = re.sub(r"[^\w-]+", "_", model, flags=re.ASCII)[:60]
    return settings.out / _FOLDER / name / f"{naive_utc(run_time):{_RUN_FORMAT}}"


def _leads(database: Database, model: str, run_time: datetime) -> list[dict[Any, Any]]:
    """Return a run's rows of `forecasts`, by lead. If a lead is stored on several grids, the last stored is taken."""
    run_time = naive_utc(run_time).replace(tzinfo=UTC)
    rows = grids.fields(database, start=run_time)
    rows = rows[(rows["model"] == model) & (rows["run_time"] == run_time)]
    return rows.sort_values(["lead_h", "stored_at"]).drop_duplicates("lead_h", keep="last").to_dict("records")


def _publish_lead(settings: Settings, folder: Path, row: Mapping[Any, Any]) -> list[Path]:
    """Write the files of one lead, unless they were made from the same field with the same settings."""
    inputs = {
        "field": Path(row["path"]).name,  # The name ends with a digest of the content.
        "aircraft": settings.products.aircraft,
        "map_levels": settings.grids.map_levels,
    }
    leads = {lead["lead_h"]: lead for lead in _read_index(folder).get("leads", [])}
    earlier = leads.get(row["lead_h"], {"inputs": None, "files": []})
    if earlier["inputs"] == inputs and all((folder / name).is_file() for name in earlier["files"]):
        return []
    try:
        with grids.open_field(row["path"]) as field:
            files = _render(settings, field, row)
    except DatabaseError as error:
        _log.warning("%s It gets no maps.", error)
        return []
    lead = {"lead_h": row["lead_h"], "valid_time": iso(row["valid_time"]), "files": list(files), "inputs": inputs}
    leads[row["lead_h"]] = lead
    index = {"model": row["model"], "run_time": iso(row["run_time"]), "leads": [leads[key] for key in sorted(leads)]}
    for name in set(earlier["files"]) - set(files):
        (folder / Path(name).name).unlink(missing_ok=True)
    return _place(folder, files | {_INDEX: json.dumps(index, indent=1).encode()})


def _render(settings: Settings, field: FieldFile, row: Mapping[Any, Any]) -> dict[str, bytes]:
    """Return the map and the GeoJSON of each flight level of one lead, by file name."""
    from sondecast.service.plots.maps import draw_areas, map_west
    from sondecast.service.plots.sounding import DRAWING
    from sondecast.service.products.areas import LevelAreas, WorldGrid, geojson

    levels = [level for level in settings.grids.map_levels if level in field.flight_levels]
    for level in sorted(set(settings.grids.map_levels) - set(levels)):
        _log.warning("%s has no FL%03d, so it gets no map there. Correct grids.map_levels.", field.path, level)
    if not levels:
        return {}
    dataset, aircraft = _read_levels(field, row, levels), settings.products.chosen_aircraft()
    west = map_west(dataset)
    world = WorldGrid.of(dataset)
    centred = world if west == -180 else WorldGrid.of(dataset, west)
    hours, minutes = divmod(round(row["lead_h"] * 60), 60)
    lead = f"f{hours:03d}h{minutes:02d}" if minutes else f"f{hours:03d}"
    files = {}
    for level in levels:
        image = io.BytesIO()
        with DRAWING:
            draw_areas(LevelAreas.of(dataset, level, aircraft, centred)).savefig(image, format="png")
        files[f"{lead}-FL{level:03d}.png"] = image.getvalue()
        files[f"{lead}-FL{level:03d}.geojson"] = geojson(LevelAreas.of(dataset, level, aircraft, world)).encode()
    return files


def _read_levels(field: FieldFile, row: Mapping[Any, Any], levels: list[int]) -> "xr.Dataset":
    """Read some flight levels of a stored field, as an EDR Dataset of one time."""
    import xarray as xr

    axes = ("y", "x")
    variables: dict[str, Any] = {
        name: (("flight_level", *axes), [field.level(level, name) for level in levels])
        for name in ("edr", "edr_mountain_wave", "edr_convective")
    }
    projected = field.latitude.ndim == 2
    coordinates = {
        "flight_level": levels,
        "latitude": (axes if projected else "y", field.latitude),
        "longitude": (axes if projected else "x", field.longitude),
        "time": pd.Timestamp(naive_utc(row["valid_time"])),
        "run_time": pd.Timestamp(naive_utc(row["run_time"])),
    }
    variables["surface_altitude"] = (axes, field.surface_altitude())
    return xr.Dataset(variables, coordinates, {"model": row["model"]})


def _update_latest(model_folder: Path) -> list[Path]:
    """Make `latest` hold the files of the newest run, and never those of two runs together."""
    until = latest_possible()
    indexes = sorted(model_folder.glob(f"{_RUN_PATTERN}/{_INDEX}"))
    indexes = [path for path in indexes if path.parent.name <= f"{until:{_RUN_FORMAT}}"]
    if not indexes:
        return []
    newest, latest = indexes[-1].parent.absolute(), model_folder / _LATEST
    index, shown = _read_index(newest), _read_index(latest)
    names = [name for lead in index.get("leads", []) for name in lead["files"] if (newest / name).is_file()]
    is_current = shown == index and all((latest / name).is_file() for name in names)
    if is_current or index.get("run_time", "") < shown.get("run_time", "") <= str(iso(until)):
        return []
    kept = [*names, _INDEX] if shown.get("run_time") == index.get("run_time") else []
    for path in [latest / _INDEX, *latest.glob("f[0-9]*-FL*")]:
        if path.name not in kept:
            path.unlink(missing_ok=True)
    return _place(latest, {name: newest / name for name in [*names, _INDEX]})


def _read_index(folder: Path) -> dict[str, Any]:
    """Read a folder's index. A missing or damaged one lists nothing, so that the files are written again."""
    try:
        return dict(json.loads((folder / _INDEX).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _place(folder: Path, files: Mapping[str, bytes | Path]) -> list[Path]:
    """Put whole files into a folder. They are moved in the order of their names, so the index is the last."""
    commit_staged(folder, lambda _: False)  # This deletes what a killed process left.
    stage(folder, "maps", files)
    return commit_staged(folder, lambda _: True)
