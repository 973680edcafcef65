"""Estimate the EDR of breaking mountain waves. The method is a proposal whose skill is untested.

The wind over the crests launches a wave, which carries its stress upward. Where the air cannot carry all of it, the
wave breaks (Palmer et al. 1986), and the energy that it loses there is taken as the dissipation.

`Flow` and `breaking_edr` work on plain arrays of levels by points, and keep their precision, so they suit grids too.
`slab_edr` applies them to soundings, with the packaged terrain.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sondecast.models import thermo
from sondecast.models.arrays import Array, Index
from sondecast.models.column import Column
from sondecast.models.constants import EARTH_RADIUS_M, GRAVITY
from sondecast.models.soundings import Soundings
from sondecast.models.terrain import Terrain

Field = NDArray[np.floating[Any]]

WAVENUMBER_PER_M = 2.5e-5  # Palmer's constant, which also allows for the share of the area that has waves
LEAST_RELIEF_M = 200.0
_LEAST_WIND_M_S, _FULL_WIND_M_S = 7.5, 13.0  # pilots' texts ask for 15 to 25 kt at the crests before waves form
_LEAST_DEPTH_M = 1000.0
_LEAST_N_PER_S = 0.003  # keeps neutral and unstable layers finite
_BLOCKING = 0.7  # the greatest N d / U at launch: deeper air flows round the mountains (McFarlane 1987)


@dataclass(frozen=True)
class Flow:
    """The air over some points, as arrays of levels by points. Levels rise, and what is unknown is NaN."""

    height_m: Field
    u_m_s: Field
    v_m_s: Field
    theta_v_k: Field
    density_kg_m3: Field

    @property
    def depth_m(self) -> Field:
        return np.diff(self.height_m, axis=0)

    @property
    def n_squared_per_s2(self) -> Field:
        """The square of each layer's buoyancy frequency."""
        return GRAVITY * np.diff(self.theta_v_k, axis=0) / (_layer_mean(self.theta_v_k) * self.depth_m)


@dataclass(frozen=True)
class Wave:
    """The wave that leaves the mountains at each point: the height it starts from, its wind, and its stress."""

    height_m: Field
    u_m_s: Field
    v_m_s: Field
    stress_pa: Field

    @classmethod
    def launch(cls, flow: Flow, terrain_m: Field, relief_m: Field) -> Self:
        """Average the air from the mean terrain up through the relief, and find the stress τ = k ρ N U d².

        Layers that are unknown, such as those under the ground, are left out. The stress is NaN if over half are.
        """
        depth_m = np.maximum(relief_m, _LEAST_DEPTH_M)
        within_m = np.diff(np.clip(flow.height_m, terrain_m, terrain_m + depth_m), axis=0)

        def mean(layers: Field) -> Field:
            weight = np.where(np.isnan(layers + within_m), 0, within_m)
            known_m = weight.sum(axis=0)
            return np.asarray(np.nansum(weight * layers, axis=0) / np.where(known_m >= depth_m / 2, known_m, np.nan))

        u, v, density = (mean(_layer_mean(values)) for values in (flow.u_m_s, flow.v_m_s, flow.density_kg_m3))
        speed, n = np.hypot(u, v), _buoyancy_frequency_per_s(mean(flow.n_squared_per_s2))
        onset = np.clip((speed - _LEAST_WIND_M_S) / (_FULL_WIND_M_S - _LEAST_WIND_M_S), 0, 1)
        displacement_m = onset * np.minimum(relief_m, _BLOCKING * speed / n)
        stress_pa = WAVENUMBER_PER_M * density * n * speed * displacement_m**2
        no_wave = (relief_m < LEAST_RELIEF_M) | (speed <= _LEAST_WIND_M_S)
        return cls(terrain_m + depth_m, u, v, np.where(no_wave, 0, stress_pa))


def saturation_stress_pa(density_kg_m3: Field, wind_m_s: Field, n_per_s: Field, shear_per_s: Field) -> Field:
    """Return the stress at which a wave brings the Richardson number down to 1/4 (Palmer et al. 1986)."""
    m = 2 + shear_per_s / n_per_s
    amplitude = np.maximum(2 * np.sqrt(m) - m, 0)  # N d / U
    return np.asarray(WAVENUMBER_PER_M * density_kg_m3 * wind_m_s**3 * amplitude**2 / n_per_s)


def breaking_edr(flow: Flow, wave: Wave) -> Field:
    """Return the EDR [m^(2/3)/s] of each layer between two levels, (U |dτ/dz| / ρ)^(1/3).

    It is 0 below the wave's start and wherever no stress arrives. Otherwise it is NaN from an unknown layer upward.
    """
    speed = np.maximum(np.hypot(wave.u_m_s, wave.v_m_s), _LEAST_WIND_M_S)
    along = np.maximum((flow.u_m_s * wave.u_m_s + flow.v_m_s * wave.v_m_s) / speed, 0)
    wind, density, depth_m = _layer_mean(along), _layer_mean(flow.density_kg_m3), flow.depth_m
    shear = np.hypot(np.diff(flow.u_m_s, axis=0), np.diff(flow.v_m_s, axis=0)) / depth_m

    n = _buoyancy_frequency_per_s(flow.n_squared_per_s2)
    limit = saturation_stress_pa(density, wind, n, shear)
    limit[along[1:] == 0] = 0  # a critical level absorbs all that is left
    # A layer takes part if its middle is above the start. Levels under the ground may have no height.
    aloft = np.logical_or.accumulate(_layer_mean(flow.height_m) > wave.height_m, axis=0)
    limits = np.concatenate([wave.stress_pa[None], np.where(aloft, limit, np.inf)])
    stress = np.minimum.accumulate(limits, axis=0)

    # A wave needs half its vertical wavelength to break. A thinner layer absorbs only its share.
    breaking_m = np.maximum(np.pi * np.minimum(along[:-1], along[1:]) / n, depth_m)
    loss_pa_m = np.minimum((stress[:-1] - stress[1:]) / depth_m, stress[:-1] / breaking_m)
    edr = np.cbrt(wind * loss_pa_m / density)
    absorbed = np.logical_or.accumulate(limits[:-1] == 0, axis=0)
    return np.where(absorbed | (~aloft & ~np.isnan(wave.stress_pa)), 0, edr)


