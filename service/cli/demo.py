"""`sondecast demo`: one real worldwide cycle through the pipeline, with no network."""

import shlex
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from sondecast.db import Database
from sondecast.db.queries import read_view
from sondecast.db.runs import finish_run, start_run
from sondecast.ingest.reading import raw_batches
from sondecast.service.demo import SOUNDINGS
from sondecast.service.formatting import NOTICE
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.products.briefing import build_briefing
from sondecast.service.products.bulletin import key_lines, ranking_lines
from sondecast.service.products.formats import FORMATS, stem
from sondecast.service.products.overview import rankings
from sondecast.service.products.publish import publish
from sondecast.service.settings import load

_CYCLE = datetime(2008, 12, 8, 12, tzinfo=UTC)
_QUERY = """\
  SELECT station_id, flight_level, edr, edr_class, cause, confidence FROM latest_guidance
  WHERE flight_level BETWEEN 200 AND 450 AND edr IS NOT NULL ORDER BY edr DESC LIMIT 10;"""


def demo(
    db: Annotated[str | None, typer.Option(metavar="URL", help="Database; a SQLite file in DIR by default.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", file_okay=False, help="Folder to write.")] = Path(
        "sondecast-demo"
    ),
) -> None:
    """Take one real worldwide cycle through the pipeline, with no network."""
    # The configured database is not used, so that demo data never enters an operator's history.
    settings = load(db=db or str(out / "sondecast.db"), out=out)
    out.mkdir(parents=True, exist_ok=True)
    with Database.open(settings.db) as database:
        run = start_run(database, _CYCLE, "demo")
        result = Pipeline(database, settings).ingest(batch.assign(source="demo") for batch in raw_batches(SOUNDINGS))
        finish_run(database, run, status="complete", stored=result.stored, rejected=result.rejected)
        publish(database, settings, _CYCLE)
        briefing = build_briefing(database, _CYCLE, aircraft=settings.products.chosen_aircraft())
        boundary = read_view(database, "boundary_layer", cycle=_CYCLE)
        where = str(database)

    print(f"Rawinsondes of {_CYCLE:%Y-%m-%d %HZ}, from the world's observing services through ECMWF")
    print(f"{result}; {boundary['no_data_reason'].isna().sum()} have boundary-layer profiles.\n")
    cruise, *_ = rankings(briefing)
    print(*ranking_lines(cruise), "", *key_lines(), NOTICE, sep="\n")
    print(f"\nDatabase:  {where}\nProducts:  {out / stem(_CYCLE)}.{{{','.join(FORMATS)}}}")
    stored = f"--db {shlex.quote(where)}"
    print("\nFor the map and the station pages, run this and open the address that it gives:")
    print(f"  sondecast serve --no-schedule {stored}")
    station = "".join(f" --station {station['station_id']}" for station, _ in cruise.shown[:1])
    print(f"Or try:\n  sondecast guidance{station} {stored}")
    print(f"  sondecast guidance --route 16144,17220 --base 200 --top 450 {stored}")
    print(f"or in any SQL client:\n{_QUERY}")
