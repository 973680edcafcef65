"""The CAT rules against the table that they were reconstructed from, which checks the code and not the rules."""

from pathlib import Path

import numpy as np
import pandas as pd

from sondecast.ingest import read
from sondecast.models import analyze
from validation.score import Score, rmse


def scores(shared: Path) -> list[Score]:
    printed = pd.read_csv(shared / "truth/papers/stull_table_5_1_printed.csv")
    layers = analyze(read(shared / "truth/papers/stull_table_5_1_input.csv")).layers
    right = int((layers.cat_intensity.astype(str) == printed.cat_intensity).sum())
    commonest = printed.cat_intensity.value_counts().max()
    chance, log_rb = printed.cat_probability_pct, np.log(printed.bulk_richardson)
    return [
        Score("Intensities as printed", 8, right, commonest, "the commonest class", "8", ".0f"),
        Score(
            "Probability, RMSE (points)",
            8,
            rmse(layers.cat_probability_pct, chance),
            chance.std(ddof=0),
            "the mean",
            spec=".1f",
        ),
        Score("RB, rms log error", 8, rmse(np.log(layers.bulk_richardson), log_rb), log_rb.std(ddof=0), "the mean"),
    ]
