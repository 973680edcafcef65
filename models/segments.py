"""Do arithmetic within each sounding of a batch, for the whole batch at once.

Every result is exactly the same whichever other soundings are in the batch. For that reason running sums and
searches use integers: with floats, their rounding would depend on the soundings that come before.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Self

import numpy as np

from sondecast.models.arrays import Array, Index, Mask

_KEY_STEPS = 2.0**16
_KEY_LIMIT = 2.0**22
_KEY_BITS = 40
_SUM_STEPS = 2.0**30


def take_or_nan(values: Array, index: Index) -> Array:
    """Return `values[index]`, with NaN where the index is −1."""
    return np.append(values, np.nan)[index]


@dataclass(frozen=True)
class Segments:
    """Rows grouped by sounding. `sounding_index` is each row's sounding, in rising order. Some may have no rows."""

    sounding_index: Index
    count: int

    @classmethod
    def from_sizes(cls, sizes: Index) -> Self:
        return cls(np.repeat(np.arange(len(sizes)), sizes), len(sizes))

    @cached_property
    def offsets(self) -> Index:
        return np.searchsorted(self.sounding_index, np.arange(self.count + 1))

    @cached_property
    def sizes(self) -> Index:
        return np.diff(self.offsets)

    @cached_property
    def position(self) -> Index:
        """The position of each row within its sounding, counted from 0."""
        return np.arange(len(self.sounding_index)) - self.offsets[self.sounding_index]

    @cached_property
    def is_first(self) -> Mask:
        mask = np.zeros(len(self.sounding_index), dtype=bool)
        mask[self.offsets[:-1][self.sizes > 0]] = True
        return mask

    @cached_property
    def is_last(self) -> Mask:
        return np.roll(self.is_first, -1)

    def select(self, rows: Mask | Index) -> "Segments":
        """Return the grouping of the chosen rows."""
        return Segments(self.sounding_index[rows], self.count)

    def keys(self, x: Array) -> Index:
        """Return integers that sort rows by sounding and then by `x`, to 1.5e-5 within ±4e6. NaN sorts last."""
        steps = np.fmin(x, _KEY_LIMIT, dtype=np.float64)
        steps[steps < -_KEY_LIMIT] = -_KEY_LIMIT
        steps += _KEY_LIMIT
        steps *= _KEY_STEPS
        keys: Index = np.rint(steps, out=steps).astype(np.int64)
        keys += self.sounding_index << _KEY_BITS
        return keys

    def order(self, x: Array) -> Index:
        """Return the rows in order of rising `x` within each sounding. Equal rows keep their order."""
        return np.argsort(self.keys(x), kind="stable")

    def previous(self, values: Array) -> Array:
        """Return the value of the previous row, or NaN on a sounding's first row."""
        shifted = np.concatenate([values[:1], values[:-1]])
        shifted[self.is_first] = np.nan
        return shifted

    def following(self, values: Array) -> Array:
        """Return the value of the next row, or NaN on a sounding's last row."""
        shifted = np.concatenate([values[1:], values[-1:]])
        shifted[self.is_last] = np.nan
        return shifted

    def count_true(self, mask: Mask) -> Index:
        """Count the true rows of each sounding."""
        return np.diff(np.searchsorted(np.flatnonzero(mask), self.offsets))

    def mean(self, values: Array) -> Array:
        """Return the mean of each sounding, ignoring NaN."""
        known = ~np.isnan(values)
        total = np.bincount(self.sounding_index[known], values[known], minlength=self.count)
        number = self.count_true(known)
        return np.where(number > 0, total / np.maximum(number, 1), np.nan)

    def max(self, values: Array) -> Array:
        """Return the maximum of each sounding, ignoring NaN."""
        result = np.full(self.count, np.nan)
        filled = self.sizes > 0
        if filled.any():
            result[filled] = np.fmax.reduceat(values, self.offsets[:-1][filled])
        return result

    def min(self, values: Array) -> Array:
        """Return the minimum of each sounding, ignoring NaN."""
        return -self.max(-values)

    def first(self, mask: Mask) -> Index:
        """Return the first true row of each sounding, or −1."""
        rows = np.append(np.flatnonzero(mask), len(mask))
        found = rows[np.searchsorted(rows, self.offsets[:-1])]
        return np.where(found < self.offsets[1:], found, -1)

    def last(self, mask: Mask) -> Index:
        """Return the last true row of each sounding, or −1."""
        rows = np.append(-1, np.flatnonzero(mask))
        found = rows[np.searchsorted(rows, self.offsets[1:]) - 1]
        return np.where(found >= self.offsets[:-1], found, -1)

    def cumsum(self, values: Array) -> Array:
        """Return the running sum within each sounding, to 1e-9 within ±8e9. NaN counts as zero."""
        steps = np.rint(np.where(np.isnan(values), 0.0, values) * _SUM_STEPS).astype(np.int64)
        total = np.cumsum(steps)
        result: Array = (total - (total - steps)[self.offsets[self.sounding_index]]) / _SUM_STEPS
        return result

    def integral(self, x: Array, y: Array) -> Array:
        """Integrate `y` over `x` by the trapezoidal rule, from the first row of each sounding up to each row."""
        return self.cumsum((y + self.previous(y)) / 2 * (x - self.previous(x)))

    def running_max(self, values: Array) -> Array:
        """Return the greatest value up to each row of a sounding, ignoring NaN."""
        keys = self.keys(np.where(np.isnan(values), -np.inf, values))
        rows = np.arange(len(keys))
        return values[np.maximum.accumulate(np.where(keys == np.maximum.accumulate(keys), rows, 0))]

    def remaining_min(self, values: Array) -> Array:
        """Return the least value from each row to the end of its sounding, ignoring NaN."""
        backwards = Segments(self.count - 1 - self.sounding_index[::-1], self.count)
        return -backwards.running_max(-values[::-1])[::-1]

    def runs(self, starts: Mask) -> "Segments":
        """Return smaller segments, which begin at the first row of each sounding and at each true row."""
        starts = starts | self.is_first
        return Segments(np.cumsum(starts) - 1, int(starts.sum()))


