"""Find the mountains of a grid, and the EDR of the waves that break over them.

The method is that of a sounding (`cat.mountain_wave`), in the same steps of 1 km, so that the result does not depend
on how many levels the model has.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sondecast.models import geodesy, thermo
from sondecast.models.arrays import AnyArray, Index
from sondecast.models.cat.mountain_wave import LEAST_RELIEF_M, STEP_M, Flow, Wave, breaking_edr
from sondecast.models.constants import EARTH_RADIUS_M
from sondecast.models.gridded.columns import Bracket, Columns
from sondecast.models.terrain import Terrain

_SQUARE_M = 110e3  # relief is twice the standard deviation of the ground's height within a square of this side
_COARSEST_M = 40e3  # a wider spacing smooths most ridges away
_FLAT_M = 5.0  # a coarse model with less relief than this has no mountains there, whatever the real earth has
_FARTHEST_LEVEL_M = 2000.0  # the wind at a level that is higher above the ground says little of that at the crests


@dataclass(frozen=True)
class Mountains:
    """The ground at each point of a grid. The attributes are those of `Terrain`, and indexing cuts them all."""

    height_m: AnyArray
    relief_m: AnyArray
    across_deg: AnyArray
    slope_ratio: AnyArray

    @classmethod
    def of_grid(cls, latitude: AnyArray, longitude: AnyArray, orography_m: AnyArray | None) -> Self:
        """Describe the model's own ground. The packaged terrain adds the ridges that a coarse model cannot show."""
        latitude, longitude = np.broadcast_arrays(latitude, longitude)
        if orography_m is None or min(latitude.shape) < 2:
            ground = vars(Terrain.at(latitude, longitude))
        else:
            square = _Square(latitude, longitude)
            ground = _from_orography(np.asarray(orography_m, dtype=np.float32), square)
            if square.row_step_m > _COARSEST_M:
                real = Terrain.at(latitude, longitude)
                hidden = (real.relief_m > ground["relief_m"]) & (ground["relief_m"] > _FLAT_M)
                for name in ("relief_m", "across_deg", "slope_ratio"):
                    ground[name] = np.where(hidden, getattr(real, name), ground[name])
        return cls(**{name: values.astype(np.float32, copy=False) for name, values in ground.items()})

    def __getitem__(self, index: object) -> Self:
        return type(self)(**{name: values[index] for name, values in vars(self).items()})


class _Square:
    """The points of a grid that stand for the square of 110 km around each point."""

    def __init__(self, latitude: AnyArray, longitude: AnyArray) -> None:
        self.latitude, self.longitude = latitude, longitude
        rows, columns = latitude.shape
        left = (columns - 1) // 2
        middle, beside = (geodesy.vectors(latitude[:, at], longitude[:, at]) for at in (left, left + 1))
        self.row_step_m = EARTH_RADIUS_M * float(np.median(np.linalg.norm(np.diff(middle, axis=0), axis=-1)))
        # The columns meet at a pole, so their step is given a floor.
        self.column_step_m = np.maximum(EARTH_RADIUS_M * np.linalg.norm(beside - middle, axis=-1), self.row_step_m / 8)
        step_deg = abs((longitude[0, 1] - longitude[0, 0] + 180) % 360 - 180)
        self.wraps = bool(np.ptp(latitude[0]) == 0 and step_deg * (columns + 0.5) > 360)
        self._row_reach = self._reach(np.array(self.row_step_m), rows).item()
        self._column_reach = self._reach(self.column_step_m, columns)

    @staticmethod
    def _reach(step_m: AnyArray, points: int) -> Index:
        return np.clip(np.floor(_SQUARE_M / 2 / step_m + 0.25), 1, points).astype(np.int64)

    @property
    def share(self) -> float:
        """The side of the square as a share of the side that the points cover, which is larger on a coarse grid."""
        return float(min(_SQUARE_M / (2 * self._row_reach * self.row_step_m), 1))

    def mean(self, field: AnyArray) -> AnyArray:
        """Average a field over each point's square."""
        result = _running_mean(field, self._row_reach, wraps=False)
        for reach in np.unique(self._column_reach).tolist():
            rows = self._column_reach == reach
            result[rows] = _running_mean(result[rows].T, reach, wraps=self.wraps).T
        return result

    def slopes(self, height_m: AnyArray) -> tuple[AnyArray, AnyArray]:
        """Return the slope of the ground along the rows and across them."""
        along = np.gradient(height_m, axis=1)
        if self.wraps:
            along[:, [0, -1]] = (height_m[:, [1, 0]] - height_m[:, [-1, -2]]) / 2
        return along / self.column_step_m.astype(np.float32)[:, None], np.gradient(height_m, axis=0) / self.row_step_m

    def bearing_deg(self, row: Index, column: Index, angle: AnyArray) -> AnyArray:
        """Return the bearing of a direction at these points, given as the angle from a row toward the next row."""
        top, left = np.minimum(row, self.latitude.shape[0] - 2), np.minimum(column, self.latitude.shape[1] - 2)
        latitude, longitude = self.latitude[top, left], self.longitude[top, left]
        direction = np.zeros(len(row), dtype=np.complex64)  # north is real, and east is imaginary
        for weight, beside in ((np.cos(angle), (top, left + 1)), (np.sin(angle), (top + 1, left))):
            east = ((self.longitude[beside] - longitude + 180) % 360 - 180) * np.cos(np.radians(latitude))
            step = self.latitude[beside] - latitude + 1j * east
            direction += weight * step / np.maximum(np.abs(step), 1e-20)
        return np.asarray(np.angle(direction, deg=True) % 180)


