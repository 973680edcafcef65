"""`sondecast stations` lists, searches, imports and downloads the station catalogue."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from sondecast.db.database import Database
from sondecast.db.lookup import PlaceError, match_station
from sondecast.db.queries import read_view
from sondecast.ingest.errors import ReadError
from sondecast.ingest.station_lists import read_station_list
from sondecast.models.places import place_names
from sondecast.models.stations import Station
from sondecast.service.cli.options import Db, FormatOption, TableFormat, say, show
from sondecast.service.errors import UserError
from sondecast.service.formatting import plural
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings, load

_LARGEST_LIST_BYTES = 50_000_000


def stations(
    query: Annotated[str | None, typer.Argument(help="Part of an id or a name, an airport code or a city.")] = None,
    file: Annotated[
        list[Path] | None, typer.Option("--import", metavar="FILE", help="IGRA's list, IEM's GeoJSON, or a CSV.")
    ] = None,
    refresh: Annotated[bool, typer.Option("--refresh", help="Download IEM's and IGRA's lists.")] = False,
    format: FormatOption = TableFormat.TABLE,
    db: Db = None,
) -> None:
    """List, search, import or download the station catalogue."""
    settings = load(db=db)
    lists = {path: _read_list(path) for path in file or ()}
    changing = bool(lists) or refresh
    with Database.open(settings.db, create=changing) as database:
        pipeline = Pipeline(database, settings)
        for path, entries in lists.items():
            changed = pipeline.update_catalogue(entries, entries[0].origin)
            updated = f", {changed} {plural(changed, 'sounding')} updated" if changed else ""
            say(f"{path}: {len(entries)} {plural(len(entries), 'station')} imported{updated}")
        if refresh:
            _refresh(pipeline, settings, database)
        if changing and query is None and format == TableFormat.TABLE:
            return
        rows = read_view(database, "stations")
        if rows.empty:
            raise UserError("the catalogue is empty: fill it with `sondecast stations --refresh` or `--import FILE`")
        if query:
            rows = _search(database, rows, query, pipeline.catalogue.resolve(query))
    show(rows.assign(place=place_names(rows["name"], rows["latitude"], rows["longitude"])), format)


def _search(database: Database, rows: pd.DataFrame, query: str, exact: str) -> pd.DataFrame:
    """Return the stations with this text in an id or name, or else the one nearest to the place that it names."""
    text = rows["station_id"] + " " + rows["name"].fillna("") + " " + rows["aliases"].fillna("")
    found = text.str.contains(query.strip(), case=False, regex=False)
    order = [*rows.index[rows["station_id"] == exact], *rows.index[found & (rows["station_id"] != exact)]]
    if order:
        return rows.iloc[order]
    try:
        match = match_station(database, query)
    except PlaceError as error:
        raise UserError(f'no station\'s id or name has "{query}" in it, and {error}') from None
    say(match.note or f"every sounding of {query} was rejected")
    return rows[rows["station_id"] == match.station_id]


def _read_list(path: Path) -> list[Station]:
    try:
        with path.open("rb") as stream:
            data = stream.read(_LARGEST_LIST_BYTES + 1)
    except OSError as error:
        raise ReadError(f"{path}: {error.strerror}") from None
    if len(data) > _LARGEST_LIST_BYTES:
        raise ReadError(f"{path}: too large to be a station list")
    return read_station_list(data, str(path))


def _refresh(pipeline: Pipeline, settings: Settings, database: Database) -> None:
    from sondecast.ingest.sources.replies import SourceError
    from sondecast.service.pipeline import sources
    from sondecast.service.pipeline.sources import LISTS, refresh_list

    failures = []
    for name in LISTS:
        with closing(sources.client(name, settings, database)) as client:
            try:
                count = refresh_list(pipeline, client, retry=True)
                say(f"{name}: {count} {plural(count, 'station')} downloaded")
            except SourceError as error:
                failures.append(f"no station list from {name}: {error}")
    if failures:
        raise UserError("; ".join(failures))
