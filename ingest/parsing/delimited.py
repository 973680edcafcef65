"""Read delimited text that has a row of column names, one block at a time, and group its rows into soundings."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, compress, islice, pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.ingest.document import Document
from sondecast.ingest.errors import NoSoundings, OptionNeeded
from sondecast.ingest.parsing.values import (
    MISSING,
    AmbiguousTime,
    Cells,
    are_isolated,
    grouped_digits,
    labels,
    parse_numbers,
    parse_time_cells,
)
from sondecast.ingest.quality.flags import MOST_LEVELS, TOO_MANY_LEVELS
from sondecast.ingest.units import is_unit
from sondecast.models.arrays import Array, Index, Mask

MOST_ROWS = 2 * MOST_LEVELS
"""Reading gives up on a sounding with more rows. The margin is for rows before the launch and after the burst."""

_BLOCK_LINES = 100_000
_MOST_HELD_ROWS = 2_000_000
log = logging.getLogger(__name__)

_SEPARATORS = ",;\t|"
_NOT_A_ROW = re.compile(r'#|```|"?(?i:total|sum|mean|average)"?[,;\t|]')  # a comment, a Markdown fence or a summary
_TITLE_LINES = 50
_DRIFT_DEG = 1.0  # more than a balloon drifts between two levels
_SAME_PLACE_DEG = 0.005


@dataclass(frozen=True)
class Number:
    """A column of numbers up to `largest`. That limit can show that the last value of a file is not cut off."""

    largest: float = np.inf


LABEL, TIME = "label", "time"
Kinds = Mapping[str, Number | str]


@dataclass(frozen=True)
class Table:
    """A table in a document, whose header line has been found."""

    document: Document
    names: tuple[str, ...]  # in lower case
    separator: str
    header_line: int
    units: tuple[str, ...] = ()  # from a row of their own, under the names

    @classmethod
    def find(cls, document: Document, is_header: Callable[[set[str]], bool]) -> Self | None:
        """Return the table under the first line whose names pass `is_header`, or None."""
        lines = document.head_text.split("\n")
        for number, line in enumerate(lines[:_TITLE_LINES], start=1):
            separator = max(_SEPARATORS, key=line.count)
            names = tuple(name.strip('#" \t').lower() for name in next(csv.reader([line], delimiter=separator), []))
            if is_header(set(names)):
                below = tuple(cell.strip('#" ()[]') for cell in "".join(lines[number : number + 1]).split(separator))
                has_units = any(map(is_unit, below)) and not any(re.match(r"[-+]?[\d.,]+$", cell) for cell in below)
                return cls(document, names, separator, number, below if has_units else ())
        return None

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self.names:
                raise self.document.error(f'column "{name}" is missing. Fetch the data again.', self.header_line)

    def frames(self, kinds: Kinds) -> Iterator[pd.DataFrame]:
        """Yield the columns `kinds` block by block, blank if missing, and a `fault` column for unreadable rows."""
        if repeated := [name for name in kinds if self.names.count(name) > 1]:
            raise self.document.error(f'column "{repeated[0]}" appears twice. Remove one.', self.header_line)
        first_line = 1
        above = np.empty((0, len(self.names)), dtype=object)
        for block in _short_blocks(self.document):
            texts = block.decode().split("\n")
            lines, grid, widths = self._split(texts, first_line)
            first_line += len(texts) - 1
            if not len(lines):
                continue
            if lines[-1] == first_line:
                self._check_last_row(np.concatenate([above, grid[-1000:]]), int(widths[-1]), kinds, first_line)
            above = grid[-1000:].copy()
            frame = self._frame(lines, grid, widths, kinds)
            has_value = (frame.notna() & frame.ne("")).any(axis=1)
            if has_value.any():
                yield frame[has_value]

    def _split(self, texts: list[str], first_line: int) -> tuple[Index, Cells, Index]:
        """Return the line number, the cells and the original number of cells of each data row."""
        lines = np.arange(len(texts)) + first_line
        filler = f'{self.separator} \t"'
        is_data = (lines > self.header_line + bool(self.units)) & [
            text.lstrip(filler)[:1] != "" and not _NOT_A_ROW.match(text) for text in texts
        ]
        lines, width = lines[is_data], len(self.names)
        try:
            rows = list(csv.reader(compress(texts, is_data), delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            rows = []
        if len(rows) != len(lines):
            raise self.document.error("a quotation mark is never closed, or a cell is far too long. Fix that row.")
        widths = np.fromiter(map(len, rows), dtype=np.int64, count=len(rows))
        for at in np.flatnonzero(widths != width):
            rows[at] = (rows[at] + [""] * width)[:width]
        return lines, np.array(rows, dtype=object).reshape(-1, width), widths

    def _frame(self, lines: Index, grid: Cells, widths: Index, kinds: Kinds) -> pd.DataFrame:
        fault = np.full(len(lines), "", dtype=object)
        columns: dict[str, Any] = {}
        for name, kind in kinds.items():
            column = grid[:, self.names.index(name)] if name in self.names else np.full(1, "", dtype=object)
            values, unreadable = self._values(name, kind, column)
            columns[name] = pd.Series(np.broadcast_to(values, len(lines)), dtype=values.dtype, copy=True)
            wanted = "a time like 2026-01-25T12:00Z" if kind == TIME else "a number"
            bad = np.flatnonzero(unreadable)
            problems = [
                f'line {lines[at]}: {column[at].strip()[:30]!r} in column "{name}" is not {wanted}' for at in bad
            ]
            # Without its time, a row could join the wrong sounding.
            if problems and kind != TIME and are_isolated(len(bad), int(pd.notna(values).sum()) + len(bad)):
                log.warning("%s, %s. Cells left out of that column: %d.", self.document.name, problems[0], len(bad))
            else:
                fault[bad] = problems
        for at in np.flatnonzero(widths != len(self.names)):
            fault[at] = f"line {lines[at]}: {widths[at]} cells under {len(self.names)} column names"
        return pd.DataFrame({**columns, "fault": pd.Series(fault, dtype=object)})

    def _values(self, name: str, kind: Number | str, column: Cells) -> tuple[NDArray[Any], Mask]:
        if kind == TIME:
            try:
                return parse_time_cells(column, self.document.options.date_order, self.document.stem)
            except AmbiguousTime as error:
                raise OptionNeeded(
                    f'{self.document.name}, line {self.header_line}: in column "{name}", {error}'
                ) from error
        if not isinstance(kind, Number):
            return labels(column), np.zeros(len(column), dtype=bool)
        grouped = grouped_digits(column) if 1000 < kind.largest < np.inf else ""
        if grouped and (self.separator != "," or "," in grouped):
            raise self.document.error(
                f'{grouped!r} in column "{name}" may be a fraction or thousands. Save it without digit grouping.'
            )
        return parse_numbers(column, decimal_comma=True)

    def _check_last_row(self, grid: Cells, width: int, kinds: Kinds, line: int) -> None:
        """Refuse a last row that has no line end, unless it is clearly complete. The file may have been cut off."""
        if width < len(self.names):
            raise self.document.error("the file is cut off in mid-row. Fetch or copy it again.", line)
        *earlier, last = (cell.strip() for cell in grid[:, -1])
        kind = kinds.get(self.names[-1])
        if kind and last and not _is_whole(last, [cell for cell in earlier if cell.lower() not in MISSING], kind):
            raise self.document.error(
                f"the file stops at {last[:30]!r} with no line end, so that value may be cut off. "
                "If it is complete, add a line end after it.",
                line,
            )


def _short_blocks(document: Document) -> Iterator[bytes]:
    """Yield blocks of at most `_BLOCK_LINES` lines. A short line takes far more memory as cells than as text."""
    for block in document.blocks():
        line_ends = np.flatnonzero(np.frombuffer(block, np.uint8)[:-1] == ord("\n")) + 1
        for start, end in pairwise([0, *line_ends[_BLOCK_LINES - 1 :: _BLOCK_LINES], len(block)]):
            yield block[start:end]


def _is_whole(last: str, earlier: list[str], kind: Number | str) -> bool:
    if not isinstance(kind, Number):
        return earlier[-1:] == [last]
    if last.lower() in MISSING:
        return not last.startswith("-")
    if not (match := re.fullmatch(r"[+-]?(\d+)(?:[.,](\d+))?", last)):
        return False
    decimals = [len(cell.replace(",", ".").partition(".")[2]) for cell in earlier]
    if match[2]:
        return len(match[2]) >= max(decimals[-1:], default=0)
    return not any(decimals) and float(match[1]) * 10 > kind.largest


class Groups(NamedTuple):
    """The rows of some complete soundings."""

    rows: pd.DataFrame  # grouped by sounding, and otherwise in the order of the file
    sizes: Index
    first: pd.DataFrame  # one row for each sounding, with the first value of each column and the first `fault`


def soundings(table: Table, kinds: Kinds, key: Callable[[pd.DataFrame], pd.DataFrame]) -> Iterator[Groups]:
    """Group rows with equal `key` columns into soundings. A row with a blank key belongs with the row above.

    A table of several blocks is read twice. The first pass finds where each sounding ends, so that the second keeps
    only unfinished soundings in memory. A sounding of over `MOST_ROWS` rows gets a fault, and its rows are not kept.
    """
    frames = _with_keys(table.frames(kinds), key)
    first_frames = list(islice(frames, 2))
    if not first_frames:
        raise NoSoundings(f"{table.document.name}: has column names but no rows, so there is nothing to read.")
    if len(first_frames) == 1:
        yield _groups(first_frames[0])
        return
    last_block, too_long = _survey(table.document, chain(first_frames, frames))
    held: list[pd.DataFrame] = []
    for number, frame in enumerate(_with_keys(table.frames(kinds), key)):
        if (unwanted := frame["key"].isin(too_long)).any():
            frame.loc[unwanted, "fault"] = TOO_MANY_LEVELS
            frame = frame[~(unwanted & frame["key"].duplicated())]
        held.append(frame)
        if sum(map(len, held)) > _MOST_HELD_ROWS:
            raise table.document.error("the rows of too many soundings are mixed. Sort them by station and time.")
        if finished := [code for code in frame["key"].unique().tolist() if last_block.get(code) == number]:
            rows = pd.concat(held, ignore_index=True)
            done = rows["key"].isin(finished)
            yield _groups(rows[done])
            held = [rows[~done]]


def _survey(document: Document, frames: Iterator[pd.DataFrame]) -> tuple[dict[int, int], list[int]]:
    """Return the last block of each key, and the keys that have too many rows.

    If the table begins with too many rows of one key, it is refused at once, because the rest is probably the same.
    """
    last_block: dict[int, int] = {}
    sizes: Counter[int] = Counter()
    for number, frame in enumerate(frames):
        codes = frame["key"].tolist()
        sizes.update(codes)
        last_block |= dict.fromkeys(codes, number)
        if len(sizes) == 1 and sizes.total() > MOST_ROWS:
            raise document.error(f"has {TOO_MANY_LEVELS}.")
    return last_block, [code for code, size in sizes.items() if size > MOST_ROWS]


def at_new_site(latitude: Array, longitude: Array, height_m: Array) -> Mask:
    """Return the rows at which the position changes to another site, and not just by the drift of the balloon."""
    places = pd.DataFrame({"north": latitude, "east": longitude, "up": height_m}).ffill().bfill()
    north, east, up = places.diff().fillna(0).to_numpy().T
    step = np.hypot(north, ((east + 180) % 360 - 180) * np.cos(np.radians(places["north"].fillna(0).to_numpy())))
    onward = up if (up > 0).sum() >= (up < 0).sum() else -up
    starts_again = (onward < -0.3 * (places["up"].max() - places["up"].min())) | ((up == 0) & (step > _SAME_PLACE_DEG))
    new = (step > _DRIFT_DEG) | ((step > 0) & starts_again)
    new[:1] = True
    place = (places["north"] + 1j * places["east"]).to_numpy()
    return np.asarray(new | ((step > 0) & np.isin(place, place[new])))


def _with_keys(frames: Iterator[pd.DataFrame], key: Callable[[pd.DataFrame], pd.DataFrame]) -> Iterator[pd.DataFrame]:
    above = np.zeros(1, dtype=np.int64)
    last_row: list[pd.DataFrame] = []
    for frame in frames:
        # A key may depend on the row above, which may be in the previous block.
        columns = key(pd.concat([*last_row, frame], ignore_index=True)).iloc[len(last_row) :]
        last_row = [frame.iloc[-1:]]
        if "station" in columns:  # a station id in different letter case must not split a sounding
            which, ids = pd.factorize(columns["station"])
            columns = columns.assign(station=np.array([name.upper() for name in ids], dtype=object)[which])
        codes = np.append(above, pd.util.hash_pandas_object(columns, index=False).to_numpy().view(np.int64))
        stated = (columns.notna() & columns.ne("")).any(axis=1).to_numpy()
        codes = codes[np.maximum.accumulate(np.where(stated, np.arange(len(frame)) + 1, 0))]
        above = codes[-1:]
        yield frame.assign(key=codes)


def _groups(rows: pd.DataFrame) -> Groups:
    sounding_index, _ = pd.factorize(rows["key"])
    first = rows.assign(fault=rows["fault"].where(rows["fault"] != "")).groupby(sounding_index).first()
    first["fault"] = first["fault"].fillna("")
    return Groups(rows.iloc[np.argsort(sounding_index, kind="stable")], np.bincount(sounding_index), first)
