"""The thresholds of quality control, and its record of what it removed and noticed."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.science import check_ranges, setting
from sondecast.models.segments import Segments

MOST_LEVELS = 100_000  # in one sounding
TOO_MANY_LEVELS = f"over {MOST_LEVELS:,} levels, too many for one ascent: give each ascent its own station and time"

Columns = dict[str, Array]


@dataclass(frozen=True)
class Limits:
    """The thresholds of quality control that a user can set."""

    temperature_spike_k: float = setting(4.0, 0.5, 100, "Fall of θ, in kelvin of temperature, that marks a spike")
    wind_spike_m_s: float = setting(15.0, 1, 200, "Jump to and from one wind level that marks a spike")
    wind_spike_per_s: float = setting(0.015, 0, 1, "Added to that jump for each metre between the levels")
    wind_swing_m_s: float = setting(
        120.0, 10, 10000, "Change back and forth within 3 km that marks failed wind-finding"
    )
    height_tolerance_m: float = setting(30.0, 1, 5000, "Departure from hydrostatic balance that marks a bad height")

    def __post_init__(self) -> None:
        check_ranges(self)


class QcFlags:
    """For each sounding of a batch, the number of values removed for each reason, and its quality flags."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._dropped: dict[str, Index] = {}
        self._flags: dict[str, Mask] = {}

    def count(self, reason: str, numbers: Index) -> None:
        """Add to the number of values that each sounding lost for this reason."""
        self._dropped[reason] = self._dropped.get(reason, 0) + numbers

    def blank(self, reason: str, segments: Segments, bad: Mask, *columns: Array) -> None:
        """Set the `bad` rows of these columns to NaN, and count them under `reason`."""
        self.count(reason, segments.count_true(bad))
        for column in columns:
            column[bad] = np.nan

    def flag(self, name: str, soundings: Mask) -> None:
        """Set a quality flag on the marked soundings."""
        self._flags[name] = soundings

    def quality(self) -> NDArray[np.object_]:
        """Return each sounding's flags as text, such as `heights_filled,no_humidity`."""
        return self._joined({name: (np.flatnonzero(mask), name) for name, mask in self._flags.items()})

    def dropped(self) -> NDArray[np.object_]:
        """Return each sounding's counts as text, such as `below_ground:2,wind_spike:1`."""
        words = {}
        for reason, numbers in self._dropped.items():
            rows = np.flatnonzero(numbers)
            words[reason] = rows, np.array([f"{reason}:{number}" for number in numbers[rows]], dtype=object)
        return self._joined(words)

    def _joined(self, words: Mapping[str, tuple[Index, NDArray[np.object_] | str]]) -> NDArray[np.object_]:
        text = np.full(self._count, "", dtype=object)
        for name in sorted(words):
            rows, word = words[name]
            text[rows] = np.where(text[rows] == "", text[rows], text[rows] + ",") + word
        return text


def keep(segments: Segments, columns: Columns, rows: Mask | Index) -> tuple[Segments, Columns]:
    """Return the segments and columns with only these rows, in this order."""
    if rows.dtype == bool:
        rows = np.flatnonzero(rows)
    if np.array_equal(rows, np.arange(len(segments.sounding_index))):
        return segments, columns
    return segments.select(rows), {name: values[rows] for name, values in columns.items()}


def has_data(columns: Columns) -> Mask:
    """Mark the levels that have a temperature or a wind."""
    return ~(np.isnan(columns["temperature_k"]) & np.isnan(columns["u_m_s"]))


def mask_at(rows: np.ndarray, size: int) -> Mask:
    """Return a mask of this size that is true at these rows."""
    mask = np.zeros(size, dtype=bool)
    mask[rows] = True
    return mask
