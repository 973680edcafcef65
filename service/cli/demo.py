"""`sondecast demo`: real soundings and a real model run through the pipeline, with no network."""

import shlex
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from sondecast.db import Database
from sondecast.db.demo import DEMO_SOURCE
from sondecast.db.queries import read_view
from sondecast.db.runs import finish_run, start_run
from sondecast.ingest.reading import raw_batches
from sondecast.service.demo import MODEL_RUN, SOUNDINGS
from sondecast.service.export.forecasts import publish_run, run_folder
from sondecast.service.formatting import label
from sondecast.service.pipeline.grids import ingest_grid
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.products.briefing import build_briefing
from sondecast.service.products.bulletin import key_lines, ranking_lines
from sondecast.service.products.flight import brief_flight
from sondecast.service.products.flight_text import flight_lines
from sondecast.service.products.formats import FORMATS, stem
from sondecast.service.products.overview import rankings
from sondecast.service.products.publish import publish
from sondecast.service.settings import load

_CYCLE = datetime(2008, 12, 8, 12, tzinfo=UTC)
_DEPART = datetime(2011, 1, 15, 10, 30, tzinfo=UTC)
"""With this departure, the whole flight lies within 3 h of the one lead of the model run."""
_FLIGHT = ("KDEN", "KJFK")
_QUERY = """\
  SELECT station_id, flight_level, edr, edr_class, cause, confidence FROM latest_guidance
  WHERE flight_level BETWEEN 200 AND 450 AND edr IS NOT NULL ORDER BY edr DESC LIMIT 10;"""


def demo(
    db: Annotated[str | None, typer.Option(metavar="URL", help="Database; a SQLite file in DIR by default.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", file_okay=False, help="Folder to write.")] = Path(
        "sondecast-demo"
    ),
) -> None:
    """Take real worldwide soundings and a model run through the pipeline, with no network."""
    # The configured database and folder of fields are not used, so that demo data never enters an operator's history.
    grids = {"directory": out / "sondecast-forecasts", "map_levels": [300]}
    settings = load(db=db or str(out / "sondecast.db"), out=out, grids=grids)
    aircraft = settings.products.chosen_aircraft()
    out.mkdir(parents=True, exist_ok=True)
    with Database.open(settings.db) as database:
        run = start_run(database, _CYCLE, DEMO_SOURCE)
        result = Pipeline(database, settings).ingest(
            batch.assign(source=DEMO_SOURCE) for batch in raw_batches(SOUNDINGS)
        )
        finish_run(database, run, status="complete", stored=result.stored, rejected=result.rejected)
        publish(database, settings, _CYCLE)
        briefing = build_briefing(database, _CYCLE, aircraft=aircraft)
        boundary = read_view(database, "boundary_layer", cycle=_CYCLE)
        ((model, run_time),) = ingest_grid(database, settings, MODEL_RUN, source=DEMO_SOURCE).runs
        publish_run(database, settings, model, run_time)
        flight = brief_flight(database, _FLIGHT, _DEPART, aircraft=aircraft)
        where = str(database)

    print(f"Rawinsondes of {_CYCLE:%Y-%m-%d %HZ}, from the world's observing services through ECMWF")
    print(f"{result}; {boundary['no_data_reason'].isna().sum()} have boundary-layer profiles.\n")
    cruise, *_ = rankings(briefing)
    print(*ranking_lines(cruise), "", *key_lines(), sep="\n")
    print(f"\nA flight through NOAA's GFS run of {label(run_time)}, on a coarse 2.5° grid.")
    print("The run and the soundings above are of different dates.\n")
    print(*flight_lines(flight, full=False), sep="\n")
    print(f"\nDatabase:  {where}\nProducts:  {out / stem(_CYCLE)}.{{{','.join(FORMATS)}}}")
    print(f"Map:       {run_folder(settings, model, run_time)}")
    stored = f"--db {shlex.quote(where)}"
    print("\nFor the map of the stations and their pages, run this and open the address that it gives:")
    print(f"  sondecast serve --no-schedule {stored}")
    station = "".join(f" --station {station['station_id']}" for station, _ in cruise.shown[:1])
    print(f"Or try:\n  sondecast guidance{station} {stored}")
    print(f"  sondecast route KLAX KJFK {stored}")
    print(f"or in any SQL client:\n{_QUERY}")
