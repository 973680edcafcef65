"""Hold a batch of soundings: one header row for each, and all their levels in flat arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.segments import Segments

_NO_TIME = np.datetime64("NaT", "s")

HEADER: Mapping[str, Any] = {
    "station_id": "",
    "station_name": "",
    "other_id": "",  # where a file gives both a WMO number and letters, the one that is not in `station_id`
    "source": "",
    "model": "",  # empty for an observation
    "valid_time": _NO_TIME,  # a format sets it only where it gives a nominal time
    "release_time": _NO_TIME,
    "run_time": _NO_TIME,
    "latitude": np.nan,
    "longitude": np.nan,
    "elevation_m": np.nan,  # of the ground, as the data or the user states it
    "launch_height_m": np.nan,  # above sea level, from an earlier ascent or the climb, if the surface is missing
    "starts_aloft": False,  # the lowest level is known not to be the ground, as when a dropsonde fails early
    "selected_levels": False,  # other reports hold the levels between these, as with parts A and B of a TEMP
    # Surface values that the user or a model supplies; they take the place of estimates.
    "u_star_m_s": np.nan,
    "heat_flux_k_m_s": np.nan,
    "zi_m": np.nan,
    "z0_m": np.nan,
    "latent_heat_w_m2": np.nan,
    "sea_temperature_k": np.nan,
    "surface_type": "",  # one of results.SURFACES, where the data says
    "grid_diagnostics": "",  # the indices of the grid point that a column is drawn from (see `gridded.points`)
    "removed_by_source": 0,  # number of values that the provider's own checks removed
    "reject_reason": "",  # empty while the sounding is usable
    # Set when the station is identified.
    "position_from_catalogue": False,
    "catalogue_elevation_m": np.nan,
    # Set by quality control.
    "usable_levels": 0,
    "quality": "",
    "dropped": "",
    # Set by the service, so that a reject can be traced.
    "file": "",
}
"""Header columns, each with the value that means unknown. Times are UTC, without a zone."""

LEVELS = (
    "pressure_hpa",
    "height_m",
    "temperature_k",
    "potential_temperature_k",
    "dewpoint_k",
    "relative_humidity_pct",
    "wind_direction_deg",
    "wind_speed_m_s",
    "u_m_s",
    "v_m_s",
    "surface",  # 1 on a level that the source marks as the surface
    "deformation_1e6_per_s",  # deformation of the horizontal wind, times a million; from grids only
)
"""Level columns, NaN where missing. Heights are geopotential, above sea level."""

STEPS_PER_UNIT = 10_000
"""Level values are rounded to this on the way in, so that 32-bit integers keep them without loss."""
_LARGEST = 200_000.0


@dataclass(frozen=True)
class Soundings:
    """A batch of any number of soundings, as `sondecast.ingest.read` returns it.

    A sounding that cannot be used stays in the batch with its `reject_reason`, so that none is lost in silence.

    Attributes
    ----------
    header : pandas.DataFrame
        One row for each sounding: station, times (UTC), position and supplied surface values.
    levels : mapping of str to numpy.ndarray
        The levels of all soundings, one sounding after another. The unit is in each name, and NaN means missing.
    offsets : numpy.ndarray
        Sounding `i` has the rows `offsets[i]:offsets[i + 1]` of each array in `levels`.
    screened : bool
        Whether the batch has passed quality control, which `analyze` requires.

    Examples
    --------
    >>> batch = Soundings.build([2, 1], {"height_m": [10, 500, 30]}, station_id=["72357", "72403"])
    >>> batch.take([1]).levels["height_m"]
    array([30.])
    """

    header: pd.DataFrame
    levels: Mapping[str, Array]
    offsets: Index
    screened: bool = False

    @classmethod
    def build(cls, sizes: ArrayLike, levels: Mapping[str, ArrayLike], **header: Any) -> Self:
        """Build a batch from each sounding's number of levels, the level arrays and the header values.

        A header value is one value for all soundings, or one for each. Any column may be left out.
        """
        offsets = np.concatenate([[0], np.cumsum(np.asarray(sizes, dtype=np.int64))])
        count, rows = len(offsets) - 1, int(offsets[-1])
        if unknown := (levels.keys() - set(LEVELS)) | (header.keys() - HEADER.keys()):
            raise ValueError(f"not columns of a sounding: {', '.join(sorted(unknown))}")
        columns = {name: _rounded(levels[name]) if name in levels else np.full(rows, np.nan) for name in LEVELS}
        if ragged := [name for name, values in columns.items() if values.shape != (rows,)]:
            raise ValueError(f"{', '.join(ragged)}: expected {rows} levels")
        table = {name: _header_column(name, header.get(name, blank), count) for name, blank in HEADER.items()}
        return cls(pd.DataFrame(table), columns, offsets)

    @classmethod
    def concat(cls, batches: Sequence[Self]) -> Self:
        """Join batches into one, in order."""
        if not batches:
            return cls.build([], {})
        if len(batches) == 1:
            return batches[0]
        return cls(
            pd.concat([batch.header for batch in batches], ignore_index=True),
            {name: np.concatenate([batch.levels[name] for batch in batches]) for name in batches[0].levels},
            np.concatenate([[0], np.cumsum(np.concatenate([np.diff(batch.offsets) for batch in batches]))]),
            all(batch.screened for batch in batches),
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __repr__(self) -> str:
        return f"<Soundings: {len(self)} with {self.offsets[-1]} levels, {int((~self.accepted).sum())} rejected>"

    @cached_property
    def segments(self) -> Segments:
        """The grouping of the level rows by sounding."""
        return Segments.from_sizes(np.diff(self.offsets))

    @property
    def accepted(self) -> Mask:
        """Whether each sounding is usable."""
        accepted: Mask = self.column("reject_reason") == ""
        return accepted

    def column(self, name: str) -> NDArray[Any]:
        """Return one header column as an array."""
        return self.header[name].to_numpy()

    def take(self, which: Mask | Index) -> Self:
        """Return the soundings that a mask or a list of indexes chooses, in that order."""
        chosen = np.arange(len(self))[which]
        segments = Segments.from_sizes(np.diff(self.offsets)[chosen])
        rows = self.offsets[chosen][segments.sounding_index] + segments.position
        return replace(
            self,
            header=self.header.iloc[chosen].reset_index(drop=True),
            levels={name: values[rows] for name, values in self.levels.items()},
            offsets=segments.offsets,
        )

    def assign(self, **header: Any) -> Self:
        """Return a copy with these header columns replaced."""
        columns = {name: _header_column(name, values, len(self)) for name, values in header.items()}
        return replace(self, header=self.header.assign(**columns))


def _rounded(values: ArrayLike) -> Array:
    rounded = np.clip(np.atleast_1d(np.asarray(values, dtype=np.float64)), -_LARGEST, _LARGEST)
    rounded *= STEPS_PER_UNIT
    np.rint(rounded, out=rounded)
    rounded /= STEPS_PER_UNIT
    rounded += 0.0  # −0 becomes 0
    return rounded


def _header_column(name: str, values: Any, count: int) -> "pd.Series[Any]":
    blank = HEADER[name]
    dtype = np.dtype(object) if isinstance(blank, str) else np.asarray(blank).dtype
    return pd.Series(np.broadcast_to(np.asarray(values, dtype=dtype), count), dtype=dtype, copy=True)
