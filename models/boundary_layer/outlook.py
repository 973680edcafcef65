"""Compute the `outlook` table: the boundary layer for each hour until the next sounding.

There is no advection, and the cloud does not change.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from sondecast.models import scales, thermo
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.boundary_layer import constants, estimate
from sondecast.models.boundary_layer.depth import bulk_richardson, stable_depth, venkatram
from sondecast.models.boundary_layer.estimate import SHALLOWEST_M, Values
from sondecast.models.boundary_layer.fluxes import Fluxes, estimate_fluxes, friction_velocity
from sondecast.models.boundary_layer.inputs import (
    ANEMOMETER_M,
    HEIGHTS_M,
    STEP_M,
    BoundaryLayerInputs,
    SurfaceObservation,
    coalesce,
    crossing_m,
    sun_elevation_deg,
    value_at,
)
from sondecast.models.boundary_layer.surface import WATER
from sondecast.models.constants import EPSILON, GRAVITY
from sondecast.models.cycles import Times
from sondecast.models.results import ZI_METHODS
from sondecast.models.soundings import Soundings

ENTRAINMENT = 0.2
SHEAR_ENTRAINMENT = 5.0

_THINNEST_M = 200.0  # shear entrainment goes as 1/zi, which an hour's step cannot follow in a thinner layer
_NIGHT_DEPTH_M = 150.0
_MIDDLES_M = np.maximum(HEIGHTS_M - STEP_M / 2, 0)


def _shear_flux_k_m_s(u_star_m_s: Array, theta_v_k: Array, zi_m: Array) -> Array:
    """Return the heat flux that the wind's stirring entrains at the top of the layer."""
    return SHEAR_ENTRAINMENT * u_star_m_s**3 * theta_v_k / (GRAVITY * np.maximum(zi_m, _THINNEST_M))


class MixedLayerModel:
    """A mixed layer that grows into an observed profile by day (Carson 1973), and the stable air that follows at night.

    It holds θv as it was when the heating began, and the heat added since. The layer reaches the height h when
    h·θ(h) − ∫θ dz equals the heat from the surface plus twice the entrained heat.
    """

    def __init__(self, theta_v_k: Array, mixed_m: Array) -> None:
        """Start from a profile that is already mixed up to `mixed_m`, which is zero in stable air."""
        # Air that is warmer than the air above it, as just above hot ground, will be mixed at once.
        least_above = np.fmin.accumulate(theta_v_k[:, ::-1], axis=1)[:, ::-1]
        self.theta_v_k: Array = np.where(np.isnan(theta_v_k), np.nan, least_above)
        self._needed_k_m = self._heat_to_mix()
        self._heated_k_m = np.zeros(len(theta_v_k))
        self._entrained_k_m = value_at(self._needed_k_m, mixed_m) / 2
        self.ground_theta_v_k = self.theta_v_k[:, 0]

    @property
    def depth_m(self) -> Array:
        """The depth of the layer. It is NaN once the layer has grown above the data."""
        return crossing_m(self._needed_k_m - (self._heated_k_m + 2 * self._entrained_k_m)[:, None])

    def advance(self, flux_k_m_s: Array, u_star_m_s: Array, zi_m: Array, seconds: Array) -> None:
        heated = flux_k_m_s > 0
        shear = _shear_flux_k_m_s(u_star_m_s, self.ground_theta_v_k, zi_m)
        self._heated_k_m = self._heated_k_m + np.maximum(flux_k_m_s, 0) * seconds
        self._entrained_k_m = np.where(heated, self._entrained_k_m + (ENTRAINMENT * flux_k_m_s + shear) * seconds, 0)
        self.ground_theta_v_k = value_at(self.theta_v_k, crossing_m(self._needed_k_m - self._heated_k_m[:, None]))
        if not heated.all():
            self._cool(~heated, flux_k_m_s * seconds, u_star_m_s)

    def _cool(self, rows: Mask, heat_k_m: Array, u_star_m_s: Array) -> None:
        """Cool the lowest air. A stronger wind spreads the cooling through a deeper layer."""
        depth = np.maximum(venkatram(u_star_m_s[rows, None]), _NIGHT_DEPTH_M)
        residual = np.maximum(self.theta_v_k[rows], self.ground_theta_v_k[rows, None])
        self.theta_v_k[rows] = (
            residual + constants.NIGHT_COOLING * heat_k_m[rows, None] * np.exp(-HEIGHTS_M / depth) / depth
        )
        self.ground_theta_v_k[rows] = self.theta_v_k[rows, 0]
        self._heated_k_m[rows] = 0
        self._needed_k_m[rows] = self._heat_to_mix(rows)

    def _heat_to_mix(self, rows: Mask | slice = slice(None)) -> Array:
        theta = self.theta_v_k[rows]
        return np.cumsum(np.diff(theta, axis=1, prepend=theta[:, :1]) * _MIDDLES_M, axis=1)


