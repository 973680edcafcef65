"""Whole numbers in fixed columns, read from many lines at once."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sondecast.models.arrays import Index, Mask

_TILE = 4096  # lines that are turned over together, few enough to stay in the processor's cache


class Lines:
    """Lines of one layout. Columns count from 1 and include both ends, as format descriptions give them.

    `damaged` gathers the lines that are too short or fail any of the readings asked of them.
    """

    def __init__(self, text: NDArray[np.uint8], starts: Index, lengths: Index, width: int) -> None:
        """`text` must go on for `width` bytes beyond its last line."""
        windows = sliding_window_view(text, width + 1)
        self._columns = np.empty((width + 1, len(starts)), dtype=np.uint8)
        for at in range(0, len(starts), _TILE):
            self._columns[:, at : at + _TILE] = windows[starts[at : at + _TILE]].T
        self.damaged: Mask = lengths < width

    def column(self, number: int) -> NDArray[np.uint8]:
        column: NDArray[np.uint8] = self._columns[number - 1]
        return column

    def strings(self, first: int, last: int) -> NDArray[np.object_]:
        packed = np.ascontiguousarray(self._columns[first - 1 : last].T).view(f"S{last - first + 1}").ravel()
        distinct, which = np.unique(packed, return_inverse=True)
        return np.array([text.decode("ascii", "replace").partition("\n")[0].strip() for text in distinct], object)[
            which
        ]

    def integers(self, first: int, last: int) -> NDArray[np.int32]:
        """A right-aligned number: blanks, perhaps a minus sign, then digits to the last column."""
        field = self._columns[first - 1 : last]
        digits = field - np.uint8(ord("0"))
        is_digit, is_minus = digits < 10, field == ord("-")
        in_order = (field[:-1] == ord(" ")) | ((is_digit[:-1] | is_minus[:-1]) & is_digit[1:])
        self.damaged |= ~(in_order.all(axis=0) & is_digit[-1])
        digits *= is_digit
        values: NDArray[np.int32] = digits[0].astype(np.int32)
        for digit in digits[1:]:
            values *= 10
            values += digit
        values *= 1 - 2 * is_minus.any(axis=0).astype(np.int8)
        return values

    def expect(self, columns: Iterable[int], characters: bytes) -> None:
        """Check the columns between fields, which is what shows a line that has slipped sideways."""
        found = self._columns[[number - 1 for number in columns]]
        self.damaged |= ~np.logical_or.reduce([found == character for character in characters]).all(axis=0)
