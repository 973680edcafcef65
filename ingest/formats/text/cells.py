"""Numbers and times from the text of a table's cells."""

import re
import unicodedata

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.ingest.formats.text import dates
from sondecast.models.arrays import Array, Mask

Cells = NDArray[np.object_]

MISSING = frozenset({"", "m", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "--"}) | {
    "missing",
    "#value!",
    "#div/0!",
    "#num!",
    "#nv",
    "<na>",
}
MISSING_NUMBERS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", re.ASCII)
_THOUSANDS = re.compile(r"-?[1-9]\d?[.,]\d{3}")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([., '])\d{3}(?:([.,])\d+)?")


def labels(cells: Cells) -> Cells:
    which, distinct = pd.factorize(cells)
    return np.array([unicodedata.normalize("NFKC", cell).strip() for cell in distinct], dtype=object)[which]


def numbers(cells: Cells, *, decimal_comma: bool = False) -> tuple[Array, Mask]:
    """The values, NaN where missing or unreadable, and which cells are unreadable."""
    which, distinct = pd.factorize(cells)
    texts = [cell.strip().lower() for cell in distinct]
    if decimal_comma:
        texts = [_ungrouped(text).replace(",", ".") for text in texts]
    values = np.array([float(text) if _NUMBER.fullmatch(text) else np.nan for text in texts])
    unreadable = np.isnan(values) & np.array([not is_missing(text) for text in texts], dtype=bool)
    values[np.isin(values, MISSING_NUMBERS)] = np.nan
    return values[which], unreadable[which]


def grouped_digits(cells: Cells) -> str:
    """A cell such as 1,900 among whole hundreds, where nothing shows whether its mark is a decimal one."""
    texts = [text.strip() for text in pd.unique(cells)]
    marked = [text for text in texts if "," in text or "." in text]
    whole = any(text.isdigit() and len(text) > 1 for text in texts)
    return str(marked[0]) if whole and marked and all(map(_THOUSANDS.fullmatch, marked)) else ""


def times(cells: Cells, order: str | None = None, clue: str = "") -> tuple[NDArray[np.datetime64], Mask]:
    """The times in UTC, and which cells are unreadable. Raises AmbiguousDate if nothing settles 01/02/2026."""
    which, distinct = pd.factorize(cells)
    texts = [cell.strip() for cell in distinct]
    values = np.array(dates.parse_times(texts, order, clue), dtype="datetime64[s]")
    unreadable = np.isnat(values) & np.array([not is_missing(text) for text in texts], dtype=bool)
    return values[which], unreadable[which]


def is_missing(text: str) -> bool:
    return text.lower() in MISSING or not text.strip("-/*_?. ")


def _ungrouped(text: str) -> str:
    """Digit groups that cannot be a fraction: 1.013,2 or 1,013.2 or 1 013 or 1'013."""
    match = _GROUPED.fullmatch(text)
    return text.replace(match[1], "") if match and (match[1] in " '" or match[2] not in (None, match[1])) else text