HOURS = 12
HOUR = np.timedelta64(1, "h")
MEMORY_H = 2.0
"""What an ascent shows at the ground is forgotten in about this time."""

FASTEST_CHANGE = 4.0
"""Thermals take time to grow and to die, so zi changes by at most this factor in an hour."""

_GROWTH = ZI_METHODS.index("growth")
_SKIN_K = 1.0  # the heated surface layer's excess over the mixed layer
_ALOFT = (HEIGHTS_M >= 90) & (HEIGHTS_M <= 315)
_ALOFT_M = float(HEIGHTS_M[_ALOFT].mean())
_LEAST_DILUTION_M = 200.0


@dataclass(frozen=True)
class Ascents:
    """Ascents from which the boundary layer is followed. `layer` holds their columns of `boundary_layer`."""

    inputs: BoundaryLayerInputs
    layer: Values
    latitude: Array
    longitude: Array
    release_time: Times
    valid_time: Times

    @classmethod
    def from_soundings(cls, soundings: Soundings, inputs: BoundaryLayerInputs, layer: Values) -> Self:
        return cls(inputs, layer, *map(soundings.column, ("latitude", "longitude", "release_time", "valid_time")))

    def take(self, rows: Index) -> Self:
        layer = {name: values[rows] for name, values in self.layer.items()}
        places: tuple[Any, ...] = (self.latitude, self.longitude, self.release_time, self.valid_time)
        return type(self)(self.inputs.take(rows), layer, *(values[rows] for values in places))


class Step(NamedTuple):
    """The state of each ascent's boundary layer at one later time."""

    weather: SurfaceObservation
    sun_deg: Array
    fluxes: Fluxes
    u_star_m_s: Array
    zi_m: Array
    zi_method: Index


def outlook(soundings: Soundings, inputs: BoundaryLayerInputs, now: Values) -> tuple[Index, Values]:
    """Return the sounding of each row and the columns of `outlook`, for observations with a known sun and zi."""
    possible = (now["no_data_reason"] == "") & ~np.isnan(now["solar_elevation_deg"])
    chosen = np.flatnonzero(possible & (soundings.column("model") == ""))
    start, hours = Ascents.from_soundings(soundings, inputs, now).take(chosen), np.arange(1, HOURS + 1)
    # The first step leads from the release to the valid time, and is not a row.
    times = np.maximum(start.valid_time[:, None] + np.append(0, hours) * HOUR, start.release_time[:, None])
    if not len(chosen):
        times = times[:, :2]  # One step is enough to give the empty columns their types.
    steps = stack([step for step, _ in follow(start, times, {})][1:])
    columns = {name: values.ravel() for name, values in estimate.describe(*steps).items()}
    return np.repeat(chosen, HOURS), columns | {"hours_ahead": np.tile(hours, len(chosen))}


