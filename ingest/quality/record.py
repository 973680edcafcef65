"""The record of what quality control dropped and noticed."""

import numpy as np
from numpy.typing import NDArray

from sondecast.models.segments import Array, Index, Mask, Segments

Columns = dict[str, Array]


class Record:
    """Counts of dropped values by reason, and named flags, for each sounding of a batch."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._dropped: dict[str, Index] = {}
        self._flags: dict[str, Mask] = {}

    def count(self, reason: str, numbers: Index) -> None:
        self._dropped[reason] = self._dropped.get(reason, 0) + numbers

    def blank(self, reason: str, segments: Segments, bad: Mask, *columns: Array) -> None:
        """Make the bad rows of these columns missing."""
        self.count(reason, segments.tally(bad))
        for column in columns:
            column[bad] = np.nan

    def flag(self, name: str, soundings: Mask) -> None:
        self._flags[name] = soundings

    def quality(self) -> NDArray[np.object_]:
        """Such as `heights_filled,no_humidity`."""
        words = {name: np.where(mask, f"{name},", "") for name, mask in self._flags.items() if mask.any()}
        return self._joined(words)

    def dropped(self) -> NDArray[np.object_]:
        """Such as `below_ground:2,wind_spike:1`."""
        words = {
            reason: np.where(numbers > 0, f"{reason}:" + numbers.astype(str) + ",", "")
            for reason, numbers in self._dropped.items()
            if numbers.any()
        }
        return self._joined(words)

    def _joined(self, words: dict[str, NDArray[np.str_]]) -> NDArray[np.object_]:
        text = np.full(self._count, "", dtype=str)
        for name in sorted(words):
            text = np.strings.add(text, words[name])
        return np.strings.rstrip(text, ",").astype(object)


def keep(segments: Segments, columns: Columns, rows: Mask | Index) -> tuple[Segments, Columns]:
    """These rows of every column."""
    if rows.dtype == bool:
        if rows.all():
            return segments, columns
        rows = np.flatnonzero(rows)
    return segments.select(rows), {name: values[rows] for name, values in columns.items()}


def has_data(columns: Columns) -> Mask:
    """The levels that say something of the air."""
    return ~(np.isnan(columns["temperature_k"]) & np.isnan(columns["u_m_s"]))
