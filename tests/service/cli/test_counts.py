from pathlib import Path

import pytest

from support.archive import history
from support.cli import sondecast


@pytest.mark.parametrize(("count", "words"), [(1, "1 sounding,"), (2, "2 soundings,")])
def test_backfill_counts_soundings_in_the_right_number(count, words):
    assert words in sondecast("backfill", history("a.zip", count)).err


@pytest.mark.parametrize(("count", "words"), [(1, ": 1 station imported"), (2, ": 2 stations imported")])
def test_an_import_counts_stations_in_the_right_number(count, words):
    rows = [f"9900{n},Field {n},40.{n},-100,500\n" for n in range(count)]
    Path("list.csv").write_text("station_id,name,latitude,longitude,elevation_m\n" + "".join(rows))
    assert words in sondecast("stations", "--import", "list.csv").err
