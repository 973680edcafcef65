"""Numbers and times from the text of a table's cells."""

import re
import unicodedata

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.models.segments import Array, Mask

Cells = NDArray[np.object_]

MISSING = frozenset({"", "m", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "--"})
_MISSING_NUMBERS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", re.ASCII)
_COMPACT_TIME = re.compile(r"(\d{8})(\d{2}|\d{4}|\d{6})Z?")
_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?[T ]+\d.*|\d{8}T\d.*")


def labels(cells: Cells) -> Cells:
    which, distinct = pd.factorize(cells)
    return np.array([unicodedata.normalize("NFKC", cell).strip() for cell in distinct], dtype=object)[which]


def numbers(cells: Cells, *, decimal_comma: bool = False) -> tuple[Array, Mask]:
    """The values, NaN where missing or unreadable, and which cells are unreadable."""
    which, distinct = pd.factorize(cells)
    texts = [cell.strip().lower() for cell in distinct]
    if decimal_comma:
        texts = [text.replace(",", ".") for text in texts]
    values = np.array([float(text) if _NUMBER.fullmatch(text) else np.nan for text in texts])
    unreadable = np.isnan(values) & np.array([text not in MISSING for text in texts], dtype=bool)
    values[np.isin(values, _MISSING_NUMBERS)] = np.nan
    return values[which], unreadable[which]


def times(cells: Cells) -> tuple[NDArray[np.datetime64], Mask]:
    """The times in UTC, and which cells are unreadable. Only year-first dates are read: 01/02 could be either month."""
    which, distinct = pd.factorize(cells)
    texts = [cell.strip() for cell in distinct]
    parsed = pd.to_datetime(pd.Series([_iso(text) for text in texts]), format="ISO8601", utc=True, errors="coerce")
    values = parsed.dt.tz_localize(None).to_numpy().astype("datetime64[s]")
    unreadable = np.isnat(values) & np.array([text.lower() not in MISSING for text in texts], dtype=bool)
    return values[which], unreadable[which]


def _iso(text: str) -> str:
    text = re.sub(r"\s*(UTC|GMT)$", "", text.upper())
    if compact := _COMPACT_TIME.fullmatch(text):
        return f"{compact[1]}T{compact[2]}"
    return text if _YEAR_FIRST.fullmatch(text) else ""
