"""Label the values of a decoded BUFR message with their descriptors, and apply its quality marks."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sondecast.models.arrays import Array, Index, Mask

ONCE = -1
_MISSING = -1e100
_ASSOCIATED, _ASSOCIATED_MEANING = 999999, 31021
_QUALITY_FOLLOWS, _DATA_PRESENT, _OPTIONAL = 222000, 31031, 31000

_BAD = {33002: (1, 1), 33003: (2, 3), 33007: (0, 29)}
"""The range of each kind of quality mark that condemns a value: bad; highly suspect or unfit; low % confidence."""
_BAD_ASSOCIATED = {1: _BAD[33002], 2: _BAD[33003], 7: _BAD[33007]}


class Subset(NamedTuple):
    """One report. Descriptor F XX YYY is the number FXXYYY."""

    codes: Index
    values: Array
    repeats: Index  # the same number for the values of one turn of a replication; ONCE outside any

    def first(self, *codes: int) -> float:
        """The first value present outside the replications, trying each descriptor in turn."""
        for code in codes:
            found = self.values[(self.codes == code) & (self.repeats == ONCE)]
            if found.size and not np.isnan(found[0]):
                return float(found[0])
        return np.nan

    def condemned(self) -> Mask:
        bad = np.zeros(len(self.codes), dtype=bool)
        for meaning in np.flatnonzero(self.codes == _ASSOCIATED_MEANING):
            low, high = _BAD_ASSOCIATED.get(int(np.nan_to_num(self.values[meaning])), (np.nan, np.nan))
            marks = meaning + np.flatnonzero(self.codes[meaning:-1] == _ASSOCIATED)
            bad[marks + 1] = (self.values[marks] >= low) & (self.values[marks] <= high)
        operators = np.flatnonzero((self.codes >= _QUALITY_FOLLOWS) & (self.codes < 236000) & (self.codes % 1000 == 0))
        for start, end in zip(operators, [*operators[1:], len(self.codes)], strict=False):
            codes, values = self.codes[start:end], self.values[start:end]
            # A bitmap covers the elements just before the first operator, and a mark follows for each of its zeros.
            bitmap, elements = values[codes == _DATA_PRESENT], np.flatnonzero(self.codes[: operators[0]] < 100000)
            if codes[0] == _QUALITY_FOLLOWS and 0 < len(bitmap) <= len(elements):
                marked = elements[-len(bitmap) :][bitmap == 0]
                for code, (low, high) in _BAD.items():
                    if len(found := values[codes == code]) == len(marked):
                        bad[marked] |= (found >= low) & (found <= high)
        return bad


def subsets(descriptors: Sequence[int], values: Array, count: int) -> Iterator[Subset]:
    """Split ecCodes' `numericValues` by its `expandedDescriptors`. Raises ValueError if they do not fit each other."""
    values = np.where(values == _MISSING, np.nan, values)
    found, start = [], 0
    for _ in range(count):
        walk = _Walk(values[start:])
        walk.follow(descriptors, ONCE)
        found.append(Subset(np.concatenate(walk.codes), values[start : start + walk.at], np.concatenate(walk.repeats)))
        start += walk.at
    if start != len(values):
        raise ValueError("values are left over")
    return iter(found)


class _Walk:
    def __init__(self, values: Array) -> None:
        self._values = values
        self.codes: list[Index] = []
        self.repeats: list[Index] = []
        self.at = 0

    def follow(self, descriptors: Sequence[int], repeat: int) -> None:
        rest = list(descriptors)
        while (head := next((i for i, code in enumerate(rest) if _replicates(code)), None)) is not None:
            end = head + 2 + rest[head] // 1000 % 100
            factor, body = rest[head + 1 : head + 2], rest[head + 2 : end]
            self._add(rest[:head] + factor, 1, repeat)
            turns = self._values[self.at - 1]
            if not factor or not 0 <= turns <= len(self._values):
                raise ValueError("a replication has no count")
            inherited = repeat if factor == [_OPTIONAL] else None
            if any(map(_replicates, body)):
                for _ in range(int(turns)):
                    self.follow(body, self.at if inherited is None else inherited)
            else:
                self._add(body, int(turns), inherited)
            rest = rest[end:]
        self._add(rest, 1, repeat)

    def _add(self, codes: list[int], turns: int, repeat: int | None) -> None:
        size = len(codes) * turns
        if self.at + size > len(self._values):
            raise ValueError("values are lacking")
        self.codes.append(np.tile(np.array(codes, dtype=np.int64), turns))
        starts = self.at + len(codes) * np.arange(turns) if repeat is None else np.full(turns, repeat)
        self.repeats.append(np.repeat(starts, len(codes)))
        self.at += size


def _replicates(code: int) -> bool:
    return code // 100000 == 1
