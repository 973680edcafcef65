"""`sondecast demo`: one real worldwide cycle through the pipeline, with no network."""

import shlex
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from sondecast.db import Database
from sondecast.db.queries import read_view
from sondecast.db.runs import finish_run, start_run
from sondecast.ingest.reading import raw_batches
from sondecast.service.cli.options import load
from sondecast.service.demo import SOUNDINGS
from sondecast.service.pipeline import Pipeline
from sondecast.service.products import bands, tables
from sondecast.service.products.files import issue
from sondecast.service.products.formats import FORMATS, stem

_CYCLE = pd.Timestamp("2008-12-08T12Z").to_pydatetime()
_QUERY = """\
  SELECT station_id, flight_level, cat_intensity, cat_probability_pct FROM latest_guidance
  WHERE cat_forecast AND flight_level >= 200 ORDER BY shear_kt_per_1000ft DESC LIMIT 10;"""


def demo(
    db: Annotated[str | None, typer.Option(metavar="URL", help="Database; a SQLite file in DIR by default.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", file_okay=False, help="Folder to write.")] = Path(
        "sondecast-demo"
    ),
) -> None:
    """Take one real worldwide cycle through the pipeline, with no network."""
    # The configured database is passed over: a demonstration has no place in an operator's history.
    settings = load(db=db or str(out / "sondecast.db"), out=out)
    out.mkdir(parents=True, exist_ok=True)
    with Database.open(settings.db) as database:
        run = start_run(database, _CYCLE, "demo")
        outcome = Pipeline(database, settings).ingest(batch.assign(source="demo") for batch in raw_batches(SOUNDINGS))
        finish_run(database, run, status="complete", stored=outcome.stored, rejected=outcome.rejected)
        issue(database, settings, _CYCLE)
        soundings, guidance, boundary = (
            read_view(database, view, cycle=_CYCLE) for view in ("soundings", "latest_guidance", "boundary_layer")
        )
        where = str(database)

    products = [out / f"{stem(_CYCLE)}.{ending}" for ending in FORMATS]
    roughest = _roughest(soundings, guidance)
    print(f"Rawinsondes of {_CYCLE:%Y-%m-%d %HZ}, from the world's observing services by way of ECMWF")
    print(f"{outcome}; {boundary['no_data_reason'].isna().sum()} have boundary-layer profiles.\n")
    print("The roughest air from FL200 up (guidance, not an official forecast):\n")
    print("\n".join(f"  {line}" for line in tables.to_text(roughest)))
    print(f"\nDatabase:  {where}\nProducts:  {', '.join(map(str, products))}")
    print(f"\nTry:\n  sondecast guidance --station {roughest['station'].iloc[0]} --db {shlex.quote(where)}")
    print(f"or in any SQL client:\n{_QUERY}")


def _roughest(soundings: pd.DataFrame, guidance: pd.DataFrame) -> pd.DataFrame:
    found = bands.bands(guidance.assign(verdict=bands.verdicts(guidance))[guidance["flight_level"] >= 200])
    found = found[found["verdict"] == bands.ROUGH].sort_values("shear_kt_per_1000ft", ascending=False)
    worst = found.drop_duplicates("sounding_id").head(10).merge(soundings, on="sounding_id")
    return pd.DataFrame(
        {
            "station": worst["station_id"],
            "lat": worst["latitude"].round(1),
            "lon": worst["longitude"].round(1),
            "levels": [bands.span(*ends) for ends in zip(worst["base"], worst["top"], strict=True)],
            "intensity": worst["intensity"] + worst["coarse"].map({True: " coarse", False: ""}),
            "probability %": worst["probability_pct"].round(),
            "shear kt/1000ft": worst["shear_kt_per_1000ft"].round(),
        }
    )
