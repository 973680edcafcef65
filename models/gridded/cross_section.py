"""Hold the turbulence along a flight as flight level against distance, and find its smoothest level and rough air."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from sondecast.models import geodesy
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.cat.edr import Aircraft, classes
from sondecast.models.constants import FOOT
from sondecast.models.results import AIRCRAFT_EDR_CLASSES, UNKNOWN, categories

QUANTITIES = ("edr", "edr_shear", "edr_mountain_wave", "edr_convective", "agreement_pct")
SOURCE_TYPES = {
    "source": "string",
    "model": "string",
    "run_time": "datetime64[s, UTC]",
    "station_id": "string",
    "valid_time": "datetime64[s, UTC]",
}
"""What describes a source. `source` is `grid` or `sounding`, and only a sounding has the last two."""

MINUTES = (
    *("nil_min", "light_min", "moderate_min", "severe_min", "no_data_min", "below_ground_min"),
    *("low_confidence_min", "convective_min", "convective_no_data_min"),
)
"""The columns of `CrossSection.minutes_by_level` that count minutes."""

USUAL_CRUISE_FL = (300, 400)
REACH_H = 3.0
"""A field says nothing about a time that is farther from it than this."""

_LIGHT, _MODERATE, _SEVERE = map(AIRCRAFT_EDR_CLASSES.index, ("light", "moderate", "severe"))
_LONGEST_STEP_NM = 5.0
_STEPS_PER_CELL = 4  # Up to 75 degrees of latitude, a cell of a latitude-longitude grid is still wider than a step.
_WIDEST_LAYER_FL = 20
_PRESSURE_ALTITUDE_ERROR_M = 450.0  # In a deep low, a flight level lies this much below its standard height.


@dataclass(frozen=True)
class Track:
    """A flight at a constant ground speed, cut into short steps. The arrays describe the middle of each step."""

    legs: Sequence[geodesy.Leg]
    depart: datetime
    speed_kt: float
    distance_nm: Array
    step_nm: Array
    vectors: Array

    @classmethod
    def along(cls, legs: Sequence[geodesy.Leg], depart: datetime, speed_kt: float, spacing_km: float) -> Self:
        """Cut the legs into steps that are short enough to skip no cell of a grid with this spacing."""
        longest_nm = min(_LONGEST_STEP_NM, spacing_km / 1.852 / _STEPS_PER_CELL)
        counts = [math.ceil(leg.length_nm / longest_nm) for leg in legs]
        parts = [leg.at((np.arange(count) + 0.5) / count) for leg, count in zip(legs, counts, strict=True)]
        distance_nm, vectors = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        step_nm = np.repeat(np.divide([leg.length_nm for leg in legs], counts), counts)
        return cls(legs, depart, speed_kt, distance_nm, step_nm, vectors)

    @cached_property
    def position(self) -> tuple[Array, Array]:
        """The latitude and longitude of each step, in degrees."""
        return geodesy.positions(self.vectors)

    @property
    def edge_position(self) -> tuple[Array, Array]:
        """The latitude and longitude at which each step begins, and at which the last one ends."""
        edges = np.vstack([self.legs[0].start, self.vectors[:-1] + self.vectors[1:], self.legs[-1].end])
        return geodesy.positions(edges / np.linalg.norm(edges, axis=1, keepdims=True))

    @property
    def edges_nm(self) -> Array:
        """The distance at which each step begins, and at which the last one ends."""
        return np.concatenate([[0], np.cumsum(self.step_nm)])

    @property
    def hours(self) -> Array:
        """The time from take-off to each step."""
        return self.distance_nm / self.speed_kt

    def minutes(self, distance_nm: Array) -> Array:
        """Return the time that it takes to fly these distances."""
        return 60 * distance_nm / self.speed_kt

    def hours_to(self, times: "pd.Series[pd.Timestamp]") -> Array:
        """Return the hours from take-off to each of these times."""
        return np.asarray((times - self.depart).dt.total_seconds() / 3600, dtype=float)


def lead_weights(valid_h: Array, wanted_h: Array, reach_h: float) -> Array:
    """Return the weight of each field of a run (rows, in order of time) at each wanted time (columns).

    The weights are linear between two fields, and the first and last field also stand for the time beyond them. A
    time with no field within `reach_h` has no weight at all.
    """
    weights = np.array([np.interp(wanted_h, valid_h, row) for row in np.eye(len(valid_h))])
    in_reach = np.abs(valid_h[:, None] - wanted_h).min(axis=0) <= reach_h
    return np.asarray(weights * in_reach)


class LeadMean:
    """The weighted mean of a run's fields at each level and wanted time, summed one field at a time.

    Where one field lacks a value, the other stands alone, if it is within `REACH_H` of the wanted time.
    """

    def __init__(self, level_count: int, wanted_h: Array) -> None:
        self._names = (*QUANTITIES, "lead_h")
        self._wanted_h = wanted_h
        shape = len(self._names), level_count, len(wanted_h)
        self._sum, self._weight, self._reached = np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool)

    def add(self, values: Mapping[str, Array], columns: Index, weight: Array, valid_h: float) -> None:
        """Add a field's values, which are given for these columns only."""
        stacked = np.stack([values[name] for name in self._names])
        known = np.isfinite(stacked)
        self._sum[..., columns] += np.where(known, stacked, 0) * weight
        self._weight[..., columns] += known * weight
        self._reached[..., columns] |= known & (np.abs(self._wanted_h[columns] - valid_h) <= REACH_H)

    def result(self) -> dict[str, Array]:
        mean = np.divide(self._sum, self._weight, out=np.full(self._sum.shape, np.nan), where=self._reached)
        # Without rounding, the noise of the weights could move a steady value across the edge of a class.
        return dict(zip(self._names, mean.round(6), strict=True))