def _running_mean(field: AnyArray, reach: int, *, wraps: bool) -> AnyArray:
    """Average over `reach` points to each side along the first axis."""
    edges = ((reach, reach), (0, 0))
    padded = np.pad(field, edges, "wrap") if wraps else np.pad(field, edges, "edge")
    total = padded[: len(field)].copy(order="K")
    for start in range(1, 2 * reach + 1):
        total += padded[start : start + len(field)]
    total /= 2 * reach + 1
    return total


def _from_orography(height_m: AnyArray, square: _Square) -> dict[str, AnyArray]:
    """Return the relief, and the principal axis of the slopes where it is enough for a wave (Lott and Miller 1997)."""
    variance = np.maximum(square.mean(height_m**2) - square.mean(height_m) ** 2, 0)
    relief_m = 2 * square.share * np.sqrt(variance)
    hilly = np.nonzero(relief_m >= LEAST_RELIEF_M)
    x, y = square.slopes(height_m)
    xx, yy, xy = (square.mean(product)[hilly] for product in (x * x, y * y, x * y))
    both, contrast = xx + yy + 1e-12, np.hypot(xx - yy, 2 * xy)
    across_deg, slope_ratio = np.zeros_like(relief_m), np.ones_like(relief_m)
    across_deg[hilly] = square.bearing_deg(hilly[0], hilly[1], np.arctan2(2 * xy, xx - yy) / 2)
    slope_ratio[hilly] = np.sqrt(np.maximum(both - contrast, 0) / (both + contrast))
    return {"height_m": height_m, "relief_m": relief_m, "across_deg": across_deg, "slope_ratio": slope_ratio}


def wave_edr(columns: Columns, mountains: Mountains, flight_levels: AnyArray) -> AnyArray:
    """Return the EDR [m^(2/3)/s] from mountain waves, as an array of flight levels by points.

    It is 0 where the ground is flat. It is NaN where the ground is unknown, or the air that the wave passes through.
    """
    edr = np.zeros((len(flight_levels), *mountains.relief_m.shape), dtype=np.float32)
    edr[:, np.isnan(mountains.relief_m)] = np.nan
    hilly = mountains.relief_m >= LEAST_RELIEF_M
    if hilly.any():
        edr[:, hilly] = _over_mountains(columns.at(hilly), Terrain(**vars(mountains[hilly])), flight_levels)
    return edr


def _over_mountains(air: Columns, terrain: Terrain, flight_levels: AnyArray) -> AnyArray:
    points, ground_m = np.arange(len(terrain.height_m)), terrain.height_m
    lowest = air.lowest_in_air(ground_m)
    ground_m = np.where(air.height_m[lowest, points] - ground_m <= _FARTHEST_LEVEL_M, ground_m, np.nan)
    layer = np.maximum(np.floor((air.flight_level_height_m(flight_levels, lowest) - ground_m) / STEP_M), 0)
    layers = np.fmax(np.fmax.reduce(layer, axis=None), terrain.relief_m.max() // STEP_M) + 1

    # The last step ends at the model's top, so that a flight level just under it is not lost.
    steps_m = ground_m + STEP_M * np.arange(layers + 1, dtype=np.float32)[:, None]
    top_m = air.height_m[-1]
    height_m = np.where(steps_m - STEP_M < top_m - 1, np.minimum(steps_m, top_m), np.nan)
    at = Bracket(air.height_m, height_m, lowest)
    theta_k = at.extend(air.temperature_k / thermo.exner(air.pressure_hpa))
    density = np.exp(at.extend(np.log(thermo.density_kg_m3(air.pressure_hpa, air.temperature_k))))
    flow = Flow(height_m, at.hold(air.u_m_s), at.hold(air.v_m_s), theta_k, density)

    wind_deg = np.degrees(np.arctan2(flow.u_m_s[:2].sum(axis=0), flow.v_m_s[:2].sum(axis=0)))
    by_layer = breaking_edr(flow, Wave.launch(flow, ground_m, terrain.relief_along_m(wind_deg)))
    found = by_layer.take(np.fmax(layer, 0).astype(np.intp) * len(points) + points)
    return np.where(np.isnan(layer), np.nan, found)
