"""A long batch in parts, which bounds memory, and the parts' results as one again."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sondecast.models.results import Tables
from sondecast.models.segments import Index
from sondecast.models.soundings import Soundings

LEVELS = 100_000
LEAST_WEIGHT = 80


def weights(batch: Soundings) -> Index:
    """Each sounding's levels. A short ascent counts for more, since it still has a row for every flight level."""
    return np.maximum(np.diff(batch.offsets), LEAST_WEIGHT)


def split(batch: Soundings) -> Iterator[Soundings]:
    """Whole soundings in order, in even parts of about `LEVELS`."""
    weight = np.cumsum(weights(batch))
    count = round(weight[-1] / LEVELS) if len(batch) else 0
    if count < 2:
        yield batch
        return
    part = (weight - 1) * count // weight[-1]
    for number in np.unique(part):
        yield batch.take(part == number)


def joined(parts: Sequence[tuple[int, Tables]]) -> Tables:
    """The tables of consecutive batches, each given with its number of soundings, as those of one batch."""
    if len(parts) == 1:
        return parts[0][1]
    earlier = np.cumsum([0, *(count for count, _ in parts[:-1])])
    whole = {}
    for name in parts[0][1]:
        frames = [tables[name] for _, tables in parts]
        whole[name] = pd.concat(frames, ignore_index=True)
        whole[name]["sounding_id"] += np.repeat(earlier, [len(frame) for frame in frames])
    return whole
