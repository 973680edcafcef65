"""Split a long batch of soundings into parts, which limits memory, and join the results of the parts."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from sondecast.models.arrays import Index
from sondecast.models.results import Tables
from sondecast.models.soundings import Soundings

LEVELS = 100_000
LEAST_WEIGHT = 80


def weights(sizes: Index) -> Index:
    """Return the cost of soundings with these numbers of levels.

    A short sounding counts as `LEAST_WEIGHT` levels, because it still has a row for every flight level.
    """
    return np.maximum(sizes, LEAST_WEIGHT)


def bounds(sizes: Index) -> list[tuple[int, int]]:
    """Divide soundings of these sizes into even parts of about `LEVELS` levels.

    Each part is given as the index of its first sounding and the index after its last.
    """
    weight = np.cumsum(weights(sizes))
    if not len(sizes) or (count := round(weight[-1] / LEVELS)) < 2:
        return [(0, len(sizes))]
    starts = np.unique((weight - 1) * count // weight[-1], return_index=True)[1]
    return list(pairwise([*starts.tolist(), len(sizes)]))


def split(batch: Soundings) -> Iterator[Soundings]:
    """Yield the parts of a batch, in order."""
    for first, end in bounds(np.diff(batch.offsets)):
        yield batch if end - first == len(batch) else batch.take(np.arange(first, end))


def join(parts: Sequence[tuple[int, Tables]]) -> Tables:
    """Join the tables of consecutive batches. Each batch is given with its number of soundings."""
    if len(parts) == 1:
        return parts[0][1]
    earlier = np.cumsum([0, *(count for count, _ in parts[:-1])])
    whole = {}
    for name in parts[0][1]:
        frames = [tables[name] for _, tables in parts]
        whole[name] = pd.concat(frames, ignore_index=True)
        whole[name]["sounding_id"] += np.repeat(earlier, [len(frame) for frame in frames])
    return whole