def on_levels(values: Array, own: Index, wanted: Index) -> Array:
    """Return the rows of a field at other flight levels. A level between two close ones takes the greater value."""
    above = np.searchsorted(own, wanted).clip(max=len(own) - 1)
    below = (np.searchsorted(own, wanted, side="right") - 1).clip(min=0)
    inside = (own[below] <= wanted) & (wanted <= own[above]) & (own[above] - own[below] <= _WIDEST_LAYER_FL)
    return np.where(inside[:, None], np.maximum(values[below], values[above]), np.nan)


def worst_around(own: Index, edr: Array, wanted: Index) -> Index:
    """Return, for each wanted level, the roughest of a sounding's levels within half a step of it.

    A level that the sounding lacks is returned as it is, so that it stays without data.
    """
    half_step = np.diff(wanted).min() / 2 if len(wanted) > 1 else 0
    roughest = np.where(np.abs(own - wanted[:, None]) <= half_step, edr, -np.inf).argmax(axis=1)
    return np.where(np.isin(wanted, own), own[roughest], wanted)


def underground(flight_levels: Index, surface_altitude_m: Array, margin_m: float = _PRESSURE_ALTITUDE_ERROR_M) -> Mask:
    """Return where a flight level (rows) may lie below the ground, which explains why a source has no value there."""
    return np.asarray(flight_levels[:, None] * 100 * FOOT < surface_altitude_m + margin_m)


