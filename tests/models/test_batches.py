import pandas as pd

from sondecast.ingest.quality import quality_control
from sondecast.models import Soundings, analyze, batches
from sondecast.models.stations import identify
from support.stored import STERLING, ascent


def test_a_batch_analysed_in_parts_has_the_tables_of_the_whole(monkeypatch):
    ascents = [
        ascent(f"7240{number}", levels=levels, **STERLING) for number, levels in enumerate((40, 1, 90, 1, 1, 30))
    ]
    batch = quality_control(identify(Soundings.concat(ascents)))
    whole = analyze(batch)
    assert (len(whole.soundings), len(whole.rejects)) == (3, 3)
    monkeypatch.setattr(batches, "LEVELS", batches.LEAST_WEIGHT)
    assert len(list(batches.split(batch))) > 4
    for name, table in analyze(batch).tables.items():
        pd.testing.assert_frame_equal(table, whole.tables[name], check_exact=True, obj=name)
