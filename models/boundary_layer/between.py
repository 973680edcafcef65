"""Follow the boundary layer from each ascent to the next, so that it agrees with both.

The outlook's model runs twice. The first run gives the daily cycle of the surface weather, and its error at the next
ascent is spread over the interval. The second run is driven by that weather, and its zi and u* are then drawn to those
of the ascents. Arrays have a row for each interval and a column for each time.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sondecast.models import scales, thermo, wind
from sondecast.models.arrays import Array, Mask
from sondecast.models.boundary_layer.estimate import Values
from sondecast.models.boundary_layer.inputs import ANEMOMETER_M, HEIGHTS_M, SurfaceObservation, coalesce
from sondecast.models.boundary_layer.outlook import HOUR, MEMORY_H, Ascents, Step, follow, stack, within_reach
from sondecast.models.boundary_layer.weather import virtual_heat_flux
from sondecast.models.cycles import Times
from sondecast.models.flux_profile import wind_shape
from sondecast.models.results import FLUX_METHODS, ZI_METHODS

_BULK = FLUX_METHODS.index("bulk_water")
_FRICTION_DEPTH_M = 100.0  # a change of the surface wind fades with height on this scale


@dataclass(frozen=True)
class Intervals:
    """Spans of time that each start at the release of an ascent.

    The first column of `times` is that release, and the last is the end, which is repeated to fill a short row. A span
    that is not `closed` has no ascent at its end, and its `last` is its `first` again.
    """

    first: Ascents
    last: Ascents
    closed: Mask
    times: Times

    @cached_property
    def elapsed_h(self) -> Array:
        hours: Array = (self.times - self.times[:, :1]) / HOUR
        return hours

    @cached_property
    def share(self) -> Array:
        """The weight of the last ascent, which rises from 0 to 1. It stays 0 in an open span."""
        share: Array = self.closed[:, None] * self.elapsed_h / np.maximum(self.elapsed_h[:, -1:], 1e-9)
        return share

    @cached_property
    def from_ascent_h(self) -> Array:
        """The time to the nearer ascent."""
        left_h = np.where(self.closed[:, None], self.elapsed_h[:, -1:] - self.elapsed_h, np.inf)
        return np.minimum(self.elapsed_h, left_h)

    def interpolate(self, first: Array, last: Array) -> Array:
        """Interpolate a value or a profile in time. Where one ascent lacks it, the other's is used."""
        first, last = coalesce(first, last)[:, None], coalesce(last, first)[:, None]
        values: Array = first + (self.share if first.ndim == 2 else self.share[..., None]) * (last - first)
        return values


class AscentHistory(NamedTuple):
    """The state at each time. The profiles have a third axis, for `HEIGHTS_M`."""

    steps: Step
    cloud_fraction: Array
    theta_v_k: Array
    u_m_s: Array
    v_m_s: Array


def history(spans: Intervals, measured: Values) -> AscentHistory:
    """Return the state at each time. `measured` has the columns of the weather table, NaN where there is none."""
    weather = _with_measured(_surface_weather(spans), measured)
    cloud = coalesce(measured["cloud_fraction"], spans.interpolate(spans.first.inputs.cloud, spans.last.inputs.cloud))
    # An open span with no measurement finds its own weather, so that it is the same as the outlook.
    driven = spans.closed[:, None] | any_measured(measured)
    known = {name: np.where(driven, values, np.nan) for name, values in vars(weather).items()}
    known |= _known_fluxes(spans, weather, measured)
    known |= {"cloud_fraction": cloud, "u_star_m_s": measured["u_star_m_s"]}
    states, profiles = [], []
    for state, mixed_layer in follow(spans.first, spans.times, known):
        states.append(state)
        profiles.append(np.maximum(mixed_layer.theta_v_k, mixed_layer.ground_theta_v_k[:, None]))

    steps = _tied(spans, stack(states), measured)
    # The outlook keeps the direction of a calm, which is none.
    steps = steps._replace(weather=replace(steps.weather, wind_direction_deg=weather.wind_direction_deg))
    theta_v = np.stack(profiles, axis=1)
    error = np.nan_to_num(spans.last.inputs.air.theta_v_k - theta_v[:, -1])
    return AscentHistory(steps, cloud, theta_v + spans.share[..., None] * error[:, None], *_wind_profiles(spans, steps))


def any_measured(measured: Values) -> Mask:
    """Return whether anything was measured at each time."""
    found: Mask = np.asarray(~np.isnan(list(measured.values())).all(axis=0))
    return found