class CrossSection:
    """The turbulence at each flight level (rows) and step of a track (columns).

    It starts with no data. Sources are added from the best to the worst, and each fills only what is still missing.
    """

    def __init__(self, track: Track, flight_levels: Index) -> None:
        shape = len(flight_levels), len(track.distance_nm)
        self.track = track
        self.flight_levels = flight_levels
        self.values = {name: np.full(shape, np.nan) for name in (*QUANTITIES, "lead_h", "sounding_distance_nm")}
        self.below_ground = np.zeros(shape, dtype=bool)
        self.doubtful = np.zeros(shape, dtype=bool)
        self.source_index = np.full(shape, UNKNOWN)
        self._sources: list[Mapping[str, object]] = []

    @property
    def missing(self) -> Mask:
        """Where there is air about which nothing is known."""
        return np.asarray(np.isnan(self.values["edr"]) & ~self.below_ground)

    @property
    def sources(self) -> pd.DataFrame:
        """The sources that gave a value, in the order of `source_index`."""
        return pd.DataFrame(self._sources, columns=list(SOURCE_TYPES), dtype=object).astype(SOURCE_TYPES)

    def add(
        self,
        source: Mapping[str, object],
        steps: Index,
        values: Mapping[str, Array],
        ground: Mask,
        doubtful: Mask | bool = False,
    ) -> None:
        """Fill the gaps at these steps. `ground` says where a missing value means that the level is underground."""
        missing, known = self.missing[:, steps], np.isfinite(values["edr"])
        self.below_ground[:, steps] |= missing & ~known & ground
        taken = missing & known
        if not taken.any():
            return
        if source not in self._sources:
            self._sources.append(source)
        for name, new in values.items():
            self.values[name][:, steps] = np.where(taken, new, self.values[name][:, steps])
        self.source_index[:, steps] = np.where(taken, self._sources.index(source), self.source_index[:, steps])
        self.doubtful[:, steps] |= taken & doubtful

    def ranks(self, aircraft: Aircraft, quantity: str = "edr") -> Index:
        """Return the index of each value's class in `AIRCRAFT_EDR_CLASSES`, or `UNKNOWN`."""
        return classes(self.values[quantity])[aircraft.column]

    def minutes_by_level(self, aircraft: Aircraft) -> pd.DataFrame:
        """Return the minutes that a flight at each level spends in each kind of air. Severe includes extreme.

        The first six kinds add up to the whole flight. Convective turbulence is counted apart, if moderate or worse.
        """
        rank, storm = self.ranks(aircraft), self.ranks(aircraft, "edr_convective")
        kinds = {
            "nil_min": rank == 0,
            "light_min": rank == _LIGHT,
            "moderate_min": rank == _MODERATE,
            "severe_min": rank >= _SEVERE,
            "no_data_min": self.missing,
            "below_ground_min": self.below_ground,
            "low_confidence_min": self.doubtful,
            "convective_min": storm >= _MODERATE,
            "convective_no_data_min": (storm == UNKNOWN) & ~self.below_ground,
        }
        step_min = self.track.minutes(self.track.step_nm)
        table = pd.DataFrame({name: kinds[name] @ step_min for name in MINUTES}, index=self.flight_levels)
        table["convective_min"] = table["convective_min"].where((storm != UNKNOWN).any(axis=1))
        return table.assign(max_edr=np.fmax.reduce(self.values["edr"], axis=1)).rename_axis("flight_level")

    def smoothest_level(self, aircraft: Aircraft, base: int, top: int) -> int | None:
        """Return the level from `base` to `top` with the least severe air, then moderate, then light.

        Air with no data counts as severe, so that a level never wins by its gaps. Among equals, the choice goes to
        less convective turbulence, surer data, a usual cruise level and a lower peak, in that order.
        """
        table = self.minutes_by_level(aircraft).loc[base:top].dropna(subset="max_edr").round(6)
        if table.empty:
            return None
        levels = table.index.to_numpy()
        keys = (
            table["below_ground_min"],
            (table["severe_min"] + table["no_data_min"]).round(4),
            table["no_data_min"],
            table["moderate_min"],
            table["light_min"],
            table["convective_min"].fillna(0),
            table["low_confidence_min"],
            np.abs(levels - levels.clip(*USUAL_CRUISE_FL)),
            table["max_edr"].round(2),
            np.abs(levels - np.mean(USUAL_CRUISE_FL)),
        )
        return int(levels[np.lexsort(keys[::-1])[0]])

    def rows(self, aircraft: Aircraft) -> pd.DataFrame:
        """Return one row for each step and flight level. `minutes` is how long the step takes."""
        track, count = self.track, len(self.flight_levels)
        times = pd.Timestamp(track.depart) + pd.to_timedelta(np.round(track.hours * 3600), unit="s")
        rank = self.ranks(aircraft).T.ravel()
        reason = np.select([self.below_ground, self.missing], [0, 1], UNKNOWN).T.ravel()
        flat = {name: values.T.ravel() for name, values in self.values.items()}
        columns = {
            "distance_nm": track.distance_nm.round(2).repeat(count),
            "time": times.as_unit("s").repeat(count),
            "latitude": track.position[0].round(3).repeat(count),
            "longitude": track.position[1].round(3).repeat(count),
            "flight_level": np.tile(self.flight_levels, len(times)),
            "edr": flat["edr"],
            "edr_class": pd.Categorical.from_codes(rank, dtype=categories(AIRCRAFT_EDR_CLASSES)),
            **{name: flat[name] for name in QUANTITIES},
            "low_confidence": pd.arrays.BooleanArray(self.doubtful.T.ravel(), rank == UNKNOWN),
            "no_data_reason": pd.Categorical.from_codes(reason, dtype=categories(("below_ground", "not_covered"))),
            "minutes": track.minutes(track.step_nm).round(4).repeat(count),
        }
        sources = self.sources.reindex(self.source_index.T.ravel()).reset_index(drop=True)
        return pd.concat([pd.DataFrame(columns), sources], axis=1).assign(
            lead_h=flat["lead_h"].round(2), sounding_distance_nm=flat["sounding_distance_nm"].round(1)
        )


def stretches(where: Mask, track: Track, join_min: float = 0) -> list[slice]:
    """Return the runs of steps at which `where` is true. Runs that are less than `join_min` apart become one."""
    changes = np.flatnonzero(np.diff(where, prepend=False, append=False))
    starts, stops = changes[::2], changes[1::2]
    if not len(starts):
        return []
    edges_min = track.minutes(track.edges_nm)
    apart = edges_min[starts[1:]] - edges_min[stops[:-1]] >= join_min
    return list(map(slice, starts[np.append(True, apart)].tolist(), stops[np.append(apart, True)].tolist()))