def stack(steps: Sequence[Step]) -> Step:
    """Join successive steps into one, whose arrays have a row for each ascent and a column for each time."""

    def joined(parts: Sequence[Any]) -> Any:
        if isinstance(parts[0], np.ndarray):
            return np.array(parts).T
        return type(parts[0])(**{name: joined([vars(part)[name] for part in parts]) for name in vars(parts[0])})

    return Step(*map(joined, zip(*steps, strict=True)))


def follow(start: Ascents, times: Times, known: Values) -> Iterator[tuple[Step, MixedLayerModel]]:
    """Yield the state at each column of `times`, which has a row for each ascent, and the model that holds its θv.

    `known` holds arrays of the same shape that take the place of estimates wherever they are not NaN: any field of
    `SurfaceObservation`, `cloud_fraction`, `heat_flux_k_m_s`, `latent_heat_w_m2` and `u_star_m_s`.
    """
    inputs, weather = start.inputs, start.inputs.weather
    flux, u_star, zi = (start.layer[name] for name in ("heat_flux_k_m_s", "u_star_m_s", "zi_m"))
    mixed_layer = MixedLayerModel(inputs.air.theta_v_k, np.where(flux > 0, zi, 0))
    surface = _SurfaceWeather(inputs, mixed_layer)
    mixed_m, peak_flux = zi, flux
    elapsed_h = np.maximum((times - start.release_time[:, None]) / HOUR, 0)
    lengths_h = np.minimum(np.diff(elapsed_h, axis=1, prepend=0), 3)
    suns_deg = sun_elevation_deg(times, start.latitude[:, None], start.longitude[:, None])
    for column, (hours, length_h, sun_deg) in enumerate(zip(elapsed_h.T, lengths_h.T, suns_deg.T, strict=True)):
        given = {name: values[:, column] for name, values in known.items()}
        cloud = _prefer(given, "cloud_fraction", inputs.cloud)
        fluxes = estimate_fluxes(sun_deg, cloud, _with_given(weather, given), inputs.site)
        if "heat_flux_k_m_s" in given:
            fluxes = fluxes.with_supplied(given["heat_flux_k_m_s"], given["latent_heat_w_m2"])
        before, flux, seconds = flux, fluxes.heat_flux_k_m_s, 3600 * length_h
        heated = flux > 0

        mixed_layer.advance((before + flux) / 2, u_star, coalesce(mixed_m, HEIGHTS_M[-1]), seconds)
        mixed_m = np.maximum(mixed_layer.depth_m, coalesce(mixed_m, 0))
        # As the heating weakens, the thermals stop short of the top of the air that they mixed earlier.
        peak_flux = np.where(heated, np.maximum(peak_flux, flux), 0)
        stirring = _shear_flux_k_m_s(u_star, weather.theta_v_k, coalesce(mixed_m, HEIGHTS_M[-1]))
        vigour = np.divide(flux + stirring, peak_flux + stirring, out=np.ones(len(flux)), where=heated)
        grown = mixed_m * vigour**constants.AFTERNOON_DECLINE
        surface.evaporate(fluxes.moisture_flux_g_kg_m_s * seconds, np.where(heated, mixed_m, np.nan))
        weather = _with_given(surface.weather(hours, heated), given)
        u_star = friction_velocity(weather, fluxes.z0_m, flux, coalesce(grown, HEIGHTS_M[-1]))
        u_star = _prefer(given, "u_star_m_s", u_star)

        inverse = scales.inverse_obukhov(u_star, flux, weather.theta_v_k)
        stable, method = grown, np.full(len(flux), _GROWTH)
        if not heated.all():
            stable, method = _stable_depth(inputs, mixed_layer, u_star, inverse, start.latitude)
        zi = within_reach(np.where(heated, grown, stable), zi, length_h)
        mixed_m = np.where(heated, mixed_m, stable)
        yield Step(weather, sun_deg, fluxes, u_star, zi, np.where(heated, _GROWTH, method)), mixed_layer


