"""Compute the indices of single grid points, keep them with a sounding, and map them to the grid's own EDR.

A sounding keeps them as one block of text in its header column `grid_diagnostics`: the names of the quantities, a
colon, and in base64 each quantity at FL010, FL020 and so on, as little-endian float32. The indices are kept and not
the EDR, so that a stored sounding follows a new calibration.
"""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.cat.diagnostics import DIAGNOSTICS, Values
from sondecast.models.gridded.derivatives import Block
from sondecast.models.gridded.mapping import SAMPLE_COLUMNS, ShearMapping
from sondecast.models.gridded.metric import Metric
from sondecast.models.gridded.science import GridScience

if TYPE_CHECKING:
    import xarray as xr

QUANTITIES = (*DIAGNOSTICS, "spacing_m", "level_spacing_m")
FLIGHT_LEVELS = np.arange(10.0, 601, 10)

# The default constants were fitted on grids and levels up to about this far apart.
_COARSEST_M, _COARSEST_LEVELS_M = 300e3, 3000.0
_PATCHES_AT_ONCE = 500
_SAMPLED_COLUMNS, _SAMPLED_LEVELS = 1000, 3
_ALOFT = ("eastward_wind", "northward_wind", "air_temperature", "geopotential_height", "air_pressure")
_AT_GROUND = ("surface_air_pressure", "surface_altitude")


@dataclass(frozen=True)
class Patches:
    """The 3 × 3 grid points that the derivatives at each of some points use. The arrays are (point, 3, 3)."""

    metric: Metric
    row: Index
    column: Index
    on_grid: Mask

    @classmethod
    def around(cls, metric: Metric, shape: tuple[int, ...], row: Index, column: Index) -> Self:
        """Find the patches around these points of a grid with this metric and shape."""
        steps = np.array([-1, 0, 1])
        rows = row[:, None, None] + steps[:, None]
        columns = column[:, None, None] + steps * metric.stride[row][:, None, None]
        rows, columns = np.broadcast_arrays(rows, columns % metric.period if metric.period else columns)
        on_grid = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
        return cls(metric, rows.clip(0, shape[0] - 1), columns.clip(0, shape[1] - 1), on_grid)

    def take(self, which: Mask | Index) -> Self:
        return type(self)(self.metric, self.row[which], self.column[which], self.on_grid[which])

    def diagnostics(self, fields: Mapping[str, Values], flight_levels: Array = FLIGHT_LEVELS) -> Values:
        """Return `QUANTITIES` at the centres, as an array (point, quantity, flight level).

        `fields` are those of a `Block`, with the axes (point, 3, 3) in place of rows and columns. The patches are
        stacked to make one narrow grid, so that the code for whole grids serves them all at once.
        """
        stacked = {
            name: values.reshape(-1, 1, 1).astype(np.float32)
            if values.ndim == 1
            else np.where(self.on_grid, values, np.nan).reshape(*values.shape[:-3], -1, 3).astype(np.float32)
            for name, values in fields.items()
        }
        metric, count = self._stacked_metric(), len(self.row)
        result = np.empty((len(QUANTITIES), len(flight_levels), count), dtype=np.float32)
        for start in range(0, count, _PATCHES_AT_ONCE):
            stop = min(start + _PATCHES_AT_ONCE, count)
            with np.errstate(all="ignore"):
                block = Block(stacked, metric, slice(3 * start, 3 * stop), flight_levels)
                quantities = (*block.indices(), block.spacing_m, block.level_spacing_m)
            for into, values in zip(result, quantities, strict=True):
                into[:, start:stop] = np.broadcast_to(values, quantities[0].shape)[:, 1::3, 1]
        return result.transpose(2, 0, 1)

    def _stacked_metric(self) -> Metric:
        def stacked(values: Any) -> Any:
            if values is None:
                return None
            return values[self.row, np.minimum(self.column, values.shape[1] - 1)].reshape(-1, 3)

        whole = self.metric
        return Metric(
            step_x_m=stacked(whole.step_x_m),
            step_y_m=stacked(whole.step_y_m),
            turn_x_per_m=stacked(whole.turn_x_per_m),
            turn_y_per_m=stacked(whole.turn_y_per_m),
            x_axis_rad=stacked(whole.x_axis_rad),
            stride=np.ones(3 * len(self.row), dtype=np.int64),
            period=0,
        )


