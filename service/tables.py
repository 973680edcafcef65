"""Format a DataFrame as CSV, JSON or aligned text."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from sondecast.service.formatting import printable

NO_DATA = "no data"
_FORMULA = re.compile(r"^(?=\s*[=+\-@]|[\t\r])")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')


def to_csv(frame: pd.DataFrame, *, header: bool = True) -> str:
    """Format a table as CSV, with missing values left empty.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    # Each distinct value of a column is formatted once. For a cycle's rows this is several times faster than pandas.
    columns = [_csv_cells(values) for _, values in _with_text_times(frame).items()]
    rows = list(zip(*columns, strict=True))
    if header:
        rows.insert(0, tuple(_csv_text(str(name)) for name in frame))
    return "".join([(",".join(row) or '""') + "\n" for row in rows])


def records(frame: pd.DataFrame) -> list[dict[str, object]]:
    """Return the rows as dictionaries of plain Python values, with None for a missing value."""
    columns = [_python_values(values) for _, values in _with_text_times(frame).items()]
    names = [str(name) for name in frame]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def to_json(frame: pd.DataFrame) -> str:
    return "".join(json_parts([frame]))


def json_parts(frames: Iterable[pd.DataFrame]) -> Iterator[str]:
    """Yield the pieces of one JSON list that holds the rows of all the tables, one row per line."""
    prefix = "["
    for frame in frames:
        for row in records(frame):
            yield prefix + json.dumps(row, ensure_ascii=False)
            prefix = ",\n "
    yield "[]\n" if prefix == "[" else "]\n"


def to_text(frame: pd.DataFrame, missing: str = NO_DATA) -> Iterator[str]:
    """Yield a table as aligned lines. Numbers are aligned right, and a column name may contain line breaks."""
    frame = _with_text_times(frame)
    depth = max((str(name).count("\n") for name in frame), default=0) + 1
    columns = []
    for name, values in frame.items():
        cells = [
            missing if is_missing else _cell(value) for value, is_missing in zip(values, values.isna(), strict=True)
        ]
        title = str(name).split("\n")
        cells = title + [""] * (depth - len(title)) + cells
        width = max(map(len, cells))
        numeric = pd.api.types.is_numeric_dtype(values) or str(name) in frame.attrs.get("numeric", ())
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    return ("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _python_values(values: "pd.Series[Any]") -> list[object]:
    cells = np.array(values.array.astype(object))
    cells[pd.isna(cells)] = None
    return list(cells)


def _csv_cells(values: "pd.Series[Any]") -> list[str]:
    codes, distinct = pd.factorize(values)
    if pd.api.types.is_float_dtype(values):
        cells = [f"{value:.10g}" for value in distinct.tolist()]
    else:
        cells = [_csv_text(value) if isinstance(value, str) else _quoted(str(value)) for value in distinct.tolist()]
    return list(np.array([*cells, ""], dtype=object)[codes].tolist())


def _csv_text(text: str) -> str:
    return _quoted(_FORMULA.sub("'", text))


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))


def _with_text_times(frame: pd.DataFrame) -> pd.DataFrame:
    times = {}
    for name in (name for name, dtype in frame.dtypes.items() if dtype.kind == "M"):
        codes, distinct = pd.factorize(frame[name])
        times[str(name)] = pd.Categorical.from_codes(
            codes, pd.Index([f"{time:%Y-%m-%dT%H:%M:%S}Z" for time in distinct])
        )
    return frame.assign(**times) if times else frame