def within_reach(zi_m: Array, other_m: Array, apart_h: Array) -> Array:
    """Limit zi to what a layer can reach in so many hours from another depth, if that depth is known."""
    factor = FASTEST_CHANGE**apart_h
    limited: Array = np.clip(zi_m, np.fmax(other_m / factor, SHALLOWEST_M), np.fmin(other_m * factor, np.inf))
    return limited


def _prefer(given: Values, name: str, estimated: Array) -> Array:
    return coalesce(given[name], estimated) if name in given else estimated


def _with_given(weather: SurfaceObservation, given: Values) -> SurfaceObservation:
    if not given:
        return weather
    return SurfaceObservation(**{name: _prefer(given, name, values) for name, values in vars(weather).items()})


def _stable_depth(
    inputs: BoundaryLayerInputs, mixed_layer: MixedLayerModel, u_star: Array, inverse_obukhov: Array, latitude: Array
) -> tuple[Array, Index]:
    """Return the depth under a downward heat flux and its method, by the same rule as for a sounding."""
    air = replace(inputs.air, theta_v_k=mixed_layer.theta_v_k)
    shown = bulk_richardson(air, np.full(len(u_star), 20.0), u_star, np.zeros(len(u_star)))
    return stable_depth(shown, "bulk_richardson", u_star, inverse_obukhov, latitude)


class _SurfaceWeather:
    """The weather at the ground, which moves from the observed values toward those that the mixed layer implies."""

    def __init__(self, inputs: BoundaryLayerInputs, mixed_layer: MixedLayerModel) -> None:
        self._start, self._mixed_layer, self._over_water = inputs.weather, mixed_layer, inputs.site.surface == WATER
        self._skin_k = inputs.weather.theta_v_k - mixed_layer.ground_theta_v_k
        z0_m = inputs.site.z0_m
        aloft = coalesce(inputs.air.wind_m_s[:, _ALOFT].mean(axis=1), inputs.weather.wind_m_s)
        self._neutral_wind_m_s = aloft * np.log(ANEMOMETER_M / z0_m) / np.log(_ALOFT_M / z0_m)
        self._mean_mixing = np.cumsum(inputs.air.mixing_ratio, axis=1) / np.arange(1, len(HEIGHTS_M) + 1)
        self._evaporated_m = np.zeros(len(z0_m))
        self._dilution_m = np.full(len(z0_m), _LEAST_DILUTION_M)

    def evaporate(self, g_kg_m: Array, mixed_m: Array) -> None:
        self._evaporated_m = self._evaporated_m + np.nan_to_num(g_kg_m) / 1000
        self._dilution_m = np.fmax(self._dilution_m, mixed_m)

    def weather(self, hours: Array, heated: Mask) -> SurfaceObservation:
        """Return the weather so long after the release. Over water there is no daily cycle, so it does not change."""
        start = self._start
        memory = np.where(self._over_water, 1, np.exp(-hours / MEMORY_H))

        def drifted(observed: Array, settled: Array | float) -> Array:
            return np.where(self._over_water, observed, memory * observed + (1 - memory) * settled)

        theta_v = self._mixed_layer.ground_theta_v_k + drifted(self._skin_k, np.where(heated, _SKIN_K, 0))
        temperature = start.temperature_k * theta_v / start.theta_v_k
        mixing = value_at(self._mean_mixing, self._dilution_m) + np.maximum(self._evaporated_m, 0) / self._dilution_m
        dewpoint = drifted(start.dewpoint_k, thermo.dewpoint_k(start.pressure_hpa * mixing / (EPSILON + mixing)))
        return replace(
            start,
            theta_v_k=theta_v,
            temperature_k=temperature,
            dewpoint_k=np.minimum(dewpoint, temperature),
            wind_m_s=drifted(start.wind_m_s, self._neutral_wind_m_s * np.where(heated, *constants.DAY_AND_NIGHT_WIND)),
            wind_height_m=drifted(start.wind_height_m, ANEMOMETER_M),
        )
