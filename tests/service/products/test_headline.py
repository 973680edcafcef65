"""The words, marks and numbers of the headline."""

import numpy as np
import pandas as pd
import pytest

from sondecast.service.products import headline
from sondecast.service.products.headline import Aircraft, Headline


@pytest.mark.parametrize(
    ("edr", "cause", "confidence", "aircraft", "text"),
    [
        (0.10, "shear", "high", "icao", "NIL 0.10"),
        (0.102, "shear", "high", "icao", "LGT 0.11 shear"),
        (0.197, "shear", "high", "icao", "LGT 0.19 shear"),
        (0.186, "boundary_layer", "high", "light", "MOD 0.19 boundary layer"),
        (0.22, "shear", "low", "heavy", "LGT? 0.22 shear"),
        (0.7, "mountain_wave", "high", "icao", "SEV 0.70 mountain wave"),
        (0.7, None, "high", "light", "EXTM 0.70"),
        (0.03, None, None, "icao", "NIL? 0.03"),
        (None, "shear", "high", "icao", "no data"),
    ],
)
def test_one_level_and_a_table_of_levels_read_the_same(edr, cause, confidence, aircraft, text):
    assert str(Headline.of(edr, cause, confidence, Aircraft(aircraft))) == text
    table = pd.DataFrame({"edr": [edr], "cause": [cause], "confidence": [confidence]})
    (row,) = headline.of_levels(table, Aircraft(aircraft)).itertuples()
    assert " ".join(dict.fromkeys([row.label, row.edr_text, row.cause_words])).strip() == text


@pytest.mark.parametrize("aircraft", Aircraft)
def test_rounding_never_changes_the_class_of_a_grid(aircraft):
    edr = np.linspace(0, 1.2, 12_001).reshape(11, -1)
    shown = np.char.mod("%.2f", headline.rounded(edr)).astype(float)
    assert (headline.ranks(shown, aircraft) == headline.ranks(edr, aircraft)).all()
    assert np.abs(shown - edr).max() < 0.0101
