"""Any table as CSV, JSON or aligned text."""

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
    """Missing values are empty. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    # Column by column, each distinct value once: several times quicker than pandas, for a cycle's 25,000 rows.
    columns = [_csv_cells(values) for _, values in _with_text_times(frame).items()]
    rows = [tuple(_csv_text(str(name)) for name in frame)] * header + list(zip(*columns, strict=True))
    return "".join([(",".join(row) or '""') + "\n" for row in rows])


def records(frame: pd.DataFrame) -> list[dict[str, object]]:
    """Rows of plain Python values, with None where missing."""
    columns = [_or_none(values) for _, values in _with_text_times(frame).items()]
    names = [str(name) for name in frame]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def to_json(frame: pd.DataFrame) -> str:
    return "".join(json_parts([frame]))


def json_parts(frames: Iterable[pd.DataFrame]) -> Iterator[str]:
    """One list of all their rows, a row to a line."""
    opening = "["
    for frame in frames:
        for row in records(frame):
            yield opening + json.dumps(row, ensure_ascii=False)
            opening = ",\n "
    yield "[]\n" if opening == "[" else "]\n"


def to_text(frame: pd.DataFrame, missing: str = NO_DATA) -> Iterator[str]:
    """Aligned lines: numbers to the right, and a column name with line breaks over several lines."""
    frame = _with_text_times(frame)
    depth = max((str(name).count("\n") for name in frame), default=0) + 1
    columns = []
    for name, values in frame.items():
        cells = [missing if gone else _cell(value) for value, gone in zip(values, values.isna(), strict=True)]
        title = str(name).split("\n")
        cells = title + [""] * (depth - len(title)) + cells
        width = max(map(len, cells))
        numeric = pd.api.types.is_numeric_dtype(values) or str(name) in frame.attrs.get("numeric", ())
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    return ("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _or_none(values: "pd.Series[Any]") -> list[object]:
    cells = np.array(values.array.astype(object))
    cells[pd.isna(cells)] = None
    return list(cells)


def _csv_cells(values: "pd.Series[Any]") -> list[str]:
    which, distinct = pd.factorize(values)
    if pd.api.types.is_float_dtype(values):
        cells = [f"{value:.10g}" for value in distinct.tolist()]
    else:
        cells = [_csv_text(value) if isinstance(value, str) else _quoted(str(value)) for value in distinct.tolist()]
    return list(np.array([*cells, ""], dtype=object)[which].tolist())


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
        which, distinct = pd.factorize(frame[name])
        times[str(name)] = pd.Categorical.from_codes(
            which, pd.Index([f"{time:%Y-%m-%dT%H:%M:%S}Z" for time in distinct])
        )
    return frame.assign(**times) if times else frame