def _layer_mean(values: Field) -> Field:
    return (values[:-1] + values[1:]) / 2


def _buoyancy_frequency_per_s(n_squared_per_s2: Field) -> Field:
    return np.asarray(np.sqrt(np.maximum(n_squared_per_s2, _LEAST_N_PER_S**2)))


STEP_M = 1000.0
_GAP_FACTOR = 1.2  # so that a wave passes from 700 to 500 hPa, which many ascents report with nothing between
_FRICTION_M = 300.0  # the wind below this height is that of the station's own valley
# Mountains are sought at the station, and in twelve directions at two distances from it.
_BEARINGS_DEG = np.array([0.0, *range(0, 360, 30), *range(0, 360, 30)])[:, None]
_DISTANCES_M = np.repeat([0.0, 50e3, 100e3], [1, 12, 12])[:, None]
_UPWIND_DEG = 30.0


def slab_edr(soundings: Soundings, column: Column, sounding_index: Index, height_m: Array) -> Array:
    """Return the EDR from mountain waves at these heights of these soundings.

    It is 0 where the ground is flat. It is NaN if the position is unknown, or the air that the wave passes through.
    """
    ground_m = soundings.column("elevation_m")
    around = _surroundings(soundings.column("latitude"), soundings.column("longitude"))
    greatest_m = np.where(np.isnan(around.relief_m[0]), np.nan, np.fmax.reduce(around.relief_m))
    edr = np.where(np.isnan(greatest_m), np.nan, 0.0)[sounding_index]
    is_hilly = greatest_m >= LEAST_RELIEF_M
    slabs = np.flatnonzero(is_hilly[sounding_index])
    if not len(slabs):
        return edr

    hilly = np.flatnonzero(is_hilly)
    around = Terrain(**{name: values[:, hilly] for name, values in vars(around).items()})
    terrain_m, relief_m = _upwind_mountains(column, hilly, around, ground_m[hilly] + _FRICTION_M)

    point = np.searchsorted(hilly, sounding_index[slabs])
    layer = np.maximum((height_m[slabs] - terrain_m[point]) // STEP_M, 0)
    layers = np.fmax.reduce(np.append(layer, relief_m // STEP_M), initial=0) + 1
    flow = _flow(column, hilly, terrain_m + STEP_M * np.arange(layers + 1)[:, None])
    by_layer = breaking_edr(flow, Wave.launch(flow, terrain_m, relief_m))
    edr[slabs] = np.where(np.isnan(layer), np.nan, by_layer[np.nan_to_num(layer).astype(np.int64), point])
    return edr


def _surroundings(latitude: Array, longitude: Array) -> Terrain:
    """Return the terrain at each bearing and distance (rows) from each position (columns)."""
    arc_deg, bearing = np.degrees(_DISTANCES_M / EARTH_RADIUS_M), np.radians(_BEARINGS_DEG)
    north = np.clip(latitude + arc_deg * np.cos(bearing), -90, 90)
    return Terrain.at(north, longitude + arc_deg * np.sin(bearing) / np.cos(np.radians(latitude)))


def _upwind_mountains(column: Column, soundings: Index, around: Terrain, lowest_m: Array) -> tuple[Array, Array]:
    """Return the mean height and the relief of the mountains, here or upwind, that stand most across the wind."""
    points = np.arange(len(soundings))
    terrain_m = np.fmax(around.height_m, lowest_m)
    crest_m = (terrain_m + around.relief_m / 2)[np.nanargmax(around.relief_m, axis=0), points]
    max_gap_m = _GAP_FACTOR * column.max_gap_m
    at_crest = column.winds.locate(soundings, crest_m, max_gap=max_gap_m)
    from_deg = np.degrees(np.arctan2(-at_crest(column.u_m_s), -at_crest(column.v_m_s)))

    upwind = (_DISTANCES_M == 0) | (np.abs((_BEARINGS_DEG - from_deg + 180) % 360 - 180) <= _UPWIND_DEG)
    relief_m = around.relief_along_m(from_deg)
    best = np.where(upwind, np.nan_to_num(relief_m), -1).argmax(axis=0)
    return terrain_m[best, points], relief_m[best, points]


def _flow(column: Column, soundings: Index, height_m: Array) -> Flow:
    """Interpolate these soundings to heights that are given as levels by soundings."""
    # Each sounding's heights are kept together, because a search in rising order is faster.
    index, heights = np.repeat(soundings, len(height_m)), height_m.T.ravel()
    max_gap_m = _GAP_FACTOR * column.max_gap_m
    winds, air = (axis.locate(index, heights, max_gap=max_gap_m) for axis in (column.winds, column.temperatures))
    theta_v_k, pressure_hpa = air(column.theta_v_k), air(column.pressure_hpa)
    density = thermo.density_kg_m3(pressure_hpa, theta_v_k * thermo.exner(pressure_hpa))
    fields = (winds(column.u_m_s), winds(column.v_m_s), theta_v_k, density)
    return Flow(height_m, *(values.reshape(len(soundings), -1).T for values in fields))