def _surface_weather(spans: Intervals) -> SurfaceObservation:
    """Return the outlook's surface weather, corrected so that it ends at that of the last ascent."""
    free = stack([step for step, _ in follow(spans.first, spans.times, {})]).weather
    first, last, share = spans.first.inputs.weather, spans.last.inputs.weather, spans.share
    # An error of the wind at the ground is partly a change of the weather, and partly a passing gust or lull.
    recent = share * np.exp((spans.elapsed_h - spans.elapsed_h[:, -1:]) / MEMORY_H)

    def corrected(name: str, weight: Array) -> Array:
        values: Array = getattr(free, name)
        values = values + weight * np.nan_to_num(getattr(last, name) - values[:, -1])[:, None]
        return coalesce(values, spans.interpolate(getattr(first, name), getattr(last, name)))

    temperature = corrected("temperature_k", share)
    ends = (wind.components(end.wind_direction_deg, end.wind_m_s) for end in (first, last))
    u, v = (spans.interpolate(*pair) for pair in zip(*ends, strict=True))
    # A calm has no direction, so the wind just above it shows where the wind that follows will come from.
    airs = spans.first.inputs.air, spans.last.inputs.air
    u_aloft, v_aloft = (spans.interpolate(*(getattr(air, name)[:, 2] for air in airs)) for name in ("u_m_s", "v_m_s"))
    calm = (u == 0) & (v == 0) & (spans.from_ascent_h > 0)
    return SurfaceObservation(
        pressure_hpa=corrected("pressure_hpa", share),
        temperature_k=temperature,
        dewpoint_k=np.minimum(corrected("dewpoint_k", share), temperature),
        theta_v_k=corrected("theta_v_k", share),
        wind_direction_deg=wind.direction_deg(np.where(calm, u_aloft, u), np.where(calm, v_aloft, v)),
        wind_m_s=np.maximum(corrected("wind_m_s", (share + recent) / 2), 0),
        wind_height_m=corrected("wind_height_m", recent),
    )


def _with_measured(weather: SurfaceObservation, measured: Values) -> SurfaceObservation:
    pressure = coalesce(measured["pressure_hpa"], weather.pressure_hpa)
    temperature = coalesce(measured["temperature_k"], weather.temperature_k)
    dewpoint = np.minimum(coalesce(measured["dewpoint_k"], weather.dewpoint_k), temperature)
    mixing = np.nan_to_num(thermo.mixing_ratio(thermo.vapour_pressure_hpa(dewpoint), pressure))
    no_air = np.isnan(measured["pressure_hpa"]) & np.isnan(measured["temperature_k"]) & np.isnan(measured["dewpoint_k"])
    no_wind = np.isnan(measured["wind_speed_m_s"])
    return SurfaceObservation(
        pressure_hpa=pressure,
        temperature_k=temperature,
        dewpoint_k=dewpoint,
        theta_v_k=np.where(no_air, weather.theta_v_k, thermo.virtual(temperature / thermo.exner(pressure), mixing)),
        wind_direction_deg=coalesce(measured["wind_direction_deg"], weather.wind_direction_deg),
        wind_m_s=coalesce(measured["wind_speed_m_s"], weather.wind_m_s),
        wind_height_m=np.where(no_wind, weather.wind_height_m, coalesce(measured["wind_height_m"], ANEMOMETER_M)),
    )


def _known_fluxes(spans: Intervals, weather: SurfaceObservation, measured: Values) -> Values:
    """Return the fluxes that are not estimated: the measured ones, and those that only the ascents know.

    Water has no daily cycle, and its temperature is not stored, so the ascents' fluxes are interpolated there.
    """
    first, last = spans.first.layer, spans.last.layer
    supplied = np.where(spans.share < 1, first["flux_method"][:, None], last["flux_method"][:, None])
    of_ascents = (supplied == FLUX_METHODS.index("supplied")) & (spans.from_ascent_h == 0)
    of_ascents |= (first["flux_method"] == _BULK)[:, None]
    flux, latent = (
        np.where(of_ascents, spans.interpolate(first[name], last[name]), np.nan)
        for name in ("heat_flux_k_m_s", "latent_heat_w_m2")
    )
    latent = coalesce(measured["latent_heat_w_m2"], latent)
    from_watts = virtual_heat_flux(measured["sensible_heat_w_m2"], latent, weather.temperature_k, weather.pressure_hpa)
    return {"heat_flux_k_m_s": coalesce(measured["heat_flux_k_m_s"], from_watts, flux), "latent_heat_w_m2": latent}


