"""A table's rows gathered into whole soundings, wherever in the file they stand."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from sondecast.ingest.errors import NoSoundings
from sondecast.ingest.formats.text.delimited import Kinds, Table
from sondecast.models.arrays import Array, Index, Mask

_DRIFT_DEG = 1.0  # more than a balloon covers between two levels
_SAME_PLACE_DEG = 0.005


class Groups(NamedTuple):
    rows: pd.DataFrame  # sounding after sounding, each in the file's order
    sizes: Index
    first: pd.DataFrame  # a row per sounding: the first value that each column gives, and the first `fault`


def soundings(table: Table, kinds: Kinds, key: Callable[[pd.DataFrame], pd.DataFrame]) -> Iterator[Groups]:
    """Rows with the same `key` columns are one sounding. A row whose key is all blank goes with the row above.

    A table of several blocks is read twice, first to learn where each sounding ends, so that only the rows of
    unfinished soundings are ever held.
    """
    frames = _keyed(table.frames(kinds), key)
    opening = list(islice(frames, 2))
    if not opening:
        raise NoSoundings(f"{table.document.name}: has column names but no rows, so there is nothing to read.")
    if len(opening) == 1:
        yield _groups(opening[0])
        return
    last_block = {
        code: number for number, frame in enumerate(chain(opening, frames)) for code in frame["key"].unique().tolist()
    }
    held: list[pd.DataFrame] = []
    for number, frame in enumerate(_keyed(table.frames(kinds), key)):
        held.append(frame)
        if finished := [code for code in frame["key"].unique().tolist() if last_block.get(code) == number]:
            rows = pd.concat(held, ignore_index=True)
            done = rows["key"].isin(finished)
            yield _groups(rows[done])
            held = [rows[~done]]


def at_new_site(latitude: Array, longitude: Array, height_m: Array) -> Mask:
    """The rows whose position is another site's, and not where the balloon of the row above has drifted to."""
    places = pd.DataFrame({"north": latitude, "east": longitude, "up": height_m}).ffill().bfill()
    north, east, up = places.diff().fillna(0).to_numpy().T
    step = np.hypot(north, ((east + 180) % 360 - 180) * np.cos(np.radians(places["north"].fillna(0).to_numpy())))
    onward = up if (up > 0).sum() >= (up < 0).sum() else -up
    starts_again = (onward < -0.3 * (places["up"].max() - places["up"].min())) | ((up == 0) & (step > _SAME_PLACE_DEG))
    new = (step > _DRIFT_DEG) | ((step > 0) & starts_again)
    new[:1] = True
    place = (places["north"] + 1j * places["east"]).to_numpy()
    return np.asarray(new | ((step > 0) & np.isin(place, place[new])))


def _keyed(frames: Iterator[pd.DataFrame], key: Callable[[pd.DataFrame], pd.DataFrame]) -> Iterator[pd.DataFrame]:
    above = np.zeros(1, dtype=np.int64)
    last_row: list[pd.DataFrame] = []
    for frame in frames:
        # A key may depend on the row above, which for the first row is in the block before.
        columns = key(pd.concat([*last_row, frame], ignore_index=True)).iloc[len(last_row) :]
        last_row = [frame.iloc[-1:]]
        if "station" in columns:  # one row typed in another case must not split a sounding in two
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