@dataclass(frozen=True)
class Weights:
    """The two rows that enclose each point, and the weight of the upper one. Both are −1 where none enclose it."""

    below: Index
    above: Index
    weight: Array
    gap: Array

    def __call__(self, values: Array) -> Array:
        """Interpolate the rows' `values` to the points."""
        padded = np.append(values, np.nan)
        low = padded[self.below]
        result: Array = low + self.weight * (padded[self.above] - low)
        return result


class Interpolator:
    """Linear interpolation between the `known` rows, along a coordinate `x` that rises within each sounding."""

    def __init__(self, segments: Segments, x: Array, known: Mask) -> None:
        self._known, self.rows = known, np.flatnonzero(known)
        self.segments = segments.select(self.rows)
        self.x = x[self.rows]
        # Each array gets one extra entry, which is used for a point beyond either end.
        self._keys = np.append(self.segments.keys(self.x), np.iinfo(np.int64).max)
        self._padded_x, self._padded_rows = np.append(self.x, np.nan), np.append(self.rows, -1)
        filled = self.segments.sizes > 0
        self.lowest = take_or_nan(self.x, np.where(filled, self.segments.offsets[:-1], -1))
        self.highest = take_or_nan(self.x, np.where(filled, self.segments.offsets[1:] - 1, -1))

    def locate(self, sounding_index: Index, x: Array, *, max_gap: float = np.inf, hold: bool = False) -> Weights:
        """Find the known rows below and above each point.

        A point on a known row gets that row twice. With `hold`, a point beyond either end gets the end row twice.
        """
        if hold:
            x = np.clip(x, self.lowest[sounding_index], self.highest[sounding_index])
        wanted = Segments(sounding_index, self.segments.count).keys(x)
        above = np.searchsorted(self._keys, wanted)
        return self._weights(sounding_index, x, above - (self._keys[above] != wanted), above, max_gap)

    def locate_above(self, rows: Index, sounding_index: Index, x: Array, *, max_gap: float = np.inf) -> Weights:
        """Do the same as `locate`, but without a search, for points that lie between these rows and the next."""
        above: Index = np.cumsum(self._known, dtype=np.int64)[rows]
        return self._weights(sounding_index, x, above - 1, above, max_gap)

    def _weights(self, sounding_index: Index, x: Array, below: Index, above: Index, max_gap: float) -> Weights:
        """Weigh the known rows around each point. `below` and `above` count the known rows only."""
        base = self._padded_x[below]
        gap = self._padded_x[above] - base
        offsets = self.segments.offsets
        outside = (below < offsets[:-1][sounding_index]) | (above >= offsets[1:][sounding_index]) | ~(gap <= max_gap)
        weight = np.divide(x - base, gap, out=np.zeros(len(x)), where=gap > 0)
        below[outside], above[outside], gap[outside] = -1, -1, np.nan
        return Weights(self._padded_rows[below], self._padded_rows[above], weight, gap)


def fill(segments: Segments, x: Array, values: Array, *, max_gap: float = np.inf, hold: bool = False) -> Array:
    """Return `values` with each NaN interpolated in `x`. With `hold`, the end values also continue beyond the ends."""
    return fill_each(segments, x, [values], max_gap=max_gap, hold=hold)[0]


def fill_each(
    segments: Segments, x: Array, columns: Sequence[Array], *, max_gap: float = np.inf, hold: bool = False
) -> list[Array]:
    """Apply `fill` to several columns. Successive columns that lack the same rows, as u and v do, share the work."""
    filled = [values.copy() for values in columns]
    for _, alike in groupby(filled, key=lambda values: np.isnan(values).tobytes()):
        group = list(alike)
        missing = np.isnan(group[0])
        if len(rows := np.flatnonzero(missing)):
            axis = Interpolator(segments, x, ~missing & ~np.isnan(x))
            between = axis.locate(segments.sounding_index[rows], x[rows], max_gap=max_gap, hold=hold)
            for values in group:
                values[rows] = between(values)
    return filled
