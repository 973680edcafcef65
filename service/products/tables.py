"""Any table as CSV, JSON or aligned text."""

import json
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

NO_DATA = "no data"
_FORMULA = re.compile(r"^(?=\s*[=+\-@]|[\t\r])")


def to_csv(frame: pd.DataFrame, *, header: bool = True) -> str:
    """Missing values are empty. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    frame = _with_text_times(frame)
    text = {name: _inert(frame[name].astype("string")) for name in _text_columns(frame)}
    return frame.assign(**text).to_csv(index=False, header=header, lineterminator="\n", float_format="%.10g")


def records(frame: pd.DataFrame) -> list[dict[str, object]]:
    """Rows of plain Python values, with None where missing."""
    frame = _with_text_times(frame)
    columns = [frame[name].astype(object).where(frame[name].notna(), None).tolist() for name in frame]
    return [dict(zip(map(str, frame), row, strict=True)) for row in zip(*columns, strict=True)]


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


def printable(text: str) -> str:
    """Text from a file, made safe for a terminal and for one line."""
    return "".join(character if character.isprintable() else " " for character in text)


def _inert(text: "pd.Series[str]") -> "pd.Series[str]":
    # A lone carriage return is not quoted, and what follows it would start a row of its own.
    which, distinct = pd.factorize(text)
    safe = [_FORMULA.sub("'", value).replace("\r", "\n") for value in distinct]
    return pd.Series(np.array([*safe, None], dtype=object)[which], index=text.index, dtype=object)


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [
        str(name) for name, kind in frame.dtypes.items() if kind == np.dtype(object) or isinstance(kind, pd.StringDtype)
    ]


def _with_text_times(frame: pd.DataFrame) -> pd.DataFrame:
    times = {}
    for name in frame.select_dtypes(["datetime", "datetimetz"]):
        which, distinct = pd.factorize(frame[name])
        times[str(name)] = pd.Categorical.from_codes(
            which, pd.Index([f"{time:%Y-%m-%dT%H:%M:%S}Z" for time in distinct])
        )
    return frame.assign(**times)