def pack(diagnostics: Values) -> NDArray[np.object_]:
    """Return the block of each point. It is empty if the point has all its indices at no flight level."""
    names, unknown = ",".join(QUANTITIES), np.isnan(diagnostics)
    # NaN has many bit patterns, and the digest of a stored input must not depend on which one a machine makes.
    values = np.where(unknown, np.nan, diagnostics).astype("<f4")
    usable = np.any(np.all(~unknown, axis=1), axis=1)
    blocks = [f"{names}:{base64.b64encode(point.tobytes()).decode()}" for point in values]
    return np.where(usable, np.array(blocks, dtype=object), "")


def _unpack(block: str) -> Values:
    """Return `QUANTITIES` by flight level. An index that was unknown when the block was written is NaN."""
    names, _, numbers = block.partition(":")
    rows = np.frombuffer(base64.b64decode(numbers), "<f4").reshape(-1, len(FLIGHT_LEVELS))
    stored, absent = dict(zip(names.split(","), rows, strict=True)), np.full_like(rows[0], np.nan)
    return np.array([stored.get(name, absent) for name in QUANTITIES])


def shear_edr(blocks: NDArray[Any], science: GridScience) -> tuple[Array, Mask]:
    """Return the grid's `edr_shear` by sounding and `FLIGHT_LEVELS`, and whether the calibration reaches its spacings.

    The EDR is NaN for a sounding that has no block.
    """
    edr = np.full((len(blocks), len(FLIGHT_LEVELS)), np.nan)
    calibrated = np.zeros(edr.shape, dtype=bool)
    from_grid = np.flatnonzero(blocks != "")
    if len(from_grid):
        *indices, spacing_m, level_spacing_m = np.stack([_unpack(block) for block in blocks[from_grid]], axis=1)
        edr[from_grid] = ShearMapping(FLIGHT_LEVELS, science).edr(indices, spacing_m, level_spacing_m)[0]
        calibrated[from_grid] = (spacing_m <= _COARSEST_M) & (level_spacing_m <= _COARSEST_LEVELS_M)
    return edr, calibrated


def calibration_sample(moment: "xr.Dataset", flight_levels: Array) -> "xr.DataArray":
    """Draw points from one time of a model grid, in proportion to their area, and return `SAMPLE_COLUMNS` for each.

    The valid time seeds the draw, so a field always gives the same sample, and the next field another.
    """
    import xarray as xr

    moment = moment.squeeze("time") if "time" in moment.dims else moment
    moment = moment.transpose("level", *dict.fromkeys(moment["latitude"].dims + moment["longitude"].dims), ...)
    metric, shape = Metric.of_grid(moment["latitude"].values, moment["longitude"].values), moment[_ALOFT[0]].shape[1:]
    area = np.nan_to_num(np.abs(metric.step_x_m * metric.step_y_m / metric.stride[:, None]))
    area = np.broadcast_to(area, shape).ravel()
    random = np.random.default_rng(abs(int(moment["time"].values.astype("datetime64[s]").astype(np.int64))))
    row, column = np.divmod(random.choice(len(area), _SAMPLED_COLUMNS, p=area / area.sum()), shape[1])
    patches = Patches.around(metric, shape, row, column)
    fields = {name: moment[name].values for name in (*_ALOFT, *_AT_GROUND) if name in moment.variables}
    fields = {name: each if each.ndim == 1 else each[..., patches.row, patches.column] for name, each in fields.items()}

    level = random.integers(len(flight_levels), size=(_SAMPLED_COLUMNS, _SAMPLED_LEVELS))
    drawn = patches.diagnostics(fields, flight_levels)[np.arange(_SAMPLED_COLUMNS)[:, None], :, level]
    table = dict(zip(QUANTITIES, drawn.reshape(level.size, -1).T, strict=True))
    table["flight_level"] = flight_levels[level.ravel()]
    return xr.DataArray(
        np.column_stack([table[name] for name in SAMPLE_COLUMNS]).astype(np.float32),
        dims=("sample_point", "sample_quantity"),
        attrs={"long_name": "indices at random points, for calibration", "quantities": " ".join(SAMPLE_COLUMNS)},
    )
