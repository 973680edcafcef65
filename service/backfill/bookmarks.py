"""How far each file or station has got, in a form that outlives the process."""

import json
from collections.abc import Mapping
from typing import NamedTuple


class Checkpoint(NamedTuple):
    content: str = ""  # what `done` counts the soundings of
    done: int = 0
    finished_at: float | None = None  # the Unix time of the copy that was last loaded to its end


class Checkpoints:
    """One text for each input, with a bookmark for each selection that was loaded from it.

    A new `stamp` (another analysis version, or a changed file) voids them all, since its rows take the place of theirs.
    """

    def __init__(self, texts: Mapping[str, str]) -> None:
        self._texts = dict(texts)

    def get(self, key: str, stamp: str, selection: str) -> Checkpoint:
        return Checkpoint(*self._valid(key, stamp).get(selection, ()))

    def move(self, key: str, stamp: str, selection: str, bookmark: Checkpoint) -> str:
        """Returns the input's new text, for the caller to keep."""
        self._texts[key] = json.dumps({stamp: {**self._valid(key, stamp), selection: bookmark}})
        return self._texts[key]

    def _valid(self, key: str, stamp: str) -> Mapping[str, Checkpoint]:
        found: Mapping[str, Checkpoint] = json.loads(self._texts.get(key, "{}")).get(stamp, {})
        return found
