"""One table, whatever it was saved in."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from sondecast.ingest.errors import ReadError
from sondecast.ingest.hints import ReadOptions
from sondecast.models.arrays import Index


@dataclass(frozen=True)
class Sheet:
    origin: str  # for messages
    hints: ReadOptions
    names: list[str]  # with the unit in brackets, where a row of its own gave it
    columns: list[NDArray[Any]]  # of text, or of floats
    lines: Index  # each row's line in the file
    header_line: int | None = None
    preamble: list[str] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)  # by row

    def error(self, problem: str) -> ReadError:
        return ReadError(f"{self.origin}{f', line {self.header_line}' if self.header_line else ''}: {problem}")