def _tied(spans: Intervals, steps: Step, measured: Values) -> Step:
    """Draw zi and u* to the values of the ascents at both ends. A measured value is kept."""
    first, last, hours = spans.first.layer, spans.last.layer, spans.elapsed_h
    heated = steps.fluxes.heat_flux_k_m_s > 0
    # An ascent says nothing of the layer on the other side of a morning or an evening.
    before = ~np.logical_and.accumulate((heated == heated[:, -1:])[:, ::-1], axis=1)[:, ::-1]
    turn_h = np.where(before, hours, 0).max(axis=1, keepdims=True)
    of_last = spans.closed[:, None] * np.maximum(hours - turn_h, 0) / np.maximum(hours[:, -1:] - turn_h, 1e-9)
    of_first = np.logical_and.accumulate(heated == heated[:, :1], axis=1) * np.exp(-hours / MEMORY_H) * (1 - of_last)

    def drawn(name: str, values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            start, end = first[name] / values[:, 0], last[name] / values[:, -1]
        start, end = (np.nan_to_num(ratio, nan=1, posinf=1)[:, None] for ratio in (start, end))
        scaled: Array = values * start**of_first * end**of_last
        return scaled

    zi = drawn("zi_m", steps.zi_m)
    lengths_h = np.diff(hours, axis=1)
    for column in reversed(range(lengths_h.shape[1])):
        zi[:, column] = within_reach(zi[:, column], zi[:, column + 1], lengths_h[:, column])
    zi = within_reach(zi, first["zi_m"][:, None], hours)
    method = np.where(hours == 0, first["zi_method"][:, None], steps.zi_method)
    over_water = (first["flux_method"] == _BULK)[:, None] & np.isnan(measured["sensible_heat_w_m2"])
    flux_method = np.where(over_water & np.isnan(measured["heat_flux_k_m_s"]), _BULK, steps.fluxes.method)
    unmeasured = np.isnan(measured["u_star_m_s"]) & np.isnan(measured["wind_speed_m_s"])
    return steps._replace(
        fluxes=replace(steps.fluxes, method=flux_method),
        u_star_m_s=np.where(unmeasured, drawn("u_star_m_s", steps.u_star_m_s), steps.u_star_m_s),
        zi_m=coalesce(measured["zi_m"], zi),
        zi_method=np.where(np.isnan(measured["zi_m"]), method, ZI_METHODS.index("supplied")),
    )


def _wind_profiles(spans: Intervals, steps: Step) -> tuple[Array, Array]:
    """Interpolate the ascents' winds in time, and join them to each hour's surface wind.

    Speed is interpolated by itself, so that a turning wind does not slacken. Away from the ascents, a heated layer
    mixes out the shear that they show.
    """
    first, last, weather = spans.first.inputs.air, spans.last.inputs.air, steps.weather
    u, v = spans.interpolate(first.u_m_s, last.u_m_s), spans.interpolate(first.v_m_s, last.v_m_s)
    speed = spans.interpolate(first.wind_m_s, last.wind_m_s)
    friction = np.exp(-HEIGHTS_M / _FRICTION_DEPTH_M)
    speed = np.maximum(speed + (weather.wind_m_s - speed[..., 0])[..., None] * friction, 0)

    flux, z0_m = steps.fluxes.heat_flux_k_m_s, steps.fluxes.z0_m
    inverse = np.minimum(scales.inverse_obukhov(steps.u_star_m_s, flux, weather.theta_v_k), 0)
    z_m = np.maximum(HEIGHTS_M, weather.wind_height_m[..., None])
    shape = wind_shape(z_m, z0_m[..., None], inverse[..., None])
    mixed = weather.wind_m_s[..., None] * shape / shape[..., :1]
    mixing = (flux > 0) * (1 - np.exp(-spans.from_ascent_h / MEMORY_H))
    weight = mixing[..., None] * np.clip(1 - HEIGHTS_M / steps.zi_m[..., None], 0, 1)
    speed = speed + np.nan_to_num(weight * (mixed - speed))

    direction = wind.direction_deg(u, v)
    turn = (weather.wind_direction_deg - direction[..., 0] + 180) % 360 - 180
    turn = np.where((u[..., 0] == 0) & (v[..., 0] == 0), 0, np.nan_to_num(turn))
    direction = direction + turn[..., None] * friction
    direction[..., 0] = weather.wind_direction_deg
    return wind.components(direction, speed)
