"""Arithmetic within each sounding of a batch, done for the whole batch at once.

Every result is the same, to the bit, whichever other soundings share the batch. That is why running sums and
searches work on integers: in floating point their rounding would depend on what came before.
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
    """`values[index]`, with NaN where the index is −1."""
    return np.append(values, np.nan)[index]


@dataclass(frozen=True)
class Segments:
    """Rows grouped by sounding. `owner` is each row's sounding, ascending; a sounding may have no rows."""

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
        """Each row's place in its sounding, from 0."""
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
        return Segments(self.sounding_index[rows], self.count)

    def keys(self, x: Array) -> Index:
        """Integers that order rows by sounding and then by `x`, resolved to 1.5e-5 within ±4e6. NaN sorts last."""
        steps = np.fmin(x, _KEY_LIMIT, dtype=np.float64)
        steps[steps < -_KEY_LIMIT] = -_KEY_LIMIT
        steps += _KEY_LIMIT
        steps *= _KEY_STEPS
        keys: Index = np.rint(steps, out=steps).astype(np.int64)
        keys += self.sounding_index << _KEY_BITS
        return keys

    def order(self, x: Array) -> Index:
        """The rows in order of rising `x` within each sounding; ties keep their order."""
        return np.argsort(self.keys(x), kind="stable")

    def previous(self, values: Array) -> Array:
        """The previous row's value; NaN on a sounding's first row."""
        shifted = np.concatenate([values[:1], values[:-1]])
        shifted[self.is_first] = np.nan
        return shifted

    def following(self, values: Array) -> Array:
        """The next row's value; NaN on a sounding's last row."""
        shifted = np.concatenate([values[1:], values[-1:]])
        shifted[self.is_last] = np.nan
        return shifted

    def count_true(self, mask: Mask) -> Index:
        """How many rows of each sounding are true."""
        return np.diff(np.searchsorted(np.flatnonzero(mask), self.offsets))

    def mean(self, values: Array) -> Array:
        """Each sounding's mean, ignoring NaN."""
        known = ~np.isnan(values)
        total = np.bincount(self.sounding_index[known], values[known], minlength=self.count)
        number = self.count_true(known)
        return np.where(number > 0, total / np.maximum(number, 1), np.nan)

    def max(self, values: Array) -> Array:
        """Each sounding's maximum, ignoring NaN."""
        result = np.full(self.count, np.nan)
        filled = self.sizes > 0
        if filled.any():
            result[filled] = np.fmax.reduceat(values, self.offsets[:-1][filled])
        return result

    def min(self, values: Array) -> Array:
        return -self.max(-values)

    def first(self, mask: Mask) -> Index:
        """Each sounding's first true row, or −1."""
        rows = np.append(np.flatnonzero(mask), len(mask))
        found = rows[np.searchsorted(rows, self.offsets[:-1])]
        return np.where(found < self.offsets[1:], found, -1)

    def last(self, mask: Mask) -> Index:
        """Each sounding's last true row, or −1."""
        rows = np.append(-1, np.flatnonzero(mask))
        found = rows[np.searchsorted(rows, self.offsets[1:]) - 1]
        return np.where(found >= self.offsets[:-1], found, -1)

    def cumsum(self, values: Array) -> Array:
        """Running sum, resolved to 1e-9 within ±8e9. NaN counts as zero."""
        steps = np.rint(np.where(np.isnan(values), 0.0, values) * _SUM_STEPS).astype(np.int64)
        total = np.cumsum(steps)
        result: Array = (total - (total - steps)[self.offsets[self.sounding_index]]) / _SUM_STEPS
        return result

    def integral(self, x: Array, y: Array) -> Array:
        """Running trapezoidal integral of `y` over `x`, from each sounding's first row."""
        return self.cumsum((y + self.previous(y)) / 2 * (x - self.previous(x)))

    def running_max(self, values: Array) -> Array:
        """The greatest value so far, ignoring NaN."""
        keys = self.keys(np.where(np.isnan(values), -np.inf, values))
        rows = np.arange(len(keys))
        return values[np.maximum.accumulate(np.where(keys == np.maximum.accumulate(keys), rows, 0))]

    def remaining_min(self, values: Array) -> Array:
        """The least value from each row on, ignoring NaN."""
        backwards = Segments(self.count - 1 - self.sounding_index[::-1], self.count)
        return -backwards.running_max(-values[::-1])[::-1]

    def runs(self, starts: Mask) -> "Segments":
        """Split further: a new segment begins at each sounding's first row and at each true row."""
        starts = starts | self.is_first
        return Segments(np.cumsum(starts) - 1, int(starts.sum()))


@dataclass(frozen=True)
class Weights:
    """The two rows that enclose each of some points; both −1 where nothing encloses it."""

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
    """The rows at which something is known, along a coordinate that rises within each sounding."""

    def __init__(self, segments: Segments, x: Array, known: Mask) -> None:
        self.rows = np.flatnonzero(known)
        self.segments = segments.select(self.rows)
        self.x = x[self.rows]
        # Each ends with a blank, which stands for what lies beyond either end.
        self._keys = np.append(self.segments.keys(self.x), np.iinfo(np.int64).max)
        self._padded_x, self._padded_rows = np.append(self.x, np.nan), np.append(self.rows, -1)
        filled = self.segments.sizes > 0
        self.lowest = take_or_nan(self.x, np.where(filled, self.segments.offsets[:-1], -1))
        self.highest = take_or_nan(self.x, np.where(filled, self.segments.offsets[1:] - 1, -1))

    def locate(self, sounding_index: Index, x: Array, *, max_gap: float = np.inf, hold: bool = False) -> Weights:
        """Enclose points. One on a known row gets that row twice; with `hold`, so does one beyond the ends."""
        if hold:
            x = np.clip(x, self.lowest[sounding_index], self.highest[sounding_index])
        wanted = Segments(sounding_index, self.segments.count).keys(x)
        above = np.searchsorted(self._keys, wanted)
        below = above - (self._keys[above] != wanted)
        base = self._padded_x[below]
        gap = self._padded_x[above] - base
        offsets = self.segments.offsets
        outside = (below < offsets[:-1][sounding_index]) | (above >= offsets[1:][sounding_index]) | ~(gap <= max_gap)
        weight = np.divide(x - base, gap, out=np.zeros(len(x)), where=gap > 0)
        below[outside], above[outside], gap[outside] = -1, -1, np.nan
        return Weights(self._padded_rows[below], self._padded_rows[above], weight, gap)


def fill(segments: Segments, x: Array, values: Array, *, max_gap: float = np.inf, hold: bool = False) -> Array:
    """`values` with its NaNs interpolated in `x`, and with `hold` continued unchanged beyond the ends."""
    return fill_each(segments, x, [values], max_gap=max_gap, hold=hold)[0]


def fill_each(
    segments: Segments, x: Array, columns: Sequence[Array], *, max_gap: float = np.inf, hold: bool = False
) -> list[Array]:
    """`fill` for each. Successive columns that lack the same rows, as u and v do, share the search for neighbours."""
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
